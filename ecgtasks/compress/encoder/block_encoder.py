"""Encode one block so that each lead keeps its promise within it."""

from dataclasses import dataclass
from functools import cached_property
from math import inf, isfinite, log2

import numpy as np

from ecgtasks.compress.encoder.control import (
    ROUNDING_SQUARE,
    OriginalLead,
    Seconds,
    meet_largest,
    meet_rms,
    typical_square,
)
from ecgtasks.compress.encoder.plan import BlockPlan, RawBlock
from ecgtasks.compress.encoder.promise import Promise
from ecgtasks.compress.encoder.quantiser import UNIT, Quantiser, estimate_steps
from ecgtasks.compress.encoder.templates import BeatTemplates, TemplateFitter, usable_beats
from ecgtasks.compress.format.block import BlockWriter, WaveletLead, add_line, to_samples
from ecgtasks.compress.format.layers import DEEPEST_CUT, Transform
from ecgtasks.compress.format.predictive import fit_predictor
from ecgtasks.compress.format.wavelets import DEEPEST, analyse, band_levels
from ecgtasks.core.arrays import Doubles, Floats, Integers, Mask
from ecgtasks.core.compiled import compiled
from ecgtasks.core.recording import MISSING

FINEST_SQUARE = 0.11  # with less error allowed than this, lossless coding is the smaller
WIDEST_PREDICTIVE = 1  # in steps; for a wider largest error, wavelets and patches are the smaller
MOST_PATCHED = 0.2  # of the samples; beyond it the wavelets have failed
PREDICTIVE_SQUARE = 3.0  # templates for predictive leads are made as if for this error
PREDICTIVE_BEATS = 60  # and pay only with this many beats
STEP_SAMPLES = 16_384  # enough for a first estimate of a lead's step
TILT_HZ = (1, 10, 100)


@dataclass(frozen=True)
class LeadSamples:
    """One lead of a block, with its gaps bridged."""

    column: int
    values: Integers
    missing: Mask
    has_gaps: bool
    limits: tuple[int, int]
    promise: Promise
    step: float  # a first estimate

    @property
    def flat(self) -> bool:
        return self.limits[0] == self.limits[1]


class BlockEncoder:
    """Encodes one block under any plan. What does not depend on the plan is worked out once."""

    def __init__(self, block: RawBlock) -> None:
        self.block, self._leads = block, _split_leads(block)
        self._live = [lead for lead in self._leads if not lead.flat]
        self.is_lossy = any(not _is_predictive(lead.promise) for lead in self._live)
        self._smallest: tuple[BlockPlan, bytes] | None = None

    @property
    def has_beats(self) -> bool:
        """Whether the block has enough beats for templates."""
        return self._fitter is not None

    def estimate_bits(self, plan: BlockPlan) -> float:
        """Return a quick estimate that ranks plans by their templates; infinite if none."""
        return self._fitter.estimate_bits(plan) if self._fitter else inf

    def encode(self, plan: BlockPlan) -> bytes:
        """Return the block's payload under a plan.

        The smallest so far is kept, so a search's winner need not be encoded again.
        """
        if self._smallest and self._smallest[0] == plan:
            return self._smallest[1]
        payload = self._encode(plan)
        if self._smallest is None or len(payload) < len(self._smallest[1]):
            self._smallest = plan, payload
        return payload

    @cached_property
    def _fitter(self) -> TemplateFitter | None:
        beats, live = usable_beats(self.block.beats, self.block.fs_hz), self._live
        if beats is None or not live or not (self.is_lossy or len(beats) >= PREDICTIVE_BEATS):
            return None
        in_steps = np.empty((len(live), len(self.block.samples)), np.float32)
        for row, lead in zip(in_steps, live, strict=True):
            row[:] = lead.values - lead.values[0]
            row *= np.float32(1 / lead.step)
        squares = np.array([_wavelet_square(lead.promise) / lead.step**2 for lead in live])
        return TemplateFitter(in_steps, beats, self.block.fs_hz, squares)

    def _encode(self, plan: BlockPlan) -> bytes:
        block = self.block
        templates = self._fitter.fit(plan) if plan.templates and self._fitter else None
        # Errors pass on from lead to lead, so the most exact one usually goes first.
        leads = sorted(
            self._leads,
            key=lambda lead: typical_square(lead.promise),
            reverse=plan.lead_order == "coarsest first",
        )
        writer = _open_block([lead.column for lead in leads], block, templates, plan)
        seconds = Seconds.of(
            block.start, writer.n_samples, block.fs_hz, writer.layers.transform.cell
        )
        banks = _BankWriter(writer, templates, self._live, plan) if templates else None
        for lead in leads:
            writer.begin_lead(lead.missing, lead.limits)
            if lead.flat:
                continue
            beat_signal = banks.write(lead) if banks else None
            if not _is_predictive(lead.promise) and (
                body := _wavelet_lead(writer, lead, beat_signal, seconds, plan)
            ):
                writer.wavelet_body(body)
            else:
                _write_predictive(writer, lead, beat_signal)
        return writer.stream.finish()


