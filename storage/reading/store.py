"""A store as its readers see it: the table of records, and each record's results."""

import os
from collections.abc import Iterable, Set
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING

from ecgtasks.core.errors import EcgflowError
from storage.store import Row, StoreFiles
from storage.store.errors import DamagedStore
from storage.store.folders import Folder
from storage.store.index import marked_damaged
from storage.store.listing import DAMAGED
from storage.store.records_group import write_records_group
from storage.store.runs import group_ids
from storage.store.store import CORRECTIONS, existing_store

if TYPE_CHECKING:
    from storage.reading.log import CorrectionLog
    from storage.reading.origins import Sources
    from storage.reading.record import StoredRecord


class Store(StoreFiles):
    """A store as it was when first read, with its corrections applied. See `latest`.

    With `corrected` False, it gives the machine's results alone.
    """

    def __init__(
        self, folder: Folder, run_ids: Set[str] | None = None, *, corrected: bool = True
    ) -> None:
        super().__init__(folder, run_ids)
        self.corrected = corrected

    def rows(self) -> list[Row]:
        """Return the table of records, sorted by id, with those that failed or were skipped."""
        return list(self._rows)

    def machine_rows(self) -> list[Row]:
        """Return the same table as the runs made it, without corrections."""
        return list(self._by_id.values())

    def machine_row(self, record_id: str) -> Row:
        """Return one row of that table. Raise EcgflowError if the record has no results."""
        row = self._by_id.get(record_id)
        if row is None:
            raise EcgflowError(f"{self.folder.url} has no record '{record_id}'")
        if not row.has_results:
            raise EcgflowError(f"'{record_id}' has no results ({row.status}): {row.message}")
        return row

    def record(self, record_id: str) -> "StoredRecord":
        """Return the results of the record with this id. Raise EcgflowError if it has none."""
        return self.record_at(self.machine_row(record_id))

    def record_at(self, row: Row) -> "StoredRecord":
        """Return the results that a row points to."""
        from storage.reading.record import StoredRecord  # Zarr is slow to load

        return StoredRecord(row, self, corrected=self.corrected)

    def unapplied(self, rows: Iterable[Row]) -> dict[str, str]:
        """Return, for each of these corrected rows with any, why its corrections do not apply."""
        reasons = {}
        for row in (row for row in rows if row.corrections_unapplied):
            problems = self.log.damage(row) + [
                f"{one.correction}: {one.problem}"
                for one in self.record_at(row).review.log
                if one.problem
            ]
            more = f" (and {len(problems) - 1:,} more)" * (len(problems) > 1)
            reasons[row.record] = "".join(problems[:1]) + more
        return reasons

    def latest(self) -> "Store":
        """Return the store as it is now: this very object if nothing has changed.

        That takes a few listings. If only corrections have changed, what was read is kept.
        """
        if self._results_listing != (listing := self._list_results()):
            return Store(self.folder, set(listing[0]), corrected=self.corrected)
        if self.log.files.listing == self.folder.children(CORRECTIONS):
            return self
        later = copy(self)
        later.__dict__.pop("_rows", None)
        later.log = type(self.log)(self.folder, later.machine_rows, self.log)
        return later

    @cached_property
    def log(self) -> "CorrectionLog":
        """The log of corrections."""
        from storage.reading.log import CorrectionLog

        return CorrectionLog(self.folder, self.machine_rows)

    @cached_property
    def sources(self) -> "Sources":
        """The finder of this store's records in their sources."""
        from storage.reading.origins import Sources

        return Sources()

    @cached_property
    def _by_id(self) -> dict[str, Row]:
        _ = self._results_listing  # taken first, so that `latest` sees any later change
        return {row.record: row for row in super().machine_rows()}

    @cached_property
    def _rows(self) -> list[Row]:
        if not (self.corrected and self.log):
            return self.machine_rows()
        self.log.read(self.log.all_names)  # together, which is faster on an object store
        return [self._corrected(row) if self.log.names(row) else row for row in self.machine_rows()]

    def _corrected(self, row: Row) -> Row:
        try:
            return self.record_at(row).summary if row.status == "ok" else row
        except DamagedStore:
            return row | {"status": "failed", "message": DAMAGED}

    @cached_property
    def _results_listing(self) -> list[list[str]]:
        return self._list_results()

    def _list_results(self) -> list[list[str]]:
        """List the runs, the last run's files and the parts: any new result changes one."""
        runs = group_ids(self.folder, "runs")
        return [runs, *map(self.folder.children, ["parts", *(f"runs/{run}" for run in runs[-1:])])]


def open_store(location: str | os.PathLike[str], *, corrected: bool = True) -> Store:
    """Open the store at a path, or at an fsspec URL such as s3://bucket/archive.zarr."""
    files = existing_store(location)
    return Store(files.folder, files.run_ids, corrected=corrected)


def refresh_records_group(folder: Folder) -> None:
    """Bring the store's group `records` up to date with its results and corrections.

    This needs no lease. If another command changes the store meanwhile, it writes the group again,
    so whichever finishes last leaves it true.
    """
    written_for, state = None, _state_of(folder)
    while state != written_for:
        store = Store(folder)
        write_records_group(folder, store.rows())
        store.log.remember(store.machine_rows())
        written_for, state = state, _state_of(folder)


def _state_of(folder: Folder) -> tuple[object, ...]:
    """Return a value that changes whenever a finished command may have changed the table."""
    last_run = group_ids(folder, "runs")[-1:]
    indexed = [folder.children(f"runs/{run_id}") for run_id in last_run]
    return last_run, indexed, marked_damaged(folder), sorted(folder.files(CORRECTIONS))
