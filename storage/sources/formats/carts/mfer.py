"""Read MFER (ISO 22077): tagged definitions, each in force until it is replaced, and frames."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import partial
from typing import Literal

import numpy as np

from ecgtasks.core.leads import usual_name
from ecgtasks.core.recording import Indices
from storage.sources.entry import BadContent, OpenRecord
from storage.sources.files import RecordFiles
from storage.sources.formats.binary import Content, FileArray
from storage.sources.formats.carts.common import (
    LEAD_OF_CODE,
    MEDIAN_BEATS,
    STATEMENTS,
    CartFile,
    date_of,
    time_of,
)
from storage.sources.formats.metadata import patient_of
from storage.sources.formats.traces import ChannelTrace
from storage.sources.limits import DEEPEST_ELEMENT, MOST_CHANNELS, MOST_ELEMENTS
from storage.sources.rates import rate_of_interval
from storage.sources.settings import ReadSettings

BLANK, BYTE_ORDER, BLOCK, CHANNELS, SEQUENCES, POINTER, KIND, LEAD = 0, 1, 4, 5, 6, 7, 8, 9
DATA_TYPE, INTERVAL, RESOLUTION, OFFSET, COMPRESSION, NULL = 0x0A, 0x0B, 0x0C, 0x0D, 0x0E, 0x12
WAVEFORM, CHANNEL, EVENT, VALUE, GROUP, END = 0x1E, 0x3F, 0x41, 0x42, 0x67, 0x80
AGE, SEX, START = 0x83, 0x84, 0x85

LONGEST_DEFINITION = 64  # of those that are used; the rest is a description
MOST_TRACES = 500_000
STATUS_TYPE, MEDIAN_KIND = 4, 9
ECG_KINDS, MONITOR_KINDS = range(1, 9), (0, 20, 21)
_DATA_TYPES = ("i2", "u2", "i4", "u1", "u2", "i1", "u4", "f4", "f8")
_UNITS = {0: "uV", 1: "mmHg", 2: "Pa", 3: "cmH2O", 7: "%", 8: "°C", 11: "ohm"}
_LEADS = LEAD_OF_CODE | {31: "NASA", 32: "CB4", 33: "CB5", 34: "CB6"}
_LEADS |= {4166 + n: f"ECG{n + 1}" for n in range(4)}
_OTHER_CHANNELS = {143: "pressure", 160: "respiration", 175: "SpO2", 4160: "status"}
_OTHER_CHANNELS |= {4161: "position", 4162: "motion", 4163: "respiration"}


def load(files: RecordFiles, settings: ReadSettings) -> OpenRecord:
    reader = _Reader(Content.of(files))
    reader.read_definitions(0, reader.content.size, reader.common, 0)
    return reader.finish().record(files.label(), settings)


class _Reader:
    def __init__(self, content: Content) -> None:
        self.content, self.cart = content, CartFile()
        self.common: dict[int, bytes] = {}
        self.of_channel: dict[int, dict[int, bytes]] = {}
        self.order: Literal["big", "little"] = "big"
        self.next_frame_s = 0.0
        self.n_elements = self.n_frames = 0

    def read_definitions(
        self, offset: int, end: int | None, scope: dict[int, bytes], depth: int
    ) -> int:
        """Read definitions up to `end`, or else to two zero bytes; return the offset after."""
        while end is None or offset < end:
            self.n_elements += 1
            if depth > DEEPEST_ELEMENT or self.n_elements > MOST_ELEMENTS:
                raise BadContent("has more definitions, or deeper ones, than the limit")
            tag, offset = self.content.read(offset, 1)[0], offset + 1
            if tag == END:
                return self.content.size
            if tag == BLANK:
                if end is None and self.content.read(offset, 1) == b"\0":
                    return offset + 1
                continue
            inner = scope
            if tag == CHANNEL:
                channel, offset = self._channel_number(offset)
                inner = self.of_channel.setdefault(channel, {})
            length, offset = self._length(offset)
            if tag in (CHANNEL, GROUP):
                stop = None if length is None else offset + length
                offset = self.read_definitions(offset, stop, inner, depth + 1)
            elif length is None:
                raise BadContent(f"gives tag {tag:#04x} no length, which is not implemented")
            else:
                self.content.require(offset, length)
                self._define(tag, offset, length, scope)
                offset += length
        if offset > end:
            raise BadContent("is damaged: a definition runs past the end of its group")
        return offset

    def _channel_number(self, offset: int) -> tuple[int, int]:
        first, second = self.content.read(offset, 2)
        return (first, offset + 1) if first < 128 else ((first - 128) * 128 + second, offset + 2)

    def _length(self, offset: int) -> tuple[int | None, int]:
        first, offset = self.content.read(offset, 1)[0], offset + 1
        if first <= 128:
            return (first if first < 128 else None), offset
        return int.from_bytes(self.content.read(offset, first - 128)), offset + first - 128

    def _define(self, tag: int, offset: int, length: int, scope: dict[int, bytes]) -> None:
        if tag == WAVEFORM:
            return self._frame(offset, length)
        value = self.content.read(offset, min(length, LONGEST_DEFINITION))
        if tag == BYTE_ORDER:
            self.order = "little" if any(value) else "big"
        elif tag == COMPRESSION and any(value[:2]):
            raise BadContent("uses MFER's compression, which is not implemented")
        elif tag in (EVENT, VALUE):
            self.cart.not_archived.append(STATEMENTS)
        elif tag == CHANNELS and self.n_frames:
            self.of_channel.clear()
        if value:
            scope[tag] = value
        else:
            scope.pop(tag, None)

    def _whole(self, value: bytes | None, default: int = 0) -> int:
        return int.from_bytes(value[:4], self.order) if value else default

    def _decimal(self, value: bytes) -> Fraction:
        """Read a number that is stored as a unit, a power of ten and a whole multiplier."""
        exponent = int.from_bytes(value[1:2], signed=True)
        return self._whole(value[2:]) * Fraction(10) ** exponent

    def _rate_hz(self, defined: Mapping[int, bytes]) -> float:
        value = defined.get(INTERVAL, b"\x01\xfd\x01")  # a millisecond
        if value[0] > 1 or not self._decimal(value):
            raise BadContent("is not sampled at a rate in time")
        number = float(self._decimal(value))
        return rate_of_interval(number) if value[0] else number

    def _frame(self, offset: int, length: int) -> None:
        """Add the traces of a frame: sequences that each have a block of every channel in turn."""
        self.n_frames += 1
        pointer = self.common.pop(POINTER, None)
        if self._whole(self.common.get(KIND, b"")[:2]) == MEDIAN_KIND:
            return self.cart.not_archived.append(MEDIAN_BEATS)
        channels = list(self._channels())
        dtypes = [self._dtype(channel) for channel in channels]
        blocks = [self._whole(channel.get(BLOCK), 1) for channel in channels]
        sizes = [block * dtype.itemsize for block, dtype in zip(blocks, dtypes, strict=True)]
        stated = {self._whole(channel.get(SEQUENCES)) for channel in channels}
        if len(stated) > 1:
            raise BadContent("has channels that end at different times, which is not implemented")
        if not all(sizes) or length % sum(sizes):
            raise BadContent(f"has {length} bytes of samples, which do not fill its blocks")
        n_sequences = length // sum(sizes)
        if stated - {0, n_sequences}:
            self.cart.warnings.append(
                f"a frame counts {max(stated)} sequences; it has {n_sequences}"
            )
        start_s = self.next_frame_s
        if pointer:
            start_s = int.from_bytes(pointer[:4], self.order, signed=True)
            start_s /= self._rate_hz(self.common)
        sequence_bytes = sum(sizes)
        for channel, dtype, block in zip(channels, dtypes, blocks, strict=True):
            offsets_of = partial(_offsets, offset, block, dtype.itemsize, sequence_bytes)
            values = FileArray(self.content, dtype, n_sequences * block, offsets_of)
            self.cart.traces.append(self._trace(channel, values, start_s))
            offset += block * dtype.itemsize
        first = self.cart.traces[-len(channels)]
        self.next_frame_s = start_s + len(first.values) / first.fs_hz

    def _channels(self) -> Iterator[dict[int, bytes]]:
        count = self._whole(self.common.get(CHANNELS), 1)
        if not 1 <= count <= MOST_CHANNELS:
            raise BadContent(f"claims {count} channels; the limit is {MOST_CHANNELS}")
        if len(self.cart.traces) + count > MOST_TRACES:
            raise BadContent(f"has more than the limit of {MOST_TRACES} frames times channels")
        for number in range(count):
            common = {t: v for t, v in self.common.items() if t != LEAD or number == 0}
            yield common | self.of_channel.get(number, {})

    def _dtype(self, channel: Mapping[int, bytes]) -> np.dtype:
        code = self._whole(channel.get(DATA_TYPE))
        if code >= len(_DATA_TYPES):
            raise BadContent(f"has samples of MFER's type {code}, which is not implemented")
        return np.dtype(_DATA_TYPES[code]).newbyteorder("<" if self.order == "little" else ">")

    def _trace(
        self, channel: Mapping[int, bytes], values: FileArray, start_s: float
    ) -> ChannelTrace:
        def sample(tag: int) -> float | None:
            value = channel.get(tag, b"")
            fits = len(value) == values.dtype.itemsize
            return np.frombuffer(value, values.dtype).item() if fits else None

        step, units = 1.0, ""
        if resolution := channel.get(RESOLUTION):
            step = float(self._decimal(resolution) * 10**6)
            units = _UNITS.get(resolution[0], "not a voltage")
        kind, lead = self._whole(channel.get(KIND, b"")[:2]), channel.get(LEAD, b"")
        code, label = self._whole(lead[:2]), lead[2:].decode("ascii", "ignore").strip("\0 ")
        may_be_ecg = kind in ECG_KINDS or kind in MONITOR_KINDS
        if self._whole(channel.get(DATA_TYPE)) == STATUS_TYPE:
            name = "status"
        elif not may_be_ecg:
            name, units = f"waveform of class {kind}", "not a voltage"
        else:
            name = _LEADS.get(code) or _OTHER_CHANNELS.get(code) or usual_name(label) or label
            name = name or (f"code {code}" if code else "")
        is_ecg = units in ("uV", "") and name in _LEADS.values()
        origin = (sample(OFFSET) or 0) * step
        fs_hz = self._rate_hz(channel)
        return ChannelTrace(
            name, values, fs_hz, step, units, origin, start_s, sample(NULL), 0, is_ecg
        )

    def finish(self) -> CartFile:
        cart, start, age = self.cart, self.common.get(START, b""), self.common.get(AGE, b"")
        cart.start_date = date_of([self._whole(start[:2]), *start[2:4]])
        microseconds = 1000 * self._whole(start[7:9]) + self._whole(start[9:11])
        cart.start_time = time_of([*start[4:7], microseconds % 10**6]) if start[6:] else None
        born = date_of([self._whole(age[3:5]), *age[5:7]])
        years, days = self._whole(age[:1]), self._whole(age[1:3]) % 0xFFFF
        stated = f"{years} years" if years else f"{days} days"
        sex = {1: "male", 2: "female"}.get(self._whole(self.common.get(SEX)), "")
        cart.patient = patient_of(stated, sex, born, cart.start_date)
        return cart


def _offsets(first: int, block: int, size: int, sequence_bytes: int, samples: Indices) -> Indices:
    return first + samples // block * sequence_bytes + samples % block * size
