"""Read a store as a source: its archives are the records."""

import json
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from math import prod
from typing import cast

from storage.reading.record import open_archive, with_context_of
from storage.reading.store import Store, open_store
from storage.sources.entry import FileStamp, OpenRecord, SourceEntry
from storage.sources.files import RecordFiles
from storage.sources.formats.ecgz import ArchivedLeads, leads_of
from storage.sources.settings import ReadSettings
from storage.store import DamagedStore, Row
from storage.store.listing import split_place
from storage.store.schema import METADATA_COLUMNS


def stored_entries(source: str) -> list[SourceEntry]:
    """One for each recording: its best archive, under the id that counts in the store.

    A stamp's version is where its results lie, and those never change.
    """
    store = open_store(source)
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
    facts = ("start_date", "start_time", *(column.name for column in METADATA_COLUMNS))
    return row.status != "ok", error_uv, sum(not row[name] for name in facts), row.duplicate


def load(files: RecordFiles, settings: ReadSettings) -> OpenRecord:
    """Open one archive of a store as a source's record."""
    stamp, label = files.entry.files[0], files.label()
    store, (result, outputs) = _opened(stamp.url), stamp.version.split(" ")
    place = {"record": label, "result": result, "outputs": outputs, "archive_bytes": stamp.size}
    record = store.record_at(Row(place))  # type: ignore[arg-type]
    opened = leads_of(files.cleanup.enter_context(open_archive(record)), label, settings)
    with suppress(DamagedStore):  # the archive may outlive the rest
        part_id, position = split_place(result)
        if (row := store.part(part_id).row(position)) and record.compression:
            leads = replace(cast(ArchivedLeads, opened.recording), errors=record.compression.errors)
            if not leads.header.context_to_json():  # an archive of release 1.1
                leads = replace(leads, header=with_context_of(row, leads.header))
            opened = replace(opened, recording=leads)
    return opened


@lru_cache(maxsize=1)
def _opened(location: str) -> Store:
    """Open a store once for all the records of a batch."""
    return open_store(location)
