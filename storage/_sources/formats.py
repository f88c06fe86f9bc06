"""The table of source formats. A new format is one module with a `load` function, and one row."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Format:
    reader: str  # "module:function", called as function(RecordFiles, ReadSettings) -> OpenRecord
    suffixes: tuple[str, ...] = ()
    bytes_per_value: float = 2.0  # to estimate a record's size from its file's


# Of two new files that would share an id, the one in the earlier row takes it.
FORMATS = {
    "wfdb": Format("storage._sources.wfdb_record:load", ("hea",)),
    "edf": Format("storage._sources.edf:load", ("edf", "bdf", "rec")),
    "ecgz": Format("storage._sources.ecgz:load", ("ecgz",), 0.1),
    "text": Format("storage._sources.text:load", ("csv", "tsv", "tab", "txt", "asc", "dat"), 8.0),
    "other": Format(
        "storage._sources.unread:skip",
        ("md", "xls", "xlsx", "ods", "mat", "dcm", "scp", "ecg", "zip", "gz"),
        float("inf"),
    ),
    "store": Format("storage._sources.stored:load"),
    "folder": Format("storage._sources.unread:fail"),  # one that could not be listed
}
FORMAT_OF_SUFFIX = {suffix: name for name, row in FORMATS.items() for suffix in row.suffixes}
