"""`jfrail sensitivity` and `jfrail longevity`."""

from typing import Annotated

import typer

import jfrail
from jfrail import files
from jfrail.cli import options as o
from jfrail.cli import terminal


def sensitivity(
    specification: o.Specification,
    model: o.ModelName = None,
    output: o.Outputs = None,
    ages: o.Ages = None,
    step: o.Step = None,
    origin: o.Origin = None,
    where: o.Where = None,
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
    age_classes: o.AgeClasses = None,
    class_width: o.ClassWidth = None,
    classes: o.Classes = None,
    grid: o.Grid = None,
    rule: o.Rule = None,
    out: o.Out = None,
    as_json: o.Json = False,
    as_csv: o.Csv = False,
) -> None:
    """Show how outputs depend on the parameters.

    \b
    Example:
      jfrail sensitivity a=1e-5 b=0.11 gamma=0.12 c=5e-4 --output life_expectancy,modal_age --ages 0:100 --step 20
    """
    from jfrail.cli.specification import other_model, specify
    from jfrail.report.sensitivity_report import by_parameter, sensitivity_files

    terminal.start_jax()
    given = specify(specification, model, origin, where, moving=True)
    result = jfrail.sensitivity(
        given.fit or given.model,
        o.names(output) or ("matrix_mean" if given.dynamics else "life_expectancy"),
        given.ages(ages, step, rows=12),
        matrix=given.matrix(ages=age_classes, step=class_width, classes=classes, grid=grid, rule=rule),
        hessian=hessian,
        single_ages=single_ages,
        versus=other_model(given, specification, where, versus) if versus else None,
    )
    if as_json or as_csv:
        terminal.show(files.json_text(result.as_dict()) if as_json else files.csv_text(result.parameters))
    else:
        parts = [given.model.describe()]
        for name, column, kept in _SHOWN:
            table = result.tables().get(name)
            for key, rows in table.groupby("output", sort=False) if table is not None and column in table else ():
                parts.append(
                    f"{key}: {column.replace('_', ' ')}\n{terminal.table_text(by_parameter(rows, column, *kept))}"
                )
        parts += [
            terminal.table_text(table)
            for table in (result.hessian, result.single_ages)
            if table is not None and not out
        ]
        terminal.show("\n\n".join(parts))
    if out:
        terminal.wrote(files.write_folder(out, sensitivity_files(result)))


_SHOWN: tuple[tuple[str, str, list[str]], ...] = (
    ("parameters", "gradient", ["value"]),
    ("parameters", "elasticity", []),
    ("parameters", "uncertainty_share", []),
    ("decomposition", "contribution", ["difference"]),
)


def longevity(
    specification: o.Specification,
    model: o.ModelName = None,
    ages: o.Ages = None,
    step: o.Step = None,
    origin: o.Origin = None,
    where: o.Where = None,
    age_classes: o.AgeClasses = None,
    class_width: o.ClassWidth = None,
    classes: o.Classes = None,
    grid: o.Grid = None,
    rule: o.Rule = None,
    out: o.Out = None,
    as_json: o.Json = False,
    as_csv: o.Csv = False,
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

    terminal.start_jax()
    given = specify(specification, model, origin, where, moving=True)
    arguments = given.matrix(ages=age_classes, step=class_width, classes=classes, grid=grid, rule=rule)
    cohort = jfrail.matrix.solve(given.model, **arguments)
    table = longevity_table(cohort, given.fit.drawn_models(500) if given.fit else None)
    chosen = ages or step or not (as_json or as_csv)
    shown = rows_at(table, given.ages(ages, step, rows=12)) if chosen else table
    if as_json or as_csv:
        terminal.show(longevity_json(cohort, shown) if as_json else files.csv_text(shown))
    else:
        terminal.show(f"{cohort.describe()}\n\n{terminal.table_text(brief(shown))}")
    if out:
        terminal.wrote(files.write_folder(out, longevity_files(cohort, table)))
