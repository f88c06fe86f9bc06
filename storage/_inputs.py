"""A source is a folder of files or a store, whose archives are then its records."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from math import prod

from ecgtasks._errors import EcgflowError
from storage import _sources
from storage._sources import Description, FileStamp, OpenRecord, ReadSettings, SourceEntry
from storage._store import Store, is_store, open_store

STORED = "store"


def find_records(
    source: str,
    settings: ReadSettings,
    *,
    known_ids: Mapping[str, str] = {},
    progress: Callable[[int, int], None] | None = None,
) -> list[SourceEntry]:
    if source.startswith(("physionet:", "http:", "https:")) or not is_store(source):
        return _sources.find_records(source, settings, known_ids=known_ids, progress=progress)
    store = open_store(source)
    entries = [
        SourceEntry(
            record_id=str(row["record"]),
            path=str(row["record"]),
            format=STORED,
            files=(FileStamp(store.folder.url, int(row["archive_bytes"]), str(row["result"])),),
            values=round(prod(float(row[n] or 0) for n in ("duration_s", "fs_hz", "leads"))),
        )
        for row in store.rows()
        if row["archive_bytes"]
    ]
    if not entries:
        raise EcgflowError(f"the store {source} holds no archives to read")
    return entries


@contextmanager
def open_record(entry: SourceEntry, settings: ReadSettings) -> Iterator[OpenRecord]:
    if entry.format != STORED:
        with _sources.open_record(entry, settings) as record:
            yield record
        return
    from storage._store.part_reader import open_archive

    place = entry.files[0]
    stored = _opened(place.url).record_at({"record": entry.record_id, "result": place.version})
    with open_archive(stored) as archive:
        warning = f"restored from an archive with the target {archive.target}, not the original"
        yield OpenRecord(archive, () if archive.target == "lossless" else (warning,))


def describe_record(entry: SourceEntry, settings: ReadSettings) -> Description:
    if entry.format != STORED:
        return _sources.describe_record(entry, settings)
    with open_record(entry, settings) as record:
        return Description(record.recording.header, record.warnings)


def restamp(entry: SourceEntry) -> tuple[FileStamp, ...]:
    return entry.files if entry.format == STORED else _sources.restamp(entry)


@lru_cache(maxsize=1)
def _opened(location: str) -> Store:
    """Parts never change, so one opening serves every record of a batch."""
    return open_store(location)
