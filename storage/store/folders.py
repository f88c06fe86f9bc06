"""The few file operations that the store needs, on a disk or on an object store.

Keys are relative paths with forward slashes.
"""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from ecgtasks.core.errors import EcgflowError
from storage.store.errors import StoreUnwritable

METADATA = "zarr.json"
WORK = "work"  # leases, damage marks and whatever is half written
SYNC_THREADS = 8  # syncs that wait together share one commit of the file system's journal


class FileInfo(NamedTuple):
    size: int
    modified_s: float


class Folder(Protocol):
    url: str
    publishes_atomically: bool

    def read(self, key: str) -> bytes:
        """Raises FileNotFoundError."""

    def write(self, key: str, content: bytes) -> None:
        """All or nothing."""

    def children(self, key: str) -> list[str]:
        """Sorted names; none for a folder that is absent."""

    def files(self, key: str) -> dict[str, FileInfo]:
        """Every file at any depth, by its path below `key`."""

    def new_staging(self) -> Path:
        """An empty local folder in which to build a group."""

    def publish(self, staged: Path, key: str) -> None:
        """Move a finished group into place, so that its zarr.json is never seen before the rest."""

    def remove(self, key: str) -> None:
        """Remove a file or a group, so that its zarr.json never outlives the rest."""


def folder_at(location: str | os.PathLike[str]) -> Folder:
    text = os.fspath(location).removeprefix("file://")
    return ObjectFolder(text) if "://" in text else LocalFolder(Path(text))


@contextmanager
def writing_to(folder: Folder) -> Iterator[None]:
    """Tell a fault of the store from a fault of the record that is being stored."""
    try:
        yield
    except OSError as error:
        raise StoreUnwritable(f"cannot write to {folder.url}: {error.strerror or error}") from error


class LocalFolder:
    publishes_atomically = True

    def __init__(self, path: Path) -> None:
        self.path = Path(os.path.realpath(path.expanduser()))
        self.url = str(self.path)

    def read(self, key: str) -> bytes:
        try:
            return (self.path / key).read_bytes()
        except (NotADirectoryError, IsADirectoryError) as error:
            raise FileNotFoundError(*error.args) from error

    def write(self, key: str, content: bytes) -> None:
        temporary = self._scratch_name()
        try:
            temporary.write_bytes(content)
            _sync(temporary)
            (self.path / key).parent.mkdir(parents=True, exist_ok=True)
            temporary.replace(self.path / key)
            if not key.startswith(f"{WORK}/lease-"):  # a lease need not outlive a power cut
                _sync((self.path / key).parent)
        finally:
            temporary.unlink(missing_ok=True)

    def children(self, key: str) -> list[str]:
        try:
            return sorted(child.name for child in (self.path / key).iterdir())
        except (FileNotFoundError, NotADirectoryError):
            return []

    def files(self, key: str) -> dict[str, FileInfo]:
        found, root = {}, str(self.path / key)
        for parent, _, names in os.walk(root):
            prefix = f"{parent[len(root) + 1 :]}/".lstrip("/").replace(os.sep, "/")
            for name in names:
                with suppress(FileNotFoundError):
                    status = os.stat(f"{parent}/{name}")  # noqa: PTH116 - millions of calls
                    found[prefix + name] = FileInfo(status.st_size, status.st_mtime)
        return found

    def new_staging(self) -> Path:
        staging = self._scratch_name()
        staging.mkdir()
        return staging

    def publish(self, staged: Path, key: str) -> None:
        with ThreadPoolExecutor(SYNC_THREADS) as threads:
            list(threads.map(_sync, [*staged.rglob("*"), staged]))
        target = self.path / key
        target.parent.mkdir(parents=True, exist_ok=True)
        staged.rename(target)
        _sync(target.parent)

    def remove(self, key: str) -> None:
        path = self.path / key
        if path.is_dir():
            shutil.rmtree(path.rename(self._scratch_name()))
        else:
            path.unlink(missing_ok=True)

    def _scratch_name(self) -> Path:
        (self.path / WORK).mkdir(parents=True, exist_ok=True)
        return self.path / WORK / f"staging-{uuid.uuid4().hex}"


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        if not path.is_dir():  # some network file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)


class ObjectFolder:
    publishes_atomically = False

    def __init__(self, url: str) -> None:
        import fsspec

        self.url = url.rstrip("/")
        try:
            self._system, self._root = fsspec.url_to_fs(self.url, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise EcgflowError(f"{url}: {error}") from error

    def read(self, key: str) -> bytes:
        return self._call("cat_file", f"{self._root}/{key}")

    def write(self, key: str, content: bytes) -> None:
        self._call("pipe_file", f"{self._root}/{key}", content)

    def children(self, key: str) -> list[str]:
        parent = f"{self._root}/{key}".rstrip("/")
        try:
            paths = self._call("ls", parent, detail=False)
        except FileNotFoundError:
            return []
        return sorted({path.rstrip("/")[len(parent) + 1 :] for path in paths} - {""})

    def files(self, key: str) -> dict[str, FileInfo]:
        parent = f"{self._root}/{key}".rstrip("/") + "/"
        return {
            path.removeprefix(parent): FileInfo(info["size"], _modified_s(info))
            for path, info in self._call("find", parent, detail=True).items()
            if path.startswith(parent)
        }

    def new_staging(self) -> Path:
        return Path(tempfile.mkdtemp(prefix="ecgflow-"))

    def publish(self, staged: Path, key: str) -> None:
        names = [
            path.relative_to(staged).as_posix() for path in staged.rglob("*") if path.is_file()
        ]
        for name in sorted(names, key=lambda name: name == METADATA):
            self.write(f"{key}/{name}", (staged / name).read_bytes())

    def remove(self, key: str) -> None:
        names = sorted(self.files(key), key=lambda name: name != METADATA)
        for path in [f"{key}/{name}" for name in names] or [key]:
            with suppress(FileNotFoundError):
                self._call("rm_file", f"{self._root}/{path}")

    def _call(self, operation: str, *arguments: object, **options: object) -> Any:
        """Each client library has its own exceptions, for credentials and connections alike."""
        try:
            return getattr(self._system, operation)(*arguments, **options)
        except OSError:
            raise
        except Exception as error:
            raise OSError(f"{self.url}: {error}") from error


def _modified_s(info: dict[str, Any]) -> float:
    return info["LastModified"].timestamp() if "LastModified" in info else 0.0
