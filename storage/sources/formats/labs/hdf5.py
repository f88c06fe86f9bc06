"""Read the datasets and attributes of an HDF5 file, or of a MATLAB file of version 7.3."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from math import prod
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from storage.sources.decoding import decode
from storage.sources.entry import BadContent, MalformedRecord, NotAnEcg, OpenRecord
from storage.sources.files import RecordFiles
from storage.sources.formats.binary import Content
from storage.sources.formats.labs.arrays import FEWEST_SAMPLES, Array, Slices
from storage.sources.formats.labs.stacks import load_variables
from storage.sources.formats.labs.variables import Variables
from storage.sources.formats.unread import CONVERT
from storage.sources.limits import (
    DEEPEST_ELEMENT,
    LARGEST_DOCUMENT_BYTES,
    MOST_CHANNELS,
    most_unpacked_bytes,
)
from storage.sources.packed import past_limit
from storage.sources.progress import report_progress
from storage.sources.settings import ReadSettings

MOST_OBJECTS = 10_000  # groups, datasets and attributes; each takes some 0.1 ms
CHUNK_CACHE_BYTES = 2**25  # each lead is read by itself, and must not unpack every chunk again
LONGEST_TEXT = 4096
MATLAB_NUMBERS = ("double", "single", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)))
# Layouts within HDF5 that have rules of their own, by an attribute that marks them.
_LAYOUTS = {
    "nwb_version": f"is in the NWB format, which is not read; if it holds an ECG, {CONVERT}",
    "pandas_type": "is a table of pandas, which is not read; if it holds an ECG, save it as CSV",
    "keras_version": "holds a model of Keras, and no ECG",
}


def load(files: RecordFiles, settings: ReadSettings) -> OpenRecord:
    return load_variables(files, read_variables(files), settings)


def read_variables(files: RecordFiles) -> Variables:
    """Find every dataset and attribute. No link to another file is followed."""
    content = Content.of(files)
    is_matlab = content.read(0, min(content.size, 6)) == b"MATLAB"
    walker = _Walker(files.label(), is_matlab, max(most_unpacked_bytes(content.size), content.size))
    with _as_malformed(files.label()):
        root = h5py.File(content.file, "r", rdcc_nbytes=CHUNK_CACHE_BYTES)
        walker.add(files.cleanup.enter_context(root), "", 0)
    return walker.found


@contextmanager
def _as_malformed(file: str) -> Iterator[None]:
    """Turn h5py's errors, which are of any kind and may quote the file, into MalformedRecord."""
    try:
        yield
    except (BadContent, MalformedRecord, NotAnEcg):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, 22):  # 22: a seek to nowhere
            raise
        cause = "is cut short or damaged, or uses a compression of HDF5 that is not installed"
        raise MalformedRecord(f"{file} {cause} ({type(error).__name__})") from None


