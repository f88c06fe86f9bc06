"""The beats that a reviewer has relabelled, added and deleted."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ecgtasks.classify.result import EVIDENCE, EVIDENCE_STEP, Labelling
from ecgtasks.core.arrays import Integers, Mask, take_rows
from ecgtasks.core.recording import Header, Indices
from ecgtasks.core.spans import Spans, within
from ecgtasks.review.correction import ANSWERS, NO_BEAT
from ecgtasks.review.result import HAND, MACHINE, SIMILAR
from ecgtasks.review.rulings import SAME_TIME_S

RESTORED_S = 0.04  # further from a deleted beat than this, a new one moves it
SURE_LOG_ODDS = 6.0  # stands for the evidence of a label that a person gave


class BeatEdits:
    """A reviewer's labels, by the sample of each beat. A later one wins."""

    def __init__(self, samples: Indices, header: Header) -> None:
        self._samples, self._header = samples, header
        self._reach = int(SAME_TIME_S * header.fs_hz)
        self.labels: dict[int, str] = {}  # NO_BEAT for one of the machine's that was deleted
        self.answers: dict[int, int] = {}  # those that spread: by the machine's beat, in ANSWERS
        self._added: set[int] = set()

    def has_machine_beat(self, time_s: float) -> bool:
        """Return True if the machine found a beat at this time."""
        return bool(self._machine_beats(self._sample_at(time_s)))

    def _sample_at(self, time_s: float) -> int:
        return min(round(time_s * self._header.fs_hz), self._header.n_samples - 1)

    def _machine_beats(self, at: int) -> dict[int, int]:
        """Return the index of each of the machine's beats within reach, by its sample."""
        first, stop = self._samples.searchsorted((at - self._reach, at + self._reach + 1))
        return dict(zip(self._samples[first:stop].tolist(), range(first, stop), strict=True))

    def set(self, time_s: float, label: str, *, spreads: bool = False) -> bool:
        """Label the beat at this time, or add it. Return False if there is none to delete."""
        at, restored = self._sample_at(time_s), RESTORED_S * self._header.fs_hz
        beats = self._machine_beats(at)
        added = self._added.intersection(range(at - self._reach, at + self._reach + 1))
        near = [
            sample
            for sample in (*beats, *added)
            if self.labels.get(sample) != NO_BEAT or abs(sample - at) <= restored
        ]
        if not near and label == NO_BEAT:
            return bool(beats)
        sample = min(near, key=lambda sample: (abs(sample - at), sample), default=at)
        self.labels[sample] = label
        if sample not in beats:
            self._added.add(sample)
            if label == NO_BEAT:
                self._forget(sample)
        elif spreads:
            self.answers.pop(beats[sample], None)
            self.answers[beats[sample]] = ANSWERS.index(label)
        return True

    def clear(self, spans: Spans) -> None:
        """Take back the classes given within these spans, which are now said to hold no beat."""
        samples = np.array([at for at, label in self.labels.items() if label != NO_BEAT], np.int64)
        for sample in samples[within(samples / self._header.fs_hz, spans)].tolist():
            self._forget(sample)

    def _forget(self, sample: int) -> None:
        del self.labels[sample]
        self._added.discard(sample)

    def applied_to(
        self, labelling: Labelling, spread: NDArray[np.str_], is_cleared: Mask
    ) -> tuple[Labelling, Integers, NDArray[np.uint8]]:
        """Return the edited labelling, and each of its beats' old index and origin.

        Parameters
        ----------
        labelling
            The machine's.
        spread
            For each of its beats, the answer that has spread to it, or "".
        is_cleared
            Which of its beats lie in time that was ruled to hold none. Labels by hand stand there.
        """
        samples = np.append(self._samples, np.array(list(self._added), self._samples.dtype))
        order = samples.argsort(kind="stable")
        samples, rows = samples[order], np.where(order < len(self._samples), order, -1)
        given = take_rows(np.where(is_cleared, NO_BEAT, spread), rows, "")
        origin = np.where(given == "", MACHINE, SIMILAR).astype(np.uint8)
        by_hand = samples.searchsorted(list(self.labels))
        given[by_hand], origin[by_hand] = list(self.labels.values()), HAND
        samples, rows, given, origin = (a[given != NO_BEAT] for a in (samples, rows, given, origin))

        labels = np.where(given == "", take_rows(labelling.labels, rows, "Q"), given).astype("U1")
        evidence = take_rows(labelling.evidence, rows, 0)
        sure = [list(EVIDENCE.fields or ()).index(name) for name in ("label", "trust")]
        evidence[np.ix_(origin != MACHINE, sure)] = SURE_LOG_ODDS / EVIDENCE_STEP
        edited = replace(
            labelling,
            samples=samples,
            offsets=take_rows(labelling.offsets, rows, 0),
            labels=labels,
            paced=take_rows(labelling.paced, rows, False) & (labels == "Q"),
            groups=take_rows(labelling.groups, rows, -1),
            evidence=evidence,
            traits=take_rows(labelling.traits, rows, 0),
        )
        return edited, rows, origin
