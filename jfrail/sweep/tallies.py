"""What can be wrong with a point of a sweep. The store counts each, and the user is told."""

from collections.abc import Mapping, Sequence
from typing import Any

from jfrail.analysis.quantities import quantity
from jfrail.errors import plural

# Stores keep the counts in this order, and older stores have only the first three. So a new one goes last.
_NOTES = {
    "invalid": "had a parameter out of range, and gave NaN.",
    "undefined": "had valid parameters, but an output that is undefined or out of numerical reach: NaN.",
    "cut_off": "had over 0.01% of the cohort outlive the last age class. Raise ages in [matrix].",
    "coarse": (
        "had age classes so wide that the mean or variance of longevity may be off by over 0.5%. "
        "Lower step in [matrix], and raise ages so that the classes still cover a life."
    ),
}
_COARSE_NOT_COUNTED = (
    "The store was begun by an earlier jfrail, which did not count the points whose age classes are too wide. "
    "To have them counted, run the sweep into a new store."
)

TALLIES = tuple(_NOTES)
OF_AGE_CLASSES = ("cut_off", "coarse")


def tally_notes(attributes: Mapping[str, Any], names: Sequence[str] = TALLIES) -> list[str]:
    """A note on each of these tallies that is not 0, from the attributes of a finished store."""
    notes = [f"{plural(attributes[name], 'point')} {_NOTES[name]}" for name in names if attributes.get(name)]
    if "coarse" not in attributes and any(quantity(output).of_matrix for output in attributes["outputs"]):
        notes.append(_COARSE_NOT_COUNTED)
    return notes
