"""Bring a report's folder up to date with its store."""

import json
import logging
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial
from hashlib import sha256
from pathlib import Path

from filelock import FileLock
from pydantic import BaseModel, ValidationError

from ecgtasks.core.errors import EcgflowError
from storage.reading import Store
from storage.report import folder as files
from storage.report import templating
from storage.report.clock import Clock
from storage.report.content.findings import Triage
from storage.report.pages.overview import overview_page
from storage.report.pages.record import moment_page, record_page
from storage.report.privacy import Redactor
from storage.report.settings import ReportSettings
from storage.report.worker_map import WorkerMap
from storage.store import Row, Run
from storage.store.folders import folder_at

log = logging.getLogger(__name__)

Request = tuple[str, float | None]  # a record, and a moment of it or None for its own page


class RenderNotes(BaseModel):
    """What one render leaves in the marker file for the next."""

    settings: ReportSettings | None = None
    requests: list[Request] = []


def render(
    store: Store, folder: Path, settings: ReportSettings, worker_map: WorkerMap | None
) -> Path:
    """Draw the overview and the pages that are out of date, and return the overview's path."""
    with _working_in(folder) as notes:
        # Under the lock, so that no render can replace a later one's corrections with older ones.
        _update(store.latest(), folder, settings, notes.requests, worker_map)
    return folder / "index.html"


def redraw(store: Store, folder: Path) -> Path | None:
    """Bring a report up to date, with the settings that it has. Return None if there is none."""
    if not (folder / files.MARKER).is_file():
        return None
    with _working_in(folder) as notes:
        _update(store.latest(), folder, notes.settings or ReportSettings(), notes.requests)
    return folder / "index.html"


def render_request(
    store: Store, folder: Path, settings: ReportSettings, record: str, at: str | None
) -> Path:
    """Add one record's page, or one moment's. The other pages keep their settings."""
    row = _finished_row(store, record)
    stored = store.record(record)
    at_s = None if at is None else Clock.of(stored.header).parse(at)
    with _working_in(folder) as notes:
        requests = list(dict.fromkeys([*notes.requests, (record, None), (record, at_s)]))
        _update(store, folder, notes.settings or settings, requests)
        if problem := _Painter.of(store, folder, settings, store.runs()).draw(row, at_s):
            raise EcgflowError(problem)
    return folder / files.page_name(record, at_s)


def forget(folder: Path, records: Collection[str]) -> ReportSettings | None:
    """Delete the overview and these records' pages; return the report's settings, if any."""
    if not (folder / files.MARKER).is_file():
        return None
    with _working_in(folder) as notes:
        for page in (folder / "index.html", folder / files.PARTIAL):
            page.unlink(missing_ok=True)
        for record in records:
            for at_s in {None, *(at_s for _, at_s in notes.requests)}:
                (folder / files.page_name(record, at_s)).unlink(missing_ok=True)
        notes.requests = [request for request in notes.requests if request[0] not in records]
        files.write_marker(folder, notes.model_dump_json())
    return notes.settings or ReportSettings()


