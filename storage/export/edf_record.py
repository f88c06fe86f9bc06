"""Write a recording as an EDF+ file, in bounded memory."""

import unicodedata
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from math import ceil
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.blocks import block_spans
from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.recording import MISSING, Header, Lead, Recording, Samples
from storage.export.files import new_file
from storage.sources.clock import MONTHS
from storage.sources.decoding import CONTROL_CHARACTER
from storage.sources.formats.edf.annotations import GAP_SIGNALS, GAP_TEXT
from storage.sources.lossy import lossy_notes

STEPS = 2**16 - 1  # from the lowest stored value to the highest
NUMBER_WIDTH = 8
TIME_BYTES = 32  # of a data record's annotations, for its own time
YEARS = range(1985, 2085)  # that the header's two digits can mean
VALUES_AT_ONCE = 2**20

Gaps = dict[tuple[int, int], list[int]]  # by start and stop, the signals with that gap, from 1


@dataclass(frozen=True)
class _Scale:
    """How a lead's values become 16-bit ones: `(value - origin) / divisor`, from low to high."""

    origin: int
    divisor: int
    low: int
    high: int
    zero: int  # nearest to 0 mV; it stands in for a missing sample

    def stored(self, values: Samples) -> NDArray[np.int16]:
        scaled = np.rint((values.astype(np.int64) - self.origin) / self.divisor)
        return np.where(values == MISSING, self.zero, scaled).astype("<i2")

    def millivolts(self, stored: int, lead: Lead) -> float:
        return (stored * self.divisor + self.origin - lead.baseline) * lead.step_mv


