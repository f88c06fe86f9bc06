"""A store as its readers see it: the table of records, and each record's results."""

import os
from functools import cached_property
from typing import TYPE_CHECKING

from ecgtasks.core.errors import EcgflowError
from storage.store import Row, StoreFiles
from storage.store.folders import Folder
from storage.store.index import marked_damaged
from storage.store.records_group import write_records_group
from storage.store.runs import group_ids
from storage.store.store import CORRECTIONS, existing_store

if TYPE_CHECKING:
    from storage.reading.origins import Sources
    from storage.reading.record import StoredRecord


class Store(StoreFiles):
    """A store as it was when first read. Open it again to see later runs."""

    def rows(self) -> list[Row]:
        """Return the table of records, sorted by id, with those that failed or were skipped."""
        return list(self._by_id.values())

    def record(self, record_id: str) -> "StoredRecord":
        """Return the results of the record with this id. Raise EcgflowError if it has none."""
        row = self._by_id.get(record_id)
        if row is None:
            raise EcgflowError(f"{self.folder.url} has no record '{record_id}'")
        if not row.has_results:
            raise EcgflowError(f"'{record_id}' has no results ({row.status}): {row.message}")
        return self.record_at(row)

    def record_at(self, row: Row) -> "StoredRecord":
        """Return the results that a row points to."""
        from storage.reading.record import StoredRecord  # Zarr is slow to load

        return StoredRecord(row, self.part, self.sources)

    @cached_property
    def sources(self) -> "Sources":
        """The finder of this store's records in their sources."""
        from storage.reading.origins import Sources

        return Sources()

    @cached_property
    def _by_id(self) -> dict[str, Row]:
        return {row.record: row for row in self.machine_rows()}


def open_store(location: str | os.PathLike[str]) -> Store:
    """Open the store at a path, or at an fsspec URL such as s3://bucket/archive.zarr."""
    files = existing_store(location)
    return Store(files.folder, files.run_ids)


def refresh_records_group(folder: Folder) -> None:
    """Bring the store's group `records` up to date with its results and corrections.

    This needs no lease. If another command changes the store meanwhile, it writes the group again,
    so whichever finishes last leaves it true.
    """
    written_for, state = None, _state_of(folder)
    while state != written_for:
        write_records_group(folder, Store(folder).rows())
        written_for, state = state, _state_of(folder)


def _state_of(folder: Folder) -> tuple[object, ...]:
    """Return a value that changes whenever a finished command may have changed the table."""
    last_run = group_ids(folder, "runs")[-1:]
    indexed = [folder.children(f"runs/{run_id}") for run_id in last_run]
    return last_run, indexed, marked_damaged(folder), sorted(folder.files(CORRECTIONS))
