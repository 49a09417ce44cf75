"""One self-contained HTML page from sections of text, tables and figures."""

import base64
import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

import jfrail
from jfrail.report.painters import Order, Painters, painters
from jfrail.report.plotting import HALF, Image, Plate
from jfrail.report.thumbnails import Thumbnail


class Card(NamedTuple):
    """One of many things that a reader can open, by a button with its `label`."""

    label: str
    title: str
    facts: Mapping[str, str]
    figures: Sequence[Thumbnail]
    has_warning: bool


@dataclasses.dataclass
class Section:
    """A part of a page, which shows its fields in this order.

    Attributes:
        title: its heading, if it has one.
        answer: paragraphs that come before all detail.
        text: paragraphs.
        facts: short texts, each beside its name.
        cautions: paragraphs that stand out.
        tables: their cells are shown as they are, so numbers should be `formatted`.
        plates: figures, two abreast unless they are wide.
        cards: buttons side by side, each of which unfolds.
        folded: whether the reader must click to see it.
        place: sections are shown by rising place, so one that is made late can stand early.
    """

    title: str = ""
    answer: Sequence[str] = ()
    text: Sequence[str] = ()
    facts: Mapping[str, str] = dataclasses.field(default_factory=dict)
    cautions: Sequence[str] = ()
    tables: Sequence[pd.DataFrame] = ()
    plates: Sequence[Plate | Image] = ()
    cards: Sequence[Card] = ()
    folded: bool = False
    place: int = 0


def render(title: str, subtitle: str, sections: Iterable[Section]) -> str:
    """The HTML of a page."""
    with painters() as hired:
        return begin_page(title, subtitle, sections, hired)()


def begin_page(title: str, subtitle: str, sections: Iterable[Section], hired: Painters) -> Callable[[], str]:
    """Order each section's figures as soon as it is there. The function returned waits, and gives the HTML."""

    def ordered(plate: Plate | Image) -> Order | Image:
        return hired.order(plate) if isinstance(plate, Plate) else plate

    def collected(order: Order | Image) -> Image:
        return hired.collect(order) if isinstance(order, Order) else order

    begun = [(section, [ordered(plate) for plate in section.plates]) for section in sections]
    begun.sort(key=lambda pair: pair[0].place)

    def finish() -> str:
        fill = _template()
        drawn = [dataclasses.replace(section, plates=list(map(collected, orders))) for section, orders in begun]
        return fill(title=title, subtitle=subtitle, sections=drawn, version=jfrail.__version__)

    return finish


def _template() -> Callable[..., str]:
    """All text is escaped, since labels come from users' files."""
    # A command that only prints its tables imports this module too.
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jfrail.report", "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["data_url"] = _data_url
    environment.tests["wide"] = _is_wide
    return environment.get_template("page.html").render


def formatted(frame: pd.DataFrame) -> pd.DataFrame:
    """Numbers to five digits, and no empty columns."""
    return frame.dropna(axis=1, how="all").map(_formatted_cell)


def notes_as_facts(notes: Sequence[str]) -> dict[str, str]:
    return {"Notes": " ".join(notes)} if notes else {}


def _formatted_cell(cell: object) -> object:
    if not isinstance(cell, float):
        return cell
    return "-" if math.isnan(cell) else f"{cell:.5g}"


def _data_url(image: Image) -> str:
    return "data:image/png;base64," + base64.b64encode(image.png).decode()


def _is_wide(image: Image) -> bool:
    return image.size.width > 1.5 * HALF.width
