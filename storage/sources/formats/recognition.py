"""Tell a file's format from its first bytes. Its name decides only where they do not."""

import re

from storage.sources.decoding import CONTROL_CHARACTER, decode
from storage.sources.entry import BadContent
from storage.sources.files import RecordFiles
from storage.sources.formats.table import FORMATS, UNKNOWN, ZIP, format_of
from storage.sources.packed import GZIP_MARK, WORKBOOK_PART, zip_members

MARK_BYTES = 4096
LONGEST_PROLOGUE_BYTES = 2**20  # comments and a DOCTYPE, before XML's root
_MARKS = {name: re.compile(row.mark, re.DOTALL) for name, row in FORMATS.items() if row.mark}
_FORMAT_OF_ROOT = {row.xml_root.lower(): name for name, row in FORMATS.items() if row.xml_root}
_XML_ROOT = re.compile(
    r"(?:\s+|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^\[>]*+(?:\[.*?\]\s*)?>)*+<(?:[\w.-]+:)?([\w.-]+)[\s/>]",
    re.DOTALL,
)


def recognise(files: RecordFiles) -> str:
    """Return the key in FORMATS of a record's main file, unpacking it if it proves packed."""
    named = files.entry.format
    if named in ("wfdb", "other", "store", "folder"):
        return named
    start = _start(files, MARK_BYTES)
    if start.startswith(GZIP_MARK):
        files.unpack_main()
        start = _start(files, MARK_BYTES)
    if start.startswith(b"PK\x03\x04"):
        with files.open(files.main) as file:
            members = zip_members(file)
        if named == "xlsx" or any(member.name == WORKBOOK_PART for member in members):
            return "xlsx"
        if named == ZIP or len(members) != 1 or files.stamps[files.main].gzipped:
            return ZIP
        files.unpack_main(members[0])
        named, start = format_of(members[0].name) or UNKNOWN, _start(files, MARK_BYTES)
    if marked := marked_format(start):
        return marked
    text = decode(start).lstrip()
    if text.startswith("<") and (root := _XML_ROOT.match(_prologue(files))):
        return _FORMAT_OF_ROOT.get(root[1].lower(), "text" if named == "text" else "xml")
    if not start and named not in ("text", UNKNOWN):
        raise BadContent("is empty")
    if named == "xml":
        raise BadContent("is cut short, or is not XML")
    is_text = bool(text) and not CONTROL_CHARACTER.search(text)
    may_be_table = files.label().lower().endswith((".ecg", ".gz"))
    return "text" if named == UNKNOWN and is_text and may_be_table else named


def marked_format(start: bytes) -> str | None:
    """Return the binary format whose mark a file's first bytes have, if any."""
    return next((name for name, mark in _MARKS.items() if mark.match(start)), None)


def _prologue(files: RecordFiles) -> str:
    return decode(_start(files, LONGEST_PROLOGUE_BYTES))


def _start(files: RecordFiles, length: int) -> bytes:
    with files.open(files.main) as file:
        return file.read(length)
