"""The commands that each answer one question with several fits, or about a saved one."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import jfrail
from jfrail import files
from jfrail.cli import options, terminal
from jfrail.cli.figures import check_figures, with_figures
from jfrail.cli.groups import Computing, Reading, Records, Sampling, Selection
from jfrail.cli.parsing import parse_names, parse_pairs

if TYPE_CHECKING:
    from jfrail import Fit, Study

# The summary's tables are cut to this many rows where the files of --out hold them all.
_ROWS_IN_BRIEF = 40


@dataclasses.dataclass
class Results:
    """The flags that say where a study goes."""

    out: options.Out = None
    figures: options.Figures = None
    as_json: options.Json = False

    def check(self, kind: str) -> None:
        """Refuse a folder that cannot take this kind of study before any work is done."""
        check_figures(self.out, f"{kind}_", self.figures)
        if self.out:
            files.check_folder(self.out, [f"{kind}.json", f"{kind}.html"])

    def give(self, study: "Study") -> None:
        """Print and write a study, and exit with the status of its fits."""
        terminal.notes(study.notes)
        if self.as_json:
            terminal.show(files.json_text(study.as_dict()))
        else:
            terminal.show(study.summary(_ROWS_IN_BRIEF if self.out else None))
        if self.out:
            terminal.wrote(jfrail.write_results(study, self.out, figures=self.figures))
        if study.status != "ok":
            terminal.note("Warning: some of the fits failed or are unreliable. See their status.")
            raise typer.Exit(terminal.DOUBTFUL_FIT)


@with_figures
def compare(
    paths: options.Files,
    *,
    model: Annotated[
        list[str] | None,
        typer.Option(help="The models. Default: gompertz, with and without gamma and -makeham.", metavar="NAME,NAME"),
    ] = None,
    selection: Selection,
    by: options.By = None,
    terms: options.Terms = None,
    bootstrap: Annotated[
        int | None, typer.Option(help="Replicates for each test. Default: 999 for one schedule, else 0.", metavar="N")
    ] = None,
    cohort_selection: options.CohortSelection = False,
    no_loo: Annotated[bool, typer.Option("--no-loo", help="Leave out PSIS-LOO, which needs posteriors.")] = False,
    sampling: Sampling,
    computing: Computing,
    results: Results,
    records: Records,
    reading: Reading,
) -> None:
    """Rank models, and test for deceleration and a Makeham term.

    With one model and --vary, test which parameters differ between groups.

    \b
    Example:
      jfrail compare denmark_cohort.csv --ages 60:104 --where cohort=1880 --where sex=female
      jfrail compare worms.csv --model gompertz --vary 'a ~ diet' --vary 'b ~ diet'
    """
    results.check("comparison")
    arguments = selection.arguments() | records.arguments() | sampling.arguments() | computing.arguments()
    if model:
        arguments["models"] = parse_names(model)
    study = jfrail.compare(
        reading.read(paths, records),
        by=parse_names(by),
        terms=terms,
        cohort_selection=cohort_selection,
        bootstrap=bootstrap,
        loo=not no_loo,
        **arguments,
    )
    results.give(study)


@with_figures
def scan(
    paths: options.Files,
    *,
    model: options.ModelName = None,
    selection: Selection,
    last_start: Annotated[
        float | None, typer.Option(help="The last starting age. Default: 3/5 of the way through --ages.", metavar="AGE")
    ] = None,
    step: options.Step = None,
    by: options.By = None,
    method: Annotated[str, typer.Option(help="mle, importance, hmc or nuts.", metavar="NAME")] = "mle",
    sampling: Sampling,
    computing: Computing,
    results: Results,
    reading: Reading,
) -> None:
    """Show from which starting age the parameters settle.

    \b
    Example:
      jfrail scan denmark_cohort.csv --ages 50:104 --where cohort=1880 --by sex --out out/scan
    """
    results.check("scan")
    arguments = selection.arguments() | sampling.arguments() | computing.arguments()
    study = jfrail.scan_ages(
        reading.read(paths),
        model or options.DEFAULT_MODEL,
        by=parse_names(by),
        method=method,
        last_start=last_start,
        step=step,
        **arguments,
    )
    results.give(study)


@with_figures
def check(saved: options.SavedFit, *, where: options.Where = None, seed: options.Seed = 0, results: Results) -> None:
    """Compare a saved fit's data with deaths drawn from it.

    \b
    Example:
      jfrail check out/demo --out out/check
    """
    results.check("check")
    study = jfrail.predictive_check(_groups_of(saved, where), seed=seed)
    results.give(study)


@with_figures
def influence(saved: options.SavedFit, *, where: options.Where = None, computing: Computing, results: Results) -> None:
    """Show how each age's deaths and each prior move a saved fit.

    \b
    Example:
      jfrail influence out/demo --out out/influence
    """
    results.check("influence")
    study = jfrail.influence(_groups_of(saved, where), **computing.arguments())
    results.give(study)


@with_figures
def hierarchy(
    paths: options.Files,
    *,
    model: options.ModelName = None,
    selection: Selection,
    by: options.By = None,
    b: Annotated[str, typer.Option("--b", help="common, pooled or free.", metavar="KIND")] = "pooled",
    gamma: Annotated[str, typer.Option(help="common, pooled or free.", metavar="KIND")] = "pooled",
    c: Annotated[
        str, typer.Option("--c", help="common, pooled or free. Free biases b where c is near 0.", metavar="KIND")
    ] = "pooled",
    trend: Annotated[
        str, typer.Option(help="The trend's column, none, or auto: cohort or year.", metavar="COL")
    ] = "auto",
    method: Annotated[str, typer.Option(help="nuts, or variational, which is approximate.", metavar="NAME")] = "nuts",
    sampling: Sampling,
    computing: Computing,
    results: Results,
    reading: Reading,
) -> None:
    """Fit groups together, and show whether b varies.

    \b
    Example:
      jfrail hierarchy denmark_cohort.csv --ages 60:104 --where sex=female --by cohort --out out/hierarchy
    """
    results.check("hierarchy")
    arguments = selection.arguments() | sampling.arguments() | computing.arguments()
    study = jfrail.fit_hierarchy(
        reading.read(paths),
        model or options.DEFAULT_MODEL,
        by=parse_names(by),
        method=method,
        b=b,
        gamma=gamma,
        c=c,
        trend=None if trend == "none" else trend,
        **arguments,
    )
    results.give(study)


@with_figures
def surface(
    paths: options.Files,
    *,
    model: options.ModelName = None,
    selection: Selection,
    knot_years: Annotated[int, typer.Option(help="Years over which rho is constant.", metavar="N")] = 10,
    seed: options.Seed = 0,
    computing: Computing,
    results: Results,
    reading: Reading,
) -> None:
    """Estimate how fast individuals improve, from ages by years.

    The default likelihood is negative_binomial. --fix b_drift=0 holds b constant.

    \b
    Example:
      jfrail surface sweden_period.csv --ages 60:104 --where sex=female --where year=1950:2019 --out out/surface
    """
    results.check("surface")
    arguments = selection.arguments() | computing.arguments()
    counts = reading.read(paths)
    study = jfrail.fit_surface(
        counts, model or options.DEFAULT_MODEL, knot_years=knot_years, seed=seed, progress=True, **arguments
    )
    results.give(study)


def _groups_of(saved: Path, where: list[str] | None) -> "Fit":
    return jfrail.load_fit(saved).select(**parse_pairs(where, "--where"))
