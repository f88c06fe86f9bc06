"""The two halves of a classification method, and what passes between them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from ecgtasks.classify.beats import BlockBeats
from ecgtasks.classify.result import Episode
from ecgtasks.classify.settings import METHODS, ClassifySettings
from ecgtasks.core.arrays import Mask
from ecgtasks.core.dead import HARMLESS_GAP_S
from ecgtasks.core.spans import Spans, Times, covered, length, longer_than, union, within, without
from ecgtasks.core.trace import Trace
from ecgtasks.detect import Detection

Labels = NDArray[np.str_]

SHORT_GAP_S = 1.0  # missing samples end an episode only if they last longer
USUAL_BEATS = 5  # intervals that show the rate beside a gap
LATE = 1.5  # times the usual interval: a beat that comes later is not on time


@dataclass(frozen=True)
class BlockLabels:
    """What a method reads from one block with its margins, counted in the block's samples."""

    detection: Detection  # the beats that stand, and the quality as the method judges it
    classes: BlockBeats
    evidence: NDArray[np.void]  # EVIDENCE at each beat
    states: NDArray[np.float32]  # frames x the chance of each ventricular State
    fibrillation: tuple[tuple[int, int, float], ...] = ()  # start, stop and waves a minute
    sources: NDArray[np.float32] | None = None  # the chance of each `SignalKind`, if it can be told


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
    # From corrections. No rule may relabel the `fixed` beats. `revise` is given the kind of an
    # atrial rhythm and the spans that were found, and returns those that stand.
    fixed: Mask | np.bool_ = np.False_
    revise: Callable[[str, Spans], Spans] = field(default=lambda kind, spans: spans)

    @cached_property
    def usable(self) -> Spans:
        """The time that is neither noisy nor without signal."""
        return without(union([0, self.duration_s]), union(self.noisy, self.no_signal))

    @cached_property
    def recorded_s(self) -> float:
        """The length without padding and gaps, by which a strip is told from a long record."""
        return max(self.duration_s - length(self.no_signal), 0.0)

    @cached_property
    def beatless(self) -> Spans:
        """Every usable stretch outside fibrillation that holds no beat. They touch at the beats.

        One goes on through a short gap, unless a beat hidden in the gap would have been on time.
        """
        gaps, edges_s = self._short_gaps, np.concatenate([[0], self.times_s, [self.duration_s]])
        readable = self.usable
        if len(gaps):
            after = edges_s.searchsorted(gaps[:, 0], side="right")
            sides_s = np.maximum(gaps[:, 0] - edges_s[after - 1], edges_s[after] - gaps[:, 1])
            is_late = sides_s > LATE * self._usual_rr_s(gaps[:, 0])
            readable = union(readable, gaps[is_late | (np.diff(gaps)[:, 0] <= HARMLESS_GAP_S)])
        readable = without(readable, spans_of(self.fibrillation))
        edges = np.sort(np.concatenate([readable.ravel(), self.times_s]))
        stretches = np.column_stack([edges[:-1], edges[1:]])
        return stretches[within(edges[:-1], readable) & (edges[1:] > edges[:-1])]

    @cached_property
    def bridged_rr_s(self) -> Times:
        """`rr_s` with an estimate across each short gap, so that such a gap ends no episode."""
        if not len(self._short_gaps):
            return self.rr_s
        breaks = union(self.noisy, without(self.no_signal, self._short_gaps))
        breaks = union(breaks, spans_of(self.fibrillation))
        elapsed_s = intervals_s(1000 * self.times_s, 1000 * breaks, 1000)
        usual_s = self._usual_rr_s(self.times_s)
        gap_s = covered(self._short_gaps, self.times_s - np.nan_to_num(elapsed_s), self.times_s)
        intervals = np.clip(np.rint(elapsed_s / usual_s), 1, 2 + gap_s // usual_s)  # hidden beats
        return np.where(np.isnan(self.rr_s), elapsed_s / intervals, self.rr_s)

    @cached_property
    def _short_gaps(self) -> Spans:
        starts_s, ends_s = self.no_signal.T
        is_inner = (starts_s > 0) & (ends_s < self.duration_s)
        return self.no_signal[is_inner & (ends_s - starts_s <= SHORT_GAP_S)]

    def _usual_rr_s(self, at_s: Times) -> Times:
        """Return the median of the known intervals around each time; a second if there is none."""
        known = ~np.isnan(self.rr_s)
        if not known.any():
            return np.ones(len(at_s))
        medians_s = median_filter(self.rr_s[known], USUAL_BEATS, mode="mirror")
        return np.interp(at_s, self.times_s[known], medians_s)


class Classifier(Protocol):
    """A classification method. Each row of METHODS names a class like this."""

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
    breaks = longer_than(breaks, HARMLESS_GAP_S * fs_hz)
    place = np.searchsorted(breaks.ravel(), beats.round(), side="right")
    whole = (place[1:] == place[:-1]) & (place[1:] % 2 == 0)
    rr_s = np.full(len(beats), np.nan)
    rr_s[1:][whole] = np.diff(beats)[whole] / fs_hz
    return rr_s
