"""A table reads the same however it was saved. All numbers here are made up."""

import codecs
import gzip
import random

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from jfrail import InputError, read_counts
from jfrail.data.formulas import Formulas
from jfrail.data.records.lifetimes import Roles, select_lifetimes
from jfrail.data.selection import matching_rows
from jfrail.sweep import designs
from jfrail.tables.config import read_config
from tests.made_up_tables import COUNTS, csv, same_counts, workbook

RECORDS = pd.DataFrame({"time": [1.5, 2000.25, 3.0, 4.75], "status": [1, 0, 1, 1], "dosé": [0.5, 1.25, 1500.5, 2.0]})
PARAMETERS = pd.DataFrame({"scale": [1200.5, 80.25], "shape": [1.5, 2.0], "café": ["a", "b"]})


def grouped(frame, thousands, decimal, separator):
    marks = str.maketrans({",": thousands, ".": decimal})
    return csv(frame.map(lambda x: f"{x:,}".translate(marks) if isinstance(x, float) else x), sep=separator)


def total_row(frame):
    return ",".join(["Total", *("99.5" if frame[name].dtype.kind == "f" else "" for name in frame.columns[1:])])


SAVED = {
    "byte-order mark": lambda f: csv(f).encode("utf-8-sig"),
    "utf-16": lambda f: csv(f, sep="\t").encode("utf-16"),
    "utf-16 big-endian": lambda f: codecs.BOM_UTF16_BE + csv(f).encode("utf-16-be"),
    "utf-16 unmarked": lambda f: csv(f).encode("utf-16-le"),
    "cp1252": lambda f: csv(f).encode("cp1252"),
    "windows line ends": lambda f: csv(f).replace("\n", "\r\n"),
    "old mac line ends": lambda f: csv(f).replace("\n", "\r"),
    "no last line end": lambda f: csv(f).rstrip(),
    "semicolons": lambda f: csv(f, sep=";"),
    "tabs": lambda f: csv(f, sep="\t"),
    "aligned by spaces": lambda f: f.to_string(index=False, float_format=str),
    "excel's separator line": lambda f: "sep=;\n" + csv(f, sep=";"),
    "all quoted": lambda f: csv(f, quoting=1),
    "decimal commas": lambda f: csv(f, sep=";", decimal=","),
    "quoted decimal commas": lambda f: csv(f, decimal=","),
    "1,234.5": lambda f: grouped(f, ",", ".", ","),
    "1.234,5": lambda f: grouped(f, ".", ",", ";"),
    "1 234,5": lambda f: grouped(f, "\xa0", ",", "\t"),
    "1'234.5": lambda f: grouped(f, "'", ".", ";"),
    "title": lambda f: "Table 3: Results, by age; 2020\n\n" + csv(f),
    "empty rows": lambda f: "\n,,\n" + csv(f).replace("\n", "\n\n,,\n"),
    "empty columns": lambda f: csv(f).replace("\n", ",,\n"),
    "footnotes": lambda f: csv(f) + "\nSource: made up, 2020\n* provisional\n",
    "total row": lambda f: csv(f) + total_row(f),
    "header in capitals": lambda f: csv(f.rename(columns=lambda name: f" {name.upper()} ")),
    "row names from R": lambda f: f.set_axis(range(1, len(f) + 1)).to_csv(quoting=2),
    "row names from R's write.table": lambda f: f.rename(index=str).to_csv(sep=" ", index_label=False, quoting=2),
    "gzip": lambda f: gzip.compress(csv(f).encode()),
    "xlsx": lambda f: workbook(data=(f, {})),
    "xlsx below a title": lambda f: workbook(
        about=(pd.DataFrame({"Read me": ["Made up"]}), {}), data=(f, {"startrow": 3, "startcol": 1})
    ),
    "parquet": lambda f: f.to_parquet(),
}


def records(source):
    roles = Roles("time", "status")
    return select_lifetimes(source, roles, formula=Formulas("dosé"), where={}, by=[], origin=0, recurrent=False).rows


@pytest.mark.parametrize("form", SAVED)
def test_counts_records_and_parameters_as_saved(save, tmp_path, form):
    same_counts(read_counts(save(SAVED[form](COUNTS))), COUNTS.assign(width=1.0))
    rows = records(save(SAVED[form](RECORDS)))
    assert np.column_stack([rows.time, rows.event, rows.design]).tolist() == RECORDS.to_numpy().tolist()
    save(SAVED[form](PARAMETERS))
    columns = designs.table({"kind": "table", "file": "table.dat"}, tmp_path, ["scale", "shape"]).columns
    assert_frame_equal(pd.DataFrame(columns), PARAMETERS[["scale", "shape"]])


