"""Reads a part. It has an entry for each record: its row, its header and its outputs."""

import json
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

from ecgtasks.core.recording import Header, Samples
from storage.store.arrays import ArrayReader
from storage.store.errors import DamagedStore
from storage.store.folders import Folder
from storage.store.groups import SealedGroup, UnsealedGroup
from storage.store.parts.encoding import decode
from storage.store.rows import Row, new_row
from storage.store.schema import ARCHIVE, OUTPUTS, ROW


class Part:
    """A part of format 2 or 3. Every method raises DamagedStore rather than return altered data."""

    def __init__(self, folder: Folder, key: str) -> None:
        self.folder, self.key = folder, key
        self._readers: dict[str, ArrayReader] = {}
        self._last_entry: tuple[int, dict[str, Any]] | None = None
        self._last_chunk: tuple[int, bytes] | None = None

    @cached_property
    def group(self) -> SealedGroup:
        return SealedGroup(self.folder, self.key)

    def array(self, name: str) -> ArrayReader:
        """Return the reader of one of the part's arrays."""
        if name not in self._readers:
            self._readers[name] = ArrayReader(self.group, name)
        return self._readers[name]

    def __len__(self) -> int:
        return self.array("records").shape[0]

    def entry(self, position: int) -> dict[str, Any]:
        """Return the JSON of the record at this position: its header, its row and its outputs."""
        last = self._last_entry
        if last is None or last[0] != position:
            text = self.array("records").read(position, position + 1)[0]
            last = self._last_entry = position, json.loads(text)
        return last[1]

    def row(self, position: int) -> Row | None:
        """Return an entry's row, or None if a prune left only outputs that other rows reuse."""
        values = self.entry(position).get(ROW)
        return values and new_row(**values)

    def rows(self) -> list[Row]:
        """Return the rows of all entries that have one."""
        return [row for position in range(len(self)) if (row := self.row(position))]

    def names(self, position: int) -> set[str]:
        """Return the names of the outputs that an entry holds, and ROW if it has a row."""
        return self.entry(position).keys() - {"header"}

    def header(self, position: int) -> Header:
        """Return the header of the leads that were analysed."""
        return Header.from_json(self._field(position, "header"))

    def inputs(self, position: int, name: str) -> str:
        """Return the digest of what an output was made from."""
        return self._field(position, name)["inputs"]

    def output(self, position: int, name: str) -> Any:
        """Return one of an entry's outputs, as its type in `schema.OUTPUTS`."""

        def read(array: str, start: int, stop: int) -> Any:
            return self.array(array).read(start, stop)

        return decode(self._field(position, name)["result"], OUTPUTS[name], read)

    def clean(self, position: int, start: int, stop: int) -> Samples:
        """Return clean samples in microvolts, as wide as the part's record with the most leads."""
        first, end = self._field(position, "clean")
        return self.array("clean").read(first + start, min(first + stop, end))

    def archive(self, position: int, *, checked: bool = True) -> Iterator[bytes]:
        """Return an .ecgz file in pieces. It has its own checksum, so other damage is no matter."""
        start, stop, checksum, chunk_bytes = self._archive_span(position)

        def pieces() -> Iterator[bytes]:
            for first in range(start - start % chunk_bytes, stop, chunk_bytes):
                chunk = self._archive_chunk(first // chunk_bytes).ljust(chunk_bytes, b"\0")
                yield chunk[max(start - first, 0) : min(stop - first, chunk_bytes)]

        if checked:
            found = 0
            for piece in pieces():
                found = zlib.crc32(piece, found)
            if found != checksum:
                raise self._damage(f"{ARCHIVE} is damaged in bytes {start} to {stop}")
        return pieces()

    def _archive_span(self, position: int) -> list[int]:
        """Return an archive's start, stop, checksum and chunk size.

        Both the seal and the entry hold them, so that either may be lost.
        """
        try:
            span = self.group.attributes["archives"][position]
        except DamagedStore:
            span = None
            with suppress(Exception):  # without its seal, an array can fail in any way
                records = ArrayReader(UnsealedGroup(self.folder, self.key), "records")
                span = json.loads(records.read(position, position + 1)[0])[ARCHIVE]
            if span is None:
                raise
        if span is None:
            raise self._damage(f"entry {position} no longer holds its {ARCHIVE}")
        return span

    def _archive_chunk(self, number: int) -> bytes:
        last = self._last_chunk
        if last is None or last[0] != number:
            try:
                content = self.folder.read(f"{self.key}/{ARCHIVE}/c.{number}")
            except FileNotFoundError:
                content = b""
            last = self._last_chunk = number, content
        return last[1]

    def _field(self, position: int, name: str) -> Any:
        if name not in (entry := self.entry(position)):
            raise self._damage(f"entry {position} no longer holds its {name}")
        return entry[name]

    def _damage(self, problem: str) -> DamagedStore:
        return DamagedStore(f"{self.folder.url}/{self.key}: {problem}")
