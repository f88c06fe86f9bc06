"""Tries every candidate on one record."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgtasks.baseline import BaselineSettings, remove_baseline
from ecgtasks.core.recording import Indices, Signal
from ecgtasks.denoise import denoise
from ecgtasks.detect import DetectSettings, detect_beats
from ecgtasks.evaluation.cleaners.disturbances import Disturbance
from ecgtasks.evaluation.cleaners.grid import Candidate
from ecgtasks.evaluation.cleaners.measures import (
    TINY,
    BlindScore,
    CleaningScore,
    blind_score,
    score,
    spectrum_db,
)
from ecgtasks.evaluation.cleaners.reference import CleanReference

Trial = tuple[str, float | None]  # what was added, and at what SNR
NOTHING_ADDED: Trial = ("nothing", None)


@dataclass(frozen=True)
class RecordResult:
    """Every candidate's scores on one record."""

    scores: dict[Candidate, dict[Trial, CleaningScore]]
    blind_scores: dict[Candidate, BlindScore]  # on the excerpt as it was recorded
    spectra_db: dict[Candidate, NDArray[np.float64]]  # and so are these


def try_all(
    reference: CleanReference,
    grid: Sequence[Candidate],
    disturbances: Sequence[Disturbance],
    detect: DetectSettings,
    on_progress: Callable[[], None] = lambda: None,
) -> RecordResult:
    """Score each candidate on a reference, as it is and with each disturbance of its stage.

    As in a run, the methods get the beats that the detector finds in what they are given.
    """
    fs_hz, result = reference.fs_hz, RecordResult({}, {}, {})
    beats = detect_beats(reference.recorded_mv, fs_hz, detect).beats
    for candidate in grid:
        cleaned = _clean(candidate, reference.recorded_mv, fs_hz, beats)
        result.blind_scores[candidate] = blind_score(reference.recorded_mv, cleaned)
        result.spectra_db[candidate] = spectrum_db(cleaned, fs_hz)
        cleaned = _clean(candidate, reference.level_mv, fs_hz, beats)
        result.scores[candidate] = {NOTHING_ADDED: score(reference, reference.level_mv, cleaned)}
        on_progress()
    for disturbance in disturbances:
        disturbed = disturb(reference, disturbance)
        beats = detect_beats(disturbed, fs_hz, detect).beats
        for candidate in grid:
            if candidate.stage == disturbance.stage:
                cleaned = _clean(candidate, disturbed, fs_hz, beats)
                trial = disturbance.name, disturbance.snr_db
                result.scores[candidate][trial] = score(reference, disturbed, cleaned)
                on_progress()
    return result


def disturb(reference: CleanReference, disturbance: Disturbance) -> Signal:
    """Return the level reference with noise added at the disturbance's ratio.

    Each lead gets its own noise, seeded from the reference's content.
    """
    truth = reference.level_mv
    random = np.random.default_rng(zlib.crc32(truth.tobytes()))
    noise = np.stack([disturbance.source(random, len(truth), reference.fs_hz) for _ in truth.T], 1)
    noise -= noise.mean(axis=0)
    scale = truth.std(axis=0) / (noise.std(axis=0) + TINY) / 10 ** (disturbance.snr_db / 20)
    return (truth + scale * noise).astype(np.float32)


def _clean(candidate: Candidate, signal: Signal, fs_hz: float, beats: Indices) -> Signal:
    if isinstance(candidate.settings, BaselineSettings):
        return remove_baseline(signal, fs_hz, candidate.settings, beats=beats)
    return denoise(signal, fs_hz, candidate.settings, beats=beats)
