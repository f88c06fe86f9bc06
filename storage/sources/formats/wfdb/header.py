"""Parse a WFDB header. Each field is read whole or refused.

`wfdb.rdheader` is not used: it reads µV as V, a gain of 2E2 as 2, and a missing rate as 250 Hz.
"""

import re
from dataclasses import dataclass
from datetime import date, time
from math import isfinite

from storage.sources.clock import find_start
from storage.sources.decoding import decode, name_key
from storage.sources.entry import MalformedRecord
from storage.sources.limits import LARGEST_HEADER_BYTES, MOST_CHANNELS

NO_FILE = "~"
_FORMAT = r"(\d{1,3})(?:[xX](\d{1,9}))?(?::(\d{1,12}))?(?:\+(\d{1,15}))?"
# A file name may hold spaces, so it is taken to end with its extension, if it has one.
_SIGNAL_LINE = re.compile(rf"(~|\S.{{0,250}}?\.[A-Za-z]\w*|\S+)\s+{_FORMAT}(?:\s+(.*))?")
_SEGMENT_LINE = re.compile(r"(.*\S)\s+(\S+)")
_GAIN = re.compile(r"([^(/]*)(?:\(([^)]*)\))?(?:/(.*))?")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_DECIMAL_COMMA = re.compile(r"[-+]?(?:\d+,(?!\d{3}$)\d+|(?:0|\d{4,}),\d+)(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class SignalSpec:
    file: str
    format: int
    per_frame: int
    skew: int  # frames by which its samples lag in the file
    offset: int  # bytes before the file's first sample
    gain: float  # 0 where none is stated
    baseline: float
    units: str
    bits: int  # 0 where not stated
    first_value: int
    checksum: int | None
    name: str


@dataclass(frozen=True)
class WfdbHeader:
    frames_hz: float | None
    n_frames: int | None
    start_time: time | None
    start_date: date | None
    signals: tuple[SignalSpec, ...]
    segments: tuple[tuple[str, int], ...]  # name and frames; only in a multi-segment record
    comments: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Outline:
    """As much of a header as a listing needs."""

    name: str = ""  # that the header gives its record
    files: tuple[str, ...] = ()
    segments: tuple[str, ...] = ()
    values: int = 0


@dataclass(frozen=True)
class _Lines:
    name: str
    segmented: bool
    count: int  # of the lines that the record line announces
    fields: list[str]  # of the record line, from the number of signals on
    body: list[str]
    comments: list[str]


def outline(file: str, content: bytes) -> Outline:
    """Read what a listing needs of a header. Any fault is left until its record is opened."""
    try:
        lines = _split(file, content)
    except MalformedRecord:
        return Outline()
    length = lines.fields[2] if len(lines.fields) > 2 else ""
    values = int(lines.fields[0]) * int(length) if length.isdecimal() and len(length) < 13 else 0
    pattern = _SEGMENT_LINE if lines.segmented else _SIGNAL_LINE
    names: dict[str, None] = {}
    previous = "\n"
    for line in lines.body:
        if not line.startswith(previous) and (match := pattern.fullmatch(line)):
            names[match[1]] = None
            previous = "\n" if lines.segmented else f"{match[1]} {match[2]}"
    names.pop(NO_FILE, None)
    files, segments = ((), tuple(names)) if lines.segmented else (tuple(names), ())
    return Outline(lines.name, files, segments, values)


def parse_header(file: str, content: bytes) -> WfdbHeader:
    lines = _split(file, content)
    pattern, what = (_SEGMENT_LINE, "segment") if lines.segmented else (_SIGNAL_LINE, "signal")
    if not lines.segmented and lines.count > MOST_CHANNELS:
        raise MalformedRecord(f"{file} claims {lines.count} signals; the limit is {MOST_CHANNELS}")
    body, extra = lines.body[: lines.count], lines.body[lines.count :]
    if len(body) < lines.count or (extra and _is_specification(extra[0], lines.segmented)):
        raise MalformedRecord(
            f"{file} announces {lines.count} {what}s, but describes {len(lines.body)}"
        )
    matches = []
    for line in body:
        if not (match := pattern.fullmatch(line)):
            raise MalformedRecord(f"{file}: '{line[:60]}' does not describe a {what}")
        matches.append(match)

    _, rate, length, *start = [*lines.fields, "0", "0"][: max(len(lines.fields), 3)]
    frames_hz = _number(file, "sampling rate", re.split("[/(]", rate)[0])
    n_frames = _whole(file, "length", length)
    if frames_hz < 0 or n_frames < 0:
        raise MalformedRecord(f"{file} states a negative sampling rate or length")
    start_time, start_date, warnings = _start(" ".join(start))
    return WfdbHeader(
        frames_hz or None,
        n_frames or None,
        start_time,
        start_date,
        () if lines.segmented else tuple(_signal(file, match) for match in matches),
        tuple(_segment(file, match) for match in matches) if lines.segmented else (),
        (*lines.comments, *extra),
        warnings,
    )


def _is_specification(line: str, segmented: bool) -> bool:
    if segmented:
        return line.split()[-1].isdecimal()
    return (match := _SIGNAL_LINE.fullmatch(line)) is not None and "." in match[1]


def _split(file: str, content: bytes) -> _Lines:
    if len(content) > LARGEST_HEADER_BYTES:
        raise MalformedRecord(f"{file} is too large to be a WFDB header")
    lines, comments = [], []
    for line in decode(content).rstrip("\0\x1a").replace("\r", "\n").split("\n"):
        line = line.strip()
        if line.startswith("#"):
            comments.append(line[1:].strip())
        elif line:
            lines.append(line)
    if not lines:
        raise MalformedRecord(f"{file} is empty" + (" but for comments" if comments else ""))

    # A record's name may hold spaces and numbers, so every place where it could end is tried.
    words, body = lines[0].split(None, 40), lines[1:]
    stem = file.rpartition("/")[2].rpartition(".")[0]
    ends = list(range(1, min(len(words), 20)))
    if " " in stem and name_key(lines[0]).startswith(name_key(stem)):
        ends.insert(0, len(stem.split()))
    readings = []
    for end in ends:
        if end < len(words) and words[end].isdecimal() and len(words[end]) < 10:
            _, slash, segments = words[end - 1].rpartition("/")
            segmented = bool(slash) and segments.isdecimal() and len(segments) < 10
            count = int(segments if segmented else words[end])
            readings.append(
                _Lines(" ".join(words[:end]), segmented, count, words[end:], body, comments)
            )
            if count == len(body):
                return readings[-1]
            if " " not in stem and end == 1:
                break
    if not readings:
        raise MalformedRecord(f"{file} is not a WFDB header: it starts with '{lines[0][:40]}'")
    return readings[0]


def _start(text: str) -> tuple[time | None, date | None, tuple[str, ...]]:
    if not text:
        return None, None, ()
    # WFDB writes a time under an hour as minutes and seconds.
    full = re.sub(r"^(\d+:\d+(?:\.\d+)?)(?!\S)", r"0:\1", text)
    start_time, start_date = find_start(full, day_first=True)
    has_date = len(text.split()) > 1 and not re.search(r"\b0+/0+/0+\b", text)
    if start_time is None or (has_date and start_date is None):
        lost = "time" if start_time is None else "date"
        return start_time, None, (f"the start {lost} in '{text[:40]}' was not understood",)
    return start_time, start_date, ()


def _segment(file: str, match: re.Match[str]) -> tuple[str, int]:
    frames = _whole(file, "segment length", match[2])
    if frames < 0:
        raise MalformedRecord(f"{file} gives segment {match[1]} a negative length")
    return match[1], frames


def _signal(file: str, match: re.Match[str]) -> SignalSpec:
    name, code, per_frame, skew, offset, rest = match.groups()
    scale, rest = [*(rest or "0").split(None, 1), ""][:2]
    if not (parts := _GAIN.fullmatch(scale)):
        raise MalformedRecord(f"{file}: the gain '{scale[:40]}' is not a number")
    # Resolution, zero, first value, checksum and block size; the name may follow any of them.
    numbers: list[int] = []
    while rest and len(numbers) < 5:
        word, after = [*rest.split(None, 1), ""][:2]
        if word.lower() != "nan" and not (word[0] in "+-.0123456789" and word[-1].isdigit()):
            break
        numbers.append(0 if word.lower() == "nan" else _whole(file, "signal field", word))
        rest = after
    if not numbers and len(re.findall(r"\s-?\d+(?=\s)", rest)) >= 3:
        raise MalformedRecord(f"{file}: '{rest[:40]}' stands where the resolution should")
    bits, zero = [*numbers, 0, 0][:2]
    gain = _number(file, "gain", parts[1] or "0")
    baseline = _number(file, "baseline", parts[2]) if parts[2] else float(zero)
    if (gain and not 1e-12 < abs(gain) < 1e15) or abs(baseline) > 1e15:
        raise MalformedRecord(f"{file}: the gain or baseline in '{scale[:40]}' is out of range")
    samples_per_frame = int(per_frame or 1) or 1
    return SignalSpec(
        file=name,
        format=int(code),
        per_frame=samples_per_frame,
        # The header counts samples, which PhysioNet's C library rounds to whole frames.
        skew=(2 * int(skew or 0) + samples_per_frame) // (2 * samples_per_frame),
        offset=int(offset or 0),
        gain=gain,
        baseline=baseline,
        units=parts[3] or "mV",  # the format's own default
        bits=bits if 0 < bits <= 32 else 0,
        first_value=numbers[2] if len(numbers) > 2 else zero,
        checksum=(numbers[3] or None) if len(numbers) > 3 else None,  # many writers leave it 0
        name=rest,
    )


def _number(file: str, what: str, text: str) -> float:
    if not _NUMBER.fullmatch(text):
        if not _DECIMAL_COMMA.fullmatch(text):
            raise MalformedRecord(f"{file}: the {what} '{text[:40]}' is not a plain number")
        text = text.replace(",", ".")
    if not isfinite(number := float(text)):
        raise MalformedRecord(f"{file}: the {what} '{text[:40]}' is out of range")
    return number


def _whole(file: str, what: str, text: str) -> int:
    if len(text) < 10 and text.removeprefix("-").isdecimal():
        return int(text)
    number = _number(file, what, text)
    if not number.is_integer() or abs(number) > 2**53:
        raise MalformedRecord(f"{file}: the {what} '{text[:40]}' is not a usable whole number")
    return int(number)
