"""Archives, the files of statistical programs, and formats that are only named. All tables here are simulated."""

import bz2
import gzip
import io
import lzma
import random
import struct
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from jfrail import InputError, limits
from jfrail.tables.table import Dialect, read_table
from tests.made_up_tables import COUNTS, csv, workbook

KNOWN = ["age", "deaths"]
R_NA = -(2**31)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def r_string(text):
    return integers(9, -1) if text is None else integers(9 | 8 << 12, len(text.encode())) + text.encode()


def r_pairs(parts):
    return b"".join(integers(2 | 1 << 10, 1) + r_string(name) + part for name, part in parts.items()) + integers(254)


def r_vector(values, **attributes):
    """A vector in R's serialisation format. Attributes and the elements of a list are already serialised."""
    kind = {int: 13, float: 14, str: 16, bytes: 19}[type(values[0])]
    write = {13: integers, 14: struct.Struct(">d").pack, 16: r_string, 19: bytes}[kind]
    attributes = {name.rstrip("_").replace("_", "."): part for name, part in attributes.items()}
    flags = kind | ("class" in attributes) << 8 | bool(attributes) << 9
    return integers(flags, len(values)) + b"".join(map(write, values)) + (r_pairs(attributes) if attributes else b"")


def r_frame(rows, **columns):
    about = {"names": r_vector(list(columns)), "row_names": r_vector([R_NA, -rows])}
    return r_vector(list(columns.values()), class_=r_vector(["tbl_df", "data.frame"]), **about)


def rds(value):
    return b"X\n" + integers(2, 0x40000, 0x20300) + value


def rda(**values):
    return b"RDX2\n" + rds(r_pairs(values))


def written_by(program, frame, tmp_path):
    path = tmp_path / "written"
    if program == "R":
        columns = {name: r_vector(values.tolist()) for name, values in frame.items()}
        return rds(r_frame(len(frame), **columns))
    if program.startswith("Stata"):
        frame.to_stata(path, write_index=False, version=int(program[-3:]))
    else:
        {"SPSS": pyreadstat.write_sav, "SAS": pyreadstat.write_xport}[program](frame, str(path))
    return path.read_bytes()


PROGRAMS = ["Stata 114", "Stata 118", "SPSS", "SAS", "R"]


@pytest.mark.parametrize("program", PROGRAMS)
def test_programs_files_in_any_wrapping(save, tmp_path, program):
    pick = random.Random(program)
    for wrap in [bytes, gzip.compress, bz2.compress, lzma.compress, lambda content: zipped({"a/b": content})]:
        rows = pick.randint(1, 40)
        days = [pick.choice([0.0, np.nan, pick.uniform(0, 90)]) for _ in range(rows)]
        frame = pd.DataFrame({"day": days, "diet": pick.choices(["rich", "null"], k=rows)}).astype({"diet": object})
        table = read_table(save(wrap(written_by(program, frame, tmp_path))), ())
        np.testing.assert_allclose(table.numbers("day"), days, rtol=1e-15)
        assert table.labels("diet").tolist() == frame["diet"].tolist()


@pytest.mark.parametrize("program", PROGRAMS)
def test_programs_files_that_are_cut_short_or_too_long(save, tmp_path, monkeypatch, program):
    content = written_by(program, pd.DataFrame({"day": np.arange(400.0)}), tmp_path)
    for length in [60, 200, len(content) - 999]:
        with pytest.raises(InputError, match=f"is an? {program.split()[0]}.* file"):
            read_table(save(content[:length]), ())
    monkeypatch.setattr(limits, "ROWS", 100)
    with pytest.raises(InputError, match="Too many rows"):
        read_table(save(content), ())


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels_and_dates(tmp_path, write):
    born = pd.to_datetime(["2001-02-03", "1950-01-01", "2020-12-31"])
    frame = pd.DataFrame({"diet": [2, 1, 2], "mass": [20, 99, 30], "born": born.date})
    labels = {"diet": {1: "rich", 2: "poor"}, "mass": {99: "unknown"}}
    write(frame, str(tmp_path / "given"), variable_value_labels=labels)
    table = read_table(tmp_path / "given", ())
    assert table.cells["diet"].tolist() == ["poor", "rich", "poor"]
    assert table.cells["diet"].cat.categories.tolist() == ["rich", "poor"]
    assert table.numbers("mass").tolist() == [20, 99, 30]
    assert table.cells["born"].tolist() == born.tolist()
    assert "codes in diet" in table.notes[0]
    assert "99 = unknown" in table.notes[1]


def test_the_classes_of_r(save):
    frame = r_frame(
        2,
        born=r_vector([1.0, np.nan], class_=r_vector(["Date"])),
        life=r_vector([2.0, 0.5], class_=r_vector(["difftime"]), units=r_vector(["weeks"])),
        diet=r_vector([2, R_NA], class_=r_vector(["ordered", "factor"]), levels=r_vector(["rich", "poor"])),
        sex=r_vector(
            [2.0, 1.0], class_=r_vector(["haven_labelled"]), labels=r_vector([1.0, 2.0], names=r_vector(["m", "f"]))
        ),
        dead=r_vector([1, R_NA]),
        site=r_vector(["Åland", None]),
    )
    cells = read_table(save(rds(frame)), ()).cells
    assert cells.iloc[0].tolist() == [pd.Timestamp("1970-01-02"), pd.Timedelta(days=14), "poor", "f", 1, "Åland"]
    assert cells.iloc[1].isna().tolist() == [True, False, True, False, True, True]


