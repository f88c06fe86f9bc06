"""Rows of the table of records. They are views of columns, so 100,000 take little memory."""

import json
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from operator import methodcaller
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ecgtasks.stages import MadeWith
from storage.store.schema import (
    COLUMNS,
    RECORD_COLUMNS,
    OriginColumns,
    StorageColumns,
    columns_of,
)
from storage.store.tables import Value

if TYPE_CHECKING:
    from storage.store.schema import ResultColumns
else:

    class ResultColumns:
        """A row takes the types of the stages' dataclasses, but not their behaviour."""

        __slots__ = ()


Cells = NDArray[Any]  # one column: objects for text, and otherwise float64 with NaN for unknown

_TYPES = {name: column.type for name, column in COLUMNS.items()}
_RESULT_NAMES = dict.fromkeys(column.name for column in RECORD_COLUMNS)
_NO_CHANGES: Mapping[str, Value] = {}


class Columns:
    """The columns behind some rows. Each is loaded when it is first needed."""

    def __init__(self, load: Callable[[str], Cells]) -> None:
        self._load = load
        self._loaded: dict[str, Cells] = {}

    def value(self, name: str, position: int) -> Value:
        """Return one cell, as its column's type, or None for an unknown number."""
        cells = self._loaded.get(name)
        if cells is None:
            cells = self._loaded[name] = self._load(name)
        value = cells.item(position)
        return _TYPES[name](value) if value == value else None

    def peek(self, name: str) -> Cells:
        """Return a whole column, without keeping it in memory if it was not there before."""
        return self._loaded[name] if name in self._loaded else self._load(name)

    def rows(self, count: int) -> list["Row"]:
        """Return a row for each of the first `count` positions."""
        return [Row(_NO_CHANGES, self, position) for position in range(count)]


class Row(ResultColumns, Mapping[str, Any]):
    """One record's results, as typed attributes such as `row.af_s`, or as a mapping by name.

    Text that is not known is "", and a number is None. A record that failed or was skipped has no
    figures at all; see `has_results`. The bookkeeping is kept apart, in `origin` and `stored`.
    `storage.store.schema` describes every column.

    A row never changes: `row | {"message": "..."}` returns another, with any columns replaced.
    """

    __slots__ = ("_changes", "_columns", "_position")
    _changes: Mapping[str, Value]
    _columns: Columns | None
    _position: int

    def __init__(
        self, values: Mapping[str, Value], columns: Columns | None = None, position: int = 0
    ) -> None:
        self._changes, self._columns, self._position = values, columns, position

    def __getitem__(self, name: str) -> Any:
        if name not in _RESULT_NAMES:
            raise KeyError(name)
        return self.cell(name)

    def __iter__(self) -> Iterator[str]:
        return iter(_RESULT_NAMES)

    def __len__(self) -> int:
        return len(_RESULT_NAMES)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Row) and self.known() == other.known()

    def __or__(self, changes: Mapping[str, Value]) -> "Row":
        merged = {**self._changes, **changes} if self._changes else changes
        return Row(merged, self._columns, self._position)

    def __reduce__(self) -> tuple[type, tuple[dict[str, Value]]]:
        return Row, (self.known(),)

    def __repr__(self) -> str:
        return f"<Row {self.record or self.origin.name!r}: {self.status}>"

    @property
    def origin(self) -> "RowOrigin":
        """Where the record was found, and its fingerprints."""
        return RowOrigin(self)

    @property
    def stored(self) -> "RowStorage":
        """How its results were made, and where they lie."""
        return RowStorage(self)

    @property
    def has_results(self) -> bool:
        """True if results were stored for it, even if they have since been damaged."""
        return bool(self.cell("result"))

    def cell(self, name: str) -> Value:
        """Return the value of any column, whether it is a result or bookkeeping."""
        if name in self._changes:
            return self._changes[name]
        if self._columns is None:
            return "" if _TYPES[name] is str else None
        return self._columns.value(name, self._position)

    def known(self) -> dict[str, Value]:
        """Return the values of all columns that are not blank, bookkeeping included."""
        values = ((name, self.cell(name)) for name in (COLUMNS if self._columns else self._changes))
        return {name: value for name, value in values if value is not None and value != ""}

    def with_places(self, places: Mapping[str, str]) -> "Row":
        """Return a copy of the row that finds each named output at the given `part/position`."""
        by_place: dict[str, list[str]] = defaultdict(list)
        for name, place in places.items():
            by_place[place].append(name)
        own = ",".join(by_place.pop(self.stored.result, []))
        elsewhere = [f"{place}:{','.join(names)}" for place, names in by_place.items()]
        return self | {"outputs": ";".join([own, *elsewhere])}

    def without(self, *outputs: str) -> "Row":
        """Return the row without these outputs."""
        places = self.stored.places
        return self.with_places({name: places[name] for name in places if name not in outputs})


