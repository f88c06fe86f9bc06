"""Read a sheet of an Excel workbook with openpyxl, and then as any other table."""

import errno
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import chain, islice
from typing import Any

import openpyxl
from defusedxml import EntitiesForbidden
from openpyxl.utils import column_index_from_string

from storage.sources.entry import (
    BadContent,
    MalformedRecord,
    NotAnEcg,
    OpenRecord,
    ZipMember,
    first_few,
)
from storage.sources.files import RecordFiles
from storage.sources.formats.binary import Content
from storage.sources.formats.text.record import read_table
from storage.sources.limits import (
    LARGEST_DOCUMENT_BYTES,
    MOST_CHANNELS,
    MOST_ELEMENTS,
    most_unpacked_bytes,
)
from storage.sources.packed import past_limit, unzip, zip_members
from storage.sources.settings import ReadSettings

MOST_ROWS = 2**20  # Excel's own limit
MOST_CELLS = 2**26  # empty ones included
ROWS_AT_ONCE = 4096
FEWEST_ROWS = 100  # a shorter sheet beside a longer one is a cover page or a summary
LONGEST_CELL = 200
OLD_OR_LOCKED = b"\xd0\xcf\x11\xe0"
# A small file can describe far more than it holds. These allowances are each a fixed number, and
# so many more for each byte of the file. Real workbooks need at most a third of them.
TAGS, STYLE_TAGS, SPANNED_CELLS = (100_000, 6), (20_000, 1), (2**22, 20)
_FAR_CELL = re.compile(rb"""\sr=["']([A-Z]{2,3})\d""")  # from column AA on
_OTHER_PARTS = re.compile(r"xl/(?:\w*[cC]omments|drawings/|media/|chartsheets/|embeddings/|vba)")
_QUOTED_CELL = re.compile(r", line (\d+): (?:'.*'|a cell)")


def load(files: RecordFiles, settings: ReadSettings) -> OpenRecord:
    """Read the first sheet that holds an ECG, and name the other sheets as not archived."""
    content = Content.of(files)
    has_other_parts = any(_OTHER_PARTS.match(part.name) for part in _parts(content))
    book = files.cleanup.enter_context(closing(open_workbook(content)))
    sheets, used = {}, []
    for number, sheet in enumerate(book.worksheets, 1):
        n_rows = sheet.max_row or 0
        pieces = files.cleanup.enter_context(closing(sheet_lines(sheet)))
        head = next(pieces, [])
        if any(head) or any(map(any, pieces)):
            used.append(number)
        if (filled := sum(map(bool, head))) > 1:
            characters = sum(len(line) + 1 for line in head) * min(n_rows, MOST_ROWS) / len(head)
            sheets[number] = filled, chain([head], pieces), characters
    numbers = [n for n, (filled, *_) in sheets.items() if filled >= FEWEST_ROWS] or list(sheets)
    reason = NotAnEcg(f"{files.label()} holds no table")
    for number in numbers:
        try:
            record = read_table(files, settings, *sheets[number][1:])
        except NotAnEcg as error:
            reason = error
            continue
        except MalformedRecord as error:  # the cell at fault may be a note about the patient
            raise MalformedRecord(_QUOTED_CELL.sub(r", row \1: a cell", str(error))) from None
        # By number: a sheet is often named after its patient.
        lost = [*first_few((f"sheet {other}" for other in used if other != number), "sheet")]
        lost += ["its comments, charts, pictures or macros"] if has_other_parts else []
        warned = [f"only sheet {number} was read; save any other ECG as a file of its own"]
        return replace(
            record,
            warnings=(*record.warnings, *(warned if number < numbers[-1] else ())),
            not_archived=(*record.not_archived, *lost),
        )
    raise reason


def open_workbook(content: Content) -> openpyxl.Workbook:
    """Open a workbook for its values, or raise BadContent. The caller closes it."""
    _check_parts(content)
    with _as_bad_content():
        return openpyxl.load_workbook(
            content.file, read_only=True, data_only=True, keep_links=False
        )


