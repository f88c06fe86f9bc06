"""A block's beats made ready for measuring: aligned waves, intervals and nearest neighbours."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from ecgtasks.classify.beats.turns import with_turns_filled
from ecgtasks.classify.beats.waves import (
    AFTER,
    BEFORE,
    QRS,
    TINY,
    centre_on_energy,
    centred,
    dot,
    nearby_mean,
    shape_distances,
    side_by_side,
    spread_over,
)
from ecgtasks.core.arrays import Floats, Positions
from ecgtasks.core.blocks import runs_of
from ecgtasks.core.compiled import compiled_fast
from ecgtasks.core.recording import Indices
from ecgtasks.core.resampling import cut
from ecgtasks.core.trace import TRACE_HZ, Trace
from ecgtasks.detect.result import Detection, Quality

MOST_LEADS = 4  # more add little but time
MOST_CANDIDATES = 200
P_SAMPLES = 28  # 224 ms before the QRS onset
P_GAIN = 3  # brings a P wave near to the size of a QRS, so that one floor suits both
T_END = 76  # 0.6 s after the beat
LOG_FAST_RR = -0.4  # 90 beats a minute
RR_LIMITS = (0.15 * TRACE_HZ, 4.0 * TRACE_HZ)
NEIGHBOURS = 8
NEIGHBOUR_REACH = 128  # beats; posture changes shapes over longer times


@dataclass(frozen=True)
class Series:
    """A block's aligned beats.

    Waveforms are beats x leads x samples, in units of each lead's dominant QRS amplitude.
    """

    leads: list[int]  # which of the signal's leads these are
    size_mv: Floats  # of each: the unit of its waveforms
    marks: Positions  # the detector's
    centres: Positions
    log_rr: Floats  # of seconds, before each beat and after the last; the local median if unknown
    known: NDArray[np.bool_]  # which of these intervals were measured
    windows: Floats
    qrs: Floats
    p_waves: Floats  # as slopes
    trust: Floats  # beats x leads
    dominant: Floats  # 0 to 1: how like the patient's conducted beat
    share: Floats  # of all beats, those that look like this one
    qrs_neighbours: Indices  # beats x NEIGHBOURS: the nearby beats with the likest QRS
    neighbour_likeness: Floats  # 0 to 1; a rare beat's nearest may be nothing like it
    p_neighbours: Indices  # the nearby beats with the likest P wave


def prepare(trace: Trace, detection: Detection) -> Series:
    """Align the detected beats in the best leads, and find the dominant shape and neighbours."""
    marks = detection.beats.astype(np.float64) * (TRACE_HZ / trace.fs_hz)
    traces = trace.level_mv
    if trace.in_turns.any():
        traces = with_turns_filled(trace, marks, detection.lead_weights)
    leads = _best_leads(traces, marks, detection.lead_weights)
    traces = traces[leads]
    trust = detection.lead_weights[:, leads] + np.float32(0.01)
    trust /= trust.max(axis=1, keepdims=True)
    heights = np.median(np.ptp(cut(traces, marks, 12, 14), axis=2), axis=0) + TINY
    # A small lead is mostly noise, so it is not scaled up to count as much as the others.
    divisors = np.sqrt(heights * heights.max())
    traces /= divisors[:, None]
    centres = centre_on_energy(traces, marks, trust)
    log_rr = np.log(np.diff(centres, prepend=np.nan, append=np.nan).clip(*RR_LIMITS) / TRACE_HZ)
    log_rr[[0, -1]] = log_rr[[1, -2]] if len(centres) > 1 else 0
    qrs = centred(cut(traces, centres, BEFORE - QRS.start, QRS.stop - BEFORE))
    template = _dominant_qrs(qrs, log_rr)
    centres = centres + _lags(traces, centres, template, trust)
    windows = cut(traces, centres, BEFORE, AFTER)
    qrs = centred(windows[:, :, QRS])
    shapes = side_by_side(qrs * np.sqrt(trust)[:, :, None])
    apart = _template_distance(qrs, template, trust)
    spread = np.float32(min(0.07 + 2 * float(np.sort(apart)[len(apart) // 5]), 0.25))
    dominant = 1 / (1 + (apart / spread) ** 4)
    onset = _qrs_onset(np.tensordot(dominant, windows, 1))
    p_waves = P_GAIN * _p_waves(traces, centres, dominant, BEFORE - onset)
    sample = shapes[spread_over(len(shapes), MOST_CANDIDATES)]
    scale = (np.sqrt(dot(template, template) / template.shape[1]) + np.float32(1e-3))[:, None]
    neighbours = _neighbours(shapes)
    return Series(
        leads,
        divisors * scale[:, 0],
        marks,
        centres,
        *_intervals(centres, detection),
        windows / scale,
        qrs / scale,
        (p_waves / scale).astype(np.float32),
        trust,
        dominant.astype(np.float32),
        (shape_distances(shapes, sample) < 0.12).mean(axis=1, dtype=np.float32),
        neighbours,
        _neighbour_likeness(shapes, neighbours),
        _neighbours(side_by_side(p_waves[:, :, ::2])),
    )


def _best_leads(traces: Floats, marks: Positions, weights: Floats) -> list[int]:
    """Choose up to MOST_LEADS of the live leads.

    Of many, it takes the trusted ones that add most, by turns to the QRS and to the P wave.
    """
    sample = cut(traces, marks[spread_over(len(marks), MOST_CANDIDATES)], BEFORE, 14)
    qrs = centred(sample[:, :, QRS])
    live = np.sort(dot(qrs, qrs), axis=0)[len(qrs) // 2] > TINY
    if live.sum() <= MOST_LEADS:
        return np.flatnonzero(live).tolist() or [int(dot(traces, traces).argmax())]
    p_slopes = (sample[:, :, 8 : QRS.start + 2] - sample[:, :, 5 : QRS.start - 1]).mean(axis=0)
    views = [side_by_side(qrs.swapaxes(0, 1)), centred(p_slopes)]
    worth = live * (weights.mean(axis=0) ** 4 + 1e-6)
    chosen = []
    for turn in range(MOST_LEADS):
        rest = views[turn % 2]
        best = int((worth * (dot(rest, rest) + TINY)).argmax())
        chosen.append(best)
        worth[best] = 0
        for view in views:  # not quite all is taken out, or a lead would be chosen for its noise
            view -= 0.8 * np.outer(view @ view[best], view[best]) / (view[best] @ view[best] + TINY)
    return chosen


def _intervals(centres: Positions, detection: Detection) -> tuple[Floats, NDArray[np.bool_]]:
    """Return the fields `log_rr` and `known` of `Series`."""
    rr_s = np.diff(centres).clip(*RR_LIMITS) / TRACE_HZ
    typical_s = median_filter(rr_s, 9, mode="mirror") if len(rr_s) else rr_s
    starts, stops = runs_of(detection.quality != int(Quality.USABLE)).T
    begun = np.searchsorted(starts, detection.beats[1:])
    spoilt = begun > np.searchsorted(stops, detection.beats[:-1], side="right")
    known = ~spoilt | (rr_s < 1.5 * typical_s)  # a long one may hide a beat
    ends_s = typical_s[[0, -1]] if len(rr_s) else np.ones(2)
    filled_s = np.concatenate([ends_s[:1], np.where(known, rr_s, typical_s), ends_s[1:]])
    return np.log(filled_s).astype(np.float32), np.concatenate([[False], known, [False]])


def _dominant_qrs(qrs: Floats, log_rr: Floats) -> Floats:
    """Return the mean QRS of the patient's conducted beats.

    Their shape is common, but also brisk and not early, since ectopic beats can outnumber them.
    """
    picked = spread_over(len(qrs), MOST_CANDIDATES)
    shapes, slopes = side_by_side(qrs[picked]), side_by_side(np.diff(qrs[picked]))
    near = (shape_distances(shapes, shapes) < 0.12).astype(np.float32)
    count = near.sum(axis=1)
    size = np.log(dot(shapes, shapes) + TINY) / 2
    briskness = np.log(dot(slopes, slopes) + TINY) / 2 - size
    before, after = log_rr[picked], log_rr[picked + 1]
    earliness = np.clip(after - before, -0.1, 0.4)
    haste = np.maximum(LOG_FAST_RR - np.maximum(before, after), 0)
    # The weights are rounded from a logistic fit to the training records.
    merit = 4 * briskness - 4 * earliness - 4 * haste - 1.5 * size
    score = np.log(count - 0.7) + near @ merit / count
    score[count < 0.05 * count.max()] = -np.inf
    return qrs[picked[near[score.argmax()] > 0]].mean(axis=0)


def _template_distance(qrs: Floats, template: Floats, trust: Floats) -> Floats:
    """Return the distance from the template in the trusted leads. Gain counts for little."""
    shared, own, dominant = (
        (trust * dot(a, b)).sum(axis=1) + TINY
        for a, b in ((qrs, template), (qrs, qrs), (template, template))
    )
    return np.minimum(1 - 2 * shared / (own + dominant), 1.04 - shared / np.sqrt(own * dominant))


def _lags(traces: Floats, centres: Positions, template: Floats, trust: Floats) -> Floats:
    """Return the shift that lays each beat on the template; 0 for a beat of another shape."""
    reach, width = 5, template.shape[1]
    wide = cut(traces, centres, BEFORE - QRS.start + reach, QRS.stop - BEFORE + reach)
    slopes, wanted = np.diff(wide) * trust[:, :, None], np.diff(template)
    shifted = np.zeros((2 * reach + 1, *slopes.shape[1:]), np.float32)
    for lag, row in enumerate(shifted):
        row[:, lag : lag + width - 1] = wanted
    fit = side_by_side(slopes) @ side_by_side(shifted).T
    best = fit[:, 1:-1].argmax(axis=1) + 1
    left, peak, right = (fit[np.arange(len(fit)), best + k] for k in (-1, 0, 1))
    fraction = np.clip((right - left) / (2 * np.maximum(2 * peak - left - right, TINY)), -1, 1)
    energy = (dot(slopes, slopes) / trust).sum(axis=1) * (trust @ dot(wanted, wanted))
    return np.where(peak > 0.7 * np.sqrt(energy), best - reach + fraction, 0)


def _qrs_onset(template: Floats) -> int:
    """Return the last quiet sample before the template's QRS."""
    speed = np.abs(np.diff(template)).sum(axis=0)
    quiet = np.maximum(speed[:-1], speed[1:]) < 0.1 * speed[QRS].max()
    earliest = BEFORE - 14
    return earliest + 1 + int(np.flatnonzero(quiet[earliest : BEFORE - 4]).max(initial=0))


