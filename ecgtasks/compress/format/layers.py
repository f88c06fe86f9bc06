"""Wavelet-coded signals as the format holds them: a lead's residual, or its bank of beat shapes."""

from dataclasses import dataclass

import numpy as np

from ecgtasks.compress.format.entropy import new_model
from ecgtasks.compress.format.stream import NOTHING, Reader, Writer, require
from ecgtasks.compress.format.wavelets import (
    DEEPEST,
    WAVELETS,
    band_levels,
    band_starts,
    synthesise,
)
from ecgtasks.core.arrays import Bytes, Integers
from ecgtasks.core.compiled import compiled

FRACTION_BITS = 8  # coefficients, steps and shapes are in 256ths of a stored step
WEIGHT_BITS = 5
MOST_REFERENCES = 11  # the other leads of a twelve-lead record
MOST_STEP = 1 << 46
MOST_TILT = 64
DEEPEST_CUT = 160
SIXTEENTHS = np.array(  # of an octave
    [256, 267, 279, 292, 304, 318, 332, 347, 362, 378, 395, 412, 431, 450, 470, 490]
)


@dataclass(frozen=True)
class Transform:
    """A wavelet transform, and how the quantiser's step varies over its bands."""

    wavelet: str
    tilts: tuple[int, ...]  # each band's step, in 16ths of an octave above the layer's
    cell: int  # how many samples share one cut

    @property
    def depth(self) -> int:
        return len(self.tilts) - 1

    def write(self, stream: Writer) -> None:
        stream.numbers(WAVELETS.index(self.wavelet), self.depth, self.cell)
        stream.numbers(*_changes(np.array(self.tilts)))

    @classmethod
    def read(cls, stream: Reader) -> "Transform":
        wavelet = WAVELETS[stream.number(0, len(WAVELETS) - 1)]
        depth, cell = stream.number(1, DEEPEST), stream.number(1, 1 << 30)
        tilts = stream.numbers(depth + 1, -2 * MOST_TILT, 2 * MOST_TILT).cumsum()
        require(np.abs(tilts).max() <= MOST_TILT)
        return cls(wavelet, tuple(tilts.tolist()), cell)


@dataclass(frozen=True)
class QuantisedLayer:
    """What is written of one layer."""

    step: int
    cuts: Integers  # each cell's step, in eighths of an octave below the layer's
    weights: Integers  # bands x earlier layers, for predicting this one from them
    levels: Integers  # what is left of each coefficient, in steps


