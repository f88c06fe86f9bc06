"""Where a reviewer has said that a kind of episode does or does not hold."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ecgtasks.classify.result import EPISODE_KINDS, Episode, Labelling
from ecgtasks.classify.rhythms.episodes import as_episodes
from ecgtasks.classify.timeline import Timeline
from ecgtasks.core.spans import Spans, Times, covered, union, without
from ecgtasks.delineate.result import StEpisode
from ecgtasks.review.correction import ST_KINDS, UNUSABLE_KINDS

VF = "ventricular_fibrillation"
ATRIAL_KINDS = ("atrial_fibrillation", "atrial_flutter", "supraventricular_tachycardia")
GAP_KINDS = ("pause", "asystole")
BEATLESS_KINDS = (*UNUSABLE_KINDS, VF, *GAP_KINDS)
# No two kinds of one set can hold at once, so adding one takes the time from the others.
RIVALS = (ATRIAL_KINDS, BEATLESS_KINDS, ST_KINDS, ("tachycardia", "bradycardia"))
SAME_TIME_S = 0.15  # how exactly a person places a beat or an edge
# What a deletion leaves of an episode is dropped if it has less than this, as after rounded times.
SHORTEST_S, FEWEST_BEATS = 1.0, 3


class Rulings:
    """The spans that a reviewer has added and deleted, by kind. A later ruling wins."""

    def __init__(self) -> None:
        self.added: dict[str, Spans] = defaultdict(lambda: union(()))
        self.deleted: dict[str, Spans] = defaultdict(lambda: union(()))

    def add(self, kind: str, span: Spans) -> None:
        """Record that a kind holds over a span, and that its rivals do not."""
        for rival in _rivals(kind):
            self.added[rival] = without(self.added[rival], span)
        self.added[kind] = union(self.added[kind], span)
        self.deleted[kind] = without(self.deleted[kind], span)

    def delete(self, kind: str, span: Spans) -> None:
        """Record that a kind does not hold over a span."""
        self.added[kind] = without(self.added[kind], span)
        self.deleted[kind] = union(self.deleted[kind], span)

    def excluded(self, kind: str) -> Spans:
        """Return the time in which this kind cannot hold."""
        return union(self.deleted[kind], *(self.added[rival] for rival in _rivals(kind)))

    def beatless(self) -> Spans:
        """Return the time that was ruled to hold no beat. A pause keeps the beats at its ends."""
        gaps = np.concatenate([self.added[kind] for kind in GAP_KINDS])
        others = (self.added[kind] for kind in (*UNUSABLE_KINDS, VF))
        return union(gaps + np.array([SAME_TIME_S, -SAME_TIME_S]), *others)

    def revised(self, kind: str, found: Spans, beats_s: Times | None = None) -> Spans:
        """Return the spans of a kind that stand, of those that were found and those added."""
        excluded = self.excluded(kind)
        is_cut = _overlaps(found, excluded)
        left = without(union(found[is_cut]), excluded)
        is_enough = left[:, 1] - left[:, 0] >= SHORTEST_S
        if beats_s is not None:
            counts = beats_s.searchsorted(left[:, 1], "right") - beats_s.searchsorted(left[:, 0])
            is_enough &= counts >= FEWEST_BEATS
        return union(found[~is_cut], left[is_enough], self.added[kind])

    def revise_quality(self, labelling: Labelling, fs_hz: float) -> Labelling:
        """Return the labelling with its noisy time, time without signal and VF revised.

        Deleted VF becomes noisy time. It has no beats, so it would otherwise pass for asystole.
        """
        found = labelling.fibrillation
        vf = np.rint(self.revised(VF, found[:, :2] / fs_hz) * fs_hz)
        rates_bpm = [
            next((bpm for first, last, bpm in found if first < stop and start < last), np.nan)
            for start, stop in vf
        ]

        def revised(kind: str, spans: Spans) -> Spans:
            excluded, added = (
                union(np.rint(s * fs_hz)) for s in (self.excluded(kind), self.added[kind])
            )
            return union(without(spans, excluded), added)

        return replace(
            labelling,
            noisy=revised("noisy", union(labelling.noisy, without(union(found[:, :2]), union(vf)))),
            no_signal=revised("no_signal", labelling.no_signal),
            fibrillation=np.column_stack([vf, rates_bpm]),
        )

    def false_gaps(self, episodes: Iterable[Episode]) -> Spans:
        """Return the pauses and asystoles that were deleted: time with beats that nobody marked."""
        gaps = []
        for kind in GAP_KINDS:
            found = _spans([one for one in episodes if one.kind == kind])
            gaps.append(found[_overlaps(found, self.deleted[kind])])
        gaps_s = np.concatenate(gaps)
        return gaps_s[~_overlaps(gaps_s, union(*(self.added[kind] for kind in GAP_KINDS)))]

    def revise_episodes(self, episodes: list[Episode], timeline: Timeline) -> list[Episode]:
        """Return the episodes that stand. One that a reviewer added or confirmed is certain."""
        revised = []
        for kind in EPISODE_KINDS:
            found = [one for one in episodes if one.kind == kind]
            spans, added = _spans(found), self.added[kind]
            is_touched = _overlaps(spans, union(self.excluded(kind), added))
            revised += [one for one, touched in zip(found, is_touched, strict=True) if not touched]
            left = self.revised(kind, spans[is_touched], None if kind == VF else timeline.times_s)
            for episode in as_episodes(kind, left, timeline):
                span = np.array([[episode.start_s, episode.end_s]])
                source = next((found[at] for at in np.flatnonzero(_overlaps(spans, span))), episode)
                confidence = 1.0 if covered(added, *span[0]) > 0 else source.confidence
                rate_bpm = source.rate_bpm if kind == VF else episode.rate_bpm
                rate_bpm = None if rate_bpm is None or np.isnan(rate_bpm) else rate_bpm
                revised.append(replace(episode, rate_bpm=rate_bpm, confidence=confidence))
        return revised


def _rivals(kind: str) -> list[str]:
    """Return the kinds that cannot hold at the same time as this one."""
    return [rival for kinds in RIVALS if kind in kinds for rival in kinds if rival != kind]


def _spans(episodes: Iterable[Episode | StEpisode]) -> Spans:
    """Return a row for each episode. Unlike `union`, it keeps apart those that touch."""
    return np.array([(one.start_s, one.end_s) for one in episodes], np.float64).reshape(-1, 2)


def _overlaps(rows: Spans, spans: Spans) -> np.ndarray:
    """Return which rows share more than a rounding error with the spans."""
    least_s = np.minimum(SAME_TIME_S, (rows[:, 1] - rows[:, 0]) / 2)
    return covered(spans, rows[:, 0], rows[:, 1]) > least_s
