"""Check every checksum of a store, and say how much of each source file it holds."""

import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from ecgtasks.compress.format.decode import Archive
from ecgtasks.core.errors import EcgflowError
from storage.reading import Store, refresh_records_group
from storage.reading.rescue import Salvageable, rescued_archive
from storage.store.errors import StoreUnwritable
from storage.store.folders import METADATA, Folder
from storage.store.index import clear_damage_mark, mark_damaged, marked_damaged
from storage.store.integrity import damage_in
from storage.store.lease import RENEW_S, StoreInUse, live_holder
from storage.store.listing import in_stored_order
from storage.store.records_group import RECORDS
from storage.store.rows import Row
from storage.store.runs import group_ids, part_keys
from storage.store.trim_plan import read_plan
from storage.upkeep.holdings import Holding, SourceFile, compare_with_sources


@dataclass
class Verdict:
    """What `verify` found."""

    intact: int = 0  # records whose checksums all hold
    compared: int = 0  # of those, the ones whose archive was also compared with its source
    problems: dict[str, str] = field(default_factory=dict)  # by record id, or by place in the store
    advice: dict[str, list[str]] = field(default_factory=dict)  # each with the ids that it is for
    files: list[SourceFile] = field(default_factory=list)  # least held first
    notes: list[str] = field(default_factory=list)


MOST_STARTS = 3
REMAKE = "The next run over the source makes these again"
EXPORT = "Their source is gone, but `export --what archives` still gives their archives"
SALVAGE = "Their source is gone; `export --what restored --salvage` gives what is left"
RESTORE = "Their source is gone and they have no intact archive; only a backup has them"


def verify(store: Store, on_progress: Callable[[int, int], None] = lambda *_: None) -> Verdict:
    """Read a whole store, and its sources where they still are.

    Damaged parts are marked, so that `status` counts them and the next run makes them again.
    This takes no lease, so as not to hold up a nightly run. If a prune or a removal overlaps with
    it, what it saw is discarded and it starts again.

    Parameters
    ----------
    store
        It may be read-only.
    on_progress
        Called with the records done and their total.
    """
    folder = store.folder
    for _ in range(MOST_STARTS):
        store = Store.now(folder)
        while read_plan(folder) and live_holder(folder):
            time.sleep(RENEW_S)
            store = Store.now(folder)
        verdict, is_damaged = _read_through(store, on_progress)
        if not store.trims_since_opening():
            _update_marks(folder, is_damaged)
            return verdict
    raise StoreInUse(f"{folder.url} was pruned again and again while it was read; try later")


def _update_marks(folder: Folder, is_damaged: dict[str, bool]) -> None:
    """Mark the damaged parts, and unmark the others: they may have been restored from a backup."""
    marked = marked_damaged(folder)
    changed = [part_id for part_id, damaged in is_damaged.items() if damaged != (part_id in marked)]
    with suppress(StoreUnwritable):
        for part_id in changed:
            (mark_damaged if is_damaged[part_id] else clear_damage_mark)(folder, part_id)
        if changed and folder.children(RECORDS):
            refresh_records_group(Store(folder))


def _read_through(
    store: Store, on_progress: Callable[[int, int], None]
) -> tuple[Verdict, dict[str, bool]]:
    """Return the verdict, and whether each part that a listed record needs is damaged."""
    rows = in_stored_order(row for row in store.machine_rows() if row.has_results)
    verdict, steps = Verdict(), iter(range(1, 2 * len(rows) + 1))

    def advance() -> None:  # each record is met twice: in the store, and in its source
        on_progress(next(steps, 2 * len(rows)) // 2, len(rows))

    keys, damage, unusable = part_keys(store.folder), dict[str, str](), dict[str, str]()
    for row in rows:
        for part_id in row.stored.parts - damage.keys():
            damage[part_id] = damage_in(store.folder, keys.get(part_id, [f"parts/{part_id}"])[0])
        fault, remedy = _check_archive(store, row)
        if remedy:
            unusable[row.record] = remedy
        if problem := next(filter(None, (damage[p] for p in sorted(row.stored.parts))), fault):
            verdict.problems[row.record] = problem
        advance()

    sources = compare_with_sources(store, rows, unusable.keys(), advance)
    verdict.problems |= sources.broken_promises
    verdict.files = sorted(sources.files, key=lambda file: list(Holding).index(file.holding))
    verdict.notes += sources.notes
    advice, blamed = defaultdict(list), {part_id for part_id in damage if damage[part_id]}
    for row in rows:
        if row.record not in verdict.problems:
            verdict.intact += 1
            verdict.compared += row.record in sources.compared
            continue
        blamed |= row.stored.parts if blamed.isdisjoint(row.stored.parts) else set()
        remedy = (
            REMAKE if row.origin.samples in sources.samples else unusable.get(row.record, EXPORT)
        )
        advice[remedy].append(row.record)
    verdict.advice = dict(advice)
    _check_the_rest(store, {p: keys[p][0] for p in keys.keys() - damage.keys()}, verdict)
    return verdict, {part_id: part_id in blamed for part_id in damage}


def _check_archive(store: Store, row: Row) -> tuple[str, str]:
    """Return what is wrong with a row's archive, and the advice for when its source is gone."""
    if not row.archive_bytes:
        return "", RESTORE
    try:
        with rescued_archive(store, row) as file:
            Archive(file, f"the archive of {row.record}").check()
    except EcgflowError as error:
        problem = getattr(error, "problem", str(error))
        return problem, SALVAGE if isinstance(error, Salvageable) else RESTORE
    return "", ""


def _check_the_rest(store: Store, unlisted_parts: dict[str, str], verdict: Verdict) -> None:
    """Add the problems of all that no listed record needs: other parts, studies and logs."""
    folder, known = store.folder, store.index.parts
    studies = {s.partition("-")[2]: f"studies/{s}" for s in group_ids(folder, "studies")}
    for name, key in sorted((unlisted_parts | studies).items()):
        is_unfinished = not folder.publishes_atomically and METADATA not in folder.children(key)
        if is_unfinished or not (damage := damage_in(folder, key)):
            continue
        if name in studies:
            verdict.problems[key] = f"{damage}. `ecgflow {name}` makes it again"
        elif name in known:
            verdict.notes.append(f"{key} is damaged but superseded; `ecgflow prune` removes it")
        else:
            verdict.problems[key] = f"{damage}. No index says what it held, so it is never pruned"
    # A run or a correction may be replacing this group, so it takes two looks to call it damaged.
    if folder.children(RECORDS) and damage_in(folder, RECORDS) and not live_holder(folder):
        time.sleep(RENEW_S)
        if damage := damage_in(folder, RECORDS):
            verdict.problems[RECORDS] = f"{damage}. The next run or prune writes it again"
    verdict.problems |= store.problems() | store.log.problems()
    for record, reason in store.unapplied(store.rows()).items():
        verdict.notes.append(f"A correction of {record} does not apply: {reason}")
    for record in dict.fromkeys(save.record for save in store.log.orphans() if not save.damage):
        verdict.notes.append(f"The store has corrections of {record}, but no longer its results")
