"""The networks that read twelve leads, and what they are given.

Two beat networks read the median beat with its measurements. Three piece networks each read other
seconds of the signal itself. They err on different strips, so their scores are averaged.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np

from ecgtasks.core.arrays import Doubles, Floats
from ecgtasks.core.leads import EIGHT_LEADS, TWELVE_LEADS
from ecgtasks.core.network import Layers, Network, load_ensemble
from ecgtasks.core.patient import Patient
from ecgtasks.core.trace import Trace
from ecgtasks.delineate.result import Measurements
from ecgtasks.diagnose.amplitudes import measure
from ecgtasks.diagnose.median_beat import AFTER_S, BEFORE_S, Beat

BEAT_MODEL = Path(__file__).with_name("diagnoses.npz")
PIECE_MODEL = Path(__file__).with_name("diagnoses_pieces.npz")
CALIBRATION = Path(__file__).with_name("calibration.json")
LEARNED_KINDS = (
    "normal_ecg", "infarction", "anterior_infarction", "inferior_infarction", "st_t_change",
    "ischaemia", "hypertrophy", "lvh", "rvh", "left_atrial_enlargement",
    "right_atrial_enlargement", "conduction_defect", "rbbb", "incomplete_rbbb", "lbbb",
    "incomplete_lbbb", "lafb", "lpfb", "first_degree_av_block", "wpw", "low_voltage",
    "sinus_rhythm",
)  # fmt: skip
# The networks learned from strips of 100 Hz, so every source is brought to their band.
RATE_HZ, BAND_HZ, FINE_HZ = 100, 38.0, 500
FILTER_REACH_S = 0.05
SAMPLES = round((BEFORE_S + AFTER_S) * RATE_HZ)
INDEPENDENT = [TWELVE_LEADS.index(name) for name in EIGHT_LEADS]
ST_POINT_MS = 60.0  # whatever the settings say, since the networks learned it here
WIDTHS = (32, 48, 64)
JOINED = 96
KINDS = len(LEARNED_KINDS)
CONTEXT = 17  # the features before the amplitudes
PIECES, PIECE_SAMPLES = 6, 256  # of the 128 Hz trace


@dataclass(frozen=True)
class Inputs:
    """What the networks see of one record."""

    beat_mv: Floats  # SAMPLES x the eight independent leads
    features: Floats  # the patient, the rhythm, the intervals and the amplitudes, each about ±1
    pieces_mv: Floats  # pieces x PIECE_SAMPLES x those leads; none if they were recorded in turns


@dataclass(frozen=True)
class Calibration:
    """How one kind's score becomes a probability, and the probability from which it is stated."""

    offset: float
    of_score: float
    of_rule: float  # added to the log-odds where the kind's plain rule holds
    threshold: float


def scores(inputs: Inputs) -> Floats:
    """Return the shipped networks' log-odds of LEARNED_KINDS."""
    return scores_by(load_ensemble(BEAT_MODEL), load_ensemble(PIECE_MODEL), inputs)


def scores_by(
    beat_networks: Sequence[Network], piece_networks: Sequence[Network], inputs: Inputs
) -> Floats:
    """Return the mean of the networks' log-odds. The pieces are dealt out among theirs."""
    features, pieces_mv = inputs.features[None, None], inputs.pieces_mv
    found = [beat_layout(one, inputs.beat_mv[None], features) for one in beat_networks]
    for number, one in enumerate(piece_networks[: len(pieces_mv)]):
        own_mv = pieces_mv[number :: len(piece_networks)]
        found.append(piece_layout(one, own_mv, features[..., :CONTEXT]))
    return np.mean([scores.mean(axis=(0, 1)) for scores in found], axis=0)


@cache
def trained_calibration() -> dict[str, Calibration]:
    """Return each kind's calibration, as `python -m training` fitted it."""
    fitted = json.loads(CALIBRATION.read_text())
    return {kind: Calibration(**numbers) for kind, numbers in fitted.items()}


def beat_layout(layers: Layers, beat_mv: Any, features: Any, outputs: int = KINDS) -> Any:
    """Run a beat network on records x samples x leads, and records x 1 x features."""
    # The beat is lined up on its QRS onset, so where a shape lies is kept, and not pooled away.
    x = layers.convolve("narrow", _shapes(layers, beat_mv), 32, 2, stride=2)
    x = layers.convolve("waves", layers.rectify(x).reshape(len(x), 1, -1), JOINED)
    return _head(layers, x, features, outputs)


