"""`jfrail fit`, `jfrail predict` and `jfrail demo`."""

import dataclasses
import itertools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jfrail
from jfrail import files
from jfrail.cli import options, terminal
from jfrail.cli.figures import always_with_figures, check_figures, with_figures
from jfrail.cli.groups import Computing, Reading, Records, Sampling, Selection
from jfrail.cli.parsing import parse_names, parse_pairs
from jfrail.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from jfrail import Fit

_DEMO_TRUTH: dict[str, Any] = {"a": 0.008, "b": 0.125, "gamma": 0.16, "c": 0.003}
_DEMO_SIZE = 100_000
_DEMO_FIRST_AGE = 60
_DEMO_LAST_AGE = 104
# The summary is cut to this many groups where the files of --out hold them all.
_GROUPS_IN_BRIEF = 20
# The columns of a prediction that only its CSV holds.
_LEFT_OUT_OF_TEXT = "hazard_|conditional_survival_"


@with_figures
def fit(
    paths: options.Files,
    *,
    model: options.ModelName = None,
    selection: Selection,
    by: options.By = None,
    method: options.Method = "auto",
    sampling: Sampling,
    terms: options.Terms = None,
    intervals: options.Intervals = None,
    cohort_selection: options.CohortSelection = False,
    overlay: Annotated[
        str | None,
        typer.Option(help="With the baseline cox, a parametric one to lay over it in the report.", metavar="BASELINE"),
    ] = None,
    scheduler: options.Scheduler = None,
    computing: Computing,
    out: options.Out = None,
    figures: options.Figures = None,
    log_likelihood: options.Pointwise = False,
    as_json: options.Json = False,
    records: Records,
    reading: Reading,
) -> None:
    """Fit a model to counts by age, a life table, a tally, or individual records.

    \b
    Example:
      jfrail fit SWE.Deaths_1x1.txt SWE.Exposures_1x1.txt --ages 60:104 --where sex=female --by year --out out
      jfrail fit kidney.csv --model gamma-weibull --time time --event status --cluster id --covariates 'female + age'
    """
    is_cox = "cox" in (model or "").lower().split("-")
    if log_likelihood and (not out or is_cox or method == "mle" or intervals == "robust"):
        raise InputError("--log-likelihood adds to the posterior in fit.nc, so it needs --out and a sampler.")
    overlaid_model = _overlaid_model(model or options.DEFAULT_MODEL, overlay, out, by) if overlay else None
    check_figures(out, "fit_", figures)
    if out:
        with_frailties = bool(records.cluster) and not records.correlated
        _check_out(out, with_frailties=with_frailties, with_contrasts=bool(records.vary), with_baseline=is_cox)
    data = reading.read(paths, records)
    result = jfrail.fit(
        data,
        model or options.DEFAULT_MODEL,
        **selection.arguments(),
        **records.arguments(),
        by=parse_names(by),
        method=method,
        **sampling.arguments(),
        terms=terms,
        intervals=intervals,
        cohort_selection=cohort_selection,
        scheduler=scheduler,
        **computing.arguments(),
    )
    terminal.notes(result.notes)
    if as_json:
        terminal.show(files.json_text(result.as_dict()))
    else:
        terminal.show(result.summary(_GROUPS_IN_BRIEF if out else None))
    if out:
        overlaid = None
        if overlaid_model and result.status[0] not in ("failed", "no_data"):
            overlaid = jfrail.fit(
                data,
                overlaid_model,
                **selection.arguments(),
                **records.arguments(),
                method="mle",
                terms=terms,
                **computing.arguments(),
            )
            if overlaid.status[0] in ("failed", "no_data"):
                terminal.note(f"Warning: {overlaid_model} could not be fitted, so the report has no overlay.")
                overlaid = None
        terminal.wrote(
            jfrail.write_results(result, out, log_likelihood=log_likelihood, overlay=overlaid, figures=figures)
        )
    _exit_if_doubtful(result)


def _overlaid_model(model: str, baseline: str, out: Path | None, by: list[str] | None) -> str:
    """The model with this baseline in place of cox."""
    from jfrail.model.family import Family

    family, parametric = Family.named(model), Family.named(baseline)
    if not family.is_cox or not out or by:
        raise InputError(
            "--overlay adds to the report of one cox fit, so it needs that baseline and --out, and no --by."
        )
    if parametric.is_cox or "-" in parametric.name:
        raise InputError(f"--overlay is '{baseline}', but takes only a parametric baseline, such as weibull.")
    return dataclasses.replace(family, baseline=parametric.baseline).name


