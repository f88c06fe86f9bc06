"""A record's median beat, from its typical stretches and with all of the source's bandwidth.

Delineation has one too, but it stops at 40 Hz, which takes up to a sixth off an R wave.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import firwin, resample_poly

from ecgtasks.core.arrays import Doubles, Floats
from ecgtasks.core.trace import Trace

BEFORE_S, AFTER_S = 0.44, 0.68  # about the QRS onset: room for a long PR and a long QT
PR_SEGMENT_S = (-0.026, -0.006)  # the zero level; 20 ms holds one whole cycle of 50 Hz hum
LEAST_HZ = 500.0  # a slower source is interpolated, so that beats line up between its samples
MOST_HZ = 2000.0  # of a faster source only every few samples are taken, to bound memory
STRETCH_S = 10.0
MOST_STRETCHES = 6
FEWEST_BEATS = 2  # in a lead; a strip printed as three rows of four gives each lead 2.5 s

Span = tuple[float, float]


@dataclass(frozen=True)
class Beat:
    """One beat of each lead, from BEFORE_S before its QRS onset, with the PR segment at zero."""

    leads_mv: Floats  # leads x samples; a lead that had too few beats is NaN throughout
    fs_hz: float

    def sample(self, time_ms: float) -> int:
        """Return the sample at this time from the QRS onset, or the nearest that the beat has."""
        place = round(BEFORE_S * self.fs_hz) + round(time_ms / 1000 * self.fs_hz)
        return min(max(place, 0), self.leads_mv.shape[1] - 1)


def typical_stretches(duration_s: float, dominant_s: Doubles, others_s: Doubles) -> list[Span]:
    """Choose a few stretches of about ten seconds, spread over the record.

    They come from the half of its stretches that are nearest to its usual rate and have the
    fewest ectopic or unreadable beats. A strip is one stretch.
    """
    edges_s = np.linspace(0, duration_s, max(int(duration_s / STRETCH_S), 1) + 1)
    dominant, others = (np.diff(np.searchsorted(t, edges_s)) for t in (dominant_s, others_s))
    chosen = np.flatnonzero(dominant)
    if len(chosen) > MOST_STRETCHES:
        oddness = np.abs(dominant - np.median(dominant[chosen])) + 2 * others
        worst = max(np.median(oddness[chosen]), np.sort(oddness[chosen])[MOST_STRETCHES - 1])
        chosen = chosen[oddness[chosen] <= worst]
        chosen = chosen[
            ((np.arange(MOST_STRETCHES) + 0.5) * len(chosen) / MOST_STRETCHES).astype(int)
        ]
    return [(float(edges_s[i]), float(edges_s[i + 1])) for i in chosen]


def median_beat(traces: Sequence[Trace], onsets_s: Sequence[Doubles]) -> Beat:
    """Return the sample-by-sample median of some beats, given their QRS onsets in each trace."""
    fs_hz = traces[0].fs_hz
    up, down = ceil(LEAST_HZ / fs_hz), ceil(fs_hz / MOST_HZ)
    rate_hz = fs_hz * up / down
    cut = [
        _level_beats(_interpolated(trace, up)[:, ::down], rate_hz, own_s)
        for trace, own_s in zip(traces, onsets_s, strict=True)
    ]
    beats = np.concatenate(cut, axis=1)
    counts = np.isfinite(beats).sum(axis=1, dtype=np.int16)[..., None]
    beats = np.ascontiguousarray(beats.swapaxes(1, 2))
    beats.sort()  # which puts NaN last
    middle = np.take_along_axis(beats, np.concatenate([counts - 1, counts], -1).clip(0) // 2, -1)
    leads_mv = np.nan_to_num((middle[..., 0] + middle[..., 1]) / 2)
    leads_mv[counts[:, round(BEFORE_S * rate_hz), 0] < FEWEST_BEATS] = np.nan
    return Beat(leads_mv, rate_hz)


def _interpolated(trace: Trace, factor: int) -> Floats:
    """Return leads x samples at `factor` times the rate, with NaN where a lead has no signal."""
    leads_mv = trace.bridged_mv - trace.bridged_mv[:, :1]
    if factor > 1:
        leads_mv = resample_poly(leads_mv, factor, 1, axis=1, window=_filter(factor))
    if trace.dead.any():
        leads_mv[trace.dead.repeat(factor, axis=1)] = np.nan
    return leads_mv


@cache
def _filter(factor: int) -> Floats:
    return firwin(16 * factor + 1, 1 / factor, window=("kaiser", 6)).astype(np.float32)


def _level_beats(leads_mv: Floats, fs_hz: float, onsets_s: Doubles) -> Floats:
    """Return leads x beats x samples, less a baseline that joins their PR segments."""
    before, after = round(BEFORE_S * fs_hz), round(AFTER_S * fs_hz)
    padded = np.full((len(leads_mv), before + leads_mv.shape[1] + after + 1), np.nan, np.float32)
    padded[:, before : -after - 1] = leads_mv
    onsets = np.rint(onsets_s * fs_hz).astype(np.int64)
    beats = sliding_window_view(padded, before + after, axis=1)[:, onsets]

    first, stop = (before + round(time_s * fs_hz) for time_s in PR_SEGMENT_S)
    zeros = beats[..., first:stop].mean(axis=-1)
    slopes = np.zeros((len(beats), len(onsets) + 1, 1), np.float32)
    slopes[:, 1:-1, 0] = np.nan_to_num(np.diff(zeros) / np.diff(onsets).clip(1))
    knot = (first + stop) // 2
    steps = np.arange(-knot, before + after - knot, dtype=np.float32)
    beats -= zeros[..., None]
    beats[..., :knot] -= slopes[:, :-1] * steps[:knot]
    beats[..., knot:] -= slopes[:, 1:] * steps[knot:]
    return beats
