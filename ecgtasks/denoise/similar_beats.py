"""The ECG that similar beats nearby predict, each weighted by how quiet it is.

Similarity is judged for each part of the beat on its own, and against the noise: where two beats
differ by more than their noise explains, neither is used for the other.
"""

from itertools import pairwise

import numpy as np

from ecgtasks.core import templates
from ecgtasks.core.arrays import Mask
from ecgtasks.core.compiled import compiled_fast, inner
from ecgtasks.core.smoothing import TINY, frame_powers, local_mean
from ecgtasks.core.stretches import LeadRows, LeadStretch
from ecgtasks.core.templates import Neighbours, Shapes, around
from ecgtasks.denoise.noise_level import NoiseTracker

# From the QRS peak: P wave, QRS, ST segment with the T wave, and what follows it.
PARTS_S = (-templates.BEFORE_S, -templates.QRS_S, 0.08, 0.34, templates.AFTER_S)
COMPARED_S = (0.012, 0.15)  # half-widths of the averages between which shapes are compared
COMPARED_RATE_HZ = 120.0
NOISE_BAND_S = 0.028  # the noise of that band is measured above this average, clear of T waves
NOISE_BAND_SHARE = 0.5  # of the compared band's noise that this catches
NATURAL_SHARE = 0.003  # of a part's power: similar beats differ by so much without any noise
NEGLIGIBLE = 6.0  # times the noise: a beat that differs by so much more has no weight
QUIETEST = 0.02  # so that in a burst of noise no one neighbour outweighs all the others
SHIFT_PRIOR = 30.0  # a sample's shift must explain this many times the noise to be half believed


def predict_from_similar(stretch: LeadStretch, tracker: NoiseTracker) -> tuple[LeadRows, LeadRows]:
    """Return the predicted ECG, and the share of one beat's noise that the prediction holds.

    The stretch must be free of wander.
    """
    samples, fs_hz = stretch.samples_mv, stretch.fs_hz
    predicted, noise_share = np.zeros((2, *samples.shape), np.float32)
    beats = templates.spaced(stretch.beats, fs_hz)
    if len(beats) < 2:
        return predicted, noise_share
    smooth = local_mean(samples, COMPARED_S[0] * fs_hz)
    compared = smooth - local_mean(smooth, COMPARED_S[1] * fs_hz)
    noise_band = smooth - local_mean(smooth, NOISE_BAND_S * fs_hz)
    noise = tracker.noise(frame_powers(noise_band, tracker.frame)) / NOISE_BAND_SHARE
    cycles = templates.cycles_of(templates.aligned(compared, beats, fs_hz), fs_hz)
    peaks = cycles.peaks
    near = templates.nearness(peaks, templates.REACH_S * fs_hz)
    gaps = None if stretch.known.all() else 1 - stretch.known_row
    overlap, step = templates.fade_samples(fs_hz) // 2, max(int(fs_hz / COMPARED_RATE_HZ), 1)
    for first, stop in pairwise(round(edge_s * fs_hz) for edge_s in PARTS_S):
        part_noise = tracker.at(noise, peaks + (first + stop) // 2) + TINY
        parts = around(compared, peaks, first, stop, step)
        first, stop = first - overlap, stop + overlap
        whole = (peaks >= -first) & (peaks <= samples.shape[1] - stop)
        if gaps is not None:
            whole &= ~around(gaps, peaks, first, stop, 1).any(axis=2)
        weights, others = _weights(parts, templates.distances(parts), part_noise, near, whole)
        own = around(samples, peaks, first, stop, 1)
        shapes = templates.mean_shapes(own, weights)
        if first < 0 < stop:
            shapes = _shifted_to_fit(shapes, own, part_noise)
        # Without about one similar beat there is no prediction: the beat would only predict itself.
        belief = np.minimum(others, 1)
        templates.add_shapes(predicted, shapes, belief, cycles, first)
        share = np.divide(belief, others + 1, dtype=np.float32)
        templates.add_heights(noise_share, share, cycles, first, stop)
    return predicted, noise_share


@compiled_fast
def _weights(
    parts: Shapes,
    distances: Neighbours,
    noise: LeadRows,
    near: Neighbours,
    whole: Mask,
) -> tuple[Neighbours, LeadRows]:
    """Return each neighbour's weight, in units of the beat's own, and the sum of them.

    A neighbour that lacks some samples of this part has no weight.
    """
    n_leads, count, size = parts.shape
    reach, one, quietest = near.shape[2] // 2, np.float32(1), np.float32(QUIETEST)
    weights, others = np.empty_like(near), np.empty((n_leads, count), np.float32)
    spread, present = (
        np.ones(count + 2 * reach, np.float32),
        np.zeros(count + 2 * reach, np.float32),
    )
    for lead in range(n_leads):
        for beat in range(count):
            energy = np.float32(0)
            for i in range(size):
                energy += parts[lead, beat, i] * parts[lead, beat, i]
            spread[reach + beat] = noise[lead, beat] + NATURAL_SHARE / 2 * energy / size
            present[reach + beat] = whole[lead, beat]
        for beat in range(count):
            own, row = spread[reach + beat], weights[lead, beat]
            for column in range(len(row)):
                theirs = spread[np.uint64(beat + column)]
                excess = max(distances[lead, beat, column] / (own + theirs) - one, np.float32(0))
                weight = near[lead, beat, column] * present[np.uint64(beat + column)]
                weight *= own / (theirs + quietest * own) * _decay(excess)
                row[column] = weight if excess < np.float32(NEGLIGIBLE) else np.float32(0)
            row[reach] = 0
            others[lead, beat], row[reach] = row.sum(), 1
    return weights, others


@inner
def _decay(x: np.float32) -> np.float32:
    """Return exp(-x) for x up to NEGLIGIBLE, to a part in a thousand.

    A loop that calls `exp` is not vectorised.
    """
    one, y = np.float32(1), min(x, np.float32(NEGLIGIBLE)) * np.float32(1 / 16)
    root = one - y * (
        one - y * (np.float32(1 / 2) - y * (np.float32(1 / 6) - y * np.float32(1 / 26)))
    )
    for _ in range(4):
        root *= root
    return root


def _shifted_to_fit(shapes: Shapes, own: Shapes, noise: LeadRows) -> Shapes:
    """Shift each shape by part of a sample to fit its own beat, by adding some of its slope."""
    slopes = np.zeros_like(shapes)
    slopes[..., 1:-1] = (shapes[..., 2:] - shapes[..., :-2]) / 2
    fit = np.sum((own - shapes) * slopes, axis=2)
    shifts = fit / (np.sum(slopes * slopes, axis=2) + SHIFT_PRIOR * noise)
    return shapes + shifts[..., None] * slopes
