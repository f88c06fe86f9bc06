"""The index: every result in the store, and what the last runs found in their sources.

Each run leaves a copy. Parts that the last copy does not know, such as those of a killed run, are
read directly, so the index can always be rebuilt.
"""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

import numpy as np

from storage.store.errors import DamagedStore
from storage.store.folders import METADATA, WORK, Folder, writing_to
from storage.store.groups import SealedGroup, mark_format, read_attributes, seal, staging_in
from storage.store.listing import split_listed
from storage.store.rows import Cells, Columns, Row, blank_cells, gather, in_columns
from storage.store.runs import group_ids, part_keys
from storage.store.schema import ARCHIVE, COLUMNS
from storage.store.tables import escape, open_tables, unescape
from storage.store.trim_plan import read_plan

DAMAGE_MARK = "damaged-"
INDEX, VERSION_1_INDEX = "index", "tables"
CHUNK_CELLS = 2**17  # a small store's columns share a file, and a large one's have one each
CHUNK_TEXTS = 2**14
SUMMED = ("duration_s", "beats", "original_bytes")


@dataclass
class Index:
    """Every row of a store, superseded ones included, in no order."""

    entries: list[Row] = field(default_factory=list)
    damaged: set[str] = field(default_factory=set)  # ids of parts
    key: str = ""  # of the stored copy that it was loaded from

    @property
    def run_id(self) -> str:
        """The run that wrote the copy that this was loaded from; empty if there was none."""
        return _run_of(self.key)

    @property
    def parts(self) -> set[str]:
        """The ids of the parts that any row needs."""
        return {part_id for row in self.entries for part_id in row.stored.parts}

    def is_intact(self, row: Row) -> bool:
        """Return True unless a part that the row needs is missing, or is known to be damaged."""
        return not self.damaged or self.damaged.isdisjoint(row.stored.parts)

    def listed_and_unlisted(self) -> tuple[list[Row], list[Row]]:
        """Return the rows that are listed, sorted by id, and those that `prune` may remove."""
        return split_listed(self.entries, self.is_intact)

    def add(self, rows: Iterable[Row]) -> None:
        """Add rows to the index in memory."""
        self.entries += in_columns(rows)


def load_index(folder: Folder) -> Index:
    """Read the newest intact copy of the index, and add the rows of parts that it does not know."""
    from storage.store.parts import open_part

    index, present = Index(), part_keys(folder)
    if copy := last_copy(folder)[0]:
        index = Index(_rows_of(copy), key=copy.key)
    for part_id in sorted(present.keys() - index.parts):
        with suppress(DamagedStore):  # half uploaded, or unreadable: its records count as not done
            index.add(open_part(folder, present[part_id][0]).rows())
    if plan := read_plan(folder):
        index.entries = plan.apply_to(index.entries)
    if missing := index.parts - present.keys():
        missing -= part_keys(folder).keys()  # a run may have added them since the first look
    index.damaged = missing | marked_damaged(folder)
    return index


