"""`jfrail sensitivity` and `jfrail longevity`."""

from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

import jfrail
from jfrail import files
from jfrail.cli import options, terminal
from jfrail.cli.figures import check_figures, with_figures
from jfrail.cli.parsing import parse_names

if TYPE_CHECKING:
    from jfrail.analysis.sensitivities import Sensitivity


class _Section(NamedTuple):
    """A part of the text of `jfrail sensitivity`: one column of a table, spread out by parameter."""

    table: str
    column: str
    # Columns that are the same for all parameters, and are shown once.
    beside: tuple[str, ...] = ()


_SECTIONS = (
    _Section("parameters", "gradient", beside=("value",)),
    _Section("parameters", "elasticity"),
    _Section("parameters", "uncertainty_share"),
    _Section("decomposition", "contribution", beside=("difference",)),
)
_DRAWS_FOR_INTERVALS = 500


@with_figures
def sensitivity(
    specification: options.Specification,
    model: options.ModelName = None,
    output: options.Outputs = None,
    ages: options.Ages = None,
    step: options.Step = None,
    origin: options.Origin = None,
    where: options.Where = None,
    hessian: Annotated[bool, typer.Option("--hessian", help="Add second derivatives.")] = False,
    single_ages: Annotated[
        bool, typer.Option("--single-ages", help="Add the sensitivity to the hazard at each age.")
    ] = False,
    versus: Annotated[
        list[str] | None,
        typer.Option(
            help="Split the difference from another model: NAME=VALUE, a file, or a saved fit's COL=VALUE. Repeats.",
            metavar="SPEC",
        ),
    ] = None,
    age_classes: options.AgeClasses = None,
    class_width: options.ClassWidth = None,
    classes: options.Classes = None,
    grid: options.Grid = None,
    rule: options.Rule = None,
    out: options.Out = None,
    figures: options.Figures = None,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
) -> None:
    """Show how outputs depend on the parameters.

    \b
    Example:
      jfrail sensitivity a=1e-5 b=0.11 gamma=0.12 c=5e-4 --output life_expectancy,modal_age --ages 0:100 --step 20
    """
    from jfrail.cli.specification import other_model, specify
    from jfrail.report.sensitivity_report import sensitivity_files

    check_figures(out, "sensitivity_", figures)
    given = specify(specification, model, origin, where, allow_dynamics=True)
    other, other_dynamics = other_model(given, specification, where, versus) if versus else (None, None)
    default_output = "matrix_mean" if given.dynamics else "life_expectancy"
    result = jfrail.sensitivity(
        given.fit or given.model,
        parse_names(output) or default_output,
        given.brief_ages(ages, step),
        matrix=given.matrix_arguments(ages=age_classes, step=class_width, classes=classes, grid=grid, rule=rule),
        hessian=hessian,
        single_ages=single_ages,
        versus=other,
        versus_dynamics=other_dynamics,
    )
    if as_json:
        terminal.show(files.json_text(result.as_dict()))
    elif as_csv:
        terminal.show(files.csv_text(result.parameters))
    else:
        terminal.show(_sensitivity_text(given.model.describe(), result, with_long_tables=not out))
    if out:
        contents: dict[str, str | bytes] = {**sensitivity_files(result, given.notes)}
        if figures:
            from jfrail.report.kinds.analyses import sensitivity_figure_files

            contents |= sensitivity_figure_files(result, figures)
        terminal.write_files(out, contents)


def _sensitivity_text(heading: str, result: "Sensitivity", with_long_tables: bool) -> str:
    from jfrail.report.sensitivity_report import by_parameter

    parts = [heading]
    for section in _SECTIONS:
        table = result.tables().get(section.table)
        if table is None or section.column not in table:
            continue
        title = section.column.replace("_", " ")
        for output, rows in table.groupby("output", sort=False):
            wide = by_parameter(rows, section.column, *section.beside)
            parts.append(f"{output}: {title}\n{terminal.table_text(wide)}")
    if with_long_tables:
        for table in (result.hessian, result.single_ages):
            if table is not None:
                parts.append(terminal.table_text(table))
    return "\n\n".join(parts)


@with_figures
def longevity(
    specification: options.Specification,
    model: options.ModelName = None,
    ages: options.Ages = None,
    step: options.Step = None,
    origin: options.Origin = None,
    where: options.Where = None,
    age_classes: options.AgeClasses = None,
    class_width: options.ClassWidth = None,
    classes: options.Classes = None,
    grid: options.Grid = None,
    rule: options.Rule = None,
    out: options.Out = None,
    figures: options.Figures = None,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
) -> None:
    """Show the statistics of longevity from the matrix model.

    A saved fit adds 95% intervals. diffusion=, onset= or lambda0= and lambda1= make frailty dynamic. The files of --out
    hold every age class.

    \b
    Example:
      jfrail longevity a=1e-5 b=0.11 gamma=0.12 c=5e-4 --out out/longevity
    """
    from jfrail.analysis.longevity import longevity_table, rows_at
    from jfrail.cli.specification import specify
    from jfrail.report.longevity_report import brief, longevity_files, longevity_json

    check_figures(out, "longevity_", figures)
    given = specify(specification, model, origin, where, allow_dynamics=True)
    arguments = given.matrix_arguments(ages=age_classes, step=class_width, classes=classes, grid=grid, rule=rule)
    cohort = jfrail.matrix.solve(given.model, **arguments)
    drawn_models = given.fit.drawn_models(_DRAWS_FOR_INTERVALS) if given.fit and given.fit.has_intervals else None
    table = longevity_table(cohort, drawn_models)

    # JSON and CSV hold every age class, unless ages are asked for.
    shown = table
    as_text = not (as_json or as_csv)
    if as_text or ages or step is not None:
        shown = rows_at(table, given.brief_ages(ages, step))
    if as_json:
        terminal.show(longevity_json(cohort, shown))
    elif as_csv:
        terminal.show(files.csv_text(shown))
    else:
        terminal.show(f"{cohort.describe()}\n\n{terminal.table_text(brief(shown))}")
    if out:
        contents: dict[str, str | bytes] = {**longevity_files(cohort, table, given.notes)}
        if figures:
            from jfrail.report.kinds.analyses import longevity_figure_files

            contents |= longevity_figure_files(table, figures)
        terminal.write_files(out, contents)
