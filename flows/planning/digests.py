"""The digests that say whether a record's files have changed, short of reading them."""

from collections.abc import Iterable

from storage.reading.origins import digest
from storage.sources import READER_VERSION, FileStamp, ReadSettings
from storage.store.rows import json_text


def files_digest(files: Iterable[FileStamp], read: ReadSettings) -> str:
    """The column `stamp`: of all that decides which samples would be read."""
    stamps = [(file.name, file.size, file.version) for file in files]
    return digest([READER_VERSION, read.fs, read.units, read.leads, stamps])


def file_hint(files: Iterable[FileStamp]) -> str:
    """The column `file_hint`: it finds a record again after its folder has moved."""
    largest = max(files, key=lambda file: file.size)
    return digest([largest.url.rpartition("/")[2], largest.size, largest.modified_s])[:12]


def read_with(read: ReadSettings) -> str:
    """The column `read_with`."""
    return json_text(read.model_dump(mode="json", exclude={"include", "exclude"}))
