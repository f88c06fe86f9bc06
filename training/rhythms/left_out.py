"""Analyse records by networks that never saw their patient, and check the episodes found."""

from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecgtasks.classify import Analysis, ClassifySettings, Episode
from ecgtasks.classify.holter import Holter
from ecgtasks.classify.record import classify_trace
from ecgtasks.classify.result import EPISODE_KINDS, EVIDENCE
from ecgtasks.classify.rhythms.confidence import episode_features
from ecgtasks.classify.rhythms.episodes import rule_episodes
from ecgtasks.classify.timeline import Labels, Timeline, spans_of
from ecgtasks.core.network import Network
from ecgtasks.core.recording import Signal
from ecgtasks.core.spans import Spans, covered, union
from ecgtasks.core.trace import Trace
from ecgtasks.detect import DetectSettings
from ecgtasks.detect.stage import detect_in
from training.databases import read_signal, reference_of, reference_table
from training.provenance import unseen_members
from training.rhythms.analysed import (
    ALARM_FROM_S,
    FIBRILLATION,
    FLUTTER,
    OTHER,
    TACHYCARDIA,
    beat_labels,
)

VF, VT, ASYSTOLE = "ventricular_fibrillation", "ventricular_tachycardia", "asystole"
ATRIAL = {
    "atrial_fibrillation": FIBRILLATION,
    "atrial_flutter": FLUTTER,
    "supraventricular_tachycardia": TACHYCARDIA,
}
ALARM_BEATS = 5  # the experts' definition of VT


@dataclass(frozen=True)
class _Recorder(Holter):
    """The default method, which also notes what each episode's confidence rests on."""

    features: dict[Episode, NDArray[np.float64]] = field(default_factory=dict)

    def conclude(
        self, timeline: Timeline, settings: ClassifySettings
    ) -> tuple[Labels, list[Episode]]:
        labels, episodes = super().conclude(timeline, settings)
        self.features.update(zip(episodes, episode_features(episodes, timeline), strict=True))
        return labels, episodes


Result = tuple[Analysis, dict[Episode, NDArray[np.float64]]]


@cache
def analyse(record: str, candidates: Path | None = None) -> Result:
    """Return a record's analysis by the networks that never saw its patient.

    A model file in the folder `candidates` takes the place of the shipped one of that name.
    """
    signal_mv, fs_hz = read_signal(record)
    if record.startswith("noise"):  # the first half was trained on
        signal_mv = signal_mv[len(signal_mv) // 2 :]
    return analyse_signal(signal_mv, fs_hz, record, candidates)


def analyse_signal(
    signal_mv: Signal, fs_hz: float, record: str, candidates: Path | None = None
) -> Result:
    """Do as `analyse` does, for a signal that was made from `record`."""

    def members_of(model: Path) -> tuple[Network, ...]:
        is_replaced = candidates and (candidates / model.name).exists()
        return unseen_members(candidates / model.name if is_replaced else model, record)

    trace, method = Trace(np.ascontiguousarray(signal_mv), fs_hz), _Recorder(members_of)
    analysis = classify_trace(trace, detect_in(trace, DetectSettings()), ClassifySettings(), method)
    return analysis, method.features


def raises_alarm(episode: Episode) -> bool:
    """Return whether an episode in `alarms` is of a kind and time that its experts judged."""
    beats = 1 + (episode.end_s - episode.start_s) * (episode.rate_bpm or 0) / 60
    grave = episode.kind in (VF, ASYSTOLE) or (episode.kind == VT and round(beats) >= ALARM_BEATS)
    return grave and episode.end_s > ALARM_FROM_S


def is_real(record: str, episode: Episode) -> bool | None:
    """Return whether the reference confirms half of an episode, or None if it cannot say."""
    database, reference = record.split("/")[0], reference_of(record)

    def mostly(spans: Spans) -> bool:
        inside_s = covered(np.minimum(spans, 1e9), episode.start_s, episode.end_s)
        return bool(inside_s >= (episode.end_s - episode.start_s) / 2)

    if database == "alarms":
        return reference_table(database)[record]["true"] == "1" if raises_alarm(episode) else None
    if episode.kind == VF:
        return mostly(reference.fibrillation) or (
            None if mostly(reference.spans("VT", "NOISE", "ASYS")) else False
        )
    if database in ("vfdb", "cudb"):  # they mark little else
        return (episode.kind == ASYSTOLE and mostly(reference.spans("ASYS"))) or None
    if episode.kind in ATRIAL:
        labels = beat_labels(record, np.linspace(episode.start_s, episode.end_s, 21), reference)
        possible = labels & ATRIAL[episode.kind] > 0
        if np.mean(possible) < 0.5:
            return False
        return bool(np.mean(possible & (labels & OTHER == 0)) >= 0.5) or None
    return mostly(_by_rule(record)[episode.kind]) if len(reference.beats_s) else None


@cache
def _by_rule(record: str) -> dict[str, Spans]:
    """Return the spans of the episodes that the product's rules make of the reference beats."""
    reference = reference_of(record)
    times_s, labels = reference.beats_s, reference.labels
    arrests = tuple(Episode(VF, *span, None) for span in reference.fibrillation.tolist())
    timeline = Timeline(
        times_s[-1],
        times_s,
        np.diff(times_s, prepend=np.nan),
        labels,
        labels == "Q",
        np.zeros(len(labels), EVIDENCE),
        np.empty(0, np.float32),
        union(()),
        union(()),
        arrests,
    )
    episodes = rule_episodes(timeline, labels, ClassifySettings())
    return {kind: spans_of(episodes, kind) for kind in EPISODE_KINDS}
