"""Deaths and exposures by age, from one file or two, as one tidy table.

`reading` lists the steps. `columns` finds the role of each column, `forms` brings a long or wide table to one row for
each cell, `hmd` reads titles, and `pairs` joins two files.
"""

from jfrail.data.counts.columns import MEASURES, label_columns
from jfrail.data.counts.reading import read_counts

__all__ = ["MEASURES", "label_columns", "read_counts"]
