"""Where a source is: on this machine, at an fsspec URL, or on PhysioNet."""

import os
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

from ecgtasks.core.errors import EcgflowError
from storage.names import printable
from storage.sources.discovery.tree import LocalTree, Tree, local_stamp
from storage.sources.entry import FileStamp, SourceEntry
from storage.sources.urls import PHYSIONET, is_remote, without_credentials


def canonical_source(source: str) -> str:
    """Return the one spelling under which a store remembers a source."""
    if source.startswith(PHYSIONET):
        return PHYSIONET + source.removeprefix(PHYSIONET).strip("/")
    if is_remote(source):
        return without_credentials(source).rstrip("/")
    path = _local_path(source)
    # A link to one record is known by its own name, and its samples are sought beside it.
    return str(path.resolve() if os.path.isdir(path) else path.parent.resolve() / path.name)  # noqa: PTH112


def _local_path(source: str) -> Path:
    if not source or "\0" in source:
        raise EcgflowError(f"'{printable(source)}' is not a path: name a folder or a record")
    if source.startswith("file://"):
        source = unquote(source.removeprefix("file://"))
    return Path(os.path.expanduser(source))  # noqa: PTH111 - this one leaves "~name" alone


def locate(source: str) -> tuple[Tree, str | None]:
    """Return the folder that `source` is; or the folder that it is in, and its name there."""
    if source.startswith(PHYSIONET):
        from storage.sources.discovery.physionet import locate_database

        return locate_database(source)
    if is_remote(source):
        from storage.sources.discovery.remote_tree import locate_url

        return locate_url(source)
    path = Path(canonical_source(source))
    if os.path.isdir(path):  # noqa: PTH112 - this one is False where pathlib raises
        return LocalTree(path), None
    return LocalTree(path.parent), path.name


def restamp(entry: SourceEntry) -> tuple[FileStamp, ...]:
    """Look at a record's files again. The result equals `entry.files` if none has changed."""
    if entry.format in ("folder", "store"):
        return entry.files
    return tuple(_looked_at_again(stamp) if stamp.url else stamp for stamp in entry.files)


def _looked_at_again(stamp: FileStamp) -> FileStamp:
    if is_remote(stamp.url):
        from storage.sources.remote.fetching import remote_stamp

        now = remote_stamp(stamp)
    else:
        now = local_stamp(stamp.url, stamp.name)
    return replace(stamp, size=now.size, version=now.version, modified_s=now.modified_s)
