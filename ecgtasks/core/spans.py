"""Sets of time, held as rows of start and end."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Times = NDArray[np.float64]
Spans = NDArray[np.float64]  # n x 2, ascending and disjoint, as `union` gives them


def union(*parts: ArrayLike, bridge: float = 0.0) -> Spans:
    """Sort and join spans that overlap or lie at most `bridge` apart; drop the empty ones."""
    spans = np.concatenate([np.asarray(part, np.float64).reshape(-1, 2) for part in parts])
    if len(spans):
        spans = spans[spans[:, 1] > spans[:, 0]]
    if len(spans) < 2:
        return spans
    spans = spans[np.argsort(spans[:, 0], kind="stable")]
    reach = np.maximum.accumulate(spans[:, 1])
    apart = spans[1:, 0] > reach[:-1] + bridge
    return np.column_stack([spans[np.append(True, apart), 0], reach[np.append(apart, True)]])


def without(spans: Spans, holes: Spans) -> Spans:
    """Return the parts of `spans` that lie outside `holes`."""
    if not len(spans) or not len(holes):
        return spans
    edges = np.unique(np.concatenate([spans, holes]))
    kept = within(edges[:-1], spans) & ~within(edges[:-1], holes)
    return union(np.column_stack([edges[:-1], edges[1:]])[kept])


def within(times: ArrayLike, spans: Spans) -> NDArray[np.bool_]:
    """Return which times lie in a span. Its start belongs to it, and its end does not."""
    return np.searchsorted(spans.ravel(), times, side="right") % 2 == 1


def covered(spans: Spans, starts: ArrayLike, ends: ArrayLike) -> Times:
    """Return how much of each range lies in the spans, which must be finite."""
    if not len(spans):
        return np.zeros(np.shape(starts))
    lengths = spans[:, 1] - spans[:, 0]
    elapsed = np.append(0.0, np.cumsum(lengths)).repeat(2)[1:-1]
    until_start, until_end = (
        np.interp(np.asarray(times, np.float64), spans.ravel(), elapsed) for times in (starts, ends)
    )
    return until_end - until_start


def longer_than(spans: Spans, least: float) -> Spans:
    """Return the spans that last longer than `least`."""
    return spans[spans[:, 1] - spans[:, 0] > least]


def length(spans: Spans) -> float:
    """Return the total length of the spans."""
    return float(np.sum(spans[:, 1] - spans[:, 0]))
