"""Read a MATLAB file of version 4 to 7 that has no WFDB header, a block at a time.

`scipy.io.loadmat` would hold every variable in memory, and unpack any amount.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from math import prod

import numpy as np

from storage.sources.entry import BadContent, OpenRecord
from storage.sources.files import RecordFiles
from storage.sources.formats.binary import Content
from storage.sources.formats.labs.arrays import Array, record_of
from storage.sources.formats.metadata import patient_of
from storage.sources.limits import DEEPEST_ELEMENT, most_unpacked_bytes
from storage.sources.settings import ReadSettings
from storage.sources.view import with_header_fields

HEADER_BYTES = 128
MATRIX, COMPRESSED, UTF8 = 14, 15, 16  # types of element
CELL, STRUCT, CHARACTERS, NUMBERS = 1, 2, 4, range(6, 16)  # classes of matrix
COMPLEX_OR_LOGICAL = 0x0A00
MOST_MATRICES = 100_000
LONGEST_TEXT = 4096
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_TYPES |= {12: "i8", 13: "u8", UTF8: "u1", 17: "u2", 18: "u4"}
_VERSION_4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
# Names of variables and fields, in lower case and without underscores.
_RATE = r"(?:e[ck]g)?(?:fs|sr|sfreq|srate|sampl(?:e|ing)?(?:rate|freq(?:uency)?))(?:hz|e[ck]g)?"
_LABELS = r"(?:lead|chan(?:nel)?|sig(?:nal)?)(?:s|names?|labels?)|labels"


@dataclass
class _Variables:
    """Everything in a file. A structure's fields are named as in "ECG.data"."""

    order: str
    arrays: list[Array] = field(default_factory=list)
    texts: dict[str, list[str]] = field(default_factory=dict)  # rows, or the cells of a list
    in_lists: list[Array] = field(default_factory=list)  # of cells or structures
    n_matrices: int = 0

    def add(self, array: Array, is_text: bool, is_listed: bool) -> None:
        size = prod(array.shape)
        array.content.require(array.offset, size * array.dtype.itemsize)
        if not is_text:
            (self.in_lists if is_listed else self.arrays).append(array)
        elif 0 < size <= LONGEST_TEXT:
            codes = _values(array).reshape(-1, array.shape[0]).T.clip(0, 0xD7FF).astype(int)
            rows = ("".join(map(chr, row)).strip("\0 ") for row in codes.tolist())
            self.texts.setdefault(array.name, []).extend(rows)

    def count(self, depth: int = 0) -> None:
        self.n_matrices += 1
        if self.n_matrices > MOST_MATRICES or depth > DEEPEST_ELEMENT:
            raise BadContent(
                f"is past the limits for MATLAB: {MOST_MATRICES} arrays, {DEEPEST_ELEMENT} deep"
            )

    def numbers(self, pattern: str) -> set[float]:
        scalars = (a for a in self.arrays if prod(a.shape) == 1 and _is_called(a.name, pattern))
        return {float(_values(array)[0]) for array in scalars}

    def text(self, pattern: str) -> list[str]:
        return next((rows for name, rows in self.texts.items() if _is_called(name, pattern)), [])


def _is_called(name: str, pattern: str) -> bool:
    return re.fullmatch(pattern, name.rpartition(".")[2].lower().replace("_", "")) is not None


def _values(array: Array) -> np.ndarray:
    size = prod(array.shape) * array.dtype.itemsize
    values = np.frombuffer(array.content.read(array.offset, size), array.dtype)
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(values.astype(np.float64))


