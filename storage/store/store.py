"""Open or create a store, and read everything in it but the records' results."""

import os
from collections.abc import Set
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from ecgtasks.core.errors import EcgflowError
from storage.store.errors import DamagedStore
from storage.store.folders import (
    METADATA,
    STAGING,
    WORK,
    Folder,
    LocalFolder,
    folder_at,
    writing_to,
)
from storage.store.groups import (
    FORMAT_VERSION,
    mark_format,
    read_attributes,
    read_format,
    write_group,
)
from storage.store.index import Index, last_copy, load_index, marked_damaged, totals_of
from storage.store.lease import live_holder
from storage.store.listing import DAMAGED
from storage.store.reports import default_report_folder
from storage.store.rows import Row
from storage.store.runs import Run, group_ids, next_id, part_keys, read_run, read_runs, trims_since
from storage.store.schema import CLEAN
from storage.store.tables import Study, open_tables, read_table, write_tables

if TYPE_CHECKING:
    from storage.store.parts import Part

_GROUPS = ("parts", "runs", "studies")
CORRECTIONS = "corrections"  # a group of format 3; `storage.corrections` reads and writes it
OPEN_PARTS = 4  # a record's outputs lie in a few parts, and its neighbours' in the same


@dataclass(frozen=True)
class Size:
    """The space that a store takes."""

    total_bytes: int
    clean_bytes: int  # of those, the clean signals


class StoreFiles:
    """A store's index, parts, runs and studies. `storage.reading.Store` adds its records.

    `run_ids` are those that the store had when a command opened it; see `trims_since_opening`.
    """

    def __init__(self, folder: Folder, run_ids: Set[str] | None = None) -> None:
        self.folder, self.run_ids = folder, run_ids
        self._open_parts: dict[str, Part] = {}

    def __repr__(self) -> str:
        return f"Store({self.folder.url!r})"

    def machine_rows(self) -> list[Row]:
        """Return the table of records as the runs made it, sorted by id."""
        index, failure = self.index, {"status": "failed", "message": DAMAGED}
        return [
            row if index.is_intact(row) else row | failure for row in index.listed_and_unlisted()[0]
        ]

    def part(self, part_id: str) -> "Part":
        """Return the reader of a part. The last few are kept open."""
        from storage.store.parts import open_part

        part = self._open_parts.pop(part_id, None)
        if part is None:
            key = f"parts/{part_id}"
            if METADATA not in self.folder.children(key):
                key = part_keys(self.folder, part_id).get(part_id, [key])[0]
            part = open_part(self.folder, key)
        self._open_parts = dict([*self._open_parts.items(), (part_id, part)][-OPEN_PARTS:])
        return part

    def size(self) -> Size:
        """Add up the sizes of all the store's files, whether or not they are still needed."""
        total = clean = 0
        # The parts are listed one at a time, as they may have millions of files.
        parts = [f"parts/{name}" for name in self.folder.children("parts")]
        for key in (*parts, *set(self.folder.children("")) - {"parts"}):
            for name, file in self.folder.files(key).items():
                total += file.size
                clean += file.size * name.startswith(f"{CLEAN}/")
        return Size(total, clean)

    def totals(self) -> dict[str, float]:
        """Return the numbers of records by status, and their total length, beats and sizes.

        They are those of the last run that ended, unless parts have been lost or damaged since.
        """
        copy = last_copy(self.folder)[0]
        if copy and "totals" in copy.attributes and not marked_damaged(self.folder):  # noqa: SIM102
            if self._part_keys.keys() >= set(copy.attributes["parts"]):
                return copy.attributes["totals"]
        return totals_of(self.index, self.index.listed_and_unlisted()[0])

    def problems(self) -> dict[str, str]:
        """Return what is lost or damaged outside the parts and studies, by its key."""
        folder, runs = self.folder, group_ids(self.folder, "runs")
        copy, problems = last_copy(folder)
        groups = [*_GROUPS, *[CORRECTIONS] * (METADATA in folder.children(CORRECTIONS))]
        for key in [METADATA, *groups, *(f"runs/{run_id}" for run_id in runs)]:
            try:
                if key == METADATA:
                    read_format(folder)
                elif key in groups:
                    read_attributes(folder, key)
                elif folder.children(key):
                    read_run(folder, key.removeprefix("runs/"))
            except DamagedStore as error:
                problems[key] = error.problem
        indexed_to = copy.key.split("/")[1] if copy else ""
        for run_id in sorted({part.partition("-")[0] for part in self._part_keys} - set(runs)):
            if run_id > indexed_to:
                problems[f"runs/{run_id}"] = (
                    f"{folder.url}/runs/{run_id} is missing, though results of that run are here; "
                    "this may be a copy that stopped half-way, and other results may be lost"
                )
        return problems

    def runs(self, last: int | None = None) -> list[Run]:
        """Return the log entries of all runs, or of the `last` few, oldest first."""
        holder = live_holder(self.folder)
        live_id = holder and holder["progress"].get("run")
        return [
            replace(run, state="interrupted")
            if run.state == "running" and run.id != live_id
            else run
            for run in read_runs(self.folder, last)
        ]

    def study(self, kind: str) -> Study | None:
        """Return the last outcome of "evaluate" or "compare", or None."""
        for study_id in reversed(group_ids(self.folder, "studies")):
            key = f"studies/{study_id}"
            if study_id.endswith(f"-{kind}") and METADATA in self.folder.children(key):
                group = open_tables(self.folder, key)
                tables = {name: read_table(group, name) for name in group.attributes["tables"]}
                return Study(dict(tables), group.attributes["notes"])
        return None

    def write_study(self, kind: str, study: Study) -> None:
        """Keep the outcome of "evaluate" or "compare".

        Raises EcgflowError, and keeps nothing, if records were removed since the store was opened.
        """
        key = f"studies/{next_id(self.folder, 'studies')}-{kind}"
        if "remove" not in self.trims_since_opening():
            write_tables(self.folder, key, study.tables, {"notes": study.notes})
        # A removal that begins after this second look finds the study, and checks it itself.
        if "remove" in self.trims_since_opening():
            with writing_to(self.folder):
                self.folder.remove(key)
            raise EcgflowError(
                f"records were removed from {self.folder.url} during `ecgflow {kind}`, and its "
                "outcome may name them, so it is not kept; run it again"
            )

    def trims_since_opening(self) -> set[str]:
        """Return which of "prune" and "remove" have changed the store since it was opened."""
        return set() if self.run_ids is None else trims_since(self.folder, self.run_ids)

    @property
    def report_folder(self) -> Path:
        """The folder that the report goes to by default."""
        return default_report_folder(self.folder)

    @cached_property
    def index(self) -> Index:
        """Every row, as it was when this was first asked for."""
        return load_index(self.folder)

    @cached_property
    def _part_keys(self) -> dict[str, list[str]]:
        return part_keys(self.folder)