def predict(
    saved: options.SavedFit,
    values: Annotated[
        list[str] | None, typer.Argument(help="Covariates, as female=0,1, or a file of them.", metavar="NAME=VALUE...")
    ] = None,
    average: Annotated[
        bool, typer.Option("--average", help="Average over the fitted rows, which keep the covariates not named.")
    ] = False,
    ages: options.Ages = None,
    step: options.Step = None,
    where: options.Where = None,
    out: options.Out = None,
    as_csv: options.Csv = False,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
) -> None:
    """Show marginal and conditional survival for new covariates.

    \b
    Example:
      jfrail predict out/kidney female=0,1 age=40 --ages 0:500 --step 100
      jfrail predict out/kidney female=0,1 --average
    """
    from jfrail.cli.specification import round_ages, saved_fit

    result = saved_fit(saved, where)
    if values and len(values) == 1 and "=" not in values[0]:
        covariates = _covariates_in_file(values[0], decimal, encoding, sheet)
    else:
        covariates = _every_combination(values)
    frame = result.predict(round_ages(ages or result.problem.ages, step), covariates, average=average)
    if as_csv:
        terminal.show(files.csv_text(frame))
    else:
        left_out = frame.columns.str.contains(_LEFT_OUT_OF_TEXT)
        if not result.has_intervals:
            left_out |= frame.columns.isin([f"survival_{end}" for end in ("lower", "upper")])
        terminal.show(terminal.table_text(frame.loc[:, ~left_out]))
    if out:
        terminal.write_files(out, {"predictions.csv": files.csv_text(frame)})


def _covariates_in_file(path: str, decimal: str | None, encoding: str | None, sheet: str | None) -> "pd.DataFrame":
    import pandas as pd

    from jfrail.tables.table import Dialect, read_table

    table = read_table(path, (), Dialect(decimal=decimal, encoding=encoding, sheet=sheet))
    return pd.DataFrame({column: table.labels(column) for column in table.cells})


def _every_combination(items: list[str] | None) -> "pd.DataFrame":
    """A row for each combination of the values in items such as `female=0,1`."""
    import pandas as pd

    values = {name: text.split(",") for name, text in parse_pairs(items, "A covariate").items()}
    return pd.DataFrame(itertools.product(*values.values()), columns=list(values))


@always_with_figures
def demo(
    *, out: options.Out = None, figures: options.Figures = None, seed: options.Seed = 0, computing: Computing
) -> None:
    """Simulate a cohort, fit it, and compare with the truth.

    Needs no file. The report goes to jfrail-demo/ unless --out names another folder.

    \b
    Example:
      jfrail demo --out out/demo
    """
    from jfrail.results import summary

    out = out or Path("jfrail-demo")
    _check_out(out)
    check_figures(out, "fit_", figures)
    ages = (_DEMO_FIRST_AGE, _DEMO_LAST_AGE)
    truth = jfrail.Model.named(options.DEFAULT_MODEL, origin=_DEMO_FIRST_AGE, **_DEMO_TRUTH)
    terminal.note(f"Simulating {_DEMO_SIZE:,} people from age {_DEMO_FIRST_AGE}, then sampling the posterior.")
    counts = jfrail.simulate_counts(truth, ages, size=_DEMO_SIZE, seed=seed)
    result = jfrail.fit(counts, ages=ages, seed=seed, progress=True, **computing.arguments())
    terminal.show(summary.summary(result, None, truth))
    terminal.wrote(jfrail.write_results(result, out, truth=truth, figures=figures))
    _exit_if_doubtful(result)


def _check_out(
    out: Path, with_frailties: bool = False, with_contrasts: bool = False, with_baseline: bool = False
) -> None:
    """Refuse a folder that cannot take the results now, and not after a long fit."""
    from jfrail.report.output import FIT_FILES

    names = list(FIT_FILES)
    if with_frailties:
        names.append("frailties.csv")
    if with_contrasts:
        names.append("contrasts.csv")
    if with_baseline:
        names.append("baseline.csv")
    files.check_folder(out, names)


def _exit_if_doubtful(result: "Fit") -> None:
    doubtful = [status for status in result.status if status in ("failed", "unreliable")]
    if doubtful:
        terminal.note(f"Warning: {len(doubtful):,} of the fits failed or are unreliable. See their status.")
        raise typer.Exit(terminal.DOUBTFUL_FIT)
