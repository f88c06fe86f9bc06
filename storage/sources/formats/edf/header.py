"""Parse the header of an EDF, EDF+ or BDF file."""

import re
from dataclasses import dataclass, replace
from datetime import date, time
from fractions import Fraction
from itertools import accumulate, pairwise

from ecgtasks.core.patient import Patient
from ecgtasks.core.recording import Lead
from storage.sources.clock import find_start
from storage.sources.decoding import decode
from storage.sources.entry import MalformedRecord, NotAnEcg
from storage.sources.files import RecordFiles
from storage.sources.formats.metadata import patient_in, patient_of
from storage.sources.limits import LARGEST_FRAME_BYTES, MOST_CHANNELS
from storage.sources.units import voltage_unit

FIXED_BYTES = 256  # and as many again for each signal
# Version, patient, recording, date, time, header size, variant, records, duration, signals.
_FIXED_FIELDS = (8, 80, 80, 8, 8, 8, 44, 8, 8, 4)
# Label, transducer, units, physical and digital ranges, filters, samples a record.
_SIGNAL_FIELDS = (16, 80, 8, 8, 8, 8, 8, 80, 8)
# The fields for the patient and the recording, if they hold only what is kept. X is "unknown".
_NO_DETAILS = re.compile(r"(?:(?:[XFM]|Startdate \S+|Age:[\d.]+|ecgflow)(?: +|$))*")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?0*1?\d)?")


@dataclass(frozen=True)
class EdfSignal:
    label: str
    sensor: str
    units: str
    ranges: tuple[str, ...]  # left as text, since those of a channel left out may be nonsense
    filters: str
    count: int  # samples in each data record

    @property
    def is_annotations(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")

    def lead(self, file: str, name: str) -> Lead:
        low, high, lowest, highest = (_number(file, f"range of {name}", n) for n in self.ranges)
        if low == high or lowest == highest:
            raise MalformedRecord(f"{file} gives {name} an empty range, so its gain is unknown")
        gain = (highest - lowest) / (high - low)
        bits = min(max(int(abs(highest - lowest)).bit_length(), 1), 24)
        units = voltage_unit(self.units) or ""
        return Lead(name, float(gain), float(lowest - low * gain), units, bits)


@dataclass(frozen=True)
class EdfHeader:
    sample_bytes: int
    data_offset: int
    stated_records: int  # negative or 0 in a file that was never closed
    record_s: Fraction
    discontinuous: bool
    start_time: time | None
    start_date: date | None
    signals: tuple[EdfSignal, ...]
    patient: Patient
    has_details: bool  # names, ids or notes, which are not kept

    @property
    def record_bytes(self) -> int:
        return self.sample_bytes * sum(signal.count for signal in self.signals)

    def place(self, index: int) -> slice:
        """Return the bytes of a data record that hold one signal."""
        start = self.sample_bytes * sum(signal.count for signal in self.signals[:index])
        return slice(start, start + self.sample_bytes * self.signals[index].count)


def read_header(files: RecordFiles) -> EdfHeader:
    file, size = files.label(), files.size(files.main)
    fixed = files.read(files.main, 0, min(size, FIXED_BYTES))
    is_bdf = fixed[1:8] == b"BIOSEMI"
    if not is_bdf and fixed[:8].strip(b" \0") != b"0":
        error = NotAnEcg if file.lower().endswith(".rec") else MalformedRecord
        raise error(f"{file} is {'not an EDF or BDF file' if size else 'empty'}")
    if size < FIXED_BYTES:
        raise MalformedRecord(f"{file} is cut short within its header")
    edges = pairwise([0, *accumulate(_FIXED_FIELDS)])
    _, patient, recording, day, clock, offset, variant, records, duration, count = (
        _text(fixed[start:stop]) for start, stop in edges
    )
    n_signals = _whole(file, "number of signals", count)
    if not 0 <= n_signals <= MOST_CHANNELS:
        raise MalformedRecord(f"{file} claims {n_signals} signals; the limit is {MOST_CHANNELS}")
    data_offset = FIXED_BYTES * (n_signals + 1)
    if size < data_offset:
        raise MalformedRecord(f"{file} is cut short within its header")
    if _whole(file, "header size", offset or "0") not in (0, data_offset):
        raise MalformedRecord(
            f"{file} states a header of {offset} bytes, but {n_signals} signals take {data_offset}"
        )
    start_date = _start_date(recording, day)
    header = EdfHeader(
        3 if is_bdf else 2,
        data_offset,
        _whole(file, "number of data records", records or "-1"),
        _number(file, "duration of a data record", duration),
        variant.upper().startswith(("EDF+D", "BDF+D")),
        find_start(re.sub(r"\D+", ":", clock), day_first=True)[0],
        start_date,
        _signals(file, files.read(files.main, FIXED_BYTES, data_offset - FIXED_BYTES), n_signals),
        _patient(patient, start_date) if "+" in variant else Patient(),
        not all(map(_NO_DETAILS.fullmatch, (patient, recording))),
    )
    if header.record_bytes > LARGEST_FRAME_BYTES:
        raise MalformedRecord(
            f"{file} claims data records of {header.record_bytes} bytes; "
            f"the limit is {LARGEST_FRAME_BYTES}"
        )
    return header


def _signals(file: str, content: bytes, count: int) -> tuple[EdfSignal, ...]:
    fields = [
        [_text(content[at : at + width]) for at in range(count * start, count * stop, width)]
        for width, (start, stop) in zip(
            _SIGNAL_FIELDS, pairwise([0, *accumulate(_SIGNAL_FIELDS)]), strict=True
        )
    ]
    signals = tuple(
        EdfSignal(
            label, sensor, units, tuple(ranges), filters, _whole(file, "samples a record", samples)
        )
        for label, sensor, units, *ranges, filters, samples in zip(*fields, strict=True)
    )
    if any(signal.count < 0 for signal in signals):
        raise MalformedRecord(f"{file} states a negative number of samples a record")
    return signals


def _start_date(recording: str, day: str) -> date | None:
    """Read the start date. EDF+ has its whole year in the recording field, or X to withhold it."""
    match recording.split():
        case ["Startdate", "X", *_]:
            return None
        case ["Startdate", whole, *_] if found := find_start(whole, day_first=True)[1]:
            return found
    return find_start(re.sub(r"\D+", ".", day), day_first=True)[1]


def _patient(field: str, today: date | None) -> Patient:
    """Read the age and sex from EDF+'s code, sex, date of birth, name and further notes."""
    _, sex, birth, _, *notes = [*field.split(), "", "", "", ""]
    patient = patient_of("", sex, find_start(birth, day_first=True)[1], today)
    stated = patient_in([" ".join(notes)]).age_years
    return patient if stated is None else replace(patient, age_years=stated)


def _text(field: bytes) -> str:
    return decode(field.split(b"\0")[0]).strip()


def _number(file: str, what: str, text: str) -> Fraction:
    if not _NUMBER.fullmatch(text.replace(",", ".")):
        raise MalformedRecord(f"{file}: the {what}, '{text}', is not a usable number")
    return Fraction(text.replace(",", "."))


def _whole(file: str, what: str, text: str) -> int:
    number = _number(file, what, text)
    if number.denominator != 1:
        raise MalformedRecord(f"{file}: the {what}, '{text}', is not a whole number")
    return int(number)
