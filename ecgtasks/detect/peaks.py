"""Put each beat on its QRS peak, and like beats on the same point of it.

The highest sample of a single beat jumps between R and S when they are of a size, and wanders
with noise. So the peak is chosen on the mean of nearby like beats, and the beat is aligned to that.
"""

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.arrays import Floats
from ecgtasks.core.compiled import compiled_fast
from ecgtasks.core.resampling import cut
from ecgtasks.core.trace import TRACE_HZ

HALF = 12  # samples compared on each side of a beat's centre: 94 ms
SHIFT = 3  # the furthest that alignment moves a beat
SEARCH = 9  # the peak is within 70 ms of the centre
NEIGHBOURS = 10  # on each side
NEIGHBOURHOOD_S = 12.0
ALIKE = 0.5  # correlation; low, so that a beat in noise still finds its like
# Convention marks the R wave of the first lead, so another lead or a trough must be clearly larger.
OTHER_LEADS = 0.3
TROUGHS = 0.65
OFF_CENTRE_S = 0.05  # the width of a preference for the middle, against pacing spikes and ST shifts


def peak_times(
    waves_mv: Floats, centres_s: NDArray[np.float64], trust: Floats
) -> NDArray[np.float64]:
    """Return the times of the QRS peaks near `centres_s`. `trust` is beats x leads."""
    shapes = cut(waves_mv, centres_s * TRACE_HZ, HALF + SHIFT, HALF + SHIFT + 1)
    own = shapes[..., SHIFT:-SHIFT]
    weights = trust**2 + np.float32(1e-4)
    level = (own - own.mean(axis=2, keepdims=True)) * np.sqrt(weights)[..., None]
    level = level.reshape(len(own), -1)
    level /= np.linalg.norm(level, axis=1, keepdims=True) + 1e-9
    weighted = np.concatenate([own, np.ones_like(own[..., :1])], axis=2) * weights[..., None]
    sums = np.zeros((len(own), weighted[0].size), np.float32)
    _sum_alike(weighted.reshape(sums.shape), level, centres_s, sums)
    sums = sums.reshape(weighted.shape)
    support = sums[..., -1]
    templates = np.divide(sums[..., :-1], support[..., None], dtype=np.float32)
    offsets = _template_peaks(templates, support) + _alignment(shapes, templates, weights)
    return centres_s + offsets / TRACE_HZ


@compiled_fast
def _sum_alike(rows: Floats, unit: Floats, times_s: NDArray[np.float64], sums: Floats) -> None:
    """Add to each beat's row of `sums` the `rows` of itself and of the like beats nearby.

    `unit` has each beat's shape at unit length, so that products are correlations.
    """
    for beat in range(len(rows)):
        for other in range(max(beat - NEIGHBOURS, 0), min(beat + NEIGHBOURS + 1, len(rows))):
            correlation = np.float32(0)
            for i in range(unit.shape[1]):
                correlation += unit[beat, i] * unit[other, i]
            near = abs(times_s[other] - times_s[beat]) < NEIGHBOURHOOD_S
            if other == beat or (near and correlation > ALIKE):
                for i in range(rows.shape[1]):
                    sums[beat, i] += rows[other, i]


def _template_peaks(templates: Floats, support: Floats) -> NDArray[np.float64]:
    """Return where each template peaks, in samples from its centre."""
    a, b, c = (templates[..., HALF - SEARCH + i : HALF + SEARCH + 1 + i] for i in (-1, 0, 1))
    lags_s = np.arange(-SEARCH, SEARCH + 1) / TRACE_HZ
    turning = ((b - a) * b >= 0) & ((b - c) * b >= 0)
    score = np.maximum(b, -TROUGHS * b) * np.where(turning, 1, 0.01)
    score *= np.exp(-0.5 * (lags_s / OFF_CENTRE_S) ** 2) * np.sqrt(support)[..., None]
    score[:, 1:] *= OTHER_LEADS
    leads, lags = np.divmod(score.reshape(len(score), -1).argmax(axis=1), score.shape[2])
    best = np.arange(len(score)), leads, lags
    return lags - SEARCH + _vertex(a[best], b[best], c[best])


def _alignment(shapes: Floats, templates: Floats, weights: Floats) -> NDArray[np.float64]:
    """Return how many samples each beat lies after its template.

    Slopes are compared, to ignore wander.
    """
    taper = np.hanning(2 * HALF + 2)[1:-1].astype(np.float32)
    slopes = np.lib.stride_tricks.sliding_window_view(np.diff(shapes), 2 * HALF, axis=2)
    misfit = np.einsum(
        "blst,bl,t->bs", (slopes - np.diff(templates)[:, :, None]) ** 2, weights, taper
    )
    best = misfit[:, 1:-1].argmin(axis=1) + 1
    around = (misfit[np.arange(len(best)), best + i] for i in (-1, 0, 1))
    return best - SHIFT + _vertex(*around)


def _vertex(before: Floats, at: Floats, after: Floats) -> Floats:
    """Return where the parabola through three samples turns, relative to the middle one."""
    bend = before - 2 * at + after
    return np.divide(before - after, 2 * bend, out=np.zeros_like(at), where=bend != 0).clip(-1, 1)
