"""Decides which records a run works on, and in which batches."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import ceil

from flows.planning.digests import file_hint, files_digest, read_with
from flows.planning.due import DAMAGED, StageCheck, every_stage, with_dependents
from flows.planning.work_items import WHERE_FOUND, Job, Reasons, WorkItem
from storage.names import printable
from storage.sources import SourceEntry, restamp
from storage.store import Row
from storage.store.index import Index
from storage.store.listing import split_place
from storage.store.schema import METADATA_COLUMNS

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
    *("name", "status", "samples", "content", "made_with", "result", "outputs", "archive_bytes"),
    *(column.name for column in METADATA_COLUMNS),
    *("message", *WHERE_FOUND),
)


@dataclass
class Plan:
    items: list[WorkItem] = field(default_factory=list)
    standing: list[int] = field(default_factory=list)  # the index's entries that are up to date
    waiting: list[SourceEntry] = field(default_factory=list)  # still being written


def hold_back_unsettled(plan: Plan, settle_s: float) -> None:
    """Watch the files. Their own times will not do: a copy may set them, or a clock be wrong."""
    if plan.items:
        time.sleep(settle_s)
    items, plan.items = plan.items, []
    for item in items:
        if restamp(item.entry) == item.entry.files:
            plan.items.append(item)
        elif not item.repairs:
            plan.waiting.append(item.entry)


class RunPlanner:
    """No sample file is read: a record whose files look the same is taken to be the same."""

    def __init__(self, job: Job, index: Index) -> None:
        self._job, self._index, self._check = job, index, StageCheck(job)
        self._shared: dict[tuple[tuple[str, str], ...], Reasons] = {}
        rows = index.entries
        numbers = [number for number, row in enumerate(rows) if row.stored.result]
        numbers.sort(key=lambda number: rows[number].origin.seen)
        numbers.sort(key=lambda number: rows[number].origin.source == job.source)
        self._by_path = {rows[number].source_path: number for number in numbers}

    def known_ids(self) -> dict[str, str]:
        """The id that each path already has in the store. This source's own word counts most."""
        return {
            path: self._index.entries[number].origin.name for path, number in self._by_path.items()
        }

    def plan(self, entries: Sequence[SourceEntry]) -> Plan:
        plan = Plan()
        for entry in entries:
            decided = self._decide(entry) if entry.files else self._by_path[entry.path]
            if isinstance(decided, WorkItem):
                plan.items.append(decided)
            else:
                plan.standing.append(decided)
                self._note_unread(decided, entry.unread)
        if self._index.damaged:
            plan.items += self._repairs(entries, plan.standing)
        return plan

    def is_current(self, entry: SourceEntry) -> bool:
        """The usual case of a nightly run, told while the source is still being listed."""
        number = self._by_path.get(entry.path)
        if number is None or self._index.damaged or self._job.settings.run.force:
            return False
        row = self._index.entries[number]
        return self._found(entry) == (
            row.origin.source,
            entry.path,
            row.origin.stamp,
        ) and self._stands(row)

    def _note_unread(self, number: int, files: Sequence[str]) -> None:
        """Annotations may be put beside a record long after it was stored."""
        row = self._index.entries[number]
        if new := [
            name
            for name in map(printable, files)
            if name not in row.origin.not_archived.split("; ")
        ]:
            names = "; ".join(filter(None, [row.origin.not_archived, *new]))
            self._index.entries[number] = row | {"not_archived": names}

    def _found(self, entry: SourceEntry) -> tuple[str, str, str]:
        return self._job.source, entry.path, files_digest(entry.files, self._job.settings.read)

    def _decide(self, entry: SourceEntry) -> WorkItem | int:
        """What is to be done, or the number of the row that is up to date."""
        job, rows = self._job, self._index.entries
        if job.settings.run.force:
            return WorkItem(entry, FORCED)
        numbers = self._by_name.get(entry.record_id, ())
        if len(numbers) > 1:
            numbers = (
                *sorted(numbers, key=lambda n: (rows[n].origin.seen, rows[n].stored.result))[::-1],
            )
        found = self._found(entry)
        same = [
            n
            for n in numbers
            if (rows[n].origin.source, rows[n].source_path, rows[n].origin.stamp) == found
        ]
        for number in same:
            if self._stands(rows[number]) and entry.format != "folder":
                return number
        earlier = [self._offer(rows[n]) for n in numbers if rows[n].stored.result]
        if known := next((rows[n] for n in same if rows[n].stored.result), None):
            earlier = [row for row in earlier if row.origin.samples == known.origin.samples]
            return self._on_top_of(earlier, entry, {})
        if earlier:
            return self._on_top_of(earlier, entry, TOUCHED)
        if moved := self._by_hint and self._by_hint.get(file_hint(entry.files)):
            return self._on_top_of([*map(self._offer, moved[:MOST_MOVED])], entry, MOVED)
        return WorkItem(
            entry, FAILED_BEFORE if any(rows[n].status == "failed" for n in same) else NEW
        )

    def _on_top_of(self, earlier: list[Row], entry: SourceEntry, doubt: Reasons) -> WorkItem:
        """`doubt` is said of the stages that the earlier results would serve for."""
        due = {**doubt, **with_dependents(self._check.due_in_all(earlier))}
        return WorkItem(entry, self._shared.setdefault((*due.items(),), due), (*earlier,))

    def _repairs(self, entries: Sequence[SourceEntry], standing: list[int]) -> Iterator[WorkItem]:
        """Damaged results that the run would not replace, if the source may have their samples."""
        job, index = self._job, self._index
        by_id = {entry.record_id: entry for entry in entries}
        contents = {index.entries[n].origin.name: index.entries[n].origin.content for n in standing}
        names = {
            row.origin.content: row.origin.name for row in index.entries if row.origin.name in by_id
        }
        for row in index.sorted_out()[0]:
            if index.is_intact(row):
                continue
            if (
                row.origin.name in by_id
                and row.current
                and row.target == job.settings.compress.target
            ):
                continue
            name = (
                row.origin.name if row.origin.name in by_id else names.get(row.origin.content, "")
            )
            is_other = contents.get(name, row.origin.content) != row.origin.content
            if name and not (is_other and row.origin.read_with == read_with(job.settings.read)):
                yield WorkItem(by_id[name], REPAIR, repairs=row)

    def _stands(self, row: Row) -> bool:
        if row.status != "ok":
            return row.status == "skipped"
        return self._index.is_intact(row) and not self._check.changes(row)

    def _offer(self, row: Row) -> Row:
        """As much of a result as a worker needs, without its outputs in damaged parts."""
        offer = Row({name: value for name in _FOR_WORKERS if (value := row.cell(name)) is not None})
        if self._index.is_intact(row):
            return offer
        damaged = self._index.damaged
        lost = [
            name for name, place in row.stored.places.items() if split_place(place)[0] in damaged
        ]
        return offer.without(*lost) | {"status": "failed"}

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
            if row.stored.result and row.origin.file_hint:
                by_hint[row.origin.file_hint].append(row)
        for rows in by_hint.values():
            rows.sort(key=lambda row: row.origin.seen, reverse=True)
        return dict(by_hint)


def batches(items: Sequence[WorkItem], workers: int) -> list[list[WorkItem]]:
    """Longest first, so that no worker is left alone with a long record at the end."""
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
    return sum(item.entry.values + 1 for item in items)
