"""`jfrail table`, `jfrail simulate` and `jfrail example`."""

import dataclasses
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import jfrail
from jfrail import files
from jfrail.cli import options, terminal
from jfrail.cli.groups import Reading
from jfrail.cli.parsing import parse_pairs, parse_values
from jfrail.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_DEFAULT_PEOPLE = 100_000
_DEFAULT_RECORDS = 1_000
# Written out here, so that listing them does not import JAX.
_EXAMPLES = """\
cohorts    simulated deaths and exposures of birth cohorts, by age
lifespans  the simulated tally sheet of an experiment on worms, with three treatments
litters    simulated records of rats, whose litter mates share a frailty
twins      simulated records of MZ and DZ twins, whose frailties are correlated
"""


Standard = Annotated[bool, typer.Option("--standard", help="Only the columns mx, qx, ax, lx, dx, Lx, Tx and ex.")]
Abridged = Annotated[bool, typer.Option("--abridged", help="The standard columns for ages 0, 1-4, 5-9 and so on.")]
ObservedFiles = Annotated[
    list[Path] | None,
    typer.Option(
        "--observed",
        help="Counts or a life table, for the ages below a saved fit's. Repeats, for deaths and exposures.",
        metavar="FILE",
        show_default=False,
    ),
]


def table(
    specification: options.Specification,
    *,
    model: options.ModelName = None,
    ages: options.Ages = None,
    step: options.Step = None,
    origin: options.Origin = None,
    where: options.Where = None,
    standard: Standard = False,
    abridged: Abridged = False,
    observed: ObservedFiles = None,
    out: options.Out = None,
    as_csv: options.Csv = False,
    reading: Reading,
) -> None:
    """Print the life table of a model, or of a saved fit with intervals.

    \b
    Example:
      jfrail table a=1e-5 b=0.11 gamma=0.12 c=5e-4 --ages 0:110 --step 10
      jfrail table out --where year=2019 --where sex=female --abridged --observed Deaths.txt --observed Exposures.txt
    """
    from jfrail.cli.specification import specify

    if abridged and step is not None:
        raise InputError("--abridged has its own age groups. Leave out --step.")
    # `triangles` also follows from --where.
    if not observed and dataclasses.replace(reading, triangles=None) != Reading():
        raise InputError("Flags that say how to read a file are for --observed, which is not given.")
    given = specify(specification, model, origin, where, with_observed=bool(observed))

    if not observed:
        frame = jfrail.tabulate(given.fit or given.model, given.ages(ages, step), standard=standard, abridged=abridged)
    elif given.fit is None:
        raise InputError("--observed joins rates to a saved fit. Give one, and change none of its parameters.")
    else:
        if step is not None and not ages:
            raise InputError("With --observed, --step needs --ages too, as in --ages 0:110.")
        frame = jfrail.tabulate(
            given.fit,
            given.ages(ages, step) if ages else None,
            abridged=abridged,
            observed=reading.read(observed),
            where=parse_pairs(where, "--where"),
        )

    terminal.note(frame.attrs["model"])
    terminal.notes(note for note in frame.attrs["notes"] if note not in given.notes)
    terminal.show_table(frame if as_csv else _for_the_terminal(frame), as_csv)
    if out:
        terminal.write_files(out, {"table.csv": files.csv_text(frame)})


def _for_the_terminal(frame: "pd.DataFrame") -> "pd.DataFrame":
    """The columns that fit on a line: the population's functions or the standard ones, and the interval of ex."""
    last_columns = [name for name in ("ex_lower", "ex_upper", "source") if name in frame]
    if "hazard" in frame:
        return frame.loc[:, :"life_expectancy"].join(frame[last_columns])
    labels = [_age_label(age, width) for age, width in zip(frame["age"], frame["width"], strict=True)]
    shown = frame.loc[:, "mx":"ex"].join(frame[last_columns])
    shown.insert(0, "age", labels)
    # People and their years are read as whole numbers, not as powers of ten.
    for name in ("lx", "dx", "Lx", "Tx"):
        shown[name] = [f"{value:.0f}" if 1e5 <= value < 1e12 else f"{value:.6g}" for value in shown[name]]
    return shown


def _age_label(age: float, width: float) -> str:
    if math.isinf(width):
        return f"{age:.12g}+"
    if width > 1 and age % 1 == 0 and width % 1 == 0:
        return f"{age:.12g}-{age + width - 1:.12g}"
    return f"{age:.12g}"


