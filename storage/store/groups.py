"""Zarr group metadata, and the seal: a list of a group's files with their sizes and checksums.

Zarr reads a chunk that is absent as its fill value. The seal is how that is told from data.
"""

import json
import shutil
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from storage.store.errors import DamagedStore, StoreUnwritable
from storage.store.folders import ATTEMPTS, METADATA, Folder, writing_to

FORMAT_VERSION = 3
VERSION_KEY = "ecgflow_store_version"
_UNDISTURBED = ".building"  # if it is gone, the staging folder was cleared while it was in use
_CHECKSUM_TAIL = len('00000000"}}')


def group_metadata(attributes: Mapping[str, Any]) -> bytes:
    """Return the content of a group's zarr.json, which ends in a checksum of itself."""
    checked = {"checksummed": True, **attributes, "crc32": "0" * 8}
    return _with_checksum(_as_json(checked))


def write_group(folder: Folder, key: str, attributes: Mapping[str, Any]) -> None:
    """Write the zarr.json of a group that is not sealed."""
    with writing_to(folder):
        folder.write(f"{key}/{METADATA}", group_metadata(attributes))


def read_attributes(folder: Folder, key: str) -> dict[str, Any]:
    """Return a group's attributes. Raise DamagedStore if its zarr.json is missing or altered."""
    name = f"{key}/{METADATA}".lstrip("/")
    try:
        content = folder.read(name)
        fields = json.loads(content)
        attributes, kind = dict(fields["attributes"]), (fields["zarr_format"], fields["node_type"])
    except FileNotFoundError:
        raise DamagedStore(f"{folder.url}/{name} is missing") from None
    except (ValueError, KeyError, TypeError):
        raise DamagedStore(f"{folder.url}/{name} is damaged") from None
    marks = [attributes.pop(mark) for mark in ("checksummed", "crc32") if mark in attributes]
    if kind != (3, "group") or (marks and content != _with_checksum(content)):
        raise DamagedStore(f"{folder.url}/{name} is damaged")
    return attributes


def read_format(folder: Folder) -> int:
    """Return the store's format version, or raise DamagedStore."""
    version = read_attributes(folder, "").get(VERSION_KEY)
    if not isinstance(version, int) or version < 1:
        raise DamagedStore(f"{folder.url}/{METADATA} is damaged")
    return version


def mark_format(folder: Folder) -> None:
    """Set the store's version to the present format, so that older releases refuse to open it.

    Call this before writing anything else.
    """
    wanted = _as_json({VERSION_KEY: FORMAT_VERSION})
    with writing_to(folder):
        with suppress(DamagedStore):
            if read_format(folder) == FORMAT_VERSION:
                return
        folder.write(METADATA, wanted)


def _as_json(attributes: Mapping[str, Any]) -> bytes:
    fields = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    return json.dumps(fields, allow_nan=False).encode()


def _with_checksum(content: bytes) -> bytes:
    body = content[:-_CHECKSUM_TAIL]
    return b'%s%08x"}}' % (body, zlib.crc32(body))


@contextmanager
def staging_in(folder: Folder) -> Iterator[Path]:
    """Yield a new local folder in which to build a group for `seal`, and delete it afterwards."""
    with writing_to(folder):
        staged = folder.new_staging()
    try:
        with writing_to(folder):
            (staged / _UNDISTURBED).touch()
        yield staged
    finally:
        shutil.rmtree(staged, ignore_errors=True)


def seal(
    folder: Folder, staged: Path, key: str, attributes: Mapping[str, Any], *, replace: bool = False
) -> None:
    """Move a group from its temporary folder `staged` into the store, as `key`.

    Its zarr.json gets `attributes`, and the size and checksum of every file. That is what "sealed"
    means here. An existing `key` is overwritten only with `replace`.
    """
    (staged / _UNDISTURBED).unlink()
    files = {}
    for path in sorted(staged.rglob("*")):
        if path.is_file():
            content = path.read_bytes()
            files[path.relative_to(staged).as_posix()] = [len(content), zlib.crc32(content)]
    (staged / METADATA).write_bytes(group_metadata({**attributes, "files": files}))
    folder.publish(staged, key, replace=replace)


def write_sealed(
    folder: Folder, key: str, build: Callable[[Path], Mapping[str, Any]], *, replace: bool = False
) -> None:
    """Build, seal and publish a group, trying again if another command gets in the way.

    `build` writes the group's arrays into the folder that it is given, and returns its attributes.
    """
    for attempts_left in reversed(range(ATTEMPTS)):
        try:
            with staging_in(folder) as staged, writing_to(folder):
                return seal(folder, staged, key, build(staged), replace=replace)
        except StoreUnwritable:
            if not attempts_left:
                raise


class UnsealedGroup:
    """Reads a group's files without checking them. This is for when its seal is lost."""

    def __init__(self, folder: Folder, key: str) -> None:
        self.folder, self.key = folder, key

    def read(self, name: str) -> bytes:
        try:
            return self.folder.read(f"{self.key}/{name}")
        except FileNotFoundError:
            raise self._damage(name, "is missing") from None

    def _damage(self, name: str, problem: str) -> DamagedStore:
        return DamagedStore(f"{self.folder.url}/{self.key}/{name} {problem}")


class SealedGroup(UnsealedGroup):
    """Reads a group's files, and raises DamagedStore for any that does not match the seal."""

    def __init__(self, folder: Folder, key: str) -> None:
        super().__init__(folder, key)
        self._in_memory: dict[str, bytes] = {}
        self.attributes = read_attributes(folder, key)
        try:
            self.files = {
                name: (size, crc) for name, (size, crc) in self.attributes["files"].items()
            }
        except (AttributeError, KeyError, TypeError, ValueError):
            raise self._damage(METADATA, "is damaged") from None

    def read(self, name: str) -> bytes:
        if name not in self.files:
            raise self._damage(name, "is missing from its group's list of files")
        if name in self._in_memory:
            return self._in_memory[name]
        content = super().read(name)
        if (len(content), zlib.crc32(content)) != self.files[name]:
            raise self._damage(name, "does not match its checksum")
        return content

    def in_memory(self) -> "SealedGroup":
        """Read every file now, so that the group may be removed while it is still in use."""
        self._in_memory = {name: self.read(name) for name in self.files}
        return self

    def check(self, *, changed_after_s: float | None = None) -> None:
        """Raise DamagedStore unless every file matches the seal.

        With `changed_after_s`, only files with another size, or written after that time, are read.
        """
        if changed_after_s is None:
            suspects = list(self.files)
        else:
            found = self.folder.files(self.key)
            sealed_s = found[METADATA].modified_s if METADATA in found else 0.0
            suspects = [
                name
                for name, (size, _) in self.files.items()
                if name not in found
                or found[name].size != size
                or found[name].modified_s > max(changed_after_s, sealed_s)
            ]
        for name in suspects:
            self.read(name)
