"""The nearest thing to a clean ECG that a record offers: its quietest excerpt, made level."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from ecgtasks._errors import EcgflowError
from ecgtasks._recording import Indices, Recording, Signal
from ecgtasks.detect import DetectSettings, detect_beats

EXCERPTS_TRIED = 5
FEWEST_BEATS = 4
# Seconds from the QRS peak.
QRS_S, PQ_S, ST_S = (-0.05, 0.05), (-0.09, -0.06), (0.10, 0.12)
PREMATURE = 0.85  # of the median interval: an earlier beat's PQ segment may lie on a T wave


class NothingToCompare(EcgflowError):
    """A record with no stretch of beats that could serve as a reference."""


@dataclass(frozen=True)
class Reference:
    recorded_mv: Signal  # without gaps or flat leads, and with each lead's mean at zero
    level_mv: Signal
    fs_hz: float
    beats: Indices  # those whose windows lie within the excerpt


def windows(beats: Indices, span_s: tuple[float, float], fs_hz: float) -> Indices:
    """Sample numbers, a row a beat."""
    return beats[:, None] + np.arange(round(span_s[0] * fs_hz), round(span_s[1] * fs_hz) + 1)


def reference_of(recording: Recording, excerpt_s: float, detect: DetectSettings) -> Reference:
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
        raise NothingToCompare(f"found no excerpt with {FEWEST_BEATS} beats and no gap")
    return min(usable, key=lambda reference: (-reference.level_mv.shape[1], _unrest(reference)))


def _whole_leads(signal: Signal) -> Signal:
    whole = signal[:, np.ptp(signal, axis=0) > 0]  # false for NaN too
    return whole - whole.mean(axis=0, dtype=np.float64).astype(np.float32)


def _levelled(recorded: Signal, fs_hz: float, detect: DetectSettings) -> Reference | None:
    """By a cubic spline through the PQ segments (Meyer & Keiser 1977), which is no candidate."""
    beats = detect_beats(recorded, fs_hz, detect).beats
    beats = beats[(beats + PQ_S[0] * fs_hz > 1) & (beats + ST_S[1] * fs_hz < len(recorded) - 2)]
    if len(beats) < FEWEST_BEATS:
        return None
    intervals = np.diff(beats)
    rested = np.append(True, intervals >= PREMATURE * np.median(intervals))
    segments = windows(beats[rested], PQ_S, fs_hz)
    knots = segments.mean(axis=1)
    spline = CubicSpline(knots, recorded[segments].mean(axis=1), bc_type="natural")
    baseline = spline(np.arange(len(recorded)).clip(knots[0], knots[-1]))
    return Reference(recorded, (recorded - baseline).astype(np.float32), fs_hz, beats)


def _unrest(reference: Reference) -> float:
    """How much the ST level changes from beat to beat, for which noise and wander both count."""
    levels = reference.level_mv[windows(reference.beats, ST_S, reference.fs_hz)]
    return float(np.abs(np.diff(levels, axis=0)).mean())
