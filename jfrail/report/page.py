"""One self-contained HTML page from sections of text, tables and figures."""

import base64
import dataclasses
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
    title: str = ""
    text: Sequence[str] = ()
    facts: Mapping[str, str] = dataclasses.field(default_factory=dict)
    cautions: Sequence[str] = ()
    tables: Sequence[pd.DataFrame] = ()
    plates: Sequence[Plate] = ()
    folded: bool = False


def render(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jfrail.report", "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["data_url"] = lambda figure: "data:image/png;base64," + base64.b64encode(png(figure)).decode()
    environment.tests["wide"] = lambda figure: figure.get_figwidth() > 1.5 * HALF[0]
    template = environment.get_template("page.html")
    return template.render(title=title, subtitle=subtitle, sections=sections, version=jfrail.__version__)


def formatted(frame: pd.DataFrame) -> pd.DataFrame:
    """Numbers to five digits, and no empty columns."""
    return frame.dropna(axis=1, how="all").map(
        lambda cell: f"{cell:.5g}".replace("nan", "-") if isinstance(cell, float) else cell
    )
