"""Write tables as CSV or Parquet, a few rows at a time."""

import csv
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.errors import EcgflowError
from storage.export.cells import as_text
from storage.export.files import staging_folder
from storage.names import require_free
from storage.store.schema import Column

Rows = Mapping[str, list[Any]]  # columns of equal length, with None for what is not known
Append = Callable[[Rows], None]

DECIMALS = 6  # finer than a sample at any rate, and free of float32's stray digits


@contextmanager
def new_tables(
    folder: Path,
    tables: Mapping[str, Sequence[Column]],
    format: str = "csv",
    *,
    replace: bool = False,
) -> Iterator[dict[str, Append]]:
    """Give a function for each table that appends rows to it. The files appear when all are whole.

    Parameters
    ----------
    folder
        Made if need be.
    tables
        The columns of each table, by the name of its file without the extension.
    format
        A key of FORMATS.
    replace
        Replace files of these names. Otherwise they are refused before any work is done.
    """
    if format not in FORMATS:
        raise EcgflowError(f"'{format}' is not a table format; choose from {', '.join(FORMATS)}")
    paths = {name: folder / f"{name}.{format}" for name in tables}
    must_be_free = [path for path in paths.values() if not replace or path.is_dir()]
    try:
        require_free(must_be_free)
        with staging_folder(folder) as staging:
            with ExitStack() as files:
                yield {
                    name: files.enter_context(FORMATS[format](staging / path.name, tables[name]))
                    for name, path in paths.items()
                }
            require_free(must_be_free)
            for path in paths.values():
                (staging / path.name).replace(path)
    except OSError as error:
        raise EcgflowError(f"cannot write tables to {folder}: {error.strerror or error}") from error


def as_columns(columns: Sequence[Column], rows: Sequence[Mapping[str, Any]]) -> Rows:
    """Turn rows into what `Append` takes. A value that a row lacks is not known."""
    return {c.name: [_cell(c.type, row.get(c.name)) for row in rows] for c in columns}


def rounded(values: NDArray[Any]) -> list[float | None]:
    """Turn an array of numbers into a column that `Append` takes."""
    numbers = np.round(values.astype(np.float64), DECIMALS).tolist()
    return [value if value == value else None for value in numbers]


def _cell(kind: type, value: Any) -> Any:
    if value is None or value != value:
        return None
    return round(float(value), DECIMALS) if kind is float else kind(value)


@contextmanager
def csv_file(path: Path, columns: Sequence[Column]) -> Iterator[Append]:
    """Create a CSV file, and yield a function that appends rows to it."""
    with path.open("x", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(column.name for column in columns)

        def append(rows: Rows) -> None:
            cells = [_cells(column, rows[column.name], as_text) for column in columns]
            writer.writerows(zip(*cells, strict=True))

        yield append


@contextmanager
def parquet_file(path: Path, columns: Sequence[Column]) -> Iterator[Append]:
    """Create a Parquet file, and yield a function that appends rows to it."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    types = {str: pa.string(), int: pa.int64(), float: pa.float64(), bool: pa.bool_()}
    schema = pa.schema(
        pa.field(column.name, types[column.type], metadata={"description": column.description})
        for column in columns
    )
    with path.open("xb") as file, pq.ParquetWriter(file, schema, compression="zstd") as writer:

        def append(rows: Rows) -> None:
            cells = [_cells(column, rows[column.name], str) for column in columns]
            if cells[0]:
                writer.write_table(pa.table(cells, schema=schema))

        yield append


FORMATS: dict[str, Callable[[Path, Sequence[Column]], AbstractContextManager[Append]]] = {
    "csv": csv_file,
    "parquet": parquet_file,
}


def _cells(column: Column, values: list[Any], guard: Callable[[str], str]) -> list[Any]:
    """Prepare a column for writing: empty text is missing, and invalid Unicode is spelt out."""
    if column.type is not str:
        return values
    texts = {
        text: guard(text.encode(errors="backslashreplace").decode()) if text else None
        for text in set(values)
    }
    return [texts[text] for text in values]
