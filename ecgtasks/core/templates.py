"""Templates of beats: what each beat's neighbours say that it should look like.

Every array's first axis is the lead. Arrays of neighbours then have a row for each beat and a
column for each offset of up to REACH_BEATS beats either way; the middle one is the beat itself.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.compiled import compiled_fast
from ecgtasks.core.recording import Indices
from ecgtasks.core.stretches import LeadRows

Neighbours = NDArray[np.float32]
Shapes = NDArray[np.float32]  # leads x beats x samples

BEFORE_S, AFTER_S = 0.36, 0.64  # a beat's waves lie within this of its QRS peak
OWN_SHARE = 0.68  # of the interval to the next beat: the rest holds the next beat's P wave
FADE_S = 0.03  # from one beat, or part of a beat, to the next
QRS_S = 0.06  # either side of the peak
JITTER_S = 0.03  # how far a detector's mark may lie from where it does in similar beats
REACH_S, REACH_BEATS = 22.0, 32  # of the neighbours; with the filters, within a block's margin


@dataclass(frozen=True)
class Cycles:
    """Each lead's beats, and the samples that belong to each."""

    peaks: Indices
    starts: Indices
    stops: Indices
    fs_hz: float


def cycles_of(peaks: Indices, fs_hz: float) -> Cycles:
    """Divide each lead's samples among its beats, so that no two cycles overlap."""
    starts, stops = peaks - round(BEFORE_S * fs_hz), peaks + round(AFTER_S * fs_hz)
    borders = peaks[:, :-1] + (OWN_SHARE * (peaks[:, 1:] - peaks[:, :-1])).astype(np.int64)
    starts[:, 1:] = np.maximum(starts[:, 1:], np.minimum(borders, stops[:, :-1]))
    stops[:, :-1] = np.minimum(stops[:, :-1], starts[:, 1:])
    return Cycles(peaks, starts, stops, fs_hz)


def of_neighbours(values: LeadRows) -> Neighbours:
    """Spread one value a beat into each beat's row of neighbours, with 1 where there is none.

    The result is a view, so it costs no memory for each neighbour.
    """
    padded = np.ones((len(values), values.shape[1] + 2 * REACH_BEATS), np.float32)
    padded[:, REACH_BEATS:-REACH_BEATS] = values
    shape = *values.shape, 2 * REACH_BEATS + 1
    return np.ndarray(shape, np.float32, padded, 0, (*padded.strides, 4))


@compiled_fast
def nearness(peaks: Indices, reach_samples: float) -> Neighbours:
    """Return a weight for each neighbour that falls smoothly with its distance in time.

    It reaches zero at `reach_samples`, or sooner at the last column.
    """
    n_leads, count = peaks.shape
    weights = np.zeros((n_leads, count, 2 * REACH_BEATS + 1), np.float32)
    for lead in range(n_leads):
        for beat in range(count):
            for offset in range(min(REACH_BEATS + 1, count - beat)):
                other = np.uint64(beat + offset)
                in_time = (peaks[lead, other] - peaks[lead, beat]) * (1 / reach_samples)
                weight = max(1 - max(in_time, offset * (1 / (REACH_BEATS + 1))) ** 2, 0.0)
                weights[lead, beat, np.uint64(REACH_BEATS + offset)] = weight
                weights[lead, other, np.uint64(REACH_BEATS - offset)] = weight
    return weights


@compiled_fast
def around(waves: LeadRows, peaks: Indices, first: int, stop: int, step: int) -> Shapes:
    """Cut out the samples at `range(first, stop, step)` from each peak.

    Beyond its ends, a wave keeps its first or last value. A single row of `waves` is used for every
    lead.
    """
    size, length = (stop - first + step - 1) // step, waves.shape[1]
    shapes = np.empty((len(peaks), peaks.shape[1], size), np.float32)
    for lead in range(len(peaks)):
        wave, rows = waves[min(lead, len(waves) - 1)], shapes[lead]
        for beat in range(peaks.shape[1]):
            start = peaks[lead, beat] + first
            if not 0 <= start <= length - size * step:
                for i in range(size):
                    rows[beat, i] = wave[min(max(start + i * step, 0), length - 1)]
            elif step == 1:  # apart, so that it is vectorised
                for i in range(size):
                    rows[beat, i] = wave[np.uint64(start + i)]
            else:
                for i in range(size):
                    rows[beat, i] = wave[np.uint64(start + i * step)]
    return shapes


def spaced(beats: Indices, fs_hz: float) -> Indices:
    """Drop the beats that follow another so closely that `aligned` might swap the two."""
    step, _, slack = _alignment_grid(fs_hz)
    return np.concatenate([beats[:1], beats[1:][beats[1:] - beats[:-1] > 2 * slack * step]])


def aligned(waves: LeadRows, beats: Indices, fs_hz: float) -> Indices:
    """Return leads x beats: each `spaced` beat moved to where it best fits its neighbours.

    The fit is of the QRS to the neighbours' mean, in each lead by itself.

    `waves` are band-passed.
    """
    step, half, slack = _alignment_grid(fs_hz)
    peaks = beats[None].repeat(len(waves), axis=0)
    shapes = around(waves, peaks, -half * step, half * step + 1, step)
    typical = mean_shapes(shapes, nearness(peaks, REACH_S * fs_hz))
    wider = around(waves, peaks, -(half + slack) * step, (half + slack) * step + 1, step)
    moved = peaks + (_best_shifts(wider, typical) - slack) * step
    return np.minimum(np.maximum(moved, 0), waves.shape[1] - 1)


