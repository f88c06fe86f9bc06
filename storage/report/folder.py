"""The report's folder: whose it is, what its pages are called, and which are up to date.

A page begins with the key of all that went into it, and is renamed into place whole. So the
pages themselves say what needs drawing, and a render that was killed misleads nobody.
"""

import hashlib
import os
import re
from collections.abc import Collection
from pathlib import Path

from ecgtasks.core.errors import EcgflowError

MARKER = ".ecgflow-report"
LOCK = ".ecgflow-lock"
PAGES = "records"
PARTIAL = ".ecgflow-partial"
STAMP = "<!doctype html><!-- ecgflow "
# A name that means the same on every file system: one case, and no Windows device.
PLAIN_NAME = re.compile(r"(?!com|lpt|aux|con|nul|prn)[a-z0-9_]{1,60}")


def check_report_folder(folder: Path) -> None:
    """Refuse a folder that holds anything but an earlier report, or cannot be written."""
    try:
        nearest = next(
            path for path in (folder.absolute(), *folder.absolute().parents) if path.exists()
        )
        if not nearest.is_dir():
            raise EcgflowError(f"{nearest} is a file, so the report cannot go to {folder}")
        if folder.exists() and not (folder / MARKER).is_file() and any(folder.iterdir()):
            raise EcgflowError(f"{folder} holds something other than an ecgflow report")
    except OSError as error:
        raise EcgflowError(f"{folder} cannot hold the report: {error.strerror}") from error
    if not os.access(nearest, os.W_OK):
        raise EcgflowError(f"{nearest} is read-only, so the report cannot go to {folder}")


def claim(folder: Path) -> None:
    """Create the folder, and mark it as holding a report."""
    check_report_folder(folder)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / MARKER).touch()
    (folder / PAGES).mkdir(exist_ok=True)


def page_name(record: str, at_s: float | None = None) -> str:
    """Return a page's path within the folder. It needs no escaping in a link."""
    name = record
    if not PLAIN_NAME.fullmatch(record):
        readable = re.sub(r"[^a-z0-9_]+", "-", record.lower())[-60:].strip("-")
        digest = hashlib.sha256(record.encode(errors="backslashreplace")).hexdigest()[:12]
        name = f"{readable or 'record'}-{digest}"
    return f"{PAGES}/{name}.html" if at_s is None else f"{PAGES}/{name}.at-{at_s:.3f}s.html"


def is_current(page: Path, key: str) -> bool:
    """Return True if the page was drawn with this key, and was written to its end."""
    content = _content(page)
    return content.startswith(f"{STAMP}{key} ".encode()) and content.endswith(b"</html>")


def write_page(page: Path, html: str, key: str = "") -> None:
    """Write a page, stamped with the `key` by which `is_current` knows it."""
    _replace(page, f"{STAMP}{key} -->\n{html}")


def remove_stale_pages(folder: Path, kept: Collection[str]) -> None:
    """Delete the pages that are not in `kept`. Files that ecgflow did not write stay."""
    for page in (folder / PAGES).iterdir():
        unwanted = page.suffix == ".html" and f"{PAGES}/{page.name}" not in kept
        if page.name == PARTIAL or (unwanted and _content(page).startswith(STAMP.encode())):
            page.unlink()


def write_marker(folder: Path, notes: str) -> None:
    """Write the file that marks a folder as a report, with notes for the next render."""
    _replace(folder / MARKER, notes)


def _content(page: Path) -> bytes:
    try:
        return page.read_bytes()
    except OSError:
        return b""


def _replace(path: Path, text: str) -> None:
    partial = path.with_name(PARTIAL)
    partial.unlink(missing_ok=True)
    with partial.open("xb") as file:
        file.write(text.encode(errors="backslashreplace"))
    partial.replace(path)
