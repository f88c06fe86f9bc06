"""Unpack gzip and zip files a piece at a time, within the limits on size and count."""

import bz2
import gzip
import io
import lzma
import os
import struct
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import IO, Any

from storage.sources.entry import BadContent, ZipMember
from storage.sources.limits import (
    LARGEST_ZIP_LIST_BYTES,
    MOST_PACKED_FILES,
    READ_BYTES,
    most_unpacked_bytes,
)
from storage.sources.progress import report_progress

GZIP_MARK = b"\x1f\x8b\x08"
WORKBOOK_PART = "xl/workbook.xml"  # marks a zip file as an Excel workbook
LONGEST_PATH = 1024
_ENCRYPTED, _UTF8_NAME = 0x1, 0x800
_LOCAL_HEADER = struct.Struct("<4s22xHH")


def gunzip(file: IO[bytes]) -> Iterator[bytes]:
    """Unpack a gzip file, a piece at a time. Raises BadContent if it is damaged."""
    try:
        with gzip.GzipFile(fileobj=file, mode="rb") as stream:
            while piece := stream.read(READ_BYTES):
                yield piece
    except EOFError:
        raise BadContent("is a gzip file that is cut short") from None
    except (gzip.BadGzipFile, zlib.error):
        raise BadContent("is a damaged gzip file") from None


def at_most(pieces: Iterable[bytes], most_bytes: int) -> Iterator[bytes]:
    """Pass pieces on, but raise BadContent as soon as they come to more than `most_bytes`."""
    size = 0
    for piece in pieces:
        if (size := size + len(piece)) > most_bytes:
            raise past_limit(most_bytes)
        report_progress()
        yield piece


def past_limit(most_bytes: int) -> BadContent:
    """Return the error for a file that unpacks to more than `most_bytes`."""
    return BadContent(f"unpacks to more than {most_bytes >> 20} MiB, the limit for its size")


def zip_members(file: IO[bytes]) -> list[ZipMember]:
    """List the files in a zip file, without its folders. Raises BadContent if it is damaged."""
    size = file.seek(0, os.SEEK_END)
    try:
        with zipfile.ZipFile(_ShortReads(file)) as archive:
            listed = [item for item in archive.infolist() if item.filename[-1:] not in "/\\"]
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OverflowError, struct.error):
        raise BadContent("is cut short, or is not an intact zip file") from None
    if len(listed) > MOST_PACKED_FILES:
        raise BadContent(f"holds more than the limit of {MOST_PACKED_FILES} files")
    if any(not 0 <= item.header_offset <= size - item.compress_size for item in listed):
        raise BadContent("is damaged, or is one part of a split zip file")
    if sum(item.compress_size for item in listed) > size:
        raise BadContent("is damaged: its files overlap")
    if any(len(item.filename) > LONGEST_PATH for item in listed):
        raise BadContent(f"holds a path longer than the limit of {LONGEST_PATH} characters")
    return [
        ZipMember(
            _name_of(item),
            item.header_offset,
            item.compress_size,
            item.file_size,
            item.compress_type,
            item.CRC,
            bool(item.flag_bits & _ENCRYPTED),
        )
        for item in listed
    ]


def _name_of(item: zipfile.ZipInfo) -> str:
    name = item.filename
    if not item.flag_bits & _UTF8_NAME:
        with suppress(UnicodeError):  # macOS writes UTF-8 without saying so
            name = name.encode("cp437").decode()
    parts = name.replace("\\", "/").split("/")
    return "/".join(part for part in parts if part not in ("", ".", "..")) or "unnamed"


class _ShortReads(io.RawIOBase):
    """`zipfile` takes its list of files in one read, of whatever size the file claims."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self.file.seek(offset, whence)

    def read(self, size: int = -1) -> bytes:
        if size > LARGEST_ZIP_LIST_BYTES:
            raise BadContent(
                f"has a list of files past the limit of {LARGEST_ZIP_LIST_BYTES >> 20} MiB"
            )
        return self.file.read(size)


def unzip(file: IO[bytes], member: ZipMember) -> Iterator[bytes]:
    """Unpack one member, a piece at a time. Raises BadContent if that cannot be done.

    `zipfile` would read the whole list of files again for each member, and puts no bound on what
    a piece of bzip2 or LZMA unpacks to.
    """
    if member.encrypted:
        raise BadContent("is locked with a password; unpack it first")
    if member.size > (most_bytes := most_unpacked_bytes(member.packed_size)):
        raise past_limit(most_bytes)
    file.seek(member.offset)
    header = file.read(_LOCAL_HEADER.size).ljust(_LOCAL_HEADER.size)
    mark, name_bytes, extra_bytes = _LOCAL_HEADER.unpack(header)
    if mark != b"PK\x03\x04":
        raise BadContent("is not where its zip file lists it")
    file.seek(name_bytes + extra_bytes, os.SEEK_CUR)
    size = checksum = 0
    for piece in _decoded(file, member):
        size, checksum = size + len(piece), zlib.crc32(piece, checksum)
        if size > member.size:
            break
        yield piece
    if (size, checksum) != (member.size, member.checksum):
        raise BadContent("is damaged: it does not match the checksum in its zip file")


def _decoded(file: IO[bytes], member: ZipMember) -> Iterator[bytes]:
    length = member.packed_size
    if member.method == zipfile.ZIP_STORED:
        return (file.read(min(left, READ_BYTES)) for left in range(length, 0, -READ_BYTES))
    if member.method == zipfile.ZIP_DEFLATED:
        return decompress(file, length, zlib.decompressobj(-zlib.MAX_WBITS))
    if member.method == zipfile.ZIP_BZIP2:
        return decompress(file, length, bz2.BZ2Decompressor())
    if member.method == zipfile.ZIP_LZMA:
        # A version, then five bytes of options, which with the size make an .lzma header.
        options = file.read(9)[4:] + member.size.to_bytes(8, "little")
        decoder = lzma.LZMADecompressor(lzma.FORMAT_ALONE, memlimit=2**28)
        return decompress(file, length - 9, decoder, options)
    raise BadContent(f"is packed by zip method {member.method}, which is not implemented")


def decompress(file: IO[bytes], length: int, decoder: Any, start: bytes = b"") -> Iterator[bytes]:
    """Yield what a zlib, bz2 or lzma decoder makes of `start`, then `length` bytes of `file`."""
    packed = start
    while not decoder.eof:
        if is_hungry := not packed and getattr(decoder, "needs_input", True):
            packed = file.read(max(min(length, READ_BYTES), 0))
            length -= len(packed)
        try:
            piece = decoder.decompress(packed, READ_BYTES)
        except (zlib.error, lzma.LZMAError, OSError):
            raise BadContent("has damaged compressed data") from None
        if is_hungry and not (packed or piece or decoder.eof):
            raise BadContent("has compressed data that are cut short")
        packed = getattr(decoder, "unconsumed_tail", b"")
        yield piece