def save_index(folder: Folder, index: Index, run_id: str) -> list[Row]:
    """Write a copy of the index under this run, and return its listed rows.

    Older copies are deleted, but for the one that `index` was loaded from: that stays in case the
    new one is ever damaged.
    """
    from storage.store.arrays import create_array

    listed, unlisted = index.listed_and_unlisted()
    rows = listed + [row for row in unlisted if row.has_results]
    column, names = gather(rows), list(COLUMNS)
    step = min(max(CHUNK_CELLS // max(len(rows), 1), 1), len(names))
    totals = totals_of(index, listed)
    mark_format(folder)
    with staging_in(folder) as staged, writing_to(folder):
        shape, texts = (len(names), len(rows)), _Texts(staged / "texts", len(names) * len(rows))
        cells = create_array(staged / "cells", shape, float, ("column", "row"), {}, chunk_rows=step)
        for first in range(0, len(names) if rows else 0, step):
            cells[first : first + step] = np.stack(
                [texts.numbered(column(name)) for name in names[first : first + step]]
            )
        texts.close()
        columns = {name: column.type.__name__ for name, column in COLUMNS.items()}
        layout = {"columns": columns, "listed": len(listed), "parts": sorted(index.parts)}
        seal(folder, staged, f"runs/{run_id}/{INDEX}", layout | {"totals": totals})
        for key in index_keys(folder):
            if _run_of(key) not in (run_id, index.run_id):
                folder.remove(key)
    return listed


def index_keys(folder: Folder) -> list[str]:
    """Return the key of every copy of the index, intact or not, oldest first."""
    return [key for run_id in group_ids(folder, "runs") for key in _copies_in(folder, run_id)]


def read_copy(folder: Folder, key: str) -> list[Row]:
    """Return the rows of one stored copy of the index, or raise DamagedStore."""
    return _rows_of(_open_copy(folder, key))


def last_copy(folder: Folder) -> tuple[SealedGroup | None, dict[str, str]]:
    """Return the newest intact copy of the index, and what is wrong with each newer one."""
    problems: dict[str, str] = {}
    for run_id in reversed(group_ids(folder, "runs")):
        keys = _copies_in(folder, run_id)
        for key in keys:
            try:
                return _open_copy(folder, key), problems
            except DamagedStore as error:
                if folder.publishes_atomically or METADATA in folder.children(key):
                    problems[key] = error.problem
        with suppress(DamagedStore):  # an older run's may have been pruned
            if (
                not problems
                and not keys
                and read_attributes(folder, f"runs/{run_id}").get("state") == "finished"
            ):
                problems[f"runs/{run_id}/{INDEX}"] = f"{folder.url}/runs/{run_id} has no index"
    return None, problems


def totals_of(index: Index, listed: list[Row]) -> dict[str, float]:
    """Return the figures that `status` shows. They are stored with the index, for speed."""
    totals: Counter[str] = Counter(parts=len(index.parts))
    for row in listed:
        status = row.status if index.is_intact(row) else "damaged"
        is_extra = status == "ok" and (row.duplicate or not row.current)
        is_copy = row.duplicate and not row.superseded
        totals[("copies" if is_copy else "earlier") if is_extra else status] += 1
    column = gather([row for row in listed if not row.duplicate])
    sums = {name: float(np.nansum(column(name))) for name in SUMMED}
    archived = [row for row in listed if row.archive_bytes]
    exact = {row.origin.recording for row in archived if row.max_error_uv == 0}
    totals["lossy"] = len({row.origin.recording for row in archived if not row.superseded} - exact)
    # A copy may have an archive of its own, or share another's.
    totals["archive_bytes"] = sum(
        {row.stored.places.get(ARCHIVE): row.archive_bytes or 0 for row in archived}.values()
    )
    return {**totals, **sums}


def marked_damaged(folder: Folder) -> set[str]:
    """Return the ids of the parts that a check has marked as damaged."""
    marks = (name for name in folder.children(WORK) if name.startswith(DAMAGE_MARK))
    return {name.removeprefix(DAMAGE_MARK) for name in marks}


def mark_damaged(folder: Folder, part_id: str) -> None:
    """Mark a part as damaged, so that the next run makes its records again."""
    with writing_to(folder):
        folder.write(f"{WORK}/{DAMAGE_MARK}{part_id}", b"")


def clear_damage_mark(folder: Folder, part_id: str) -> None:
    """Undo `mark_damaged`."""
    with writing_to(folder):
        folder.remove(f"{WORK}/{DAMAGE_MARK}{part_id}")


def _run_of(key: str) -> str:
    return key.split("/")[1] if key else ""


def _copies_in(folder: Folder, run_id: str) -> list[str]:
    names = folder.children(f"runs/{run_id}")
    return [f"runs/{run_id}/{name}" for name in (INDEX, VERSION_1_INDEX) if name in names]


class _Texts:
    """Writes each column's distinct texts end to end, a chunk at a time."""

    def __init__(self, path: Path, most: int) -> None:
        from storage.store.arrays import create_array

        self._array = create_array(path, (most,), str, ("text",), {}, chunk_rows=CHUNK_TEXTS)
        self._written, self._waiting = 0, list[str]()

    def numbered(self, cells: Cells) -> Cells:
        """Return a column as numbers. A text is replaced by its position in this array."""
        if cells.dtype != object:
            return cells
        numbers = dict(zip(dict.fromkeys(cells), count(self._written + len(self._waiting))))
        self._waiting += map(escape, numbers)
        self._write(len(self._waiting) - len(self._waiting) % CHUNK_TEXTS)
        return np.fromiter(map(numbers.__getitem__, cells), float, len(cells))

    def close(self) -> None:
        self._array.resize((self._written + len(self._waiting),))
        self._write(len(self._waiting))

    def _write(self, texts: int) -> None:
        for first in range(0, texts, CHUNK_TEXTS):
            piece = np.array(self._waiting[first : min(first + CHUNK_TEXTS, texts)], object)
            self._array[self._written : self._written + len(piece)] = piece
            self._written += len(piece)
        del self._waiting[:texts]


def _open_copy(folder: Folder, key: str) -> SealedGroup:
    opener = open_tables if key.endswith(VERSION_1_INDEX) else SealedGroup
    return opener(folder, key).in_memory()


def _rows_of(copy: SealedGroup) -> list[Row]:
    from storage.store.arrays import ArrayReader
    from storage.store.parts import version1

    if copy.key.endswith(VERSION_1_INDEX):
        return version1.indexed_rows(copy)
    cells, texts = ArrayReader(copy, "cells"), ArrayReader(copy, "texts")
    numbers, rows = dict(zip(copy.attributes["columns"], count())), cells.shape[1]

    def load(name: str) -> Cells:
        if name not in numbers or not rows:  # a column of a later release than the copy
            return blank_cells(name, rows)
        values = cells.read(numbers[name], numbers[name] + 1)[0]
        if COLUMNS[name].type is not str:
            return values
        first, stop = int(values.min()), int(values.max()) + 1
        distinct = [unescape(text) for text in texts.read(first, stop).tolist()]
        return np.array(distinct, object)[values.astype(np.int64) - first]

    return Columns(load).rows(rows)
