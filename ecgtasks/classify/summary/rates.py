"""Heart rates. Each is a number of usable RR intervals over the time that they take."""

from math import ceil

import numpy as np

from ecgtasks.classify.result import Beats
from ecgtasks.core.spans import Spans, Times

RATE_INTERVALS = 6  # holds whole cycles of both bigeminy and trigeminy


def running_rates(rr_s: Times) -> Times:
    """Return the rate of the RATE_INTERVALS from each interval on; NaN unless all are usable."""
    if len(rr_s) < RATE_INTERVALS:
        return np.empty(0)
    return 60 * RATE_INTERVALS / np.convolve(rr_s, np.ones(RATE_INTERVALS), "valid")


def rates_within(times_s: Times, rr_s: Times, spans: Spans) -> list[float | None]:
    """Return for each span, the rate of the intervals that lie wholly within it."""
    firsts = np.searchsorted(times_s, spans[:, 0], side="left") + 1
    stops = np.searchsorted(times_s, spans[:, 1], side="right")
    return [mean_rate(rr_s[first:stop]) for first, stop in zip(firsts, stops, strict=True)]


def mean_rate(rr_s: Times) -> float | None:
    """Return the beats a minute of the intervals that are not NaN; None if there are none."""
    usable = rr_s[~np.isnan(rr_s)]
    return float(60 * len(usable) / usable.sum()) if len(usable) else None


def rate_trend(beats: Beats, duration_s: float, bin_s: float, fs_hz: float) -> tuple[Times, Times]:
    """Return the middle of each bin, and the rate of the intervals that end in it, or NaN."""
    edges_s = np.minimum(np.arange(ceil(duration_s / bin_s) + 1) * bin_s, duration_s)
    usable = ~np.isnan(beats.rr_s)
    bins = (beats.samples[usable] / fs_hz // bin_s).astype(np.int64)
    counts = np.bincount(bins, minlength=len(edges_s) - 1)
    seconds = np.bincount(bins, beats.rr_s[usable], len(counts))
    rates_bpm = np.divide(60 * counts, seconds, out=np.full(len(counts), np.nan), where=counts > 0)
    return (edges_s[:-1] + edges_s[1:]) / 2, rates_bpm
