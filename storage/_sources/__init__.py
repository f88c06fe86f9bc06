"""Find the records of a source, and read them. Heavy libraries load only when a file needs them."""

from storage._sources.entry import (
    Description,
    FileStamp,
    MalformedRecord,
    NotAnEcg,
    OpenRecord,
    SourceEntry,
)
from storage._sources.listing import find_records
from storage._sources.opening import READER_VERSION, describe_record, open_record
from storage._sources.places import canonical_source, restamp
from storage._sources.settings import ReadSettings

__all__ = [
    "READER_VERSION",
    "Description",
    "FileStamp",
    "MalformedRecord",
    "NotAnEcg",
    "OpenRecord",
    "ReadSettings",
    "SourceEntry",
    "canonical_source",
    "describe_record",
    "find_records",
    "open_record",
    "restamp",
]
