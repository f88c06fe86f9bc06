"""One record's results compared with its reference annotations, as ANSI/AAMI EC57 does."""

from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from ecgtasks.classify.result import Analysis
from ecgtasks.core.spans import Spans, union, without
from ecgtasks.evaluation.episodes import (
    RUN_BEATS,
    EventCounts,
    atrial_ectopy,
    episode_counts,
    run_counts,
    ventricular_ectopy,
)
from ecgtasks.evaluation.scoring import (
    NO_BEAT,
    Confusion,
    Counts,
    class_counts,
    confusion_matrix,
    detection_counts,
    overlap_counts,
)
from storage.evaluation.reference import AF_RHYTHMS, VF_RHYTHMS, Reference
from storage.store import Value

BEAT_SUBJECTS = ("qrs", "v", "s")
RHYTHMS = {  # our kind of episode, and the reference's names for it
    "af": ("atrial_fibrillation", AF_RHYTHMS),
    "flutter": ("atrial_flutter", ("AFL",)),
    "vf": ("ventricular_fibrillation", VF_RHYTHMS),
}
RUNS = {"v": (ventricular_ectopy, ("vf",)), "s": (atrial_ectopy, ("af", "flutter"))}
EVENTS = {
    "af_episodes": "AF episodes",
    "flutter_episodes": "Flutter episodes",
    "vf_episodes": "VF episodes",
    **{
        f"{ectopy}_{kind}": f"{ectopy.upper()} {kind.replace('_', ' ')}"
        for ectopy in RUNS
        for kind in RUN_BEATS
    },
}

Addable = TypeVar("Addable", Counts, EventCounts)


@dataclass(frozen=True)
class Score:
    """Only what the reference speaks of has a key. Add scores for gross figures."""

    start_s: float
    matrix: Confusion = field(default_factory=lambda: np.zeros((NO_BEAT + 1,) * 2, np.int64))
    counts: dict[str, Counts] = field(default_factory=dict)  # beats, or seconds of a rhythm
    events: dict[str, EventCounts] = field(default_factory=dict)

    def __add__(self, other: "Score") -> "Score":
        counts, events = _pooled(self.counts, other.counts), _pooled(self.events, other.events)
        return Score(self.start_s, self.matrix + other.matrix, counts, events)

    def columns(self) -> dict[str, Value]:
        row: dict[str, Value] = {}
        for key in (*BEAT_SUBJECTS, *RHYTHMS):
            one = self.counts.get(key, Counts())
            unit, figures = ("s", "se ppv f1 sp") if key in RHYTHMS else ("beats", "se ppv f1")
            row |= {f"{key}_{name}_pct": getattr(one, f"{name}_pct") for name in figures.split()}
            amounts = {"reference": one.tp + one.fn, "missed": one.fn, "false": one.fp}
            for name, amount in amounts.items():
                row[f"{key}_{name}_{unit}"] = amount if key in self.counts else None
        for key in EVENTS:
            events = self.events.get(key, EventCounts())
            row |= {f"{key}_se_pct": events.se_pct, f"{key}_ppv_pct": events.ppv_pct}
            amounts = {"reference": events.detected + events.missed}
            for name, amount in (
                amounts | {"missed": events.missed, "false": events.false}
            ).items():
                row[f"{key}_{name}"] = amount if key in self.events else None
        return row


def score_record(
    analysis: Analysis, fs_hz: float, reference: Reference, learning_s: float, marked_span: bool
) -> Score:
    """Score one record's beats and rhythms against its reference annotations.

    A record shorter than two learning periods is scored from its start.
    """
    duration_s = analysis.summary.duration_s
    start_s = learning_s if duration_s >= 2 * learning_s else 0.0
    after_end = union([duration_s, np.inf])
    truth = {
        key: without(reference.spans(*names), after_end) for key, (_, names) in RHYTHMS.items()
    }
    found = {
        key: union([(one.start_s, one.end_s) for one in analysis.episodes if one.kind == kind])
        for key, (kind, _) in RHYTHMS.items()
    }
    score, whole = Score(start_s), union([start_s, duration_s])
    # A file of wave marks is silent about rhythms, rather than denying them.
    for key in RHYTHMS if reference.rhythms or not reference.waves else ():
        excused = _excused(key, reference)
        score.counts[key] = overlap_counts(
            truth[key], found[key], duration_s, start_s=start_s, unscored=excused
        )
        score.events[f"{key}_episodes"] = episode_counts(truth[key], found[key], whole, excused)
    if not len(reference.beats_s):
        return score

    first_s, last_s = reference.beats_s[[0, -1]] if marked_span else (0, duration_s)
    first_s, last_s = max(start_s, first_s), min(duration_s, last_s)
    beats_s, labels = analysis.beats.samples / fs_hz, analysis.beats.labels
    score.matrix[:] = confusion_matrix(
        reference.beats_s,
        reference.labels,
        beats_s,
        labels,
        start_s=first_s,
        end_s=last_s,
        unscored=truth["vf"],
    )
    score.counts["qrs"] = detection_counts(score.matrix)
    for key, (ectopy, rhythms) in RUNS.items():
        score.counts[key] = class_counts(score.matrix, key.upper())
        theirs, ours = (
            ectopy(times_s, named, union(*(spans[r] for r in rhythms)))
            for times_s, named, spans in (
                (reference.beats_s, reference.labels, truth),
                (beats_s, labels, found),
            )
        )
        for kind, events in run_counts(theirs, ours, union([first_s, last_s])).items():
            score.events[f"{key}_{kind}"] = events
    return score


def _excused(rhythm: str, reference: Reference) -> Spans:
    """Return the time in which a found episode is not false. Unlabelled time never is."""
    if rhythm == "af":
        return reference.spans("AFL")
    if rhythm == "vf" and not len(reference.beats_s):  # vfdb has these in the middle of an arrest
        return reference.spans("VT", "NOISE")
    return union(())


def _pooled(one: dict[str, Addable], other: dict[str, Addable]) -> dict[str, Addable]:
    return one | other | {key: one[key] + other[key] for key in one.keys() & other.keys()}
