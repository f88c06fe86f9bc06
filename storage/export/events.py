"""The phases of a protocol: from a user's table, a record's own events, or sliding windows."""

import os
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, time
from math import ceil, inf, isnan, nan

from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.recording import Event
from storage.names import listed, quoted
from storage.reading import Store
from storage.sources.clock import find_start
from storage.store import Row
from storage.user_tables import UserTable, match_records, read_user_table
from storage.user_tables.matching import RECORD_COLUMN_NAMES
from storage.user_tables.table import is_missing

# The names under which each column is looked for, in this order.
RECORD = (*RECORD_COLUMN_NAMES, "id")
PHASE = ("phase", "trial_type", "condition", "event", "label")
START = ("start_s", "start", "start_time", "onset_s", "onset")
END = ("end_s", "end", "end_time", "stop_s", "stop")
DURATION = ("duration_s", "duration")
EVERY_RECORD = "*"

DAY_S = 86_400
MOST_WINDOWS = 1_000_000  # of one record
_ELAPSED = re.compile(r"\+?(\d{1,4}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_CLOCK = re.compile(
    r"(?:day *(?P<day>[1-9]\d{0,3}),? +|(?P<date>[\w ,./-]{6,24}?)[ T]+)?"
    r"(?P<time>\d{1,2}:[0-5]\d(?::[0-5]\d(?:[.,]\d+)?)?(?: *[ap]\.?m\.?)?)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Phase:
    """A named part of a record, in seconds from its start."""

    name: str
    start_s: float
    end_s: float  # infinite until `_with_ends` has found the end of a phase that gives none


@dataclass
class TablePhases:
    """What a table of events says. It has a problem for each row that cannot be used."""

    by_record: dict[str, list[Phase]] = field(default_factory=lambda: defaultdict(list))
    problems: dict[str, str] = field(default_factory=dict)  # by the row's place in the file


def window_phases(duration_s: float, window_s: float, step_s: float) -> list[Phase]:
    """Return the whole windows that fit in a record, one every `step_s`."""
    count = int((duration_s - window_s + 1e-6) // step_s) + 1
    if count > MOST_WINDOWS:
        raise EcgflowError(f"it would have {count:,} windows; the limit is {MOST_WINDOWS:,}")
    return [Phase(f"window {n + 1}", n * step_s, n * step_s + window_s) for n in range(count)]


def own_phases(events: Sequence[Event], duration_s: float) -> list[Phase]:
    """Return a phase for each event that came with a record, if it overlaps the record."""
    phases = [Phase(e.label, e.start_s, e.start_s + (e.duration_s or inf)) for e in events]
    marks_s = [one.start_s for one in phases if one.end_s == inf]  # a note does not end a phase
    return [one for one in _with_ends(phases, marks_s, duration_s) if _overlaps(one, duration_s)]


def read_phases(
    path: str | os.PathLike[str], store: Store, chosen: Sequence[Row], sheet: str | None = None
) -> TablePhases:
    """Read a table of events, and place each on its record.

    Parameters
    ----------
    path, sheet
        The file, and its sheet if it is a workbook of several.
    store
        Its records are matched to the table's ids.
    chosen
        The records that are wanted. A row of `*`, or a table without ids, is for all of them.

    Raises
    ------
    EcgflowError
        If the table cannot be read, or a time in it is malformed or ambiguous.
    """
    table = read_user_table(path, [PHASE, START], sheet=sheet)
    columns = _Columns(*(table.find(*names) or "" for names in (PHASE, START, END, DURATION)))
    ids = _id_cells(table, columns, len(chosen))
    matches = match_records(ids, store.rows())
    wanted = {row.record: row for row in chosen}
    with_results = {row.record for row in store.rows() if row.has_results and row.current}
    found, placed = TablePhases(), defaultdict(list)
    for at, (cell, record) in enumerate(zip(ids, matches.records, strict=True)):
        if cell == EVERY_RECORD:
            rows = list(chosen)
        elif record in wanted or record in with_results:
            rows = [wanted[record]] if record in wanted else []
        else:
            found.problems[table.place(at)] = matches.problems.get(
                at, f"{record} has no current results"
            )
            continue
        for row in rows:
            placed[row.record].append((at, _phase(table, columns, at, row)))
    for record, pairs in placed.items():
        duration_s = wanted[record].duration_s
        phases = [phase for _, phase in pairs]
        phases = _with_ends(phases, [phase.start_s for phase in phases], duration_s)
        for (at, _), phase in zip(pairs, phases, strict=True):
            if _overlaps(phase, duration_s):
                found.by_record[record].append(phase)
            else:
                found.problems[f"{table.place(at)}, {record}"] = _outside(phase, wanted[record])
    return found


@dataclass(frozen=True)
class _Columns:
    """The table's own names for its columns; empty for one that it lacks."""

    phase: str
    start: str
    end: str
    duration: str


def _id_cells(table: UserTable, columns: _Columns, records: int) -> list[str]:
    """Return each row's record. Refuse to pass over a column that may hold the ids or the ends."""
    own = table.find(*RECORD)
    others = [name for name in table.names if name not in (own, *vars(columns).values())]
    ends = [name for name in others if re.match("end|stop|dur", name, re.IGNORECASE)]
    if ends and not (columns.end or columns.duration):
        raise EcgflowError(
            f"{table.file} has a column {quoted(ends[0])}; give end_s or duration_s, in seconds"
        )
    if own is None and others and records > 1:
        raise EcgflowError(
            f"{table.file} has no column 'record'. Give that name to the one with the ids, "
            f"or drop {listed(others)} if the phases hold for every record"
        )
    return table.text(own) if own else [EVERY_RECORD] * len(table)


def _phase(table: UserTable, columns: _Columns, at: int, row: Row) -> Phase:
    """Read one row for one record. A time of day means the day on which the record has it."""
    name, starts_s = table.text(columns.phase)[at], _readings_s(table, columns.start, at, row)
    if not starts_s:
        raise table.error(at, f"{columns.start} is empty")
    if columns.end and (ends_s := _readings_s(table, columns.end, at, row)):
        spans = [(start_s, end_s) for start_s in starts_s for end_s in ends_s]
    else:
        length_s = _seconds(table, columns.duration, at) if columns.duration else nan
        length_s = inf if isnan(length_s) or length_s == 0 else length_s
        spans = [(start_s, start_s + length_s) for start_s in starts_s]
    # A phase may pass midnight, but from 09:10 to 09:05 is a slip, unless the record lasts so long.
    longest_s = inf if len(spans) == len(starts_s) == 1 else max(row.duration_s, DAY_S / 2)
    if len(spans) > len(starts_s):
        longest_s = min(longest_s, DAY_S)
    phases = [Phase(name, a, b) for a, b in spans if 0 < b - a <= longest_s or b == inf]
    if not phases:
        raise table.error(at, f"{quoted(name)} does not end after it starts")
    inside = [
        one
        for one in phases
        if _overlaps(one, row.duration_s) and (one.end_s < inf or one.start_s >= 0)
    ]
    if len(inside) > 1:
        cell = table.text(columns.start)[at]
        raise table.error(
            at, f"{row.record} passes {cell} on several days; add the date, or write 'day 2 {cell}'"
        )
    return min(inside or phases, key=lambda one: abs(one.start_s))


def _readings_s(table: UserTable, column: str, at: int, row: Row) -> list[float]:
    """Return each time from the record's start that a cell could mean: none if it is empty."""
    cell = table.text(column)[at]
    if is_missing(cell):
        return []
    if ":" not in cell or cell.startswith("+"):
        return [_seconds(table, column, at)]
    written = _CLOCK.fullmatch(cell)
    if not written or not (clock := find_start(written["time"], day_first=None)[0]):
        raise table.error(at, f"{column} is {quoted(cell)}; give seconds, or a time as 14:05:30")
    if not row.start_time:
        raise table.error(
            at,
            f"{column} is a time of day, but {row.record} does not say when it began; "
            "give seconds from its start, or that time as +0:05:00",
        )
    offset_s = _since_midnight_s(clock) - _since_midnight_s(time.fromisoformat(row.start_time))
    days: Sequence[int] = range(-1, ceil(row.duration_s / DAY_S) + 2)
    if written["day"]:
        days = [int(written["day"]) - 1]
    elif written["date"]:
        dates = {find_start(written["date"], day_first=first)[1] for first in (True, False)}
        if not any(dates):
            raise table.error(at, f"{column} is {quoted(cell)}; write its date as 2026-03-31")
        if row.start_date:
            days = sorted((day - date.fromisoformat(row.start_date)).days for day in dates if day)
    return [round(offset_s + day * DAY_S, 6) for day in days]


def _seconds(table: UserTable, column: str, at: int) -> float:
    """Read a length of time, in seconds or as hours, minutes and seconds. NaN if it is empty."""
    if elapsed := _ELAPSED.fullmatch(table.text(column)[at]):
        hours, minutes, seconds = (float(part.replace(",", ".")) for part in elapsed.groups())
        return 3600 * hours + 60 * minutes + seconds
    return table.number(column, at)


def _since_midnight_s(clock: time) -> float:
    return 3600 * clock.hour + 60 * clock.minute + clock.second + clock.microsecond / 1e6


def _with_ends(phases: list[Phase], marks_s: list[float], duration_s: float) -> list[Phase]:
    """Let each phase without an end run to the next of the marks, or to the record's end."""
    marks_s = [*sorted(marks_s), inf]
    ends_s = (min(marks_s[bisect_right(marks_s, one.start_s)], duration_s) for one in phases)
    return [
        replace(one, end_s=end_s) if one.end_s == inf else one
        for one, end_s in zip(phases, ends_s, strict=True)
    ]


def _overlaps(phase: Phase, duration_s: float) -> bool:
    return phase.start_s < duration_s and phase.end_s > 0


def _outside(phase: Phase, row: Row) -> str:
    since = f" from {row.start_time}" if row.start_time else ""
    return (
        f"{quoted(phase.name)} starts at {phase.start_s:g} s and lies outside the record, "
        f"which lasts {row.duration_s:g} s{since}"
    )
