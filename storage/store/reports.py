"""Remember where a store's reports were drawn, so that `remove` can find them all."""

import hashlib
import json
import os
import socket
from contextlib import suppress
from pathlib import Path

from storage.store.folders import WORK, Folder, LocalFolder

_NOTE_PREFIX = "report-"  # in the store: one small file for each report
_OWNER_FILE = ".ecgflow-store"  # in the report: which store it was last drawn from


def default_report_folder(folder: Folder) -> Path:
    """Return the folder beside the store or, for an object store, in the working directory."""
    is_local = isinstance(folder, LocalFolder)
    path = Path(folder.url) if is_local else Path.cwd() / folder.url.split("/")[-1]
    return path.with_name(f"{path.name.removesuffix('.zarr')}-report")


def note_report(folder: Folder, report: Path) -> None:
    """Record in the store that this folder holds its report. A read-only store is left alone."""
    report = report.resolve()
    with suppress(OSError):
        if isinstance(folder, LocalFolder) and report == default_report_folder(folder):
            (report / _OWNER_FILE).unlink(missing_ok=True)
            return
        (report / _OWNER_FILE).write_text(_short_digest(folder.url))
        note = json.dumps([socket.gethostname(), str(report)])
        if (name := _NOTE_PREFIX + _short_digest(note)) not in folder.children(WORK):
            folder.write(f"{WORK}/{name}", note.encode())


def find_reports(folder: Folder) -> tuple[list[Path], list[str]]:
    """Return the folders of this store's reports, and descriptions of those not ours to change.

    The second kind are on another machine, or were last written for a store at another path or URL.
    Such a folder may by now hold another store's report.
    """
    here, elsewhere = [default_report_folder(folder)], []
    for name in folder.children(WORK):
        if name.startswith(_NOTE_PREFIX):
            with suppress(FileNotFoundError, ValueError):
                host, path = json.loads(folder.read(f"{WORK}/{name}"))
                if _owner_of(Path(path)) == _short_digest(folder.url):
                    here.append(Path(path))
                elif host != socket.gethostname():
                    elsewhere.append(f"{path} on {host}")
                elif _owner_of(Path(path)):
                    elsewhere.append(path)
    return list(dict.fromkeys(here)), elsewhere


def _owner_of(report: Path) -> str:
    try:
        return (report / _OWNER_FILE).read_text()
    except (OSError, ValueError):
        return ""


def _short_digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:16]
