"""Tables in a sealed group: a subgroup for each, an array for each column, as xarray reads them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from storage.store.errors import DamagedStore
from storage.store.folders import METADATA, Folder
from storage.store.groups import SealedGroup, group_metadata, write_sealed

Value = str | int | float | bool | None
Table = Mapping[str, Sequence[Value] | NDArray[Any]]  # columns of equal length


@dataclass(frozen=True)
class Study:
    """The outcome of `evaluate` or `compare`."""

    tables: dict[str, Table]
    notes: dict[str, Any]  # anything that JSON can hold


def as_rows(table: Table) -> Iterator[dict[str, Any]]:
    """Turn a table's columns into a dict for each row."""
    return (dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True))


def as_columns(
    rows: Sequence[Mapping[str, Any]], names: Sequence[str] | None = None
) -> dict[str, list[Any]]:
    """Turn rows into the named columns, or into those of the first row. None fills any gap."""
    names = list(rows[0] if rows else ()) if names is None else names
    return {name: [row.get(name) for row in rows] for name in names}


def write_tables(
    folder: Folder, key: str, tables: Mapping[str, Table], attributes: Mapping[str, Any]
) -> None:
    """Write tables as the sealed group `key`, with these attributes."""
    from storage.store.arrays import write_array

    def build(staged: Path) -> dict[str, Any]:
        layout: dict[str, dict[str, str]] = {}
        for name, table in tables.items():
            (staged / name).mkdir()
            (staged / name / METADATA).write_bytes(group_metadata({}))
            layout[name] = {}
            for column, values in table.items():
                layout[name][column], array = _as_array(values)
                write_array(staged / name / column, array, ("row",))
        return {**attributes, "tables": layout}

    write_sealed(folder, key, build)


def open_tables(folder: Folder, key: str) -> SealedGroup:
    """Open a group of tables whose files have checksums, or raise DamagedStore.

    In store format 1 the names of the tables and columns have no checksum. So they are checked
    against the group's own list of its files.
    """
    group = SealedGroup(folder, key)
    with suppress(AttributeError, KeyError):
        arrays = {
            f"{name}/{column}/{METADATA}"
            for name, columns in group.attributes["tables"].items()
            for column, kind in columns.items()
            if kind in ("str", "bool", "int", "float")
        }
        if arrays == {file for file in group.files if file.split("/")[2:] == [METADATA]}:
            return group
    raise DamagedStore(f"{folder.url}/{key}/{METADATA} is damaged")


def read_table(group: SealedGroup, name: str) -> dict[str, list[Value]]:
    """Return one table of a group as columns; empty if the group has no such table."""
    from storage.store.arrays import ArrayReader

    return {
        column: _as_values(kind, ArrayReader(group, f"{name}/{column}").read())
        for column, kind in group.attributes["tables"].get(name, {}).items()
    }


def _as_array(column: Sequence[Value] | NDArray[Any]) -> tuple[str, NDArray[Any]]:
    """Return a column's type and its array. Integers with gaps become floats with NaN."""
    values: Any = column.tolist() if isinstance(column, np.ndarray) else column
    types = set(map(type, values))
    known = types - {type(None)}
    if any(issubclass(kind, str) for kind in known):
        return "str", np.array([escape(value) for value in values], dtype=object)
    if types and all(issubclass(kind, bool | np.bool_) for kind in types):
        return "bool", np.array(values, dtype=bool)
    whole = bool(known) and all(issubclass(kind, int | np.integer) for kind in known)
    array = np.array(values, dtype=np.int64 if whole and types == known else np.float64)
    return "int" if whole else "float", array


def _as_values(kind: str, array: NDArray[Any]) -> list[Value]:
    values = array.tolist()
    if kind == "str":
        return [unescape(value) for value in values]
    if array.dtype.kind != "f":
        return values
    number = int if kind == "int" else float
    return [number(value) if value == value else None for value in values]


def escape(value: Value) -> str:
    """Return text that Zarr can store: valid Unicode, which a file's name need not be."""
    text = "" if value is None else str(value)
    if text.isascii() and "\0" not in text:
        return text
    return "".join(
        f"\0{ord(letter):04x}" if letter == "\0" or "\ud800" <= letter <= "\udfff" else letter
        for letter in text
    )


def unescape(text: str) -> str:
    """Undo `escape`."""
    if "\0" not in text:
        return text
    first, *escaped = text.split("\0")
    return first + "".join(chr(int(piece[:4], 16)) + piece[4:] for piece in escaped)
