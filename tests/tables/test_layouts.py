"""Headers, footers and signs as statistics offices write them. All tables here are simulated."""

import csv
import io
import itertools
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jfrail import InputError
from jfrail.data.selection import matching_rows
from jfrail.tables.table import read_table

KNOWN = ["age", "x", "year", "sex", "female", "male", "total", "deaths", "exposure", "mx", "ex"]
AGE_STYLES = ["{}", "{} years", "Y{}", "{}-Jährige"]
TITLES = [[], [["Deaths by age"]], [["Deaths"], []], [["Deaths by age and sex, 2020"], ["Made up"]]]
FOOTERS = [
    ['"---"', '"Dataset: Made up, 2018-2022"', '"---"', "Caveats:", '"1. Counts below 10 are hidden."', '"2. More."'],
    ["__________", "© Made-up office, Town 2024", "Stand: 01.01.2020 / 10:00:00"],
    ['"Table information:"', '"Units:"', '"Number, Magnitude = Units"', '".. figure not available"', '"ABC054AA"'],
    ["Latest update:", "20200220 09:30", "", "Internal reference code:", "BE0101D9"],
    ["Notes", "1. Figures are provisional.", "2) Ages are at last birthday"],
    ["Footnotes:", "1{sep}These figures were made up", "2{sep}So were all of these"],
    ["Special value", ":{sep}not available", "b{sep}break in time series"],
]


def written(rows, pick):
    """The rows as text in some dialect, or as a workbook."""
    if pick.random() < 0.15:
        book, buffer = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append([cell if cell != "" else None for cell in row])
        book.save(buffer)
        return buffer.getvalue()
    width = pick.choice([0, max(map(len, rows))])
    text = io.StringIO()
    writer = csv.writer(text, delimiter=pick.choice(",;\t"), quoting=pick.choice([0, 1, 2]))
    writer.writerows([*row, *[""] * (width - len(row))] for row in rows)
    return text.getvalue()


def counts(pick, rows, columns):
    """Some are of a size to pass for years or ages."""
    low, high = pick.choice([(0, 9), (1900, 2100), (0, 100_000)])
    return [[pick.randint(low, high) for _ in range(columns)] for _ in range(rows)]


def numbers_of(table, columns):
    return np.column_stack([table.numbers(column) for column in columns]).tolist()


def test_unnamed_labels_beside_years_or_periods(save):
    pick = random.Random(1)
    for _ in range(120):
        style = pick.choice(["{0}", "{0}-{1}", "31.12.{0}"])
        years = [style.format(year, year + 5) for year in range(2000, 2000 + 5 * pick.randint(1, 5), 5)]
        stub = pick.choice([[], ["female"], ["Total", "male"], ["weiblich"]])
        age = pick.choice(AGE_STYLES)
        values = counts(pick, 6, len(years))
        title = pick.choice(TITLES)
        body = [[*stub, age.format(60 + row), *values[row]] for row in range(6)]
        rows = [*title, [""] * (len(stub) + 1) + years, *body]
        table = read_table(save(written(rows, pick)), KNOWN)
        unnamed = tuple(f"column {position + 1}" for position in range(len(stub) + 1))
        assert (list(table.cells), table.unnamed, table.header_parts) == ([*unnamed, *years], unnamed, {}), rows
        assert numbers_of(table, years) == values
        assert table.title == " ".join(itertools.chain(*title))


