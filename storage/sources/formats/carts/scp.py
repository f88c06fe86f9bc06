"""Read SCP-ECG (EN 1064): numbered sections, with samples as differences in Huffman codes."""

import binascii
import io
import re
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import gcd

import numpy as np

from ecgtasks.core.arrays import Integers
from storage.sources.entry import BadContent, OpenRecord
from storage.sources.files import RecordFiles
from storage.sources.formats.binary import Content
from storage.sources.formats.carts.common import (
    LEAD_OF_CODE,
    MEDIAN_BEATS,
    STATEMENTS,
    CartFile,
    date_of,
    time_of,
)
from storage.sources.formats.metadata import cart_figures, patient_of
from storage.sources.formats.traces import ChannelTrace
from storage.sources.limits import MOST_LEADS
from storage.sources.rates import rate_of_interval
from storage.sources.settings import ReadSettings

POINTERS, PATIENT, HUFFMAN, LEADS, BEATS, MEDIANS, RHYTHM, MEASUREMENTS = range(8)
STATEMENT_SECTIONS, LONG_RHYTHM = {8, 11}, 12
SECTION_HEADER_BYTES = 16
VERSION_3 = 30
DEFAULT_TABLE = 19999
MOST_CODES = 4096
CALIBRATION_CODES = {*range(31, 61), *range(79, 86)}  # or, in later versions, derived leads
LATEST_WAVE_MS = 9999  # later ones are codes for "not measured"
_AGE_UNITS = {1: "years", 2: "months", 3: "weeks", 4: "days", 5: "hours"}


@dataclass(frozen=True)
class Code:
    prefix: str  # of zeros and ones
    extra_bits: int  # which hold the value itself
    value: int
    switches_table: bool = False


_DEFAULT_CODES = (
    Code("0", 0, 0),
    *(Code("1" * n + end, 0, v) for n in range(1, 9) for end, v in (("00", n), ("01", -n))),
    Code("1" * 9 + "0", 8, 0),
    Code("1" * 10, 16, 0),
)


def load(files: RecordFiles, settings: ReadSettings) -> OpenRecord:
    content, cart = Content.of(files), CartFile()
    sections = _sections(Content(io.BytesIO(content.whole())), cart)
    version = content.unpack("B", 15)[0]
    if RHYTHM not in sections and LONG_RHYTHM in sections:
        raise BadContent("keeps its samples in section 12 of version 3, which is not implemented")
    if MEDIANS in sections:
        cart.not_archived.append(MEDIAN_BEATS)
    if STATEMENT_SECTIONS & sections.keys():
        cart.not_archived.append(STATEMENTS)
    if version >= VERSION_3 and LONG_RHYTHM in sections:
        cart.not_archived.append("the long-term rhythm in section 12")
    if RHYTHM in sections:
        cart.traces = _rhythm(sections, version)
    _describe(sections, cart)
    return cart.record(files.label(), settings)


def _sections(content: Content, cart: CartFile) -> dict[int, Content]:
    """Return the standard sections' bodies. Those that the samples depend on must be intact."""
    _, size, _, first_id, pointer_bytes = content.unpack("<HIHHI", 0)
    if first_id != POINTERS:
        raise BadContent("is not an SCP-ECG file")
    content.require(0, size)
    pointers = content.read(6, pointer_bytes)[SECTION_HEADER_BYTES:]
    places = struct.iter_unpack("<HII", pointers[: len(pointers) - len(pointers) % 10])
    known = {n: (start - 1, length) for n, length, start in places if length and n <= LONG_RHYTHM}
    sections, damaged = {}, set()
    for number, (offset, length) in (known | {POINTERS: (6, pointer_bytes)}).items():
        section = content.read(offset, length)
        if number < LONG_RHYTHM:  # before version 3, that one was the maker's own
            checksum, own_number = content.unpack("<HH", offset)
            if own_number != number:
                raise BadContent(f"is damaged: section {number} is not where it should be")
            if checksum != binascii.crc_hqx(section[2:], 0xFFFF):
                damaged.add(number)
        if length > SECTION_HEADER_BYTES:
            sections[number] = Content(io.BytesIO(section[SECTION_HEADER_BYTES:]))
    needed = damaged & {POINTERS, HUFFMAN, LEADS, BEATS, MEDIANS, RHYTHM}
    if damaged >= sections.keys() - {LONG_RHYTHM}:  # its writer does not compute them
        cart.warnings.append("no section matches its checksum, so damage cannot be ruled out")
    elif needed:
        raise BadContent(f"is damaged: section {min(needed)} does not match its checksum")
    elif damaged:
        cart.warnings.append(f"section {min(damaged)} does not match its checksum")
        return {number: body for number, body in sections.items() if number not in damaged}
    return sections


