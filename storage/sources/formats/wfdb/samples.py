"""Decode the sample files of WFDB records, from any frame on.

`wfdb.rdrecord` is not used: it trusts its own reading of the header, offsets a block of format 8,
passes a cut file in format 212, and takes several times as long over a twelve-lead strip.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from ecgtasks.core.arrays import Bytes
from ecgtasks.core.recording import Samples
from storage.sources.entry import MalformedRecord
from storage.sources.files import RecordFiles
from storage.sources.formats.wfdb.header import SignalSpec
from storage.sources.limits import LARGEST_FRAME_BYTES, READ_BYTES


def _signed(values: Samples, bits: int) -> Samples:
    """Read the low `bits` of each value as two's complement, in place."""
    values <<= 32 - bits
    values >>= 32 - bits
    return values.reshape(-1)


def _plain(dtype: str, zero: int = 0) -> Callable[[Bytes], Samples]:
    return lambda raw: np.subtract(raw.view(dtype), zero, dtype=np.int32)


def unpack_24(raw: Bytes) -> Samples:
    low, middle, high = raw.reshape(-1, 3).T.astype(np.int32)
    return _signed(low | middle << 8 | high << 16, 24)


def _unpack_212(raw: Bytes) -> Samples:
    first, shared, second = raw.reshape(-1, 3).T.astype(np.int16, order="C")
    values = np.empty((len(first), 2), np.int32)
    values[:, 0] = first | shared << 12 >> 4
    values[:, 1] = second | shared << 8 >> 12 << 8
    return values.reshape(-1)


def _unpack_310(raw: Bytes) -> Samples:
    low, high = raw.view("<u2").reshape(-1, 2).T.astype(np.int32)
    return _signed(np.column_stack([low >> 1, high >> 1, low >> 11 | high >> 11 << 5]), 10)


def _unpack_311(raw: Bytes) -> Samples:
    words = raw.view("<i4")
    return _signed(np.column_stack([words, words >> 10, words >> 20]), 10)


@dataclass(frozen=True)
class Packing:
    bits: int  # the lowest value of this width marks a missing sample
    group_bytes: tuple[int, ...] = ()  # needed for 1, 2, ... values of a group; none for FLAC
    unpack: Callable[[Bytes], Samples] | None = None


PADDING_BYTES = 8192  # old files were filled up to a whole block
DIFFERENCES = 8
PACKINGS = {
    DIFFERENCES: Packing(32, (1,), _plain("i1")),
    16: Packing(16, (2,), _plain("<i2")),
    24: Packing(24, (3,), unpack_24),
    32: Packing(32, (4,), _plain("<i4")),
    61: Packing(16, (2,), _plain(">i2")),
    80: Packing(8, (1,), _plain("u1", 2**7)),
    160: Packing(16, (2,), _plain("<u2", 2**15)),
    212: Packing(12, (2, 3), _unpack_212),
    310: Packing(10, (2, 4, 4), _unpack_310),
    311: Packing(10, (2, 3, 4), _unpack_311),
    508: Packing(8),
    516: Packing(16),
    524: Packing(24),
}


