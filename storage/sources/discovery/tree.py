"""A source as folders of files, and the local kind."""

import os
import stat
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol, TypeVar

from storage.sources.entry import FileStamp
from storage.sources.limits import LARGEST_HEADER_BYTES

USUAL_GZIP_RATIO = 3

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class FolderContents:
    files: frozenset[str] = frozenset()
    folders: tuple[str, ...] = ()
    links: tuple[str, ...] = ()  # to folders
    error: str = ""  # why it could not be listed
    dangling: frozenset[str] = frozenset()  # of the files, the links that lead nowhere


def folders_of(paths: Iterable[str]) -> dict[str, FolderContents]:
    """Map the path of each folder that holds these files to its contents."""
    files: defaultdict[str, set[str]] = defaultdict(set)
    below: defaultdict[str, set[str]] = defaultdict(set)
    for path in paths:
        folder, _, name = path.rpartition("/")
        files[folder].add(name)
        while folder:
            folder, _, name = folder.rpartition("/")
            if name in below[folder]:
                break
            below[folder].add(name)
    return {
        path: FolderContents(frozenset(files[path]), tuple(sorted(below[path])))
        for path in {"", *files, *below}
    }


class Tree(Protocol):
    """Paths are relative to its root, with forward slashes; the root itself is ""."""

    def scan(self, folder: str) -> FolderContents: ...

    def is_new(self, folder: str) -> bool:
        """Return False for a folder that has been reached before, by another path."""
        ...

    def url(self, path: str) -> str: ...

    def stamp(self, path: str, name: str) -> FileStamp: ...

    def read_header(self, stamp: FileStamp) -> bytes: ...

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield `work` of each item in order, doing several at once if they wait on a network."""
        ...


def stamp_of(tree: Tree, path: str, name: str) -> FileStamp:
    """Return a file's stamp, marked if its name says that it is gzipped."""
    stamp = tree.stamp(path, name)
    return replace(stamp, gzipped=True) if path[-3:].lower() == ".gz" else stamp


def estimated_bytes(stamp: FileStamp) -> int:
    """Estimate how large a file is once it is unpacked."""
    size = stamp.inside[-1].size if stamp.inside else max(stamp.size, 0)
    return USUAL_GZIP_RATIO * size if stamp.gzipped else size


def local_stamp(path: str, name: str) -> FileStamp:
    """Stamp a local file with its size and times.

    The time of the last change counts too: copy tools can preserve only the modification time.
    """
    try:
        status = os.stat(path)  # noqa: PTH116 - pathlib would double the time of a listing
    except PermissionError:
        return FileStamp(path, 0, "permission denied", name=name)
    except OSError:
        return FileStamp(path, -1, "", name=name)
    if not stat.S_ISREG(status.st_mode):  # reading a pipe or a device might never end
        return FileStamp(path, -1, "", name=name)
    version = f"{status.st_mtime_ns}-{status.st_ctime_ns}"
    return FileStamp(path, status.st_size, version, status.st_mtime, name)


class LocalTree:
    def __init__(self, root: Path) -> None:
        self.root = str(root).rstrip(os.sep)
        # A link to a folder above the source would bring in all that lies around it.
        self.seen = {str(parent) for parent in root.resolve().parents}

    def scan(self, folder: str) -> FolderContents:
        files, folders, links, dangling = [], [], [], []
        try:
            with os.scandir(self.url(folder)) as entries:
                for entry in entries:
                    if entry.is_dir(follow_symlinks=False):
                        folders.append(entry.name)
                    elif entry.is_symlink() and os.path.isdir(entry):  # noqa: PTH112
                        links.append(entry.name)
                    else:
                        files.append(entry.name)
                        if entry.is_symlink() and not os.path.exists(entry):  # noqa: PTH110
                            dangling.append(entry.name)
        except OSError as error:
            return FolderContents(error=error.strerror or str(error))
        return FolderContents(
            frozenset(files), tuple(sorted(folders)), tuple(sorted(links)), "", frozenset(dangling)
        )

    def is_new(self, folder: str) -> bool:
        real = os.path.realpath(self.url(folder))
        new = real not in self.seen
        self.seen.add(real)
        return new

    def url(self, path: str) -> str:
        return f"{self.root}{os.sep}{path}"

    def stamp(self, path: str, name: str) -> FileStamp:
        return local_stamp(self.url(path), name)

    def read_header(self, stamp: FileStamp) -> bytes:
        with open(stamp.url, "rb", buffering=0) as file:  # noqa: PTH123
            return file.read(min(stamp.size, LARGEST_HEADER_BYTES) + 1)

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        return map(work, items)