class WaveletLayers:
    """The layers of successive leads. Each is predicted from, and coded beside, earlier ones."""

    def __init__(self, transform: Transform, phases: Bytes, n_leads: int) -> None:
        self.transform, self.n_samples = transform, len(phases)
        self.n_cells = -(-self.n_samples // transform.cell)
        self.starts = band_starts(self.n_samples, transform.depth)
        self.tilts = np.array(transform.tilts)
        self.tilt_factors = 2 ** (self.tilts / 16)  # for the encoder's estimates only
        self.phases = np.full(self.starts[-1], phases[-1])
        for start, level in zip(self.starts.tolist(), band_levels(transform.depth), strict=False):
            centres = phases[1 << level - 1 :: 1 << level]
            self.phases[start : start + len(centres)] = centres
        self.earlier = np.empty((min(n_leads - 1, MOST_REFERENCES), len(self.phases)), np.int64)
        self.references = NOTHING  # rows of `earlier`, the latest first
        self._latest_levels = NOTHING
        self._model, self._side_model = new_model(), new_model()
        self._n_later = n_leads - 1

    def steps(self, step: int, cuts: Integers) -> tuple[Integers, Integers]:
        """Return each coefficient's step, as the edges of runs and the step of each run."""
        return _steps(step, cuts, self.transform.cell, self.tilts, self.starts)

    def predict(self, weights: Integers) -> Integers:
        """Return the next layer's coefficients as the earlier layers predict them."""
        return _predict(self.earlier, self.references, weights, self.starts)

    def signal(self, coefficients: Integers) -> Integers:
        """Return the inverse transform of a layer's coefficients."""
        return synthesise(coefficients, self.starts, self.transform.wavelet)[: self.n_samples]

    def write(self, stream: Writer, layer: QuantisedLayer, coefficients: Integers) -> None:
        stream.numbers(layer.step, has_cuts := bool(np.count_nonzero(layer.cuts)))
        if has_cuts:
            stream.series(_changes(layer.cuts), self._side_model)
        stream.series(_changes(layer.weights).ravel(), self._side_model)
        stream.bands(layer.levels, self._model, self.starts, self._latest_levels, self.phases)
        self._remember(layer.levels, coefficients)

    def read(self, stream: Reader) -> Integers:
        """Decode the next layer, and return its signal in 256ths of a stored step."""
        step, cuts = stream.number(1, MOST_STEP), np.zeros(self.n_cells, np.int64)
        if stream.number(0, 1):
            cuts = stream.series(self.n_cells, self._side_model).cumsum()
            require(cuts.min() >= 0 and cuts.max() <= DEEPEST_CUT)
        shape = len(self.tilts), len(self.references)
        weights = stream.series(shape[0] * shape[1], self._side_model).reshape(shape).cumsum(axis=0)
        levels = stream.bands(self._model, self.starts, self._latest_levels, self.phases)
        coefficients = dequantise(levels, *self.steps(step, cuts), self.predict(weights))
        self._remember(levels, coefficients)
        return self.signal(coefficients)

    def _remember(self, levels: Integers, coefficients: Integers) -> None:
        self._latest_levels = levels
        if self._n_later:
            self._n_later -= 1
            rows = self.references.tolist()
            row = len(rows) if len(rows) < len(self.earlier) else rows.pop()
            self.earlier[row], self.references = coefficients, np.array([row, *rows])


def _changes(values: Integers) -> Integers:
    """Return the first value, then each one's difference from the one before."""
    changes = values.copy()
    changes[1:] -= values[:-1]
    return changes


@compiled
def dequantise(
    levels: Integers, edges: Integers, sizes: Integers, prediction: Integers
) -> Integers:
    """Return the coefficients: each one's prediction, plus its level times its run's step."""
    coefficients = np.empty(len(levels), np.int64)
    for run in range(len(sizes)):
        size = sizes[run]
        for i in range(np.uint64(edges[run]), np.uint64(edges[run + 1])):
            coefficients[i] = prediction[i] + levels[i] * size
    return coefficients


@compiled
def _steps(
    step: int, cuts: Integers, cell: int, tilts: Integers, starts: Integers
) -> tuple[Integers, Integers]:
    """Return the edges of the runs of coefficients that share a step, and each run's step.

    A coefficient's step is its band's, less the deepest cut among the cells that it spans.
    """
    depth, runs = len(tilts) - 1, 0
    most = min(2 * (len(cuts) + 1) * (depth + 1), starts[-1])
    edges, sizes = np.zeros(most + 1, np.int64), np.empty(most, np.int64)
    for band in range(depth + 1):
        level = min(depth, depth + 1 - band)
        i, count = 0, starts[band + 1] - starts[band]
        while i < count:
            first = (i << level) // cell
            last = min((((i + 1) << level) - 1) // cell, len(cuts) - 1)
            cut = 0
            for spanned in range(first, last + 1):
                cut = max(cut, cuts[spanned])
            while first + 1 < len(cuts) and cuts[first] == cuts[first + 1] == cut:
                first += 1
            exponent = tilts[band] - 2 * cut
            i = min(max((first + 1) * cell >> level, i + 1), count)  # the rest of those cells
            sizes[runs] = max(step * SIXTEENTHS[exponent & 15] >> 8 - (exponent >> 4), 1)
            runs += 1
            edges[runs] = starts[band] + i
    return edges[: runs + 1], sizes[:runs]


@compiled
def _predict(earlier: Integers, rows: Integers, weights: Integers, starts: Integers) -> Integers:
    total = np.zeros(starts[-1], np.int64)
    for band in range(len(weights)):
        part = total[starts[band] : starts[band + 1]]
        for column in range(len(rows)):
            weight, values = weights[band, column], earlier[rows[column], starts[band] :]
            for i in range(len(part) if weight else 0):
                part[i] += weight * values[i]
        for i in range(len(part) if len(rows) else 0):
            part[i] >>= WEIGHT_BITS
    return total
