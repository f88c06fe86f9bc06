"""Each beat's waveform, at one rate and centred alike wherever the detector marked it."""

import numpy as np

from ecgtasks.core.arrays import Floats, Positions
from ecgtasks.core.compiled import compiled_fast
from ecgtasks.core.recording import Indices
from ecgtasks.core.resampling import cut

BEFORE, AFTER = 34, 44  # samples of a window on each side of the beat's centre
QRS = slice(BEFORE - 12, BEFORE + 14)
CENTRING_REACH = 15  # 120 ms: from either end of a wide complex, most of it is in view
PRIOR_BEATS = 0.2
TINY = np.float32(1e-9)


def centre_on_energy(traces: Floats, marks: Positions, weights: Floats) -> Positions:
    """Move each mark to the centroid of its complex's squared slope, by mean shift."""
    reach = 2 * CENTRING_REACH
    slopes = np.diff(cut(traces, np.round(marks), reach, reach + 1)) ** 2
    energy = np.einsum("blt,bl->bt", slopes, weights) + TINY
    lag = np.arange(-reach, reach, dtype=np.float32) + 0.5
    shift = np.zeros(len(marks), np.float32)
    for _ in range(3):
        near = energy * np.maximum(1 - ((lag - shift[:, None]) / CENTRING_REACH) ** 2, 0)
        shift = np.clip(near @ lag / near.sum(axis=1), -10, 10)
    return np.round(marks) + shift


def dot(a: Floats, b: Floats) -> Floats:
    """Return the inner products along the last axis."""
    return np.einsum("...t,...t->...", a, b)


def centred(waves: Floats) -> Floats:
    """Subtract the mean along the last axis. `mean` itself is slow on such short rows."""
    return waves - np.einsum("...t->...", waves)[..., None] / waves.shape[-1]


def spread_over(count: int, most: int) -> Indices:
    """Pick up to `most` of `count` beats, at uneven steps so that bigeminy hides no shape."""
    if count <= most:
        return np.arange(count)
    steps = np.arange(most)
    return ((steps + steps**2 * 0.618034 % 1) * (count / most)).astype(np.int64)


def side_by_side(waves: Floats) -> Floats:
    """Flatten beats x leads x samples to one row for each beat."""
    return waves.reshape(len(waves), waves.shape[1] * waves.shape[2])


def shape_distances(a: Floats, b: Floats) -> Floats:
    """Return the distance of each row of `a` from each row of `b`.

    It is 0 when they are equal, 1 when unrelated and 2 when opposite.
    """
    energy = dot(a, a)[:, None] + dot(b, b) + TINY
    return np.asarray(1 - (2 * (a @ b.T) + TINY) / energy, np.float32)


def nearby_mean(values: Floats, weights: Floats, reach: float) -> Floats:
    """Return each beat's weighted mean of the others, fading by 1/e every `reach` beats.

    Where the weights nearby are slight, as in a long ectopic run, the block's mean takes over.
    """
    rows = np.ascontiguousarray(values, np.float32).reshape(len(values), -1)
    floored = weights.astype(np.float32) + np.float32(1e-6)
    prior = np.float32(PRIOR_BEATS) * floored.max()
    overall = prior * (floored @ rows) / floored.sum()
    means = _fading_mean(rows, floored, np.float32(np.exp(-1 / reach)), overall, prior)
    return means.reshape(values.shape)


@compiled_fast
def _fading_mean(
    rows: Floats, weights: Floats, fade: np.float32, prior_sum: Floats, prior_mass: np.float32
) -> Floats:
    """Return the means of `nearby_mean`, from one pass forwards and one backwards."""
    count, width = rows.shape
    sums = np.empty((count, width), np.float32)
    masses = np.empty(count, np.float32)
    running = np.zeros(width, np.float32)
    mass = np.float32(0)
    for i in range(count):
        masses[i] = prior_mass + mass
        mass = fade * mass + weights[i]
        for k in range(width):
            sums[i, k] = prior_sum[k] + running[k]
            running[k] = fade * running[k] + weights[i] * rows[i, k]
    running = np.zeros(width, np.float32)
    mass = np.float32(0)
    for i in range(count - 1, -1, -1):
        scale = np.float32(1) / (masses[i] + mass)
        mass = fade * mass + weights[i]
        for k in range(width):
            sums[i, k] = (sums[i, k] + running[k]) * scale
            running[k] = fade * running[k] + weights[i] * rows[i, k]
    return sums
