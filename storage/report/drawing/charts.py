"""Axes and charts, as data for the templates.

A chart's marks are drawn in a square that stretches to fit, and its labels are placed by
percentage, so that text keeps its size on a phone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, floor, log10

import numpy as np
from numpy.typing import ArrayLike, NDArray

from storage.report.drawing import paths

SIDE = 1000  # drawing units across and down
DOT_SPACING = 5


@dataclass(frozen=True)
class Axis:
    title: str
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]

    def across(self, values: ArrayLike) -> NDArray[np.float64]:
        share = (np.asarray(values, np.float64) - self.low) / (self.high - self.low)
        return np.clip(share, 0, 1) * SIDE

    def down(self, values: ArrayLike) -> NDArray[np.float64]:
        return SIDE - self.across(values)

    @property
    def marks(self) -> list[tuple[float, str]]:
        """Return each tick's place, in percent from the low end, and its label."""
        span = self.high - self.low
        return [(round(100 * (at - self.low) / span, 2), label) for at, label in self.ticks]


@dataclass(frozen=True)
class Layer:
    style: str  # a class of the style sheet
    path: str
    label: str = ""  # for the legend


@dataclass(frozen=True)
class Chart:
    x: Axis
    y: Axis
    layers: Sequence[Layer]


@dataclass(frozen=True)
class Bar:
    label: str
    value: float
    share_pct: float  # of the longest bar


def axis(title: str, values: ArrayLike, *, including: Sequence[float] = (), steps: int = 5) -> Axis:
    """Return an axis from one round number to another that covers the values."""
    known = np.append(np.asarray(values, np.float64), including)
    known = known[np.isfinite(known)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
    if high - low <= 1e-6 * max(abs(high), 1e-3):
        high = low + max(abs(low) / 10, 1)
    power = 10.0 ** floor(log10((high - low) / steps))
    step = next(power * size for size in (1, 2, 5, 10) if power * size * steps >= high - low)
    digits = max(0, -floor(log10(step) + 1e-9))
    ticks = [i * step for i in range(floor(low / step + 1e-9), ceil(high / step - 1e-9) + 1)]
    labels = [(at, f"{at:,.{digits}f}".replace("-", "−")) for at in ticks]
    return Axis(title, ticks[0], ticks[-1], labels)


def curve(x: Axis, y: Axis, xs: ArrayLike, ys: ArrayLike) -> str:
    """Return the SVG path of a line through these points."""
    return paths.line(x.across(xs), y.down(ys))


def scatter(x: Axis, y: Axis, xs: ArrayLike, ys: ArrayLike) -> str:
    """Return the SVG path of a dot at each of these points."""
    return paths.dots(x.across(xs), y.down(ys), DOT_SPACING)


def bar_list(labels: Sequence[str], values: Sequence[float]) -> list[Bar]:
    """Return a bar for each value, in percent of the longest."""
    longest = max(values, default=0) or 1
    return [
        Bar(label, value, round(100 * value / longest, 1))
        for label, value in zip(labels, values, strict=True)
    ]
