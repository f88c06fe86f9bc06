"""Turn the lines of a table into numbers, a piece at a time."""

import re
from collections.abc import Iterator, Sequence
from copy import copy
from operator import methodcaller

import numpy as np

from ecgtasks.core.arrays import Doubles
from storage.sources.entry import MalformedRecord
from storage.sources.formats.text.cells import (
    ONE_COLUMN,
    SPACES,
    BadCell,
    NumberColumn,
    TimestampColumn,
    is_absent,
    is_date,
    is_number,
    is_timestamp,
    split_line,
    tidy,
)
from storage.sources.formats.text.layout import TableLayout

SHORTEST_BLANK_GAP = 3  # blank lines together that are a lone column's empty cells, not spacing
LONGEST_FOOTER = 10  # lines below the table that are passed over without a word
LONGEST_NOTE = 2**16
SECOND_BLOCK = "a second block begins with its own header; save each block as a file of its own"
_SUMMARY = re.compile(r"(?:grand )?total\w*:?|sum(?:me)?:?|mean:?|average:?|gesamt:?", re.I)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]|#)|//|```")
CellColumns = Sequence[Sequence[str]]  # by column


def _shown(cell: str) -> str:
    """Quote a cell for a message, unless it may be a name, a date or a note."""
    is_private = len(cell) > 16 or re.search(r"[A-Z][a-zA-Z]{2}|[^\W\da-zA-Z_]{2}", cell)
    return "a cell" if is_private or (len(cell) >= 8 and is_date(tidy(cell))) else f"'{cell}'"


