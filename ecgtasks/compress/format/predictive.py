"""Linear prediction, sample by sample: lossless, or within a whole number of steps."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgtasks.compress.format.entropy import new_model
from ecgtasks.compress.format.stream import Reader, Writer
from ecgtasks.core.arrays import Doubles, Integers, Mask
from ecgtasks.core.compiled import compiled

WEIGHT_BITS = 11
MOST_WEIGHT = 1 << 20
MOST_ORDER = 64
MOST_REACH = 8
FIT_ROWS = 12_000  # more rows change the weights too little to pay for their time


@dataclass(frozen=True)
class Predictor:
    """Predicts a sample from the lead's own past, and other signals around the same moment."""

    tolerance: int
    bias: int
    own: Integers  # the oldest sample's weight first
    others: Integers  # references x (2 * reach + 1)

    def write(self, stream: Writer) -> None:
        stream.numbers(self.tolerance, self.bias, len(self.own), self.others.shape[1] // 2)
        stream.series(np.append(self.others, self.own), new_model())

    @classmethod
    def read(cls, stream: Reader, n_references: int) -> "Predictor":
        tolerance, bias = stream.number(0, 1 << 32), stream.number(-(1 << 60), 1 << 60)
        order, taps = stream.number(0, MOST_ORDER), 2 * stream.number(0, MOST_REACH) + 1
        split = n_references * taps
        weights = stream.series(split + order, new_model())
        return cls(tolerance, bias, weights[split:], weights[:split].reshape(n_references, taps))

    def run(
        self,
        values: Integers,
        references: list[Integers],
        missing: Mask,
        highest: int,
        *,
        restoring: bool,
    ) -> tuple[Integers, Integers]:
        """Code or restore a lead. Return its residuals and its restored samples.

        `values` are the samples to be coded, or the residuals if `restoring`. Samples run from 0 to
        `highest`.
        """
        outside = np.full(len(values), self.bias)
        for reference, weights in zip(references, self.others, strict=True):
            _add_filtered(outside, np.pad(reference, len(weights) // 2, "edge"), weights)
        residuals = values.copy()
        history = _run(residuals, outside, self.own, missing, highest, self.tolerance, restoring)
        return residuals, history[len(self.own) :]


def fit_predictor(samples: Integers, references: list[Integers], tolerance: int) -> Predictor:
    """Fit a predictor by least squares, weighted so that quiet time counts as much as a QRS."""
    n = len(samples)
    order = min(32 if n > 20_000 else 16, n // 16)
    reach = 0 if n < 500 else 1 if len(references) > 3 else 3
    rows = np.arange(max(order, reach), n - reach, n // FIT_ROWS + 1)
    columns = [sliding_window_view(r, 2 * reach + 1)[rows - reach] for r in references]
    table = np.hstack(
        [*columns, sliding_window_view(samples, order + 1)[rows - order]], dtype=float
    )
    centre = table.mean(axis=0)
    table -= centre
    # Rounding to the tolerance acts as noise in the lead's own past.
    noise = np.full(table.shape[1] - 1, 1e-3)
    noise[len(noise) - order :] += tolerance * (tolerance + 1) / 3
    misses = np.diff(table[:, -2:])[:, 0] if order else table[:, -1]
    for every in (4 if len(rows) > 2000 else 1, 1):
        spread = np.abs(misses) + 2 * np.median(np.abs(misses)) + 0.3
        weighted = table[::every] / spread[::every, None]
        gram = weighted.T @ weighted
        normal = gram[:-1, :-1] + np.diag(
            noise * (spread[::every] ** -2).sum() + 1e-11 * gram.max()
        )
        weights = np.linalg.solve(normal, gram[:-1, -1])
        misses = table[:, -1] - table[:, :-1] @ weights
    rounded = _round_together(weights * (1 << WEIGHT_BITS), normal)
    offset = np.median(table[:, -1] - table[:, :-1] @ rounded / (1 << WEIGHT_BITS))
    bias = round((centre[-1] + offset) * (1 << WEIGHT_BITS) - centre[:-1] @ rounded)
    split = len(rounded) - order
    return Predictor(tolerance, bias, rounded[split:], rounded[:split].reshape(-1, 2 * reach + 1))


def _round_together(weights: Doubles, normal: Doubles) -> Integers:
    """Round one weight at a time, and let the rest make up for it (Babai's nearest plane)."""
    upper, errors = np.linalg.cholesky(normal).T, np.zeros(len(weights))
    rounded = np.zeros(len(weights), np.int64)
    for i in reversed(range(len(weights))):
        ideal = weights[i] + upper[i] @ errors / upper[i, i]
        rounded[i] = min(max(round(ideal), -MOST_WEIGHT), MOST_WEIGHT)
        errors[i] = weights[i] - rounded[i]
    return rounded


@compiled
def _add_filtered(total: Integers, padded: Integers, weights: Integers) -> None:
    for tap in range(np.uint64(len(weights))):
        weight = weights[tap]
        for i in range(np.uint64(len(total))):
            total[i] += weight * padded[i + tap]


@compiled
def _run(
    values: Integers,
    outside: Integers,
    own: Integers,
    missing: Mask,
    highest: int,
    tolerance: int,
    restoring: bool,
) -> Integers:
    """Predict sample by sample, and return the restored ones after `len(own)` of padding.

    Unless `restoring`, `values` are overwritten with their residuals.
    """
    order, step = len(own), 2 * tolerance + 1
    sample = highest >> 1
    history = np.full(order + len(values), sample)
    for i in range(len(values)):
        if missing[i]:
            values[i] = 0
        else:
            total = outside[i]
            for j in range(order):
                total += own[j] * history[np.uint64(i + j)]
            guess = min(max(total + (1 << WEIGHT_BITS - 1) >> WEIGHT_BITS, 0), highest)
            # A positive residual points to the side on which the unrounded prediction lies.
            side = 1 - 2 * (total >> WEIGHT_BITS - 1 & 1)
            if not restoring:
                miss = side * (values[i] - guess)
                values[i] = (miss + tolerance) // step if tolerance else miss
            sample = min(max(guess + side * step * values[i], 0), highest)
        history[order + i] = sample
    return history
