"""List and open the records of any source: a folder of recordings, or another store."""

from contextlib import AbstractContextManager
from typing import Any

from ecgtasks.core.errors import EcgflowError
from storage import sources
from storage.names import printable
from storage.sources import OpenRecord, ReadSettings, RecordFacts, SourceEntry
from storage.sources.discovery.patterns import matcher
from storage.sources.entry import SourceIsStore
from storage.sources.opening import LoadRecord
from storage.sources.urls import without_credentials


def find_records(source: str, settings: ReadSettings, **options: Any) -> list[SourceEntry]:
    """List a source's records, sorted by id. `storage.sources.find_records` has the options."""
    try:
        return sources.find_records(source, settings, **options)
    except SourceIsStore:
        from storage.reading.archives import stored_entries  # Zarr is slow to load

    included, excluded = matcher(settings.include), matcher(settings.exclude)
    entries = [
        entry
        for entry in stored_entries(source)
        if (not settings.include or included(entry.path)) and not excluded(entry.path)
    ]
    if not entries:
        shown = printable(without_credentials(source))
        raise EcgflowError(f"the store {shown} has no archives to read")
    return entries


def open_record(entry: SourceEntry, settings: ReadSettings) -> AbstractContextManager[OpenRecord]:
    """Open a listed record. Raises MalformedRecord or NotAnEcg, or OSError for a passing fault."""
    return sources.open_record(entry, settings, _loader_of(entry))


def describe_record(entry: SourceEntry, settings: ReadSettings) -> RecordFacts:
    """Return what can be said of a listed record without reading all of its samples."""
    return sources.describe_record(entry, settings, _loader_of(entry))


def _loader_of(entry: SourceEntry) -> LoadRecord | None:
    if entry.format != "store":
        return None
    from storage.reading.archives import load

    return load