class RowOrigin(OriginColumns):
    """The columns of a row that say where its record came from."""

    def __init__(self, row: Row) -> None:
        self._row, self.cell = row, row.cell

    @property
    def recording(self) -> str:
        """A text that every copy of a recording shares. Flat lines are alike, but are no copies."""
        return self.samples if self._row.usable_s != 0 else f"{self.samples} {self.name}"

    @property
    def losses(self) -> str:
        """The channels and annotations of the source that no archive holds; empty if none."""
        left_out = self._row.left_out
        channels = left_out and f"channel{'s' * (';' in left_out)} {left_out}"
        return "; ".join(filter(None, [channels.replace(";", ","), self.not_archived, self.unread]))


class RowStorage(StorageColumns):
    """The columns of a row that say how its results were made, and where they lie."""

    def __init__(self, row: Row) -> None:
        self.cell = row.cell

    @property
    def methods(self) -> Mapping[str, MadeWith]:
        """The settings, code version and models that each stage used."""
        return _methods(self.made_with)

    @property
    def places(self) -> dict[str, str]:
        """The entry that holds each output, as `part/position`."""
        own, *elsewhere = self.outputs.split(";")
        groups = [(self.result, own), *(group.split(":") for group in elsewhere)]
        return {name: place for place, names in groups for name in names.split(",") if name}

    @property
    def parts(self) -> set[str]:
        """The ids of all parts that hold any of the results."""
        places = [self.result, *self.outputs.split(";")[1:]]
        return {place.partition("/")[0] for place in places if place}


for _view, _columns in (
    (Row, RECORD_COLUMNS),
    (RowOrigin, columns_of(OriginColumns)),
    (RowStorage, columns_of(StorageColumns)),
):
    for _column in _columns:
        setattr(_view, _column.name, property(methodcaller("cell", _column.name)))


def new_row(**values: Value) -> Row:
    """Return a row of these values. A name that is not a column's is ignored."""
    return Row({name: v for name, v in values.items() if name in COLUMNS and v is not None})


def methods_text(methods: Mapping[str, MadeWith]) -> str:
    """Return the text of the column `made_with`."""
    return json_text({stage: vars(made) for stage, made in methods.items()})


def json_text(value: object) -> str:
    """Return compact JSON. Equal texts share one object, as thousands of rows may have the same."""
    return sys.intern(json.dumps(value, separators=(",", ":")))


@lru_cache(maxsize=64)
def _methods(text: str) -> dict[str, MadeWith]:
    return {stage: MadeWith(**fields) for stage, fields in json.loads(text or "{}").items()}


def gather(rows: Sequence[Row]) -> Callable[[str], Cells]:
    """Return a function that collects one column of these rows, far faster than row by row."""
    backed: dict[Columns, list[int]] = defaultdict(list)
    changed: dict[int, list[int]] = defaultdict(list)  # many rows may share their changes
    for number, row in enumerate(rows):
        if row._columns:
            backed[row._columns].append(number)
        if row._changes:
            changed[id(row._changes)].append(number)
    sources = [
        (columns, np.array(numbers), np.array([rows[n]._position for n in numbers]))
        for columns, numbers in backed.items()
    ]
    changes = [(rows[numbers[0]]._changes, np.array(numbers)) for numbers in changed.values()]

    def column(name: str) -> Cells:
        cells = blank_cells(name, len(rows))
        for columns, numbers, positions in sources:
            cells[numbers] = columns.peek(name)[positions]
        for values, numbers in changes:
            if name in values:
                cells[numbers] = values[name]  # None becomes NaN
        return cells

    return column


def blank_cells(name: str, count: int) -> Cells:
    """Return a column in which nothing is known."""
    return np.full(count, "", object) if _TYPES[name] is str else np.full(count, np.nan)


def in_columns(rows: Iterable[Row]) -> list[Row]:
    """Return the same rows as views of shared columns, which take a fraction of the memory."""
    rows = list(rows)
    if len(rows) < 16:
        return rows
    column = gather(rows)
    return Columns({name: column(name) for name in COLUMNS}.__getitem__).rows(len(rows))
