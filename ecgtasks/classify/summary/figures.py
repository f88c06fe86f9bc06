"""The figures of a whole record, and of each of its hours."""

from datetime import time
from itertools import pairwise
from typing import Any

import numpy as np

from ecgtasks.classify.result import (
    BEAT_CLASSES,
    EPISODE_KINDS,
    Analysis,
    Episode,
    Figures,
    Variability,
)
from ecgtasks.classify.summary.rates import RATE_INTERVALS, mean_rate, running_rates
from ecgtasks.classify.summary.variability import TIME_DOMAIN_S, NormalIntervals
from ecgtasks.classify.timeline import Timeline
from ecgtasks.core.arrays import Integers
from ecgtasks.core.recording import Header
from ecgtasks.core.spans import Spans, covered, union, without

HOUR_S = 3600
CLINICAL_AF_S = 30.0  # guidelines diagnose AF from an episode of this length
NOT_SINUS = (
    "atrial_fibrillation",
    "atrial_flutter",
    "supraventricular_tachycardia",
    "pause",
    "asystole",
)


def summarise(
    timeline: Timeline, episodes: list[Episode], start_time: time | None
) -> tuple[Figures, tuple[Figures, ...]]:
    """Return the figures of the record and of each hour.

    An episode counts in the hour it starts.
    """
    clock = start_time or time()
    first_s = HOUR_S - (60 * clock.minute + clock.second + clock.microsecond / 1e6)
    edges_s = [0.0, *np.arange(first_s, timeline.duration_s, HOUR_S).tolist(), timeline.duration_s]
    record = Summary(timeline, episodes)
    whole = record.figures(0.0, timeline.duration_s)
    if len(edges_s) == 2:
        return whole, (whole,)
    return whole, tuple(record.figures(*hour) for hour in pairwise(edges_s))


