"""Heart rate variability (HRV), after the ESC and NASPE Task Force (1996)."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.ndimage import median_filter

from ecgtasks.classify.result import Variability
from ecgtasks.classify.summary.rates import mean_rate
from ecgtasks.core.arrays import Mask
from ecgtasks.core.spans import Spans, Times, within

SEGMENT_S = 300.0
BANDS_HZ = (0.0033, 0.04), (0.04, 0.15), (0.15, 0.4)  # VLF, LF and HF
# The least time in normal-to-normal (NN) intervals that each figure needs.
TIME_DOMAIN_S, HF_S, LF_S, VLF_S, SDANN_S = 30.0, 60.0, 120.0, 240.0, 150.0
TRIANGULAR_S = 240.0  # a histogram needs some hundreds of intervals
BIN_MS = 1000 / 128  # the Task Force's, for the triangular index
DFA_BEATS, DFA_BOXES = range(4, 17), 8  # the boxes of Peng et al. (1995); the fewest of each size
# Sample entropy's usual pattern length and tolerance, and the fewest intervals that it needs.
ENTROPY_BEATS, ENTROPY_TOLERANCE_SD, ENTROPY_INTERVALS = 2, 0.2, 100
SPECTRUM_COVER = 0.8  # the least share of a segment that must not be interpolated
SPECTRUM_HZ = 4.0
# An interval this many times longer or shorter than the median of its neighbours comes from a
# missed or extra beat, or a block: breathing does not move the sinus rate so far.
OUTLIER_RATIO, NEIGHBOURS = 1.5, 11
NO_VARIATION_MS = 1e-3  # below this, as at a fixed rate, there is only rounding error


@dataclass(frozen=True)
class _Segment:
    """The figures of five minutes. One that it has too few intervals for is NaN."""

    mean_ms: float
    sample_entropy: float
    vlf_ms2: float = np.nan
    lf_ms2: float = np.nan
    hf_ms2: float = np.nan


class NormalIntervals:
    """The intervals between a record's normal beats, from which its HRV is measured.

    Parameters
    ----------
    times_s, rr_s, labels
        Each beat's time, the interval before it (NaN if not known), and its class.
    excluded
        Times of other rhythms. An interval whose middle lies in them is not normal.
    outlier_ratio
        How far an interval may be from the median of its neighbours.
    """

    def __init__(
        self,
        times_s: Times,
        rr_s: Times,
        labels: NDArray[np.str_],
        excluded: Spans,
        outlier_ratio: float = OUTLIER_RATIO,
    ) -> None:
        normal = labels == "N"
        normal[1:] &= normal[:-1].copy()
        normal &= ~np.isnan(rr_s) & ~within(times_s - rr_s / 2, excluded)
        beats = np.flatnonzero(normal)
        ratio = rr_s[beats] / median_filter(rr_s[beats], NEIGHBOURS)
        self.beats = beats[(ratio < outlier_ratio) & (ratio > 1 / outlier_ratio)]  # that end one
        self._times_s, self._nn_ms = times_s[self.beats], 1000 * rr_s[self.beats]
        self._all_times_s, self._all_rr_s = times_s[1:], rr_s[1:]
        self._segments: dict[tuple[float, float], _Segment] = {}

    def variability(
        self, start_s: float, end_s: float, cut_from: tuple[float, float] | None = None
    ) -> Variability:
        """Measure the intervals that end in a period.

        Spectra, SDANN and entropy come from five-minute segments, cut from the period's start.
        The hours of a record instead share the segments that are `cut_from` all of it, and each
        takes those whose middle it holds.
        """
        part = self._part(start_s, end_s)
        nn_ms = self._nn_ms[part]
        all_rr_s = self._all_rr_s[slice(*np.searchsorted(self._all_times_s, (start_s, end_s)))]
        adjacent = np.diff(self.beats[part]) == 1
        steps_ms = np.diff(nn_ms)[adjacent].round(6)  # so that 50 ms is not over 50 ms
        enough_steps = nn_ms[1:][adjacent].sum() >= 1000 * TIME_DOMAIN_S
        sums_ms = (nn_ms[1:] + nn_ms[:-1])[adjacent]

        first_s, last_s = cut_from or (start_s, end_s)
        starts_s = np.arange(first_s, last_s, SEGMENT_S)
        spans = np.column_stack([starts_s, np.minimum(starts_s + SEGMENT_S, last_s)])
        held = slice(*np.searchsorted(spans.mean(axis=1), (start_s, end_s)))
        segments = [self._segment(*span) for span in spans[held].tolist()]
        means_ms = [one.mean_ms for one in segments if not np.isnan(one.mean_ms)]
        lf, hf = _mean([one.lf_ms2 for one in segments]), _mean([one.hf_ms2 for one in segments])
        ratio = lf / hf if lf is not None and hf and hf > NO_VARIATION_MS**2 else None
        return Variability(
            mean_rate_bpm=mean_rate(all_rr_s),
            sdnn_ms=float(nn_ms.std(ddof=1)) if nn_ms.sum() >= 1000 * TIME_DOMAIN_S else None,
            sdann_ms=float(np.std(means_ms, ddof=1)) if len(means_ms) > 1 else None,
            rmssd_ms=float(np.sqrt(np.mean(steps_ms**2))) if enough_steps else None,
            pnn50_pct=float(100 * np.mean(np.abs(steps_ms) > 50)) if enough_steps else None,
            sd1_ms=float(steps_ms.std(ddof=1) / np.sqrt(2)) if enough_steps else None,
            sd2_ms=float(sums_ms.std(ddof=1) / np.sqrt(2)) if enough_steps else None,
            triangular_index=_triangular_index(nn_ms),
            dfa_alpha1=_dfa_alpha1(nn_ms),
            vlf_ms2=_mean([one.vlf_ms2 for one in segments]),
            lf_ms2=lf,
            hf_ms2=hf,
            lf_hf_ratio=ratio,
            lf_nu=None if ratio is None else 100 * ratio / (1 + ratio),
            hf_nu=None if ratio is None else 100 / (1 + ratio),
            sample_entropy=_mean([one.sample_entropy for one in segments]),
            intervals_left_out_pct=100 * (1 - len(nn_ms) / len(all_rr_s))
            if len(all_rr_s)
            else None,
        )

    def _part(self, start_s: float, end_s: float) -> slice:
        """Return the slice of the normal intervals that end in a period."""
        return slice(*np.searchsorted(self._times_s, (start_s, end_s)))

    def _segment(self, start_s: float, end_s: float) -> _Segment:
        if (start_s, end_s) not in self._segments:
            self._segments[start_s, end_s] = self._measure_segment(start_s, end_s)
        return self._segments[start_s, end_s]

    def _measure_segment(self, start_s: float, end_s: float) -> _Segment:
        part = self._part(start_s, end_s)
        times_s, nn_ms = self._times_s[part], self._nn_ms[part]
        held_s = nn_ms.sum() / 1000
        is_whole = end_s - start_s > SEGMENT_S - 1e-6
        mean_ms = nn_ms.mean() if is_whole and held_s >= SDANN_S else np.nan
        cover = held_s and held_s / (times_s[-1] - times_s[0] + nn_ms[0] / 1000)
        if held_s < HF_S or cover < SPECTRUM_COVER:
            return _Segment(mean_ms, _sample_entropy(nn_ms))
        vlf, lf, hf = _band_powers(times_s, nn_ms, np.diff(self.beats[part]) > 1)
        return _Segment(
            mean_ms,
            _sample_entropy(nn_ms),
            vlf if held_s >= VLF_S else np.nan,
            lf if held_s >= LF_S else np.nan,
            hf / cover,  # the lines across the gaps carry slow waves through, but no fast ones
        )


def _mean(values: list[float]) -> float | None:
    known = [value for value in values if not np.isnan(value)]
    return float(np.mean(known)) if known else None


def _sample_entropy(nn_ms: Times) -> float:
    """Return -ln of the chance that two runs of intervals that match go on matching."""
    if len(nn_ms) < ENTROPY_INTERVALS or (sd_ms := nn_ms.std(ddof=1)) < NO_VARIATION_MS:
        return np.nan
    close = np.abs(nn_ms[:, None] - nn_ms) <= ENTROPY_TOLERANCE_SD * sd_ms
    runs = len(nn_ms) - ENTROPY_BEATS
    steps = [close[at : at + runs, at : at + runs] for at in range(ENTROPY_BEATS + 1)]
    matching = reduce(np.logical_and, steps[:-1])
    short, long = (np.count_nonzero(pairs) - runs for pairs in (matching, matching & steps[-1]))
    return float(np.log(short / long)) if long else np.nan


def _triangular_index(nn_ms: Times) -> float | None:
    """Return the number of intervals over the height of their histogram; None if too few."""
    if nn_ms.sum() < 1000 * TRIANGULAR_S:
        return None
    return len(nn_ms) / int(np.bincount((nn_ms / BIN_MS + 1e-6).astype(np.int64)).max())


def _dfa_alpha1(nn_ms: Times) -> float | None:
    """Return how fast the spread about each box's line grows with the box's size (DFA)."""
    if len(nn_ms) < DFA_BOXES * DFA_BEATS[-1]:
        return None
    profile = np.cumsum(nn_ms - nn_ms.mean())
    variances = []
    for size in DFA_BEATS:
        boxes = profile[: len(profile) // size * size].reshape(-1, size)
        ramp = np.arange(size) - (size - 1) / 2
        slopes = (boxes * ramp).sum(axis=1) / (ramp**2).sum()
        variances.append((boxes - slopes[:, None] * ramp).var(axis=1).mean())
    if min(variances) < NO_VARIATION_MS**2:
        return None
    return float(np.polyfit(np.log(DFA_BEATS), np.log(variances) / 2, 1)[0])


def _band_powers(times_s: Times, nn_ms: Times, gaps: Mask) -> list[float]:
    """Return the power in each band, from a Hann periodogram of the detrended intervals.

    They are joined by a spline, but by straight lines across gaps, where it would overshoot.
    """
    grid_s = np.arange(times_s[0], times_s[-1], 1 / SPECTRUM_HZ)
    in_gap = gaps.take(np.searchsorted(times_s, grid_s, side="right") - 1, mode="clip")
    series = np.where(
        in_gap, np.interp(grid_s, times_s, nn_ms), CubicSpline(times_s, nn_ms)(grid_s)
    )
    ramp = grid_s - grid_s.mean()
    series -= series.mean() + ramp * (ramp @ series) / (ramp @ ramp)
    window = np.hanning(len(series))
    size = round(SEGMENT_S * SPECTRUM_HZ)
    power = 2 * np.abs(np.fft.rfft(series * window, size)) ** 2 / (size * (window @ window))
    return [
        float(power[round(low * SEGMENT_S) : round(high * SEGMENT_S)].sum())
        for low, high in BANDS_HZ
    ]