def existing_store(location: str | os.PathLike[str]) -> StoreFiles:
    """Open the store at a path, or at an fsspec URL such as s3://bucket/archive.zarr."""
    folder = folder_at(location)
    if not _holds_store(folder):
        raise EcgflowError(f"there is no ecgflow store at {folder.url}")
    return StoreFiles(folder, set(group_ids(folder, "runs")))


def check_destination(location: str | os.PathLike[str]) -> StoreFiles:
    """Return the store that a run would write to, or raise if the place holds something else."""
    folder = folder_at(location)
    if isinstance(folder, LocalFolder) and folder.path.is_file():
        raise EcgflowError(f"{folder.url} is a file; --out needs a new or empty folder, or a store")
    if not _holds_store(folder):
        names = {name for name in folder.children("") if name not in (".DS_Store", "lost+found")}
        half_made = names == {WORK} and all(n.startswith(STAGING) for n in folder.children(WORK))
        if names and not half_made:
            raise EcgflowError(
                f"{folder.url} holds other files; --out needs a new or empty folder, or a store"
            )
    return StoreFiles(folder, set(group_ids(folder, "runs")))


def create_store(location: str | os.PathLike[str]) -> StoreFiles:
    """Open a store for writing, making it first if need be."""
    store = check_destination(location)
    if not _holds_store(store.folder):
        mark_format(store.folder)
    for group in (*_GROUPS, CORRECTIONS, WORK):
        try:
            read_attributes(store.folder, group)
        except DamagedStore:
            write_group(store.folder, group, {})
    return store


def _holds_store(folder: Folder) -> bool:
    """Return True if the folder is a store, even one that has lost its own zarr.json."""
    try:
        try:
            version = read_format(folder)
        except DamagedStore:
            return bool(group_ids(folder, "parts"))
    except OSError as error:
        raise EcgflowError(f"cannot read {folder.url}: {error.strerror or error}") from error
    if version > FORMAT_VERSION:
        raise EcgflowError(
            f"{folder.url}/{METADATA} gives store format {version}, and this ecgflow reads up to "
            f"{FORMAT_VERSION}; upgrade ecgflow"
        )
    return True
