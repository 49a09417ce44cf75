"""The flags that commands share, so that each has one name and one meaning."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jfrail.errors import InputError

DEFAULT_MODEL = "gamma-gompertz-makeham"


def _text(help: str, metavar: str, *names: str) -> Any:
    return Option(*names, help=help, metavar=metavar, show_default=False)


Files = Annotated[
    list[Path],
    Argument(help="A tidy table, or two of deaths, exposures and rates, as the HMD gives them.", metavar="FILE [FILE]"),
]
Specification = Annotated[
    list[str],
    Argument(
        help="Parameters as NAME=VALUE, a TOML file or a saved fit. NAME=VALUE overrides a file.", metavar="SPEC..."
    ),
]
SavedFit = Annotated[Path, Argument(help="A saved fit: fit.nc, or its folder.", metavar="FIT")]
ModelName = Annotated[str | None, _text(f"[FRAILTY-]BASELINE[-makeham]. Default: {DEFAULT_MODEL}.", "NAME", "--model")]
Ages = Annotated[str | None, _text("The first and the last age, both included.", "FIRST:LAST", "--ages")]
Step = Annotated[float | None, _text("The distance between ages. Default: 1.", "WIDTH", "--step")]
Where = Annotated[
    list[str] | None, _text("Keep rows, as in sex=female or year=1922:2021. Repeats.", "COL=VALUE", "--where")
]
By = Annotated[list[str] | None, _text("Fit each value of these columns.", "COL,COL", "--by")]
Origin = Annotated[float | None, _text("The age at which the frailty law holds and t is 0.", "AGE", "--origin")]
Method = Annotated[
    str, _text("auto (default: nuts for one fit, importance for many), mle, nuts or importance.", "NAME", "--method")
]
Prior = Annotated[
    list[str] | None, _text("Replace a prior, as in 'gamma=HalfNormal(0.5)'. Repeats.", "NAME=LAW", "--prior")
]
Fix = Annotated[list[str] | None, _text("Hold a parameter at a value. Repeats.", "NAME=VALUE", "--fix")]
Terms = Annotated[int | None, _text("The size of a polynomial, piecewise or discrete law.", "N", "--terms")]
Outputs = Annotated[list[str] | None, _text("Outputs, such as life_expectancy,aging_rate.", "NAME,NAME", "--output")]
AgeClasses = Annotated[
    int | None, _text("Matrix model: the number of age classes. Default: a whole life.", "N", "--age-classes")
]
ClassWidth = Annotated[
    float | None, _text("Matrix model: the width of an age class. Default: 1.", "WIDTH", "--class-width")
]
Classes = Annotated[int | None, _text("Matrix model: the number of frailty classes.", "N", "--classes")]
Grid = Annotated[str | None, _text("Matrix model: accurate (default), log or equal.", "KIND", "--grid")]
Rule = Annotated[str | None, _text("Matrix model: exact (default) or start.", "RULE", "--rule")]
Scheduler = Annotated[str | None, _text("Compute on this Dask cluster.", "ADDRESS", "--scheduler")]
Intervals = Annotated[str | None, _text("For mle: wald, profile or profile_frailty.", "KIND", "--intervals")]
Likelihood = Annotated[str | None, _text("For counts: poisson, negative_binomial or binomial.", "NAME", "--likelihood")]
Covariates = Annotated[str | None, _text("A formula, such as 'female + age'.", "FORMULA", "--covariates")]
Time = Annotated[str | None, _text("Records: the time of death or censoring.", "COL", "--time")]
Event = Annotated[str | None, _text("Records: whether the row ends in an event.", "COL", "--event")]
Entry = Annotated[str | None, _text("Records: the time of delayed entry.", "COL", "--entry")]
Lower = Annotated[str | None, _text("Records: the event lies between this and --time.", "COL", "--lower")]
RightTruncation = Annotated[str | None, _text("Records: a later death would be unseen.", "COL", "--right-truncation")]
Weights = Annotated[str | None, _text("Records: how many cases a row stands for.", "COL", "--weights")]
Cluster = Annotated[str | None, _text("Records: rows that share a frailty.", "COL", "--cluster")]
Recurrent = Annotated[bool, Option("--recurrent", help="Records: a cluster is one person's recurrent events.")]
Strata = Annotated[str | None, _text("Records: each value has its own baseline.", "COL", "--strata")]
CohortSelection = Annotated[
    bool, Option("--cohort-selection", help="Period counts: take selection from cohorts' observed survivorship.")
]
Draws = Annotated[int, Option("--draws", help="Posterior draws for each fit.", metavar="N")]
Seed = Annotated[int, Option("--seed", help="The same seed gives the same result.", metavar="N")]
Out = Annotated[Path | None, _text("Write the results to this folder.", "DIR", "--out")]
Json = Annotated[bool, Option("--json", help="Print JSON in place of text.")]
Csv = Annotated[bool, Option("--csv", help="Print CSV in place of text.")]
Pointwise = Annotated[bool, Option("--log-likelihood", help="Keep the pointwise log-likelihood in fit.nc.")]
Column = Annotated[str | None, _text("Name this column outright.", "COL")]
Decimal = Annotated[str | None, _text("The decimal mark, . or , where the file leaves it open.", "MARK", "--decimal")]
Encoding = Annotated[
    str | None, _text("The code page of a file that is not Unicode, such as cp1250.", "NAME", "--encoding")
]
Sheet = Annotated[str | None, _text("The sheet of a workbook.", "NAME", "--sheet")]


def pairs(items: list[str] | None, flag: str) -> dict[str, str]:
    """`NAME=VALUE` items as a mapping."""
    found: dict[str, str] = {}
    for item in items or []:
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value:
            raise InputError(f"{flag} needs NAME=VALUE, not '{item}'.")
        if name in found:
            raise InputError(f"{flag} names {name} twice. Give it once; --where takes several values as {name}=A,B.")
        found[name] = value
    return found


def values(items: list[str] | None, flag: str) -> dict[str, Any]:
    """`NAME=VALUE` items whose values may be lists, as in `breaks=10,20`."""
    return {name: text.strip("[]").split(",") if "," in text else text for name, text in pairs(items, flag).items()}


def names(items: list[str] | None) -> list[str]:
    """Names from a flag that repeats, takes commas, or both."""
    return [name.strip() for item in items or [] for name in item.split(",") if name.strip()]
