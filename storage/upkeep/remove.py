"""Removes records from a store, as when a patient withdraws consent."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fnmatch import translate

from ecgtasks.core.errors import EcgflowError
from storage.reading import Store
from storage.sources.decoding import name_key
from storage.sources.remote.cache import cached_path
from storage.store.folders import Folder
from storage.store.index import Index, load_index
from storage.store.integrity import find_damaged_parts
from storage.store.lease import hold_lease
from storage.store.listing import needed_by
from storage.store.rows import Row
from storage.store.runs import part_keys
from storage.store.trim_plan import TrimPlan, read_plan
from storage.store.trimming import finish_trimming, studies_naming, trim


@dataclass(frozen=True)
class Removal:
    """What would go. Nothing does until `carry_out`."""

    records: dict[str, str]  # listed ids, each with "" or the id that it is a copy of
    results: int  # of those records, superseded ones included
    studies: list[str]  # kinds, such as "evaluate"
    in_source: list[str]  # main files that the next run would take in again
    unreadable: list[str]  # parts that no index describes, and that may hold anyone
    _store: Store
    _rows: list[Row]
    _plan: TrimPlan

    def carry_out(self) -> None:
        """Raises EcgflowError if a part turns out too damaged to be rewritten."""
        for row in self._rows:
            entry = self._store.sources.entry_of(row) if "://" in row.origin.source_url else None
            for download in filter(None, map(cached_path, entry.files if entry else ())):
                download.unlink(missing_ok=True)
        folder = self._store.folder
        if damaged := finish_trimming(folder) + trim(folder, self._plan):
            raise EcgflowError(_cannot_rewrite(folder, damaged[0]))


@contextmanager
def planned_removal(store: Store, patterns: Sequence[str]) -> Iterator[Removal]:
    """Work out a removal, and hold the store's lease while the caller decides.

    Parameters
    ----------
    store
        Where the records are.
    patterns
        Ids, or patterns with ``*``, ``?`` and ``[]``. An id stands for every version of that
        record, and ``id@key`` for that recording alone. Copies under other ids go too.

    Raises
    ------
    EcgflowError
        If a pattern matches nothing, the store is in use, or a record shares a damaged part.
    """
    with hold_lease(store.folder, "remove") as lease:
        store = Store(lease.folder)  # type: ignore[arg-type]
        folder, index = store.folder, load_index(store.folder)
        listed, _ = index.sorted_out()
        chosen, names = _matching(folder, listed, patterns)
        plan = _plan(index, chosen, names)
        _check_shared_parts(folder, index, plan)
        rows = [row for row in index.entries if plan.takes(row)]
        ids = {row.record for row in chosen}
        original = {row.origin.recording: row.record for row in chosen if row.stored.result}
        yield Removal(
            {
                row.record: "" if row.record in ids else original.get(row.origin.recording, "")
                for row in listed
                if plan.takes(row)
            },
            len({row.stored.result for row in rows} - {""}),
            sorted({key.partition("-")[2] for key in studies_naming(folder, plan.mentions)}),
            sorted({row.origin.source_url for row in rows if _would_return(store, row, names)}),
            sorted(part_keys(folder).keys() - index.parts - _unfinished(folder).parts),
            store,
            rows,
            plan,
        )


def _matching(
    folder: Folder, listed: list[Row], patterns: Sequence[str]
) -> tuple[list[Row], set[str]]:
    """The rows that are meant, and the names that are meant with all their versions."""
    chosen, names = [], set()
    keys = [(name_key(row.origin.name), name_key(row.record), row) for row in listed]
    for pattern in patterns:
        # An id is taken literally, even if it holds a bracket or has a twin in another case.
        by_name = [row for row in listed if row.origin.name == pattern]
        by_id = [row for row in listed if row.record == pattern]
        matches = re.compile(translate(name_key(pattern))).match
        if not by_name and not by_id:
            by_name = [row for name, _, row in keys if matches(name)]
            by_id = [row for _, record, row in keys if "@" in pattern and matches(record)]
        is_resumed = any(
            word == pattern or matches(name_key(word)) for word in _unfinished(folder).mentions
        )
        if not (by_name or by_id or is_resumed):
            raise EcgflowError(f"{folder.url} has no record '{pattern}'; nothing was removed")
        chosen += by_name + by_id
        names |= {row.origin.name for row in by_name}
    return chosen, names


def _plan(index: Index, chosen: list[Row], names: set[str]) -> TrimPlan:
    versions = [*chosen, *(row for row in index.entries if row.origin.name in names)]
    results = {row.stored.result for row in versions} - {""}
    plan = TrimPlan(
        names=frozenset(names),
        recordings=frozenset(
            row.origin.recording for row in index.entries if row.stored.result in results
        ),
    )
    going, staying = [row for row in index.entries if plan.takes(row)], plan.leaves(index.entries)

    def words(rows: list[Row]) -> set[str]:
        return {
            w
            for r in rows
            for w in (r.origin.name, r.source_path, r.origin.source_url, r.origin.source)
            if w
        }

    parts = frozenset(part_id for row in going for part_id in row.stored.parts)
    return replace(plan, parts=parts, mentions=words(going) - words(staying))


def _check_shared_parts(folder: Folder, index: Index, plan: TrimPlan) -> None:
    shared = plan.parts & needed_by(plan.leaves(index.entries)).keys() & part_keys(folder).keys()
    if damaged := find_damaged_parts(folder, shared):
        raise EcgflowError(f"{_cannot_rewrite(folder, min(damaged))}; nothing was removed")


def _cannot_rewrite(folder: Folder, part_id: str) -> str:
    return (
        f"{folder.url}/parts/{part_id} is damaged and holds other records too; restore it from a "
        "backup, or make them again (see `ecgflow verify`) and prune"
    )


def _would_return(store: Store, row: Row, names: set[str]) -> bool:
    if row.origin.name in names or not row.stored.result:
        return store.sources.entry_of(row) is not None
    with store.sources.open(row) as same:
        return same is not None


def _unfinished(folder: Folder) -> TrimPlan:
    return read_plan(folder) or TrimPlan()