def test_headers_of_several_rows(save):
    pick = random.Random(2)
    choices = [["2021", "2022"], ["Male", "Female", "Total"], ["mx", "qx", "ex"], ["Stadt", "Land"]]
    for _ in range(150):
        levels = pick.sample(choices, pick.randint(2, 3))
        columns = list(itertools.product(*levels))
        spanning = pick.random() < 0.7
        header = []
        for depth in range(len(levels)):
            starts = [n == 0 or parts[: depth + 1] != columns[n - 1][: depth + 1] for n, parts in enumerate(columns)]
            header.append(["", *(p[depth] if s or not spanning else "" for p, s in zip(columns, starts, strict=True))])
        corner = pick.choice(["", "Age"])
        header[pick.choice([0, -1])][0] = corner
        values = counts(pick, 5, len(columns))
        age = pick.choice(AGE_STYLES)
        title = pick.choice(TITLES)
        rows = [*title, *header, *([age.format(60 + row), *values[row]] for row in range(5))]
        table = read_table(save(written(rows, pick)), KNOWN)
        assert list(table.cells) == [corner or "column 1", *map(" ".join, columns)], rows
        assert list(table.header_parts.values()) == columns
        assert numbers_of(table, table.header_parts) == values
        assert table.title == " ".join(itertools.chain(*title))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("Age,Males,,,Females,\nx,mx,qx,,mx,qx\n60,1,2,,3,4", "Age x|Males mx|Males qx|Females mx|Females qx"),
        ("Males,,,Females,\nage,qx,,age,qx\n60,1,,60,2", "Males age|Males qx|Females age|Females qx"),
        (",Males,,,Females\nage,qx,,age,qx\n60,1,,60,2", "age|Males qx|Females qx"),
        (",Males,,Females\nage,qx,age,qx\n60,1,60,2", "age|Males qx|Females qx"),
        (",2021,\n,Male,Female\n60,1,2", "column 1|2021 Male|2021 Female"),
        (";Stichtag;\n;31.12.2019;31.12.2020\n60;1;2", "column 1|31.12.2019|31.12.2020"),
        (",Observed,,Other,\nage,deaths,exposure,p,q\n60,1,2,3,4", "age|deaths|exposure|p|q"),
        ("Deaths, Sweden\n,2018,2019\n60,1,2\n61,1,2", "column 1|2018|2019"),
        ("age,deaths,,exposure\n60,1,,2", "age|deaths|exposure"),
        ("age,deaths,exposure,\n60,1,2,\n61,1,2,checked", "age|deaths|exposure"),
        ("age,,deaths\n60,north,1\n61,south,2", "age|column 2|deaths"),
        ("Title\nYear,0,1,2,3\n1900,.1,.2,.3,.4", "Year|0|1|2|3"),
        ("     2018 2019\n60 1 2\n61 3 4", "column 1|2018|2019"),
        ('"","time"\n"1",5\n"2",7', "column 1|time"),
        ('"time"\n"1" 5\n"2" 7', "column 1|time"),
        ("time\n5\n7", "time"),
        (',"sex,age\\time",2019\n0,"F,Y60",5', "column 1|sex|age|2019"),
        ("born,died\n2016-01-05,2018-08-25", "born|died"),
        ("diet,strain\nrich,wild\npoor,wild", "diet|strain"),
    ],
)
def test_which_rows_are_the_header(save, text, names):
    assert list(read_table(save(text), KNOWN).cells) == names.split("|")


def test_centred_headings_are_not_taken_to_start_their_blocks(save):
    with pytest.raises(InputError, match="2 columns named 'mx'"):
        read_table(save(",,Males,,,Females,\nage,mx,qx,lx,mx,qx,lx\n60,1,2,3,4,5,6"), KNOWN)


def test_levels_of_a_dataframe_are_parts():
    columns = pd.MultiIndex.from_product([[2021, 2022], ["Male", "Female"]])
    table = read_table(pd.DataFrame([[1, 2, 3, 4]], pd.Index([60], name="age"), columns), KNOWN)
    assert list(table.cells) == ["age", "2021 Male", "2021 Female", "2022 Male", "2022 Female"]
    assert list(table.header_parts.values()) == [(str(year), sex) for year, sex in columns]


def test_a_file_without_a_header_is_said_to_have_none(save):
    pick = random.Random(3)
    for _ in range(40):
        label = pick.choice([[], ["wild"], ["female"]])
        rows = [[*label, round(pick.uniform(1, 90), pick.randint(0, 2)), pick.randint(0, 1)] for _ in range(8)]
        with pytest.raises(InputError, match=r"1 holds values, and the table has no header"):
            read_table(save(written(rows, pick)), KNOWN)


def test_notes_go_under_one_note_and_no_data_goes_with_them(save):
    pick = random.Random(4)
    last_rows = [["99", "1", "2"], ["100 years and over", "1", "2"], ["Not Stated", "3", "Not Applicable"]]
    last_rows += [["Y_OPEN", ":", ":"], ["99", "", ""], ["Y99", "", ""], ["#99", "1", "2"], ["99", "see the note", ""]]
    for footer, last_row, separator in itertools.product([[], *FOOTERS], last_rows, ",;\t"):
        age = pick.choice(AGE_STYLES)
        body = [[age.format(60 + row), str(row), "100"] for row in range(pick.randint(1, 60))] + [last_row]
        lines = [separator.join(row) for row in [["age", "deaths", "exposure"], *body]]
        table = read_table(save("\n".join(lines + [line.format(sep=separator) for line in footer])), KNOWN)
        assert table.cells.to_numpy().tolist() == body, footer
        expected = f"{table.name}: left out the footnotes in lines {len(lines) + 1} to {len(lines) + len(footer)}."
        assert table.notes == ([expected] if footer else [])


def test_totals_in_a_column_of_notes(save):
    text = (
        'Notes\tsex\tage\tdeaths\n\tF\t60\t1\nTotal\tF\t\t1\n\tM\t60\t2\nTotal\tM\t\t2\nTotal\t\t\t3\n"---"\nCaveats:'
    )
    table = read_table(save(text), KNOWN)
    assert table.cells.to_numpy().tolist() == [["F", "60", "1"], ["M", "60", "2"]]
    assert table.notes == [f"{table.name}: left out the totals in lines 3, 5, 6 and the footnotes in lines 7 to 8."]


