"""Dates and times of day, however they are spelled."""

import re
from datetime import date, datetime, time, timedelta

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = re.compile(
    r"(?<![\d:])(\d{1,2}):(\d{1,2})(?::(\d{1,2})(?:[.,:](\d+))?)?(?:\s*([ap])\.?m\b\.?)?", re.I
)
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})[-/. ]+(\d{1,2}|[a-z]{3,9})[-/., ]+(\d{1,4})", re.I)


def find_start(text: str, *, day_first: bool | None) -> tuple[time | None, date | None]:
    """Find a time and a date in `text`, in either order. None for what is absent or impossible.

    With `day_first` None, a date such as 01/02/2024 could be either of two days, so it is None.
    """
    clock = _TIME.search(text)
    day = _DATE.search(text.replace(clock[0], " ") if clock else text)
    return clock and _time(clock), day and _date(day, day_first)


def later_start(
    clock: time | None, day: date | None, offset_s: float
) -> tuple[time | None, date | None]:
    """Return the time and the date `offset_s` later. Without a time, nothing can be added."""
    if clock is None:
        return None, day
    try:
        start = datetime.combine(day or date(2000, 1, 1), clock) + timedelta(seconds=offset_s)
    except OverflowError:
        return None, None
    return start.timetz(), day and start.date()


def _time(match: re.Match[str]) -> time | None:
    hour, minute, second, fraction, half = match.groups()
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    try:
        return time(hours, int(minute), int(second or 0), int((fraction or "").ljust(6, "0")[:6]))
    except ValueError:
        return None


def _date(match: re.Match[str], day_first: bool | None) -> date | None:
    first, second, third = (part.lower() for part in match.groups())
    try:
        if first.isdigit() and len(first) == 4:
            return date(int(first), _month(second), int(third))
        year = int(third) if len(third) == 4 else 1985 + (int(third) - 85) % 100
        american = day_first is False and first.isdigit() and int(first) <= 12
        if first.isalpha() or (second.isdigit() and (american or int(second) > 12)):
            return date(year, _month(first), int(second))
        if day_first or second.isalpha() or int(first) > 12 or int(first) == int(second):
            return date(year, _month(second), int(first))
    except ValueError:
        pass
    return None


def _month(text: str) -> int:
    return int(text) if text.isdigit() else MONTHS.index(text[:3]) + 1
