"""Bring a remote file to the machine that needs it, whole and verified."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from storage.sources.entry import FileStamp
from storage.sources.limits import READ_BYTES
from storage.sources.progress import report_progress
from storage.sources.remote.cache import IN_USE, cached_path, note_added
from storage.sources.remote.retries import with_retries
from storage.sources.remote.transports import Facts, append_rest, facts_of

CHECKSUM = "sha256:"  # starts a version that is the file's published checksum


def stamp_from(url: str, name: str, facts: Facts) -> FileStamp:
    size = -1 if facts.is_folder else facts.size
    return FileStamp(url, size, facts.version, facts.modified_s, name)


def ask_stamp(url: str, name: str) -> FileStamp:
    """Ask the server for a file's size and version. The size is -1 if it is absent."""
    try:
        return stamp_from(url, name, with_retries(url, lambda: facts_of(url)))
    except FileNotFoundError:
        return FileStamp(url, -1, "", name=name)


def remote_stamp(stamp: FileStamp) -> FileStamp:
    """Ask for a remote file's present stamp. One with a published checksum is not asked again."""
    if stamp.version.startswith(CHECKSUM):
        return stamp
    now = ask_stamp(stamp.url, stamp.name)
    # A listing and a question about one file may give its time to different precision.
    return stamp if (now.size, now.version) == (stamp.size, stamp.version) else now


def remote_size(stamp: FileStamp) -> int:
    """Return a remote file's size, asking the server only if nothing here tells it."""
    if stamp.size:
        return stamp.size
    if (kept := cached_path(stamp)) and kept.exists():
        return kept.stat().st_size
    return with_retries(stamp.url, lambda: facts_of(stamp.url)).size


@contextmanager
def local_copy(stamp: FileStamp) -> Iterator[Path]:
    """Fetch a file, and give a path that stays valid in the block even if the cache is pruned."""
    kept = cached_path(stamp)
    # A second name for the cached file, in a folder that pruning leaves alone.
    with tempfile.TemporaryDirectory(prefix=IN_USE, dir=kept and kept.parent) as folder:
        path = Path(folder) / "copy"
        if not (kept and _linked(kept, path)):
            with _download_place(kept, path) as partial:
                partial.touch()
                with_retries(
                    stamp.url, lambda: _download(stamp, partial), lambda: partial.stat().st_size
                )
                partial.replace(path)
            if kept and _linked(path, spare := path.with_suffix(".new")):
                spare.replace(kept)
                note_added(kept, path.stat().st_size)
        yield path


@contextmanager
def _download_place(kept: Path | None, private: Path) -> Iterator[Path]:
    """Give a path to download to: one that a later run can resume, unless another is using it."""
    with ExitStack() as held:
        partial = private
        if kept:
            folder = kept.with_name(IN_USE + kept.name)
            with suppress(OSError, NotImplementedError):
                folder.mkdir(exist_ok=True)
                held.enter_context(FileLock(folder / "lock", blocking=False))
                partial = folder / "partial"
        yield partial
    if partial != private:
        with suppress(OSError):
            (partial.parent / "lock").unlink(missing_ok=True)
            partial.parent.rmdir()


def _linked(original: Path, new: Path) -> bool:
    try:
        os.utime(original)
        try:
            new.hardlink_to(original)
        except OSError:
            shutil.copyfile(original, new)
    except FileNotFoundError:
        return False
    return True


def _download(stamp: FileStamp, path: Path) -> None:
    with path.open("ab") as file:
        if not stamp.version:  # nothing would show that two pieces are of different files
            file.seek(0)
            file.truncate()
        append_rest(stamp.url, file, stamp.size)
        file.flush()
        os.fsync(file.fileno())
    if fault := _fault_of(stamp, path):
        path.write_bytes(b"")
        raise OSError(fault)


def _fault_of(stamp: FileStamp, path: Path) -> str:
    """Say why the copy at `path` is not the file that was listed; return "" if it is."""
    if stamp.version.startswith(CHECKSUM):
        digest = hashlib.sha256()
        with path.open("rb") as file:
            while piece := file.read(READ_BYTES):
                digest.update(piece)
                report_progress()
        intact = stamp.version == CHECKSUM + digest.hexdigest()
        return "" if intact else "it does not match its published checksum"
    if stamp.size and (size := path.stat().st_size) != stamp.size:
        return f"{size} bytes arrived, not the {stamp.size} that were listed"
    if stamp.version and ask_stamp(stamp.url, stamp.name).version != stamp.version:
        return "it changed after it was listed"
    return ""