def _p_waves(traces: Floats, centres: Positions, dominant: Floats, onset: int) -> Floats:
    """Return the slopes up to `onset` samples before each beat, less the previous T wave.

    A premature P wave rides on that T wave. Slopes leave out what remains of the wander.
    """
    slopes = np.zeros_like(traces)
    slopes[:, 2:-2] = traces[:, 4:] + traces[:, 3:-1] - traces[:, 1:-3] - traces[:, :-4]
    start = onset + P_SAMPLES
    # Samples from each beat until the next P wave may begin.
    room = np.diff(centres, append=centres[-1] + TRACE_HZ) - start
    clear = np.clip((room[:, None, None] + 4 - np.arange(T_END)) / 4, 0, 1).astype(np.float32)
    # Where few beats leave a T wave in the clear, the estimate fades to nothing.
    t_waves = nearby_mean(cut(slopes, centres, 0, T_END) * clear, dominant, 40)
    t_waves /= nearby_mean(clear, dominant, 40) + np.float32(0.02)
    t_waves[:, :, :14] = 0  # the QRS itself
    laid_out = np.zeros((len(traces), len(centres), T_END + P_SAMPLES + 4), np.float32)
    laid_out[:, :, :T_END] = (t_waves * dominant[:, None, None]).swapaxes(0, 1)
    places = np.arange(len(centres) - 1.0) * laid_out.shape[2] + np.clip(room[:-1], 0, T_END)
    p_waves = cut(slopes, centres, start, -onset - 2)
    p_waves[1:] -= cut(laid_out.reshape(len(traces), -1), places, 0, P_SAMPLES - 2)
    return centred(p_waves)


