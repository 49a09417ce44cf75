"""A file that is ambiguous, damaged or of the wrong kind gets a message, never a fit."""

import gzip

import pytest

from tests.made_up_tables import COUNTS, csv, hmd_table, hmd_text, triangles, workbook

LIFE_TABLE = "Year Age mx qx ax lx dx Lx Tx ex\n2000 0 0.1 0.1 0.5 100000 10000 95000 700000 7.0\n"
REFUSALS = {
    "may separate decimals or thousands. Give the decimal mark with --decimal": ["age;deaths;exposure\n80;12;1,234\n"],
    "line 2: '1,5' and '2.5' use different marks": ["age;deaths;exposure\n80;1,5;100\n81;2.5;100\n"],
    "line 3: 4 values under 3 column names": ["age,deaths,exposure\n80,1,9\n81,1,5,9\n"],
    "line 3: 2 values under 3 column names": ["age deaths exposure\n80 1 9\n81 9\n82 1 9\n"],
    "line 3: age is '05-Sep', which is no age": ["age,deaths,exposure\n0,1,9\n05-Sep,1,9\n"],
    "no column of ages among years, deaths, exposure. Name it with --age-column": ["years,deaths,exposure\n1,1,9\n"],
    "Dx, died could each be the deaths. Name one with --deaths-column": ["age,Dx,died,exposure\n1,1,2,9\n"],
    "2 columns named 'deaths'": ["age,deaths,deaths,exposure\n1,1,2,9\n"],
    "name the columns with --deaths-column": ["age,tote,exposure\n1,1,9\n"],
    "Name one with --sheet": [workbook(first=(COUNTS, {}), second=(COUNTS, {}))],
    "holds no table": [""],
    "is not a text file": [b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x01\x02\x03\x04\x05\x06"],
    "damaged gzip file": [gzip.compress(csv(COUNTS).encode())[:-20]],
    "no readable workbook": [workbook(data=(COUNTS, {}))[:-200]],
    "damaged Parquet file": [b"PAR1" + bytes(40) + b"PAR1"],
    "as in --populations january. If they are those alive at each age, give --alive-column Pop": [
        "age,deaths,Population\n1,1,9\n"
    ],
    "is a life table": [hmd_text("deaths"), LIFE_TABLE],
    "are from Utopia and Erewhon": [hmd_text("deaths"), hmd_text("exposure", country="Erewhon")],
    "one holds periods and the other cohorts": [hmd_text("deaths"), hmd_text("exposure", view="cohort 1x1")],
    "both hold the deaths": [hmd_text("deaths"), hmd_text("deaths")],
    "beside rates it may hold deaths or exposures": [csv(hmd_table("deaths")), hmd_text("rate")],
    "its size does not show what it holds": [csv(hmd_table("deaths")), csv(hmd_table("deaths"))],
    "holds rates by Lexis triangle": [triangles("rate"), hmd_text("exposure")],
    "different age groups": ["age,deaths\n80,1\n85,1\n", "age,exposure\n80,9\n81,9\n"],
    "no cell in common": ["age,deaths\n80,1\n81,1\n", "age,exposure\n82,9\n83,9\n"],
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals_name_the_file_and_the_cause(cli, save, message):
    done = cli("fit", *(save(content, f"given{n}.dat") for n, content in enumerate(REFUSALS[message])))
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert "given" in done.err
