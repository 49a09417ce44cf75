"""Tables 1 and 2 and Figures 1 to 11 of Caswell (2014), from the files in configs/.

The paper omits its gamma-Makeham and gamma-Siler parameters, so those figures use our own fits to a Danish cohort.
"""

import argparse
import tomllib
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jfrail import Model, files, matrix
from jfrail.report.canvas import png, styled
from jfrail.report.page import Section, formatted, render
from jfrail.report.plotting import GREY, Image, Size, log_scale

CONFIGS = Path(__file__).parents[1] / "configs"
ANIMALS = ("nematode", "fruit_fly", "beetle", "medfly", "wasp")
STATISTICS = {
    "mean": "Life expectancy",
    "sd": "Standard deviation",
    "cv": "Coefficient of variation",
    "skewness": "Skewness",
}
OWN_FITS = {"gamma-Makeham": "denmark_1880_makeham", "gamma-Siler": "denmark_1880_siler"}


def configured(name: str) -> Model:
    settings = tomllib.loads((CONFIGS / f"{name}.toml").read_text())
    return Model.named(settings["model"], **settings["parameters"])


def solve(model: Model, **options: Any) -> matrix.Cohort:
    return matrix.solve(model, rule="start", **options)


def table_1() -> pd.DataFrame:
    model = configured("sweden_1950")
    discrete = float(solve(model, classes=100, grid="log").mean[0])
    methods = {
        "continuous": float(model.life_expectancy(0)),
        "matrix": discrete,
        "matrix, less half a year": discrete - 0.5,
    }
    return pd.DataFrame({"method": list(methods), "life expectancy": list(methods.values())})


def table_2() -> pd.DataFrame:
    cohorts = {name: solve(configured(name)) for name in ("sweden_1950", *ANIMALS)}
    outputs = ("mean", "variance", "stochastic_variance", "heterogeneity_share")
    return pd.DataFrame(
        [{"population": name, **{o: float(getattr(c, o)[0]) for o in outputs}} for name, c in cohorts.items()]
    )


def panels(xlabel: str, ylabels: list[str]) -> tuple[Figure, list[Axes]]:
    columns = 2 if len(ylabels) == 4 else len(ylabels)
    rows = len(ylabels) // columns
    figure = Figure((10.4 if columns > 1 else 5.2, 3.5 * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1, xlabel=xlabel, ylabel=y) for k, y in enumerate(ylabels)]


def hazards(model: Model) -> Figure:
    figure, (axes,) = panels("Age", ["Hazard"])
    cohort = solve(model, classes=100, grid="log")
    axes.plot(
        cohort.ages,
        model.individual_hazard(cohort.ages[:, None], cohort.frailty_values[None, ::-8]),
        color=GREY,
        linewidth=0.7,
    )
    axes.plot(cohort.ages, cohort.hazard, linewidth=2)
    axes.set_ylim(1e-6, 10)
    log_scale(axes)
    return figure


def longevity(model: Model) -> Figure:
    figure, grid = panels("Age", list(STATISTICS.values()))
    cohort = solve(model)
    for axes, name in zip(grid, STATISTICS, strict=True):
        axes.plot(cohort.ages[:131], getattr(cohort, name)[:131])
    return figure


def selection(model: Model) -> Figure:
    figure, (shape, *grid) = panels("Age", ["Density", "Mean frailty", "CV of frailty", "Skewness of frailty"])
    cohort = solve(model, classes=200)
    z = np.asarray(cohort.frailty_values)
    for age in (0, 70, 80, 90):
        shape.plot(z, cohort.frailty_distribution[age] / np.gradient(z), label=f"age {age}")
    shape.set(xlabel="Frailty", xlim=(0, 2.5))
    shape.legend()
    for axes, values in zip(grid, (cohort.mean_frailty, cohort.frailty_cv, cohort.frailty_skewness), strict=True):
        axes.plot(cohort.ages[:121], values[:121])
        axes.set_ylim(0, 1.2 * float(values[:121].max()))
    return figure


def frailty_and_mortality(model: Model) -> Figure:
    figure, grid = panels("Age", ["Mean frailty", "Standard deviation of frailty", "Marginal mortality rate"])
    cohort = solve(model)
    for axes, values in zip(grid, (cohort.mean_frailty, np.sqrt(cohort.frailty_variance), cohort.hazard), strict=True):
        axes.plot(cohort.ages, values)
    log_scale(grid[-1])
    return figure


def resolution(model: Model) -> Figure:
    figure, grid = panels("Age classes", 2 * [STATISTICS["mean"], STATISTICS["sd"]])
    studies = (("ages", (60, 70, 80, 90, 100, 120, 150)), ("classes", (10, 20, 30, 40, 60, 100)))
    for (varied, counts), pair in zip(studies, (grid[:2], grid[2:]), strict=True):
        options = [{"ages": 150, "classes": 100, "grid": "log", varied: count} for count in counts]
        found = np.array([jax.jit(lambda m, o=o: _mean_and_sd(solve(m, **o)))(model) for o in options])
        for axes, values in zip(pair, found.transpose(1, 0, 2), strict=True):
            axes.plot(counts, values, "o-", label=["age 0", "age 50"])
            axes.set_xlabel("Age classes" if varied == "ages" else "Frailty classes")
    grid[0].legend()
    return figure


