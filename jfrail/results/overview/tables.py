"""The landmarks of a fit as text, and what a reader must know of them."""

import math

import numpy as np
import pandas as pd

from jfrail.results.fitted import Fitted
from jfrail.results.overview.concerns import MOST_OUTLIVING
from jfrail.results.overview.landmarks import AGES, Estimate, Landmarks, most_groups_with_intervals
from jfrail.results.overview.phrases import Value, at_most, figure_of_age


def landmark_titles(found: Landmarks) -> dict[str, str]:
    """Of those that some group has, by their names in `Landmarks`."""
    first_ages = np.unique(found.first_age[np.isfinite(found.first_age)])
    age = f"age {figure_of_age(first_ages[0])}" if len(first_ages) == 1 else "the first fitted age"
    titles = {
        "life_expectancy": f"Life expectancy at {age}",
        "modal_age": "Modal age at death",
        "deceleration_age": "Start of deceleration",
        "plateau": "Plateau of the hazard",
    }
    return {name: title for name, title in titles.items() if not np.isnan(getattr(found, name).estimate).all()}


def landmark_table(found: Landmarks) -> pd.DataFrame:
    """For one group, a row for each quantity but deceleration, which the answer gives."""
    rows = []
    titles = landmark_titles(found)
    titles.pop("deceleration_age", None)
    for name, title in titles.items():
        estimate, lower, upper = _texts(found, name, row=0)
        interval = {"95% interval": f"{lower} to {upper}"} if lower != upper else {}
        rows.append({"quantity": title, "estimate": estimate} | interval)
    return pd.DataFrame(rows).fillna("-")


def landmark_columns(found: Landmarks, rows: np.ndarray) -> dict[str, list[str]]:
    """For each quantity, the estimates of these groups with their intervals."""
    columns = {}
    for name, title in landmark_titles(found).items():
        texts = (_texts(found, name, row) for row in rows)
        columns[title] = [
            estimate if lower == upper else f"{estimate} [{lower}, {upper}]" for estimate, lower, upper in texts
        ]
    return columns


def about_landmarks(fit: Fitted, found: Landmarks) -> str:
    """Whose they are, how they were estimated, and how far they reach beyond the data."""
    sentences = [
        "These describe the population under the fitted laws" + (f", at {found.whose}." if found.whose else ".")
    ]
    most_groups = most_groups_with_intervals(fit.problem)
    if len(fit) > most_groups:
        if fit.has_intervals:
            sentences.append(f"With over {most_groups} groups of this model, their intervals are left out.")
    elif fit.is_posterior:
        sentences.append("They are posterior medians, with 95% intervals.")
    elif fit.has_intervals:
        sentences.append("Their 95% intervals come from the normal approximation of the estimates.")
    earliest, latest = np.nanmin(found.first_age), np.nanmax(found.first_age)
    if earliest != latest:
        ages = f"{figure_of_age(earliest)} to {figure_of_age(latest)}"
        sentences.append(f"The groups' first fitted ages run from {ages}, so their life expectancies do not compare.")
    outliving = np.nanmax(found.outliving, initial=0)
    if outliving > MOST_OUTLIVING:
        share = f"{outliving:.0%}" if len(fit) == 1 else f"up to {outliving:.0%}"
        sentences.append(f"Life expectancy is extrapolated, since {share} outlive the data's ages.")
    if np.isfinite(found.plateau.estimate).any():
        sentences.append("The plateau is the hazard's limit at extreme ages, and always an extrapolation.")
    return " ".join(sentences)


def _texts(found: Landmarks, name: str, row: int) -> list[str]:
    """The estimate and the ends of its interval."""
    of_groups: Estimate = getattr(found, name)
    value = Value(*(float(values[row]) for values in of_groups))
    if math.isnan(value.estimate):
        return ["-"] * 3
    special = {math.inf: "no limit" if name == "plateau" else "infinite"}
    if name in AGES:
        first, last = figure_of_age(found.first_age[row]), figure_of_age(found.last_age[row])
        special = {-math.inf: at_most(first), math.inf: f"none by {last}"}
    return ["-" if math.isnan(number) else special.get(number) or value.rounded(number) for number in value]
