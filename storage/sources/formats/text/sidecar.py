"""Read the JSON sidecar that describes a BIDS physio table, which has no header of its own."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from storage.sources.decoding import decode
from storage.sources.entry import BadContent, MalformedRecord
from storage.sources.files import RecordFiles
from storage.sources.formats.metadata import number
from storage.sources.formats.text.cells import is_absent, is_number, tidy
from storage.sources.formats.text.devices import DeviceHeader, Title
from storage.sources.formats.text.preamble import Preamble
from storage.sources.kinds import ECG_WORD, ChannelKind, kind_of
from storage.sources.limits import LARGEST_HEADER_BYTES

MOST_TITLE_LINES = 20
_PULSE = re.compile(r"ppg|pleth|puls|oxim|finger")


@dataclass(frozen=True)
class Sidecar:
    header: DeviceHeader
    start_s: float  # of the first sample, on the clock of the events
    warnings: tuple[str, ...]
    not_archived: tuple[str, ...]


def read_sidecar(files: RecordFiles, lines: Sequence[str]) -> Sidecar | None:
    """Return what a table's sidecars say, or None if it has none. `lines` are its first ones."""
    names = [name for name in files.stamps if name != files.main and name.endswith(".json")]
    n_above = _count_lines_above(lines)
    if not names:
        if re.fullmatch(r"sub-.*_physio\.tsv", files.main) and not n_above:
            raise BadContent("is a BIDS physio table, and lacks the .json file that describes it")
        return None
    fields: dict[str, Any] = {}
    for name in names:  # the nearest comes last, and overrides what it inherits
        fields |= _fields(files, name)
    columns, rate_hz = fields.pop("Columns", None), number(fields.pop("SamplingFrequency", None))
    start_s = number(fields.pop("StartTime", 0))
    if not (isinstance(columns, list) and columns and all(isinstance(c, str) for c in columns)):
        raise MalformedRecord(f"{files.label()}: {names[-1]} gives no list of Columns")
    if not (rate_hz and rate_hz > 0) or start_s is None:
        wrong = "StartTime" if start_s is None else "SamplingFrequency"
        raise MalformedRecord(f"{files.label()}: {names[-1]} gives no number for {wrong}")
    notes = [note if isinstance(note := fields.pop(name, {}), dict) else {} for name in columns]
    has_named_ecg = any(kind_of(name) is ChannelKind.ECG for name in columns)
    titles, warnings = [], []
    for name, note in zip(columns, notes, strict=True):
        units, said = str(note.pop("Units", "")), str([*note.values()]).casefold()
        is_ecg = bool(ECG_WORD.search(said)) and kind_of(name) is not ChannelKind.OTHER
        is_cardiac = name.casefold() == "cardiac" and not is_ecg
        is_pulse = is_cardiac and (has_named_ecg or bool(_PULSE.search(said)))
        if is_cardiac and not is_pulse:
            warnings.append("the column cardiac was taken as ECG, though in BIDS it may be a pulse")
        units = "" if units.casefold() in ("n/a", "arbitrary", "a.u.", "au") else units
        titles.append(Title(name, units, other_signal=is_pulse, is_ecg=is_ecg or is_cardiac))
    says_more = any(_cells(line) not in ([], columns) for line in lines[:n_above])
    preamble = Preamble((rate_hz,), None, None)
    header = DeviceHeader(n_above, tuple(titles), preamble, says_more=says_more)
    lost = [f"the other fields of {names[-1]}"] if fields or any(notes) else []
    return Sidecar(header, start_s, tuple(warnings), tuple(lost))


def _cells(line: str) -> list[str]:
    return [cell for cell in map(tidy, re.split("[\t,;]", line)) if cell]


def _count_lines_above(lines: Sequence[str]) -> int:
    """Count the titles above the samples. BIDS allows none, but some programs write them."""
    count = 0
    for index, cells in enumerate(map(_cells, lines[:MOST_TITLE_LINES])):
        if any(map(is_number, cells)):
            break
        if not all(map(is_absent, cells)) or (count and not cells):
            count = index + 1
    return count


def _fields(files: RecordFiles, name: str) -> dict[str, Any]:
    content = files.read(name, 0, min(files.size(name), LARGEST_HEADER_BYTES))
    try:
        fields = json.loads(decode(content))
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise MalformedRecord(f"{files.label()}: its sidecar {name} is damaged, or is not JSON")
    return fields