@dataclass(frozen=True)
class _Painter:
    """Draws the pages of records, skipping those that are up to date."""

    store: Store
    folder: Path
    settings: ReportSettings
    redact: Redactor

    @classmethod
    def of(
        cls, store: Store, folder: Path, settings: ReportSettings, runs: list[Run]
    ) -> "_Painter":
        sources = (run.source for run in runs)
        return cls(store, folder, settings, Redactor.of(sources, show_paths=settings.paths))

    def _page_and_key(self, row: Row, at_s: float | None = None) -> tuple[Path, str]:
        options = self.settings.model_dump(exclude={"pages"})
        shown = [row.cell(column) for column in ("record", "current", "duplicate")]
        shown += [row.stored.result, row.stored.outputs, self.store.log.key(row)]
        inputs = [templating.design_key(), options, shown, self.redact(row.message)]
        key = sha256(json.dumps(inputs).encode()).hexdigest()[:32]
        return self.folder / files.page_name(row.record, at_s), key

    def draw_ahead(self, rows: list[Row], worker_map: WorkerMap) -> None:
        """Have other processes draw these records' pages. What they fail at is left to `draw`."""
        due = [row for row in rows if not files.is_current(*self._page_and_key(row))]
        draw = partial(_record_pages, self.store.folder.url, self.settings)
        for (row, _), html in worker_map(draw, [(row, self.redact(row.message)) for row in due]):
            page, key = self._page_and_key(row)
            files.write_page(page, html, key)

    def draw(self, row: Row, at_s: float | None) -> str | None:
        """Draw a page unless it is up to date; say why, if it cannot be drawn."""
        name, message = row.record, self.redact(row.message)
        page, key = self._page_and_key(row, at_s)
        if files.is_current(page, key):
            return None
        problem = None
        try:
            record = self.store.record(name)
            html = (
                record_page(record, row, message, self.settings)
                if at_s is None
                else moment_page(record, row, at_s, f"../{files.page_name(name)}")
            )
        except Exception as error:  # one record must not cost a night's report
            expected = isinstance(error, EcgflowError | OSError)
            problem = str(error) if expected else f"A fault in ecgflow: {error!r}"
            log.warning("The report has no page of %r: %s", name, problem, exc_info=not expected)
            key = ""  # so that it is tried again next time
            html = templating.fill("unreadable.html", record=name, problem=self.redact(problem))
        files.write_page(page, html, key)
        return problem


def _record_pages(url: str, settings: ReportSettings, rows: list[tuple[Row, str]]) -> list[str]:
    store = Store(folder_at(url))
    return [record_page(store.record_at(row), row, message, settings) for row, message in rows]


def _update(
    store: Store,
    folder: Path,
    settings: ReportSettings,
    requests: list[Request],
    worker_map: WorkerMap | None = None,
) -> None:
    rows = store.rows()
    finished = {row.record: row for row in rows if row.status == "ok"}
    requests = [request for request in requests if request[0] in finished]
    files.write_marker(folder, RenderNotes(settings=settings, requests=requests).model_dump_json())

    runs = store.runs()
    triage = Triage.of(rows, settings, runs[-1].id if runs else None)
    chosen = [(row.record, None) for row in triage.with_pages(settings.pages)]
    wanted = dict.fromkeys([*chosen, *requests])
    painter = _Painter.of(store, folder, settings, runs)
    in_stored_order = sorted(wanted, key=lambda request: finished[request[0]].stored.result)
    if worker_map:
        painter.draw_ahead(
            [finished[name] for name, at in in_stored_order if at is None], worker_map
        )
    unreadable = {
        record: problem
        for record, at_s in in_stored_order
        if (problem := painter.draw(finished[record], at_s))
    }
    html = overview_page(store, runs, triage, list(wanted), unreadable, settings, painter.redact)
    files.write_page(folder / "index.html", html)
    files.remove_stale_pages(folder, {files.page_name(*request) for request in wanted})


@contextmanager
def _working_in(folder: Path) -> Iterator[RenderNotes]:
    """Lock the folder, and give the last render's notes. A kill frees the lock."""
    try:
        files.claim(folder)
        with FileLock(folder / files.LOCK):
            try:
                notes = RenderNotes.model_validate_json((folder / files.MARKER).read_bytes())
            except ValidationError:
                notes = RenderNotes()
            yield notes
    except OSError as error:
        cause = error.strerror or error
        raise EcgflowError(f"the report could not be written to {folder}: {cause}") from error


def _finished_row(store: Store, record: str) -> Row:
    rows = {str(row.record): row for row in store.rows()}
    if record not in rows:
        close = [name for name in rows if name.endswith(f"/{record}")]
        close = close or get_close_matches(record, rows, n=1)
        hint = f"; did you mean {close[0]!r}?" if close else ""
        raise EcgflowError(f"the store has no record {record!r}{hint}")
    row = rows[record]
    if row.status != "ok":
        raise EcgflowError(f"{record!r} has no results ({row['status']}): {row['message']}")
    return row
