"""Find the records of a source, and read them. Heavy libraries load only when a file needs them."""

from storage.sources.discovery.listing import find_records
from storage.sources.discovery.places import canonical_source, restamp
from storage.sources.entry import (
    FileStamp,
    MalformedRecord,
    NotAnEcg,
    OpenRecord,
    RecordFacts,
    SourceEntry,
)
from storage.sources.opening import READER_VERSION, describe_record, open_record
from storage.sources.settings import ReadSettings

__all__ = [
    "READER_VERSION",
    "FileStamp",
    "MalformedRecord",
    "NotAnEcg",
    "OpenRecord",
    "ReadSettings",
    "RecordFacts",
    "SourceEntry",
    "canonical_source",
    "describe_record",
    "find_records",
    "open_record",
    "restamp",
]
