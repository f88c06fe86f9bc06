"""The default method: beat classes, a review of them against the waveform, the atria, the rules."""

from dataclasses import dataclass

import numpy as np

from ecgtasks.classify.beats import label_beats
from ecgtasks.classify.not_ecg import source_chances, with_beats_heeded
from ecgtasks.classify.result import EVIDENCE, Episode
from ecgtasks.classify.rhythms import ventricular
from ecgtasks.classify.rhythms.atrial import af_and_flutter, atrial_evidence, sustained_tachycardias
from ecgtasks.classify.rhythms.confidence import with_confidence
from ecgtasks.classify.rhythms.decoding import log_odds
from ecgtasks.classify.rhythms.ensemble import MODELS
from ecgtasks.classify.rhythms.episodes import as_episodes, rule_episodes
from ecgtasks.classify.rhythms.review import (
    find_fibrillation,
    frames_in_doubt,
    review_detection,
    review_runs,
)
from ecgtasks.classify.rhythms.time_scale import slowing
from ecgtasks.classify.settings import ClassifySettings
from ecgtasks.classify.timeline import (
    BlockLabels,
    Labels,
    Timeline,
    intervals_s,
    is_conducted,
)
from ecgtasks.core.blocks import runs_of
from ecgtasks.core.network import MembersOf, load_ensemble
from ecgtasks.core.spans import union, within
from ecgtasks.core.trace import Trace
from ecgtasks.detect import Detection, Quality

CALIBRATION = MODELS / "confidence.json"


@dataclass(frozen=True)
class Holter:
    """The default `Classifier`. `members_of` chooses the networks of each model file."""

    members_of: MembersOf = load_ensemble

    def label(self, trace: Trace, detection: Detection) -> BlockLabels:
        """Label a block's beats, check them against the waveform, and weigh the rhythms."""
        signal_mv, fs_hz, waves = trace.signal_mv, trace.fs_hz, trace.waves_mv
        classes = label_beats(trace, detection, self.members_of)
        doubtful = frames_in_doubt(waves, fs_hz, detection, classes.labels)
        states = ventricular.state_chances(waves, doubtful, self.members_of(ventricular.MODEL))

        fibrillation = find_fibrillation(states, waves, detection.quality, fs_hz)
        arrests = union([span[:2] for span in fibrillation])
        found = review_detection(signal_mv, fs_hz, detection, states, arrests)
        if len(found.beats) < len(detection.beats):  # the false ones have swayed the others
            classes = label_beats(trace, found, self.members_of)
        times_s = found.positions / fs_hz
        breaks = union(runs_of(found.quality != Quality.USABLE.value))
        rr_s = intervals_s(found.positions, breaks, fs_hz)
        classes = review_runs(classes, times_s, rr_s, states)

        evidence = np.zeros(len(times_s), EVIDENCE)
        conducted = is_conducted(classes.labels)
        slower = slowing(signal_mv, fs_hz, found.beats[conducted], rr_s[conducted])
        evidence["af"], evidence["flutter"], evidence["svt"] = atrial_evidence(
            Trace(signal_mv, fs_hz / slower) if slower > 1 else trace,
            times_s * slower,
            rr_s * slower,
            conducted,
            found.lead_weights,
            self.members_of,
        )
        for rare_in_children in ("af", "flutter"):
            evidence[rare_in_children] -= slower - 1
        evidence["trust"] = log_odds(found.lead_weights.max(axis=1))
        if classes.probabilities is not None:
            evidence["label"] = log_odds(classes.probabilities.max(axis=1))

        for start, stop, _ in fibrillation:
            found.quality[start:stop] = Quality.USABLE
        # The model has never seen a heart as fast as a rodent's, which has its own warning.
        sources = None if found.too_fast_bpm else source_chances(trace, self.members_of)
        if sources is not None:
            sources = with_beats_heeded(sources, found, fs_hz)
        return BlockLabels(found, classes, evidence, states, fibrillation, sources)

    def conclude(
        self, timeline: Timeline, settings: ClassifySettings
    ) -> tuple[Labels, list[Episode]]:
        """Return the final labels, and the episodes with their confidence."""
        af, flutter = af_and_flutter(timeline)
        af = timeline.revise("atrial_fibrillation", af)
        flutter = timeline.revise("atrial_flutter", flutter)
        either = union(af, flutter)
        svt = sustained_tachycardias(timeline, either)
        svt = timeline.revise("supraventricular_tachycardia", svt)
        # Where the atria fibrillate or flutter no beat is premature, however short the interval.
        labels = timeline.labels.copy()
        labels[(labels == "S") & within(timeline.times_s, either) & ~timeline.fixed] = "N"
        in_svt = within(timeline.times_s, np.add(svt, (0, 1e-6)))  # its last beat too
        episodes = [
            *timeline.fibrillation,
            *as_episodes("atrial_fibrillation", af, timeline),
            *as_episodes("atrial_flutter", flutter, timeline),
            *as_episodes("supraventricular_tachycardia", svt, timeline),
            *rule_episodes(timeline, np.where(in_svt & (labels == "S"), "N", labels), settings),
        ]
        labels[in_svt & (labels == "N") & ~timeline.fixed] = "S"
        return labels, with_confidence(episodes, timeline, CALIBRATION)