class _BankWriter:
    """Writes each lead's shapes, each shape as finely as its use deserves."""

    def __init__(
        self,
        writer: BlockWriter,
        templates: BeatTemplates,
        leads: list[LeadSamples],
        plan: BlockPlan,
    ) -> None:
        self._writer, self._beats, self._plan = writer, templates.model, plan
        uses = np.concatenate([np.square(gains).sum(axis=1) for gains in self._beats.gains])
        self._cuts = np.rint(4 * np.log2(uses / uses.min())).clip(0, DEEPEST_CUT).astype(np.int64)
        self._step = plan.bank_step / float(uses.min()) ** 0.5
        coefficients = analyse(templates.bank, plan.wavelet, templates.depth)
        self._by_column = dict(zip((lead.column for lead in leads), coefficients, strict=True))

    def write(self, lead: LeadSamples) -> Integers:
        """Write a lead's shapes, and return the signal that a decoder predicts from them."""
        writer, layers, step = self._writer, self._writer.bank, self._step * lead.step
        assert layers
        coefficients = self._by_column[lead.column] * np.float32(lead.step)
        quantiser = Quantiser(layers, coefficients, step, self._plan.error_per_bit)
        quantised = quantiser.at(step, self._cuts)
        layers.write(writer.stream, quantised.layer, quantised.coefficients)
        return self._beats.predict(layers.signal(quantised.coefficients), writer.n_samples)


