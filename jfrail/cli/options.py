"""The flags that commands share, so that each has one name and one meaning."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

DEFAULT_MODEL = "gamma-gompertz-makeham"


def _valued(help: str, metavar: str, *names: str) -> Any:
    """A flag that takes a value. Its help states the default in words, if there is one."""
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
ModelName = Annotated[
    str | None, _valued(f"[FRAILTY-]BASELINE[-makeham]. Default: {DEFAULT_MODEL}.", "NAME", "--model")
]
Ages = Annotated[str | None, _valued("The first and the last age, both included.", "FIRST:LAST", "--ages")]
Step = Annotated[float | None, _valued("The distance between ages. Default: 1, if that suits.", "WIDTH", "--step")]
Where = Annotated[
    list[str] | None, _valued("Keep rows, as in sex=female or year=1922:2021. Repeats.", "COL=VALUE", "--where")
]
By = Annotated[list[str] | None, _valued("Fit each value of these columns.", "COL,COL", "--by")]
Origin = Annotated[float | None, _valued("The age at which the frailty law holds and t is 0.", "AGE", "--origin")]
Method = Annotated[
    str,
    _valued(
        "auto (default: importance for many fits; for one nuts, or hmc on a GPU; mle for a life table without "
        "--size), mle, nuts, hmc or importance.",
        "NAME",
        "--method",
    ),
]
Prior = Annotated[
    list[str] | None, _valued("Replace a prior, as in 'gamma=HalfNormal(0.5)'. Repeats.", "NAME=LAW", "--prior")
]
Fix = Annotated[list[str] | None, _valued("Hold a parameter at a value. Repeats.", "NAME=VALUE", "--fix")]
Terms = Annotated[int | None, _valued("The size of a polynomial, piecewise or discrete law.", "N", "--terms")]
Outputs = Annotated[list[str] | None, _valued("Outputs, such as life_expectancy,aging_rate.", "NAME,NAME", "--output")]
AgeClasses = Annotated[
    int | None, _valued("Matrix model: the number of age classes. Default: a whole life.", "N", "--age-classes")
]
ClassWidth = Annotated[
    float | None,
    _valued("Matrix model: the width of an age class. Default: 1, if that suits.", "WIDTH", "--class-width"),
]
Classes = Annotated[int | None, _valued("Matrix model: the number of frailty classes.", "N", "--classes")]
Grid = Annotated[str | None, _valued("Matrix model: accurate (default), log or equal.", "KIND", "--grid")]
Rule = Annotated[str | None, _valued("Matrix model: exact (default) or start.", "RULE", "--rule")]
Scheduler = Annotated[str | None, _valued("Compute on this Dask cluster.", "ADDRESS", "--scheduler")]
Device = Annotated[str, _valued("cpu, gpu, or auto (default): all GPUs for a large job.", "KIND", "--device")]
Memory = Annotated[str | None, _valued("The budget for arrays on each device, such as 2GB.", "SIZE", "--memory")]
Intervals = Annotated[str | None, _valued("For mle: wald, profile, profile_frailty or robust.", "KIND", "--intervals")]
Likelihood = Annotated[
    str | None, _valued("For counts: poisson, negative_binomial or binomial.", "NAME", "--likelihood")
]
Size = Annotated[
    float | None, _valued("Life tables: the people at the first fitted age, for intervals and tests.", "N", "--size")
]
Covariates = Annotated[str | None, _valued("A formula, such as 'female + age'.", "FORMULA", "--covariates")]
Vary = Annotated[
    list[str] | None, _valued("Covariates on a parameter, as in 'b ~ diet'. Repeats.", "FORMULA", "--vary")
]
Time = Annotated[str | None, _valued("Records: the time of death or censoring.", "COL", "--time")]
Event = Annotated[str | None, _valued("Records: true for a death, or its codes, as in status=dead.", "COL", "--event")]
Censored = Annotated[str | None, _valued("Records: true for the censored, in place of --event.", "COL", "--censored")]
Birth = Annotated[str | None, _valued("Records: the date or number that times count from.", "COL", "--birth")]
TimeUnit = Annotated[
    str | None, _valued("For dates and durations: days, weeks, months or years (default).", "UNIT", "--time-unit")
]
DateOrder = Annotated[str | None, _valued("day-first or month-first, where no date shows it.", "ORDER", "--date-order")]
WholeUnits = Annotated[bool, Option("--whole-units", help="Records: a death at 85 lies between 85 and 86.")]
Entry = Annotated[str | None, _valued("Records: the time of delayed entry.", "COL", "--entry")]
Lower = Annotated[str | None, _valued("Records: the event lies between this and --time.", "COL", "--lower")]
RightTruncation = Annotated[str | None, _valued("Records: a later death would be unseen.", "COL", "--right-truncation")]
Weights = Annotated[str | None, _valued("Records: how many cases a row stands for.", "COL", "--weights")]
Cluster = Annotated[str | None, _valued("Records: rows that share a frailty, or a robust error.", "COL", "--cluster")]
Recurrent = Annotated[bool, Option("--recurrent", help="Records: a cluster is one person's recurrent events.")]
Correlated = Annotated[bool, Option("--correlated", help="Records: clusters are pairs with correlated frailties.")]
Relation = Annotated[str | None, _valued("Records: each kind of pair has its own correlation.", "COL", "--relation")]
Strata = Annotated[str | None, _valued("Records: each value has its own baseline.", "COL", "--strata")]
CohortSelection = Annotated[
    bool, Option("--cohort-selection", help="Period counts: take selection from cohorts' observed survivorship.")
]
Draws = Annotated[int, Option("--draws", help="Posterior draws for each fit.", metavar="N")]
Seed = Annotated[int, Option("--seed", help="The same seed gives the same result.", metavar="N")]
Out = Annotated[Path | None, _valued("Write the results to this folder.", "DIR", "--out")]
Figures = Annotated[
    str | None, _valued("Also write each figure to --out as its own file: pdf, svg or png.", "FORMAT", "--figures")
]
Json = Annotated[bool, Option("--json", help="Print JSON in place of text.")]
Csv = Annotated[bool, Option("--csv", help="Print CSV in place of text.")]
Pointwise = Annotated[bool, Option("--log-likelihood", help="Keep the pointwise log-likelihood in fit.nc.")]
Column = Annotated[str | None, _valued("Name this column outright.", "COL")]
Decimal = Annotated[str | None, _valued("The decimal mark, . or , where the file leaves it open.", "MARK", "--decimal")]
Encoding = Annotated[
    str | None, _valued("The code page of a file that is not Unicode, such as cp1250.", "NAME", "--encoding")
]
Sheet = Annotated[str | None, _valued("The sheet of a workbook.", "NAME", "--sheet")]
Member = Annotated[str | None, _valued("The table in a zip archive or an R file.", "NAME", "--member")]
RatePer = Annotated[float | None, _valued("The rates are per this many people, such as 1000.", "N", "--rate-per")]
Populations = Annotated[
    str | None, _valued("When populations were counted: january, mid-year or december.", "WHEN", "--populations")
]
Triangles = Annotated[str | None, _valued("Sum Lexis triangles by year or by cohort.", "VIEW", "--triangles")]