def piece_layout(layers: Layers, pieces_mv: Any, context: Any, outputs: int = KINDS) -> Any:
    """Run the piece network on pieces x PIECE_SAMPLES x leads, and pieces x 1 x CONTEXT."""
    shapes = largest = layers.rectify(layers.convolve("wide", _shapes(layers, pieces_mv), JOINED))
    while half := largest.shape[1] // 2:  # the maximum over time, in terms that torch shares
        largest = largest[:, :half] + layers.rectify(largest[:, half:] - largest[:, :half])
    mean = shapes.mean(1)[:, None]
    x = layers.convolve("largest", largest, JOINED) + layers.convolve("mean", mean, JOINED)
    return _head(layers, x, context, outputs)


def _shapes(layers: Layers, x: Any) -> Any:
    """Return what the waves look like about every eighth sample."""
    for stage, width in enumerate(WIDTHS):
        x = layers.convolve(f"down{stage}", x, width, 4 if stage else 8, stride=2)
        x = layers.residual(f"near{stage}", x, 3)
        x = layers.rectify(layers.residual(f"far{stage}", x, 3, dilation=2))
    return x


def _head(layers: Layers, x: Any, features: Any, outputs: int) -> Any:
    x = layers.residual("joined", x + layers.convolve("measured", features, JOINED))
    return layers.convolve("head", layers.rectify(x), outputs)


def pieces_of(traces: Sequence[Trace], eight: Sequence[int]) -> Floats:
    """Return PIECES pieces, spread over the stretches, less any in which a lead has no signal."""
    places = [
        (trace, start)
        for trace in traces
        if (room := trace.level_mv.shape[1] - PIECE_SAMPLES) >= 0
        for start in np.linspace(0, room, ceil(PIECES / len(traces))).astype(int)
    ]
    pieces = [
        trace.level_mv[eight, start : start + PIECE_SAMPLES].T
        for trace, start in places[:PIECES]
        if trace.live[eight, start : start + PIECE_SAMPLES].all()
    ]
    return np.array(pieces, np.float32).reshape(-1, PIECE_SAMPLES, len(eight))


def beat_inputs(
    twelve: Beat, measured: Measurements, rr_s: Doubles, patient: Patient
) -> tuple[Floats, Floats]:
    """Return the beat and the features of `Inputs`. `rr_s` has the stretches' intervals."""
    smooth = Beat(twelve.leads_mv @ _to_band(twelve.fs_hz, twelve.leads_mv.shape[1]), FINE_HZ)
    amplitudes = np.nan_to_num(measure(smooth, measured, ST_POINT_MS))
    amplitudes = np.arcsinh(amplitudes / (100, 150, 700, 700, 70, 70, 250, 40))
    features = np.concatenate([_context(measured, rr_s, patient), amplitudes.ravel() / 2])
    beat_mv = smooth.leads_mv[INDEPENDENT, :: FINE_HZ // RATE_HZ].T
    return np.ascontiguousarray(beat_mv), features.astype(np.float32)


def _context(measured: Measurements, rr_s: Doubles, patient: Patient) -> Doubles:
    """Return age and sex first, then the rhythm, intervals and axes. What is unknown is zero."""
    log_rr = np.log(rr_s if len(rr_s) > 1 else [0.8, 0.8])
    changes = np.sort(np.abs(np.diff(log_rr)))
    values = [
        (min(patient.age_years or 60, 90) - 60) / 17,
        {"female": -1, "male": 1}.get(patient.sex or "", 0),
        (log_rr.mean() + 0.2) / 0.2,
        np.log(changes[len(changes) // 2] + 0.01) + 3.3,
        np.log(changes[len(changes) * 9 // 10] + 0.01) + 2.8,
        measured.pr_beats / max(measured.qrs_beats, 1) * 2 - 2,
    ]
    for value_ms, usual_ms, spread_ms in (
        (measured.p_ms, 110, 15),
        (measured.pr_ms, 165, 25),
        (measured.qrs_ms, 95, 15),
        (measured.qt_ms, 400, 40),
        (measured.qtc_ms, 420, 30),
    ):
        values.append(((value_ms or usual_ms) - usual_ms) / spread_ms)
    for axis_deg in (measured.p_axis_deg, measured.qrs_axis_deg, measured.t_axis_deg):
        direction = 0j if axis_deg is None else 1.5 * np.exp(1j * np.radians(axis_deg))
        values += [direction.real, direction.imag]
    return np.clip(values, -5, 5)


@cache
def _to_band(fs_hz: float, samples: int) -> Floats:
    """Return the matrix that cuts a beat at this rate off at BAND_HZ, and takes it to FINE_HZ."""
    own_s = (np.arange(samples) - round(BEFORE_S * fs_hz)) / fs_hz
    apart_s = own_s[:, None] - (np.arange(SAMPLES * FINE_HZ // RATE_HZ) / FINE_HZ - BEFORE_S)
    window = np.cos(np.pi / 2 * np.clip(apart_s / FILTER_REACH_S, -1, 1)) ** 2
    weights = np.sinc(2 * BAND_HZ * apart_s) * window.round(6)
    return (weights / weights.sum(axis=0)).astype(np.float32)
