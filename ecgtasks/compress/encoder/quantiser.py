"""From a signal's wavelet coefficients to a layer, at any step."""

from dataclasses import dataclass
from math import inf, isqrt

import numpy as np

from ecgtasks.compress.encoder.trellis import expected_sizes, quantise
from ecgtasks.compress.format.entropy import LOG
from ecgtasks.compress.format.layers import (
    FRACTION_BITS,
    MOST_STEP,
    WEIGHT_BITS,
    QuantisedLayer,
    WaveletLayers,
    dequantise,
)
from ecgtasks.core.arrays import Doubles, Floats, Integers
from ecgtasks.core.compiled import compiled, compiled_fast

UNIT = 1 << FRACTION_BITS
MOST_WEIGHT = 8 << WEIGHT_BITS
NEARBY = 1.15  # steps within this factor share their expected sizes
FREE_SQUARE = 0.15  # in steps; predicting better than this saves next to nothing
FIT_COLUMNS = 1300  # a sample of a band that is enough to fit its weights
STEP_SAMPLE = 24  # and of n coefficients, this times the root of n are enough to estimate a step
THRESHOLD_STEPS = 3  # a method's threshold gives way where the promise needs a finer step

# For forecasts: a coefficient under DROPPED steps is lost, and another leaves LEFT squared steps.
DROPPED, LEFT = 1.02, 0.19
N_SIZES, SIZE_SCALE = 97, 256  # sizes are counted in eighths of an octave, up to 16 rough steps
ROUGH_EXPONENT, N_EXPONENTS = 32, 56


def _error_table() -> Doubles:
    """Return the squared error of a coefficient, as sizes x exponents, in rough steps."""
    sizes = 2 ** ((np.arange(N_SIZES)[:, None] + 0.5) / 8) / SIZE_SCALE
    steps = 2 ** ((np.arange(N_EXPONENTS) - ROUGH_EXPONENT) / 8)
    kept = 1 / (1 + (DROPPED * steps / sizes) ** 12)
    return np.maximum.accumulate((1 - kept) * sizes**2 + kept * LEFT * steps**2, axis=1)


ERRORS = _error_table()


@dataclass(frozen=True)
class Quantised:
    """A layer at one step, with what it will decode to and what it will cost."""

    layer: QuantisedLayer
    coefficients: Integers  # as the decoder will have them
    bits: float  # an estimate


class Quantiser:
    """Quantises one layer at any step, once what earlier leads predict of it is taken out."""

    def __init__(
        self,
        layers: WaveletLayers,
        coefficients: Floats,
        rough_step: float,
        error_per_bit: float,
        thresholds: tuple[float, ...] | None = None,
    ) -> None:
        self._layers, self._error_per_bit, self._thresholds = layers, error_per_bit, thresholds
        self._rough_step = rough_step
        self._weights = _fit_weights(
            layers.earlier, layers.references, coefficients, layers.starts, rough_step
        )
        self._prediction = layers.predict(self._weights)
        self.remainder = coefficients
        if np.count_nonzero(self._weights):
            self.remainder = coefficients - self._prediction.astype(np.float32) * np.float32(
                1 / UNIT
            )
        self._expected, self._expected_at = np.zeros(0, np.uint8), inf

    def forecast(self, edges: Integers) -> Doubles:
        """Estimate the squared error between each two edges, at the step of each exponent.

        The result is spans x exponents. `step_at` gives each exponent's step.
        """
        tilts = self._layers.tilt_factors
        scales = (SIZE_SCALE / self._rough_step / tilts).astype(np.float32)
        counts = _count_sizes(self.remainder, scales, self._layers.starts, edges)
        return counts @ ERRORS * (self._rough_step * tilts[0]) ** 2

    def step_at(self, exponent: float) -> float:
        """Return the step of a column of `forecast`. Columns are eighths of an octave apart."""
        return self._rough_step * 2 ** ((exponent - ROUGH_EXPONENT) / 8)

    def at(self, step: float, cuts: Integers) -> Quantised:
        """Quantise at this step, made finer in each cell by its cut."""
        layers, whole_step = self._layers, min(max(round(step * UNIT), 1), MOST_STEP)
        steps = layers.steps(whole_step, cuts)
        in_steps = _divide(self.remainder, *steps)
        if self._thresholds is not None:
            small = np.abs(self.remainder) < np.repeat(self._thresholds, np.diff(layers.starts))
            in_steps[small & (np.abs(in_steps) < THRESHOLD_STEPS)] = 0
        if not 1 / NEARBY < step / self._expected_at < NEARBY:
            self._expected = expected_sizes(in_steps, layers.starts, layers.phases)
            self._expected_at = step
        levels, bits = quantise(in_steps, layers.starts, self._expected, self._error_per_bit)
        coefficients = dequantise(levels, *steps, self._prediction)
        return Quantised(
            QuantisedLayer(whole_step, cuts, self._weights, levels), coefficients, bits
        )