def test_eurostat_labels_and_flags(save):
    pick = random.Random(5)
    for _ in range(30):
        names = pick.sample(["freq", "unit", "sex", "age", "geo"], pick.randint(1, 5))
        labels = [[pick.choice(["A", "Y60", "TOTAL", "12"]) for _ in names] for _ in range(5)]
        values = [pick.choice([np.nan, 1196, 1.234, 0]) for _ in labels]
        flags = [pick.choice(["", "b", "ep", "d"]) for _ in labels]
        lines = [",".join(names) + pick.choice(["\\time", "\\TIME_PERIOD"]) + "\t2018 \t2019 "]
        for row, value, flag in zip(labels, values, flags, strict=True):
            lines.append(f"{','.join(row)}\t: z\t{':' if np.isnan(value) else value} {flag}")
        table = read_table(save("\n".join(lines)), KNOWN)
        assert table.cells[names].to_numpy().tolist() == labels
        np.testing.assert_array_equal(table.numbers("2019"), values)
        assert np.isnan(table.numbers("2018")).all()
        used = {letter for value, flag in zip(values, flags, strict=True) if not np.isnan(value) for letter in flag}
        assert sorted(note.split("flag ")[1][0] for note in table.notes) == sorted(used)


@pytest.mark.parametrize(
    ("title", "cell", "value", "note"),
    [
        ("", "#DIV/0!", np.nan, "failed formula"),
        ("", "Suppressed", np.nan, "small counts, so leaving them out biases rates upwards"),
        ("", "Unreliable", np.nan, "small counts"),
        ("", "123.4 (Unreliable)", 123.4, "as they stand"),
        ("", "Not Applicable", np.nan, None),
        ("", "...", np.nan, None),
        ("", ": c", np.nan, "confidential"),
        ("", "1 196 b", 1196, "break in time series"),
        ("", "1e5", 1e5, None),
        ("", "\uff11\uff12\uff0e\uff15", 12.5, None),
        ("", "-", np.nan, "If it means zero"),
        ("GENESIS-Tabelle: 00000-0001", "-", 0, "read as zero"),
        ("Tabelle: 00000-0001", "x", np.nan, None),
    ],
)
def test_signs_for_values(save, title, cell, value, note):
    table = read_table(save(f"{title}\nage;deaths;exposure\n60;{cell};{cell}\n61;7;7"), KNOWN)
    np.testing.assert_array_equal(numbers_of(table, ["deaths", "exposure"]), [[value, value], [7, 7]])
    assert [note in text for text in table.notes] == ([True] if note else [])


@pytest.mark.parametrize("cell", ["12 kg", "3 x", "12 d", "5 m", "3 s", "12b", "1 e5", "x", "5-9 b", "12 per"])
def test_units_are_not_flags(save, cell):
    with pytest.raises(InputError, match=f"line 2: deaths is '{cell}', which is no finite number"):
        read_table(save(f"age,deaths\n60,{cell}\n61,7"), KNOWN).numbers("deaths")


def test_labels_that_differ_as_text_stay_apart(save):
    pick = random.Random(6)
    for _ in range(40):
        plates = pick.choices(["1.1", "1.10", "01", "1", "2", "1e1", "10", "1.2"], k=pick.randint(2, 8))
        table = read_table(save("plate,deaths\n" + "".join(f"{plate},1\n" for plate in plates)), KNOWN)
        assert pd.factorize(table.labels("plate"))[0].tolist() == pd.factorize(np.array(plates))[0].tolist()
        assert table.labels("plate", quantity=True).tolist() == [float(plate) for plate in plates]


def test_years_are_numbers_however_a_program_wrote_them(save):
    years = read_table(save("year,deaths\n1990,1\n1990.0,1\n1991,1"), KNOWN).labels("year")
    assert years.tolist() == [1990, 1990, 1991]
    assert matching_rows(years.to_frame("year"), {"year": "1990"}, "").tolist() == [True, True, False]


def test_null_is_a_label_among_words_and_missing_among_numbers():
    table = read_table(pd.DataFrame({"genotype": ["wt", "null", "none", "NA"], "mass": ["1", "null", "2", "3"]}), ())
    assert table.labels("genotype", strict=True).isna().tolist() == [False, False, False, True]
    assert table.labels("mass", strict=True).isna().tolist() == [False, True, False, False]


@pytest.mark.parametrize("kind", [None, object])
@pytest.mark.parametrize(
    "times", [pd.to_timedelta([None, 2], unit="D"), pd.to_datetime([None, "2020-01-02"], utc=True)]
)
def test_dates_and_durations_are_no_numbers(times, kind):
    with pytest.raises(InputError, match=r"row 1: life is .* a date or a duration"):
        read_table(pd.DataFrame({"life": pd.Series(times, dtype=kind)}), ()).numbers("life")
