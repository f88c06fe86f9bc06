"""Read a table from a text file, however it was saved, or from a workbook."""

import csv
import io
import os
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from ecgtasks.core.errors import EcgflowError
from storage.names import listed, printable, quoted
from storage.sources.decoding import CONTROL_CHARACTER, decode
from storage.sources.entry import BadContent
from storage.user_tables.table import UserTable, column_key

LARGEST_TABLE_BYTES = 2**28
MOST_TABLE_ROWS = 2**20  # as many as a spreadsheet holds
MOST_TABLE_CELLS = 2**25
HEADER_WITHIN_ROWS = 100
SEPARATORS = ",;\t|"
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx; and .xls, to refuse it by name
_END = "\x1e"  # a last line of our own, which a quote that is never closed swallows

Wanted = str | tuple[str, ...]  # a column's name, or several names of which one will do
NumberedRow = tuple[int, list[str]]


@dataclass(frozen=True)
class _Grid:
    """One place where the table might be: a sheet, or the text split at one separator."""

    sheet: str
    separator: str
    head: list[NumberedRow]
    rest: Iterator[NumberedRow]

    def header_at(self, wanted: Sequence[tuple[str, ...]]) -> int:
        """Return the position of the row that has most of the wanted names, and is widest.

        A title or a row of group names is narrower than the header below it. The header may
        itself be narrower than the data, since an index column has no name.
        """
        widest = max(_filled(cells) for _, cells in self.head)
        scores = [
            (len(wanted) - len(_lacking(cells, wanted)), _filled(cells) > 0.6 * widest)
            for _, cells in self.head
        ]
        return scores.index(max(scores))


def read_user_table(
    path: str | os.PathLike[str], required: Sequence[Wanted] = (), *, sheet: str | None = None
) -> UserTable:
    """Read a CSV file in any encoding and with any usual separator, or an Excel workbook.

    Parameters
    ----------
    path
        The file. Its content tells its format, not its name.
    required
        The columns that it must have. They also tell the header from a title above it, and the
        table's sheet from the others. A tuple lists names of which one is enough.
    sheet
        The sheet to read. It is needed only if several have the required columns.

    Raises
    ------
    EcgflowError
        If the file cannot be read, lacks a required column, or is past the limits.
    """
    file = printable(str(path))
    wanted = [(names,) if isinstance(names, str) else names for names in required]
    try:
        with Path(path).open("rb") as opened:
            content = opened.read(LARGEST_TABLE_BYTES + 1)
        if len(content) > LARGEST_TABLE_BYTES:
            raise BadContent(f"is past the limit for a table, {LARGEST_TABLE_BYTES >> 20} MiB")
        if not content.startswith(_WORKBOOK_MARKS):
            return _table(file, _text_grids(content), wanted)
        from storage.sources.formats.binary import Content
        from storage.sources.formats.labs.excel import open_workbook

        with closing(open_workbook(Content(io.BytesIO(content)))) as book:
            return _table(file, _sheet_grids(book.worksheets, sheet), wanted)
    except OSError as error:
        raise EcgflowError(f"cannot read {file}: {error.strerror or error}") from None
    except BadContent as error:
        raise EcgflowError(f"{file} {error}") from None


def _text_grids(content: bytes) -> list[_Grid]:
    text = decode(content).rstrip("\x1a").replace("\0", "")
    if len(CONTROL_CHARACTER.findall(text[:4096])) > len(text[:4096]) / 100:
        raise BadContent("is neither a text file nor an .xlsx workbook")
    if max(text.count("\n"), text.count("\r")) > MOST_TABLE_ROWS:
        raise BadContent(f"is past the limit of {MOST_TABLE_ROWS:,} rows")
    if max(map(text.count, SEPARATORS)) > MOST_TABLE_CELLS:
        raise BadContent(f"is past the limit of {MOST_TABLE_CELLS:,} cells")
    lines = [*io.StringIO(text, newline=None), _END]
    grids, problems = [], []
    for separator in SEPARATORS:
        try:
            grids.append(_grid("", separator, _text_rows(lines, separator)))
        except BadContent as problem:  # quotes may make sense with another separator
            problems.append(problem)
    if problems and not any(_filled(cells) > 1 for grid in grids for _, cells in grid.head):
        raise problems[0]
    return grids