def estimate_steps(coefficients: Floats, mean_squares: Doubles) -> Doubles:
    """Return, for each row of coefficients, the step that leaves about its mean square error."""
    some = coefficients[:, :: isqrt(coefficients.shape[1]) // STEP_SAMPLE + 1]
    sizes = np.sort(np.abs(some))
    return np.array([_step_for(*lead) for lead in zip(sizes, mean_squares, strict=True)])


@compiled
def _step_for(sizes: Floats, mean_square: float) -> float:
    """Return the step that leaves about `mean_square` of error. `sizes` must ascend.

    The search walks up from 1.4 to 27 times the RMS error, by quarter octaves.
    """
    step, allowed = (2 * mean_square) ** 0.5, mean_square * len(sizes)
    dropped, lost, previous = 0, 0.0, 0.0
    for tries in range(18):
        last_step, step = step, step * 2**0.25 if tries else step
        while dropped < len(sizes) and sizes[dropped] < DROPPED * step:
            lost += np.float64(sizes[dropped]) ** 2
            dropped += 1
        error = lost + LEFT * step**2 * (len(sizes) - dropped)
        if error > allowed:
            return last_step + (step - last_step) * (allowed - previous) / (error - previous)
        previous = max(previous, error)
    return step


@compiled
def _count_sizes(values: Floats, scales: Floats, starts: Integers, edges: Integers) -> Doubles:
    """Return spans x sizes: a histogram of each span's coefficients, by eighths of an octave.

    Each coefficient counts in the span where it lies in time.
    """
    counts, depth = np.zeros((len(edges) - 1, N_SIZES)), len(scales) - 1
    for band in range(depth + 1):
        level, scale = min(depth, depth + 1 - band), scales[band]
        for span in range(len(edges) - 1):
            first, last = edges[span] >> level, edges[span + 1] - 1 >> level
            share = (edges[span + 1] - edges[span]) / (last + 1 - first << level)
            share /= scale * scale / (scales[0] * scales[0])
            for i in range(np.uint64(starts[band] + first), np.uint64(starts[band] + last + 1)):
                size = LOG[np.uint32(min(abs(values[i]) * scale, np.float32(4095)))] >> 2
                counts[span, np.uint64(size)] += share
    return counts


@compiled
def _divide(values: Floats, edges: Integers, sizes: Integers) -> Floats:
    """Return each coefficient in units of its own step."""
    in_steps = np.empty(len(values), np.float32)
    for run in range(len(sizes)):
        scale = np.float32(UNIT / sizes[run])
        for i in range(np.uint64(edges[run]), np.uint64(edges[run + 1])):
            in_steps[i] = values[i] * scale
    return in_steps


@compiled_fast
def _fit_weights(
    earlier: Integers, rows: Integers, values: Floats, starts: Integers, step: float
) -> Integers:
    """Return the weights of earlier leads that predict `values` in the fewest bits.

    The result is bands x `rows` of `earlier`.
    """
    n = len(rows)
    weights = np.zeros((len(starts) - 1, n), np.int64)
    table, gram = np.empty((n + 1, FIT_COLUMNS)), np.empty((n + 1, n + 1))
    trust = np.empty(FIT_COLUMNS)
    for band in range(len(weights) if n else 0):
        start, size = starts[band], starts[band + 1] - starts[band]
        stride = size // FIT_COLUMNS + 1
        count = (size - 1) // stride + 1
        for i in range(count):
            table[n, i] = values[np.uint64(start + i * stride)] * (1 / step)
            trust[i] = table[n, i] ** 2
        for j in range(n):
            weights[band, j], source = weights[band - 1, j], earlier[rows[j]]
            for i in range(count):
                table[j, i] = source[np.uint64(start + i * stride)] * (1 / (step * UNIT))
                trust[i] += table[j, i] ** 2
        for i in range(count):  # so that one burst of artefact does not decide for the whole band
            trust[i] = 1 / np.sqrt(1 + trust[i] / (9 * (n + 1)))
        for j in range(n + 1):
            for k in range(j + 1):
                total = 0.0
                for i in range(count):
                    total += table[j, i] * table[k, i] * trust[i]
                gram[j, k] = gram[k, j] = total / count
        _descend(gram, size, weights[band])
    return weights


@compiled
def _descend(gram: Doubles, count: int, weights: Integers) -> None:
    """Move the last band's weights, one at a time, while that saves more bits than it costs."""
    n, scale = len(weights), 1 << WEIGHT_BITS
    first, slopes, error = np.empty(n), np.empty(n), gram[n, n]
    for j in range(n):
        first[j], slopes[j] = weights[j], gram[j, n]
        for k in range(n):
            slopes[j] -= gram[j, k] * weights[k] / scale
        error -= (gram[j, n] + slopes[j]) * weights[j] / scale
    for _ in range(16 * n):
        best, best_move, best_saving, best_error = -1, 0, 0.0, error
        for j in range(n):
            ideal = weights[j] + slopes[j] / (gram[j, j] + 1e-6) * scale
            move = int(np.rint(min(max(ideal, -MOST_WEIGHT), MOST_WEIGHT))) - weights[j]
            if move == 0:
                continue
            after = error + move / scale * (move / scale * gram[j, j] - 2 * slopes[j])
            saving = count / 2 * np.log2((FREE_SQUARE + abs(error)) / (FREE_SQUARE + abs(after)))
            was, now = abs(weights[j] - first[j]), abs(weights[j] + move - first[j])
            saving -= 1.5 * np.log2((1 + now) / (1 + was)) + 3 * ((now > 0) - (was > 0))
            if saving > best_saving:
                best, best_move, best_saving, best_error = j, move, saving, after
        if best < 0:
            break
        weights[best] += best_move
        error = best_error
        for j in range(n):
            slopes[j] -= gram[j, best] * best_move / scale