def simulate(
    specification: options.Specification,
    model: options.ModelName = None,
    ages: options.Ages = None,
    step: options.Step = None,
    origin: options.Origin = None,
    where: options.Where = None,
    size: Annotated[int | None, typer.Option(help="People. Default: 100,000, or 1,000 records.", metavar="N")] = None,
    cohorts: Annotated[int, typer.Option(help="Independent cohorts.", metavar="N")] = 1,
    lifetimes: Annotated[bool, typer.Option("--lifetimes", help="Give individual records, not counts.")] = False,
    cluster_size: Annotated[int, typer.Option(help="Records: rows that share a frailty.", metavar="N")] = 1,
    correlation: Annotated[
        list[str] | None,
        typer.Option(help="Records: pairs with this correlation of frailty, or MZ=0.6. Repeats.", metavar="[KIND=]R"),
    ] = None,
    beta: Annotated[
        list[str] | None,
        typer.Option(help="Records: a 0/1 covariate's log hazard ratio. Repeats.", metavar="NAME=VALUE"),
    ] = None,
    entry_ages: Annotated[
        str | None, typer.Option(help="Records: entry is uniform here.", metavar="FIRST:LAST")
    ] = None,
    censoring_ages: Annotated[
        str | None, typer.Option(help="Records: censoring is uniform here.", metavar="FIRST:LAST")
    ] = None,
    seed: options.Seed = 0,
    out: options.Out = None,
) -> None:
    """Simulate counts or individual records, as CSV.

    \b
    Example:
      jfrail simulate a=0.008 b=0.125 gamma=0.16 c=0.003 --origin 60 --ages 60:104 > simulated.csv
      jfrail simulate --model gamma-weibull shape=2 scale=9 gamma=0.5 --lifetimes --cluster-size 4 --beta drug=-0.5
    """
    from jfrail.cli.specification import specify

    given = specify(specification, model, origin, where)
    if lifetimes:
        if ages or step is not None or cohorts != 1:
            raise InputError(
                "--ages, --step and --cohorts are for counts. Records take --entry-ages and --censoring-ages."
            )
        frame = jfrail.simulate_lifetimes(
            given.model,
            _DEFAULT_RECORDS if size is None else size,
            cluster_size=cluster_size,
            correlation=_parse_correlation(correlation),
            beta=parse_values(beta, "--beta"),
            entry=entry_ages,
            censoring=censoring_ages,
            seed=seed,
        )
    else:
        if beta or correlation or entry_ages or censoring_ages or cluster_size != 1:
            raise InputError("Clusters, covariates, entry and censoring are for individual records. Add --lifetimes.")
        frame = jfrail.simulate_counts(
            given.model,
            given.age_range(ages),
            size=_DEFAULT_PEOPLE if size is None else size,
            step=given.step(step, ages),
            cohorts=cohorts,
            seed=seed,
        )
    terminal.note(f"Simulated from {given.model.describe()}")
    if out:
        terminal.write_files(out, {"simulated.csv": files.csv_text(frame)})
    else:
        terminal.show(files.csv_text(frame))


def _parse_correlation(given: list[str] | None) -> float | dict[str, float] | None:
    """One number, or one for each kind of pair."""
    if not given:
        return None
    if len(given) == 1 and "=" not in given[0]:
        return parse_values([f"correlation={given[0]}"], "--correlation")["correlation"]
    return parse_values(given, "--correlation")


def example(
    name: Annotated[
        str | None,
        typer.Argument(help="cohorts, lifespans, litters or twins. Without it, list them.", show_default=False),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Write to this .csv file, or to NAME.csv in this folder.", metavar="PATH")
    ] = None,
) -> None:
    """Give simulated data to try jfrail on, as CSV.

    To fit the first example below: jfrail fit cohorts.csv --by cohort

    \b
    Example:
      jfrail example cohorts > cohorts.csv
      jfrail example litters --out litters.csv
    """
    if name is None:
        if out:
            raise InputError("--out needs the name of an example, as in: jfrail example cohorts --out cohorts.csv")
        terminal.show(_EXAMPLES)
        return

    frame = jfrail.example(name)
    terminal.note(frame.attrs["description"])
    text = files.csv_text(frame)
    if out is None:
        terminal.show(text)
    elif out.suffix.lower() == ".csv":
        terminal.write_files(out.parent, {out.name: text})
    else:
        terminal.write_files(out, {f"{name}.csv": text})