def _rhythm(sections: Mapping[int, Content], version: int) -> list[ChannelTrace]:
    if LEADS not in sections:
        raise BadContent("is damaged: it does not list its leads")
    n_leads, flags = sections[LEADS].unpack("BB", 0)
    if n_leads > MOST_LEADS:
        raise BadContent(f"has {n_leads} leads; the limit is {MOST_LEADS}")
    listed = [sections[LEADS].unpack("<IIB", 2 + 9 * lead) for lead in range(n_leads)]
    firsts = [max(first, 1) for first, _, _ in listed]  # from 1, though some writers put 0
    counts = [last - first + 1 for first, (_, last, _) in zip(firsts, listed, strict=True)]
    step_nv, interval_us, _, coding = sections[RHYTHM].unpack("<HHBB", 0)
    if coding and version < VERSION_3:
        raise BadContent("uses SCP-ECG's bimodal compression, which is not implemented")
    fs_hz = rate_of_interval(interval_us / 1e6)
    tables = _tables(sections[HUFFMAN]) if HUFFMAN in sections else []
    if version >= VERSION_3:  # the byte says whether the codes are none, the default or section 2's
        if coding not in (0, 2, 4) or flags & 1:
            raise BadContent("uses a coding of SCP-ECG version 3 that is not implemented")
        tables = [] if not coding else [_DEFAULT_CODES] if coding == 2 else tables
    leads = _decode(sections[RHYTHM], counts, tables)
    if flags & 1:
        step_nv = _add_median_beats(sections, leads, firsts, tables)
    narrow = all(np.abs(values).max() <= 2**15 for values in leads)
    return [
        ChannelTrace(
            LEAD_OF_CODE.get(code, f"code {code}" if code else ""),
            values.astype(np.int32),
            fs_hz,
            step_nv / 1000,
            "uV",
            start_s=(first - 1) / fs_hz,
            bits=16 if narrow else 32,
            known_ecg=code not in CALIBRATION_CODES,
        )
        for values, first, (_, _, code) in zip(leads, firsts, listed, strict=True)
    ]


def _tables(section: Content) -> list[Sequence[Code]]:
    """Read the Huffman tables. There are none where the samples are plain 16-bit numbers."""
    (n_tables,) = section.unpack("<H", 0)
    if n_tables == DEFAULT_TABLE:
        return [_DEFAULT_CODES]
    if section.size > 9 * MOST_CODES:
        raise BadContent(f"has more than the limit of {MOST_CODES} Huffman codes")
    tables: list[Sequence[Code]] = []
    offset = 2
    for _ in range(n_tables):
        rows = section.read(offset + 2, 9 * section.unpack("<H", offset)[0])
        offset += 2 + len(rows)
        codes = []
        for prefix_bits, bits, is_value, value, prefix in struct.iter_unpack("<BBBhI", rows):
            is_possible = bits and prefix_bits <= 32 and 0 <= bits - prefix_bits <= 32
            if not is_possible or not (is_value or 1 <= value <= n_tables):
                raise BadContent("has a damaged Huffman table")
            first_bit_first = f"{prefix:032b}"[::-1][:prefix_bits]
            codes.append(Code(first_bit_first, bits - prefix_bits, value, not is_value))
        tables.append(codes)
    return [] if tables == [[Code("", 16, 0)]] else tables


def _decode(
    section: Content, counts: Sequence[int], tables: list[Sequence[Code]]
) -> list[Integers]:
    (differences,) = section.unpack("B", 4)
    if differences > 2:
        raise BadContent(f"has differences of order {differences}, which are not implemented")
    leads, offset = [], 6 + 2 * len(counts)
    for count, size in zip(counts, section.unpack(f"<{len(counts)}H", 6), strict=True):
        if count < 1:
            raise BadContent("is damaged: a lead ends before it starts")
        if not tables and size == 2 * count % 2**16:  # a long lead overflows its size field
            size = 2 * count
        packed = section.read(offset, size)
        offset += size
        if tables:
            values = _huffman(packed, count, tables)
        elif size // 2 >= count and not any(packed[2 * count + 2 :]):
            values = np.frombuffer(packed, "<i2", count).astype(np.int64)
        else:
            raise BadContent(f"has {size} bytes for {count} samples, in a coding that is not known")
        if differences == 2:  # the first two values are samples
            values[1:2] -= values[0]
            values[1:] = np.cumsum(values[1:])
        # Writers work in 16 bits, and let their differences wrap.
        leads.append(np.cumsum(values).astype(np.int16).astype(np.int64) if differences else values)
    return leads


