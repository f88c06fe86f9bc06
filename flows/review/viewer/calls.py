"""What the viewer's page can ask of a store. Each public method answers one address."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from threading import Lock
from typing import Any
from urllib.parse import quote, urlencode

import numpy as np
from numpy.typing import NDArray
from pydantic import FiniteFloat, validate_call
from starlette.responses import HTMLResponse, Response

from ecgtasks.classify.result import EPISODE_KINDS
from ecgtasks.core.errors import EcgflowError
from ecgtasks.findings import FINDING_KINDS
from ecgtasks.review.correction import SPAN_KINDS, UNUSABLE_KINDS, Correction
from flows.review.viewer.description import describe, in_words, json_numbers
from flows.review.viewer.record_list import ListQuery, RecordList
from flows.review.viewer.report_updater import ReportUpdater
from flows.review.viewer.signals import Signals, WhichSignal
from storage.corrections import add_corrections, default_reviewer, undo_corrections
from storage.reading import Store, open_store
from storage.reading.record import StoredRecord
from storage.report import ReportSettings
from storage.report.clock import Clock
from storage.report.pages.record import moment_page, record_page
from storage.report.privacy import Redactor, last_part
from storage.report.wording import CLASS_NAMES, count, heading

KEPT_RECORDS = 4  # a reviewer may have a few tabs open
LONGEST_WINDOW_S = 120.0
OVERLAID_BEATS = 6  # drawn behind each question


class ReadOnly(EcgflowError):
    """A change was asked of a viewer that was started with --read-only."""


@dataclass
class _OpenRecord:
    """A record with what has been read of it, and the state of the store that it came from."""

    store: Store
    record: StoredRecord
    signals: Signals

    @cached_property
    def marks_s(self) -> NDArray[np.float64]:
        """The times of each beat's wave marks."""
        beats_s = self.record.analysis.beats.samples / self.record.header.fs_hz
        waves = self.record.delineation
        return waves.beats.times_s(beats_s) if waves else np.empty((0, 0))