class SampleFile:
    """Frames of the signals that share one file. It is opened anew for each read."""

    def __init__(self, files: RecordFiles, signals: Sequence[SignalSpec]) -> None:
        self.files, self.signals = files, signals
        self.name, self.offset = signals[0].file, signals[0].offset
        self.label = files.label(self.name)
        formats = sorted({signal.format for signal in signals})
        if len(formats) > 1 or formats[0] not in PACKINGS:
            raise MalformedRecord(
                f"{self.label} cannot be in sample format {' and '.join(map(str, formats))}"
            )
        self.packing = PACKINGS[formats[0]]
        self.edges = [0, *accumulate(signal.per_frame for signal in signals)]
        self.width = self.edges[-1]
        if 4 * self.width > LARGEST_FRAME_BYTES:
            raise MalformedRecord(f"{self.label} cannot hold {self.width} samples in each frame")
        self.frames_at_once = max(READ_BYTES // (4 * self.width), 1)

    def frames_held(self) -> int:
        sizes = self.packing.group_bytes
        groups, rest = divmod(max(self.files.size(self.name) - self.offset, 0), sizes[-1])
        return (groups * len(sizes) + sum(size <= rest for size in sizes)) // self.width

    def require(self, n_frames: int) -> None:
        if self.frames_held() < n_frames:
            raise MalformedRecord(
                f"{self.label} holds {self.files.size(self.name)} bytes; "
                f"its header promises {self._bytes_to(n_frames * self.width)}"
            )

    def has_more_than(self, n_frames: int) -> bool:
        """Return True if these frames are followed by anything but zeros or missing samples."""
        end, size = self._bytes_to(n_frames * self.width), self.files.size(self.name)
        if not 0 < size - end <= PADDING_BYTES or self.files.headers_only:
            return size - end > PADDING_BYTES
        return bool(self.files.read(self.name, end, size - end).strip(b"\0\x80\x88"))

    def read(self, start: int, stop: int) -> Samples:
        """Return frames x the values of a frame, as stored."""
        sizes = self.packing.group_bytes
        skipped = start * self.width % len(sizes)
        first = self._bytes_to(start * self.width - skipped)
        raw = self.files.read(self.name, first, self._bytes_to(stop * self.width) - first)
        assert self.packing.unpack is not None
        values = self.packing.unpack(np.frombuffer(raw + bytes(-len(raw) % sizes[-1]), np.uint8))
        return values[skipped : skipped + (stop - start) * self.width].reshape(-1, self.width)

    def columns(self, index: int) -> slice:
        """Return where a frame holds the values of one of this file's signals."""
        return slice(self.edges[index], self.edges[index + 1])

    def spans(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        for low in range(start, stop, self.frames_at_once):
            yield low, min(low + self.frames_at_once, stop)

    def checksums(self, n_frames: int) -> list[int]:
        totals = np.zeros(self.width, np.int32)  # overflow leaves the low 16 bits right
        for start, stop in self.spans(0, n_frames):
            totals += np.einsum("ij->j", self.read(start, stop))
        return (np.add.reduceat(totals, self.edges[:-1]) % 2**16).tolist()

    def _bytes_to(self, values: int) -> int:
        sizes = self.packing.group_bytes
        groups, rest = divmod(values, len(sizes))
        return self.offset + groups * sizes[-1] + (sizes[rest - 1] if rest else 0)


class DifferenceFile(SampleFile):
    """Format 8 stores steps, so the level is remembered at intervals as the file is read."""

    def __init__(self, files: RecordFiles, signals: Sequence[SignalSpec]) -> None:
        super().__init__(files, signals)
        self.levels = [np.array([signal.first_value for signal in signals]).astype(np.int32)]

    def read(self, start: int, stop: int) -> Samples:
        interval = self.frames_at_once
        while (known := len(self.levels) - 1) < start // interval:
            frames = self._summed(known, (known + 1) * interval)
            self.levels.append(frames[-1, np.array(self.edges[1:]) - 1])
        return self._summed(start // interval, stop)[start % interval :]

    def _summed(self, level: int, stop: int) -> Samples:
        frames = super().read(level * self.frames_at_once, stop)
        for index, before in enumerate(self.levels[level]):
            steps = frames[:, self.columns(index)]
            steps[:] = steps.cumsum().reshape(steps.shape) + before
        return frames


class FlacFile(SampleFile):
    """Each signal is a FLAC channel, and the offset counts samples."""

    def frames_held(self) -> int:
        # STREAMINFO, which is always first, ends its fixed fields with channels, bits and length.
        start = self.files.read(self.name, 0, min(26, self.files.size(self.name)))
        fields = int.from_bytes(start[18:26])
        alike = len({signal.per_frame for signal in self.signals}) == 1
        if start[:4] != b"fLaC" or (fields >> 41 & 7) + 1 != len(self.signals) or not alike:
            raise MalformedRecord(f"{self.label} is not the FLAC file that its header describes")
        self.stored_bits = (fields >> 36 & 31) + 1
        return max(fields % 2**36 - self.offset, 0) // self.signals[0].per_frame

    def require(self, n_frames: int) -> None:
        if (held := self.frames_held()) < n_frames:
            raise MalformedRecord(
                f"{self.label} holds {held} frames; its header promises {n_frames}"
            )
        if not self.files.headers_only:
            self.read(n_frames - 1, n_frames)

    def has_more_than(self, n_frames: int) -> bool:
        return self.frames_held() > n_frames

    def read(self, start: int, stop: int) -> Samples:
        import soundfile

        per_frame = self.signals[0].per_frame
        wanted = (stop - start) * per_frame
        try:
            with self.files.open(self.name) as file, soundfile.SoundFile(file) as flac:
                flac.seek(self.offset + start * per_frame)
                values = flac.read(wanted, dtype="int32", always_2d=True)
        except soundfile.SoundFileError:
            values = np.empty(0)
        if len(values) < wanted:
            raise MalformedRecord(f"{self.label} is cut short or damaged")
        values >>= 32 - self.stored_bits
        return values.reshape(stop - start, per_frame, -1).swapaxes(1, 2).reshape(-1, self.width)


def sample_file(files: RecordFiles, signals: Sequence[SignalSpec]) -> SampleFile:
    """Return the reader of the file that holds these signals, chosen by its format."""
    code = signals[0].format
    kind = DifferenceFile if code == DIFFERENCES else FlacFile if code > 500 else SampleFile
    return kind(files, signals)