@pytest.mark.parametrize("header", ["region,Age,Dx,Ex", "region,x,Deaths,Exposures", "region,day,died,Person years"])
def test_usual_names(save, header):
    same_counts(read_counts(save(f"{header}\n{csv(COUNTS, header=False)}")), read_counts(COUNTS))


def test_rates_stand_in_for_either_measure(save):
    rates = COUNTS.assign(mx=COUNTS["deaths"] / COUNTS["exposure"])
    for absent in ("deaths", "exposure"):
        same_counts(read_counts(save(csv(rates.drop(columns=absent)))), read_counts(COUNTS))


def test_flags_settle_what_a_file_leaves_open(save):
    czech = COUNTS.replace({"Skåne": "Plzeň", "Åland": "Čechy"}).set_axis(["region", "věk", "zemřelí", "stav"], axis=1)
    columns = {"age": "VĚK", "deaths": "zemřelí", "exposure": "stav"}
    found = read_counts(save(csv(czech).encode("cp1250")), columns=columns, encoding="cp1250")
    assert found.drop(columns="width").to_numpy().tolist() == czech.to_numpy().tolist()
    doubtful = save("age;deaths;exposure\n80;12;1.234\n81;13;1.111\n")
    assert [read_counts(doubtful, decimal=mark)["exposure"][0] for mark in ".,"] == [1.234, 1234]
    book = save(workbook(first=(COUNTS[:6], {}), second=(COUNTS[6:], {})))
    same_counts(read_counts(book, sheet="second"), read_counts(COUNTS[6:]))


def test_spellings_of_one_label_are_one_group(save):
    spelled = COUNTS.assign(region=["Skåne", "SKÅNE", "Ska\u030ane ", "skåne", "Skåne", "Skåne"] + ["Åland"] * 6)
    same_counts(read_counts(save(csv(spelled))), read_counts(COUNTS))
    stray = read_counts(save(csv(COUNTS).encode() + b"Source: caf\xe9\n"))
    same_counts(stray, read_counts(COUNTS))
    assert "UTF-8 but for a few bytes" in stray.attrs["notes"][0]


@pytest.mark.parametrize(("label", "damaged"), [("Skåne", b"Sk\xe5ne"), ("north", b"nor\xffth"), ("1990", b"1990\x81")])
def test_a_stray_byte_that_splits_a_label_is_named(save, label, damaged):
    content = csv(COUNTS.assign(region=label)).encode()
    notes = read_counts(save(content.replace(label.encode(), damaged, 1))).attrs["notes"]
    assert any(note.startswith("Warning") and f"'{label}' in region" in note for note in notes)
    in_one_code_page = read_counts(save(content.replace(label.encode(), damaged)))
    assert not any(note.startswith("Warning") for note in in_one_code_page.attrs["notes"])


def test_the_reference_category_does_not_depend_on_case(save):
    path = save(csv(RECORDS.assign(arm=["Treated", "control", "treated", "control"])))
    found = select_lifetimes(path, Roles("time"), formula=Formulas("arm"), where={}, by=[], origin=0, recurrent=False)
    assert found.covariates == ("arm[T.Treated]",)


def test_where_matches_in_any_case():
    assert matching_rows(COUNTS, {"REGION": "åLAND"}, "").tolist() == [False] * 6 + [True] * 6


@pytest.mark.parametrize(
    ("labels", "widths"),
    [
        ("Y85 Y80 Y_GE90", [5, 5, np.inf]),
        ("85-89 80-84 90+", [5, 5, np.inf]),
        ("Y85-89 Y80-84 Y90-94", [5, 5, 5]),
        ("85 80 90", [5, 5, 5]),
    ],
)
def test_age_labels_in_any_order(save, labels, widths):
    counts = read_counts(save(csv(pd.DataFrame({"age": labels.split(), "deaths": 1, "exposure": 9}))))
    assert (counts["age"].tolist(), counts["width"].tolist()) == ([85, 80, 90], widths)


@pytest.mark.parametrize("codes", ["1 0", "TRUE FALSE", "True False", "yes no", "Yes No", "2 1", "1.0 0.0"])
def test_event_codes(save, codes):
    event, censored = codes.split()
    text = csv(RECORDS.assign(status=RECORDS["status"].map({1: event, 0: censored})))
    assert records(save(text)).event.tolist() == RECORDS["status"].tolist()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_configuration_files_from_windows(save, encoding):
    text = "title = 'Skåne'\r\n[design]\r\nfile = 'data\\sets.csv'\r\n"
    assert read_config(save(text.encode(encoding))) == {"title": "Skåne", "design": {"file": "data\\sets.csv"}}


