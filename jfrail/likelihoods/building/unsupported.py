"""Arguments that do not go together, each refused with what comes nearest."""

import numpy as np

from jfrail.errors import InputError, argument
from jfrail.frailties import Gamma, NoFrailty
from jfrail.likelihoods.building.choice import Choice
from jfrail.model.family import Family
from jfrail.tables.table import Table

# Of the arguments for records, those that a tally can take.
_ARGUMENTS_OF_TALLIES = ("censored", "cluster", "strata")


def require_supported_for_tallies(table: Table, choice: Choice) -> None:
    for_counts = {"ages": choice.ages, "likelihood": choice.likelihood, "size": choice.size}
    refused = [name for name, value in for_counts.items() if value is not None]
    refused += [name for name in choice.only_for_records() if name not in _ARGUMENTS_OF_TALLIES]
    if refused:
        remedy = f"Use {argument('origin')} to start later." if refused[0] == "ages" else "Leave it out."
        raise InputError(f"{table.name} is a tally, which takes no {argument(refused[0])}. {remedy}")


def require_supported_for_pairs(family: Family, choice: Choice) -> None:
    roles = choice.roles
    if not choice.correlated:
        if roles.relation:
            raise InputError(
                f"{argument('relation')} gives each kind of pair its own correlation, "
                f"so it needs {argument('correlated', True)}."
            )
        return
    if not roles.cluster:
        combination = f"without {argument('cluster')}. Name the column of each pair"
    elif family.frailty is not Gamma and not (choice.compared_with_gamma and family.frailty is NoFrailty):
        with_gamma = Family(family.baseline, Gamma, family.makeham)
        combination = f"with {family.name}. It needs gamma frailty, as in {with_gamma.name}"
    elif choice.recurrent:
        combination = f"with {argument('recurrent')}. Leave out one"
    elif roles.weights:
        combination = (
            f"with {argument('weights')}, which would repeat a member within its pair. Give each pair its own rows"
        )
    elif np.array_equal((choice.fixed or {}).get("gamma", np.nan), 0):
        combination = "with gamma fixed at 0, where no frailty is left to correlate. Leave out one"
    else:
        return
    raise InputError(f"jfrail does not support {argument('correlated')} {combination}.")


def require_supported_for_records(family: Family, choice: Choice) -> None:
    roles = choice.roles
    shared = choice.shares_frailty(family)
    sharing = (
        f"with shared frailty ({argument('cluster')}). "
        "For intervals that allow for the clusters, fit a model without frailty"
    )
    sharing += f", such as {family.baseline.name}, with {argument('intervals', 'robust')}"
    if choice.correlated:
        sharing = f"with {argument('correlated')}. Give exact times of death, and no right truncation"
    if choice.recurrent:
        sharing = "with recurrent events. Leave out one"
    if choice.ages is not None:
        combination = (
            f"{argument('ages')} with {argument('time')}. "
            f"Use {argument('entry')} or {argument('origin')} to start later"
        )
    elif choice.likelihood is not None:
        combination = f"{argument('likelihood')} with {argument('time')}. It chooses among the likelihoods of counts"
    elif choice.size is not None:
        combination = (
            f"{argument('size')} with {argument('time')}. It is for life tables, and records have {argument('weights')}"
        )
    elif choice.cohort_selection:
        combination = f"{argument('cohort_selection')} with {argument('time')}. Records carry their own selection"
    elif choice.recurrent and not roles.cluster:
        combination = f"{argument('recurrent')} without {argument('cluster')}. Name the column of each person"
    elif shared and roles.time is None:
        combination = f"a tally, whose deaths lie in intervals, {sharing}"
    elif shared and choice.clock.whole_units:
        combination = f"{argument('whole_units')}, which puts deaths in intervals, {sharing}"
    elif shared and roles.lower:
        combination = f"interval censoring ({argument('lower')}) {sharing}"
    elif shared and roles.right_truncation:
        combination = f"{argument('right_truncation')} {sharing}"
    elif roles.strata and family.baseline.vectors():
        combination = f"{argument('strata')} with a {family.baseline.name} baseline. Use {argument('by')}"
    else:
        return
    raise InputError(f"jfrail does not support {combination}.")
