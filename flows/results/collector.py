"""Collects the outcomes of a run as they arrive, and folds them into the index."""

import sys
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice

from flows.planning.plan import Plan, values_of
from flows.planning.work_items import WHERE_FOUND, Job, Outcome, WorkItem
from flows.progress import Progress
from storage.store import Row
from storage.store.index import Index
from storage.store.lease import Lease

FAILURES_SHOWN = 50


class Collector:
    """The results so far. Its methods are called from the threads of the task runs."""

    def __init__(
        self, job: Job, plan: Plan, index: Index, lease: Lease, progress: Progress
    ) -> None:
        self.job, self.items, self._waiting = job, plan.items, plan.waiting
        self._index, self._lease, self._progress = index, lease, progress
        self._lock = threading.Lock()
        seen = {"seen": job.run_id}
        for number in plan.up_to_date:
            index.entries[number] |= seen
        skipped = sum(index.entries[number].status == "skipped" for number in plan.up_to_date)
        self.counts = Counter(
            found=sum(not i.repairs for i in plan.items) + len(plan.up_to_date) + len(plan.waiting),
            done=0,
            unchanged=len(plan.up_to_date) - skipped,
            skipped=skipped,
            failed=0,
            waiting=len(plan.waiting),
        )
        self.failures: dict[str, str] = {}
        self.warnings: dict[str, str] = {}
        self.worked: dict[str, Counter[str]] = defaultdict(Counter)  # by stage, then by reason
        self.stage_seconds: dict[str, float] = defaultdict(float)
        self.working_s = 0.0
        self._first_news_s: float | None = None
        self._values = values_of(plan.items)
        self._records_finished = self._values_finished = 0
        self._under_way: dict[object, tuple[int, float]] = {}
        self._show()
        with suppress(OSError):  # so that `status` knows of the run at once
            lease.renew()

    def advance(self, unit: object, items: Sequence[WorkItem], position: int, share: float) -> None:
        """Note the progress of the batch `unit`: it has done this share of item `position`."""
        values = values_of(items[:position]) + share * values_of(items[position : position + 1])
        with self._lock:
            self._first_news_s = self._first_news_s or time.monotonic()
            self._under_way[unit] = position, values
            self._show()

    def record(self, unit: object, finished: Sequence[tuple[WorkItem, Outcome]]) -> None:
        """Count the outcomes of the finished batch `unit`, and add their rows to the index."""
        with self._lock:
            self._under_way.pop(unit, None)
            self.working_s = time.monotonic() - (self._first_news_s or time.monotonic())
            self._index.add(
                [outcome.row for item, outcome in finished if self._count(item, outcome)]
            )
            self._records_finished += len(finished)
            self._values_finished += values_of([item for item, _ in finished])
            self._show()

    def final_index(self) -> Index:
        """Return the index to be saved, without the failed and skipped files that are gone."""
        job, read = self.job, self.job.settings.read
        if not (read.include or read.exclude):
            pending = {e.record_id for e in (*self._waiting, *(item.entry for item in self.items))}
            self._index.entries = [
                row
                for row in self._index.entries
                if row.stored.result
                or row.origin.source != job.source
                or row.origin.seen == job.run_id
                or row.origin.name in pending
            ]
        return self._index

    def losses(self) -> dict[str, str]:
        """Return what no archive holds of each record that this run found, by its id."""
        return {
            row.origin.name: sys.intern(
                lost.replace(f"{row.origin.name.rpartition('/')[2]}.", "*.")
            )
            for row in self._index.entries
            if row.origin.seen == self.job.run_id
            and row.stored.result
            and (lost := row.origin.losses)
        }

    def first_failures(self) -> list[list[str]]:
        """Return the id and message of the first few failures, for the run's log entry."""
        return [list(failure) for failure in islice(self.failures.items(), FAILURES_SHOWN)]

    def _count(self, item: WorkItem, outcome: Outcome) -> bool:
        """Add what became of one record to the run's counts, failures and warnings.

        Return True if it has a new row for the table of records. It has none if it is unchanged,
        still being copied, or damaged and could not be made again.
        """
        row, name = outcome.row, item.repairs.record if item.repairs else outcome.row.origin.name
        for stage, seconds in outcome.seconds.items():
            self.stage_seconds[stage] += seconds
        for stage, reason in outcome.worked.items():
            self.worked[stage][reason] += 1
        if item.repairs and outcome.kind != "done":
            cause = outcome.failure or "the source no longer has its recording"
            self.warnings[name] = f"it is damaged, and could not be made again: {cause}"
            return False
        if outcome.kind == "changing" and self.job.settings.run.settle_s:
            self.counts["waiting"] += 1
            return False
        self.counts["failed" if outcome.failure else outcome.kind] += 1
        if outcome.kind == "unchanged":
            self._update_unchanged(row)
            return False
        if outcome.failure:
            self.failures[name] = row.message
        elif row.stored.result and row.message:
            self.warnings[name] = sys.intern(row.message)
        return True

    def _update_unchanged(self, found: Row) -> None:
        """Note where a stored result was found. In a second source, it gets a second row."""
        rows = self._index.entries
        number = max(
            self._by_result[found.stored.result],
            key=lambda n: rows[n].origin.source == found.origin.source,
        )
        updated = rows[number] | {name: found.cell(name) for name in WHERE_FOUND}
        if rows[number].origin.source == found.origin.source:
            rows[number] = updated
        else:
            rows.append(updated)

    @cached_property
    def _by_result(self) -> dict[str, list[int]]:
        numbers = defaultdict(list)
        for number, row in enumerate(self._index.entries):
            numbers[row.stored.result].append(number)
        return numbers

    def _show(self) -> None:
        records = self._records_finished + sum(n for n, _ in self._under_way.values())
        values = self._values_finished + sum(v for _, v in self._under_way.values())
        self._lease.progress = {
            "run": self.job.run_id,
            "finished": self._records_finished,
            "total": len(self.items),
            "counts": dict(self.counts),
            "failures": self.first_failures(),
        }
        if self.items:
            self._progress.advance(records, len(self.items), values / self._values)
