"""EC57's counts of rhythm episodes and of runs of ectopic beats."""

from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.blocks import runs_of
from ecgtasks.core.spans import Spans, Times, covered, within, without
from ecgtasks.evaluation.scoring import MATCH_WINDOW_S, percent_right

LONG_RUN_BEATS = 6  # the standard counts no further
RUN_BEATS = {"couplets": (2, 2), "short_runs": (3, 5), "long_runs": (6, LONG_RUN_BEATS)}


@dataclass(frozen=True)
class EventCounts:
    """Counts of episodes or runs.

    One found event may cover several true ones, so each side has its own hits.
    """

    detected: int = 0  # reference events that were found
    missed: int = 0
    confirmed: int = 0  # found events that the reference has
    false: int = 0

    def __add__(self, other: "EventCounts") -> "EventCounts":
        return EventCounts(*map(sum, zip(astuple(self), astuple(other), strict=True)))

    @property
    def se_pct(self) -> float | None:
        return percent_right(self.detected, self.missed)

    @property
    def ppv_pct(self) -> float | None:
        return percent_right(self.confirmed, self.false)


def episode_counts(reference: Spans, found: Spans, scored: Spans, excused: Spans) -> EventCounts:
    """Count the episodes that match, in `scored` time. Any overlap is a match.

    A found episode that lies wholly in `excused` time is left out.
    """

    def hits_and_misses(episodes: Spans, others: Spans, counted: Spans) -> tuple[int, int]:
        shared = without(counted, without(counted, others))
        episodes = episodes[covered(counted, *episodes.T) > 0]
        hits = int((covered(shared, *episodes.T) > 0).sum())
        return hits, len(episodes) - hits

    return EventCounts(
        *hits_and_misses(reference, found, scored),
        *hits_and_misses(found, reference, without(scored, without(excused, reference))),
    )


@dataclass(frozen=True)
class Ectopy:
    """One annotator's beats, and which of them are ectopic in the sense being scored."""

    times_s: Times
    is_ectopic: NDArray[np.bool_]
    sustained: Spans  # opens a long run: VF for V beats, AF and flutter for S beats

    def runs(self) -> list[tuple[float, float, int]]:
        """Return the first time, last time and number of beats of each run.

        As in PhysioNet's `rxr`, any beat that is not ectopic ends a run, even in a sustained span.
        The beats after it make runs of their own length.
        """
        edges = self.sustained.ravel()
        times = np.append(edges, self.times_s)
        order = np.argsort(times, kind="stable")
        is_start, is_end = ((order < len(edges)) & (order % 2 == k) for k in (0, 1))
        is_ectopic = np.append(np.zeros(len(edges), bool), self.is_ectopic)[order]
        follows_run = np.append(False, (is_ectopic | is_start)[:-1])
        # A span that has beats is counted by them, if a run is under way when it starts.
        is_long = is_start & (~follows_run | np.append(is_end[1:], False))
        times, beats = times[order], is_ectopic + LONG_RUN_BEATS * is_long
        return [
            (times[start], times[stop - 1], min(beats[start:stop].sum(), LONG_RUN_BEATS))
            for start, stop in runs_of(is_ectopic | is_start | (is_end & follows_run))
        ]

    def longest_run(self, first_s: float, last_s: float) -> int:
        """Return the most ectopic beats in a row within the match window of these times."""
        start_s, end_s = first_s - MATCH_WINDOW_S, last_s + MATCH_WINDOW_S
        if covered(self.sustained, start_s, end_s) > 0:
            return LONG_RUN_BEATS
        shown = slice(*np.searchsorted(self.times_s, [start_s, end_s]))
        return int(np.diff(runs_of(self.is_ectopic[shown])).max(initial=0))


def ventricular_ectopy(times_s: Times, labels: NDArray[np.str_], fibrillation: Spans) -> Ectopy:
    """Return the V and F beats of an annotator, and its VF. Beats marked in VF are left out."""
    outside = ~within(times_s, fibrillation)
    return Ectopy(times_s[outside], np.isin(labels[outside], ("V", "F")), fibrillation)


def atrial_ectopy(times_s: Times, labels: NDArray[np.str_], fibrillation: Spans) -> Ectopy:
    """Return the S beats of an annotator, and its AF or flutter, in which N beats count as S."""
    is_ectopic = (labels == "S") | ((labels == "N") & within(times_s, fibrillation))
    return Ectopy(times_s, is_ectopic, fibrillation)


def run_counts(reference: Ectopy, found: Ectopy, scored: Spans) -> dict[str, EventCounts]:
    """Count the couplets, short runs and long runs that match, in `scored` time.

    A run is matched if the other side has one there of its kind, or of a longer kind.
    """

    def lengths(own: Ectopy, other: Ectopy) -> list[tuple[int, int]]:
        return [
            (beats, other.longest_run(first_s, last_s))
            for first_s, last_s, beats in own.runs()
            if beats > 1 and covered(scored, first_s, last_s) > 0
        ]

    sides = lengths(reference, found), lengths(found, reference)
    counts = {}
    for kind, (fewest, most) in RUN_BEATS.items():
        truths, claims = (
            [theirs >= fewest for beats, theirs in side if fewest <= beats <= most]
            for side in sides
        )
        counts[kind] = EventCounts(
            truths.count(True), truths.count(False), claims.count(True), claims.count(False)
        )
    return counts
