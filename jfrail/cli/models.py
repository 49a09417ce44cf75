"""`jfrail table` and `jfrail simulate`."""

from typing import Annotated

import typer

import jfrail
from jfrail import files
from jfrail.cli import options as o
from jfrail.cli import terminal


def table(
    specification: o.Specification,
    model: o.ModelName = None,
    ages: o.Ages = None,
    step: o.Step = None,
    origin: o.Origin = None,
    where: o.Where = None,
    out: o.Out = None,
    as_csv: o.Csv = False,
) -> None:
    """Print a model's life table.

    \b
    Example:
      jfrail table a=1e-5 b=0.11 gamma=0.12 c=5e-4 --ages 0:110 --step 10
    """
    from jfrail.cli.specification import specify

    terminal.start_jax()
    given = specify(specification, model, origin, where)
    frame = jfrail.tabulate(given.model, given.ages(ages, step))
    terminal.note(given.model.describe())
    terminal.show(files.csv_text(frame) if as_csv else terminal.table_text(frame))
    if out:
        terminal.wrote(files.write_folder(out, {"table.csv": files.csv_text(frame)}))


def simulate(
    specification: o.Specification,
    model: o.ModelName = None,
    ages: o.Ages = None,
    step: o.Step = None,
    origin: o.Origin = None,
    where: o.Where = None,
    size: Annotated[int, typer.Option(help="People alive at the first age.", metavar="N")] = 100_000,
    cohorts: Annotated[int, typer.Option(help="Independent cohorts.", metavar="N")] = 1,
    seed: o.Seed = 0,
    out: o.Out = None,
) -> None:
    """Simulate deaths and exposures, as CSV that `jfrail fit` reads.

    \b
    Example:
      jfrail simulate a=0.008 b=0.125 gamma=0.16 c=0.003 --origin 60 --ages 60:104 > simulated.csv
    """
    from jfrail.cli.specification import specify

    terminal.start_jax()
    given = specify(specification, model, origin, where)
    frame = jfrail.simulate_counts(
        given.model, given.age_range(ages), size=size, step=given.step(step), cohorts=cohorts, seed=seed
    )
    terminal.note(f"Simulated from {given.model.describe()}")
    if out:
        terminal.wrote(files.write_folder(out, {"simulated.csv": files.csv_text(frame)}))
    else:
        terminal.show(files.csv_text(frame))