def _split_leads(block: RawBlock) -> list[LeadSamples]:
    """Return each lead of a block, with its range and a first estimate of its step."""
    rows = block.samples.T.astype(np.int64, order="C")
    missing = rows == MISSING
    has_gaps = missing.any(axis=1).tolist()
    for column in np.flatnonzero(has_gaps):
        rows[column] = np.rint(_bridged(rows[column], missing[column]))
    some = (
        rows
        if rows.shape[1] <= 2 * STEP_SAMPLES
        else rows[:, rows.shape[1] // 2 :][:, :STEP_SAMPLES]
    )
    squares = [
        PREDICTIVE_SQUARE if _is_predictive(p) else typical_square(p) for p in block.promises
    ]
    spectra = analyse((some - some[:, :1]).astype(np.float32), "bior4.4", 7)
    steps = estimate_steps(spectra, np.array(squares)).tolist()
    limits = list(zip(rows.min(axis=1).tolist(), rows.max(axis=1).tolist(), strict=True))
    return [
        LeadSamples(column, *lead)
        for column, lead in enumerate(
            zip(rows, missing, has_gaps, limits, block.promises, steps, strict=True)
        )
    ]


def _open_block(
    order: list[int], block: RawBlock, templates: BeatTemplates | None, plan: BlockPlan
) -> BlockWriter:
    """Choose the block's transforms, and return a writer that has written them and the beats."""
    n_samples, fs_hz = len(block.samples), block.fs_hz
    levels = round(log2(fs_hz / plan.lowest_hz))
    depth = plan.depth or max(min(levels, int(log2(n_samples)) - 2, DEEPEST), 1)
    transform = _transform(plan, depth, fs_hz, max(round(fs_hz), 1))
    if templates is None:
        return BlockWriter(n_samples, order, transform, None, None)
    bank = _transform(plan, templates.depth, fs_hz, templates.model.width, plan.bank_tilt)
    return BlockWriter(n_samples, order, transform, templates.model, bank)


def _transform(
    plan: BlockPlan, depth: int, fs_hz: float, cell: int, first_tilt: float = 0.0
) -> Transform:
    """Return the plan's transform, with each band's step tilted by its frequency."""
    octaves = log2(fs_hz) - 0.5 - np.array(band_levels(depth))
    tilts = np.interp(octaves, np.log2(TILT_HZ), (plan.low_tilt, 0, plan.high_tilt))
    tilts[0] += first_tilt
    return Transform(plan.wavelet, tuple(np.rint(16 * tilts).astype(int).tolist()), cell)


def _wavelet_lead(
    writer: BlockWriter,
    lead: LeadSamples,
    beat_signal: Integers | None,
    seconds: Seconds,
    plan: BlockPlan,
) -> WaveletLead | None:
    """Quantise what the beats leave of a lead, as coarsely as its promise allows.

    Return None if the promise would need too many patches.
    """
    layers, values, missing = writer.layers, lead.values, lead.missing
    known = np.zeros_like(values) if beat_signal is None else beat_signal.copy()
    outer = np.flatnonzero(~missing)[[0, -1]] if lead.has_gaps else (0, -1)
    first, last = (
        min(max(to_samples(values.item(at) * UNIT - known.item(at)), -(2**33)), 2**33)
        for at in outer
    )
    add_line(known, first, last)
    residual = _residual(values, known)
    if lead.has_gaps:
        residual = _bridged(residual, missing).astype(np.float32)
    coefficients = analyse(residual, plan.wavelet, layers.transform.depth)
    thresholds = plan.thresholds[lead.column] if plan.thresholds else None
    quantiser = Quantiser(layers, coefficients, lead.step, plan.error_per_bit, thresholds)
    original = OriginalLead(values, missing, lead.has_gaps, lead.limits, known, layers)
    if isfinite(lead.promise.largest):
        quantised, patches = meet_largest(quantiser, original, lead.promise)
    else:
        quantised, patches = meet_rms(quantiser, original, lead.promise, seconds, plan)
    if len(patches.places) > MOST_PATCHED * len(values):
        return None
    return WaveletLead((first, last), quantised.layer, quantised.coefficients, patches)


def _write_predictive(writer: BlockWriter, lead: LeadSamples, beat_signal: Integers | None) -> None:
    """Write a lead by linear prediction, with no error beyond what its promise allows."""
    promise, (low, high) = lead.promise, lead.limits
    # Converted or left-justified samples often use only every so many values.
    present = lead.values[~lead.missing] - low
    stride = 1 if np.gcd.reduce(present[:256]) == 1 else int(np.gcd.reduce(present))
    tolerance = int(min(promise.largest, promise.second_rms, promise.rms, 2**31)) // stride
    values, references = (lead.values - low) // stride, writer.references(beat_signal, stride)
    predictor = fit_predictor(values, references, tolerance)
    coded = predictor.run(values, references, lead.missing, (high - low) // stride, restoring=False)
    writer.predictive_body(stride, predictor, *coded)


def _is_predictive(promise: Promise) -> bool:
    """Return True if a promise is so tight that linear prediction beats wavelets."""
    return promise.largest <= WIDEST_PREDICTIVE or typical_square(promise) < FINEST_SQUARE


def _wavelet_square(promise: Promise) -> float:
    """Return the mean squared error left for the wavelets, once samples are rounded."""
    return (
        PREDICTIVE_SQUARE if _is_predictive(promise) else typical_square(promise) - ROUNDING_SQUARE
    )


def _bridged(values: Integers | Floats, missing: Mask) -> Doubles:
    """Return the values with a straight line across each gap."""
    known, gaps = np.flatnonzero(~missing), np.flatnonzero(missing)
    bridged = values.astype(np.float64)
    bridged[gaps] = np.interp(gaps, known, values[known]) if len(known) else 0
    return bridged


@compiled
def _residual(values: Integers, known: Integers) -> Floats:
    """Return `values` less `known`, in stored steps. `known` is in 256ths of a step."""
    residual = np.empty(len(values), np.float32)
    for i in range(len(values)):
        residual[i] = np.float32(values[i] * UNIT - known[i]) * np.float32(1 / UNIT)
    return residual