def load(files: RecordFiles, settings: ReadSettings) -> OpenRecord:
    content = Content.of(files)
    if 0 in content.read(0, 4):
        found = _version_4(content)
    else:
        found = _version_5(content, Content.scratch(files.cleanup))
    if any(_is_called(array.name, "datastart") for array in found.arrays):
        raise BadContent("is LabChart's export, which is not implemented; export it as text")
    listed = [array for array in found.in_lists if array.is_signal]
    if listed and max(prod(a.shape) for a in [*listed, *found.arrays]) in (
        prod(a.shape) for a in listed
    ):
        raise BadContent("holds a list of arrays; save each recording as a file of its own")
    rates_hz = found.numbers(_RATE)
    if found.text("isiunits") == ["ms"]:  # AcqKnowledge's export gives the interval
        rates_hz |= {round(1000 / interval, 9) for interval in found.numbers("isi") if interval}
    fs_hz = rates_hz.pop() if len(rates_hz) == 1 else None
    labels, units = found.text(_LABELS), found.text("units?")
    record = record_of(files.label(), found.arrays, settings, fs_hz, labels, units)
    age = "".join(found.text("age")) or str(min(found.numbers("age"), default=""))
    patient = patient_of(age, "".join(found.text("sex|gender")))
    return replace(
        record,
        left_out=(*record.left_out, *dict.fromkeys(array.name for array in listed)),
        recording=with_header_fields(record.recording, patient=patient),
    )


def _version_4(content: Content) -> _Variables:
    """Each matrix has a code whose decimal digits are its byte order, 0, its type and its class."""
    order = "<" if content.unpack("<I", 0)[0] < 1000 else ">"
    found, offset = _Variables(order), 0
    while offset < content.size:
        found.count()
        code, rows, columns, is_complex, name_bytes = content.unpack(f"{order}5I", offset)
        kind, matrix_class = divmod(code - 1000 * (order == ">"), 10)
        if not (0 <= kind < len(_VERSION_4_TYPES) and is_complex <= 1 and 0 < name_bytes < 256):
            raise BadContent("is damaged, or is not a MATLAB file")
        dtype, offset = np.dtype(order + _VERSION_4_TYPES[kind]), offset + 20 + name_bytes
        name = _name(content.read(offset - name_bytes, name_bytes))
        if matrix_class <= 1 and not is_complex:
            found.add(
                Array(name, content, offset, dtype, (rows, columns), True), matrix_class == 1, False
            )
        offset += rows * columns * dtype.itemsize * (1 + is_complex)
    return found


def _version_5(content: Content, scratch: Content) -> _Variables:
    order = {b"IM": "<", b"MI": ">"}.get(content.read(HEADER_BYTES - 2, 2))
    if not order:
        raise BadContent("is damaged, or is not a MATLAB file")
    if content.unpack(f"{order}H", HEADER_BYTES - 4)[0] != 0x100:
        raise BadContent("is a MATLAB 7.3 file, which is not implemented; save it with -v7")
    found, most_bytes = _Variables(order), most_unpacked_bytes(content.size)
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
    """The type, offset and length of each element's data."""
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
    found: _Variables, content: Content, offset: int, end: int, name: str, depth: int, listed: bool
) -> None:
    found.count(depth)
    if offset == end:
        return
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
    if matrix_class not in (CELL, STRUCT, CHARACTERS, *NUMBERS) or flags & COMPLEX_OR_LOGICAL:
        return
    shape, own_name = tuple(next_numbers()), _name(next_bytes())
    if not (name := name or own_name):  # what MATLAB keeps for its own objects
        return
    if matrix_class in (CELL, STRUCT):
        names = [name]
        if matrix_class == STRUCT:
            width, fields = next_numbers()[0] or 1, next_bytes()
            names = [f"{name}.{_name(fields[n : n + width])}" for n in range(0, len(fields), width)]
        for index, (_, start, length) in enumerate(elements if names else ()):
            inner, several = names[index % len(names)][-256:], listed or prod(shape) > 1
            _matrix(found, content, start, start + length, inner, depth + 1, several)
    elif prod(shape):
        kind, start, length = next(elements, (0, 0, 0))
        dtype = np.dtype(found.order + _TYPES.get(kind, "V16"))
        if kind in _TYPES and length == prod(shape) * dtype.itemsize:
            found.add(
                Array(name, content, start, dtype, shape, True), matrix_class == CHARACTERS, listed
            )
        elif matrix_class != CHARACTERS:
            raise BadContent("is damaged: an array does not have as many values as its shape")


def _name(packed: bytes) -> str:
    return packed[:64].partition(b"\0")[0].decode("latin-1")
