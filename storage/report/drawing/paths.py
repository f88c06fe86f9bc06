"""Arrays as compact SVG path data, in whole drawing units."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgtasks.core.blocks import runs_of

THINNING = 4  # where a line is straight, one point in this many is kept
TOLERANCE = 1.0  # drawing units; a fifth of a pixel on a strip
LARGEST_USUAL_STEP = 500
_WORDS = np.array(
    [f"{step: d}" for step in range(-LARGEST_USUAL_STEP, LARGEST_USUAL_STEP + 1)], object
)


def line(x: ArrayLike, y: ArrayLike) -> str:
    """Return a path through the points, broken where y is NaN. x ascends."""
    xs, ys = np.asarray(x, np.float64), np.asarray(y, np.float64)
    pieces = []
    for start, stop in runs_of(np.isfinite(ys)):
        points = np.rint(np.column_stack(_thinned(xs[start:stop], ys[start:stop]))).astype(np.int64)
        steps = _spelt(np.diff(points, axis=0).ravel())
        pieces.append(f"M{points[0, 0]} {points[0, 1]}l{steps or '0 0'}")
    return "".join(pieces)


def dots(x: ArrayLike, y: ArrayLike, spacing: int) -> str:
    """Return a path of dots. Those that would hide each other are drawn once."""
    points = np.asarray(x, np.float64) + 1j * np.asarray(y, np.float64)
    cells = np.unique(np.round(points[np.isfinite(points)] / spacing)) * spacing
    return "".join(f"M{cell.real:.0f} {cell.imag:.0f}h.1" for cell in cells.tolist())


def bars(starts: ArrayLike, stops: ArrayLike, width: int, narrowest: int) -> str:
    """Return a path of full-height bars across `width` units, none too thin to see."""
    first = np.clip(np.asarray(starts, np.float64), 0, width - narrowest).astype(np.int64)
    last = np.clip(np.ceil(np.asarray(stops, np.float64)), first + narrowest, width)
    edges = np.bincount(first, minlength=width + 1)
    edges -= np.bincount(last.astype(np.int64), minlength=width + 1)
    covered = runs_of(np.cumsum(edges) > 0)
    return "".join(f"M{start} 0H{stop}V{width}H{start}z" for start, stop in covered.tolist())


def _spelt(steps: NDArray[np.int64]) -> str:
    """Write a path's steps as text. Nearly all are small, and are looked up."""
    words = _WORDS.take(steps + LARGEST_USUAL_STEP, mode="clip")
    large = np.abs(steps) > LARGEST_USUAL_STEP
    words[large] = [f"{step: d}" for step in steps[large].tolist()]
    return "".join(words.tolist()).lstrip()


def _thinned(
    x: NDArray[np.float64], y: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Drop the points that would not show. Peaks, however narrow, stay."""
    per_unit = int(len(x) / max(x[-1] - x[0], 1))
    if per_unit > 2:
        columns = np.pad(y, (0, -len(y) % per_unit), "edge").reshape(-1, per_unit)
        starts = np.arange(0, len(y), per_unit)
        extremes = np.r_[starts + columns.argmin(1), starts + columns.argmax(1), 0, len(y) - 1]
        x, y = x[np.unique(extremes)], y[np.unique(extremes)]
    keep = np.zeros(len(x), bool)
    keep[::THINNING] = keep[-1] = True
    bent = np.abs(y - np.interp(x, x[keep], y[keep])) > TOLERANCE
    keep |= np.logical_or.reduceat(bent, np.arange(0, len(x), THINNING)).repeat(THINNING)[: len(x)]
    return x[keep], y[keep]
