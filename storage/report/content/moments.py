"""Picks the moments of a record that deserve a strip."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ecgtasks.classify.result import EPISODE_KINDS, Analysis, Episode
from ecgtasks.delineate.result import StEpisode
from storage.report.content.findings import SILENCES
from storage.report.wording import (
    CLASS_NAMES,
    confidence,
    count,
    duration,
    heading,
    number,
)

STRIP_S = 10.0
LEAD_IN_S = 2.0  # shown before an onset, for the rhythm that it interrupts


@dataclass(frozen=True)
class Moment:
    """A stretch of a record that a strip shows, with the words of its caption."""

    anchor: str
    title: str
    detail: str
    start_s: float
    end_s: float
    follow: bool = False  # carry on in further strips, to show how it ends
    lead: int | None = None  # a lead that the strip must include

    def window_start_s(self) -> float:
        """Return where its strip starts: centred if it fits, or else just before its onset."""
        spare_s = STRIP_S - (self.end_s - self.start_s)
        return self.start_s - (spare_s / 2 if spare_s >= LEAD_IN_S else LEAD_IN_S)


def abnormal_moments(
    analysis: Analysis, fs_hz: float, ectopic_class: str | None
) -> Iterator[Moment]:
    """Yield examples of each kind of episode, of heavy ectopy and of unusable signal.

    `ectopic_class` is the class of beat, if any, whose burden is a finding.
    """
    yield from _episodes(analysis)
    if ectopic_class:
        yield _densest(analysis, ectopic_class, fs_hz)
    if analysis.unusable:
        longest = max(analysis.unusable, key=lambda stretch: stretch.end_s - stretch.start_s)
        detail = f"{duration(longest.end_s - longest.start_s)}, the longest unusable stretch"
        yield Moment("poor_signal", heading(longest.kind), detail, longest.start_s, longest.end_s)


def length_s(episode: Episode) -> float:
    return episode.end_s - episode.start_s


def by_kind(analysis: Analysis) -> dict[str, list[Episode]]:
    """Return the episodes of each kind that occurs, most serious kind first.

    An asystole is a pause too, so it is listed under both.
    """
    kinds: dict[str, list[Episode]] = {kind: [] for kind in EPISODE_KINDS}
    for episode in analysis.episodes:
        kinds[episode.kind].append(episode)
        if episode.kind == "asystole":
            kinds["pause"].append(replace(episode, kind="pause"))
    return {kind: episodes for kind, episodes in kinds.items() if episodes}


def _episodes(analysis: Analysis) -> Iterator[Moment]:
    """Yield a few episodes of each kind. A finding's link leads to the first.

    That is the likeliest, since the finding bears its confidence. Silences are ranked by their
    length instead.
    """
    for kind, episodes in by_kind(analysis).items():
        # The longest couplet is only the slowest, and often an artefact.
        picks = {} if kind == "ventricular_couplet" else {"longest": max(episodes, key=length_s)}
        if kind == "ventricular_tachycardia":  # a short, fast run can matter more than a long one
            picks["fastest"] = max(episodes, key=lambda e: (e.rate_bpm or 0, length_s(e)))
        if kind not in SILENCES:
            # Of equally likely ones, take one that is shown anyway.
            picks = {"likeliest": max([*picks.values(), *episodes], key=_percent_likely), **picks}
        ranks = {episode: rank for rank, episode in picks.items()}
        for number_shown, (episode, rank) in enumerate(ranks.items()):
            anchor = f"{rank}_{kind}" if number_shown else kind
            yield _episode_moment(anchor, episode, rank, len(episodes))


def _percent_likely(episode: Episode | StEpisode) -> float:
    return round(episode.confidence or 0, 2)


def _episode_moment(anchor: str, episode: Episode, rank: str, among: int) -> Moment:
    silent = episode.kind in SILENCES
    detail = duration(length_s(episode))
    if episode.rate_bpm and not silent:
        detail += f" at {number(episode.rate_bpm, 0, 'bpm')}"
    if among > 1:
        detail += f", the {rank} of {among:,}"
    if episode.confidence is not None:
        detail += f" · {confidence(episode.confidence)}"
    return Moment(anchor, heading(episode.kind), detail, episode.start_s, episode.end_s, silent)


def st_moments(episodes: Sequence[StEpisode], names: Sequence[str]) -> Iterator[Moment]:
    """Yield the middle of the likeliest ST episode of each kind, as the level moves slowly."""
    for kind in dict.fromkeys(episode.kind for episode in episodes):
        of_kind = (episode for episode in episodes if episode.kind == kind)
        shown = max(of_kind, key=lambda episode: (_percent_likely(episode), abs(episode.peak_uv)))
        detail = (
            f"up to {number(shown.peak_uv, 0, 'µV')} in {names[shown.lead]}, "
            f"for {duration(shown.end_s - shown.start_s)} · {confidence(shown.confidence)}"
        )
        middle_s = (shown.start_s + shown.end_s) / 2
        yield Moment(kind, heading(kind), detail, middle_s, middle_s, lead=shown.lead)


def extreme_moments(analysis: Analysis) -> Iterator[Moment]:
    """Yield the fastest and slowest rates, and the longest interval if that is no pause."""
    figures = analysis.summary
    for anchor, title, rate_bpm, at_s in (
        ("fastest", "Fastest rate", figures.highest_rate_bpm, figures.highest_rate_at_s),
        ("slowest", "Slowest rate", figures.lowest_rate_bpm, figures.lowest_rate_at_s),
    ):
        if at_s is not None:
            yield Moment(anchor, title, number(rate_bpm, 0, "bpm"), at_s, at_s)
    at_s, pause_s = figures.longest_pause_at_s, figures.longest_pause_s
    silent = any(episode.kind in SILENCES for episode in analysis.episodes)
    if at_s is not None and pause_s is not None and not silent:
        detail = number(pause_s, 2, "s")
        yield Moment("pause", "Longest interval between beats", detail, at_s, at_s + pause_s)


def _densest(analysis: Analysis, label: str, fs_hz: float) -> Moment:
    times_s = analysis.beats.samples[analysis.beats.labels == label] / fs_hz
    reach = np.searchsorted(times_s, times_s + STRIP_S - LEAD_IN_S) - np.arange(len(times_s))
    first = int(reach.argmax())
    middle_s = float(times_s[first] + times_s[first + reach[first] - 1]) / 2
    detail = f"where they are densest; {count(len(times_s), 'beat')} in all"
    title = f"{CLASS_NAMES[label].capitalize()} beats"
    return Moment("ectopy", title, detail, middle_s, middle_s)
