"""Headers that laboratory programs write in forms of their own, above an ordinary table."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise, takewhile
from typing import Any

from storage.sources.clock import find_start
from storage.sources.entry import MalformedRecord
from storage.sources.formats.text.cells import cells_of, is_number, tidy
from storage.sources.formats.text.preamble import Preamble, read_preamble
from storage.sources.kinds import ECG_WORD
from storage.sources.rates import rate_of_interval

# The whole range of an ECG sensor in mV: its supply over its gain, 3.3 V / 1100 and 3 V / 1019.
BITALINO_RANGE_MV, BIOSIGNALSPLUX_RANGE_MV = 3.0, 3 / 1.019
SPREADSHEET_EPOCH = datetime(1899, 12, 30)

_CHANNELS = re.compile(r"[1-9]\d{0,2} channels?")
_INTERVAL_UNIT = re.compile(r"""[ ('"]*(\d[.,]\d+(?:e-\d+)?) sec[ )'"]*([\t,;|])""", re.I)
_COUNT = re.compile(r"(\d{1,12}(?:\.0*|\.?\d*e\+?0*\d)?)(?: samples)?", re.I)


@dataclass(frozen=True)
class Scale:
    """A count stands for `(count - baseline) / gain` in its column's units."""

    gain: float
    baseline: float
    bits: int


@dataclass(frozen=True)
class Title:
    """What a header says of one column."""

    name: str
    units: str = ""
    scale: Scale | None = None
    other_signal: bool = False  # known not to be ECG, whatever its name
    ignored: bool = False
    is_ecg: bool = False  # known to be ECG, whatever its name


@dataclass(frozen=True)
class DeviceHeader:
    n_lines: int
    titles: tuple[Title, ...]
    preamble: Preamble
    untitled_clock: bool = False  # a date and a time may come before the titled columns
    says_more: bool = False  # than the titles and the preamble keep


def read_device_header(file: str, lines: Sequence[str]) -> DeviceHeader | None:
    """Read the header in a file's first lines; return None if no such program wrote it."""
    if device := _opensignals(file, lines) or _labchart(lines) or _acqknowledge(lines):
        return replace(device, says_more=True)
    return _rdsamp(lines)


def _rdsamp(lines: Sequence[str]) -> DeviceHeader | None:
    """Read the header of `rdsamp -pS`, whose first column counts intervals of a stated length."""
    filled = [n for n, line in enumerate(lines[:12]) if _bare(line)]
    for above, below in pairwise(filled):
        if match := _INTERVAL_UNIT.match(lines[below]):
            names, units = (
                [cell.strip("() ") for cell in cells_of(lines[n], match[2])] for n in (above, below)
            )
            titles = [Title(*pair) for pair in zip(names[1:], units[1:], strict=False) if any(pair)]
            rate_hz = rate_of_interval(float(match[1].replace(",", ".")))
            preamble = Preamble((rate_hz,), None, None)
            says_more = above != filled[0]
            return DeviceHeader(
                below + 1, (Title("sample"), *titles), preamble, says_more=says_more
            )
    return None


def _bare(line: str) -> str:
    """Return a line without the quotes and empty cells that a spreadsheet adds."""
    return tidy(line.strip(" \t,;"))


def _acqknowledge(lines: Sequence[str]) -> DeviceHeader | None:
    """Read BIOPAC's header: "2 channels", each one's name and units, perhaps titles and counts."""
    rows = [_bare(line[:2000]) for line in lines[:300]]
    listed_at = next((n for n, row in enumerate(rows[:12]) if _CHANNELS.fullmatch(row)), None)
    if listed_at is None or not (said := read_preamble(lines[:listed_at])).rates_hz:
        return None
    count = int(rows[listed_at].split()[0])
    below = list(range(listed_at + 1, len(rows)))
    if rows[listed_at + 1 : listed_at + 2] == [""]:  # double spacing, not a channel without units
        below = [n for n in below if rows[n]]
    listed, rest = [rows[n] for n in below[: 2 * count]], [n for n in below[2 * count :] if rows[n]]
    if len(rest) < 3 or any(map(is_number, listed[1::2])):
        return None
    titles, end = list(map(Title, listed[::2], listed[1::2])), 0
    names, counts = (_filled_cells(rows[n]) for n in rest[:2])
    if has_titles := not any(map(is_number, names)):
        end += 1
        if len(names) > count:  # six digits soon fail to tell its rows apart, and it has no gaps
            titles.insert(0, Title("Time", names[0], ignored=True))
    numbers = [count_in(cell) for cell in counts]
    if has_titles and min(numbers, default=0) > 0:
        end, said = end + 1, replace(said, counts=tuple(numbers))
    preamble = Preamble(said.rates_hz, said.start_time, said.start_date, said.counts)
    return DeviceHeader(rest[end], tuple(titles), preamble, untitled_clock=not has_titles)


def count_in(cell: str) -> int:
    """Return the whole number in a cell, however a spreadsheet saved it; 0 if it holds none."""
    match = _COUNT.fullmatch(cell)
    return int(float(match[1])) if match and float(match[1]).is_integer() else 0


def _filled_cells(row: str) -> list[str]:
    return [tidy(cell) for cell in re.split("[\t,;]", row.replace('"', "")) if cell.strip()]


def _labchart(lines: Sequence[str]) -> DeviceHeader | None:
    """Read LabChart's header: lines such as "ChannelTitle=", with a cell for each channel."""
    keyed = [n for n, line in enumerate(lines[:40]) if re.match(r'"?\w+=', line)]
    notes = lines[: keyed[0]] if keyed else lines[:40]
    if any(re.match(r"[-+]?\d", line) for line in notes):  # a block's rows, and no notes
        return None
    below = lines[len(notes) : 40]
    header = [*notes, *takewhile(lambda line: re.match(r'"?\w+=|[\s,;]*$', line), below)]
    fields = {}
    for line in header:
        if match := re.match(r'"?(\w+)="?([\t,;])(.*)', line):
            fields[match[1]] = cells_of(match[3].rstrip(match[2]), match[2])
    if not (names := fields.get("ChannelTitle")):
        return None
    # A channel that was not converted to other units is in those of its range, as in "2.000 mV".
    units = dict(enumerate(span.rpartition(" ")[2] for span in fields.get("Range", ())))
    units |= {at: unit for at, unit in enumerate(fields.get("UnitName", ())) if unit.strip("*")}
    days = fields.get("ExcelDateTime", [""])[0].replace(",", ".")
    preamble = Preamble(read_preamble(header).rates_hz, None, None)
    if re.fullmatch(r"\d\.\d+e\+0*4|\d{5}\.\d+", days, re.I):
        start = SPREADSHEET_EPOCH + timedelta(milliseconds=round(float(days) * 86_400_000))
        preamble = replace(preamble, start_time=start.time(), start_date=start.date())
    return DeviceHeader(
        len(header),
        tuple(Title(name, units.get(at, "")) for at, name in enumerate(names)),
        preamble,
        untitled_clock=True,
    )


def _opensignals(file: str, lines: Sequence[str]) -> DeviceHeader | None:
    """Read OpenSignals' header: JSON in a comment, with an entry for each device."""
    own = (n for n, line in enumerate(lines[:20]) if re.match('#.*(rate"|EndOfHeader)', line))
    header = lines[: max(own, default=-1) + 1]
    described = [line.lstrip("# ") for line in header if re.match('#.*"sampling rate"', line)]
    if not described or not any("OpenSignals" in x or "EndOfHeader" in x for x in header):
        return None
    try:
        devices = list(json.JSONDecoder().raw_decode(described[0])[0].values())
        devices.sort(key=lambda device: device.get("position", 0))
        titles = tuple(title for device in devices for title in _plux_titles(device))
        rates_hz = tuple(dict.fromkeys(float(device["sampling rate"]) for device in devices))
        start = find_start(f"{devices[0].get('date')} {devices[0].get('time')}", day_first=None)
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        raise MalformedRecord(f"{file}: its OpenSignals header is damaged") from None
    return DeviceHeader(len(header), titles, Preamble(rates_hz, *start))


def _plux_titles(device: dict[str, Any]) -> list[Title]:
    """Return a device's columns: a counter and digital lines, and then its sensors."""
    columns, sensors = device["column"], device["sensor"]
    first = len(columns) - len(sensors)
    titles = [Title(f"{name}", other_signal=True) for name in columns]
    is_bitalino = "bitalino" in device.get("device", "").lower()
    for at, sensor in enumerate(sensors):
        # A sensor that was not set is RAW, and then only the user's label may say what it is.
        is_raw = sensor.upper() == "RAW"
        name = f"{sensor} {(device.get('label') or columns[first:])[at]}"
        is_other = not (ECG_WORD.search(name.lower()) or sensors == ["RAW"])
        if is_other and not is_raw:
            titles[first + at] = Title(name, other_signal=True)
        elif device.get("convertedValues"):
            titles[first + at] = Title(name, "" if is_raw else "mV", other_signal=is_other)
        else:
            resolutions = device["resolution"]  # of every column, or of the sensors alone
            bits = int(resolutions[first + at if len(resolutions) == len(columns) else at])
            if not 1 <= bits <= 32:
                raise ValueError(bits)
            range_mv = BITALINO_RANGE_MV if is_bitalino else BIOSIGNALSPLUX_RANGE_MV
            scale = Scale(2**bits / range_mv, 2 ** (bits - 1), bits)
            titles[first + at] = Title(name, "mV", scale, is_other)
    return titles