class Summary:
    """Gives the figures of any period of a record."""

    def __init__(self, timeline: Timeline, episodes: list[Episode]) -> None:
        self._timeline = timeline
        found: dict[str, list[tuple[float, float]]] = {kind: [] for kind in EPISODE_KINDS}
        for episode in episodes:
            found[episode.kind].append((episode.start_s, episode.end_s))
        spans = {kind: np.array(rows).reshape(-1, 2) for kind, rows in found.items()}
        af, unusable = spans["atrial_fibrillation"], union(timeline.noisy, timeline.no_signal)
        self._timed = {
            "usable_s": timeline.usable,
            "noisy_s": timeline.noisy,
            "no_signal_s": timeline.no_signal,
            "vf_s": without(spans["ventricular_fibrillation"], unusable),
            "af_s": without(af, unusable),
            "flutter_s": without(spans["atrial_flutter"], unusable),
            "paced_s": spans["paced_rhythm"],
        }
        self._counted = {
            "pauses": spans["pause"],
            "asystoles": spans["asystole"],
            "vt_episodes": spans["ventricular_tachycardia"],
            "svt_episodes": spans["supraventricular_tachycardia"],
            "af_episodes": af,
            "af_episodes_30s": af[af[:, 1] - af[:, 0] >= CLINICAL_AF_S],
        }
        self._starts_s = {name: rows[:, 0].copy() for name, rows in self._counted.items()}
        self._beatless_at_s, ends_s = timeline.beatless.T.copy()
        self._beatless_s = ends_s - self._beatless_at_s
        self._normal = None
        if timeline.duration_s >= TIME_DOMAIN_S:
            not_sinus = union(*(spans[kind] for kind in NOT_SINUS))
            self._normal = NormalIntervals(
                timeline.times_s, timeline.rr_s, timeline.labels, not_sinus
            )

    @classmethod
    def of(cls, analysis: Analysis, header: Header) -> "Summary":
        """Make one from a finished analysis, which may be of any release, and corrected."""
        beats, episodes, nothing = analysis.beats, analysis.episodes, np.empty(0, object)
        noisy, no_signal = (
            union([(one.start_s, one.end_s) for one in analysis.unusable if one.kind == kind])
            for kind in ("noisy", "no_signal")
        )
        timeline = Timeline(
            header.duration_s,
            beats.samples / header.fs_hz,
            beats.rr_s.astype(np.float64).round(6),  # without float32's stray digits
            beats.labels,
            paced=nothing,  # only the rules for episodes read these three
            evidence=nothing,
            states=nothing,
            noisy=noisy,
            no_signal=no_signal,
            fibrillation=tuple(one for one in episodes if one.kind == "ventricular_fibrillation"),
        )
        return cls(timeline, list(episodes))

    @property
    def normal_beats(self) -> Integers:
        """The indices of the beats that end a normal-to-normal interval."""
        return self._normal.beats if self._normal else np.empty(0, np.int64)

    def figures(self, start_s: float, end_s: float, *, alone: bool = False) -> Figures:
        """Return the figures of a period.

        For HRV, a period taken `alone` is cut into five-minute segments of its own. Otherwise it
        shares the record's.
        """
        period = (start_s, end_s)
        fields: dict[str, Any] = {"start_s": start_s, "duration_s": end_s - start_s}
        for name, spans in self._timed.items():
            fields[name] = _seconds(spans, start_s, end_s)
        for name, starts_s in self._starts_s.items():
            first, stop = starts_s.searchsorted(period)
            fields[name] = int(stop - first)
        for name in ("af", "flutter"):
            fields[f"{name}_burden_pct"] = _percent(fields[f"{name}_s"], fields["usable_s"])

        beats = slice(*np.searchsorted(self._timeline.times_s, period))
        labels = self._timeline.labels[beats]
        fields["beats"] = len(labels)
        for label in BEAT_CLASSES:
            count = int(np.count_nonzero(labels == label))
            fields[f"{label.lower()}_beats"] = count
            fields[f"{label.lower()}_burden_pct"] = _percent(count, len(labels))
        cut_from = period if alone else (0.0, self._timeline.duration_s)
        hrv = self._normal.variability(*period, cut_from) if self._normal else Variability()
        fields |= vars(hrv) | self._rates(beats) | self._longest_pause(period)
        return Figures(**fields)

    def _rates(self, beats: slice) -> dict[str, float | None]:
        """Return the mean, lowest and highest rate of these beats, and the extremes' times."""
        times_s, rr_s = self._timeline.times_s[beats], self._timeline.rr_s[beats]
        mean_bpm, running_bpm = mean_rate(rr_s), running_rates(rr_s)
        fields = {"mean_rate_bpm": mean_bpm}
        known = np.flatnonzero(~np.isnan(running_bpm))
        for name, find, bound in (("lowest", np.argmin, min), ("highest", np.argmax, max)):
            rate_bpm = at_s = None
            if mean_bpm is not None and len(known):
                first = known[find(running_bpm[known])]
                # Intervals outside every full window can pull the mean past the extreme.
                rate_bpm = bound(float(running_bpm[first]), mean_bpm)
                at_s = float(times_s[first + RATE_INTERVALS // 2 - 1])
            fields |= {f"{name}_rate_bpm": rate_bpm, f"{name}_rate_at_s": at_s}
        return fields

    def _longest_pause(self, period: tuple[float, float]) -> dict[str, float | None]:
        first, stop = np.searchsorted(self._beatless_at_s, period)
        if first == stop:
            return {"longest_pause_s": None, "longest_pause_at_s": None}
        longest = first + self._beatless_s[first:stop].argmax()
        return {
            "longest_pause_s": float(self._beatless_s[longest]),
            "longest_pause_at_s": float(self._beatless_at_s[longest]),
        }


def _seconds(spans: Spans, start_s: float, end_s: float) -> float:
    """Return how much of a period lies in the spans."""
    if not len(spans):
        return 0.0
    first, last = np.searchsorted(spans.ravel(), (start_s, end_s)) // 2
    return float(covered(spans[first : last + 1], start_s, end_s))


def _percent(part: float, whole: float) -> float | None:
    return min(100 * part / whole, 100.0) if whole else None
