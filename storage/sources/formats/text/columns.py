"""Tell a table's columns apart: the clock, the leads and the rest."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time

import numpy as np

from ecgtasks.core.arrays import Doubles
from storage.sources.channels import Channel, ChosenLeads, choose_leads, given_names
from storage.sources.entry import MalformedRecord, NotAnEcg
from storage.sources.formats.intervals import refuse_intervals
from storage.sources.formats.text.cells import (
    NumberColumn,
    TimestampColumn,
    cells_of,
    is_absent,
    is_date,
    is_number,
    is_timestamp,
    start_of,
)
from storage.sources.formats.text.layout import TableLayout, TextColumn
from storage.sources.formats.text.packets import SMALLEST_PACKET
from storage.sources.formats.text.preamble import SECONDS_IN
from storage.sources.formats.text.timing import TimeColumn, rough_step
from storage.sources.formats.text.titles import TIME_NAME
from storage.sources.kinds import ChannelKind, kind_of
from storage.sources.limits import LOWEST_FS_HZ
from storage.sources.settings import ReadSettings
from storage.sources.units import voltage_unit

SAMPLE_CELLS, FEWEST_SAMPLE_ROWS = 3000, 400  # that the columns are judged by
FEWEST_WAVEFORM_ROWS = 50
EPOCH_S = (6e8, 4e9)  # from 1989 to 2096: a number of seconds as large as this is a date
_STACKING_NAME = re.compile(r"(?:lead|channel|signal|variable)(?:[ _]?(?:name|id|type))?", re.I)
_PACKET_NAME = re.compile(
    r"(?:packet|pkt|frame|n?seq(?:uence)?)[\W_]*(?:id|n[a-z]*|index|count\w*)?"
)
_COUNTER_NAME = re.compile(
    r"(?:samples?|index|idx|row|n|no|nr|i|unnamed|n?seq(?:uence)?|counter)?[\W_\d]*(?:no|n\w*r|index)?\W*"
)


@dataclass(frozen=True)
class Roles:
    """What each of a table's columns is used for."""

    clock: TimeColumn | None
    leads: tuple[int, ...]  # columns; all of one lead's, where each row is a packet
    units: tuple[str, ...]  # of those; "" where not stated
    choice: ChosenLeads
    named_ecg: bool
    unaccounted: frozenset[int]  # columns that are not read, not `left_out`, and not row numbers
    start_time: time | None
    start_date: date | None


