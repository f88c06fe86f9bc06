"""Least-squares shapes for beats whose windows overlap, on a baseline that is not known."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import fft

from ecgtasks.compress.encoder.clusters import windows
from ecgtasks.core.arrays import Floats
from ecgtasks.core.compiled import compiled_fast
from ecgtasks.core.recording import Indices

NEIGHBOURS = 8  # on each side; no more beats than this reach into a window
# The pace and momentum of a descent. Momentum takes more than FEW_ROUNDS to settle.
LONG_DESCENT, SHORT_DESCENT, FEW_ROUNDS = (0.5, 0.6), (0.8, 0.15), 4
STABLE_OVERLAP = 6  # where more windows overlap, as in a fast run, that pace would diverge
MEAN_PACE = 0.7  # where windows overlap, a whole step in the mean would overshoot


class Backfit:
    """Each class's shapes and gains so far, and the `residual` that they leave of a signal.

    Windows are given class by class; `members` says which of them are whose.
    """

    def __init__(
        self, signal: Floats, starts: Indices, classes: Indices, width: int, reach: int, fade: float
    ) -> None:
        self.residual, self.starts, self.classes = signal, starts, classes
        self.width, self.fade, self._reach = width, fade_out(width, fade), reach
        counts = np.bincount(classes).tolist()
        self.members = [slice(*ends) for ends in pairwise(np.cumsum([0, *counts]).tolist())]
        self.gains = [np.ones((1, count), np.float32) for count in counts]  # shapes x beats
        self.shapes = [np.zeros((1, len(signal), width), np.float32) for _ in counts]
        self._by_class = starts[np.argsort(classes, kind="stable")]

    def windows(self, signal: Floats) -> Floats:
        """Cut a signal into the beats' windows, class by class: beats x leads x samples."""
        return windows(signal, self._by_class, self.width)

    def leftovers(self) -> Floats:
        """Return the residual's windows, without the baseline."""
        return self.windows(high_pass(self.residual, self._reach))

    def find_means(self, rounds: int) -> None:
        """Fit each class's mean shape, by `rounds` of descent on the normal equations.

        The equations are convolutions with how often one class follows another at each lag, so a
        round costs the same however many beats there are.
        """
        leftovers = self.leftovers()
        seen = np.array([leftovers[rows].mean(axis=0) for rows in self.members])
        size = fft.next_fast_len(2 * self.width, real=True)
        coupling = fft.rfft(self._coupling(size))[:, :, None]
        means, change = np.zeros((*seen.shape[:2], size), np.float32), np.zeros_like(seen)
        overlaps = np.abs(coupling).sum(axis=1).max(axis=2, keepdims=True)
        stride, momentum = LONG_DESCENT if rounds > FEW_ROUNDS else SHORT_DESCENT
        pace = stride * self.fade / np.maximum(overlaps / STABLE_OVERLAP, 1)
        for _ in range(rounds):
            expected = fft.irfft((coupling * fft.rfft(means)).sum(axis=1), size)
            change = momentum * change + pace * (seen - expected[..., : self.width])
            means[..., : self.width] += change
        for label, mean in enumerate(means):
            self.move_shapes(label, mean[None, :, : self.width])

    def add_modes(self, label: int, gains: Floats) -> None:
        """Give a class these rows of gains too, with shapes of zeros."""
        blank = np.zeros((len(gains), *self.shapes[label].shape[1:]), np.float32)
        self.gains[label] = np.vstack([self.gains[label], gains])
        self.shapes[label] = np.vstack([self.shapes[label], blank])

    def regress(self, leftovers: Floats, trust: Sequence[Floats]) -> None:
        """Improve the shapes by one round of regression on each class's gains.

        `trust` has, for each class, a weight for each of its beats.
        """
        for label, rows in enumerate(self.members):
            change = regression(self.gains[label], leftovers[rows], trust[label]) * self.fade
            change[0] *= MEAN_PACE
            self.move_shapes(label, change)

    def move_shapes(self, label: int, change: Floats) -> None:
        """Add `change` to a class's shapes, and keep the residual up to date."""
        self.take_out(label, self.gains[label], change)
        self.shapes[label] += change

    def take_out(self, label: int, gains: Floats, shapes: Floats) -> None:
        """Subtract `shapes` from the residual at a class's beats."""
        gains, shapes = np.ascontiguousarray(gains), np.ascontiguousarray(shapes)
        _subtract(self.residual, self._by_class[self.members[label]], gains, shapes)

    def _coupling(self, size: int) -> Floats:
        """Return the share of each class's beats that have each class at each lag.

        The result is classes x classes x lags round a circle of `size`, high-passed as the signal
        is.
        """
        reach, n_classes = self.width + 2 * self._reach, len(self.members)
        wide = fft.next_fast_len(2 * reach, real=True)
        beats = np.arange(len(self.starts))[:, None]
        others = beats + np.arange(-NEIGHBOURS, NEIGHBOURS + 1)
        lags = self.starts.take(others, mode="clip") - self.starts[beats]
        near = (others >= 0) & (others < len(beats)) & (np.abs(lags) < reach)
        first, second = self.classes[near.nonzero()[0]], self.classes[others[near]]
        cells = (first * n_classes + second) * wide + lags[near] % wide
        shares = np.bincount(cells, 1 / np.bincount(self.classes)[first], n_classes**2 * wide)
        passed = 1 - np.sinc(fft.rfftfreq(wide) * (2 * self._reach + 1)) ** 2
        shares = fft.irfft(fft.rfft(shares.reshape(n_classes, n_classes, wide)) * passed, wide)
        coupling = np.zeros((n_classes, n_classes, size), np.float32)
        within = np.arange(1 - self.width, self.width)
        coupling[..., within] = shares[..., within]
        return coupling


