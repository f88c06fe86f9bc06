"""Remove records from a store, as when a patient withdraws consent."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fnmatch import translate
from pathlib import PurePosixPath

from ecgtasks.core.errors import EcgflowError
from storage.reading import Store, refresh_records_group
from storage.sources.decoding import name_key
from storage.sources.remote.cache import cached_path
from storage.store import DamagedStore, Row
from storage.store.folders import Folder, writing_to
from storage.store.index import Index, index_keys, read_copy
from storage.store.integrity import find_damaged_parts
from storage.store.lease import hold_lease
from storage.store.listing import needed_by
from storage.store.readings import families, rereadings
from storage.store.runs import part_keys
from storage.store.trim_plan import TrimPlan, read_plan
from storage.store.trimming import finish_trimming, studies_naming, trim

FORMER = "no longer listed"


@dataclass(frozen=True)
class Removal:
    """What a removal would delete, and what it cannot. Nothing is deleted until `carry_out`."""

    records: dict[str, str]  # ids, each with a remark on why it goes too, or ""
    results: int  # of those records, unlisted ones included
    studies: list[str]  # kinds, such as "evaluate"
    namesakes: list[str]  # ids that stay, though their names suggest the same patient
    in_source: list[str]  # main files that the next run would take in again
    downloaded: list[str]  # remote files that are gone, so that their downloads cannot be found
    unreadable: list[str]  # parts that no index describes, and that may hold anyone
    _store: Store
    _rows: list[Row]
    _plan: TrimPlan

    def carry_out(self) -> None:
        """Delete the records. Raise EcgflowError if a part is too damaged to be rewritten."""
        for row in filter(_is_remote, self._rows):
            entry = self._store.sources.entry_of(row)
            for download in filter(None, map(cached_path, entry.files if entry else ())):
                download.unlink(missing_ok=True)
        folder = self._store.folder
        damaged = finish_trimming(folder) + trim(folder, self._plan)
        refresh_records_group(Store(folder))
        if damaged:
            raise EcgflowError(_cannot_rewrite(folder, damaged[0]))


@contextmanager
def planned_removal(
    store: Store, patterns: Sequence[str], *, dry_run: bool = False
) -> Iterator[Removal]:
    """Work out a removal, and hold the store's lease while the caller decides.

    Parameters
    ----------
    store
        Where the records are.
    patterns
        Ids, or patterns with ``*``, ``?`` and ``[]``. An id stands for every version of that
        record, and ``id@key`` for that recording alone. Copies under other ids go too, and so do
        other readings of the same file.
    dry_run
        Do not even delete what killed commands left half written.

    Raises
    ------
    EcgflowError
        If a pattern matches nothing, the store is in use, or a record shares a damaged part.
    """
    with hold_lease(store.folder, "remove") as lease:
        store = Store(lease.folder)
        folder, index = store.folder, store.index
        if not dry_run:  # first, because a killed run may have left a record nowhere else
            with writing_to(folder):
                folder.clear_staging()
        listed, former = index.listed_and_unlisted()[0], _former_ids(store)
        names, by_id = _matching(folder, patterns, listed, former)
        plan = _plan(store, names, by_id)
        _check_shared_parts(folder, index, plan)
        rows = [row for row in index.entries if plan.deletes(row)]
        unfinished = read_plan(folder) or TrimPlan()
        yield Removal(
            records=_described(listed, plan, by_id) | dict.fromkeys(sorted(names & former), FORMER),
            results=len({row.stored.result for row in rows} - {""}),
            studies=sorted({k.partition("-")[2] for k in studies_naming(folder, plan.mentions)}),
            namesakes=_namesakes(rows, [r for r in listed if not plan.deletes(r)], former - names),
            in_source=sorted({r.origin.source_url for r in rows if _would_return(store, r, names)}),
            downloaded=sorted(
                {
                    r.origin.source_url
                    for r in rows
                    if _is_remote(r) and not store.sources.entry_of(r)
                }
            ),
            unreadable=sorted(part_keys(folder).keys() - index.parts - unfinished.parts),
            _store=store,
            _rows=rows,
            _plan=plan,
        )


def _former_ids(store: Store) -> set[str]:
    """Return the ids that the store still has somewhere, but no longer lists.

    That of a failed file which has since gone is in run logs and in the last index but one.
    """
    folder, ids = store.folder, {row.origin.name for row in store.index.entries}
    for run in store.runs():
        ids.update(run.urgent, (record for record, _ in run.failures))
    ids.update(save.record for save in store.log.orphans() if not save.damage)
    for key in set(index_keys(folder)) - {store.index.key}:
        with suppress(DamagedStore):
            ids.update(row.origin.name for row in read_copy(folder, key))
    with suppress(DamagedStore):
        if study := store.study("compare"):  # it reads the source, so no run may know its records
            ids.update(*(study.notes.get(kind, ()) for kind in ("records", "skipped", "failed")))
    return ids - {name for row in store.machine_rows() for name in (row.record, row.origin.name)}


def _matching(
    folder: Folder, patterns: Sequence[str], listed: list[Row], former: set[str]
) -> tuple[set[str], list[Row]]:
    """Return the names that the patterns mean in all versions, and the rows meant as `id@key`."""
    all_names = former | {row.origin.name for row in listed}
    earlier = {row.record: row for row in listed if not row.current}
    unfinished = (read_plan(folder) or TrimPlan()).mentions
    names, rows = set(), []
    for pattern in patterns:
        if pattern in all_names or pattern in earlier:  # even with a bracket, or a twin in capitals
            found, ids = all_names & {pattern}, earlier.keys() & {pattern}
        else:
            found, ids = (
                _matches(pattern, all_names),
                _matches(pattern, earlier if "@" in pattern else ()),
            )
        if not (found or ids or pattern in unfinished or _matches(pattern, unfinished)):
            raise EcgflowError(f"{folder.url} has no record '{pattern}'; nothing was removed")
        names |= found
        rows += [earlier[record] for record in ids]
    return names, rows


def _matches(pattern: str, texts: Iterable[str]) -> set[str]:
    expression = re.compile(translate(name_key(pattern)))
    return {text for text in texts if expression.match(name_key(text))}


def _plan(store: Store, names: set[str], by_id: list[Row]) -> TrimPlan:
    entries = store.index.entries
    named = [row for row in entries if row.origin.name in names and row.has_results]
    family_of = families(entries, rereadings(entries))
    # Whoever removes a superseded reading by its key means to keep the reading that replaced it.
    whole = [*named, *(row for row in by_id if not row.superseded)]
    labels = {family_of.get(row.origin.recording) for row in whole}
    recordings = {row.origin.recording for row in (*named, *by_id)}
    recordings |= {recording for recording, label in family_of.items() if label in labels}
    plan = TrimPlan(names=frozenset(names), recordings=frozenset(recordings))
    going, staying = [row for row in entries if plan.deletes(row)], plan.apply_to(entries)
    keys = {row.record for row in store.machine_rows() if plan.deletes(row)}
    sources = {run.source for run in store.runs() if PurePosixPath(run.source).stem in names}
    return TrimPlan(
        parts=frozenset(part_id for row in going for part_id in row.stored.parts),
        names=plan.names,
        recordings=plan.recordings,
        mentions=(names | keys | sources | _words(going)) - _words(staying),
    )


def _words(rows: list[Row]) -> set[str]:
    """Return every id and path by which a log may name these rows."""
    columns = ("name", "source_path", "source_url", "source")
    return {str(row.cell(column)) for row in rows for column in columns} - {""}


def _described(listed: list[Row], plan: TrimPlan, by_id: list[Row]) -> dict[str, str]:
    """Map each listed id that goes to the reason, if it was not asked for."""
    going = [row for row in listed if plan.deletes(row)]
    asked = [*by_id, *(row for row in going if row.origin.name in plan.names)]
    original = {row.origin.recording: row.record for row in asked if row.has_results}
    remarks = {
        row.record: f"a copy of {original[recording]}"
        if (recording := row.origin.recording) in original
        else "another reading of the same file"
        for row in going
    }
    return remarks | {row.record: "" for row in asked}


def _namesakes(going: list[Row], staying: list[Row], former: set[str]) -> list[str]:
    """Return the ids that stay under a removed record's name, or may be its name before a move."""
    names = {row.origin.name for row in going}
    last_names = {name.rpartition("/")[2] for name in names}
    listed = [row.record for row in staying if row.origin.name in names]
    return listed + sorted(n for n in former - names if n.rpartition("/")[2] in last_names)


def _check_shared_parts(folder: Folder, index: Index, plan: TrimPlan) -> None:
    shared = plan.parts & needed_by(plan.apply_to(index.entries)).keys() & part_keys(folder).keys()
    if damaged := find_damaged_parts(folder, shared):
        raise EcgflowError(f"{_cannot_rewrite(folder, min(damaged))}; nothing was removed")


def _cannot_rewrite(folder: Folder, part_id: str) -> str:
    return (
        f"{folder.url}/parts/{part_id} is damaged and holds other records too; restore it from a "
        "backup, or make them again (see `ecgflow verify`) and prune"
    )


def _is_remote(row: Row) -> bool:
    return "://" in row.origin.source_url


def _would_return(store: Store, row: Row, names: set[str]) -> bool:
    """Return True if the source still has the record, so that the next run would add it again."""
    if row.origin.name in names or not row.has_results:
        return store.sources.entry_of(row) is not None
    with store.sources.open(row) as same:
        return same is not None
