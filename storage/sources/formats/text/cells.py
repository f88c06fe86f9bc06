"""Split a line into cells, and read them: numbers with either decimal mark, and timestamps."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from datetime import date, time

import numpy as np

from ecgtasks.core.arrays import Doubles
from storage.sources.clock import find_start

SPACES, ONE_COLUMN = " ", "\x1f"  # as separators

_ABSENT = re.compile(r"|[-+]?(?:nan|inf|infinity|∞)|n/?a|<na>|null|none|nat|-+|[.?]|#[^\s]*", re.I)
_ANY_NUMBER = re.compile(
    r"[-+]?(?:\d+|\d{1,3}(?:[.,' ]\d{3})+|(?=[.,]\d))(?:\.\d*|,\d+)?(?:[eE][-+]?\d+)?"
)


_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_HUNDREDS = re.compile(r"[-+]?[1-9]\d\d")

DAY_S = 86400
_DATE = (
    r"\d{1,4}[-/.](?:\d{1,2}|[a-z]{3})[-/.]\d{1,4}|(?:\d\d? [a-z]{3,9}|[a-z]{3,9} \d\d?,?) \d{4}"
)
_TIMESTAMP = re.compile(
    rf"\[?(?:({_DATE})(?:T|,? +|_)|\d+ days?,? )?"
    r"(?:(\d{1,4}):)?(\d{1,4}):(\d\d?)(?:[.,:](\d+))?"
    rf" ?([ap]m)? ?(?:z|utc|gmt)?(?:([-+]\d\d):?(\d\d)?)?(?: ({_DATE}))?\]?",
    re.I,
)
_DATE_ALONE = re.compile(_DATE, re.I)


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return line.split()
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)


def cells_of(line: str, separator: str) -> list[str]:
    """Split a line into its cells, without the spaces and quotes around them."""
    return [tidy(cell) for cell in split_line(line, separator)]


def tidy(cell: str) -> str:
    """Return a cell without spaces and quotes around it, and with plain digits and signs."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    return cell.strip(" \t'\"")


def is_absent(cell: str) -> bool:
    """Return True for a cell that is empty, or says so as programs and spreadsheets do."""
    return _ABSENT.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    return _ANY_NUMBER.fullmatch(cell) is not None


class BadCell(ValueError):
    def __init__(self, row: int, cell: str, expected: str) -> None:
        super().__init__(row, cell, expected)
        self.row, self.cell, self.expected = row, cell, expected


class NumberColumn:
    """Parses one column, piece by piece. Its decimal mark is settled once, by its own cells."""

    def __init__(self) -> None:
        self.mark: str | None = None

    def parse(self, cells: Sequence[str]) -> Doubles:
        text = "\n".join(cells)
        if self.mark is None and ("." in text or "," in text):
            self.mark = _decimal_mark(cells)
        try:
            if "_" in text or (self.mark == "," and "." in text):
                raise ValueError  # which float() would let through
            values = np.array(
                text.replace(",", ".").split("\n") if self.mark == "," else cells, float
            )
        except ValueError:
            values = np.array([self._parse_one(row, cell) for row, cell in enumerate(cells)], float)
        values[np.isinf(values)] = np.nan
        return values

    def _parse_one(self, row: int, cell: str) -> float:
        cell, mark = tidy(cell), self.mark or "."
        if _GROUPED[mark].fullmatch(cell):
            cell = re.sub(rf"[^-+\d{mark}]", "", cell)
        elif mark == "," and "." in cell and not is_absent(cell):
            raise BadCell(row, cell, "a number with a decimal comma, as the others are")
        if _PLAIN.fullmatch(plain := cell.replace(mark, ".")):
            return float(plain)
        if is_absent(cell):
            return np.nan
        raise BadCell(row, cell, "a number")


def _decimal_mark(cells: Sequence[str]) -> str | None:
    marked = ""
    for cell in map(tidy, cells):
        if not (("." in cell or "," in cell) and is_number(cell)):
            continue
        marked = cell
        fits = [mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(cell)]
        last = max(".,", key=cell.rfind)
        if not fits or fits == [last]:
            return last
    if not marked:
        return None
    # All are like 1,024. Beside plain hundreds that is a thousand; otherwise it is a decimal.
    last = max(".,", key=marked.rfind)
    grouping = any(_HUNDREDS.fullmatch(tidy(cell)) for cell in cells) or marked.count(last) > 1
    return ".,".replace(last, "") if grouping else last


def is_timestamp(cell: str) -> bool:
    return _TIMESTAMP.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    return _DATE_ALONE.fullmatch(cell) is not None


def start_of(timestamp: str) -> tuple[time | None, date | None]:
    """Return the time and date in the first row's `timestamp`. Elapsed time gives neither."""
    match = _TIMESTAMP.fullmatch(timestamp)
    if not match or not match[2]:
        return None, None
    day = match[1] or match[9] or ""
    clock, start_date = find_start(timestamp, day_first=True if "." in day else None)
    elapsed = not day and clock is not None and clock < time(0, 0, 1)
    return (None, None) if elapsed else (clock, start_date)


class TimestampColumn:
    """Parses one column, piece by piece, across midnights and changes of time zone."""

    def __init__(self) -> None:
        self.day = ""  # as last written
        self.days_s = 0  # from the first day to that one
        self.latest_s: int | None = None

    def parse(self, cells: Sequence[str]) -> Doubles:
        seconds = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if match := _TIMESTAMP.fullmatch(cell) or _TIMESTAMP.fullmatch(tidy(cell)):
                seconds[row] = self._seconds(row, match)
            elif is_date(tidy(cell)):  # some programs leave out 00:00:00
                seconds[row] = self._seconds(row, _TIMESTAMP.fullmatch(f"{tidy(cell)} 0:00:00"))
            elif not is_absent(tidy(cell)):
                raise BadCell(row, cell, "a time")
        return seconds

    def _seconds(self, row: int, match: re.Match[str] | None) -> float:
        assert match is not None
        before, hour, minute, second, fraction, half, zone, zone_minute, after = match.groups()
        hours = int(hour or 0)
        if half:
            hours = hours % 12 + 12 * (half.lower() == "pm")
        whole_s = 3600 * hours + 60 * int(minute) + int(second)
        if zone:
            whole_s -= 3600 * int(zone) + 60 * int(zone[0] + (zone_minute or "0"))
        if day := before or after:
            if day != self.day:
                self.days_s += DAY_S * _days_between(row, self.day or day, day)
                self.day = day
        elif self.latest_s is not None:
            turn_s = DAY_S if hour else 3600
            if self.latest_s - whole_s > turn_s / 2:
                self.days_s += turn_s
        self.latest_s = whole_s
        if fraction and match.string[match.start(5) - 1] == ":":  # 10:00:00:5 counts milliseconds
            fraction = fraction.zfill(3)
        return self.days_s + whole_s + (float(f".{fraction}") if fraction else 0.0)


def _days_between(row: int, earlier: str, later: str) -> int:
    """Count the days between two dates, reading 01/02/2024 in the way that gives fewer."""
    steps = []
    for day_first in (True, False):
        first, second = (find_start(day, day_first=day_first)[1] for day in (earlier, later))
        if first and second:
            steps.append((second - first).days)
    if not steps:
        raise BadCell(row, later, "a possible date")
    return min(steps, key=abs)
