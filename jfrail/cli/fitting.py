"""`jfrail fit` and `jfrail demo`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import jfrail
from jfrail import files
from jfrail.cli import options as o
from jfrail.cli import terminal
from jfrail.errors import InputError

if TYPE_CHECKING:
    from jfrail import Fit

_DEMO_TRUTH: dict[str, Any] = {"a": 0.008, "b": 0.125, "gamma": 0.16, "c": 0.003}
_DEMO_SIZE = 100_000


def fit(
    paths: o.Files,
    model: o.ModelName = None,
    ages: o.Ages = None,
    where: o.Where = None,
    by: o.By = None,
    method: o.Method = "auto",
    prior: o.Prior = None,
    fix: o.Fix = None,
    origin: o.Origin = None,
    terms: o.Terms = None,
    intervals: o.Intervals = None,
    draws: o.Draws = 4000,
    seed: o.Seed = 0,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    log_likelihood: o.Pointwise = False,
    as_json: o.Json = False,
    age_column: o.Column = None,
    deaths_column: o.Column = None,
    exposure_column: o.Column = None,
    rate_column: o.Column = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
) -> None:
    """Fit a model to deaths and exposures.

    \b
    Example:
      jfrail fit SWE.Deaths_1x1.txt SWE.Exposures_1x1.txt --ages 60:104 --where sex=female --by year --out out
    """
    if len(paths) > 2:
        raise InputError(f"Give one file or two, not {len(paths)}.")
    if log_likelihood and (not out or method == "mle"):
        raise InputError("--log-likelihood adds to the posterior in fit.nc, so it needs --out and a sampler.")
    terminal.start_jax()
    _check_out(out)
    named = {"age": age_column, "deaths": deaths_column, "exposure": exposure_column, "rate": rate_column}
    columns = {role: name for role, name in named.items() if name}
    result = jfrail.fit(
        jfrail.read_counts(*paths, columns=columns, decimal=decimal, encoding=encoding, sheet=sheet),
        model or o.DEFAULT_MODEL,
        ages=ages,
        where=o.pairs(where, "--where"),
        by=o.names(by),
        method=method,
        priors=o.pairs(prior, "--prior"),
        fixed=o.values(fix, "--fix"),
        origin=origin,
        terms=terms,
        intervals=intervals,
        draws=draws,
        seed=seed,
        scheduler=scheduler,
        progress=True,
    )
    terminal.notes(result.notes)
    terminal.show(files.json_text(result.as_dict()) if as_json else result.summary(20 if out else None))
    if out:
        terminal.wrote(jfrail.write_results(result, out, log_likelihood=log_likelihood))
    exit_if_doubtful(result)


def demo(out: o.Out = None, seed: o.Seed = 0) -> None:
    """Simulate a cohort, fit it, and compare with the truth.

    Needs no file. The report goes to jfrail-demo/ unless --out names another folder.

    \b
    Example:
      jfrail demo --out out/demo
    """
    from jfrail.inference import summary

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


def _check_out(out: Path | None) -> None:
    from jfrail.report.output import FIT_FILES

    if out:
        files.check_folder(out, FIT_FILES)


def exit_if_doubtful(*fits: "Fit") -> None:
    doubtful = sum(status in ("failed", "unreliable") for fit in fits for status in fit.status)
    if doubtful:
        terminal.note(f"Warning: {doubtful:,} of the fits failed or are unreliable. See their status.")
        raise typer.Exit(3)
