"""A record's results with its corrections applied, between labelling and concluding."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgtasks.classify.conclusion import analysis_of, timeline_of
from ecgtasks.classify.result import EPISODE_KINDS, Analysis, Episode, Labelling
from ecgtasks.classify.timeline import Labels, Timeline, classifier_for, spans_of
from ecgtasks.core.arrays import Integers
from ecgtasks.core.recording import Header
from ecgtasks.core.spans import Spans, union, within
from ecgtasks.delineate.conclusion import measure_waves
from ecgtasks.delineate.result import Delineation, Marking
from ecgtasks.diagnose.conclusion import conclude_diagnosis
from ecgtasks.diagnose.result import Diagnosis, Reading
from ecgtasks.review.beats import BeatEdits
from ecgtasks.review.correction import ANSWERS, SPAN_KINDS, ST_KINDS, Correction
from ecgtasks.review.earlier import labelling_from, marking_from, with_earlier_confidence
from ecgtasks.review.findings import judged_delineation, judged_diagnosis, with_st_rulings
from ecgtasks.review.questions import beats_behind, choose_questions
from ecgtasks.review.result import HAND, MACHINE, LogEntry, Question, Review
from ecgtasks.review.rulings import ATRIAL_KINDS, BEATLESS_KINDS, SAME_TIME_S, Rulings
from ecgtasks.review.similar import Belief, beat_space
from ecgtasks.stages import STAGES

STRIP_S = 60.0  # a lasting rhythm that is confirmed in a record this short fills all of it
LASTING_KINDS = (*ATRIAL_KINDS, "paced_rhythm", "tachycardia", "bradycardia")
LEAD_FAULTS = ("flat_lead", "unusable_lead")


@dataclass(frozen=True)
class MachineResults:
    """What a run made of a record, and its limits. Earlier releases stored only some of these."""

    header: Header
    analysis: Analysis
    labelling: Labelling | None = None
    delineation: Delineation | None = None
    marking: Marking | None = None
    diagnosis: Diagnosis | None = None
    reading: Reading | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)  # by stage; by default, the usual

    def settings_of(self, stage: str) -> Any:
        """Return the settings that a stage ran with, or its defaults if they are not known."""
        return self.settings.get(stage) or STAGES[stage].settings()


class CorrectedResults:
    """A record's results after its corrections. Each is worked out when first asked for.

    Parameters
    ----------
    machine
        The results before any correction.
    log
        Checked corrections, oldest first. One that already has a problem is only listed.
    """

    def __init__(self, machine: MachineResults, log: Sequence[LogEntry]) -> None:
        self._machine, self._header = machine, machine.header
        self._labelling = machine.labelling or labelling_from(machine.analysis, machine.header)
        self._edits, self._rulings = BeatEdits(self._labelling.samples, machine.header), Rulings()
        self._is_edited = False  # whether any correction is about beats or spans
        # Of the verdicts on a whole kind, only the last counts.
        self._verdicts = {
            one.correction.label: one.correction
            for one in log
            if one.correction.action in ("confirm", "reject")
            and one.correction.start_s is None
            and not one.problem
        }
        self._log = [one if one.problem else self._apply(one.correction) for one in log]

    def _apply(self, correction: Correction) -> LogEntry:
        """Apply one correction, and return its log entry, with the reason if it cannot apply."""
        action, label, start_s = correction.action, correction.label, correction.start_s
        if action in ("beat", "similar") and start_s is not None:
            spreads = action == "similar" and bool(self._machine.analysis.groups)
            spreads &= self._edits.has_machine_beat(start_s)
            if not self._edits.set(start_s, label, spreads=spreads):
                return LogEntry(correction, f"there is no beat within {SAME_TIME_S} s to delete")
            self._is_edited = True
            if action == "similar" and not spreads:
                return LogEntry(correction, "this beat's shape is not known, so it alone was set")
        elif start_s is not None and correction.end_s is not None:
            if label in ST_KINDS and self._machine.delineation is None:
                return LogEntry(correction, "no ST levels were measured; run the record again")
            self._rule(label, union([start_s, correction.end_s]), action in ("episode", "confirm"))
        elif label == "not_ecg" and self._verdicts[label] is correction:
            self._labelling = replace(self._labelling, not_ecg=action == "confirm")
            self._is_edited = True
            if action == "confirm":  # as when the machine says so, there are no beats or episodes
                for kind in (*EPISODE_KINDS, *ST_KINDS, "noisy"):
                    self._rule(kind, union([0, self._header.duration_s]), holds=kind == "noisy")
        elif label in SPAN_KINDS and self._verdicts[label] is correction:
            fills = label in LASTING_KINDS and self._header.duration_s <= STRIP_S
            if action == "reject" or (fills and not self._has(self._machine.analysis, label)):
                self._rule(label, union([0, self._header.duration_s]), action == "confirm")
        return LogEntry(correction)

    def _rule(self, kind: str, span: Spans, holds: bool) -> None:
        """Record that a kind does or does not hold over a span."""
        self._is_edited = True
        if not holds:
            self._rulings.delete(kind, span)
            return
        self._rulings.add(kind, span)
        if kind in BEATLESS_KINDS:
            alone = Rulings()
            alone.add(kind, span)
            self._edits.clear(alone.beatless())

    @staticmethod
    def _has(analysis: Analysis, kind: str) -> bool:
        return any(episode.kind == kind for episode in analysis.episodes)

    @cached_property
    def _belief(self) -> Belief:
        space = beat_space(self._machine.analysis, self._labelling.traits, self._header.fs_hz)
        return Belief(space, self._edits.answers)

    @cached_property
    def _beats(self) -> tuple[Labelling, Integers, NDArray[np.uint8]]:
        """The corrected labelling, and each of its beats' index among the machine's and origin."""
        machine, fs_hz = self._machine.analysis.beats, self._header.fs_hz
        spread = np.full(len(machine.labels), "")
        if self._edits.answers:
            answers = np.array(ANSWERS)[self._belief.classes()]
            spread = np.where(answers == machine.labels, "", answers)
        is_cleared = within(machine.samples / fs_hz, self._rulings.beatless())
        labelling = self._rulings.revise_quality(self._labelling, fs_hz)
        return self._edits.applied_to(labelling, spread, is_cleared)

    @cached_property
    def analysis(self) -> Analysis:
        """Beats, episodes, unusable stretches and figures."""
        if not self._is_edited:
            return self._machine.analysis
        labelling, fs_hz = self._beats[0], self._header.fs_hz
        timeline, labels, episodes = self._conclude(labelling)
        if len(gaps_s := self._rulings.false_gaps(episodes)):
            # A false pause hides beats that nobody has marked, which is what noisy time means.
            inner = np.rint(gaps_s * fs_hz) + np.array([1, 0]) * np.isin(gaps_s, timeline.times_s)
            labelling = replace(labelling, noisy=union(labelling.noisy, inner))
            timeline, labels, episodes = self._conclude(labelling)
        episodes = self._rulings.revise_episodes(episodes, timeline)
        return analysis_of(labelling, timeline, labels, episodes, self._header)

    def _conclude(self, labelling: Labelling) -> tuple[Timeline, Labels, list[Episode]]:
        """Find the episodes of a corrected labelling, keeping the reviewer's labels and spans."""
        machine, settings = self._machine, self._machine.settings_of("classify")
        timeline = timeline_of(labelling, self._header)

        def revise(kind: str, found: Spans) -> Spans:
            found = found if machine.labelling else spans_of(machine.analysis.episodes, kind)
            return self._rulings.revised(kind, found, timeline.times_s)

        timeline = replace(timeline, fixed=self._beats[2] != MACHINE, revise=revise)
        labels, episodes = classifier_for(settings).conclude(timeline, settings)
        if machine.labelling is None:
            episodes = with_earlier_confidence(episodes, machine.analysis)
        return timeline, labels, episodes

    @cached_property
    def delineation(self) -> Delineation | None:
        """Waves, intervals and their findings."""
        machine, delineation = self._machine, self._machine.delineation
        if delineation is None:
            return None
        if self._is_edited:
            marking = machine.marking or marking_from(delineation, machine.analysis, self._header)
            faults = [one for one in delineation.findings if one.kind in LEAD_FAULTS]
            delineation = measure_waves(
                marking.for_beats(self._beats[1]),
                self.analysis,
                self._header,
                machine.settings_of("delineate"),
            )
            delineation = replace(delineation, findings=(*delineation.findings, *faults))
            beats_s = self.analysis.beats.samples / self._header.fs_hz
            delineation = with_st_rulings(delineation, self._rulings, beats_s, self._header)
        return judged_delineation(delineation, self.review.confirmed, self.review.rejected)

    @cached_property
    def diagnosis(self) -> Diagnosis | None:
        """The statements on twelve leads."""
        machine, waves = self._machine, self.delineation
        if machine.reading is None or waves is None or not (self._is_edited or self._verdicts):
            return machine.diagnosis
        settings = machine.settings_of("diagnose"), machine.settings_of("delineate")
        diagnosis = conclude_diagnosis(
            machine.reading, self._header, self.analysis, waves, *settings
        )
        return judged_diagnosis(diagnosis, self.review.confirmed, self.review.rejected)

    @cached_property
    def review(self) -> Review:
        """What the corrections have changed, and which of them do not apply."""
        machine, beats = self._machine.analysis.beats, self.analysis.beats
        rows, origin = np.arange(len(beats.labels)), np.full(len(beats.labels), MACHINE, np.uint8)
        if self._is_edited:
            _, rows, origin = self._beats
        machine_labels = np.append(machine.labels, "")[rows]
        deleted_s = np.delete(machine.samples, rows[rows >= 0]) / self._header.fs_hz

        verdicts = {kind: one.action for kind, one in self._verdicts.items()}
        absent = {
            kind
            for kind in verdicts.keys() & EPISODE_KINDS
            if verdicts[kind] == "confirm" and not self._has(self.analysis, kind)
        }
        log = tuple(
            replace(one, problem="there is no such episode to confirm; add one with its times")
            if one.correction.label in absent
            and one.correction is self._verdicts[one.correction.label]
            else one
            for one in self._log
        )
        return Review(
            origin,
            rows,
            machine_labels,
            deleted_s,
            int(np.count_nonzero(machine_labels != beats.labels)) + len(deleted_s),
            log,
            frozenset(kind for kind in verdicts if verdicts[kind] == "confirm") - absent,
            # An episode that was added since stands, and so does its kind.
            frozenset(
                k for k in verdicts if verdicts[k] == "reject" and not len(self._rulings.added[k])
            ),
        )

    def questions(self, most: int = 20) -> list[Question]:
        """Return the beats whose answers would change most, given those so far, best first."""
        if not self._machine.analysis.groups:
            return []
        review, beats, belief = self.review, self.analysis.beats, self._belief
        # For each of the machine's beats that is still open to question, its corrected index.
        places = np.full(len(belief.space.classes), -1)
        open_beats = np.flatnonzero(review.origin != HAND)
        places[review.machine_beats[open_beats]] = open_beats
        asked = choose_questions(belief, places >= 0, most)
        behind = beats_behind(belief, asked, np.append(beats.labels, "")[places], places >= 0)
        return [
            Question(
                beat,
                float(beats.samples[beat] / self._header.fs_hz),
                str(beats.labels[beat]),
                places[like],
            )
            for beat, like in zip(places[asked].tolist(), behind, strict=True)
        ]
