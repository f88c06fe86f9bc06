"""Line beats up, and sort them into as many classes as pay for their templates."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.arrays import Floats
from ecgtasks.core.compiled import compiled_fast
from ecgtasks.core.recording import Indices

QRS_S = 0.07  # on each side of a beat's mark
BEFORE_S, AFTER_S = 0.1, 0.3  # what is compared between classes
SHIFT_S = 0.014  # the farthest that one round of alignment moves a beat
MOST_CLASSES = 12
FEWEST_FOR_CLASSES = 14  # a second class needs seven beats to pay for its template
CANDIDATES = 48
COEFFICIENTS = 8  # about how many a lead spends on a beat that differs from its template
CLASS_BITS = 200  # what a class costs before any of its shape


def windows(signal: Floats, starts: Indices, width: int) -> Floats:
    """Cut a contiguous leads x samples array into beats x leads x `width` samples."""
    (n_leads, n_samples), (across, along) = signal.shape, signal.strides
    shape, strides = (n_samples - width + 1, n_leads, width), (along, across, along)
    return np.ndarray(shape, signal.dtype, signal.data, 0, strides)[starts]


def middle(values: NDArray[Any]) -> NDArray[Any]:
    """Return the median down the first axis, without `numpy.median`'s overhead."""
    ordered = np.sort(values.T).T
    return (ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


class BeatClusters:
    """A block's beats, aligned, with the candidates for a class of their own."""

    def __init__(self, sharp: Floats, beats: Indices, fs_hz: float) -> None:
        """Align the beats of `sharp` with their median QRS.

        `sharp` is high-passed, in quantiser steps, and reaches well beyond the outer beats.
        """
        self._sharp, self._n_leads = sharp, len(sharp)
        self._half, self._shift = max(round(QRS_S * fs_hz), 1), max(round(SHIFT_S * fs_hz), 1)
        self._before = max(round(BEFORE_S * fs_hz), self._half)
        self._width = round((BEFORE_S + AFTER_S) * fs_hz) + 2
        some = slice(None, None, len(beats) // 100 + 1)
        centre = np.ascontiguousarray(middle(self._qrs(beats[some]))[None])
        self._beats = _align(sharp, beats, np.zeros_like(beats), centre, self._shift)
        self._shapes = shapes = self._shapes_at(self._beats)

        self._median = middle(shapes[some])
        self._found: dict[tuple[int, ...], tuple[Indices, Indices]] = {}
        if len(beats) >= FEWEST_FOR_CLASSES:
            self._find_candidates()

    def _find_candidates(self) -> None:
        """Pick shapes that might make a class, mostly from the beats that the median fits worst."""
        shapes, nothing = self._shapes, np.zeros_like(self._shapes[:1])
        costs = _bits(shapes, np.vstack([nothing, self._median]), self._n_leads).min(axis=1)
        share = np.square(costs - costs.min() + 1e-3, dtype=np.float64).cumsum()
        picks = np.unique(
            share.searchsorted((np.arange(CANDIDATES) + 0.5) / CANDIDATES * share[-1])
        )
        count = min(4, len(shapes))
        nearest = _bits(shapes, shapes[picks], self._n_leads).T.argpartition(count - 1)[:, :count]
        self._costs, self._candidates = costs, shapes[np.sort(nearest).T].mean(axis=0)
        self._with_each = _bits(shapes, self._candidates, self._n_leads)
        self._prices = CLASS_BITS + 6 * _bits(nothing, self._candidates, self._n_leads)[0]

    def classes(self, chance_bits: float) -> tuple[Indices, Indices]:
        """Return the aligned beats and their classes. Class 0 is the commonest.

        Starting from the median beat, the candidate that saves most is added while one pays for
        itself. Beats that fit no class are left out.
        """
        if len(self._beats) < FEWEST_FOR_CLASSES:
            return self._cluster_around(self._median[None])
        costs = self._costs
        chosen: list[int] = []
        while len(chosen) + 1 < MOST_CLASSES:
            savings = np.maximum(costs[:, None] - chance_bits - self._with_each, 0).sum(axis=0)
            best = int((savings - self._prices).argmax())
            if savings[best] <= self._prices[best]:
                break
            chosen.append(best)
            costs = np.minimum(costs, self._with_each[:, best])
        if (key := tuple(chosen)) not in self._found:
            self._found[key] = self._cluster_around(
                np.vstack([self._median, self._candidates[chosen]])
            )
        return self._found[key]

    def _cluster_around(self, centres: Floats) -> tuple[Indices, Indices]:
        """Cluster the beats from these first centres, and align each with its own class."""
        beats = self._beats
        labels, centres = _k_means(self._shapes, centres, self._n_leads)
        if len(centres) > 1:
            qrs = self._qrs(beats)
            means = np.array([qrs[labels == label].mean(axis=0) for label in range(len(centres))])
            beats = _align(self._sharp, beats, np.maximum(labels, 0), means, self._shift)
            labels, _ = _k_means(self._shapes_at(beats), centres, self._n_leads)
        return beats[labels >= 0], labels[labels >= 0]

    def _qrs(self, beats: Indices) -> Floats:
        return windows(self._sharp, beats - self._half, 2 * self._half)

    def _shapes_at(self, beats: Indices) -> Floats:
        return windows(self._sharp, beats - self._before, self._width).reshape(len(beats), -1)


def _bits(shapes: Floats, centres: Floats, n_leads: int) -> Floats:
    """Return beats x centres: about how many bits a beat costs, given that template."""
    squares = np.einsum("ij,ij->i", shapes, shapes)[:, None] + np.square(centres).sum(axis=1)
    count = COEFFICIENTS * n_leads
    return count / 2 * np.log2(1 + np.maximum(squares - shapes @ (2 * centres.T), 0) / count)


def _k_means(shapes: Floats, centres: Floats, n_leads: int) -> tuple[Indices, Floats]:
    """Return labels and centres after two rounds of k-means that count each label's bits.

    The label -1 is a beat without a template.
    """
    label_bits = np.zeros(len(centres) + 1)
    for _ in range(2):
        costs = _bits(shapes, np.vstack([np.zeros_like(shapes[:1]), centres]), n_leads)
        choices = (costs + label_bits).argmin(axis=1)
        counts = np.bincount(choices, minlength=len(centres) + 1)
        kept = [c for c in 1 + np.argsort(-counts[1:], kind="stable") if counts[c] > 1]
        renamed = np.full(len(counts), -1)
        renamed[kept] = range(len(kept))
        labels = renamed[choices]
        members = (labels == np.arange(len(kept))[:, None]).astype(np.float32)
        centres = members @ shapes / members.sum(axis=1, keepdims=True)
        label_bits = -np.log2(np.bincount(labels + 1, minlength=len(kept) + 1) + 1)
    return labels, centres


@compiled_fast
def _align(signal: Floats, beats: Indices, labels: Indices, centres: Floats, reach: int) -> Indices:
    """Move each beat to where it differs least from its centre; coarse to fine at high rates."""
    aligned, width = beats.copy(), centres.shape[2]
    for beat in range(len(beats)):
        span = reach
        while span:
            stride, origin, least = (span + 5) // 6, aligned[beat], np.float32(np.inf)
            for shift in range(-(span // stride), span // stride + 1):
                start, total = origin + shift * stride - width // 2, np.float32(0)
                for lead in range(len(signal)):
                    seen, wanted = signal[lead, start : start + width], centres[labels[beat], lead]
                    for j in range(width):
                        total += (seen[j] - wanted[j]) ** 2
                if total < least:
                    least, aligned[beat] = total, origin + shift * stride
            span = stride - 1
    return aligned
