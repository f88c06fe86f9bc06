"""A user's table in memory: columns of text, found by name and read as numbers on request."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain

import numpy as np

from ecgtasks.core.arrays import Doubles
from ecgtasks.core.errors import EcgflowError
from storage.names import printable, quoted

LONGEST_NUMBER = 60  # characters
_MISSING = re.compile(r"|n/?a|nan|<na>|null|[-–—.?]|#n/a", re.IGNORECASE)
_OTHER_MARK = {".": ",", ",": "."}
# A number with this decimal mark, whose thousands may be set apart by the other one.
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}'’ ]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d{1,2})?"
    )
    for mark, other in _OTHER_MARK.items()
}


@dataclass(frozen=True)
class UserTable:
    """The rows below a table's header, without the empty ones."""

    file: str  # what messages call it
    names: tuple[str, ...]  # of its columns, as written
    columns: tuple[list[str], ...]  # their cells, without spaces around them
    row_numbers: list[int]  # as a spreadsheet or an editor shows them
    separator: str  # empty for a workbook

    def __len__(self) -> int:
        return len(self.row_numbers)

    def find(self, *names: str) -> str | None:
        """Return the table's own spelling of the first of these columns that it has, or None.

        Case, spaces and punctuation do not count, so `start_s` finds `Start (s)`.
        """
        for name in names:
            found = [own for own in self.names if own == name]
            found = found or [own for own in self.names if column_key(own) == column_key(name)]
            if len(found) > 1:
                raise EcgflowError(f"{self.file} has {len(found)} columns named {quoted(name)}")
            if found:
                return found[0]
        return None

    def text(self, name: str) -> list[str]:
        """Return a column's cells. They are all empty if the table has no such column."""
        own = self.find(name)
        return [""] * len(self) if own is None else self.columns[self.names.index(own)]

    def numbers(self, name: str) -> Doubles:
        """Return a column as numbers, with NaN for cells that are empty or say `n/a`.

        Raises EcgflowError for the first cell that is no number, or could be either of two.
        """
        return np.array([self.number(name, row) for row in range(len(self))], float)

    def number(self, name: str, row: int) -> float:
        """Return one cell as `numbers` would, for a caller that reports every bad row."""
        cell = self.text(name)[row]
        readings = _readings(cell)
        if not readings:
            if is_missing(cell):
                return np.nan
            raise self.error(row, f"{name} is {quoted(cell)}, which is not a number")
        if len(values := set(readings.values())) == 1:
            return values.pop()
        if mark := self._decimal_mark("." if "." in cell else ","):
            return readings[mark]
        either = " or ".join(f"{value:g}" for value in sorted(values))
        raise self.error(
            row,
            f"{name} is {quoted(cell)}, which could be {either}; "
            "write it without a thousands separator, or with a fourth decimal",
        )

    def error(self, row: int, problem: str) -> EcgflowError:
        """Return an error that names the file and the row. `row` counts data rows from 0."""
        return EcgflowError(f"{self.place(row)}: {printable(problem)}")

    def place(self, row: int) -> str:
        """Return the file and row as a message gives them: `events.csv, row 7`."""
        return f"{self.file}, row {self.row_numbers[row]}"

    def _decimal_mark(self, written: str) -> str | None:
        """Decide how to read a cell such as 1,500 or 1.500. Return None if nothing tells."""
        if written == "." and self.separator in ("", ","):
            return "."
        if len(self._marks_in_use) == 1:
            return next(iter(self._marks_in_use))
        usual = "," if self.separator == ";" else "."
        return written if written == usual and not self._marks_in_use else None

    @cached_property
    def _marks_in_use(self) -> set[str]:
        """The decimal marks of the cells that can be read in only one way."""
        readings = map(_readings, set(chain.from_iterable(self.columns)))
        return {mark for reading in readings if len(reading) == 1 for mark in reading}


@lru_cache(maxsize=4096)
def column_key(name: str) -> str:
    """Return the letters and digits of a column's name, which is how names are compared."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold())) or name


def is_missing(cell: str) -> bool:
    """Return True for an empty cell, and for the usual ways to say that a value is not known."""
    return _MISSING.fullmatch(cell) is not None


def _readings(cell: str) -> dict[str, float]:
    """Map each decimal mark under which the cell is a number to that number."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    return {
        mark: float(re.sub(f"[{_OTHER_MARK[mark]}'’ ]", "", cell).replace(mark, "."))
        for mark, pattern in _NUMBER.items()
        if len(cell) <= LONGEST_NUMBER and pattern.fullmatch(cell)
    }
