"""The nearest thing to a clean ECG that a record offers: its quietest excerpt, made level."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from ecgtasks.core.blocks import runs_of
from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.recording import Indices, Recording, Signal
from ecgtasks.detect import DetectSettings, detect_beats

EXCERPTS_TRIED = 5
NEARLY_AS_LARGE = 0.8  # of the largest excerpt's samples: the quietest of such excerpts is taken
FEWEST_BEATS = 4
# Seconds from the QRS peak.
BEAT_S, QRS_S, PQ_S, ST_S = (-0.3, 0.4), (-0.05, 0.05), (-0.09, -0.06), (0.10, 0.12)
PREMATURE = 0.85  # of the median interval: an earlier beat's PQ segment may lie on a T wave
# Movement would stay in the reference, and a method that removed it would be marked down.
STEADY_SHARE = 0.1  # of the QRS height: how far a PQ level may lie from its neighbours' mean
LONGEST_SPAN_S = 3.0


class NothingToCompare(EcgflowError):
    """A record with no stretch of beats that could serve as a reference."""


@dataclass(frozen=True)
class CleanReference:
    """An excerpt as it was recorded, and made level to stand for the true signal."""

    recorded_mv: Signal  # without gaps or flat leads
    level_mv: Signal
    fs_hz: float
    beats: Indices  # those whose windows lie within the excerpt


def windows(beats: Indices, span_s: tuple[float, float], fs_hz: float) -> Indices:
    """Return the sample numbers of a span about each beat, as one row for each beat."""
    return beats[:, None] + np.arange(round(span_s[0] * fs_hz), round(span_s[1] * fs_hz) + 1)


def reference_of(recording: Recording, excerpt_s: float, detect: DetectSettings) -> CleanReference:
    """Return the quietest of a few excerpts, made level, or raise `NothingToCompare`."""
    header = recording.header
    length = min(round(excerpt_s * header.fs_hz), header.n_samples)
    count = min(EXCERPTS_TRIED, header.n_samples // max(length, 1))
    middles = (np.arange(count) + 0.5) * header.n_samples / max(count, 1)
    excerpts = [
        _whole_leads(header.to_millivolts(recording.read(start, start + length)))
        for start in (middles - length / 2).astype(int).tolist()
    ]
    references = [_levelled(x, header.fs_hz, detect) for x in excerpts if x.size]
    usable = [reference for reference in references if reference is not None]
    if not usable:
        raise NothingToCompare(f"found no excerpt with {FEWEST_BEATS} steady beats in a row")
    largest = max(reference.level_mv.size for reference in usable)
    return min(
        (r for r in usable if r.level_mv.size >= NEARLY_AS_LARGE * largest), key=_st_jitter_mv
    )


def _whole_leads(signal: Signal) -> Signal:
    """Return the leads that have no gap and are not flat, each less its mean."""
    whole = signal[:, np.ptp(signal, axis=0) > 0]  # false for NaN too
    return whole - whole.mean(axis=0, dtype=np.float64).astype(np.float32)


def _levelled(recorded: Signal, fs_hz: float, detect: DetectSettings) -> CleanReference | None:
    """Level an excerpt's steadiest run of beats. Return None if it has too few.

    The baseline is a cubic spline through the PQ segments (Meyer & Keiser 1977), a method that is
    not among the candidates.
    """
    beats = detect_beats(recorded, fs_hz, detect).beats
    beats = beats[(beats + PQ_S[0] * fs_hz > 1) & (beats + ST_S[1] * fs_hz < len(recorded) - 2)]
    if len(beats) < FEWEST_BEATS:
        return None
    intervals = np.diff(beats)
    rested = beats[np.append(True, intervals >= PREMATURE * np.median(intervals))]
    segments = windows(rested, PQ_S, fs_hz)
    knots, levels = segments.mean(axis=1), recorded[segments].mean(axis=1)
    heights = np.median(np.ptp(recorded[windows(rested, QRS_S, fs_hz)], axis=1), axis=0)
    run = _steady_run(knots / fs_hz, levels / (heights + np.float32(1e-6)))
    knots, levels, rested = knots[run], levels[run], rested[run]
    if len(knots) < FEWEST_BEATS:
        return None
    start = max(int(rested[0] + BEAT_S[0] * fs_hz), 0)
    stop = min(int(rested[-1] + BEAT_S[1] * fs_hz), len(recorded))
    spline = CubicSpline(knots, levels, bc_type="natural")
    level = recorded[start:stop] - spline(np.arange(start, stop).clip(knots[0], knots[-1]))
    beats = beats[(beats >= rested[0]) & (beats <= rested[-1])] - start
    return CleanReference(recorded[start:stop], level.astype(np.float32), fs_hz, beats)


def _steady_run(times_s: NDArray[np.float64], levels: Signal) -> slice:
    """Return the longest run of PQ levels between which a spline can be trusted.

    `levels` are in QRS heights.
    """
    steady = np.ones(len(levels), bool)
    steady[1:-1] = np.abs(np.diff(levels, 2, axis=0) / 2).mean(axis=1) < STEADY_SHARE
    steady[1:] &= np.diff(times_s) < LONGEST_SPAN_S
    return slice(*max(runs_of(steady).tolist(), key=lambda run: run[1] - run[0]))


def _st_jitter_mv(reference: CleanReference) -> float:
    """Return the mean change of the ST level from beat to beat. Noise and wander both count."""
    levels = reference.level_mv[windows(reference.beats, ST_S, reference.fs_hz)]
    return float(np.abs(np.diff(levels, axis=0)).mean())
