"""The store's group `records`: the table of records as plain arrays, for xarray and Zarr.

It is a copy for other programs, and ecgflow never reads results from it. Every run and every
correction writes it again. Zarr's own writer takes milliseconds for each of its hundred small
arrays, so their files are written here, by the Zarr v3 specification.
"""

import json
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from storage.store.errors import DamagedStore
from storage.store.folders import METADATA, Folder
from storage.store.groups import SealedGroup, mark_format, write_sealed
from storage.store.rows import Cells, Row, gather
from storage.store.schema import RECORD_COLUMNS, Column
from storage.store.tables import escape

RECORDS = "records"
CHUNK_RECORDS = 2**17
_ZSTD_LEVEL = 3


def write_records_group(folder: Folder, rows: Sequence[Row]) -> None:
    """Replace the group with a table of these rows, unless it holds exactly that already.

    Most callers want `storage.reading.refresh_records_group`, which is safe without the lease.
    """
    files = dict(table_files(rows))
    with suppress(DamagedStore):
        stored = SealedGroup(folder, RECORDS)
        if stored.files == {name: (len(data), zlib.crc32(data)) for name, data in files.items()}:
            stored.check()
            return

    def build(staged: Path) -> dict[str, Any]:
        write_files(staged, files.items())
        return {"title": "The table of records, as in ecgflow's records.csv"}

    mark_format(folder)
    write_sealed(folder, RECORDS, build, replace=True)


def table_files(rows: Sequence[Row]) -> Iterator[tuple[str, bytes]]:
    """Yield the path and content of each file of the table's arrays."""
    cells_of = gather(rows)
    for column in RECORD_COLUMNS:
        for name, content in _array_files(column, cells_of(column.name)):
            yield f"{column.name}/{name}", content


def write_files(group: Path, files: Iterable[tuple[str, bytes]]) -> None:
    """Write what `table_files` gives into a local folder."""
    for name, content in files:
        (group / name).parent.mkdir(exist_ok=True)
        (group / name).write_bytes(content)


def _array_files(column: Column, cells: Cells) -> Iterator[tuple[str, bytes]]:
    """Yield the name and content of each file of one column's array.

    Counts are float64 like other numbers, because a record without results has NaN there.
    """
    from numcodecs import VLenUTF8, Zstd

    data_type, fill = {str: ("string", ""), bool: ("bool", False)}.get(
        column.type, ("float64", "NaN")
    )
    serializer = {"name": "bytes", "configuration": {"endian": "little"}}
    length = min(max(len(cells), 1), CHUNK_RECORDS)
    units = {"units": column.units} if column.units else {}
    metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": [len(cells)],
        "data_type": data_type,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [length]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": fill,
        "codecs": [
            {"name": "vlen-utf8", "configuration": {}} if column.type is str else serializer,
            {"name": "zstd", "configuration": {"level": _ZSTD_LEVEL, "checksum": True}},
        ],
        "dimension_names": ["record"],
        "attributes": {"long_name": column.description, **units},
    }
    yield METADATA, json.dumps(metadata).encode()
    for number, first in enumerate(range(0, len(cells), length)):
        values = cells[first : first + length]
        values = np.resize(values, length)  # Zarr stores even the last chunk whole
        if column.type is str:
            content = bytes(VLenUTF8().encode(np.array([escape(text) for text in values], object)))
        else:
            content = (values == 1 if column.type is bool else values.astype("<f8")).tobytes()
        yield f"c.{number}", bytes(Zstd(_ZSTD_LEVEL, checksum=True).encode(content))
