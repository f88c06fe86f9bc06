"""The ECG that similar beats nearby predict, with its PQ segments at zero."""

from dataclasses import dataclass

import numpy as np

from ecgtasks.core import templates
from ecgtasks.core.arrays import Mask
from ecgtasks.core.compiled import compiled_fast
from ecgtasks.core.recording import Indices
from ecgtasks.core.smoothing import TINY, local_mean
from ecgtasks.core.stretches import LeadRows, LeadStretch, OneLead
from ecgtasks.core.templates import Neighbours, around, mean_shapes

REACH_S = 16.0  # longer averages out more wander, shorter follows an ST episode more closely
ACTIVE_S = (-0.06, 0.48)  # from the QRS peak: its onset, and the end of a late T wave
QRS_BAND_S = 0.12  # half-width of the average that is taken out before shapes are compared
UNLIKE = 0.2  # one minus the correlation of two QRS complexes at which their weight is 1/e
ENOUGH_SUPPORT = 1.5  # similar neighbours, from which on a template is believed in full
PQ_SEARCH_S = (-0.17, -0.035)  # from the QRS peak; wide complexes begin early
PQ_FLAT_S = 0.018  # a level point is flat for this long on each side
PQ_FLAT_SHARE = 0.01  # of the QRS height: less unevenness than this counts as flat
PQ_PREFERENCE_S = 0.05  # of two flat places the later is the PQ segment, the earlier the P wave
RESTED_S = 0.75  # after so long an interval the previous T wave is over
PREMATURE = 0.9  # of the local mean interval: a shorter one may put the PQ segment on a T wave
RHYTHM_BEATS = 5  # half-width of that mean
SHORTEST_INTERVAL_S = 0.33  # any faster, and nothing is level
KNOTLESS_S = 1.5  # farther from a PQ segment, as in fibrillation, the local mean is the level


@dataclass(frozen=True)
class Expected:
    """The predicted ECG, and where in it the heart is active."""

    wave_mv: LeadRows
    active: LeadRows  # 1 from the QRS to the end of the T wave, 0 where the heart rests
    unexplained: LeadRows  # 1 in the same part of a beat that has no similar neighbours


def expected_beats(stretch: LeadStretch, belief: LeadRows) -> Expected:
    """Predict each beat as the mean of similar beats nearby.

    `belief` says for each lead and beat, from 0 to 1, how far to take it for a real beat.
    """
    samples, fs_hz = stretch.samples_mv, stretch.fs_hz
    expected = Expected(*np.zeros((3, *samples.shape), np.float32))
    if len(stretch.beats) == 0:
        return expected
    sharp = samples - local_mean(samples, QRS_BAND_S * fs_hz)
    cycles = templates.cycles_of(templates.aligned(sharp, stretch.beats, fs_hz), fs_hz)
    peaks = cycles.peaks
    weights = _similarity(sharp, peaks, fs_hz)
    support = ((weights.sum(axis=2) - 1) / np.float32(ENOUGH_SUPPORT)).clip(0, 1)
    support *= belief
    level = samples - _through_pq_segments(stretch, peaks, weights, support)

    fade = templates.fade_samples(fs_hz)
    first, stop = -round(templates.BEFORE_S * fs_hz) - fade, round(templates.AFTER_S * fs_hz) + fade
    # A neighbour counts only within its own cycle: beyond lies another beat.
    counts = around(stretch.known_row, peaks, first, stop, 1)
    starts = np.maximum(cycles.starts - fade, 0)
    stops = np.minimum(cycles.stops + fade, samples.shape[1])
    _keep_between(counts, starts - peaks - first, stops - peaks - first)
    shapes = mean_shapes(around(level, peaks, first, stop, 1) * counts, weights)
    shapes /= mean_shapes(counts, weights) + np.float32(1e-6)
    templates.add_shapes(expected.wave_mv, shapes, support, cycles, first)

    first, stop = round(ACTIVE_S[0] * fs_hz), round(ACTIVE_S[1] * fs_hz)
    templates.add_heights(expected.active, np.ones_like(support), cycles, first, stop)
    templates.add_heights(expected.unexplained, 1 - support, cycles, first, stop)
    return expected


@compiled_fast
def _keep_between(shapes: templates.Shapes, starts: Indices, stops: Indices) -> None:
    """Zero each beat's samples before its start and from its stop on, in place."""
    for lead in range(len(shapes)):
        for beat in range(shapes.shape[1]):
            shapes[lead, beat, : max(starts[lead, beat], 0)] = 0
            shapes[lead, beat, max(stops[lead, beat], 0) :] = 0