def _parts(content: Content) -> list[ZipMember]:
    if content.read(0, min(content.size, 4)) == OLD_OR_LOCKED:
        raise BadContent("is locked with a password, or is an .xls file; save it as plain .xlsx")
    return zip_members(content.file)


def _check_parts(content: Content) -> None:
    """Refuse a workbook that would take openpyxl much time or memory, before it starts.

    It unpacks as much as each part claims, holds all but the sheets in memory, and fills each row
    with empty cells up to its last one.
    """

    def check(count: int, allowance: tuple[int, int], what: str) -> None:
        if count > (most := allowance[0] + allowance[1] * content.size):
            raise BadContent(f"has {what}, past the limit of {most} for a workbook of its size")

    parts, most_bytes = _parts(content), most_unpacked_bytes(content.size)
    if any(part.method not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for part in parts):
        raise BadContent("is not packed as a workbook is")
    if sum(part.size for part in parts) > most_bytes:
        raise past_limit(most_bytes)
    if sum(part.size for part in parts if "sheet" not in part.name) > LARGEST_DOCUMENT_BYTES:
        raise past_limit(LARGEST_DOCUMENT_BYTES)
    n_tags = n_spanned = 0
    for part in parts:
        is_xml = part.name.endswith((".xml", ".rels")) and "calcChain" not in part.name
        held = 0  # it lets go of each row, and of each shared string
        far_cells: Counter[bytes] = Counter()
        for piece in unzip(content.file, part) if is_xml else ():
            held = piece.count(b"<") + (0 if b"row>" in piece or b"si>" in piece else held)
            if held > MOST_ELEMENTS:
                raise BadContent(f"is past the limit for XML: {MOST_ELEMENTS} elements")
            check(held if "styles" in part.name else 0, STYLE_TAGS, "too many styles")
            check(n_tags := n_tags + piece.count(b"<"), TAGS, "too many XML tags")
            far_cells.update(_FAR_CELL.findall(piece))
        with _as_bad_content():
            spans = [column_index_from_string(c.decode()) * n for c, n in far_cells.items()]
        n_spanned += max(spans, default=0)
        check(n_spanned, SPANNED_CELLS, "cells so far to the right that its rows span too many")


@contextmanager
def _as_bad_content() -> Iterator[None]:
    """Turn openpyxl's errors, which are of any kind and may quote the file, into BadContent."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        if isinstance(error, BadContent | MemoryError) or (
            isinstance(error, OSError) and error.errno == errno.EIO
        ):
            raise
        if any(isinstance(cause, EntitiesForbidden) for cause in (error, error.__cause__)):
            raise BadContent("uses XML entities, which are never expanded") from None
        raise BadContent(f"is damaged, or is not a workbook ({type(error).__name__})") from None


def sheet_lines(sheet: Any) -> Generator[list[str], None, None]:
    """Yield a sheet's rows, some thousands at a time, as lines of cells between tabs."""
    sheet.reset_dimensions()  # some writers give every sheet the size of one cell
    n_rows = n_cells = width = 0
    with closing(sheet.iter_rows(values_only=True)) as rows:
        while True:
            with _as_bad_content():
                piece = [_cells(row) for row in islice(rows, ROWS_AT_ONCE)]
            if not piece:
                return
            width = max(width, *map(len, piece))
            n_rows, n_cells = n_rows + len(piece), n_cells + width * len(piece)
            if n_rows > MOST_ROWS or n_cells > MOST_CELLS:
                raise BadContent(f"is past the limits: {MOST_ROWS} rows, {MOST_CELLS} cells")
            yield ["\t".join(row) + "\t" * (width - len(row)) if row else "" for row in piece]


def _cells(row: tuple[object, ...]) -> list[str]:
    if row[MOST_CHANNELS:].count(None) < len(row) - MOST_CHANNELS:
        raise BadContent(f"has a value to the right of the limit of {MOST_CHANNELS} columns")
    cells = [_text(value) for value in row[:MOST_CHANNELS]]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        return f"{value:.15g}"  # as Excel shows it; further digits are noise
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="milliseconds")
    return "" if value is None else " ".join(str(value)[:LONGEST_CELL].split())
