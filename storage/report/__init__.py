"""The HTML report, drawn from the store alone. Importing this loads no more than its settings."""

from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from storage.report.folder import check_report_folder
from storage.report.settings import ReportSettings

if TYPE_CHECKING:
    from storage.reading import Store

__all__ = [
    "ReportSettings",
    "ShareOut",
    "check_report_folder",
    "forget_records",
    "render_record",
    "render_report",
]

# Has other processes call a function on lists of items; pairs those they managed with the answers.
ShareOut = Callable[[Callable[[list[Any]], list[Any]], list[Any]], Iterable[tuple[Any, Any]]]


def render_report(
    store: "Store",
    folder: Path | None = None,
    settings: ReportSettings | None = None,
    share_out: ShareOut | None = None,
) -> Path:
    """Draw the overview and whichever record pages are out of date; return `index.html`."""
    from storage.report.render import render

    return render(store, folder or store.report_folder, settings or ReportSettings(), share_out)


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

    return render_request(
        store, folder or store.report_folder, settings or ReportSettings(), record, at
    )


def forget_records(folder: Path, records: Collection[str]) -> ReportSettings | None:
    """Delete the overview and these records' pages.

    Give the settings to draw the report again with, or None if the folder holds no report.
    """
    from storage.report.render import forget

    return forget(folder, records)