def write_edf(path: Path, recording: Recording) -> list[str]:
    """Write `path` whole, making its folder, and return a note on each lead that was rounded.

    EDF has no missing sample. Those, and the rest of the last data record, are written as 0 mV
    under the annotation "Missing samples". The header's events become annotations too.
    """
    header = recording.header
    per_record, record_s = _data_record(header.fs_hz)
    n_records = -(-header.n_samples // per_record)
    scales, gaps = _scan(recording)
    start_s = Decimal(header.start_time.microsecond if header.start_time else 0) / 10**6
    waiting = deque(_annotations(header, gaps, n_records * per_record, float(start_s)))
    # An annotation has its own time, and so may stand in any data record that has room for it.
    share = ceil(sum(map(len, waiting)) / n_records) + max(map(len, waiting), default=0)
    room = 2 * ceil((TIME_BYTES + share) / 2)
    with new_file(path) as file:
        file.write(_header(header, scales, per_record, record_s, n_records, room))
        for record, signals in enumerate(_data_records(recording, scales, per_record)):
            notes = f"+{start_s + record * record_s:f}\x14\x14\0".encode()
            while waiting and len(notes) + len(waiting[0]) <= room:
                notes += waiting.popleft()
            file.write(signals.tobytes() + notes.ljust(room, b"\0"))
    return [
        f"{lead.name} was rounded to steps of {1000 * abs(scale.divisor * lead.step_mv):.2g} uV"
        for lead, scale in zip(header.leads, scales, strict=True)
        if scale.divisor > 1
    ]


def _annotations(header: Header, gaps: Gaps, n_written: int, start_s: float) -> Iterator[bytes]:
    """Yield the events, the gaps and the filling of the last data record, as EDF+ annotations."""
    notes = [
        (event.start_s, event.duration_s, CONTROL_CHARACTER.sub(" ", event.label))
        for event in header.events
    ]
    spans = {span: f"\x14{GAP_SIGNALS} {' '.join(map(str, gaps[span]))}" for span in gaps}
    if n_written > header.n_samples:
        spans[header.n_samples, n_written] = ""
    for (start, stop), signals in spans.items():
        notes.append((start / header.fs_hz, (stop - start) / header.fs_hz, GAP_TEXT + signals))
    for onset_s, duration_s, text in sorted(notes, key=lambda note: note[0]):
        lasting = f"\x15{duration_s:.6f}" if duration_s else ""
        yield f"{start_s + onset_s:+.6f}{lasting}\x14{text}\x14\0".encode(errors="replace")


def _data_record(fs_hz: float) -> tuple[int, Decimal]:
    """Choose a data record's samples and duration: about a second, and true to the rate."""
    for seconds in range(1, 11):
        if (fs_hz * seconds).is_integer():
            return round(fs_hz * seconds), Decimal(seconds)
    counts = np.arange(ceil(fs_hz / 2), ceil(2 * fs_hz))
    errors = np.abs(counts / (counts / fs_hz).round(NUMBER_WIDTH - 2) - fs_hz)
    count = int(counts[errors.argmin()])
    return count, Decimal(_number(count / fs_hz))


def _scan(recording: Recording) -> tuple[list[_Scale], Gaps]:
    """Read a recording through, and return each lead's scale and the gaps."""
    header = recording.header
    lowest, highest = np.full(len(header.leads), 2**31), np.full(len(header.leads), MISSING)
    edges: list[list[int]] = [[] for _ in header.leads]  # where each lead's gaps start and stop
    was_missing = np.zeros((1, len(header.leads)), bool)
    for start, stop in block_spans(header):
        samples = recording.read(start, stop)
        missing = samples == MISSING
        lowest = np.minimum(lowest, samples.min(axis=0, where=~missing, initial=2**31 - 1))
        highest = np.maximum(highest, samples.max(axis=0))
        for row, column in np.argwhere(np.diff(missing, axis=0, prepend=was_missing)).tolist():
            edges[column].append(start + row)
        was_missing = missing[-1:]
    gaps: Gaps = defaultdict(list)
    for number, own in enumerate(edges, 1):
        for span in zip(own[::2], [*own[1::2], header.n_samples], strict=False):
            gaps[span].append(number)
    return list(map(_scale, header.leads, lowest.tolist(), highest.tolist())), gaps


def _scale(lead: Lead, lowest: int, highest: int) -> _Scale:
    if lowest > highest:
        lowest = highest = round(lead.baseline)
    highest = max(highest, lowest + 1)
    divisor = ceil((highest - lowest) / STEPS)
    origin = 0 if -(2**15) <= lowest <= highest < 2**15 else lowest + divisor * 2**15
    low, high, zero = (round((v - origin) / divisor) for v in (lowest, highest, lead.baseline))
    return _Scale(origin, divisor, low, high, min(max(zero, low), high))


def _data_records(
    recording: Recording, scales: list[_Scale], per_record: int
) -> Iterator[NDArray[np.int16]]:
    """Yield each data record's stored values, as leads x samples."""
    n_samples = recording.header.n_samples
    at_once = per_record * max(VALUES_AT_ONCE // (per_record * len(scales)), 1)
    for start in range(0, n_samples, at_once):
        samples = recording.read(start, min(start + at_once, n_samples))
        samples = np.pad(
            samples, ((0, -len(samples) % per_record), (0, 0)), constant_values=MISSING
        )
        leads = [
            s.stored(v).reshape(-1, per_record) for s, v in zip(scales, samples.T, strict=True)
        ]
        yield from np.stack(leads, axis=1)


def _header(
    header: Header,
    scales: list[_Scale],
    per_record: int,
    record_s: Decimal,
    n_records: int,
    annotation_bytes: int,
) -> bytes:
    day = header.start_date if header.start_date and header.start_date.year in YEARS else None
    whole_day = f"{day.day:02}-{MONTHS[day.month - 1].upper()}-{day.year}" if day else "X"
    n_signals, patient = len(scales) + 1, header.patient
    age = "" if patient.age_years is None else f" Age:{patient.age_years or 0.001:g}"
    fixed = [
        ("0", 8),
        (f"X {(patient.sex or 'X')[0].upper()} X X{age}", 80),
        (f"Startdate {whole_day} X X ecgflow", 80),
        (f"{day:%d.%m.%y}" if day else "01.01.85", 8),
        (f"{header.start_time:%H.%M.%S}" if header.start_time else "00.00.00", 8),
        (256 * (n_signals + 1), 8),
        ("EDF+C", 44),
        (n_records, 8),
        (record_s, 8),
        (n_signals, 4),
    ]
    # The field for filters is the only one with room for the note of a lossy copy.
    notes = lossy_notes(header.comments)
    note = notes[0] if notes else ""
    if len(notes) > 1:
        note = f"Lossy copy (ecgflow, repeatedly): the errors of {len(notes)} archives add up"
    signals: list[tuple[object, ...]] = []
    for lead, scale in zip(header.leads, scales, strict=True):
        limits_mv = [_number(scale.millivolts(at, lead)) for at in (scale.low, scale.high)]
        if limits_mv[0] == limits_mv[1]:
            raise EcgflowError(f"EDF's header cannot hold the narrow range of {lead.name}")
        ranges = (*limits_mv, scale.low, scale.high)
        signals.append((_ascii(lead.name), "ECG electrode", "mV", *ranges, note, per_record, ""))
    signals.append(
        ("EDF Annotations", "", "", -1, 1, -(2**15), 2**15 - 1, "", annotation_bytes // 2, "")
    )
    widths = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
    fields = [(signal[at], width) for at, width in enumerate(widths) for signal in signals]
    return "".join(str(value).ljust(width)[:width] for value, width in fixed + fields).encode()


def _number(value: float) -> str:
    """Spell a number with as many decimals as a header's field has room for."""
    for decimals in range(NUMBER_WIDTH - 2, -1, -1):
        text = np.format_float_positional(round(value, decimals) + 0.0, trim="-")
        if len(text) <= NUMBER_WIDTH:
            return text
    raise EcgflowError(f"EDF's header cannot hold a value of {value:g} mV")


def _ascii(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return "".join(filter(str.isprintable, plain)).strip() or "ECG"
