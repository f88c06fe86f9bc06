"""The layout of one block. Reading gives samples; writing takes what the encoder has chosen."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ecgtasks.compress.format.beats import BeatModel
from ecgtasks.compress.format.entropy import RESIDUALS, new_model
from ecgtasks.compress.format.layers import (
    FRACTION_BITS,
    MOST_REFERENCES,
    QuantisedLayer,
    Transform,
    WaveletLayers,
)
from ecgtasks.compress.format.predictive import Predictor
from ecgtasks.compress.format.stream import NOTHING, Reader, Writer, require
from ecgtasks.core.arrays import Integers, Mask
from ecgtasks.core.blocks import runs_of
from ecgtasks.core.compiled import compiled
from ecgtasks.core.recording import MISSING, Samples

MOST_SAMPLE = 2**31 - 1
Whole = TypeVar("Whole", int, Integers)


@dataclass(frozen=True)
class Patches:
    """Corrections to single samples, for the errors that the wavelets leave too large."""

    places: Integers
    amounts: Integers
    unit: int


@dataclass(frozen=True)
class WaveletLead:
    """All that is written of a lead that is coded by wavelets."""

    ends: tuple[int, int]  # of a line taken out, so that the periodic transform sees no jump
    layer: QuantisedLayer
    coefficients: Integers
    patches: Patches


class _Block:
    """What writer and reader both know as they go from lead to lead."""

    def __init__(
        self,
        n_samples: int,
        n_leads: int,
        transform: Transform,
        beats: BeatModel | None,
        bank: Transform | None,
    ) -> None:
        self.n_samples, self.beats = n_samples, beats
        self.phases = beats.phases(n_samples) if beats else np.zeros(n_samples, np.uint8)
        self.layers = WaveletLayers(transform, self.phases, n_leads)
        self.bank = WaveletLayers(bank, beats.bank_phases(), n_leads) if beats and bank else None
        self._predicted: list[Integers] = []  # earlier predictive leads, the latest first
        self._residuals = NOTHING
        self._model = new_model()

    def references(self, beat_signal: Integers | None, stride: int) -> list[Integers]:
        """Return the signals from which a lead may be predicted, in units of `stride`."""
        from_beats = [] if beat_signal is None else [to_samples(beat_signal // stride)]
        return from_beats + self._predicted

    def _remember(self, residuals: Integers, restored: Integers) -> None:
        self._residuals = residuals
        self._predicted = [restored, *self._predicted[: MOST_REFERENCES - 1]]


class BlockWriter(_Block):
    """Writes one block, a lead at a time.

    For each lead in `order`, call `begin_lead`. Unless the lead is flat, then write its bank, if
    there are beats, and one kind of body.
    """

    def __init__(
        self,
        n_samples: int,
        order: list[int],
        transform: Transform,
        beats: BeatModel | None,
        bank: Transform | None,
    ) -> None:
        super().__init__(n_samples, len(order), transform, beats, bank)
        self.stream = Writer(n_samples * len(order))
        self.stream.numbers(*order, beats is not None)
        transform.write(self.stream)
        if beats and bank:
            beats.write(self.stream)
            bank.write(self.stream)

    def begin_lead(self, missing: Mask, limits: tuple[int, int]) -> None:
        """Write a lead's lowest and highest value, and its gaps."""
        edges = runs_of(missing).ravel() if np.count_nonzero(missing) else NOTHING
        self.stream.numbers(limits[0], limits[1] - limits[0], len(edges) // 2)
        if len(edges):
            lengths = np.diff(edges, prepend=0)
            self.stream.series(lengths, new_model(), phases=_alternating(len(edges)))

    def wavelet_body(self, lead: WaveletLead) -> None:
        self.stream.numbers(0, *lead.ends)
        self.layers.write(self.stream, lead.layer, lead.coefficients)
        patches = lead.patches
        self.stream.numbers(len(patches.places))
        if len(patches.places):
            self.stream.numbers(patches.unit)
            # A skip is never negative, so its sign is free to carry the sign of its amount.
            skips = np.diff(patches.places, prepend=-1) * np.sign(patches.amounts)
            self.stream.series(skips, new_model())
            self.stream.series(np.abs(patches.amounts) - 1, new_model())

    def predictive_body(
        self, stride: int, predictor: Predictor, residuals: Integers, restored: Integers
    ) -> None:
        self.stream.numbers(stride)
        predictor.write(self.stream)
        self.stream.series(
            residuals, self._model, other=self._residuals, phases=self.phases, kind=RESIDUALS
        )
        self._remember(residuals, restored)


class _BlockReader(_Block):
    def __init__(self, stream: Reader, n_samples: int, n_leads: int) -> None:
        has_beats, transform = stream.number(0, 1), Transform.read(stream)
        beats = BeatModel.read(stream, n_samples) if has_beats else None
        bank = Transform.read(stream) if beats else None
        super().__init__(n_samples, n_leads, transform, beats, bank)
        self.stream = stream

    def lead(self) -> Integers:
        """Decode the next lead's samples."""
        low = self.stream.number(-MOST_SAMPLE, MOST_SAMPLE)
        limits = low, low + self.stream.number(0, MOST_SAMPLE - low)
        missing = self._gaps()
        if limits[0] == limits[1]:
            return np.where(missing, MISSING, low)
        beat_signal = None
        if self.beats and self.bank:
            beat_signal = self.beats.predict(self.bank.read(self.stream), self.n_samples)
        if stride := self.stream.number(0, limits[1] - low):
            restored = low + stride * self._predictive_body(
                beat_signal, missing, stride, limits[1] - low
            )
        else:
            restored = self._wavelet_body(beat_signal, limits)
        return np.where(missing, MISSING, restored) if np.count_nonzero(missing) else restored

    def _gaps(self) -> Mask:
        count = 2 * self.stream.number(0, (self.n_samples + 1) // 2)
        if not count:
            return np.zeros(self.n_samples, bool)
        lengths = self.stream.series(count, new_model(), phases=_alternating(count))
        require((lengths >= 0).all() and lengths.sum() <= self.n_samples)
        lengths = np.append(lengths, self.n_samples - lengths.sum())
        return np.repeat(_alternating(count + 1).astype(bool), lengths)

    def _wavelet_body(self, beat_signal: Integers | None, limits: tuple[int, int]) -> Integers:
        first, last = self.stream.numbers(2, -(1 << 34), 1 << 34).tolist()
        known = np.zeros(self.n_samples, np.int64) if beat_signal is None else beat_signal
        add_line(known, first, last)
        restored = restore(self.layers.read(self.stream), known, *limits)
        if count := self.stream.number(0, self.n_samples):
            unit, skips = self.stream.number(1, 1 << 33), self.stream.series(count, new_model())
            places = np.abs(skips).cumsum() - 1
            require(skips.all() and places[-1] < self.n_samples)
            amounts = np.sign(skips) * (self.stream.series(count, new_model()) + 1)
            restored[places] = (restored[places] + unit * amounts).clip(*limits)
        return restored

    def _predictive_body(
        self, beat_signal: Integers | None, missing: Mask, stride: int, spread: int
    ) -> Integers:
        references = self.references(beat_signal, stride)
        predictor = Predictor.read(self.stream, len(references))
        residuals = self.stream.series(
            self.n_samples, self._model, other=self._residuals, phases=self.phases, kind=RESIDUALS
        )
        _, restored = predictor.run(
            residuals, references, missing, spread // stride, restoring=True
        )
        self._remember(residuals, restored)
        return restored


def decode_block(payload: bytes, n_samples: int, n_leads: int) -> Samples:
    """Return the samples of a block's payload, as samples x leads.

    Raise `MalformedBlock` for anything that a writer could not have written.
    """
    stream = Reader(payload)
    order = stream.numbers(n_leads, 0, n_leads - 1).tolist()
    require(len(set(order)) == n_leads)
    block = _BlockReader(stream, n_samples, n_leads)
    samples = np.empty((n_samples, n_leads), np.int32)
    for column in order:
        samples[:, column] = block.lead()
    stream.finish()
    return samples


@compiled
def add_line(signal: Integers, first: int, last: int) -> None:
    """Add a straight line from `first` towards `last` to `signal`, in place.

    The ends are in stored steps, and the signal in 256ths of one.
    """
    slope = (last - first << FRACTION_BITS + 16) // len(signal)
    for i in range(len(signal)):
        signal[i] += (first << FRACTION_BITS) + (i * slope >> 16)


@compiled
def restore(layer: Integers, known: Integers, low: int, high: int) -> Integers:
    """Turn a layer's signal into whole samples, in place, given the beats and the line."""
    for i in range(len(layer)):
        sample = layer[i] + known[i] + (1 << FRACTION_BITS - 1) >> FRACTION_BITS
        layer[i] = min(max(sample, low), high)
    return layer


def to_samples(signal: Whole) -> Whole:
    """Round from 256ths of a stored step to whole steps."""
    return signal + (1 << FRACTION_BITS - 1) >> FRACTION_BITS


def _alternating(count: int) -> NDArray[np.uint8]:
    return (np.arange(count) & 1).astype(np.uint8)
