"""`jfrail sensitivity`."""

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
    given = specify(specification, model, origin, where)
    result = jfrail.sensitivity(
        given.fit or given.model,
        o.names(output) or "life_expectancy",
        given.ages(ages, step, rows=12),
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


_SHOWN = (
    ("parameters", "gradient", ["value"]),
    ("parameters", "elasticity", []),
    ("parameters", "uncertainty_share", []),
    ("decomposition", "contribution", ["difference"]),
)
