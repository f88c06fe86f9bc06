"""Stand-ins for the evidence that releases 1.0 and 1.1 did not store, made from their results."""

from dataclasses import replace

import numpy as np

from ecgtasks.classify.result import EVIDENCE, Analysis, Episode, Labelling
from ecgtasks.classify.rhythms.ventricular import FRAME_HZ, State
from ecgtasks.classify.timeline import spans_of
from ecgtasks.core.recording import Header
from ecgtasks.core.spans import union, within
from ecgtasks.delineate.result import Delineation, Marking
from ecgtasks.review.rulings import VF


def labelling_from(analysis: Analysis, header: Header) -> Labelling:
    """Return a labelling with the analysis's beats and unusable time, and no evidence."""
    beats, fs_hz, count = analysis.beats, header.fs_hz, len(analysis.beats.samples)
    # The intervals were measured between the samples, and variability needs them so.
    steps = beats.rr_s.astype(np.float64) * fs_hz - np.diff(beats.samples, prepend=0)
    drift = np.nancumsum(steps)
    last_break = np.maximum.accumulate(np.where(np.isnan(steps), np.arange(count), 0))
    paced = within(
        beats.samples / fs_hz, spans_of(analysis.episodes, "paced_rhythm") + np.array([0, 1e-6])
    )
    noisy, no_signal = (
        np.rint(fs_hz * union([(s.start_s, s.end_s) for s in analysis.unusable if s.kind == kind]))
        for kind in ("noisy", "no_signal")
    )
    fibrillation = [
        (round(one.start_s * fs_hz), round(one.end_s * fs_hz), one.rate_bpm or np.nan)
        for one in analysis.episodes
        if one.kind == VF
    ]
    return Labelling(
        samples=beats.samples,
        offsets=(drift - drift[last_break]).astype(np.float32),
        labels=beats.labels,
        paced=paced & (beats.labels == "Q"),
        groups=beats.groups,
        evidence=np.zeros((count, len(EVIDENCE.names or ())), np.int8),
        traits=np.zeros((count, 0), np.int8),
        shapes=analysis.groups,
        states=np.zeros((int(header.duration_s * FRAME_HZ) + 1, len(State)), np.uint8),
        noisy=noisy,
        no_signal=no_signal,
        fibrillation=np.array(fibrillation, np.float64).reshape(-1, 3),
    )


def with_earlier_confidence(episodes: list[Episode], analysis: Analysis) -> list[Episode]:
    """Give each episode the confidence of the stored one at its start. A new one has none."""
    known = {(one.kind, round(one.start_s, 2)): one.confidence for one in analysis.episodes}
    return [replace(e, confidence=known.get((e.kind, round(e.start_s, 2)))) for e in episodes]


def marking_from(delineation: Delineation, analysis: Analysis, header: Header) -> Marking:
    """Return a marking with the delineation's waves. Each beat has the axes of its hour."""
    waves, no_leads = delineation.beats, np.zeros(len(header.leads), np.bool_)
    axes_deg = [(hour.p_axis_deg, hour.qrs_axis_deg, hour.t_axis_deg) for hour in delineation.hours]
    starts_s = [hour.start_s for hour in analysis.hours]
    hours = np.searchsorted(starts_s, analysis.beats.samples / header.fs_hz, side="right") - 1
    vectors = np.exp(1j * np.radians(np.array(axes_deg, np.float64))).astype(np.complex64)[hours]
    return Marking(
        marks_ms=waves.marks_ms,
        st_uv=waves.st_uv,
        typical=waves.dominant,
        vectors=vectors,
        median_beat=delineation.median_beat,
        flat=no_leads,
        unusable=no_leads,
    )
