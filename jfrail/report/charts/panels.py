"""Several charts as the panels of one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from jfrail.report.plotting import subdivided

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def panels(axes: Axes, *, draws: Sequence[Callable[[Axes], None]], rows: int, columns: int) -> None:
    grid = subdivided(axes, rows, columns)
    for position, draw in enumerate(draws):
        draw(axes.figure.add_subplot(grid[position]))
