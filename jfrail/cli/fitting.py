"""`jfrail fit`, `jfrail predict` and `jfrail demo`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jfrail
from jfrail import files
from jfrail.cli import options as o
from jfrail.cli import terminal
from jfrail.cli.groups import Reading, Records, Sampling, Selection
from jfrail.errors import InputError

if TYPE_CHECKING:
    from jfrail import Fit

_DEMO_TRUTH: dict[str, Any] = {"a": 0.008, "b": 0.125, "gamma": 0.16, "c": 0.003}
_DEMO_SIZE = 100_000


def fit(
    paths: o.Files,
    *,
    model: o.ModelName = None,
    selection: Selection,
    by: o.By = None,
    method: o.Method = "auto",
    sampling: Sampling,
    terms: o.Terms = None,
    intervals: o.Intervals = None,
    cohort_selection: o.CohortSelection = False,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    log_likelihood: o.Pointwise = False,
    as_json: o.Json = False,
    records: Records,
    reading: Reading,
) -> None:
    """Fit a model to counts by age, or to individual records.

    \b
    Example:
      jfrail fit SWE.Deaths_1x1.txt SWE.Exposures_1x1.txt --ages 60:104 --where sex=female --by year --out out
      jfrail fit kidney.csv --model gamma-weibull --time time --event status --cluster id --covariates 'female + age'
    """
    if log_likelihood and (not out or method == "mle"):
        raise InputError("--log-likelihood adds to the posterior in fit.nc, so it needs --out and a sampler.")
    terminal.start_jax()
    _check_out(out, *["frailties.csv"] * bool(records.cluster))
    result = jfrail.fit(
        reading.read(paths, records),
        model or o.DEFAULT_MODEL,
        **selection.arguments(),
        **vars(records),
        by=o.names(by),
        method=method,
        **sampling.arguments(),
        terms=terms,
        intervals=intervals,
        cohort_selection=cohort_selection,
        scheduler=scheduler,
    )
    terminal.notes(result.notes)
    terminal.show(files.json_text(result.as_dict()) if as_json else result.summary(20 if out else None))
    if out:
        terminal.wrote(jfrail.write_results(result, out, log_likelihood=log_likelihood))
    exit_if_doubtful(result)


def predict(
    saved: o.SavedFit,
    values: Annotated[
        list[str] | None, typer.Argument(help="Covariates, as female=0,1, or a file of them.", metavar="NAME=VALUE...")
    ] = None,
    ages: o.Ages = None,
    step: o.Step = None,
    where: o.Where = None,
    out: o.Out = None,
    as_csv: o.Csv = False,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
) -> None:
    """Show marginal and conditional survival for new covariates.

    \b
    Example:
      jfrail predict out/kidney female=0,1 age=40 --ages 0:500 --step 100
    """
    import itertools

    import pandas as pd

    from jfrail.cli.specification import round_ages, saved_fit
    from jfrail.tables.table import Dialect, read_table

    terminal.start_jax()
    result = saved_fit(saved, where)
    if values and len(values) == 1 and "=" not in values[0]:
        table = read_table(values[0], (), Dialect({}, decimal, encoding, sheet))
        new = pd.DataFrame({column: table.labels(column) for column in table.cells})
    else:
        given = {name: text.split(",") for name, text in o.pairs(values, "A covariate").items()}
        new = pd.DataFrame(itertools.product(*given.values()), columns=list(given))
    frame = result.predict(round_ages(ages or result.problem.ages, step, 12), new)
    brief = frame.loc[:, ~frame.columns.str.contains("hazard_|conditional_survival_")]
    terminal.show(files.csv_text(frame) if as_csv else terminal.table_text(brief))
    if out:
        terminal.wrote(files.write_folder(out, {"predictions.csv": files.csv_text(frame)}))


def demo(out: o.Out = None, seed: o.Seed = 0) -> None:
    """Simulate a cohort, fit it, and compare with the truth.

    Needs no file. The report goes to jfrail-demo/ unless --out names another folder.

    \b
    Example:
      jfrail demo --out out/demo
    """
    from jfrail.results import summary

    terminal.start_jax()
    out = out or Path("jfrail-demo")
    _check_out(out)
    truth = jfrail.Model.named(o.DEFAULT_MODEL, origin=60, **_DEMO_TRUTH)
    terminal.note(f"Simulating {_DEMO_SIZE:,} people from age 60, then sampling the posterior.")
    counts = jfrail.simulate_counts(truth, (60, 104), size=_DEMO_SIZE, seed=seed)
    result = jfrail.fit(counts, ages=(60, 104), seed=seed, progress=True)
    terminal.show(summary.summary(result, None, truth))
    terminal.wrote(jfrail.write_results(result, out, truth=truth))
    exit_if_doubtful(result)


def _check_out(out: Path | None, *more: str) -> None:
    from jfrail.report.output import FIT_FILES

    if out:
        files.check_folder(out, (*FIT_FILES, *more))


def exit_if_doubtful(*fits: "Fit") -> None:
    doubtful = sum(status in ("failed", "unreliable") for fit in fits for status in fit.status)
    if doubtful:
        terminal.note(f"Warning: {doubtful:,} of the fits failed or are unreliable. See their status.")
        raise typer.Exit(3)
