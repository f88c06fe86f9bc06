"""Decide which records a run works on, and in which batches."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import ceil

from flows.planning.digests import (
    file_hint,
    files_digest,
    reading_stamp,
    unread_text,
    was_read_from,
)
from flows.planning.due import DAMAGED, StageCheck, every_stage, with_dependents
from flows.planning.work_items import WHAT_WAS_READ, WHERE_FOUND, Job, Reasons, WorkItem
from storage.sources import SourceEntry, restamp
from storage.store import Row
from storage.store.index import Index
from storage.store.listing import split_place

SHORT_VALUES = 500_000  # samples x leads: 40 s of twelve leads at 1 kHz
FEWEST_TO_BATCH = 64  # up to here, every record is a task run of its own
FEWEST_IN_BATCH, MOST_IN_BATCH = 32, 256
BATCH_VALUES = 32_000_000
MOST_MOVED = 4  # results under other names that a new record is compared with

FORCED, NEW, FAILED_BEFORE = map(every_stage, ("--force", "new record", "failed before"))
TOUCHED = every_stage("only if its changed files hold something new")
MOVED = every_stage("only if it is not a stored record that has moved")
REPAIR = every_stage(f"earlier {DAMAGED}")
_FOR_WORKERS = (
    *("name", "status", "made_with", "result", "outputs", "archive_bytes", "lead_errors"),
    *WHAT_WAS_READ,
    *WHERE_FOUND,
)


@dataclass
class Plan:
    """What a run does about each record of its source."""

    items: list[WorkItem] = field(default_factory=list)
    up_to_date: list[int] = field(default_factory=list)  # positions in the index's entries
    waiting: list[SourceEntry] = field(default_factory=list)  # still being written


def hold_back_unsettled(plan: Plan, settle_s: float) -> None:
    """Wait `settle_s`, and leave the records whose files changed meanwhile for the next run.

    The files' own times would not tell: a copy may set them, or a clock be wrong.
    """
    if plan.items:
        time.sleep(settle_s)
    items, plan.items = plan.items, []
    for item in items:
        if restamp(item.entry) == item.entry.files:
            plan.items.append(item)
        elif not item.repairs:
            plan.waiting.append(item.entry)


class RunPlanner:
    """Compares a source's listing with a store's index, to find the records that need work.

    No samples are read: a record whose files have the same sizes and times is taken to be the same.
    """

    def __init__(self, job: Job, index: Index) -> None:
        self._job, self._index, self._check = job, index, StageCheck(job)
        self._shared_reasons: dict[tuple[tuple[str, str], ...], Reasons] = {}  # to save memory
        rows = index.entries
        numbers = [number for number, row in enumerate(rows) if row.has_results]
        numbers.sort(key=lambda number: rows[number].origin.seen)
        numbers.sort(key=lambda number: rows[number].origin.source == job.source)
        self._by_path = {rows[number].source_path: number for number in numbers}
        # Rows of earlier releases do not say which files they were read from; see `_decide`.
        self._old_names = {rows[n].origin.name for n in numbers if not rows[n].origin.files}

    def known_ids(self) -> dict[str, str]:
        """Map each source path to its stored record id. If sources share a path, this one wins."""
        rows = self._index.entries
        return {path: rows[number].origin.name for path, number in self._by_path.items()}

    def plan(self, entries: Sequence[SourceEntry]) -> Plan:
        """Return the work that these records need, and any repairs of damaged earlier results.

        An entry without files is one that `is_current` has already passed.
        """
        plan, rows = Plan(), self._index.entries
        for entry in entries:
            decided = self._decide(entry) if entry.files else self._by_path[entry.path]
            if isinstance(decided, WorkItem):
                plan.items.append(decided)
                continue
            plan.up_to_date.append(decided)
            if (unread := unread_text(entry)) != rows[decided].origin.unread:
                rows[decided] |= {"unread": unread}  # annotations come and go beside a record
        if self._index.damaged:
            plan.items += self._repairs(entries, plan.up_to_date)
        return plan

    def is_current(self, entry: SourceEntry) -> bool:
        """Return True if a record plainly needs no work. It is asked during the listing."""
        number = self._by_path.get(entry.path)
        if number is None or self._index.damaged or self._job.settings.run.force:
            return False
        row = self._index.entries[number]
        is_untouched = _place_of(row) == self._place_of(entry)
        return is_untouched and self._is_up_to_date(row) and row.origin.name not in self._old_names

    def _place_of(self, entry: SourceEntry) -> tuple[str, str, str]:
        return self._job.source, entry.path, reading_stamp(entry.files, self._job.read_with)

    def _decide(self, entry: SourceEntry) -> WorkItem | int:
        """Return the work that a record needs, or the position of its row if it needs none."""
        rows = self._index.entries
        numbers = list(self._by_name.get(entry.record_id, ()))
        for number in numbers:  # so that a new reading supersedes that of an earlier release
            if not rows[number].origin.files and was_read_from(rows[number], entry.files):
                rows[number] |= {"files": files_digest(entry.files)}
        if self._job.settings.run.force:
            return WorkItem(entry, FORCED)
        numbers.sort(key=lambda n: (rows[n].origin.seen, rows[n].stored.result), reverse=True)
        place = self._place_of(entry)
        untouched = [n for n in numbers if _place_of(rows[n]) == place]
        for number in untouched:
            if self._is_up_to_date(rows[number]) and entry.format != "folder":
                return number
        earlier = [self._for_worker(rows[n]) for n in numbers if rows[n].has_results]
        if known := next((rows[n] for n in untouched if rows[n].has_results), None):
            earlier = [row for row in earlier if row.origin.samples == known.origin.samples]
            return self._building_on(earlier, entry, {})
        if earlier:
            return self._building_on(earlier, entry, TOUCHED)
        if moved := self._by_hint and self._by_hint.get(file_hint(entry)):
            return self._building_on([*map(self._for_worker, moved[:MOST_MOVED])], entry, MOVED)
        has_failed = any(rows[n].status == "failed" for n in untouched)
        return WorkItem(entry, FAILED_BEFORE if has_failed else NEW)

    def _building_on(self, earlier: list[Row], entry: SourceEntry, otherwise: Reasons) -> WorkItem:
        """Return an item that may reuse earlier results.

        `otherwise` is the reason given for the stages that those results have up to date.
        """
        due = {**otherwise, **with_dependents(self._check.due_in_all(earlier))}
        return WorkItem(entry, self._shared_reasons.setdefault((*due.items(),), due), (*earlier,))

    def _repairs(self, entries: Sequence[SourceEntry], up_to_date: list[int]) -> Iterator[WorkItem]:
        """Yield a repair for each damaged earlier result whose samples the source may have."""
        job, index = self._job, self._index
        by_id = {entry.record_id: entry for entry in entries}
        content_now = {o.name: o.content for o in (index.entries[n].origin for n in up_to_date)}
        origins = (row.origin for row in index.entries)
        name_by_content = {each.content: each.name for each in origins if each.name in by_id}
        for row in index.listed_and_unlisted()[0]:
            origin = row.origin
            is_in_source = origin.name in by_id
            is_redone = is_in_source and row.current and row.target == job.settings.compress.target
            if index.is_intact(row) or is_redone:
                continue
            name = origin.name if is_in_source else name_by_content.get(origin.content, "")
            has_changed = content_now.get(name, origin.content) != origin.content
            if name and not (has_changed and origin.read_with == job.read_with):
                yield WorkItem(by_id[name], REPAIR, repairs=row)

    def _is_up_to_date(self, row: Row) -> bool:
        if row.status != "ok":
            return row.status == "skipped"
        return self._index.is_intact(row) and not self._check.changes(row)

    def _for_worker(self, row: Row) -> Row:
        """Return the columns of an earlier result by which a worker finds outputs to reuse.

        Outputs in damaged parts are left out, so that the worker makes them again.
        """
        brief = Row({name: value for name in _FOR_WORKERS if (value := row.cell(name)) is not None})
        if self._index.is_intact(row):
            return brief
        places, damaged = row.stored.places, self._index.damaged
        lost = [name for name, place in places.items() if split_place(place)[0] in damaged]
        return brief.without(*lost) | {"status": "failed"}

    @cached_property
    def _by_name(self) -> dict[str, tuple[int, ...]]:
        by_name: dict[str, tuple[int, ...]] = {}
        for number, row in enumerate(self._index.entries):
            by_name[row.origin.name] = (*by_name.get(row.origin.name, ()), number)
        return by_name

    @cached_property
    def _by_hint(self) -> dict[str, list[Row]]:
        by_hint = defaultdict(list)
        for row in self._index.entries:
            if row.has_results and row.origin.file_hint:
                by_hint[row.origin.file_hint].append(row)
        for rows in by_hint.values():
            rows.sort(key=lambda row: row.origin.seen, reverse=True)
        return dict(by_hint)


def _place_of(row: Row) -> tuple[str, str, str]:
    return row.origin.source, row.source_path, row.origin.stamp


def batches(items: Sequence[WorkItem], workers: int) -> list[list[WorkItem]]:
    """Group the items into tasks: a long record alone, and many short ones together.

    The longest come first, so that no worker is left alone with a long record at the end.
    """
    short = [item for item in items if item.entry.values <= SHORT_VALUES]
    if len(short) <= FEWEST_TO_BATCH:
        units = [[item] for item in items]
    else:
        units = [[item] for item in items if item.entry.values > SHORT_VALUES]
        count = max(ceil(len(short) / MOST_IN_BATCH), ceil(values_of(short) / BATCH_VALUES))
        # The same number for each worker, unless that makes the batches too small to be worth it.
        count = max(count, min(ceil(count / workers) * workers, len(short) // FEWEST_IN_BATCH))
        units += [
            short[i * len(short) // count : (i + 1) * len(short) // count] for i in range(count)
        ]
    return sorted(units, key=values_of, reverse=True)


def values_of(items: Sequence[WorkItem]) -> int:
    """Return about how many samples x leads these records hold: the measure of progress."""
    return sum(item.entry.values + 1 for item in items)