def test_tables_of_an_r_file_are_members(save):
    dimnames = r_vector([r_vector(["60", "61"]), r_vector(["2018", "2019"])])
    matrix = r_vector([1.0, 2.0, 3.0, 4.0], dim=r_vector([2, 2]), dimnames=dimnames)
    path = save(rda(flies=r_frame(1, day=r_vector([3.0])), uk=r_vector([matrix], names=r_vector(["Dxt"]))), "all.rda")
    with pytest.raises(InputError, match=r"holds flies, uk/Dxt\. Name one with `member`"):
        read_table(path, ())
    for table in [read_table(path, (), Dialect(member="uk$Dxt")), read_table(path / "Dxt", ())]:
        assert table.name.endswith("all.rda/uk/Dxt")
        assert table.cells.to_dict("list") == {"column 1": ["60", "61"], "2018": [1, 2], "2019": [3, 4]}
        assert table.unnamed == ("column 1",)


def test_a_compact_sequence_of_r_is_not_written_out(save):
    def untagged(value):
        return integers(2) + value

    about = untagged(integers(1) + r_string("compact_intseq")) + untagged(integers(1) + r_string("base"))
    sequence = integers(238) + about + untagged(r_vector([13])) + integers(254) + r_vector([2e7, 1.0, 1.0])
    with pytest.raises(InputError, match="Too many rows"):
        read_table(save(rds(sequence + integers(254))), ())


def test_members_of_an_archive(save):
    pick = random.Random(7)
    clutter = {"__MACOSX/._a.txt": "\0", "STATS/": "", ".DS_Store": "\0", "README.txt": "Made up", "methods.pdf": ""}
    for _ in range(20):
        names = pick.sample(
            ["STATS/Deaths.txt", "STATS/cDeaths.txt", "Input/SWE.Mx.txt", "other.csv"], pick.randint(1, 4)
        )
        members = {name: f"age,deaths\n60,{number}\n" for number, name in enumerate(names)}
        path = save(zipped(members | dict(pick.sample(sorted(clutter.items()), 3))), "SWE.zip")
        for number, name in enumerate(names):
            wanted = pick.choice([name, name.split("/")[-1], name.split("/")[-1].removeprefix("SWE.").upper()])
            for table in [read_table(path / wanted, KNOWN), read_table(path, KNOWN, Dialect(member=wanted))]:
                assert (table.name, table.numbers("deaths").tolist()) == (f"{path}/{name}", [number])
        if len(names) == 1:
            assert read_table(path, KNOWN).name == f"{path}/{names[0]}"
        else:
            with pytest.raises(InputError, match=f"holds {', '.join(names)}. Name one with `member`"):
                read_table(path, KNOWN)


def test_members_that_cannot_be_had(save, monkeypatch):
    path = save(zipped({"a/t.csv": csv(COUNTS) * 9, "b/t.csv": csv(COUNTS)}), "two.zip")
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    for member, message in {"t.csv": "holds a/t.csv, b/t.csv", "u.csv": "no member", "a/t.csv": "unpacked"}.items():
        with pytest.raises(InputError, match=message):
            read_table(path / member, KNOWN)
    with pytest.raises(InputError, match="is no folder or archive"):
        read_table(save(csv(COUNTS)) / "t.csv", KNOWN)


def test_a_damaged_archive_is_refused_or_read_whole(save):
    pick, whole = random.Random(8), zipped({"t.csv": csv(COUNTS)})
    refused = 0
    for _ in range(200):
        content = bytearray(whole)
        content[pick.randrange(4, len(content))] = pick.randrange(256)
        try:
            assert read_table(save(bytes(content)), KNOWN).numbers("deaths").tolist() == COUNTS["deaths"].tolist()
        except InputError:
            refused += 1
    assert refused > 50


def test_a_workbook_whose_extent_is_whole_rows(save):
    book = zipfile.ZipFile(io.BytesIO(workbook(data=(COUNTS, {}))))
    parts = {name: book.read(name).replace(b'ref="A1:D13"', b'ref="1:13"') for name in book.namelist()}
    assert b'ref="1:13"' in parts["xl/worksheets/sheet1.xml"]
    assert read_table(save(zipped(parts)), KNOWN).cells.to_numpy().tolist() == COUNTS.to_numpy().tolist()


def feather():
    buffer = io.BytesIO()
    COUNTS.to_feather(buffer)
    return buffer.getvalue()


FOREIGN = {
    "PDF": b"%PDF-1.7\n1 0 obj",
    "HTML": "\n<!DOCTYPE html>\n<html>Log in</html>".encode("utf-16"),
    "XML": '<?xml version="1.0"?><data/>',
    "JSON": COUNTS.to_json(orient="records"),
    "PX": 'CHARSET="ANSI";\nDATA=1 2;',
    "7z": b"7z\xbc\xaf\x27\x1c\x00\x04",
    "HDF5": b"\x89HDF\r\n\x1a\n\x00",
    "Feather": feather(),
    "Word": zipped({"word/document.xml": ""}),
    "zip archive": zipped({"inner.zip": zipped({"t.csv": csv(COUNTS)})}),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_other_formats_are_named(save, name):
    with pytest.raises(InputError, match=f"is an? .*{name}.*, which jfrail does not read"):
        read_table(save(FOREIGN[name]), KNOWN)
