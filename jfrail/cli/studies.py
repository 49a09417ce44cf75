"""The commands that each answer one question with several fits, or about a saved one."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import jfrail
from jfrail import files
from jfrail.cli import options as o
from jfrail.cli import terminal
from jfrail.cli.groups import Reading, Records, Sampling, Selection

if TYPE_CHECKING:
    from jfrail import Fit, Study


def compare(
    paths: o.Files,
    *,
    model: Annotated[
        list[str] | None,
        typer.Option(help="The models. Default: gompertz, with and without gamma and -makeham.", metavar="NAME,NAME"),
    ] = None,
    selection: Selection,
    by: o.By = None,
    terms: o.Terms = None,
    bootstrap: Annotated[
        int | None, typer.Option(help="Replicates for each test. Default: 999 for one schedule, else 0.", metavar="N")
    ] = None,
    cohort_selection: o.CohortSelection = False,
    no_loo: Annotated[bool, typer.Option("--no-loo", help="Leave out PSIS-LOO, which needs posteriors.")] = False,
    sampling: Sampling,
    out: o.Out = None,
    as_json: o.Json = False,
    records: Records,
    reading: Reading,
) -> None:
    """Rank models, and test for deceleration and a Makeham term.

    \b
    Example:
      jfrail compare denmark_cohort.csv --ages 60:104 --where cohort=1880 --where sex=female
    """
    _start(out, "comparison")
    arguments = {**selection.arguments(), **vars(records), **sampling.arguments(), "by": o.names(by), "terms": terms}
    arguments |= {"cohort_selection": cohort_selection} | ({"models": o.names(model)} if model else {})
    _finish(
        jfrail.compare(reading.read(paths, records), bootstrap=bootstrap, loo=not no_loo, **arguments), out, as_json
    )


def scan(
    paths: o.Files,
    *,
    model: o.ModelName = None,
    selection: Selection,
    last_start: Annotated[
        float | None, typer.Option(help="The last starting age. Default: 3/5 of the way through --ages.", metavar="AGE")
    ] = None,
    step: o.Step = None,
    by: o.By = None,
    method: Annotated[str, typer.Option(help="mle, importance or nuts.", metavar="NAME")] = "mle",
    sampling: Sampling,
    out: o.Out = None,
    as_json: o.Json = False,
    reading: Reading,
) -> None:
    """Show from which starting age the parameters settle.

    \b
    Example:
      jfrail scan denmark_cohort.csv --ages 50:104 --where cohort=1880 --by sex --out out/scan
    """
    _start(out, "scan")
    arguments = {**selection.arguments(), **sampling.arguments(), "by": o.names(by), "method": method}
    study = jfrail.scan_ages(
        reading.read(paths), model or o.DEFAULT_MODEL, last_start=last_start, step=step, **arguments
    )
    _finish(study, out, as_json)


def check(
    saved: o.SavedFit, where: o.Where = None, seed: o.Seed = 0, out: o.Out = None, as_json: o.Json = False
) -> None:
    """Compare a saved fit's data with deaths drawn from it.

    \b
    Example:
      jfrail check out/demo --out out/check
    """
    _start(out, "check")
    _finish(jfrail.predictive_check(_groups_of(saved, where), seed=seed), out, as_json)


def influence(saved: o.SavedFit, where: o.Where = None, out: o.Out = None, as_json: o.Json = False) -> None:
    """Show how each age's deaths and each prior move a saved fit.

    \b
    Example:
      jfrail influence out/demo --out out/influence
    """
    _start(out, "influence")
    _finish(jfrail.influence(_groups_of(saved, where)), out, as_json)


def hierarchy(
    paths: o.Files,
    *,
    model: o.ModelName = None,
    selection: Selection,
    by: o.By = None,
    b: Annotated[str, typer.Option("--b", help="common, pooled or free.", metavar="KIND")] = "pooled",
    gamma: Annotated[str, typer.Option(help="common, pooled or free.", metavar="KIND")] = "pooled",
    trend: Annotated[
        str, typer.Option(help="The trend's column, none, or auto: cohort or year.", metavar="COL")
    ] = "auto",
    method: Annotated[str, typer.Option(help="nuts, or variational, which is approximate.", metavar="NAME")] = "nuts",
    sampling: Sampling,
    out: o.Out = None,
    as_json: o.Json = False,
    reading: Reading,
) -> None:
    """Fit groups together, and show whether b varies.

    \b
    Example:
      jfrail hierarchy denmark_cohort.csv --ages 60:104 --where sex=female --by cohort --out out/hierarchy
    """
    _start(out, "hierarchy")
    arguments = {**selection.arguments(), **sampling.arguments(), "by": o.names(by), "method": method}
    arguments |= {"b": b, "gamma": gamma, "trend": None if trend == "none" else trend}
    _finish(jfrail.fit_hierarchy(reading.read(paths), model or o.DEFAULT_MODEL, **arguments), out, as_json)


def surface(
    paths: o.Files,
    *,
    model: o.ModelName = None,
    selection: Selection,
    knot_years: Annotated[int, typer.Option(help="Years over which rho is constant.", metavar="N")] = 10,
    seed: o.Seed = 0,
    out: o.Out = None,
    as_json: o.Json = False,
    reading: Reading,
) -> None:
    """Estimate how fast individuals improve, from ages by years.

    The default likelihood is negative_binomial. --fix b_drift=0 holds b constant.

    \b
    Example:
      jfrail surface sweden_period.csv --ages 60:104 --where sex=female --where year=1950:2019 --out out/surface
    """
    _start(out, "surface")
    arguments = {**selection.arguments(), "knot_years": knot_years, "seed": seed, "progress": True}
    _finish(jfrail.fit_surface(reading.read(paths), model or o.DEFAULT_MODEL, **arguments), out, as_json)


def _start(out: Path | None, kind: str) -> None:
    terminal.start_jax()
    if out:
        files.check_folder(out, [f"{kind}.json", f"{kind}.html"])


def _groups_of(saved: Path, where: list[str] | None) -> "Fit":
    return jfrail.load_fit(saved).select(**o.pairs(where, "--where"))


def _finish(study: "Study", out: Path | None, as_json: bool) -> None:
    terminal.notes(study.notes)
    terminal.show(files.json_text(study.as_dict()) if as_json else study.summary(40 if out else None))
    if out:
        terminal.wrote(jfrail.write_results(study, out))
    if study.status != "ok":
        terminal.note("Warning: some of the fits failed or are unreliable. See their status.")
        raise typer.Exit(3)
