"""The few file operations that the store needs, on a disk or on an object store.

Keys are relative paths with forward slashes.
"""

import hashlib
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
STAGING = "staging-"  # begins the name of a file or group that is still being written
THREADS = 8  # syncs that wait together share a commit of the journal, and requests their latency
ATTEMPTS = 3  # a writer without the lease tries again if the holder clears its staging away


class FileInfo(NamedTuple):
    """A file's size in bytes, and when it was last written."""

    size: int
    modified_s: float


class Folder(Protocol):
    """The place that holds a store's files."""

    url: str
    publishes_atomically: bool

    def read(self, key: str) -> bytes:
        """Return a file's content, or raise FileNotFoundError."""

    def write(self, key: str, content: bytes) -> None:
        """Write a file, so that a reader sees all of it or none."""

    def children(self, key: str) -> list[str]:
        """Return the sorted names in a folder, or none if it does not exist."""

    def files(self, key: str) -> dict[str, FileInfo]:
        """Return every file at any depth, by its path below `key`."""

    def new_staging(self) -> Path:
        """Make an empty local folder in which to build a group."""

    def clear_staging(self) -> None:
        """Delete whatever killed commands left half written. The caller holds the lease."""

    def publish(self, staged: Path, key: str, *, replace: bool = False) -> None:
        """Move a finished group into place, so that its zarr.json is never seen before the rest.

        With `replace`, it takes the place of any group of that name.
        """

    def remove(self, key: str) -> None:
        """Remove a file or a group, so that its zarr.json never outlives the rest."""


def folder_at(location: str | os.PathLike[str]) -> Folder:
    """Return the folder at a path or at an fsspec URL."""
    text = os.fspath(location).removeprefix("file://")
    return ObjectFolder(text) if "://" in text else LocalFolder(Path(text))


@contextmanager
def writing_to(folder: Folder) -> Iterator[None]:
    """Turn an OSError into StoreUnwritable, so that it is not blamed on the record at hand."""
    try:
        yield
    except OSError as error:
        raise StoreUnwritable(f"cannot write to {folder.url}: {error.strerror or error}") from error


class LocalFolder:
    """A `Folder` on a disk or a network file system."""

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
        for _ in range(ATTEMPTS - 1):
            with suppress(FileNotFoundError):
                return self._write(key, content)
        return self._write(key, content)

    def _write(self, key: str, content: bytes) -> None:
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

    def clear_staging(self) -> None:
        for name in self.children(WORK):
            if name.startswith(STAGING):
                with suppress(FileNotFoundError):
                    self.remove(f"{WORK}/{name}")

    def publish(self, staged: Path, key: str, *, replace: bool = False) -> None:
        with ThreadPoolExecutor(THREADS) as threads:
            list(threads.map(_sync, [*staged.rglob("*"), staged]))
        target = self.path / key
        target.parent.mkdir(parents=True, exist_ok=True)
        old = target.rename(self._scratch_name()) if replace and target.exists() else None
        staged.rename(target)
        _sync(target.parent)
        if old:
            shutil.rmtree(old, ignore_errors=True)

    def remove(self, key: str) -> None:
        path = self.path / key
        if path.is_dir():
            shutil.rmtree(path.rename(self._scratch_name()))
        else:
            path.unlink(missing_ok=True)

    def _scratch_name(self) -> Path:
        (self.path / WORK).mkdir(parents=True, exist_ok=True)
        return self.path / WORK / f"{STAGING}{uuid.uuid4().hex}"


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
    """A `Folder` on an object store. Its groups are staged in this machine's temporary folder."""

    publishes_atomically = False

    def __init__(self, url: str) -> None:
        import fsspec

        self.url = url.rstrip("/")
        self._staging_prefix = f"ecgflow-{hashlib.sha256(os.fsencode(self.url)).hexdigest()[:16]}-"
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
        return Path(tempfile.mkdtemp(prefix=self._staging_prefix))

    def clear_staging(self) -> None:
        for staged in Path(tempfile.gettempdir()).glob(f"{self._staging_prefix}*"):
            shutil.rmtree(staged, ignore_errors=True)

    def publish(self, staged: Path, key: str, *, replace: bool = False) -> None:
        names = [
            path.relative_to(staged).as_posix() for path in staged.rglob("*") if path.is_file()
        ]

        def upload(name: str) -> None:
            self.write(f"{key}/{name}", (staged / name).read_bytes())

        with ThreadPoolExecutor(THREADS) as threads:
            list(threads.map(upload, set(names) - {METADATA}))
        for name in self.files(key).keys() - set(names) if replace else ():
            self._call("rm_file", f"{self._root}/{key}/{name}")
        upload(METADATA)

    def remove(self, key: str) -> None:
        names = sorted(self.files(key), key=lambda name: name != METADATA)
        for path in [f"{key}/{name}" for name in names] or [key]:
            with suppress(FileNotFoundError):
                self._call("rm_file", f"{self._root}/{path}")

    def _call(self, operation: str, *arguments: object, **options: object) -> Any:
        """Call the fsspec client. Whatever it raises, about credentials too, becomes an OSError."""
        try:
            return getattr(self._system, operation)(*arguments, **options)
        except OSError:
            raise
        except Exception as error:
            raise OSError(f"{self.url}: {error}") from error


def _modified_s(info: dict[str, Any]) -> float:
    return info["LastModified"].timestamp() if "LastModified" in info else 0.0