@pytest.mark.parametrize(("title", "encoding"), [("Skåne", "cp1252"), ("Łódź", "cp1250"), ("Ústí, Šťáhlavy", "cp1250")])
def test_a_code_page_is_refused_in_a_setting_and_harmless_in_a_comment(save, title, encoding):
    with pytest.raises(InputError, match="not UTF-8, as TOML must be: see line 2"):
        read_config(save(f'origin = 60\ntitle = "{title}"'.encode(encoding)))
    assert read_config(save(f"origin = 60 # {title}".encode(encoding))) == {"origin": 60}


def test_a_windows_path_in_a_configuration_file(save, tmp_path):
    (tmp_path / "data").mkdir()
    save(csv(PARAMETERS), "data/sets.csv")
    assert designs.table({"kind": "table", "file": "data\\sets.csv"}, tmp_path, ["shape"]).sizes() == {"point": 2}


def test_the_command_gives_the_clean_files_fit(cli, save, cohorts):
    clean = cohorts.query("replicate == 1")[["age", "deaths", "exposure"]]
    messy = "Tabelle 1\r\n" + csv(clean[::-1].set_axis(["Alter", "Dx", "Ex"], axis=1), sep=";", decimal=",")
    flags = ["--method", "mle", "--json"]
    expected = cli("fit", save(csv(clean)), *flags)
    assert cli("fit", save(messy.encode("utf-16")), "--age-column", "alter", *flags)[:2] == (0, expected.out)


@pytest.mark.parametrize("seed", range(8))
def test_random_tables_in_random_dialects(save, seed):
    pick = random.Random(seed)
    for _ in range(12):
        ages = pick.sample(range(60, 90), 30)
        digits, size = pick.choice([0, 1, 2, 3, 4]), 10 ** pick.randint(1, 8)
        numbers = [[round(pick.uniform(0, size), digits) for _ in ages] for _ in range(2)]
        region = pick.choice(["Nord", "Øst", "a, b; c", 'the "old" town'])
        table = pd.DataFrame({"region": region, "age": ages, "deaths": numbers[0], "exposure": numbers[1]})
        decimal = pick.choice(".,")
        marks = str.maketrans({".": decimal, ",": pick.choice(["", " ", "'", ".,".replace(decimal, "")])})
        written = table.map(lambda x, d=digits, m=marks: f"{x:,.{d}f}".translate(m) if isinstance(x, float) else x)
        written = written[pick.sample(list(table), 4)].rename(columns=pick.choice([str.upper, str.title]))
        text = pick.choice(["", "Deaths by age\n\n"]) + csv(
            written, sep=pick.choice(",;\t| "), quoting=pick.randint(0, 1)
        )
        text = (text + pick.choice(["", "\nSource: made up\n"])).replace("\n", pick.choice(["\n", "\r\n", "\r"]))
        content = text.encode(pick.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
        path = save(pick.choice([bytes, gzip.compress])(content))
        try:
            found = read_counts(path)
        except InputError as error:
            assert "decimal=" in str(error), text
            found = read_counts(path, decimal=decimal)
        same_counts(found, table.assign(width=1.0))


@pytest.mark.parametrize("start", [b"", b"age,deaths,exposure\n", b"\x1f\x8b", b"PK\x03\x04", b"PAR1", b"\xff\xfe"])
def test_random_bytes_give_a_clean_error(save, start):
    pick = random.Random(start)
    for size in [1, 7, 100, 5000] * 5:
        path = save(start + pick.randbytes(size) + start)
        for reader in (read_counts, records):
            with pytest.raises(InputError):
                reader(path)


@pytest.mark.parametrize("form", ["semicolons", "aligned by spaces", "xlsx", "parquet"])
def test_damaged_files_are_read_or_refused(save, form):
    pick, whole = random.Random(form), SAVED[form](COUNTS)
    refused = 0
    for _ in range(60):
        content = bytearray(whole if isinstance(whole, bytes) else whole.encode())
        for _ in range(3):
            content[pick.randrange(len(content))] = pick.choice(b'0 9,;."\n\t-+e\xff')
        try:
            read_counts(save(bytes(content)))
        except InputError:
            refused += 1
    assert refused > 10
