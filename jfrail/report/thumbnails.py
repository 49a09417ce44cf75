"""The paths and ticks of a small figure, which the page writes as SVG. Matplotlib is too slow for hundreds."""

import math
from typing import NamedTuple

import numpy as np

# The frame of the data within the template's view box of 1040 by 690. Whole numbers keep the paths short.
_LEFT, _RIGHT, _TOP, _BOTTOM = 150, 1000, 70, 590
_MARGIN = 0.04
_MOST_TICKS = 7
_ROUND_NUMBERS = (1, 2, 5)


class Points(NamedTuple):
    """A line breaks at a NaN."""

    x: np.ndarray
    y: np.ndarray


class Thumbnail(NamedTuple):
    """Paths are SVG's, and a tick is a position with its label."""

    title: str
    x_ticks: list[tuple[int, str]]
    y_ticks: list[tuple[int, str]]
    dots: str
    line: str
    band: str

    @property
    def grid(self) -> str:
        upright = "".join(f"M{x} {_TOP}V{_BOTTOM}" for x, _ in self.x_ticks)
        return upright + "".join(f"M{_LEFT} {y}H{_RIGHT}" for y, _ in self.y_ticks)


class _Axis(NamedTuple):
    """It puts the values from `low` to `high`, which are logarithms if it `is_log`, between two positions."""

    low: float
    high: float
    start: int
    end: int
    is_log: bool

    @classmethod
    def around(cls, values: np.ndarray, start: int, end: int, is_log: bool = False) -> "_Axis":
        scaled = _scaled(values, is_log)
        scaled = scaled[np.isfinite(scaled)]
        low, high = (float(scaled.min()), float(scaled.max())) if scaled.size else (0.0, 1.0)
        margin = _MARGIN * (high - low) if high - low > 1e-6 * abs(high) else max(abs(high), 1) / 2
        return cls(low - margin, high + margin, start, end, is_log)

    def positions(self, values: np.ndarray) -> np.ndarray:
        share = (_scaled(values, self.is_log) - self.low) / (self.high - self.low)
        return np.rint(self.start + share * (self.end - self.start))

    def ticks(self) -> list[tuple[int, str]]:
        if not self.is_log:
            values = _even_ticks(self.low, self.high)
        elif self.high - self.low < 0.8:
            values = _even_ticks(10**self.low, 10**self.high)
        else:
            values = _log_ticks(self.low, self.high)
        positions = self.positions(np.array(values, float)).astype(int).tolist()
        return [(position, f"{value:g}") for position, value in zip(positions, values, strict=True)]


_NOTHING = Points(np.zeros(0), np.zeros(0))


def thumbnail(
    title: str, *, dots: Points = _NOTHING, line: Points = _NOTHING, band: float | None = None, is_log: bool = False
) -> Thumbnail:
    """`dots` are what was observed, and the `line` what was fitted. A `band` reaches so far around 0."""
    drawn = (dots, line)
    ends_of_band = np.array([] if band is None else [-band, band], float)
    across = _Axis.around(np.concatenate([points.x for points in drawn]), _LEFT, _RIGHT)
    up = _Axis.around(np.concatenate([ends_of_band, *(points.y for points in drawn)]), _BOTTOM, _TOP, is_log)

    def placed(points: Points) -> Points:
        return Points(across.positions(points.x), up.positions(points.y))

    shaded = ""
    if band is not None:
        below, above = up.positions(ends_of_band)
        shaded = f"M{_LEFT} {below:.0f}H{_RIGHT}V{above:.0f}H{_LEFT}z"
    return Thumbnail(
        title=title,
        x_ticks=across.ticks(),
        y_ticks=up.ticks(),
        dots=_dots(placed(dots)),
        line=_line(placed(line)),
        band=shaded,
    )


def _scaled(values: np.ndarray, is_log: bool) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log10(values) if is_log else values


def _known(points: Points) -> tuple[np.ndarray, list[int], list[int]]:
    rows = np.flatnonzero(np.isfinite(points.x + points.y))
    return rows, points.x[rows].astype(int).tolist(), points.y[rows].astype(int).tolist()


def _dots(points: Points) -> str:
    """A stroke of no length with round ends is a dot."""
    _, xs, ys = _known(points)
    return "".join(f"M{x} {y}h0" for x, y in zip(xs, ys, strict=True))


def _line(points: Points) -> str:
    rows, xs, ys = _known(points)
    continues = np.diff(rows, prepend=-2) == 1
    return "".join(
        f"{' ' if goes_on else 'M'}{x} {y}" for goes_on, x, y in zip(continues.tolist(), xs, ys, strict=True)
    )


def _even_ticks(low: float, high: float) -> list[float]:
    least_step = (high - low) / _MOST_TICKS
    power = 10.0 ** math.floor(math.log10(least_step))
    step = next(power * factor for factor in (*_ROUND_NUMBERS, 10) if power * factor >= least_step)
    return [index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _log_ticks(low: float, high: float) -> list[float]:
    """Between these powers of ten."""
    factors = _ROUND_NUMBERS if high - low < 2.3 else (1,)
    powers = range(math.floor(low), math.ceil(high), math.ceil((high - low) / _MOST_TICKS))
    candidates = [factor * 10.0**power for power in powers for factor in factors]
    return [value for value in candidates if low <= math.log10(value) <= high]
