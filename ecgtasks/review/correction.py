"""A correction, and the rules that make one well formed."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from difflib import get_close_matches
from math import isfinite

from ecgtasks.classify.result import BEAT_CLASSES, EPISODE_KINDS
from ecgtasks.findings import FINDING_KINDS

ACTIONS = ("beat", "similar", "episode", "no_episode", "confirm", "reject", "reviewed")
NO_BEAT = "none"
ANSWERS = (*BEAT_CLASSES, NO_BEAT)
ST_KINDS = ("st_elevation", "st_depression")
UNUSABLE_KINDS = ("noisy", "no_signal")
SPAN_KINDS = (*EPISODE_KINDS, *ST_KINDS, *UNUSABLE_KINDS)
MOST_ANSWERS = 500  # 'similar' corrections of one record; the work grows with their cube
LONGEST_NOTE, LONGEST_NAME = 10_000, 200  # characters
END_SLACK_S = 1.0  # a span may be rounded up past the end of its record


@dataclass(frozen=True)
class Correction:
    """One thing that a person says about a record. Times are seconds from its start."""

    action: str  # one of ACTIONS
    start_s: float | None = None
    end_s: float | None = None
    label: str = ""  # a beat's class or "none"; or a kind of episode or finding
    note: str = ""  # free text; for the action "reviewed", the conclusion
    reviewer: str = ""
    made_at: str = ""  # ISO 8601, UTC

    def __str__(self) -> str:
        times = (f"{time_s:.2f}" for time_s in (self.start_s, self.end_s) if time_s is not None)
        span = " to ".join(times)
        return " ".join(filter(None, [self.action, self.label, span and f"at {span} s"]))

    def checked(self, duration_s: float) -> "Correction":
        """Return it in its standard spelling, or raise ValueError with what is wrong."""
        action = _one_of(self.action, ACTIONS, "action")
        start_s, end_s, label = self.start_s, self.end_s, self.label
        has_times = start_s is not None or end_s is not None
        if action in ("beat", "similar"):
            label = _one_of(label, ANSWERS, "label")
            if start_s is None:
                raise ValueError(f"'{action}' needs start_s, the time of the beat")
            if end_s not in (None, start_s):
                raise ValueError(f"'{action}' is about one beat, so end_s must be empty")
            start_s, end_s = _time(start_s, "start_s", duration_s), None
        elif action == "reviewed":
            if has_times or label:
                raise ValueError("'reviewed' takes no times or label; a conclusion goes in note")
        elif action in ("confirm", "reject") and not has_times:
            label = _one_of(label, tuple(FINDING_KINDS), "label")
        else:
            label = _one_of(label, SPAN_KINDS, "label of a span")
            if start_s is None or end_s is None:
                raise ValueError(f"'{action}' over a span needs both start_s and end_s")
            start_s = _time(start_s, "start_s", duration_s)
            end_s = _time(end_s, "end_s", duration_s, END_SLACK_S)
            if end_s <= start_s:
                raise ValueError(f"end_s must be after start_s, {start_s:g}")
        return replace(
            self,
            action=action,
            start_s=start_s,
            end_s=end_s,
            label=label,
            note=_text(self.note, "note", LONGEST_NOTE),
            reviewer=_text(self.reviewer, "reviewer", LONGEST_NAME),
            made_at=self.made_at and utc_text(_moment(self.made_at)),
        )


def utc_text(moment: datetime) -> str:
    """Return a time as `made_at` holds it."""
    return moment.astimezone(UTC).isoformat(timespec="seconds")


def _one_of(word: str, choices: tuple[str, ...], what: str) -> str:
    """Return the choice that a word spells, in any case and with spaces or hyphens for `_`."""
    spelt = "_".join(word.replace("-", " ").lower().split())
    for choice in choices:
        if choice.lower() == spelt:
            return choice
    listed = get_close_matches(spelt[:60], choices) if len(choices) > len(ACTIONS) else ()
    hint = f"did you mean {' or '.join(listed)}?" if listed else f"use {', '.join(choices)}"
    problem = f"'{word[:60]}' is no {what}" if word else f"the {what} is missing"
    raise ValueError(f"{problem}; {hint}")


def _time(time_s: float, name: str, duration_s: float, slack_s: float = 0.0) -> float:
    if not (isfinite(time_s) and 0 <= time_s <= duration_s + slack_s):
        raise ValueError(f"{name} is {time_s:g}, and the record runs from 0 to {duration_s:g} s")
    return round(float(min(time_s, duration_s)), 6)  # as the export writes it


def _text(text: str, name: str, longest: int) -> str:
    if len(text) > longest:
        raise ValueError(f"{name} is past the limit of {longest:,} characters")
    return text.strip()


def _moment(text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC)
    except (ValueError, OverflowError):
        raise ValueError(
            f"made_at is '{text[:60]}'; write it as 2026-03-01T14:30:00Z, or leave it empty"
        ) from None
