"""Bytes and arrays at known places in a binary file, read only when they are asked for."""

import os
import struct
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.recording import Indices
from storage.sources.entry import BadContent
from storage.sources.files import RecordFiles
from storage.sources.limits import LARGEST_DOCUMENT_BYTES, READ_BYTES
from storage.sources.packed import at_most, decompress
from storage.sources.progress import report_progress


class Content:
    """An open file, in which no offset or length that a header claims can lead past the end."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.size = file.seek(0, os.SEEK_END)

    @classmethod
    def of(cls, files: RecordFiles) -> "Content":
        """Open a record's main file, which stays open as long as the record."""
        return cls(files.cleanup.enter_context(files.open(files.main)))

    def require(self, offset: int, length: int) -> None:
        if offset < 0 or length < 0:
            raise BadContent("is damaged: it gives a negative offset or length")
        if offset + length > self.size:
            raise BadContent(
                f"is cut short or damaged: it needs {offset + length} bytes, and has {self.size}"
            )

    def read(self, offset: int, length: int) -> bytes:
        self.require(offset, length)
        self.file.seek(offset)
        content = self.file.read(length)
        report_progress()
        if len(content) < length:
            raise OSError("it became shorter while it was read")
        return content

    def unpack(self, layout: str, offset: int) -> tuple[Any, ...]:
        return struct.unpack(layout, self.read(offset, struct.calcsize(layout)))

    def whole(self) -> bytes:
        if self.size > LARGEST_DOCUMENT_BYTES:
            raise BadContent(
                f"has {self.size >> 20} MiB; the limit for its format is "
                f"{LARGEST_DOCUMENT_BYTES >> 20} MiB"
            )
        return self.read(0, self.size)

    def inflate(
        self, offset: int, length: int, most_bytes: int, window_bits: int = zlib.MAX_WBITS
    ) -> Iterator[bytes]:
        """Unpack a zlib stream in pieces. A negative `window_bits` means it has no header."""
        self.require(offset, length)
        self.file.seek(offset)
        return at_most(decompress(self.file, length, zlib.decompressobj(window_bits)), most_bytes)

    def append(self, pieces: Iterator[bytes]) -> int:
        """Add to a `scratch` file, and give the offset at which the pieces start."""
        start = self.file.seek(self.size)
        for piece in pieces:
            self.size += self.file.write(piece)
        return start

    @classmethod
    def scratch(cls, cleanup: ExitStack) -> "Content":
        """Make an empty temporary file."""
        return cls(cleanup.enter_context(tempfile.SpooledTemporaryFile(READ_BYTES)))


@dataclass(frozen=True)
class FileArray:
    """One channel of a file, however it is interleaved. It is sliced like an array."""

    content: Content
    dtype: np.dtype
    length: int
    offsets_of: Callable[[Indices], Indices]  # from sample numbers to bytes, both ascending

    @classmethod
    def strided(
        cls, content: Content, dtype: np.dtype, length: int, offset: int, stride: int
    ) -> "FileArray":
        if length:
            content.require(offset, (length - 1) * stride + dtype.itemsize)
        return cls(content, dtype, length, lambda samples: offset + samples * stride)

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, span: slice) -> NDArray[Any]:
        offsets = self.offsets_of(np.arange(*span.indices(self.length), dtype=np.int64))
        values, done = np.empty(len(offsets), self.dtype), 0
        while done < len(offsets):
            first = int(offsets[done])
            stop = int(np.searchsorted(offsets, first + READ_BYTES))
            reach = int(offsets[stop - 1]) - first
            piece = self.content.read(first, reach + self.dtype.itemsize)
            at_each_byte = np.ndarray(reach + 1, self.dtype, piece, strides=(1,))
            values[done:stop] = at_each_byte[offsets[done:stop] - first]
            done = stop
        return values
