"""Make the manual's figures: those of the tutorials, and those in the pages that questions.py wrote."""

import argparse
import base64
import re
from collections.abc import Iterator
from pathlib import Path

from matplotlib.axes import Axes

import jfrail

IMAGES = Path(__file__).parents[1] / "docs/images"
# The manual shows the first figure of each.
STUDIES = ("hierarchy", "surface")


def of_tutorials() -> Iterator[tuple[str, Axes]]:
    cohorts = jfrail.fit(jfrail.example("cohorts"), ages=(60, 104), by="cohort")
    yield "example_cohorts", cohorts.select(cohort=1880).plot("hazard")

    varied = ["a ~ treatment", "b ~ treatment"]
    worms = jfrail.fit(jfrail.example("lifespans"), "gompertz", vary=varied, method="mle")
    yield "example_lifespans", worms.plot("hazard")

    columns = {"time": "time", "event": "event", "cluster": "litter", "covariates": "drug + male"}
    rats = jfrail.fit(jfrail.example("litters"), "gamma-weibull", method="mle", **columns)
    yield "example_litters", rats.plot("hazard_ratios")


def of_danish_women(pages: Path) -> Iterator[tuple[str, Axes]]:
    fit = jfrail.load_fit(pages / "fit")
    for kind in ("hazard", "aging_rate"):
        yield kind, fit.plot(kind)


def first_figure(page: Path) -> bytes:
    encoded = re.findall(r'base64,([^"]+)', page.read_text())
    return base64.b64decode(encoded[0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", type=Path, nargs="?", default=Path("out/questions"))
    pages = parser.parse_args().pages
    for name, axes in [*of_tutorials(), *of_danish_women(pages)]:
        axes.figure.savefig(IMAGES / f"{name}.png", dpi=110)
    for name in STUDIES:
        (IMAGES / f"{name}.png").write_bytes(first_figure(pages / name / f"{name}.html"))
