"""The records of one task run, and what one attempt on them leads to."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from flows.engine.errors import TryAgain, WorkerLost
from flows.engine.workers import Workers
from storage.sources.urls import without_credentials

Item = Any  # what a worker is told of one record
Answer = Any  # what came of it: `is_transient`, `failure` (empty if none) and `after_attempts(n)`
FAILURES_SHOWN = 10


@dataclass(frozen=True)
class Work:
    """What a flow does with its items. `record` and `advance` are called from many threads."""

    name_of: Callable[[Item], str]
    on_worker: Callable[[Sequence[Item]], Sequence[Answer]]  # it must be picklable
    lost: Callable[[Item, str], Answer]  # the answer for an item that took its worker down
    record: Callable[[object, Any], None]  # takes a batch, and its finished items with answers
    advance: Callable[[object, Any, int, float], None] = lambda batch, items, position, share: None


class Batch:
    """One record, or several short ones. Batches of a lower `rank` get a worker first."""

    def __init__(self, work: Work, workers: Workers, items: list[Item], rank: int) -> None:
        first, last = work.name_of(items[0]), work.name_of(items[-1])
        self.name = first if len(items) == 1 else f"{first} to {last} ({len(items)} records)"
        self.is_finished, self.submitted = False, threading.Event()
        self.split_into: list[Batch] = []  # what takes its place, if it lost its worker
        self._work, self._workers, self._items, self._rank = work, workers, items, rank
        self._position = 0  # of the item that the worker has reached
        self._failures: list[str] = []

    def attempt(self, number: int) -> str:
        """Send the unfinished records to a worker, record its answers, and return the failures.

        `number` counts attempts from 1. Raises TryAgain if a retry is allowed and may help.
        """
        work, items = self._work, self._items
        try:
            answers = self._workers.call(partial(work.on_worker, items), self._rank, self._advance)
        except WorkerLost as cause:
            if len(items) > 1:
                self._split()
                return f"{cause}; its records are tried again in smaller batches"
            answers = [work.lost(items[0], str(cause))]
        finished, self._items, self._position = [], [], 0
        for item, answer in zip(items, answers, strict=True):
            if answer.is_transient and number <= self._workers.settings.retries:
                self._items.append(item)
            elif answer.is_transient and number > 1:
                finished.append((item, answer.after_attempts(number)))
            else:
                finished.append((item, answer))
        work.record(self, finished)
        self._failures += [answer.failure for _, answer in finished if answer.failure]
        if self._items:
            raise TryAgain(f"{len(self._items)} of its records will be tried again")
        self.is_finished = True
        return without_credentials("; ".join(self._failures[:FAILURES_SHOWN]))

    def _advance(self, news: dict[str, Any]) -> None:
        self.submitted.set()
        if "position" in news:
            self._position = news["position"]
            self._work.advance(self, self._items, self._position, news["share"])

    def _split(self) -> None:
        """Give the record that was being worked on, the likely cause, a batch of its own."""
        items, at = self._items, self._position
        groups = filter(None, (items[at : at + 1], items[:at], items[at + 1 :]))
        self.split_into = [Batch(self._work, self._workers, each, self._rank) for each in groups]
        self._work.record(self, [])
        self.is_finished = True