def _alignment_grid(fs_hz: float) -> tuple[int, int, int]:
    """Return the alignment's step in samples, then half a QRS and the farthest move in steps."""
    step = max(int(fs_hz / 360), 1)  # finer steps would add nothing but time
    return step, max(round(QRS_S * fs_hz / step), 1), max(round(JITTER_S * fs_hz / step), 1)


@compiled_fast
def _best_shifts(wider: Shapes, typical: Shapes) -> Indices:
    """Return the offset in each `wider` window at which it best matches its `typical` shape."""
    n_leads, count, size = typical.shape
    shifts = np.zeros((n_leads, count), np.int64)
    for lead in range(n_leads):
        for beat in range(count):
            best, mean, own = np.float32(-np.inf), typical[lead, beat], wider[lead, beat]
            for shift in range(len(own) - size + 1):
                fit = np.float32(0)
                for i in range(size):
                    fit += own[np.uint64(shift + i)] * mean[i]
                if fit > best:
                    best, shifts[lead, beat] = fit, shift
    return shifts


@compiled_fast
def distances(shapes: Shapes) -> Neighbours:
    """Return the mean square difference between each beat's shape and each neighbour's."""
    n_leads, count, size = shapes.shape
    result = np.zeros((n_leads, count, 2 * REACH_BEATS + 1), np.float32)
    for lead in range(n_leads):
        rows, found = shapes[lead], result[lead]
        for beat in range(count):
            for offset in range(1, min(REACH_BEATS + 1, count - beat)):
                other, total = np.uint64(beat + offset), np.float32(0)
                for i in range(np.uint64(size)):
                    total += (rows[beat, i] - rows[other, i]) * (rows[beat, i] - rows[other, i])
                total *= np.float32(1 / size)
                found[beat, np.uint64(REACH_BEATS + offset)] = total
                found[other, np.uint64(REACH_BEATS - offset)] = total
    return result


@compiled_fast
def mean_shapes(shapes: Shapes, weights: Neighbours) -> Shapes:
    """Return the weighted mean of each beat's neighbours' shapes; zero if it has none."""
    n_leads, count, size = shapes.shape
    reach, means = REACH_BEATS, np.zeros_like(shapes)
    rows, shares = np.zeros(2 * reach + 5, np.uint64), np.zeros(2 * reach + 5, np.float32)
    for lead in range(n_leads):
        seen, of_lead = shapes[lead], weights[lead]
        for beat in range(count):
            mean, total, used = means[lead, beat], np.float32(1e-20), 0
            for other in range(max(beat - reach, 0), min(beat + reach + 1, count)):
                weight = of_lead[beat, np.uint64(other - beat + reach)]
                rows[np.uint64(used)], shares[np.uint64(used)] = other, weight
                total += weight
                used += weight > 0
            for k in range(used, used + 4):
                rows[k], shares[k] = beat, 0
            for k in range(0, used, 4):  # four at a time, which stores a quarter as often
                a, b, c, d = rows[k], rows[k + 1], rows[k + 2], rows[k + 3]
                of_a, of_b, of_c, of_d = shares[k], shares[k + 1], shares[k + 2], shares[k + 3]
                for i in range(np.uint64(size)):
                    pair = of_a * seen[a, i] + of_b * seen[b, i]
                    mean[i] += pair + of_c * seen[c, i] + of_d * seen[d, i]
            inverse = np.float32(1) / total
            for i in range(size):
                mean[i] *= inverse
    return means


def add_shapes(wave: LeadRows, shapes: Shapes, gains: LeadRows, cycles: Cycles, first: int) -> None:
    """Add each shape times its gain to `wave`, from `first` samples after its peak.

    A shape stays within its own cycle, and fades in and out, so those that overlap by
    `fade_samples` join without a step. A single shape is used for every beat and lead.
    """
    fade = fade_samples(cycles.fs_hz)
    _add_faded(wave, shapes, gains, cycles.peaks, first, cycles.starts, cycles.stops, fade)


def add_heights(wave: LeadRows, heights: LeadRows, cycles: Cycles, first: int, stop: int) -> None:
    """Add a level pulse from `first` to `stop` at each beat, faded as in `add_shapes`."""
    add_shapes(wave, np.ones((1, 1, stop - first), np.float32), heights, cycles, first)


def fade_samples(fs_hz: float) -> int:
    """Return FADE_S as an even number of samples."""
    return 2 * max(round(FADE_S * fs_hz / 2), 1)


@compiled_fast
def _add_faded(
    wave: LeadRows,
    shapes: Shapes,
    gains: LeadRows,
    peaks: Indices,
    offset: int,
    starts: Indices,
    stops: Indices,
    fade: int,
) -> None:
    slope, width = np.float32(1 / fade), shapes.shape[2]
    places, window = np.empty(width, np.float32), np.empty(width, np.float32)
    for i in range(width):
        places[i], window[i] = i + 0.5, min(min(i + 0.5, width - i - 0.5) * slope, 1)
    for lead in range(len(peaks)):
        total, rows = wave[lead], shapes[min(lead, len(shapes) - 1)]
        for beat in range(peaks.shape[1]):
            origin, row = peaks[lead, beat] + offset, np.uint64(min(beat, len(rows) - 1))
            start = starts[lead, beat] - fade // 2 - origin
            stop = stops[lead, beat] + fade // 2 - origin
            first, last = max(start, -origin, 0), max(min(stop, len(total) - origin, width), 0)
            enter, leave, gain = np.float32(start), np.float32(stop), gains[lead, beat]
            for i in range(np.uint64(first), np.uint64(last)):
                of_cycle = min(min(places[i] - enter, leave - places[i]) * slope, np.float32(1))
                total[np.uint64(origin) + i] += gain * rows[row, i] * window[i] * of_cycle
