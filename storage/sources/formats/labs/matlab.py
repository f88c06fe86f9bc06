"""Read a MATLAB file that has no WFDB header, a block at a time. Version 7.3 is HDF5.

`scipy.io.loadmat` would hold every variable in memory, and unpack any amount.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from math import prod
from typing import Any

import numpy as np

from storage.sources.entry import BadContent, OpenRecord
from storage.sources.files import RecordFiles
from storage.sources.formats.binary import Content
from storage.sources.formats.labs.arrays import Array
from storage.sources.formats.labs.recording import recording_in
from storage.sources.formats.labs.stacks import load_variables
from storage.sources.formats.labs.variables import Variables, key_of, values_of
from storage.sources.limits import DEEPEST_ELEMENT, most_unpacked_bytes
from storage.sources.settings import ReadSettings

HEADER_BYTES = 128
MATRIX, COMPRESSED, UTF8 = 14, 15, 16  # types of element
CELL, STRUCT, CHARACTERS, NUMBERS, OPAQUE = 1, 2, 4, range(6, 16), 17  # classes of matrix
COMPLEX_OR_LOGICAL = 0x0A00
MOST_MATRICES = 100_000
LONGEST_TEXT = 4096
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_TYPES |= {12: "i8", 13: "u8", UTF8: "u1", 17: "u2", 18: "u4"}
_VERSION_4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")


class _Collector:
    """Collects a file's variables. The cells of a list become one array, if each is one value."""

    def __init__(self, order: str) -> None:
        self.order = order
        self.found = Variables()
        self.lists: dict[str, list[Any]] = defaultdict(list)  # rows of text too
        self.n_matrices = 0

    def count(self, depth: int = 0) -> None:
        self.n_matrices += 1
        if self.n_matrices > MOST_MATRICES or depth > DEEPEST_ELEMENT:
            raise BadContent(
                f"is past the limits for MATLAB: {MOST_MATRICES} arrays, {DEEPEST_ELEMENT} deep"
            )

    def add_numbers(self, array: Array, is_listed: bool) -> None:
        if not is_listed:
            self.found.arrays.append(array)
        elif array.size == 1:
            self.lists[array.name] += values_of(array)
        else:
            self.found.others.append(array.name)
            self.found.largest_listed = max(self.found.largest_listed, array.size * array.is_long)

    def add_text(self, name: str, characters: str, n_rows: int) -> None:
        """Add a matrix of characters, which are given column by column."""
        for row in (characters[first::n_rows].strip("\0 ") for first in range(n_rows)):
            with suppress(UnicodeError):  # Octave stores each byte of UTF-8 as a character
                row = row.encode("latin-1").decode()
            self.lists[name].append(row)

    def add_unread(self, name: str) -> None:
        self.found.others.append(name)

    def variables(self) -> Variables:
        unread = set(self.found.others)
        for name, values in self.lists.items():
            if name in unread or len(set(map(type, values))) > 1:
                self.found.others.append(name)
            elif any(values):
                self.found.arrays.append(Array.in_memory(name, np.array(values)))
        return self.found


def load(files: RecordFiles, settings: ReadSettings) -> OpenRecord:
    content = Content.of(files)
    is_version_4 = 0 in content.read(0, 4)
    is_hdf5 = not is_version_4 and content.read(HEADER_BYTES - 4, 4) in (b"\0\x02IM", b"\x02\0MI")
    if is_version_4:
        found = _version_4(content).variables()
    elif is_hdf5:
        from storage.sources.formats.labs.hdf5 import read_variables  # h5py is slow to load

        found = read_variables(files)
    else:
        found = _version_5(content, Content.scratch(files.cleanup)).variables()
    if any(key_of(array.name) == "datastart" for array in found.arrays):
        raise BadContent("is LabChart's export, which is not implemented; export it as text")
    if is_hdf5:
        return load_variables(files, found, settings)
    return recording_in(files.label(), found, settings)  # a stack would be unpacked for each record


def _characters(codes: Array) -> str:
    return "".join(chr(min(max(int(code), 0), 0xD7FF)) for code in values_of(codes))


def _version_4(content: Content) -> _Collector:
    """Read version 4. The digits of a matrix's code are its byte order, 0, its type and class."""
    order = "<" if content.unpack("<I", 0)[0] < 1000 else ">"
    found, offset = _Collector(order), 0
    while offset < content.size:
        found.count()
        code, rows, columns, is_complex, name_bytes = content.unpack(f"{order}5I", offset)
        kind, matrix_class = divmod(code - 1000 * (order == ">"), 10)
        if not (0 <= kind < len(_VERSION_4_TYPES) and is_complex <= 1 and 0 < name_bytes < 256):
            raise BadContent("is damaged, or is not a MATLAB file")
        dtype, offset = np.dtype(order + _VERSION_4_TYPES[kind]), offset + 20 + name_bytes
        name = _name(content.read(offset - name_bytes, name_bytes))
        array = Array.in_file(name, content, offset, dtype, (rows * columns,), by_columns=True)
        if is_complex or matrix_class > 1 or (matrix_class and array.size > LONGEST_TEXT):
            found.add_unread(name)
        elif matrix_class and array.size:
            found.add_text(name, _characters(array), rows)
        elif array.size:
            array = Array.in_file(name, content, offset, dtype, (rows, columns), by_columns=True)
            found.add_numbers(array, False)
        offset += rows * columns * dtype.itemsize * (1 + is_complex)
    return found


