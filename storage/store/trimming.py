"""Delete results from a store, for `prune` and `remove`, so that a kill at any moment is safe.

The plan is written to the store first. From then on readers see its outcome, and whoever next holds
the lease carries it out.
"""

import json
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any

from storage.store.errors import DamagedStore
from storage.store.folders import METADATA, STAGING, WORK, Folder, writing_to
from storage.store.groups import SealedGroup, mark_format, write_group
from storage.store.index import (
    DAMAGE_MARK,
    Index,
    clear_damage_mark,
    index_keys,
    load_index,
    mark_damaged,
    marked_damaged,
    save_index,
)
from storage.store.listing import needed_by
from storage.store.log_files import erase_corrections
from storage.store.parts import rewrite_part
from storage.store.records_group import RECORDS
from storage.store.runs import group_ids, next_id, part_keys, read_run, write_run
from storage.store.tables import read_table
from storage.store.trim_plan import PLAN, TrimPlan, read_plan

REMOVED = "(removed)"


def trim(folder: Folder, plan: TrimPlan) -> list[str]:
    """Write a plan to the store, and carry it out as `finish_trimming` does."""
    mark_format(folder)
    write_group(folder, PLAN, {name: sorted(words) for name, words in vars(plan).items()})
    return finish_trimming(folder)


def finish_trimming(folder: Folder) -> list[str]:
    """Carry out the store's plan, if it has one, and return the parts too damaged to be rewritten.

    The caller holds the lease. It also writes the group `records` again, which a removal deletes.
    """
    plan = read_plan(folder)
    if plan is None:
        return []
    with writing_to(folder):
        index, trim_id = load_index(folder), next_id(folder, "runs")
        write_group(folder, f"runs/{trim_id}", {"command": plan.command})
        save_index(folder, index, trim_id)
        for key in leftovers(folder, replace(index, key=f"runs/{trim_id}")):
            folder.remove(key)
        needed, damaged = needed_by(index.entries), []
        for part_id in sorted(plan.parts):
            try:
                rewrite_part(folder, part_id, needed.get(part_id, {}))
                clear_damage_mark(folder, part_id)
            except DamagedStore:
                mark_damaged(folder, part_id)
                damaged.append(part_id)
        if plan.command == "remove":
            folder.remove(RECORDS)
            erase_corrections(folder, plan, index.entries)
            folder.clear_staging()
            _scrub_runs(folder, plan)
            for key in studies_naming(folder, plan.mentions):
                folder.remove(key)
        folder.remove(PLAN)
    return damaged


def leftovers(folder: Folder, index: Index) -> list[str]:
    """Return the keys of half-written groups, and of indexes and studies that have a successor.

    A part that cannot be read stays, unless it was plainly never finished: it may hold the only
    archive of something.
    """
    keys = [f"{WORK}/{name}" for name in folder.children(WORK) if name.startswith(STAGING)]
    in_use, parts = index.parts, part_keys(folder)
    for part_id, (first, *others) in parts.items():
        may_be_unfinished = not folder.publishes_atomically and part_id not in in_use
        keys += others + [first] * (may_be_unfinished and METADATA not in folder.children(first))
    keys += [f"{WORK}/{DAMAGE_MARK}{part}" for part in marked_damaged(folder) - in_use - set(parts)]
    keys += [key for key in index_keys(folder) if key.split("/")[1] != index.run_id]
    studies = [f"studies/{study}" for study in group_ids(folder, "studies")]
    latest = {key.partition("-")[2]: key for key in studies if METADATA in folder.children(key)}
    return keys + [key for key in studies if key not in latest.values()]


def studies_naming(folder: Folder, names: Collection[str]) -> list[str]:
    """Return the keys of the studies that name any of these records, or are too damaged to tell."""
    keys = []
    for key in (f"studies/{study}" for study in group_ids(folder, "studies")):
        with suppress(DamagedStore):
            group = SealedGroup(folder, key)
            tables = [read_table(group, name) for name in group.attributes["tables"]]
            ids = {text.partition(": ")[0] for text in _texts([group.attributes["notes"], tables])}
            if ids.isdisjoint(names):
                continue
        keys.append(key)
    return keys


def _texts(value: Any) -> list[str]:
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list):
        return [text for item in value for text in _texts(item)]
    return [value] if isinstance(value, str) else []


def _scrub_runs(folder: Folder, plan: TrimPlan) -> None:
    """Rewrite the log of runs, so that it no longer names the removed records or their files."""
    words = sorted(plan.mentions, key=len, reverse=True)
    mention = re.compile(rf"(?<![\w.-])(?:{'|'.join(map(re.escape, words)) or '(?!)'})(?![\w-])")
    for run_id in group_ids(folder, "runs"):
        try:
            run = read_run(folder, run_id)
        except DamagedStore:  # nobody can say whom it names
            write_group(folder, f"runs/{run_id}", {"command": "trim"})
            continue
        if run is None:
            continue
        settings = json.loads(json.dumps(run.settings))
        for name in {"include", "exclude"} & settings.get("read", {}).keys():
            settings["read"][name] = [mention.sub(REMOVED, p) for p in settings["read"][name]]
        scrubbed = replace(
            run,
            source=REMOVED if run.source in plan.mentions else run.source,
            settings=settings,
            message=mention.sub(REMOVED, run.message),
            failures=[pair for pair in run.failures if pair[0] not in plan.mentions],
            urgent={id_: kinds for id_, kinds in run.urgent.items() if id_ not in plan.mentions},
        )
        if scrubbed != run:
            write_run(folder, scrubbed)
