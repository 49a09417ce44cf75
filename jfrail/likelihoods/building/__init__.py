"""From a user's arguments to a problem that is ready to fit.

`choice` holds the arguments. `any_data` reads the source, and hands it to `of_counts` or `of_records`, which choose the
likelihood. `unsupported` refuses what cannot be combined.
"""

from jfrail.likelihoods.building.any_data import build_problem, require_64_bits
from jfrail.likelihoods.building.choice import Choice
from jfrail.likelihoods.building.of_counts import count_problem
from jfrail.likelihoods.building.of_records import room_for_events

__all__ = ["Choice", "build_problem", "count_problem", "require_64_bits", "room_for_events"]