class Calls:
    """The store behind one viewer. Runs and other reviewers may change it at any time."""

    def __init__(
        self, location: str, settings: ReportSettings, *, read_only: bool, reviewer: str | None
    ) -> None:
        self._store, self._settings = open_store(location), settings
        self._reviewer = reviewer
        self._updater = None if read_only else ReportUpdater(self._store.folder.url)
        self._lock = Lock()  # requests come on several threads, and a store serves one at a time
        self._open: dict[str, _OpenRecord] = {}
        self._list, self._listed_store = RecordList(self._store.rows(), settings), self._store

    def close(self) -> None:
        """Finish updating the report."""
        if self._updater:
            self._updater.close()

    def session(self) -> dict[str, Any]:
        """Return what stays the same while the viewer runs."""
        kinds = {name: vars(kind) for name, kind in FINDING_KINDS.items()}
        for name in UNUSABLE_KINDS:
            kinds[name] = {"title": heading(name), "short": heading(name), "level": "technical"}
        return {
            "store": last_part(self._store.folder.url),
            "read_only": self._updater is None,
            "reviewer": self._reviewer or default_reviewer(),
            "kinds": kinds,
            "classes": CLASS_NAMES,
            "episode_kinds": SPAN_KINDS,
            "statement_kinds": [name for name in FINDING_KINDS if name not in EPISODE_KINDS],
        }

    def records(self, **query: str) -> dict[str, Any]:
        """Return a page of the list of records, as the store now is."""
        with self._lock:
            self._store = self._store.latest()
            if self._listed_store is not self._store:
                self._list = RecordList(self._store.rows(), self._settings)
                self._listed_store = self._store
            return self._list.page(ListQuery.model_validate(query))

    @validate_call
    def neighbour(self, record: str, step: int, **query: str) -> str | None:
        """Return the record after or before this one, in the list as it was last shown.

        Corrections change a record's rank, and must not make the reviewer skip others.
        """
        asked = ListQuery.model_validate(query)
        with self._lock:
            return self._list.neighbour(asked, record, -1 if step < 0 else 1)

    @validate_call
    def record(self, record: str) -> dict[str, Any]:
        """Describe a record as it now is."""
        with self._opened(record, latest=True) as opened:
            return self._description(opened)

    @validate_call
    def signal(self, record: str, kind: WhichSignal, start: int, stop: int) -> Response:
        """Return samples x leads in mV, as 32-bit floats."""
        with self._opened(record) as opened:
            if not 0 < stop - start <= LONGEST_WINDOW_S * opened.record.header.fs_hz:
                raise EcgflowError(f"a stretch of signal must last up to {LONGEST_WINDOW_S:g} s")
            signal_mv, note = opened.signals.read(kind, start, stop)
        return Response(signal_mv.astype("<f4").tobytes(), headers={"Signal-Note": quote(note)})

    @validate_call
    def marks(self, record: str, start: int, stop: int) -> dict[str, Any]:
        """Return the times of the wave marks of each beat between two samples."""
        with self._opened(record) as opened:
            first, end = np.searchsorted(opened.record.analysis.beats.samples, [start, stop])
            return {"data": json_numbers(opened.marks_s[first:end], 3)}

    @validate_call
    def questions(self, record: str) -> list[dict[str, Any]]:
        """Return the most useful questions, each with a few of the beats that it stands for."""
        with self._opened(record) as opened:
            beats_s = opened.record.analysis.beats.samples / opened.record.header.fs_hz
            return [
                {
                    "time_s": question.time_s,
                    "label": question.label,
                    "count": len(question.beats),
                    "others_s": _spread(beats_s[question.beats[question.beats != question.beat]]),
                }
                for question in opened.record.questions()
            ]

    @validate_call
    def time(self, record: str, text: str) -> float:
        """Return the seconds from a record's start that a typed time means."""
        with self._opened(record) as opened:
            return Clock.of(opened.record.header).parse(text)

    @validate_call
    def printable(self, record: str, at_s: FiniteFloat | None = None) -> Response:
        """Return the report's page of a record, or of one moment of it."""
        with self._opened(record, latest=True) as opened:
            stored, row = opened.record, opened.record.summary
            if at_s is None:
                redact = Redactor.of([row.origin.source], show_paths=self._settings.paths)
                html = record_page(stored, row, redact(row.message), self._settings)
            else:
                html = moment_page(stored, row, at_s, f"?{urlencode({'record': record})}")
        return HTMLResponse(f"<!doctype html>{html}".encode(errors="backslashreplace"))

    @validate_call
    def correct(
        self,
        record: str,
        action: str,
        reviewer: str,
        start_s: FiniteFloat | None = None,
        end_s: FiniteFloat | None = None,
        label: str = "",
        note: str = "",
    ) -> dict[str, Any]:
        """Save one correction. Describe the record again, with the `outcome` in words."""
        correction = Correction(action, start_s, end_s, label, note)
        with self._changing(record) as before:
            self._store = add_corrections(self._store, record, [correction], reviewer)
            after = self._reopened(record)
            words = f"Saved: {in_words(correction, Clock.of(after.record.header))}."
            log = after.record.review.log
            if log and log[-1].problem:
                words += f" It has no effect: {log[-1].problem}."
            elif action == "similar":
                words += f" That changed {count(_changed_beats(before, after.record), 'beat')}."
            return {**self._description(after), "outcome": words}

    @validate_call
    def undo(self, record: str, reviewer: str) -> dict[str, Any]:
        """Take back this reviewer's last correction of a record, and describe it again."""
        with self._changing(record) as before:
            undone = undo_corrections(self._store, record, reviewer, last_only=True)
            self._store = self._store.latest()
            if len(undone) == 1:
                words = f"Undone: {in_words(undone[0], Clock.of(before.header))}."
            elif undone:
                words = f"Undone: {count(len(undone), 'correction')} that were saved together."
            else:
                words = "You have no correction to undo in this record."
            return {**self._description(self._reopened(record)), "outcome": words}

    def _description(self, opened: _OpenRecord) -> dict[str, Any]:
        problem = self._updater.problem if self._updater else ""
        return {**describe(opened.record), "report_problem": problem}

    @contextmanager
    def _opened(self, record_id: str, *, latest: bool = False) -> Iterator[_OpenRecord]:
        """Yield a record as it now is, or else as it was last described to the page."""
        with self._lock:
            if latest or record_id not in self._open:
                self._store = self._store.latest()
                self._reopened(record_id)
            yield self._open[record_id]

    @contextmanager
    def _changing(self, record_id: str) -> Iterator[StoredRecord]:
        """Yield a record as it is before a change, and have the report updated afterwards."""
        if self._updater is None:
            raise ReadOnly("this viewer was started with --read-only")
        with self._opened(record_id) as opened:
            try:
                yield opened.record
            finally:
                self._updater.ask()

    def _reopened(self, record_id: str) -> _OpenRecord:
        """Read a record from the store in hand. Its signals stay open if they are the same."""
        opened = self._open.pop(record_id, None)
        if opened is None or opened.store is not self._store:
            record = self._store.record(record_id)
            places = record.summary.stored.places
            is_same = opened and opened.record.summary.stored.places == places
            signals = opened.signals if opened and is_same else Signals(record)
            opened = _OpenRecord(self._store, record, signals)
        self._open[record_id] = opened
        if len(self._open) > KEPT_RECORDS:
            del self._open[next(iter(self._open))]
        return opened


def _spread(times_s: NDArray[np.float64]) -> list[float]:
    """Return a few of these times, evenly spread among them."""
    taken = min(len(times_s), OVERLAID_BEATS)
    return times_s[np.linspace(0, len(times_s) - 1, taken).astype(int)].tolist()


def _changed_beats(before: StoredRecord, after: StoredRecord) -> int:
    old, new = (
        dict(zip(beats.samples.tolist(), beats.labels.tolist(), strict=True))
        for beats in (before.analysis.beats, after.analysis.beats)
    )
    return len({sample for sample, _ in old.items() ^ new.items()})