def _text_rows(lines: list[str], separator: str) -> Iterator[NumberedRow]:
    reader, number = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if reader.line_num == len(lines):
                break
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        pass
    raise BadContent(f"has a quote that is never closed, or a huge cell, in row {number}")


def _sheet_grids(sheets: Sequence, chosen: str | None) -> list[_Grid]:
    from storage.sources.formats.labs.excel import sheet_lines

    if chosen is not None:
        titles = [sheet.title for sheet in sheets]
        sheets = [sheet for sheet in sheets if sheet.title.casefold() == chosen.casefold()]
        if not sheets:
            raise BadContent(f"has no sheet {quoted(chosen)}; it has {listed(titles)}")
    grids = []
    for sheet in sheets:
        lines = chain.from_iterable(sheet_lines(sheet))
        grids.append(_grid(sheet.title, "", enumerate((line.split("\t") for line in lines), 1)))
    return grids


def _grid(sheet: str, separator: str, rows: Iterator[NumberedRow]) -> _Grid:
    tidied = ((number, [_tidy(cell) for cell in cells]) for number, cells in rows)
    filled = ((number, cells) for number, cells in tidied if any(cells))
    return _Grid(sheet, separator, list(islice(filled, HEADER_WITHIN_ROWS)), filled)


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).replace("\xa0", " ")
    return cell.strip()


def _table(file: str, grids: list[_Grid], wanted: Sequence[tuple[str, ...]]) -> UserTable:
    grid, at = _choose(grids, wanted)
    header = grid.head[at][1]
    named = [position for position, name in enumerate(header) if name]
    columns: tuple[list[str], ...] = tuple([] for _ in named)
    numbers: list[int] = []
    for number, cells in chain(grid.head[at + 1 :], grid.rest):
        if cells == header:  # as where two files were joined
            continue
        if grid.separator and any(cells[len(header) :]):
            raise BadContent(
                f"has more cells in row {number} than its header has names; "
                f"a cell that holds {quoted(grid.separator)} needs quotes around it"
            )
        if len(numbers) * len(named) > MOST_TABLE_CELLS:
            raise BadContent(f"is past the limit of {MOST_TABLE_CELLS:,} cells")
        numbers.append(number)
        for column, position in zip(columns, named, strict=True):
            column.append(cells[position] if position < len(cells) else "")
    return UserTable(file, tuple(header[at] for at in named), columns, numbers, grid.separator)


def _choose(grids: list[_Grid], wanted: Sequence[tuple[str, ...]]) -> tuple[_Grid, int]:
    """Return the grid that holds the table, and the position of its header."""
    choices = []
    for grid in (grid for grid in grids if grid.head):
        header = grid.head[at := grid.header_at(wanted)][1]
        choices.append((_lacking(header, wanted), header, grid, at))
    if not choices:
        raise BadContent("is empty")
    lacking, header, grid, at = min(choices, key=lambda c: (len(c[0]), -_filled(c[1])))
    if lacking:
        missing = " and no column ".join(" or ".join(map(quoted, names)) for names in lacking)
        raise BadContent(f"has no column {missing}; its columns are {listed(filter(None, header))}")
    sheets = [g.sheet for lacks, names, g, _ in choices if not lacks and _filled(names) > 1]
    if not grid.separator and len(sheets) > 1:
        raise BadContent(f"has such a table on several sheets ({listed(sheets)}); give only one")
    return grid, at


def _lacking(cells: list[str], wanted: Sequence[tuple[str, ...]]) -> list[tuple[str, ...]]:
    keys = set(map(column_key, cells))
    return [names for names in wanted if keys.isdisjoint(map(column_key, names))]


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))
