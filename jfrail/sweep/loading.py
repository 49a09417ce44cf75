"""A sweep's store as a dataset that can draw itself."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import xarray as xr

from jfrail.analysis import showing
from jfrail.files import PathLike
from jfrail.sweep.store import open_sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def load_sweep(path: PathLike) -> xr.Dataset:
    """Open the store of a sweep, finished or not.

    Args:
        path: the folder that `run_sweep` or `jfrail sweep` wrote.

    Returns:
        The dataset that `run_sweep` returns, read lazily. `dataset.jfrail.plot` draws it.

    Example:
        >>> import jfrail
        >>> parameters = {"a": 1e-5, "b": [0.1, 0.12], "gamma": [0.1, 0.2]}
        >>> config = {"model": "gamma-gompertz", "outputs": ["plateau"], "parameters": parameters}
        >>> _ = jfrail.run_sweep(config, "plateaus.zarr")
        >>> jfrail.load_sweep("plateaus.zarr").jfrail.plot_kinds
        ['lines']
    """
    return open_sweep(path)


@xr.register_dataset_accessor("jfrail")
class SweepFigures:
    """`dataset.jfrail`: the figures of a sweep. A dataset's own `plot` is xarray's."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    @property
    def plot_kinds(self) -> list[str]:
        """The kinds that `plot` takes for the first output."""
        return showing.plots().kinds_of_sweep(self._dataset)

    def plot(
        self,
        kind: str | None = None,
        ax: "Axes | None" = None,
        *,
        output: str | None = None,
        x: str | None = None,
        y: str | None = None,
        at: Mapping[str, Any] | None = None,
    ) -> "Axes":
        """Draw one figure of one output, as `jfrail plot` does.

        Args:
            kind: for a grid `lines` or `map`. For a sample `by_a`, `by_b` and so on, and for a Sobol design also
                `indices`. By default the first of those. An output's name gives that output's first.
            ax: the axes to draw on. By default those of a new figure.
            output: by default the first.
            x: the dimension along the horizontal axis.
            y: the dimension that tells lines apart, and a map's other axis.
            at: values at which to hold other dimensions, as in `{"age": 65}`. The nearest is taken.

        Returns:
            Matplotlib's axes. Their `get_label()` is the caption.
        """
        return showing.plots().plot_sweep(self._dataset, kind, ax, output, x, y, at or {})