def _similarity(sharp: LeadRows, peaks: Indices, fs_hz: float) -> Neighbours:
    """Return each neighbour's weight, by its nearness in time and the likeness of its QRS.

    Comparing anything slower than the QRS would choose the neighbours with similar wander.
    """
    half = round(1.5 * templates.QRS_S * fs_hz)
    shapes = around(sharp, peaks, -half, half + 1, 1)
    power = np.mean(shapes * shapes, axis=2) + TINY
    unlike = templates.distances(shapes) / (power[..., None] + templates.of_neighbours(power))
    near = templates.nearness(peaks, REACH_S * fs_hz)
    return near * np.exp(-np.minimum(np.square(unlike / np.float32(UNLIKE)), 20))


def _through_pq_segments(
    stretch: LeadStretch, peaks: Indices, weights: Neighbours, support: LeadRows
) -> LeadRows:
    """Return a rough baseline, drawn through the beats' PQ segments.

    Its errors average out in the templates; its level does not.
    """
    samples, fs_hz = stretch.samples_mv, stretch.fs_hz
    knots, levels = _pq_segments(samples, peaks, weights, fs_hz)
    intervals_s = np.full(peaks.shape, RESTED_S, np.float32)
    intervals_s[:, 1:] = (peaks[:, 1:] - peaks[:, :-1]) / fs_hz
    mean_s = local_mean(intervals_s, RHYTHM_BEATS)
    rested = intervals_s >= (PREMATURE * mean_s).clip(SHORTEST_INTERVAL_S, RESTED_S)
    good = rested & (support > 0.5) & (knots >= 0) & stretch.known[np.maximum(knots, 0)]
    return np.array(
        [_through_knots(*lead, fs_hz) for lead in zip(samples, knots, levels, good, strict=True)]
    )


def _through_knots(
    samples: OneLead, knots: Indices, levels: OneLead, good: Mask, fs_hz: float
) -> OneLead:
    """Join one lead's `good` knots by straight lines, using the local mean far from any knot."""
    knots, levels = knots[good], levels[good]
    reach = KNOTLESS_S * fs_hz
    spare = np.arange(0, len(samples), max(round(reach / 4), 1))
    alone = knots.searchsorted(spare - reach) == knots.searchsorted(spare + reach)
    if alone.any():
        (means,) = local_mean(samples[None], reach)
        knots, levels = np.append(knots, spare[alone]), np.append(levels, means[spare[alone]])
    order = knots.argsort(kind="stable")
    return _interpolated(knots[order], levels[order], len(samples))


@compiled_fast
def _interpolated(knots: Indices, levels: OneLead, length: int) -> OneLead:
    """Return straight lines from knot to knot, and a constant beyond the outer ones."""
    wave = np.empty(length, np.float32)
    wave[: knots[0]], wave[knots[-1] :] = levels[0], levels[-1]
    for k in range(len(knots) - 1):
        part, level = wave[knots[k] : knots[k + 1]], levels[k]
        slope = (levels[k + 1] - level) / np.float32(len(part))
        for i in range(len(part)):
            part[i] = level + slope * np.float32(np.int32(i))
    return wave


def _pq_segments(
    samples: LeadRows, peaks: Indices, weights: Neighbours, fs_hz: float
) -> tuple[Indices, LeadRows]:
    """Return where each beat's template is flattest before the QRS, and its own level there."""
    first, stop, flat = (round(span_s * fs_hz) for span_s in (*PQ_SEARCH_S, PQ_FLAT_S))
    flat = max(flat, 1)
    shapes = around(samples, peaks, first - flat, round(templates.QRS_S * fs_hz) + flat + 1, 1)
    typical = mean_shapes(shapes, weights)
    count = max(stop - first, 1)
    before, centre, after = (typical[..., shift : shift + count] for shift in (0, flat, 2 * flat))
    uneven = np.abs(before - centre) + np.abs(after - centre)
    uneven += np.ptp(typical, axis=2, keepdims=True) * np.float32(PQ_FLAT_SHARE) + np.float32(1e-6)
    # A soft choice, so that the level does not jump between two places that are about as flat.
    choice = (uneven.min(axis=2, keepdims=True) / uneven) ** 4
    choice *= np.exp(np.arange(count, dtype=np.float32) / np.float32(PQ_PREFERENCE_S * fs_hz))
    choice /= choice.sum(axis=2, keepdims=True)
    offsets = np.round((choice * np.arange(first, first + count)).sum(axis=2)).astype(np.int64)
    return peaks + offsets, (choice * shapes[..., flat : flat + count]).sum(axis=2)
