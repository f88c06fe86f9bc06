"""The first half of classification: label a record block by block, and keep the evidence."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgtasks.classify.beats import RecordClusters
from ecgtasks.classify.conclusion import conclude
from ecgtasks.classify.not_ecg import with_verdict
from ecgtasks.classify.result import EVIDENCE_STEP, STATE_STEP, Analysis, Labelling
from ecgtasks.classify.rhythms.ventricular import FRAME_HZ, State
from ecgtasks.classify.settings import ClassifySettings
from ecgtasks.classify.timeline import BlockLabels, Classifier, classifier_for
from ecgtasks.core.arrays import Floats
from ecgtasks.core.blocks import Block, runs_of
from ecgtasks.core.recording import Header, Indices, Lead
from ecgtasks.core.spans import union
from ecgtasks.core.trace import Trace
from ecgtasks.detect import Detection, Quality

SAME_BEAT_S = 0.15  # two blocks may place a beat near their seam this far apart


class RecordLabeller:
    """Joins the labels of a record's blocks. Give `add` each block in order, then call `finish`."""

    def __init__(self, header: Header, method: Classifier, check_ecg: bool = True) -> None:
        self._header, self._method, self._check_ecg = header, method, check_ecg
        self._sources: list[Floats] = []  # of each block that can be told
        self._clusters = RecordClusters()
        self._beats: list[dict[str, NDArray[Any]]] = []  # of each block, by field
        self._states = np.zeros((int(header.duration_s * FRAME_HZ) + 1, len(State)), np.uint8)
        self._noisy: list[Indices] = []
        self._no_signal: list[Indices] = []
        self._fibrillation: list[tuple[int, int, float]] = []
        self._first_free = 0.0  # the earliest sample at which the next block may add a beat

    def add(self, block: Block, trace: Trace, detection: Detection) -> None:
        """Label the next block. `trace` and `detection` cover all of it, margins included."""
        fs_hz, found = self._header.fs_hz, self._method.label(trace, detection)
        if self._check_ecg and found.sources is not None:
            self._sources.append(found.sources)

        beats = found.detection.beats.astype(np.int64) + block.offset
        keep = (beats >= self._first_free) & (beats < block.stop)
        fields = {"samples": beats, **_beat_fields(found)}
        self._beats.append({name: values[keep] for name, values in fields.items()})
        self._clusters.add(found.classes, keep)

        if len(found.states):
            frames = np.arange(int(block.start / fs_hz * FRAME_HZ), block.stop / fs_hz * FRAME_HZ)
            own = (frames - block.offset / fs_hz * FRAME_HZ).round().astype(np.int64)
            states = found.states.take(own, axis=0, mode="clip")
            self._states[frames.astype(np.int64)] = np.rint(states / STATE_STEP)

        quality = found.detection.quality[block.core]
        self._noisy.append(runs_of(quality == Quality.NOISY.value) + block.start)
        self._no_signal.append(runs_of(quality == Quality.NO_SIGNAL.value) + block.start)
        for start, stop, rate_bpm in found.fibrillation:
            start = max(start + block.offset, block.start)
            stop = min(stop + block.offset, block.stop)
            if start < stop:
                self._add_fibrillation(start, stop, rate_bpm)

        slack = SAME_BEAT_S * fs_hz
        taken = [*(beats[keep][-1:] + slack), *(stop for _, stop, _ in self._fibrillation[-1:])]
        self._first_free = max([block.stop - slack, *taken])

    def _add_fibrillation(self, start: int, stop: int, rate_bpm: float) -> None:
        """Add a span of fibrillation, joining it to one that ends where it starts."""
        if self._fibrillation and self._fibrillation[-1][1] == start:
            earlier, _, earlier_bpm = self._fibrillation.pop()
            rate_bpm += (earlier_bpm - rate_bpm) * (start - earlier) / (stop - earlier)
            start = earlier
        self._fibrillation.append((start, stop, rate_bpm))

    def finish(self) -> Labelling:
        """Return the labelling of the whole record."""
        # A block without beats cannot know how many traits a beat has.
        blocks = [block for block in self._beats if len(block["samples"])] or self._beats
        beats: dict[str, Any] = {
            name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]
        }
        groups, shapes = self._clusters.finish(beats["labels"])
        labelling = Labelling(
            **beats,
            groups=groups,
            shapes=shapes,
            states=self._states,
            noisy=union(*self._noisy),
            no_signal=union(*self._no_signal),
            fibrillation=np.array(self._fibrillation, np.float64).reshape(-1, 3),
        )
        return with_verdict(labelling, self._sources, self._header.n_samples)


def classify_trace(
    trace: Trace, detection: Detection, settings: ClassifySettings, method: Classifier | None = None
) -> Analysis:
    """Label and conclude a signal that is one block, by `method` or that of `settings`."""
    samples, leads = trace.signal_mv.shape
    header = Header(trace.fs_hz, samples, (Lead("", 1.0),) * leads)
    labeller = RecordLabeller(header, method or classifier_for(settings), settings.check_ecg)
    labeller.add(Block(trace.signal_mv, 0, 0, samples), trace, detection)
    return conclude(labeller.finish(), header, settings, method)


def _beat_fields(found: BlockLabels) -> dict[str, NDArray[Any]]:
    """Return the fields of `Labelling` that a method gives for each beat, or their defaults."""
    offsets, classes, count = found.detection.offsets, found.classes, len(found.evidence)
    evidence = (
        np.column_stack([found.evidence[name] for name in found.evidence.dtype.names or ()])
        / EVIDENCE_STEP
    )
    return {
        "offsets": np.zeros(count, np.float32) if offsets is None else offsets,
        "labels": classes.labels,
        "paced": np.zeros(count, np.bool_) if classes.paced is None else classes.paced,
        "evidence": np.rint(evidence).clip(-127, 127).astype(np.int8),
        "traits": np.zeros((count, 0), np.int8) if classes.traits is None else classes.traits,
    }
