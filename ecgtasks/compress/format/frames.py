"""The outer layer of an `.ecgz` file: a signature, then numbered, checksummed frames."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

MAGIC = b"ECGZ"
VERSION = 1
SIGNATURE = MAGIC + bytes([VERSION])
MARKER = b"\xec\x9a"
LONGEST_HEAD = len(MARKER) + 4 + 4  # two numbers of up to 28 bits
CHECKSUM_BYTES = 4
FRAME_BYTES = LONGEST_HEAD + CHECKSUM_BYTES  # the most that a frame adds to its payload
SCAN_BYTES = 1 << 16
SCAN_EFFORT = 64  # false markers may cost this many readings of the file, so no file hangs a scan


@dataclass(frozen=True)
class Frame:
    """A frame's number, and its offsets in the file."""

    number: int
    start: int  # of the marker
    payload_start: int
    stop: int  # after the checksum


def pack_frame(number: int, payload: bytes) -> bytes:
    """Return a frame's bytes: the marker, number, length, payload and checksum."""
    body = MARKER + _varint(number) + _varint(len(payload)) + payload
    return body + _checksum(body)


def frame_at(file: BinaryIO, start: int, size: int) -> Frame | None:
    """Return the frame that seems to begin at `start`, if it ends within the file's `size`."""
    file.seek(start)
    head = file.read(LONGEST_HEAD)
    if not head.startswith(MARKER):
        return None
    numbers, value, shift = [], 0, 0
    for length, byte in enumerate(head[len(MARKER) :], len(MARKER) + 1):
        value |= (byte & 127) << shift
        shift += 7
        if byte < 128:
            numbers.append(value)
            value = shift = 0
        if len(numbers) == 2:
            stop = start + length + numbers[1] + CHECKSUM_BYTES
            return Frame(numbers[0], start, start + length, stop) if stop <= size else None
        if shift == 28:
            break
    return None


def read_payload(file: BinaryIO, frame: Frame) -> bytes | None:
    """Return a frame's payload; None if its checksum fails."""
    file.seek(frame.start)
    content = file.read(frame.stop - frame.start)
    body, checksum = content[:-CHECKSUM_BYTES], content[-CHECKSUM_BYTES:]
    return body[frame.payload_start - frame.start :] if checksum == _checksum(body) else None


def chained_frames(file: BinaryIO, size: int) -> Iterator[Frame]:
    """Follow the lengths from frame to frame while the numbers count up, reading no payload."""
    number, start = 0, len(SIGNATURE)
    while (frame := frame_at(file, start, size)) and frame.number == number:
        yield frame
        number, start = number + 1, frame.stop


def intact_frames(file: BinaryIO, size: int) -> Iterator[Frame]:
    """Search the whole file, and yield every frame whose checksum holds."""
    start, effort = 0, SCAN_EFFORT * size
    while start < size and effort > 0:
        frame = frame_at(file, start, size)
        if frame and read_payload(file, frame) is not None:
            yield frame
            start = frame.stop
            continue
        effort -= frame.stop - frame.start if frame else 0
        file.seek(start + 1)
        found = file.read(SCAN_BYTES + len(MARKER)).find(MARKER)
        start += 1 + (found if found >= 0 else SCAN_BYTES)


def _checksum(body: bytes) -> bytes:
    # The signature is included, so salvage never takes another version's frames for this one's.
    return zlib.crc32(body, zlib.crc32(SIGNATURE)).to_bytes(CHECKSUM_BYTES, "little")


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([128 | value & 127]) + _varint(value >> 7)