class _Walker:
    def __init__(self, file: str, is_matlab: bool, most_bytes: int) -> None:
        self.file, self.is_matlab, self.most_bytes = file, is_matlab, most_bytes
        self.found = Variables()
        self.seen: set[object] = set()
        self.n_objects = 0

    def add(self, item: Any, name: str, depth: int) -> None:
        """Add a group with all that is in it, or a dataset."""
        self._count(depth)
        if item.id in self.seen:  # a second name for it, which might close a loop
            return
        self.seen.add(item.id)
        for key in item.attrs:
            self._add_attribute(item, key, _joined(name, key))
        kind = _text(item.attrs.get("MATLAB_class", "")) if self.is_matlab else ""
        if isinstance(item, h5py.Dataset):
            self._add_dataset(item, name, kind)
        elif not isinstance(item, h5py.Group) or kind not in ("", "struct"):
            self.found.others.append(name)
        else:
            for key in item:
                if not isinstance(item.get(key, getlink=True), h5py.HardLink):
                    self._count(depth)
                    self.found.others.append(_joined(name, key))
                elif key not in ("#refs#", "#subsystem#"):  # the contents of cells and objects
                    self.add(item[key], _joined(name, key), depth + 1)

    def _count(self, depth: int = 0) -> None:
        self.n_objects += 1
        if self.n_objects > MOST_OBJECTS or depth > DEEPEST_ELEMENT:
            raise BadContent(
                f"is past the limits for HDF5: {MOST_OBJECTS} objects, {DEEPEST_ELEMENT} deep"
            )

    def _add_attribute(self, item: Any, key: str, name: str) -> None:
        self._count()
        if key in _LAYOUTS:
            raise NotAnEcg(f"{self.file} {_LAYOUTS[key]}")
        if key.startswith(("MATLAB_", "H5PATH")):
            return
        values = np.empty(0, bool)
        with suppress(OSError, TypeError):  # a type that h5py cannot convert
            values = np.ravel(item.attrs[key])
        if values.dtype.kind in "iuf" and len(values) < FEWEST_SAMPLES:
            self.found.arrays.append(Array.in_memory(name, values))
        elif len(values) and all(isinstance(value, str | bytes) for value in values):
            self.found.arrays.append(Array.in_memory(name, _texts(values)))
        else:
            self.found.others.append(name)

    def _add_dataset(self, dataset: Any, name: str, kind: str) -> None:
        if not dataset.size or dataset.attrs.get("MATLAB_empty"):
            return
        if dataset.external or dataset.is_virtual:  # its values are in other files
            return self.found.others.append(name)
        self._check_size(dataset)
        fields = dataset.dtype.names or ()
        if kind == "char" and dataset.size <= LONGEST_TEXT:
            self.found.arrays.append(Array.in_memory(name, np.array(_matlab_rows(dataset))))
        elif self.is_matlab and h5py.check_ref_dtype(dataset.dtype):
            self._add_cells(dataset, name)
        elif kind not in ("", *MATLAB_NUMBERS) or (fields and self.is_matlab):  # or it is complex
            self.found.others.append(name)
        else:
            for field in fields or [""]:
                self._add_values(dataset, _joined(name, field) if field else name, field)

    def _check_size(self, dataset: Any) -> None:
        """Refuse a dataset or a chunk past the limits: a small file can describe any size."""
        if prod(dataset.shape) * dataset.dtype.itemsize > self.most_bytes:
            raise past_limit(self.most_bytes)
        if prod(dataset.chunks or ()) * dataset.dtype.itemsize > LARGEST_DOCUMENT_BYTES:
            raise BadContent(f"has chunks past the limit of {LARGEST_DOCUMENT_BYTES >> 20} MiB")

    def _add_values(self, dataset: Any, name: str, field: str) -> None:
        dtype = dataset.dtype[field] if field else dataset.dtype
        is_text = h5py.check_string_dtype(dtype) is not None
        if not (is_text or (dtype.kind in "iuf" and dtype.itemsize <= 8)):
            return self.found.others.append(name)
        order = slice(None, None, -1 if self.is_matlab else 1)  # MATLAB's first axis is HDF5's last

        def read(block: Slices) -> NDArray[Any]:
            with _as_malformed(self.file):
                source = dataset.fields(field) if field else dataset
                values = np.atleast_1d(source[block[order] if dataset.shape else ()])
            report_progress()
            values = values.T if self.is_matlab else values
            return _texts(values) if is_text else values

        shape: tuple[int, ...] = dataset.shape or (1,)
        chunks = dataset.chunks or (*[1] * (len(shape) - 1), shape[-1])
        array = Array(name, dtype, shape[order], read, chunks[order])
        self.found.arrays.append(replace(array, dtype=np.dtype(object)) if is_text else array)

    def _add_cells(self, dataset: Any, name: str) -> None:
        """Add a cell array, or a field of an array of structures, if it is a list of settings."""
        values: list[Any] = []
        for reference in dataset[()].ravel() if dataset.size <= MOST_CHANNELS else ():
            self._count()
            cell = dataset.file[reference]
            is_plain = isinstance(cell, h5py.Dataset) and not (cell.external or cell.is_virtual)
            kind = _text(cell.attrs.get("MATLAB_class", "")) if is_plain else ""
            if cell.attrs.get("MATLAB_empty"):
                values.append("")
            elif kind == "char" and cell.size <= LONGEST_TEXT:
                values += _matlab_rows(cell)
            elif kind in MATLAB_NUMBERS and cell.size == 1:
                values.append(float(np.ravel(cell[()])[0]))
            elif kind in MATLAB_NUMBERS and cell.size >= FEWEST_SAMPLES:
                self.found.largest_listed = max(self.found.largest_listed, cell.size)
        if len(values) == dataset.size and len(set(map(type, values))) == 1:
            self.found.arrays.append(Array.in_memory(name, np.array(values)))
        else:
            self.found.others.append(name)


def _joined(group: str, key: str | bytes) -> str:
    own = _text(key).replace(".", "_")[:64]
    return f"{group}.{own}"[-256:] if group else own


def _text(value: object) -> str:
    return (decode(value) if isinstance(value, bytes) else str(value))[:LONGEST_TEXT].strip("\0 ")


def _texts(values: NDArray[Any]) -> NDArray[Any]:
    return np.array([_text(value) for value in values.ravel()], object).reshape(values.shape)


def _matlab_rows(dataset: Any) -> list[str]:
    """Return the rows of a matrix of characters."""
    codes = np.atleast_2d(dataset[()]).T.astype("<u2")
    return [row.tobytes().decode("utf-16-le", "replace").strip("\0 ") for row in codes]
