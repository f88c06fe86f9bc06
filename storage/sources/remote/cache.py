"""Downloads kept on this machine, up to a size. Those unused the longest go first."""

import hashlib
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

from ecgtasks.core.errors import EcgflowError
from storage.sources.entry import FileStamp

DEFAULT_GB = 10.0
IN_USE = ".in-use-"  # starts the name of a folder whose file is being read
ABANDONED_S = 7 * 86400  # by a worker that was killed
_added_bytes: dict[Path, float] = {}  # since this process last pruned each cache


def cache_folder() -> Path:
    """Return the folder for downloads. Only its owner may read it: it holds patients' data."""
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    folder = Path(os.environ.get("ECGFLOW_CACHE") or Path(home) / "ecgflow") / "downloads"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def capacity_bytes() -> float:
    """Return the size up to which downloads are kept."""
    text = os.environ.get("ECGFLOW_CACHE_GB") or DEFAULT_GB
    try:
        return float(text) * 1e9
    except ValueError:
        raise EcgflowError(f"ECGFLOW_CACHE_GB must be a number, not '{text}'") from None


def cached_path(stamp: FileStamp) -> Path | None:
    """Return where this version of a file is kept, or would be; None if it cannot be."""
    if not stamp.version or stamp.size > capacity_bytes() or not capacity_bytes():
        return None
    key = os.fsencode(f"{stamp.url} {stamp.size} {stamp.version}")
    try:
        return cache_folder() / hashlib.sha256(key).hexdigest()
    except (OSError, RuntimeError):  # no home, or a read-only one, as on many clusters
        return None


def note_added(path: Path, size: int) -> None:
    """Count a new file, and prune the cache once a twentieth has been added: listing is slow."""
    folder, capacity = path.parent, capacity_bytes()
    _added_bytes[folder] = _added_bytes.get(folder, capacity) + size
    if _added_bytes[folder] < capacity / 20:
        return
    _added_bytes[folder], kept = 0, []
    for file in folder.iterdir():
        with suppress(FileNotFoundError):  # other workers prune too
            status = file.stat()
            if not file.name.startswith(IN_USE):
                kept.append((status.st_mtime, status.st_size, file))
            elif status.st_mtime < time.time() - ABANDONED_S:
                shutil.rmtree(file, ignore_errors=True)
    total = sum(size for _, size, _ in kept)
    for _, file_size, file in sorted(kept):
        if total <= capacity:
            break
        with suppress(OSError):
            file.unlink()
        total -= file_size