def _neighbour_likeness(shapes: Floats, neighbours: Indices) -> Floats:
    """Return beats x NEIGHBOURS: how alike each beat and each neighbour are, from 0 to 1."""
    energy = dot(shapes, shapes) + TINY
    apart = 1 - 2 * dot(shapes[neighbours], shapes[:, None]) / (
        energy[neighbours] + energy[:, None]
    )
    return (1 / (1 + (apart / 0.06) ** 4)).astype(np.float32)


def _neighbours(shapes: Floats) -> Indices:
    """Return beats x NEIGHBOURS: the indices of the nearby beats with the most similar shape."""
    neighbours = np.empty((len(shapes), NEIGHBOURS), np.int64)
    half_energy = dot(shapes, shapes) / np.float32(2)
    for start in range(0, len(shapes), NEIGHBOUR_REACH):
        stop, first = start + NEIGHBOUR_REACH, max(start - NEIGHBOUR_REACH, 0)
        others = slice(first, stop + NEIGHBOUR_REACH)
        closeness = shapes[start:stop] @ shapes[others].T
        neighbours[start:stop] = first + _closest(closeness, half_energy[others], start - first)
    return neighbours


@compiled_fast
def _closest(products: Floats, half_energy: Floats, own: int) -> Indices:
    """Return each row's NEIGHBOURS nearest columns, given the inner products of their shapes.

    Row `i` is the same beat as column `own + i`, which is used only where there are too few others.
    """
    chosen = np.empty((len(products), NEIGHBOURS), np.int64)
    best = np.empty(NEIGHBOURS, np.float32)
    for row in range(len(products)):
        for k in range(NEIGHBOURS):
            chosen[row, k], best[k] = own + row, -np.inf
        for column in range(products.shape[1]):
            closeness = products[row, column] - half_energy[column]
            if closeness > best[NEIGHBOURS - 1] and column != own + row:
                k = NEIGHBOURS - 1
                while k and closeness > best[k - 1]:
                    chosen[row, k], best[k] = chosen[row, k - 1], best[k - 1]
                    k -= 1
                chosen[row, k], best[k] = column, closeness
    return chosen
