"""The digests that say whether a record's files have changed, without reading them."""

import json
from collections.abc import Iterable

from storage.names import printable
from storage.reading.origins import digest
from storage.sources import READER_VERSION, FileStamp, ReadSettings, SourceEntry
from storage.store.rows import Row, json_text

_RELEASED_READER_VERSIONS = (1, 2)  # of releases 1.0 and 1.1, whose rows have no column `files`


def files_digest(files: Iterable[FileStamp]) -> str:
    """Return the column `files`, which changes whenever any of a record's files is touched."""
    return digest(_stamps(files))[:16]


def reading_stamp(files: Iterable[FileStamp], read_with: str) -> str:
    """Return the column `stamp`: a digest of all that decides which samples would be read."""
    return digest([READER_VERSION, read_with, _stamps(files)])


def file_hint(entry: SourceEntry) -> str:
    """Return the column `file_hint`, by which a record is found after its folder has moved."""
    largest = max(entry.files, key=lambda file: file.size)
    name = largest.url.rpartition("/")[2]
    within = [entry.path.rpartition(name)[2]] if largest.inside or entry.item else []
    return digest([name, largest.size, largest.modified_s, *within])[:12]


def read_settings_text(read: ReadSettings) -> str:
    """Return the column `read_with`."""
    return json_text(read.model_dump(mode="json", exclude={"include", "exclude"}))


def unread_text(entry: SourceEntry) -> str:
    """Return the column `unread`. It can change while the record's own files do not."""
    return "; ".join(map(printable, entry.unread))


def was_read_from(row: Row, files: Iterable[FileStamp]) -> bool:
    """Return True if release 1.0 or 1.1 made this row from these files, untouched since."""
    read, stamps = json.loads(row.origin.read_with or "{}"), _stamps(files)
    settings = [read.get(name) for name in ("fs", "units", "leads")]
    return any(
        digest([v, *settings, stamps]) == row.origin.stamp for v in _RELEASED_READER_VERSIONS
    )


def _stamps(files: Iterable[FileStamp]) -> list[tuple[str, int, str]]:
    return [(file.name, file.size, file.version) for file in files]
