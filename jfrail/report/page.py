"""One self-contained HTML page from sections of text, tables and figures."""

import base64
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jinja2
import pandas as pd
from matplotlib.figure import Figure

import jfrail
from jfrail.report.plotting import HALF, png


class Plate(NamedTuple):
    """A figure and the sentence that says how to read it."""

    figure: Figure
    caption: str


@dataclasses.dataclass
class Section:
    """A part of a page, which shows its fields in this order.

    Attributes:
        title: its heading, if it has one.
        text: paragraphs.
        facts: short texts, each beside its name.
        cautions: paragraphs that stand out.
        tables: their cells are shown as they are, so numbers should be `formatted`.
        plates: figures, two abreast unless they are wide.
        folded: whether the reader must click to see it.
    """

    title: str = ""
    text: Sequence[str] = ()
    facts: Mapping[str, str] = dataclasses.field(default_factory=dict)
    cautions: Sequence[str] = ()
    tables: Sequence[pd.DataFrame] = ()
    plates: Sequence[Plate] = ()
    folded: bool = False


def render(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    """The HTML of a page. All text is escaped, since labels come from users' files."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jfrail.report", "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["data_url"] = _data_url
    environment.tests["wide"] = _is_wide
    template = environment.get_template("page.html")
    return template.render(title=title, subtitle=subtitle, sections=sections, version=jfrail.__version__)


def formatted(frame: pd.DataFrame) -> pd.DataFrame:
    """Numbers to five digits, and no empty columns."""
    return frame.dropna(axis=1, how="all").map(_formatted_cell)


def notes_as_facts(notes: Sequence[str]) -> dict[str, str]:
    return {"Notes": " ".join(notes)} if notes else {}


def _formatted_cell(cell: object) -> object:
    if not isinstance(cell, float):
        return cell
    return "-" if math.isnan(cell) else f"{cell:.5g}"


def _data_url(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(png(figure)).decode()


def _is_wide(figure: Figure) -> bool:
    return figure.get_figwidth() > 1.5 * HALF.width
