"""Tables by age and year read the same however they were saved."""

import re

import pandas as pd
import pytest

from jfrail import read_counts
from jfrail.data.selection import matching_rows
from tests.made_up_tables import TIDY, csv, hmd_table, hmd_text, hmd_title, same_counts, triangles, workbook


def in_a_sheet(measure):
    lines = pd.DataFrame({"line": hmd_text(measure).splitlines()})
    return workbook(data=(lines, {"header": False}))


HMD = {
    "as published": hmd_text,
    "without a title": lambda measure: hmd_table(measure).to_string(index=False, float_format=str),
    "from a spreadsheet": lambda m: f'"{hmd_title(m).strip()}";;;;\n;;;;\n' + csv(hmd_table(m), sep=";", decimal=","),
    "with the title in cells": lambda m: ",".join(hmd_title(m).replace(",", "").split()) + "\n" + csv(hmd_table(m)),
    "as xlsx": lambda measure: workbook(data=(hmd_table(measure), {})),
    "pasted into one column": in_a_sheet,
    "as Lexis triangles": triangles,
}


@pytest.mark.parametrize("form", HMD)
def test_hmd_files(save, form):
    paths = [save(HMD[form](measure), name) for measure, name in (("exposure", "one.txt"), ("deaths", "two.txt"))]
    same_counts(read_counts(*paths), TIDY)


def test_hmd_year_ranges(save):
    def in_fives(measure):
        return re.sub(r"\b200(\d) ", lambda year: f"19{year[1]}0-19{year[1]}4 ", hmd_text(measure, view="period 1x5"))

    counts = read_counts(*(save(in_fives(measure), measure) for measure in ("deaths", "exposure")))
    assert counts["year"].unique().tolist() == ["1900-1904", "1910-1914", "1920-1924"]
    kept = counts[matching_rows(counts, {"year": "1910:1924"}, "")]
    assert kept["deaths"].sum() == TIDY.query("year > 2000")["deaths"].sum()


@pytest.mark.parametrize("turned", [False, True])
def test_wide_tables_of_age_by_year(save, turned):
    women = TIDY[TIDY["sex"] == "female"].drop(columns="sex")
    labelled = women.assign(age=women["age"].astype(str).replace("110", "110+"))
    rows, columns = ("year", "age") if turned else ("age", "year")
    paths = [
        save(labelled.pivot(index=rows, columns=columns, values=measure).to_csv(), f"{measure}.csv")
        for measure in ("deaths", "exposure")
    ]
    same_counts(read_counts(*paths), women)
