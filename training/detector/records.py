"""The records and the noise that the detector learns from.

Strips and alarms have no beat labels. They are model-labelled, by the shipped detector with all
their leads, and only where some lead is clear. That teaches it the leads which are not.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from ecgtasks.core.arrays import Floats
from ecgtasks.core.blocks import bridge_gaps, runs_of
from ecgtasks.core.leads import independent_columns
from ecgtasks.core.resampling import resample
from ecgtasks.core.spans import Spans, Times
from ecgtasks.core.trace import TRACE_HZ, without_wander
from ecgtasks.detect import Quality, detect_beats
from ecgtasks.detect.network import MODEL
from ecgtasks.evaluation.waves import BEAT_SYMBOLS
from training import databases
from training.provenance import records_seen

# nstdb is made from the first two, and 217 tests pacing.
KEPT_OUT = ("mitdb/118", "mitdb/119", "mitdb/217")
UNLABELLED = ("chapman", "cinc2017", "alarms")
LONGEST_LABELLED_RR_S = 2.6  # longer gaps are mostly stretches that were left unannotated
CLEAR, SPOILT = 0.55, 0.35  # the detector's trust in a lead


@dataclass(frozen=True)
class Record:
    name: str
    leads_mv: Floats  # leads x samples
    fs_hz: float
    beats_s: Times  # the middle of each QRS
    symbols: NDArray[np.str_]
    unlabelled_s: Spans
    trust: Floats  # beats x leads; 1 where people labelled the beats


def is_taught(record: str) -> bool:
    """Return whether the detector may learn from this record.

    A third of svdb, half of ludb and a quarter of the unlabelled records are left to test on.
    """
    database, name = record.split("/")
    if database in UNLABELLED:
        return databases.fold_of(record) != 0
    if database == "svdb":
        return int(name) % 3 != 0
    if database == "ludb":
        return int(name) % 10 == 1
    return record not in KEPT_OUT and not databases.is_test(record)


def read_records(taught: bool = True, model_labelled: bool = True) -> list[Record]:
    """Return the records to learn from, or else those that the installed detector never saw."""
    names = databases.training_records("mitdb", "svdb", "cudb", "ludb")
    names += databases.training_records(*UNLABELLED) if model_labelled else []
    seen = set(records_seen(MODEL)) if not taught else set()
    records = (
        _model_labelled(name) if name.startswith(UNLABELLED) else _labelled(name)
        for name in names
        if (is_taught(name) if taught else name not in seen)
    )
    return [record for record in records if len(record.beats_s) >= 5]


def _labelled(name: str) -> Record:
    signal_mv, fs_hz = databases.read_signal(name)
    leads = np.array(bridge_gaps(signal_mv).T, order="C")
    samples, symbols = databases.read_marks(name, "ii" if name.startswith("ludb") else "atr")
    times = samples / fs_hz
    is_beat = np.isin(symbols, list(BEAT_SYMBOLS))
    onsets, ends = times[symbols == "["], times[symbols == "]"]
    if name.startswith("cudb"):  # its labels are patchy after an arrest
        is_beat &= times < onsets[onsets > times[is_beat][0]].min(initial=np.inf)
    beats = times[is_beat]
    gaps = _gaps(beats)
    unlabelled = gaps[np.diff(gaps)[:, 0] > LONGEST_LABELLED_RR_S - 0.5]
    unlabelled = np.vstack([unlabelled, *zip(onsets, ends, strict=False)])
    trust = np.ones((len(beats), len(leads)), np.float32)
    centres = _centred(beats, leads, fs_hz, trust)
    return Record(name, leads, fs_hz, centres, symbols[is_beat], unlabelled, trust)


def _model_labelled(name: str) -> Record:
    signal_mv, fs_hz = databases.read_signal(name)
    signal_mv = signal_mv[:, independent_columns(databases.read_header(name).sig_name)]
    found = detect_beats(signal_mv, fs_hz)
    leads, beats_s = np.array(bridge_gaps(signal_mv).T, order="C"), found.beats / fs_hz
    clear = found.lead_weights.max(axis=1) > CLEAR
    bounds = np.r_[0, found.beats, len(signal_mv)]
    lost = np.diff(np.r_[0, np.cumsum(found.quality != Quality.USABLE)][bounds]) > 0
    doubted = lost | np.r_[~clear, False] | np.r_[False, ~clear] | (np.diff(bounds) > 1.8 * fs_hz)
    unlabelled = _gaps(beats_s)[doubted] + [-0.3, 0.3]
    if clear.sum() < 5:
        beats_s, clear = beats_s[:0], clear[:0]
    trust = found.lead_weights[: len(beats_s)]
    centres = _centred(beats_s, leads, fs_hz, trust)
    return Record(name, leads, fs_hz, centres, np.where(clear, "N", "?"), unlabelled, trust)


def _gaps(beats_s: Times) -> Spans:
    return np.column_stack([np.r_[-np.inf, beats_s] + 0.25, np.r_[beats_s, np.inf] - 0.25])


def _centred(beats_s: Times, leads: Floats, fs_hz: float, trust: Floats) -> Times:
    """Move each beat to the centre of its QRS slopes, since databases mark different points."""
    slopes = gaussian_filter1d(resample(leads, fs_hz), 1.0, order=1)
    for _ in range(2):
        near = np.round(beats_s * TRACE_HZ).astype(int)[:, None] + np.arange(-9, 10)
        energy = np.einsum("lbt,bl->bt", slopes.take(near, 1, mode="clip") ** 2, trust**4) + 1e-12
        beats_s = (near * energy).sum(axis=1) / energy.sum(axis=1) / TRACE_HZ
    return beats_s


def recorded_noise(name: str, taught: bool = True) -> Floats:
    """Return two channels of "em", "ma" or "bw" at TRACE_HZ, played at several speeds in turn.

    `taught` chooses between the minutes of "em" that are kept for training, and those that nstdb
    uses.
    """
    signal_mv, fs_hz = databases.read_signal(f"noise/{name}")
    if name == "em":  # nstdb adds it from the fifth minute on, two minutes in every four
        minutes = np.arange(len(signal_mv)) / fs_hz / 60
        signal_mv = signal_mv[((minutes < 5) | ((minutes - 5) % 4 >= 2)) == taught]
    noise = np.ascontiguousarray(signal_mv.T)
    return np.hstack([resample(noise, fs_hz * speed) for speed in (0.6, 0.8, 1, 1.3, 1.8)])


def bedside_noise(records: list[Record]) -> Floats:
    """Return two channels of artefact from the records' spoilt leads, less the typical beat."""
    pieces, lags = [], np.arange(-TRACE_HZ // 8, TRACE_HZ // 3)
    for record in records:
        spoilt = (record.trust < SPOILT) & (record.symbols == "N")[:, None]
        for lead in np.flatnonzero(spoilt.sum(axis=0) >= 3):
            wave = without_wander(resample(record.leads_mv[[lead]], record.fs_hz))[0]
            beats = np.round(record.beats_s * TRACE_HZ).astype(int)
            near = (beats[:, None] + lags).clip(0, len(wave) - 1)
            wave[near] -= np.median(wave[near], axis=0) * np.hanning(len(lags)) ** 0.3
            for first, stop in runs_of(spoilt[:, lead]):
                piece = wave[max(beats[first] - TRACE_HZ // 2, 0) : beats[stop - 1] + TRACE_HZ // 2]
                level = np.std(piece - uniform_filter1d(piece, TRACE_HZ // 5))
                if stop - first >= 2 and level > 0.04:  # else the lead is only too small
                    pieces.append(piece[: 10 * TRACE_HZ] / level)
    if not pieces:  # only model-labelled records say which leads are spoilt
        return recorded_noise("em")
    faded = [p * np.minimum(np.bartlett(len(p)) * len(p) / 16, 1) for p in pieces]
    rng = np.random.default_rng(0)
    orders = [rng.permutation(len(faded)) for _ in range(2)]
    return np.array([np.concatenate([faded[i] for i in order]) for order in orders], np.float32)