class RowParser:
    """Parses lines into rows x `wanted` columns, and notes what else they hold.

    An empty cell becomes NaN.
    """

    def __init__(self, file: str, layout: TableLayout, wanted: Sequence[int]) -> None:
        self.file, self.layout, self.wanted = file, layout, wanted
        self.width = len(layout.columns)
        contents = [column.content for column in layout.columns]
        self.dates = contents.index("date") if "date" in contents else None
        self.parsers = [
            TimestampColumn() if contents[index] == "timestamp" else NumberColumn()
            for index in wanted
        ]
        self.first_filled = next(i for i, c in enumerate(contents) if c in ("number", "timestamp"))
        self.line = layout.first_line  # how many have been passed
        self.blanks = 0
        self.unclosed = ""  # the start of a row whose quoted note runs over several lines
        self.words: tuple[int, str] | None = None  # a line of text: a footer, unless rows follow
        self.header_again = False  # those words are a line of the header
        self.warnings: dict[str, None] = {}
        self.empty_columns = set(range(self.width)) - set(wanted)  # so far
        self.has_notes = False  # comments, a footer, or words after a row's last column

    def parse(self, lines: Sequence[str]) -> Doubles:
        first, self.line = self.line + 1, self.line + len(lines)
        if columns := self._split_regular(lines):
            try:
                return self._values(columns)
            except BadCell:
                pass  # perhaps only a footer or a comment
        kept = list(self._rows(lines, first))
        if not kept:
            return np.empty((0, len(self.wanted)))
        numbers, rows = zip(*kept, strict=True)
        try:
            return self._values(list(zip(*rows, strict=True)))
        except BadCell as bad:
            raise MalformedRecord(
                f"{self.file}, line {numbers[bad.row]}: {_shown(bad.cell)} is not {bad.expected}"
            ) from None

    def _split_regular(self, lines: Sequence[str]) -> CellColumns | None:
        """Split the lines quickly if all have the same number of unquoted cells, or give None."""
        separator = self.layout.separator
        if self.words or self.blanks or self.unclosed:
            return None
        if _SUMMARY.search(" ".join(lines[-LONGEST_FOOTER:])):
            return None
        if separator == SPACES:
            regular = set(map(len, map(str.split, lines))) == {self.width}
            cells = " ".join(lines).split()
        else:
            text = separator.join(lines)
            counts = set(map(methodcaller("count", separator), lines))
            regular = counts == {self.width - 1} and '"' not in text and "#" not in text
            regular = regular and (self.width > 1 or all(map(str.strip, lines)))
            cells = text.split(separator)
        return [cells[column :: self.width] for column in range(self.width)] if regular else None

    def _rows(self, lines: Sequence[str], first: int) -> Iterator[tuple[int, list[str]]]:
        for number, line in self._whole_lines(lines, first):
            text = line.strip(" \t\0\x1a\xa0")
            if not text.strip(",;") and self.layout.separator not in line:
                self.blanks += 1
                continue
            if _COMMENT.match(text):
                self.has_notes = True
                continue
            cells = split_line(line.strip("\0\x1a"), self.layout.separator) or [""]
            lead_in = tidy(cells[min(self.first_filled, len(cells) - 1)])
            if is_absent(lead_in) or self.first_filled:
                labels = cells if is_absent(lead_in) else cells[:1]
                lead_in = next(filter(_SUMMARY.fullmatch, map(tidy, labels)), lead_in)
            if not (is_number(lead_in) or is_absent(lead_in) or is_timestamp(lead_in)):
                if not self.words and tidy(cells[0]) in self.layout.header_starts:
                    self.header_again = True
                if not (self.header_again or lead_in[:1].isalpha()):
                    yield number, self._fitted(number, cells)  # a damaged number, to be reported
                self.words, self.has_notes = self.words or (number, lead_in), True
                if number - self.words[0] > LONGEST_FOOTER:
                    self.warnings[f"the text from line {self.words[0]} on was not read"] = None
                continue
            if self.words and any(is_number(tidy(cell)) for cell in cells):
                cause = (
                    SECOND_BLOCK
                    if self.header_again
                    else f"{_shown(self.words[1])} is not a number"
                )
                raise MalformedRecord(f"{self.file}, line {self.words[0]}: {cause}")
            if self.blanks and self.layout.separator == ONE_COLUMN:
                gap = self.blanks >= SHORTEST_BLANK_GAP
                verdict = "read as gaps" if gap else "passed over, not read as gaps"
                self.warnings[f"blank lines among the samples were {verdict}"] = None
                yield from [(number, [""])] * (self.blanks if gap else 0)
            self.blanks = 0
            yield number, self._fitted(number, cells)

    def _whole_lines(self, lines: Sequence[str], first: int) -> Iterator[tuple[int, str]]:
        separator = self.layout.separator
        for number, line in enumerate(lines, first):
            if self.unclosed and '"' not in line and line.count(separator) >= self.width - 1:
                raise MalformedRecord(f"{self.file}, line {number - 1}: a quote is never closed")
            line, self.unclosed = self.unclosed + line, ""
            if line.count('"') % 2 and f'{separator}"' in f"{separator}{line}":
                self.unclosed = f"{line[:LONGEST_NOTE]} "
            else:
                yield number, line

    def _fitted(self, number: int, cells: list[str]) -> list[str]:
        """Fill a short row up with empty cells; but spaces leave no trace of which one is empty."""
        shifted = self.layout.separator == SPACES and 1 < len(cells) <= max(self.wanted)
        if shifted or any(is_number(tidy(cell)) for cell in cells[self.width :]):
            raise MalformedRecord(
                f"{self.file}, line {number}: {len(cells)} values, where others have {self.width}"
            )
        self.has_notes |= any(map(tidy, cells[self.width :]))
        return cells[: self.width] + [""] * (self.width - len(cells))

    def _values(self, columns: CellColumns) -> Doubles:
        parsers = [copy(parser) for parser in self.parsers]  # unchanged if a cell is refused
        values = np.empty((len(columns[0]), len(parsers)))
        for place, (index, parser) in enumerate(zip(self.wanted, parsers, strict=True)):
            cells = columns[index]
            if isinstance(parser, TimestampColumn) and self.dates is not None:
                pairs = zip(columns[self.dates], cells, strict=True)
                cells = [f"{tidy(day)} {tidy(clock)}" if clock else "" for day, clock in pairs]
            values[:, place] = parser.parse(cells)
        self.parsers = parsers
        self.empty_columns -= {n for n in self.empty_columns if tidy("".join(columns[n]))}
        return values