def _huffman(packed: bytes, count: int, tables: list[Sequence[Code]]) -> Integers:
    bits = f"{int.from_bytes(packed):0{8 * len(packed)}b}" if packed else ""
    matchers = [
        re.compile("|".join(f"{code.prefix}(.{{{code.extra_bits}}})" for code in codes)).match
        for codes in tables
    ]
    values: list[int] = []
    table = position = 0
    while len(values) < count:
        match = matchers[table](bits, position)
        if not (match and match.lastindex):
            raise BadContent(f"is damaged: a lead ends after {len(values)} of {count} samples")
        code, position = tables[table][match.lastindex - 1], match.end()
        if code.switches_table:
            table = code.value - 1
        elif code.extra_bits:
            extra = match[match.lastindex]
            values.append(int(extra, 2) - (int(extra[0]) << code.extra_bits))
        else:
            values.append(code.value)
    return np.array(values, np.int64)


def _add_median_beats(
    sections: Mapping[int, Content],
    leads: list[Integers],
    firsts: Sequence[int],
    tables: list[Sequence[Code]],
) -> int:
    """Put back the beat that was subtracted from each of its kind. Gives the new step in nV."""
    if not {BEATS, MEDIANS} <= sections.keys():
        raise BadContent("is damaged: it lacks the median beat that was subtracted from it")
    (step_nv, interval_us), (median_step_nv, median_interval_us) = (
        sections[number].unpack("<HH", 0) for number in (RHYTHM, MEDIANS)
    )
    if interval_us != median_interval_us or not (step_nv and median_step_nv):
        raise BadContent("subtracts a median beat of another rate, which is not implemented")
    median_ms, median_peak, n_beats = sections[BEATS].unpack("<HHH", 0)
    length = 1000 * median_ms // interval_us
    medians = _decode(sections[MEDIANS], [length] * len(leads), tables)
    zones = list(struct.iter_unpack("<HIII", sections[BEATS].read(6, 14 * n_beats)))
    common_nv = gcd(step_nv, median_step_nv)
    for values, median, first in zip(leads, medians, firsts, strict=True):
        values *= step_nv // common_nv
        for kind, start, peak, end in zones:
            lag = peak - median_peak + 1  # the sample at which the median's first falls
            low, high = max(start, first, lag), min(end + 1, first + len(values), lag + length)
            if kind == 0 and low < high:
                beat = median[low - lag : high - lag] * (median_step_nv // common_nv)
                values[low - first : high - first] += beat
        if np.abs(values).max() >= 2**31:
            raise BadContent("is damaged: its samples run out of range")
    return common_nv


def _describe(sections: Mapping[int, Content], cart: CartFile) -> None:
    """Give `cart` the start, the patient and the cart's figures. A fault costs only a figure."""
    patient, figures = (
        sections[number].whole() if number in sections else b""
        for number in (PATIENT, MEASUREMENTS)
    )
    tags: dict[int, bytes] = {}
    offset = 0
    while offset + 3 <= min(len(patient), 2**16) and patient[offset] != 255:
        tag, length = struct.unpack_from("<BH", patient, offset)
        tags[tag] = patient[offset + 3 : offset + 3 + length]
        offset += 3 + length

    def field(content: bytes, layout: str, offset: int = 0) -> tuple[int, ...]:
        fits = offset + struct.calcsize(layout) <= len(content)
        return struct.unpack_from(layout, content, offset) if fits else ()

    cart.start_date = date_of(field(tags.get(25, b""), "<HBB"))
    cart.start_time = time_of(field(tags.get(26, b""), "BBB"))
    age, unit = field(tags.get(4, b""), "<HB") or (0, 0)
    born = date_of(field(tags.get(5, b""), "<HBB"))
    sex = {b"\x01": "male", b"\x02": "female"}.get(tags.get(8, b"")[:1], "")
    stated = f"{age} {_AGE_UNITS[unit]}" if unit in _AGE_UNITS else ""
    cart.patient = patient_of(stated, sex, born, cart.start_date)

    measured: dict[str, float | None] = {}
    n_blocks, n_spikes, rr_ms = field(figures, "<BBH") or (0, 0, 0)
    if n_blocks and (block := field(figures, "<5H3h", 6)):  # the first is the median beat's
        p_onset, _, qrs_onset, qrs_end, t_end, *axes = block
        waves = {"pr": (p_onset, qrs_onset), "qrs": (qrs_onset, qrs_end), "qt": (qrs_onset, t_end)}
        measured |= {f"{k}_ms": b - a for k, (a, b) in waves.items() if 0 < a < b < LATEST_WAVE_MS}
        measured |= zip(("p_axis_deg", "qrs_axis_deg", "t_axis_deg"), axes, strict=True)
    offset = 6 + 16 * n_blocks + 10 * n_spikes
    offset += 2 + sum(field(figures, "<H", offset))  # past the type of each beat
    rate_bpm, _, measured["qtc_ms"] = field(figures, "<3H", offset) or (0, 0, 0)
    if not 0 < rate_bpm < LATEST_WAVE_MS:
        rate_bpm = round(60000 / rr_ms) if 0 < rr_ms < LATEST_WAVE_MS else 0
    cart.figures = cart_figures(measured | {"rate_bpm": rate_bpm})
