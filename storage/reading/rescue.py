"""Gets archives out of damaged parts. An `.ecgz` file has its own checksums, and needs no seal."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO, cast

from numcodecs import blosc

from ecgtasks.compress.format.decode import Archive
from ecgtasks.core.errors import EcgflowError
from storage.reading import Store
from storage.reading.record import archive_pieces
from storage.store.arrays import CHUNK_VALUES
from storage.store.errors import DamagedStore
from storage.store.listing import split_place
from storage.store.parts.version1 import Version1Part
from storage.store.rows import Row
from storage.store.schema import ARCHIVE

CRC32C_BYTES = 4


@contextmanager
def rescued_archive(store: Store, row: Row, *, salvage: bool = False) -> Iterator[BinaryIO]:
    """Yield a record's `.ecgz` file, whatever else in its part is damaged.

    Parameters
    ----------
    store, row
        The record, which has an archive.
    salvage
        Give the file even if it is itself damaged, as long as any of it can be read.

    Raises
    ------
    DamagedStore
        If the archive is damaged. The message offers salvage where that would work.
    """
    with tempfile.SpooledTemporaryFile(16 * CHUNK_VALUES) as spool:
        file, record = cast(BinaryIO, spool), store.record_at(row)
        try:
            for piece in archive_pieces(record):
                file.write(piece)
        except DamagedStore as error:
            file.seek(0)
            file.truncate()
            part, position = record.holder_of(ARCHIVE)
            for piece in (
                _version_1_pieces(store, part, row)
                if isinstance(part, Version1Part)
                else part.archive(position, checked=False)
            ):
                file.write(piece)
            if not _is_intact(file):
                if not _has_intact_blocks(file):
                    raise DamagedStore(f"{error.problem}, and its archive is lost") from None
                if not salvage:
                    raise Salvageable(error.problem) from None
        file.seek(0)
        yield file


class Salvageable(DamagedStore):
    """An archive is damaged, but some of its blocks are intact."""

    def __str__(self) -> str:
        return f"{self.problem}; `export --what restored --salvage` gives what is left of it"


def _is_intact(file: BinaryIO) -> bool:
    with suppress(EcgflowError):
        Archive(file, "").check()
        return True
    return False


def _has_intact_blocks(file: BinaryIO) -> bool:
    with suppress(EcgflowError):
        archive = Archive(file, "", salvage=True)
        return sum(stop - start for start, stop in archive.lost) < archive.header.n_samples
    return False


def _version_1_pieces(store: Store, part: Version1Part, row: Row) -> Iterator[bytes]:
    """Yield an archive of format 1 without checking it.

    Archives lie end to end, so the index's sizes locate one even if the part's entries are damaged.
    """
    part_id, position = split_place(row.stored.places[ARCHIVE])
    sizes = {
        r.stored.result: r.archive_bytes or 0
        for r in store.index.entries
        if part_id in r.stored.result
    }
    try:
        start = sum(sizes[f"{part_id}/{before}"] for before in range(position))
    except KeyError:
        start = part.entry(position)["spans"][ARCHIVE][0]
    stop = start + (row.archive_bytes or 0)
    for first in range(start - start % CHUNK_VALUES, stop, CHUNK_VALUES):
        chunk = b""
        with suppress(FileNotFoundError, RuntimeError, ValueError, SystemError, MemoryError):
            stored = store.folder.read(f"{part.key}/{ARCHIVE}/c.{first // CHUNK_VALUES}")
            chunk = _unpacked(stored[:-CRC32C_BYTES])
        yield chunk.ljust(CHUNK_VALUES, b"\0")[max(start - first, 0) : stop - first]


def _unpacked(chunk: bytes) -> bytes:
    """Decompress a damaged chunk. Blosc trusts its header's sizes, so they are checked first."""
    unpacked_bytes, packed_bytes = (int.from_bytes(chunk[at : at + 4], "little") for at in (4, 12))
    if unpacked_bytes <= CHUNK_VALUES and packed_bytes == len(chunk):
        with suppress(RuntimeError):
            return bytes(blosc.decompress(chunk))
    return chunk[16:]  # as Blosc stores what it cannot pack, which is most archives