def assign_roles(
    file: str, layout: TableLayout, lines: Sequence[str], settings: ReadSettings
) -> Roles:
    """Choose a table's clock and leads, judging by `lines`, which are its first rows."""
    columns, wanted = layout.columns, settings.leads
    half = max(SAMPLE_CELLS // len(columns), FEWEST_SAMPLE_ROWS) // 2
    sample = [*lines[:half], *lines[half:][-half:]]  # a lead may be off at the start
    rows = [cells_of(line, layout.separator) for line in sample if line.strip()]
    cells = [[row[index] for row in rows if index < len(row)] for index in range(len(columns))]
    values = [_readable(column.content, own) for column, own in zip(columns, cells, strict=True)]
    clocks = [
        clock
        for index, column in enumerate(columns)
        if (clock := _as_clock(index, column, values[index], len(columns)))
    ]
    clock = min(clocks, key=lambda clock: _rank(clock, values[clock.index]), default=None)
    step = rough_step(_by_row(values[clock.index], cells[clock.index])) if clock else None
    # Rough, so it errs upwards: it serves only to tell slow trends from signals.
    fs_hz = 1.1 / (step * clock.unit_s) if clock and clock.unit_s and step else None
    has_rate = bool(layout.preamble.rates_hz or fs_hz)

    others = [
        index
        for index, column in enumerate(columns)
        if all(index != clock.index for clock in clocks)
        and (column.content == "number" or (column.content == "empty" and column.name))
    ]
    if packet := _packet_columns(columns, others, values):
        first = replace(columns[packet[0]], name=_unnumbered(columns[packet[0]].name))
        layout = replace(layout, columns=(*columns[: packet[0]], first, *columns[packet[0] + 1 :]))
        values[packet[0]] = np.array(list(zip(*(values[i] for i in packet), strict=False))).ravel()
        others = [index for index in others if index not in packet[1:]]
        fs_hz = fs_hz and fs_hz * len(packet)
    waveforms = [_is_waveform(values[index]) for index in others]
    channels = []
    titles = list(_titles(layout, others))
    if settings.lead_names and not any(name for name, _ in titles):
        names = given_names(file, len(titles), settings.lead_names)
        titles = [(name, units) for name, (_, units) in zip(names, titles, strict=True)]
    for index, (name, units), waveform in zip(others, titles, waveforms, strict=True):
        possible = waveform or bool(voltage_unit(units)) or (has_rate and len(others) == 1)
        channels.append(
            Channel(
                name,
                units,
                fs_hz,
                could_be_signal=possible,
                known_ecg=columns[index].is_ecg,
                known_other=columns[index].other_signal,
            )
        )
    if not (wanted or layout.preamble.rates_hz or (fs_hz or 0) >= LOWEST_FS_HZ):
        refuse_intervals(file, channels, [values[index] for index in others])
    choice = choose_leads(file, channels, wanted)
    chosen = [channels[index] for index in choice.indices]
    named = [kind_of(channel.name, channel.units) is ChannelKind.ECG for channel in chosen]
    # A table of counts or measurements may have a column called V, or one in millivolts.
    timed = sum(
        bool(c.unit_s or TIME_NAME.search(columns[c.index].name.casefold())) for c in clocks
    )
    alone = len(chosen) + timed >= sum(column.content != "empty" for column in columns)
    if not (
        alone or has_rate or (wanted and all(named)) or any(waveforms[i] for i in choice.indices)
    ):
        raise NotAnEcg(f"{file} is a table, but none of its columns is a signal")
    if not (wanted or any(named)):
        _check_mentions(file, layout, len(chosen))
    _check_columns(file, columns, cells)
    leads = tuple(others[index] for index in choice.indices)
    if packet and leads != packet[:1]:
        raise MalformedRecord(f"{file} has a packet of samples in each row; choose it with --leads")
    start_time, start_date = _start(layout, clocks, cells, values)
    accounted = {*others, *packet, *(c.index for c in clocks if c is clock or c.counts_rows)}
    for index, own in enumerate(cells):
        if start_date and columns[index].content == "date":
            accounted.add(index)
        elif not start_date and own and is_date(re.split("[ T]", own[0].lstrip("["))[0]):
            accounted.discard(index)  # 01/02/2024 could be either of two days, and is dropped
    return Roles(
        clock,
        packet or leads,
        tuple(voltage_unit(channel.units) or "" for channel in chosen),
        choice,
        any(named) or any(voltage_unit(channel.units) for channel in chosen),
        frozenset(range(len(columns))) - accounted,
        start_time,
        start_date,
    )


def _by_row(values: Doubles, cells: Sequence[str]) -> Doubles:
    """Return a column's readable values in their rows, with NaN in the empty ones."""
    filled = np.array([not is_absent(cell) for cell in cells], bool)
    if np.count_nonzero(filled) != len(values):
        return values
    rows = np.full(len(cells), np.nan)
    rows[filled] = values
    return rows


def _unnumbered(name: str) -> str:
    return re.sub(r"[\W_]*\d+\W*$", "", name)


def _packet_columns(
    columns: Sequence[TextColumn], others: Sequence[int], values: Sequence[Doubles]
) -> tuple[int, ...]:
    """Find numbered columns through which one signal runs along each row, and on into the next."""
    groups: defaultdict[str, list[int]] = defaultdict(list)
    for index in others:
        if kind_of(name := _unnumbered(columns[index].name)) in (
            ChannelKind.ECG,
            ChannelKind.UNNAMED,
        ):
            groups[name].append(index)
    group = max(groups.values(), key=len, default=[])
    n_rows = min((len(values[index]) for index in group), default=0)
    if len(group) < SMALLEST_PACKET or n_rows < FEWEST_WAVEFORM_ROWS:
        return ()
    if any(len(values[index]) > n_rows + 1 for index in group):
        return ()
    table = np.column_stack([values[index][:n_rows] for index in group])
    down, along = (np.abs(np.diff(table, axis=axis)).mean() for axis in (0, 1))
    onward = np.abs(table[1:, 0] - table[:-1, -1]).mean()
    return tuple(group) if max(along, onward) < 0.6 * down else ()


def _titles(layout: TableLayout, indices: Sequence[int]) -> Iterator[tuple[str, str]]:
    """Yield each column's name and units: its own, or else those in the lines above."""
    leads, units = layout.preamble.leads, layout.preamble.units
    units = units * len(indices) if len(units) == 1 else units
    for place, index in enumerate(indices):
        name, own_units = layout.columns[index].name, layout.columns[index].units
        if len(leads) == len(indices) and kind_of(name) in (
            ChannelKind.UNNAMED,
            ChannelKind.UNKNOWN,
        ):
            name = leads[place]
        yield name, own_units or (units[place] if len(units) == len(indices) else "")


def _check_mentions(file: str, layout: TableLayout, n_leads: int) -> None:
    """Refuse columns without telling names if the lines above speak of other signals."""
    if layout.preamble.mentions_others and not layout.preamble.mentions_ecg:
        raise NotAnEcg(f"{file} describes other signals than ECG (--leads can name a column)")
    if layout.preamble.mentions_others and n_leads > 1:
        raise MalformedRecord(f"{file} does not say which columns are ECG; set --leads")


def _check_columns(
    file: str, columns: Sequence[TextColumn], cells: Sequence[Sequence[str]]
) -> None:
    for column, own in zip(columns, cells, strict=True):
        is_lead = voltage_unit(column.units) and kind_of(column.name) is ChannelKind.ECG
        if column.content == "text" and is_lead:
            raise MalformedRecord(f"{file}: the column {column.name} does not hold numbers")
        stacking = _STACKING_NAME.fullmatch(column.name) and (
            column.content == "text" or all(map(str.isdecimal, own))
        )
        if stacking and 1 < len(set(own)) <= 16 and sum(map(str.__eq__, own, own[1:])) < 3:
            raise MalformedRecord(
                f"{file} stacks its leads in one column, told apart by '{column.name}'; "
                "give each lead a column of its own"
            )


def _readable(content: str, cells: Sequence[str]) -> Doubles:
    """Parse the cells that can be read; the rest are reported if the column turns out to matter."""
    try:
        if content == "timestamp":
            return TimestampColumn().parse([cell for cell in cells if is_timestamp(cell)])
        values = NumberColumn().parse([cell for cell in cells if is_number(cell)])
    except ValueError:
        return np.empty(0)
    return values[np.abs(values) < 1e100]


def _as_clock(index: int, column: TextColumn, values: Doubles, width: int) -> TimeColumn | None:
    if column.content == "timestamp":
        return TimeColumn(index, 1.0)
    if column.content != "number" or width == 1 or voltage_unit(column.units):
        return None
    name, steps = column.name.casefold(), np.diff(values)
    unit_s = SECONDS_IN.get(column.units.casefold())
    rising = len(steps) > 0 and (steps >= 0).mean() > 0.99 and (steps > 0).mean() > 0.1
    counts = rising and not unit_s and np.median(steps) == 1
    leads_table = index == 0 and kind_of(name) in (ChannelKind.UNNAMED, ChannelKind.UNKNOWN)
    if _PACKET_NAME.fullmatch(name) and len(steps) and 0.7 < (steps == 0).mean() < 1:
        return TimeColumn(index, None, counts_rows=True, counts_packets=True)
    if TIME_NAME.search(name) or (rising and (unit_s or leads_table)):
        for scale in (1.0, 1e-3, 1e-6, 1e-9) if len(values) and not unit_s else ():
            if EPOCH_S[0] < values[0] * scale < EPOCH_S[1] and _is_epoch_step(steps, scale):
                return TimeColumn(index, scale)
        return TimeColumn(index, unit_s, bool(counts))
    wraps = len(steps) > 0 and (steps == 1).mean() > 0.8
    return (
        TimeColumn(index, None, True)
        if (counts or wraps) and _COUNTER_NAME.fullmatch(name)
        else None
    )


def _is_epoch_step(steps: Doubles, scale: float) -> bool:
    """Return True if steps at this scale are short enough for a signal's Unix times.

    Microseconds since a device was switched on can be as large as seconds since 1970.
    """
    return len(steps) > 0 and steps.mean() * scale < 10


def _rank(clock: TimeColumn, values: Doubles) -> tuple[bool, bool, bool, float]:
    """Return a key that sorts the best clock first: one with units, and the most even steps."""
    steps = np.diff(values)
    usual = np.median(steps) if len(steps) else 0
    unevenness = np.mean(np.abs(steps - usual) > usual / 100) if usual > 0 else 2.0
    return clock.counts_rows, not clock.counts_packets, clock.unit_s is None, float(unevenness)


def _is_waveform(values: Doubles) -> bool:
    """Return True if neighbouring values are alike, which is not so of ages, codes or counts."""
    steps = np.diff(values)
    if len(values) < FEWEST_WAVEFORM_ROWS or len(np.unique(values)) < 5:
        return False
    turns = min((steps > 0).mean(), (steps < 0).mean()) > 0.02
    counts = (steps == 1).mean() > 0.8  # a packet number that wraps round
    return bool(turns and not counts and steps.var() < 1.2 * values.var())


def _start(
    layout: TableLayout,
    clocks: Sequence[TimeColumn],
    cells: Sequence[Sequence[str]],
    values: Sequence[Doubles],
) -> tuple[time | None, date | None]:
    day = next((own[0] for own in cells if own and is_date(own[0])), "")
    for clock in clocks:
        if layout.columns[clock.index].content == "timestamp":
            first = next(filter(is_timestamp, cells[clock.index]), "")
            start = start_of(f"{day} {first}") if day else (None, None)
            start_time, start_date = start if start[0] else start_of(first)
            if start_time:
                return start_time, start_date or layout.preamble.start_date
    if layout.preamble.start_time is None:
        for clock in clocks:
            seconds = values[clock.index][:1] * (clock.unit_s or 0)
            if len(seconds) and EPOCH_S[0] < seconds[0] < EPOCH_S[1]:
                moment = datetime.fromtimestamp(round(seconds[0], 3), UTC)
                return moment.time(), moment.date()
    return layout.preamble.start_time, layout.preamble.start_date
