"""The beat model as the format holds it: where each beat is, its class, and its shapes' gains."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecgtasks.compress.format.entropy import new_model
from ecgtasks.compress.format.stream import NOTHING, Reader, Writer, require
from ecgtasks.core.arrays import Bytes, Integers
from ecgtasks.core.compiled import compiled

MOST_CLASSES = 32
MOST_SHAPES = 16  # for a class: its mean, and its modes of variation
MOST_OVERLAP = 4  # the beats' windows may cover the block this many times
BEAT_PHASES = 48
BANK_PHASES = 32


@dataclass(frozen=True)
class BeatModel:
    """Each beat adds its class's shapes, times its gains, to a window of every lead."""

    width: int
    starts: Integers  # of the windows; they may reach past either end of the block
    classes: Integers
    gains: tuple[Integers, ...]  # for each class, shapes x beats; the first row is all ones

    @property
    def bank_samples(self) -> int:
        """The length of a lead's bank, which is all its shapes end to end."""
        return self.width * sum(map(len, self.gains))

    def fits(self, n_samples: int) -> bool:
        """Return True if the model is within the format's limits for a block this long."""
        covered = len(self.starts) * self.width
        return self.bank_samples <= n_samples and covered <= MOST_OVERLAP * n_samples

    def bank_phases(self) -> Bytes:
        """Return the place of each sample of the bank within its shape, in BANK_PHASES steps."""
        phases = np.arange(self.width) * BANK_PHASES // self.width
        return np.tile(phases.astype(np.uint8), self.bank_samples // self.width)

    def phases(self, n_samples: int) -> Bytes:
        """Return each sample's place in the latest window that holds it, or 0 outside all.

        Class 0 has one range of phases, and the other classes share a second.
        """
        ramp = 1 + np.arange(self.width) * BEAT_PHASES // self.width
        ramps = np.array([ramp, ramp + BEAT_PHASES], np.uint8)
        return _paint_phases(n_samples, self.starts, np.minimum(self.classes, 1), ramps)

    def predict(self, bank: Integers, n_samples: int) -> Integers:
        """Return the signal that the beats add up to, given one lead's bank of shapes."""
        return _overlay(n_samples, self.starts, *self._table, bank.reshape(-1, self.width))

    @cached_property
    def _table(self) -> tuple[Integers, Integers]:
        """Each beat's first shape in the bank, and beats x gains, filled up with zeros."""
        table = np.zeros((len(self.starts), max(map(len, self.gains))), np.int64)
        for label, gains in enumerate(self.gains):
            table[self.classes == label, : len(gains)] = gains.T
        return np.cumsum([0, *map(len, self.gains)])[self.classes], table

    def write(self, stream: Writer) -> None:
        model = new_model()
        stream.numbers(len(self.starts), self.width, len(self.gains), *map(len, self.gains))
        if len(self.gains) > 1:
            stream.series(self.classes, model)
        for gains in self.gains:
            for row in range(1, len(gains)):
                stream.series(gains[row], model, other=gains[row - 1] if row > 1 else NOTHING)
        kinds, intervals = _interval_kinds(self.classes), np.diff(self.starts)
        usual = np.array([_median(intervals[kinds == kind]) for kind in range(4)])
        departures = intervals - usual[kinds]
        surprises = _surprises(departures)
        memory = int(np.log1p(np.abs(surprises)).sum(axis=1).argmin())
        stream.numbers(self.starts[0], memory, *usual)
        stream.series(surprises[memory], model, phases=kinds)

    @classmethod
    def read(cls, stream: Reader, n_samples: int) -> "BeatModel":
        model = new_model()
        count = stream.number(1, n_samples)
        width = stream.number(1, MOST_OVERLAP * n_samples // count)
        n_shapes = stream.numbers(stream.number(1, MOST_CLASSES), 1, MOST_SHAPES)
        require(n_shapes.sum() * width <= n_samples)
        classes = stream.series(count, model) if len(n_shapes) > 1 else np.zeros(count, np.int64)
        require(classes.min() >= 0 and classes.max() < len(n_shapes))
        all_gains = []
        for label, rows in enumerate(n_shapes):
            gains = np.ones((rows, np.count_nonzero(classes == label)), np.int64)
            for row in range(1, rows):
                other = gains[row - 1] if row > 1 else NOTHING
                gains[row] = stream.series(gains.shape[1], model, other=other)
            all_gains.append(gains)
        first, memory = stream.number(-width, n_samples), stream.number(0, 4)
        kinds, usual = _interval_kinds(classes), stream.numbers(4, 0, n_samples + width)
        intervals = usual[kinds] + _undo_surprises(
            stream.series(count - 1, model, phases=kinds), memory
        )
        require(((intervals >= 0) & (intervals <= n_samples + width)).all())
        return cls(width, np.append(first, first + intervals.cumsum()), classes, tuple(all_gains))


def _interval_kinds(classes: Integers) -> Bytes:
    """Return 0 to 3 for each interval, by whether the beats at its ends are of class 0."""
    unusual = np.minimum(classes, 1).astype(np.uint8)
    return unusual[1:] + 2 * unusual[:-1]


def _median(values: Integers) -> int:
    return int(np.sort(values)[len(values) // 2]) if len(values) else 0


def _surprises(departures: Integers) -> Integers:
    """Return five ways to code the intervals' departures from the usual ones.

    In row `memory`, each departure is less that many quarters of the one before.
    """
    surprises = np.tile(departures, (5, 1))
    surprises[:, 1:] -= np.arange(5)[:, None] * departures[:-1] + 2 >> 2
    return surprises


@compiled
def _undo_surprises(surprises: Integers, memory: int) -> Integers:
    """Turn row `memory` of `_surprises` back into the departures, in place."""
    for i in range(1, len(surprises)):
        surprises[i] += memory * surprises[i - 1] + 2 >> 2
    return surprises


@compiled
def _paint_phases(n_samples: int, starts: Integers, kinds: Integers, ramps: Bytes) -> Bytes:
    """Return the phases, with each beat's ramp written over its window in turn."""
    phases = np.zeros(n_samples, np.uint8)
    for beat, start in enumerate(starts):
        first = max(-start, 0)
        window = phases[start + first : max(start + ramps.shape[1], 0)]
        ramp = ramps[kinds[beat], first:]
        for j in range(len(window)):
            window[j] = ramp[j]
    return phases


@compiled
def _overlay(
    n_samples: int, starts: Integers, first_shapes: Integers, gains: Integers, shapes: Integers
) -> Integers:
    """Return the sum of each beat's shapes times its gains, each in its own window."""
    total, bits = np.zeros(n_samples, np.int64), 0
    for row in range(len(shapes)):
        for j in range(shapes.shape[1]):
            bits |= abs(shapes[row, j])
    for beat, start in enumerate(starts):
        first = max(-start, 0)
        window = total[start + first : max(start + shapes.shape[1], 0)]
        for row in range(gains.shape[1]):
            gain = gains[beat, row]
            if gain:
                shape = shapes[first_shapes[beat] + row, first:]
                if (bits | abs(gain)) >> 31 == 0:  # the same sums, by a quicker instruction
                    for j in range(len(window)):
                        window[j] += np.int32(gain) * np.int32(shape[j])
                else:
                    for j in range(len(window)):
                        window[j] += gain * shape[j]
    return total