def _mean_and_sd(cohort: matrix.Cohort) -> tuple[jax.Array, jax.Array]:
    return cohort.mean[:51:50], cohort.sd[:51:50]


def study(axes: Mapping[str, Axes], model: Model, name: str, values: np.ndarray, ages: list[int]) -> None:
    cohorts = jax.vmap(lambda value: solve(model.replace(**{name: value})))(values)
    for output, own in axes.items():
        own.plot(values, np.asarray(getattr(cohorts, output))[:, ages], label=[f"age {age}" for age in ages])
        own.axvline(model.parameters[name], color=GREY, linestyle=":")
        log_scale(own, "x")
    next(iter(axes.values())).legend()


def parameter_study(model: Model, name: str, low: float, high: float) -> Figure:
    figure, grid = panels(name, list(STATISTICS.values()))
    study(dict(zip(STATISTICS, grid, strict=True)), model, name, np.geomspace(low, high, 80), [0, 30, 60])
    return figure


def variance_by_heterogeneity(model: Model) -> Figure:
    figure, grid = panels("gamma", 3 * ["Variance of longevity"])
    models = {"gamma-Gompertz": model} | {
        f"{title} (our Danish fit)": configured(name) for title, name in OWN_FITS.items()
    }
    for axes, (title, each) in zip(grid, models.items(), strict=True):
        study({"variance": axes}, each, "gamma", np.geomspace(1e-3, 1, 80), [0, 60])
        axes.set_title(title)
    return figure


def animals() -> Figure:
    figure, (axes,) = panels("Age / life expectancy", ["Hazard x life expectancy"])
    for name in ANIMALS:
        cohort = solve(configured(name))
        axes.plot(cohort.ages / cohort.mean[0], cohort.hazard * cohort.mean[0], label=name.replace("_", " "))
    axes.set_xlim(0, 2.5)
    log_scale(axes)
    axes.legend()
    return figure


def diffusion(model: Model) -> Iterator[Figure]:
    rates = np.geomspace(1e-3, 1e4, 43)
    cohorts = jax.vmap(lambda rate: solve(model, classes=100, grid="log", dynamics=matrix.Diffusion(rate)))(rates)
    figure, grid = panels("Diffusion rate", [STATISTICS["mean"], STATISTICS["sd"]])
    for axes, values in zip(grid, (cohorts.mean, cohorts.sd), strict=True):
        axes.plot(rates, values[:, 0])
        log_scale(axes, "x")
    yield figure
    figure, (axes,) = panels("Age", ["Standard deviation of frailty"])
    for row in (6, 18, 36):
        axes.plot(cohorts.ages[row], np.sqrt(cohorts.frailty_variance[row]), label=f"diffusion {rates[row]:g}")
    axes.legend()
    yield figure


def image(figure: Figure, caption: str) -> Image:
    return Image(png(figure), caption, Size(*figure.get_size_inches()))


def figures() -> dict[str, Image]:
    model = configured("sweden_1950")
    drawn = {
        "Individual hazards (grey) and the marginal hazard": hazards(model),
        "Statistics of longevity": longevity(model),
        "Selection on frailty": selection(model),
        "The effect of the numbers of classes": resolution(model),
        "The effect of a": parameter_study(model, "a", 1e-7, 1e-3),
        "The effect of b": parameter_study(model, "b", 0.01, 1),
        "The effect of gamma": parameter_study(model, "gamma", 1e-3, 100),
        "The variance of longevity by heterogeneity": variance_by_heterogeneity(model),
        "Five invertebrates": animals(),
    }
    drawn |= dict(zip(("Longevity with diffusion", "Frailty with diffusion"), diffusion(model), strict=True))
    plates = {f"{k}": image(figure, f"Figure {k}. {title}.") for k, (title, figure) in enumerate(drawn.items(), 1)}
    appendix: list[Callable[[Model], Figure]] = [longevity, frailty_and_mortality]
    for k, (title, draw) in enumerate(((title, draw) for title in OWN_FITS for draw in appendix), 1):
        caption = f"Figure A.{k}. The {title} model, from our own fit to Danish females born in 1880 (HMD)."
        plates[f"A{k}"] = image(draw(configured(OWN_FITS[title])), caption)
    return plates


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/caswell"))
    out = parser.parse_args().out
    # As in the paper, all die in the 150th class, however many reach it in the parameter studies.
    warnings.simplefilter("ignore", matrix.CutoffWarning)
    tables = {"table_1.csv": table_1(), "table_2.csv": table_2()}
    for table in tables.values():
        print(table.to_string(index=False), end="\n\n")
    with styled():
        plates = figures()
        sections = [
            Section("Tables", tables=list(map(formatted, tables.values()))),
            Section("Figures", plates=list(plates.values())),
        ]
        page = render(
            "Caswell (2014), reproduced",
            "Swedish females in 1950, unless stated. All die by the 150th age class.",
            sections,
        )
    contents = {f"figure_{k}.png": plate.png for k, plate in plates.items()}
    files.write_folder(
        out, {"caswell.html": page, **contents, **{name: files.csv_text(table) for name, table in tables.items()}}
    )
    print(f"Wrote {out / 'caswell.html'}")
