"""The files of one record, by the names that its header uses, wherever they are kept."""

import os
import posixpath
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from storage.sources.entry import BadContent, FileStamp, MalformedRecord, SourceEntry, ZipMember
from storage.sources.limits import DEEPEST_PACKING, READ_BYTES, most_unpacked_bytes
from storage.sources.packed import GZIP_MARK, at_most, gunzip, unzip
from storage.sources.progress import report_progress
from storage.sources.urls import is_remote, is_web


def stays_inside(name: str) -> bool:
    """Return True if a name in a header means a file in the header's folder, or below it."""
    return not re.search(r"^[/\\]|^[A-Za-z]:|://|\0|(?:^|[/\\])\.\.(?:[/\\]|$)", name)


def local_path(stamp: FileStamp, cleanup: ExitStack) -> Path:
    """Return a local path for a file, fetched and unpacked if need be, until `cleanup` closes.

    Raises BadContent for a packed file that is damaged or past the limits.
    """
    if is_remote(stamp.url):
        from storage.sources.remote.fetching import local_copy

        path = cleanup.enter_context(local_copy(stamp))
    else:
        path = Path(stamp.url)
    if not (stamp.inside or stamp.gzipped):
        return path
    folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="ecgflow-")))
    # One limit for all the layers, or each would multiply that of the last.
    most_bytes = most_unpacked_bytes(
        stamp.inside[0].packed_size if stamp.inside else path.stat().st_size
    )
    for depth in range(DEEPEST_PACKING + 1):
        with path.open("rb") as file:
            if depth < len(stamp.inside):
                pieces: Iterator[bytes] = unzip(file, stamp.inside[depth])
            elif stamp.gzipped and file.peek(len(GZIP_MARK)).startswith(GZIP_MARK):
                pieces = gunzip(file)
            else:  # a browser may have unpacked it, and left its name
                return path
            if depth < DEEPEST_PACKING:
                with (path := folder / str(depth)).open("wb") as unpacked:
                    unpacked.writelines(at_most(pieces, most_bytes))
    raise BadContent(f"is packed more than the limit of {DEEPEST_PACKING} times over")


class RecordFiles:
    """Opens the files of one record: only those that were listed, so no header leads elsewhere."""

    def __init__(self, entry: SourceEntry, cleanup: ExitStack, *, quick: bool) -> None:
        self.entry = entry
        self.cleanup = cleanup  # closes when the record does
        self.quick = quick  # describing the record: do not read it through
        self.headers_only = quick and is_remote(entry.files[0].url)
        self.headers_only &= not any(stamp.inside or stamp.gzipped for stamp in entry.files)
        self.stamps = {stamp.name: stamp for stamp in entry.files}
        self.main = entry.files[0].name
        self._copies: dict[str, Path] = {}

    def label(self, name: str | None = None) -> str:
        """Return what a message calls a file: its path under the source."""
        if name is None or name == self.main:
            return self.entry.path
        return posixpath.join(posixpath.dirname(self.entry.path), name)

    def size(self, name: str) -> int:
        stamp = self._stamp(name)
        try:
            if self.headers_only:
                from storage.sources.remote.fetching import remote_size

                return remote_size(stamp)
            return self._path(stamp).stat().st_size
        except (FileNotFoundError, PermissionError) as error:
            raise self._unreadable(name, error) from None

    def open(self, name: str) -> BinaryIO:
        stamp = self._stamp(name)
        try:
            in_part = self.headers_only or (self.entry.item and is_remote(stamp.url))
            if in_part and stamp.size > READ_BYTES and not is_web(stamp.url):
                from storage.sources.remote.retries import with_retries
                from storage.sources.remote.transports import open_seekable

                return with_retries(
                    stamp.url, lambda: self.cleanup.enter_context(open_seekable(stamp.url))
                )
            return self._path(stamp).open("rb")
        except (FileNotFoundError, PermissionError) as error:
            raise self._unreadable(name, error) from None

    def read(self, name: str, offset: int, length: int) -> bytes:
        with self.open(name) as file:
            file.seek(offset)
            content = file.read(length)
        report_progress()
        if len(content) < length:
            raise OSError(f"{self.label(name)} became shorter while it was read")
        return content

    def unpack_main(self, member: ZipMember | None = None) -> None:
        """Replace the main file by this member of it; or, with None, by what gzip unpacks it to."""
        stamp = self.stamps[self.main]
        inside = (*stamp.inside, member) if member else stamp.inside
        self.stamps[self.main] = replace(stamp, inside=inside, gzipped=True)
        self.headers_only = False
        self._copies.pop(self.main, None)

    def _stamp(self, name: str) -> FileStamp:
        if not stays_inside(name):
            raise MalformedRecord(f"{self.label()} names {name}, which is outside its folder")
        if name not in self.stamps:
            raise MalformedRecord(f"{self.label()} read differently when listed; run again")
        if (stamp := self.stamps[name]).size < 0:
            is_link = os.path.islink(stamp.url)  # noqa: PTH114 - this one never raises
            cause = ": it is a link that leads to no file" if is_link else ""
            raise MalformedRecord(f"{self.label(name)} is missing{cause}")
        return stamp

    def _path(self, stamp: FileStamp) -> Path:
        if stamp.name not in self._copies:
            try:
                self._copies[stamp.name] = local_path(stamp, self.cleanup)
            except BadContent as error:
                raise MalformedRecord(f"{self.label(stamp.name)} {error}") from None
        return self._copies[stamp.name]

    def _unreadable(self, name: str, error: OSError) -> MalformedRecord:
        denied = isinstance(error, PermissionError)
        cause = "cannot be read: permission denied" if denied else "is missing"
        return MalformedRecord(f"{self.label(name)} {cause}")
