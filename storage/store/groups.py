"""Zarr group metadata, and the seal: a list of a group's files with their sizes and checksums.

Zarr reads a chunk that is absent as its fill value. The seal is how that is told from data.
"""

import json
import shutil
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from storage.store.errors import DamagedStore
from storage.store.folders import METADATA, Folder, writing_to

FORMAT_VERSION = 3
VERSION_KEY = "ecgflow_store_version"
_CHECKSUM_TAIL = len('00000000"}}')


def group_metadata(attributes: Mapping[str, Any]) -> bytes:
    """A group's zarr.json. It ends in a checksum of itself, and an earlier mark says so."""
    checked = {"checksummed": True, **attributes, "crc32": "0" * 8}
    return _with_checksum(_as_json(checked))


def write_group(folder: Folder, key: str, attributes: Mapping[str, Any]) -> None:
    with writing_to(folder):
        folder.write(f"{key}/{METADATA}", group_metadata(attributes))


def read_attributes(folder: Folder, key: str) -> dict[str, Any]:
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
    """The store's format version. Raises DamagedStore."""
    version = read_attributes(folder, "").get(VERSION_KEY)
    if not isinstance(version, int) or version < 1:
        raise DamagedStore(f"{folder.url}/{METADATA} is damaged")
    return version


def mark_format(folder: Folder) -> None:
    """Call this before writing anything of the present format, so that older releases keep off."""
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
    with writing_to(folder):
        staged = folder.new_staging()
    try:
        yield staged
    finally:
        shutil.rmtree(staged, ignore_errors=True)


def seal(folder: Folder, staged: Path, key: str, attributes: Mapping[str, Any]) -> None:
    """Checksum a staged group and publish it. It never changes again."""
    files = {}
    for path in sorted(staged.rglob("*")):
        if path.is_file():
            content = path.read_bytes()
            files[path.relative_to(staged).as_posix()] = [len(content), zlib.crc32(content)]
    (staged / METADATA).write_bytes(group_metadata({**attributes, "files": files}))
    folder.publish(staged, key)


class UnsealedGroup:
    """A group's files as they are, for when its seal is lost."""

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
    """A group whose files are given only if they match its seal."""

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

    @property
    def size(self) -> int:
        return sum(size for size, _ in self.files.values())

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
        """Read every file or, given a time, only those that look changed since then."""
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
