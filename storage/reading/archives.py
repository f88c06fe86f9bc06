"""Open a store's archives as recordings, and list them when the store is a run's source."""

import json
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import lru_cache
from math import prod
from typing import TYPE_CHECKING, BinaryIO, cast

from storage.sources.entry import FileStamp, OpenRecord, SourceEntry
from storage.sources.files import RecordFiles
from storage.sources.settings import ReadSettings
from storage.store import DamagedStore, Row, StoreFiles
from storage.store.arrays import CHUNK_VALUES
from storage.store.columns import with_context_of
from storage.store.listing import DETAILS, split_place
from storage.store.parts import Part
from storage.store.rows import new_row
from storage.store.schema import ARCHIVE
from storage.store.store import existing_store

if TYPE_CHECKING:
    from ecgtasks.compress.format.decode import Archive


def stored_entries(source: str) -> list[SourceEntry]:
    """List each recording's best archive, under the id that counts in the store.

    A stamp's version is where its results lie, and those never change.
    """
    store = existing_store(source)
    copies = defaultdict(list)
    for row in store.machine_rows():
        if row.has_results and not row.superseded:
            copies[row.origin.recording].append(row)
    entries = []
    for rows in copies.values():
        if archived := [row for row in rows if row.archive_bytes]:
            best, name = min(archived, key=_rank), min(rows, key=lambda row: row.duplicate).record
            stamp = FileStamp(
                store.folder.url,
                best.archive_bytes or 0,
                f"{best.stored.result} {best.stored.outputs}",
            )
            values = prod(best[column] or 0 for column in ("duration_s", "fs_hz", "leads"))
            entries.append(SourceEntry(name, name, "store", (stamp,), round(values)))
    return sorted(entries, key=lambda entry: entry.record_id)


def _rank(row: Row) -> tuple[bool, float, int, bool]:
    """Order the copies of a recording: intact first, then least error, then fullest header."""
    error_uv = sum(rms_uv for rms_uv, *_ in json.loads(row.stored.lead_errors or "[]"))
    return row.status != "ok", error_uv, sum(not row[name] for name in DETAILS), row.duplicate


def load(files: RecordFiles, settings: ReadSettings) -> OpenRecord:
    """Open one archive of a store as a source's record."""
    from storage.sources.formats.ecgz import ArchivedLeads, leads_of  # loads the codec

    stamp, label = files.entry.files[0], files.label()
    store, (result, outputs) = _opened(stamp.url), stamp.version.split(" ")
    places = new_row(result=result, outputs=outputs).stored.places

    def entry_at(place: str) -> tuple[Part, int]:
        part_id, position = split_place(place)
        return store.part(part_id), position

    part, position = entry_at(places[ARCHIVE])
    archive = files.cleanup.enter_context(decoded_archive(part.archive(position), label))
    opened = leads_of(archive, label, settings)
    leads = cast(ArchivedLeads, opened.recording)
    with suppress(DamagedStore):  # the archive may outlive the rest
        leads = replace(leads, errors=part.output(position, "compress").errors)
        part, position = entry_at(result)
        if row := part.row(position):
            leads = replace(leads, header=with_context_of(row, leads.header))
    return replace(opened, recording=leads)


@contextmanager
def decoded_archive(pieces: Iterable[bytes], record_id: str) -> Iterator["Archive"]:
    """Open an .ecgz file, given in pieces, as a recording of its restored samples."""
    from ecgtasks.compress.format.decode import Archive

    with tempfile.SpooledTemporaryFile(16 * CHUNK_VALUES) as file:
        for piece in pieces:
            file.write(piece)
        yield Archive(cast(BinaryIO, file), f"the archive of {record_id}")


@lru_cache(maxsize=1)
def _opened(location: str) -> StoreFiles:
    """Open a store once for all the records of a batch."""
    return existing_store(location)
