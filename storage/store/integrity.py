"""Look for damage in parts: cheaply before every run, or by reading them through."""

from collections.abc import Iterable

from storage.store.errors import DamagedStore
from storage.store.folders import Folder
from storage.store.groups import SealedGroup
from storage.store.index import Index, mark_damaged
from storage.store.runs import part_keys, time_of


def find_changed_parts(folder: Folder, index: Index, *, mark: bool = True) -> set[str]:
    """Return the parts with a file that is gone, resized or altered since the last run.

    Only `verify`, which reads everything, finds damage that leaves sizes and times alone.
    """
    last_run_s = time_of(index.run_id).timestamp() if index.run_id else 0.0
    parts = index.parts - index.damaged
    return find_damaged_parts(folder, parts, changed_after_s=last_run_s, mark=mark)


def find_damaged_parts(
    folder: Folder,
    part_ids: Iterable[str],
    *,
    changed_after_s: float | None = None,
    mark: bool = True,
) -> set[str]:
    """Return the ids of those of these parts that fail their checksums.

    With `changed_after_s`, a Unix time, only files that changed since then are read. If `mark` is
    true, each damaged part is noted in the store, so that the next run makes its records again.
    """
    keys, damaged = part_keys(folder), set()
    for part_id in part_ids:
        if damage_in(folder, keys.get(part_id, [f"parts/{part_id}"])[0], changed_after_s):
            damaged.add(part_id)
            if mark:
                mark_damaged(folder, part_id)
    return damaged


def damage_in(folder: Folder, key: str, changed_after_s: float | None = None) -> str:
    """Return what is wrong with a sealed group, or "" if nothing is."""
    try:
        SealedGroup(folder, key).check(changed_after_s=changed_after_s)
    except DamagedStore as error:
        return error.problem
    return ""
