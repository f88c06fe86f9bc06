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

    @classmethod
    def now(cls, folder: Folder, *, corrected: bool = True) -> "Store":
        """Open a store and note its runs, so that a later prune or removal can be noticed."""
        return cls(folder, set(group_ids(folder, "runs")), corrected=corrected)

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
        if not (changes := self._changes()):
            return self
        if changes != {"corrections"}:
            return Store.now(self.folder, corrected=self.corrected)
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

    def _changes(self) -> set[str]:
        """Return which of "runs", "parts", "damage" and "corrections" differ from what was read."""
        before, now = self._results_listing, self._list_results()
        changes = {name for name in now if now[name] != before[name]}
        if self.log.files.listing != self.folder.children(CORRECTIONS):
            changes.add("corrections")
        return changes

    @cached_property
    def _results_listing(self) -> dict[str, object]:
        return self._list_results()

    def _list_results(self) -> dict[str, object]:
        """List the few folders in which any change of the results shows."""
        folder, runs = self.folder, group_ids(self.folder, "runs")
        return {
            "runs": (runs, [folder.children(f"runs/{run_id}") for run_id in runs[-1:]]),
            "parts": folder.children("parts"),
            "damage": marked_damaged(folder),
        }


def open_store(location: str | os.PathLike[str], *, corrected: bool = True) -> Store:
    """Open the store at a path, or at an fsspec URL such as s3://bucket/archive.zarr."""
    files = existing_store(location)
    return Store(files.folder, files.run_ids, corrected=corrected)


def refresh_records_group(store: Store) -> Store:
    """Bring the group `records` up to date, and return the store as it was written there.

    This needs no lease. If another command changes the store meanwhile, it writes the group again,
    so whichever finishes last leaves it true.
    """
    while True:
        store = store.latest()
        rows = store.rows()
        store.log.remember(store.machine_rows())
        write_records_group(store.folder, rows)
        if store._changes() <= {"parts"}:  # a run that adds parts writes the group when it ends
            return store
