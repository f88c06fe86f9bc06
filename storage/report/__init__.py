"""The HTML report, drawn from the store alone. Importing this loads no more than its settings."""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from storage.report.folder import check_report_folder
from storage.report.settings import ReportSettings
from storage.report.worker_map import WorkerMap

if TYPE_CHECKING:
    from storage.reading import Store

__all__ = [
    "ReportSettings",
    "WorkerMap",
    "check_report_folder",
    "forget_records",
    "render_record",
    "render_report",
]


def render_report(
    store: "Store",
    folder: Path | None = None,
    settings: ReportSettings | None = None,
    worker_map: WorkerMap | None = None,
) -> Path:
    """Draw the overview and whichever record pages are out of date; return `index.html`."""
    from storage.report.render import render

    folder = folder or store.report_folder
    overview = render(store, folder, settings or ReportSettings(), worker_map)
    _guard_against_removals(store, folder)
    return overview


def render_record(
    store: "Store",
    record: str,
    at: str | None = None,
    folder: Path | None = None,
    settings: ReportSettings | None = None,
) -> Path:
    """Add one record's page to the report, or with `at` its strips at that time; return the page.

    Later renders keep the page up to date.
    """
    from storage.report.render import render_request

    folder = folder or store.report_folder
    page = render_request(store, folder, settings or ReportSettings(), record, at)
    _guard_against_removals(store, folder)
    return page


def _guard_against_removals(store: "Store", folder: Path) -> None:
    """Let `remove` find this report, and redraw it if records were removed while it was drawn."""
    from storage.reading import open_store
    from storage.store.reports import note_report

    note_report(store.folder, folder)
    if "remove" in store.trims_since_opening():
        render_report(open_store(store.folder.url), folder, forget_records(folder, ()))


def forget_records(folder: Path, records: Collection[str]) -> ReportSettings | None:
    """Delete the overview and these records' pages.

    Give the settings to draw the report again with, or None if the folder holds no report.
    """
    from storage.report.render import forget

    return forget(folder, records)
