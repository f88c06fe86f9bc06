"""The two halves of a classification method, and what passes between them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ecgtasks.classify.beats import BlockBeats
from ecgtasks.classify.result import Episode
from ecgtasks.classify.settings import METHODS, ClassifySettings
from ecgtasks.core.arrays import Mask
from ecgtasks.core.spans import Spans, Times, union, within, without
from ecgtasks.core.trace import Trace
from ecgtasks.detect import Detection

Labels = NDArray[np.str_]


@dataclass(frozen=True)
class BlockLabels:
    """What a method reads from one block with its margins, counted in the block's samples."""

    detection: Detection  # the beats that stand, and the quality as the method judges it
    classes: BlockBeats
    evidence: NDArray[np.void]  # EVIDENCE at each beat
    states: NDArray[np.float32]  # frames x the chance of each ventricular State
    fibrillation: tuple[tuple[int, int, float], ...] = ()  # start, stop and waves a minute


@dataclass(frozen=True)
class Timeline:
    """A whole record's labelling, in seconds, as the rules for episodes read it."""

    duration_s: float
    times_s: Times  # of the beats' samples
    rr_s: Times  # from peak to peak; NaN where anything but usable rhythm lies between
    labels: Labels
    paced: Mask
    evidence: NDArray[np.void]
    states: NDArray[np.float32]
    noisy: Spans
    no_signal: Spans
    fibrillation: tuple[Episode, ...]

    @cached_property
    def usable(self) -> Spans:
        return without(union([0, self.duration_s]), union(self.noisy, self.no_signal))

    @cached_property
    def beatless(self) -> Spans:
        """Every usable stretch outside fibrillation that holds no beat. They touch at the beats."""
        readable = without(self.usable, spans_of(self.fibrillation))
        edges = np.sort(np.concatenate([readable.ravel(), self.times_s]))
        gaps = np.column_stack([edges[:-1], edges[1:]])
        return gaps[within(edges[:-1], readable) & (edges[1:] > edges[:-1])]


class Classifier(Protocol):
    """A row of METHODS names a class like this."""

    def label(self, trace: Trace, detection: Detection) -> BlockLabels:
        """Read a block's signal. This half is slow, and takes no settings."""
        ...

    def conclude(
        self, timeline: Timeline, settings: ClassifySettings
    ) -> tuple[Labels, list[Episode]]:
        """Return the final label of each beat, and the episodes in any order."""
        ...


def classifier_for(settings: ClassifySettings) -> Classifier:
    """Return the method that the settings name."""
    return METHODS[settings.method].load()()


def is_conducted(labels: Labels) -> Mask:
    """Return which beats came down from the atria or the junction."""
    return (labels == "N") | (labels == "S")


def spans_of(episodes: tuple[Episode, ...] | list[Episode], kind: str | None = None) -> Spans:
    """Return the time that the episodes cover: all of them, or those of one kind."""
    return union([(one.start_s, one.end_s) for one in episodes if kind in (None, one.kind)])


def intervals_s(beats: Times, breaks: Spans, fs_hz: float) -> Times:
    """Return each beat's RR interval; NaN if one of `breaks` touches it. Both are in samples."""
    place = np.searchsorted(breaks.ravel(), beats.round(), side="right")
    whole = (place[1:] == place[:-1]) & (place[1:] % 2 == 0)
    rr_s = np.full(len(beats), np.nan)
    rr_s[1:][whole] = np.diff(beats)[whole] / fs_hz
    return rr_s