def regression(gains: Floats, beats: Floats, trust: Floats | float = 1.0) -> Floats:
    """Return the shapes that, times these gains, come nearest to `beats` by least squares."""
    trusted = gains.astype(np.float64) * trust
    normal = trusted @ gains.T
    normal.flat[:: len(normal) + 1] *= 1 + 1e-6  # two modes may have the same gains
    mixing = np.linalg.solve(normal, trusted).astype(np.float32)
    return (mixing @ beats.reshape(len(beats), -1)).reshape(len(gains), *beats.shape[1:])


def fade_out(width: int, share: float) -> Floats:
    """Return a window of ones that falls smoothly to zero over a `share` of each end."""
    inward = np.minimum(np.arange(width), np.arange(width)[::-1]) + 0.5
    return (np.sin(np.pi / 2 * np.minimum(inward / (share * width), 1)) ** 2).astype(np.float32)


def high_pass(signal: Floats, reach: int) -> Floats:
    """Take out a triangular moving average, found from the means of short pieces."""
    size = max(reach // 4, 1)
    span, count = (2 * reach + 1) / size, signal.shape[1] // size
    triangle = (span - np.abs(np.arange(-int(span), int(span)) + 0.5)).astype(np.float32)
    pieces = signal[:, : count * size].reshape(len(signal), count, size)
    sums = pieces @ np.ones(size, np.float32)
    return _subtract_levels(signal, sums, triangle / (size * triangle.sum()), size)


@compiled_fast
def _subtract_levels(signal: Floats, sums: Floats, weights: Floats, size: int) -> Floats:
    """Subtract straight lines between the smoothed levels at the edges of the pieces."""
    result, count = np.empty(signal.shape, np.float32), sums.shape[1]
    padded = np.empty(count + 1 + len(weights), np.float32)
    levels = np.empty(count + 2, np.float32)
    for lead in range(len(signal)):
        for i in range(len(padded)):
            padded[i] = sums[lead, np.uint64(min(max(i - len(weights) // 2, 0), count - 1))]
        for i in range(len(levels)):
            levels[i] = 0
        for k in range(np.uint64(len(weights))):
            weight = weights[k]
            for i in range(np.uint64(len(levels))):
                levels[i] += weight * padded[i + k]
        values, passed = signal[lead], result[lead]
        for piece in range(count + 1):
            start, level = np.uint64(piece * size), levels[piece]
            slope = (levels[piece + 1] - level) / np.float32(size)
            for j in range(np.uint64(min(size, len(values) - piece * size))):
                passed[start + j] = values[start + j] - level - slope * np.float32(np.int32(j))
    return result


@compiled_fast
def _subtract(signal: Floats, starts: Indices, gains: Floats, shapes: Floats) -> None:
    """Subtract each beat's gains times the shapes from its window of `signal`, in place."""
    last, zero = len(shapes) - 1, np.float32(0)
    for beat in range(len(starts)):
        for lead in range(len(signal)):
            window = signal[lead, starts[beat] :]
            for row in range(0, len(shapes), 3):  # three at a time, which stores a third as often
                second, third = min(row + 1, last), min(row + 2, last)
                a, x = gains[row, beat], shapes[row, lead]
                b, y = gains[second, beat] if second > row else zero, shapes[second, lead]
                c, z = gains[third, beat] if third > second else zero, shapes[third, lead]
                for j in range(len(x)):
                    window[j] -= a * x[j] + b * y[j] + c * z[j]