def _version_5(content: Content, scratch: Content) -> _Collector:
    order = {b"IM": "<", b"MI": ">"}.get(content.read(HEADER_BYTES - 2, 2))
    if not order or content.unpack(f"{order}H", HEADER_BYTES - 4)[0] != 0x100:
        raise BadContent("is damaged, or is not a MATLAB file")
    found, most_bytes = _Collector(order), most_unpacked_bytes(content.size)
    for kind, offset, length in _elements(content, order, HEADER_BYTES, content.size):
        source = content
        if kind == COMPRESSED:
            start = scratch.append(content.inflate(offset, length, most_bytes - scratch.size))
            source = scratch
            kind, offset, length = next(_elements(scratch, order, start, scratch.size), (0, 0, 0))
        if kind != MATRIX:
            raise BadContent("is damaged: it holds something that is no variable")
        _matrix(found, source, offset, offset + length, "", 0, False)
    return found


def _elements(
    content: Content, order: str, offset: int, end: int
) -> Iterator[tuple[int, int, int]]:
    """Yield the type, offset and length of each element's data."""
    while offset < end:
        kind, length = content.unpack(f"{order}II", offset)
        start, after = offset + 8, offset + 8 + length + (kind != COMPRESSED) * (-length % 8)
        if kind >> 16:  # up to four bytes share their tag's eight
            kind, length, start, after = kind & 0xFFFF, kind >> 16, offset + 4, offset + 8
        if start + length > min(end, after):
            raise BadContent("is cut short or damaged: a variable runs past its end")
        yield kind, start, length
        offset = after


def _matrix(
    found: _Collector, content: Content, offset: int, end: int, name: str, depth: int, listed: bool
) -> None:
    """Collect the matrix between two offsets. `listed` says that it is one of a list's cells."""
    found.count(depth)
    if offset == end:
        return found.add_text(name, "", 1) if listed else None  # an empty label keeps its place
    elements = _elements(content, found.order, offset, end)

    def next_bytes() -> bytes:
        _, start, length = next(elements, (0, 0, -1))
        if not 0 <= length <= 64 * LONGEST_TEXT:
            raise BadContent("is damaged: a variable is not described")
        return content.read(start, length)

    def next_numbers() -> list[int]:
        packed = next_bytes()
        return np.frombuffer(packed, f"{found.order}u4", min(len(packed) // 4, 32)).tolist() or [0]

    flags = next_numbers()[0]
    matrix_class = flags & 0xFF
    shape = () if matrix_class == OPAQUE else tuple(next_numbers())  # as tables and strings are
    own_name = _name(next_bytes())
    if not (name := name or own_name):  # what MATLAB keeps for its own objects
        return
    if matrix_class not in (CELL, STRUCT, CHARACTERS, *NUMBERS) or flags & COMPLEX_OR_LOGICAL:
        return found.add_unread(name)
    if matrix_class in (CELL, STRUCT):
        names = [name]
        if matrix_class == STRUCT:
            width, fields = next_numbers()[0] or 1, next_bytes()
            names = [f"{name}.{_name(fields[n : n + width])}" for n in range(0, len(fields), width)]
        for index, (_, start, length) in enumerate(elements if names else ()):
            inner, several = names[index % len(names)][-256:], listed or prod(shape) > 1
            _matrix(found, content, start, start + length, inner, depth + 1, several)
    elif not prod(shape):
        found.add_text(name, "", int(listed))
    else:
        kind, start, length = next(elements, (0, 0, 0))
        dtype = np.dtype(found.order + _TYPES.get(kind, "V16"))
        is_whole = kind in _TYPES and length == prod(shape) * dtype.itemsize
        if matrix_class != CHARACTERS:
            if not is_whole:
                raise BadContent("is damaged: an array does not have as many values as its shape")
            found.add_numbers(
                Array.in_file(name, content, start, dtype, shape, by_columns=True), listed
            )
        elif max(prod(shape), length // 4) > LONGEST_TEXT or not (is_whole or kind == UTF8):
            found.add_unread(name)
        elif is_whole:
            codes = Array.in_file(name, content, start, dtype, (prod(shape),), by_columns=True)
            found.add_text(name, _characters(codes), shape[0])
        else:  # a letter with an accent takes several bytes
            found.add_text(name, content.read(start, length).decode(errors="replace"), shape[0])


def _name(packed: bytes) -> str:
    return packed[:64].partition(b"\0")[0].decode("latin-1")
