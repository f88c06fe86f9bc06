"""Delete what a store no longer needs."""

from dataclasses import dataclass, replace

from storage.reading import Store, refresh_records_group
from storage.store.folders import Folder, writing_to
from storage.store.index import Index, load_index
from storage.store.integrity import find_damaged_parts
from storage.store.lease import hold_lease
from storage.store.listing import needed_by
from storage.store.readings import last_name
from storage.store.rows import Row
from storage.store.runs import part_keys
from storage.store.schema import ARCHIVE, CLEAN
from storage.store.trim_plan import TrimPlan
from storage.store.trimming import finish_trimming, leftovers, trim


@dataclass(frozen=True)
class Pruned:
    """What a prune removed, or would remove."""

    results: int  # superseded results removed
    clean_signals: int  # dropped
    leftovers: int  # half-written groups, and old indexes and studies
    freed_bytes: int  # an estimate, in a dry run
    damaged: tuple[str, ...]  # parts found damaged, whose predecessors were therefore kept


def prune(store: Store, *, drop_clean: bool = False, dry_run: bool = False) -> Pruned:
    """Remove superseded results and leftovers. It may be killed without losing a result.

    Parameters
    ----------
    store
        Its lease is taken, so this raises StoreInUse during a run.
    drop_clean
        Also drop the clean signal of each record that has an archive to work it out from.
    dry_run
        Only say what would go.
    """
    with hold_lease(store.folder, "prune") as lease, writing_to(store.folder):
        folder: Folder = lease.folder
        before_bytes = store.size().total_bytes
        damaged = set([] if dry_run else finish_trimming(folder))
        index, checked = load_index(folder), set[str]()
        while True:  # damage that is found changes what is superseded
            plan, relied_on = _plan(index, drop_clean)
            if not (unchecked := relied_on - checked - index.damaged):
                break
            checked |= unchecked
            damaged |= find_damaged_parts(folder, unchecked, mark=not dry_run)
            index.damaged |= damaged
        spare = leftovers(folder, index)
        if dry_run:
            freed_bytes = sum(_size(folder, key) for key in spare) + _estimate(folder, index, plan)
        else:
            for key in spare:
                folder.remove(key)
            folder.clear_staging()
            damaged.update(trim(folder, plan) if plan.parts else ())
            refresh_records_group(Store(folder))
            freed_bytes = max(before_bytes - store.size().total_bytes, 0)
    counts = len(plan.superseded), len(plan.without_clean), len(spare)
    return Pruned(*counts, freed_bytes, tuple(sorted(damaged)))


def _plan(index: Index, drop_clean: bool) -> tuple[TrimPlan, set[str]]:
    """Return what can be deleted, and the parts that must be intact for that to be safe."""
    listed, superseded = index.listed_and_unlisted()
    results, in_use = {"", *(row.stored.result for row in listed)}, needed_by(listed).keys()
    stuck = index.damaged & in_use  # these cannot be rewritten
    going = [
        r for r in superseded if r.stored.result not in results and stuck.isdisjoint(r.stored.parts)
    ]
    lighter = [row for row in listed if drop_clean and _can_drop_clean(row, index)]
    plan = TrimPlan(
        superseded=frozenset(row.stored.result for row in going),
        without_clean=frozenset(row.stored.result for row in lighter),
    )
    now, after = needed_by(index.entries), needed_by(plan.apply_to(index.entries))
    parts = frozenset(part_id for part_id in now if now[part_id] != after.get(part_id))
    names = set(map(last_name, going))  # a later reading may lie in another folder
    successors = [*lighter, *(row for row in listed if last_name(row) in names)]
    relied_on = {part_id for row in successors for part_id in row.stored.parts}
    return replace(plan, parts=parts), relied_on | (parts & after.keys())


def _can_drop_clean(row: Row, index: Index) -> bool:
    """Return True if the row has a clean signal, and an archive to work it out from again."""
    return {CLEAN, ARCHIVE} <= row.stored.places.keys() and index.is_intact(row)


def _estimate(folder: Folder, index: Index, plan: TrimPlan) -> int:
    """Return about how many bytes a plan frees.

    Each array of a part is taken to shrink by the share of its entries that no longer need it.
    """
    now, after = needed_by(index.entries), needed_by(plan.apply_to(index.entries))
    keys, freed = part_keys(folder), 0.0
    for part_id in keys.keys() & plan.parts:
        held, kept = now[part_id].values(), after.get(part_id, {}).values()
        for path, file in folder.files(keys[part_id][0]).items():
            name = path.partition("/")[0]
            had, has = (
                sum(name in names if name in (CLEAN, ARCHIVE) else 1 for names in entries)
                for entries in (held, kept)
            )
            freed += file.size * (1 - has / max(had, 1))
    return round(freed)


def _size(folder: Folder, key: str) -> int:
    return sum(file.size for file in folder.files(key).values())
