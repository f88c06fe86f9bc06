"""Read a NumPy array, a block at a time. Nothing is ever unpickled."""

import io
import warnings
from math import prod

from numpy.lib import format as npy_format

from storage.sources.entry import BadContent, NotAnEcg, OpenRecord
from storage.sources.files import RecordFiles
from storage.sources.formats.binary import Content
from storage.sources.formats.labs.arrays import Array
from storage.sources.formats.labs.stacks import load_variables
from storage.sources.formats.labs.variables import Variables
from storage.sources.settings import ReadSettings

LONGEST_HEADER_BYTES = 2**14


def load(files: RecordFiles, settings: ReadSettings) -> OpenRecord:
    return load_variables(files, read_variables(files), settings)


def read_variables(files: RecordFiles) -> Variables:
    """Find the array, or each field of a structured one."""
    content = Content.of(files)
    start = io.BytesIO(content.read(0, min(content.size, LONGEST_HEADER_BYTES)))
    try:
        with warnings.catch_warnings(action="ignore"):
            if npy_format.read_magic(start) == (1, 0):
                shape, by_columns, dtype = npy_format.read_array_header_1_0(start)
            else:
                shape, by_columns, dtype = npy_format.read_array_header_2_0(start)
    except Exception:  # the header is a Python literal, which can be wrong in many ways
        raise BadContent("is cut short, or is not a NumPy array") from None
    if dtype.hasobject:
        raise NotAnEcg(f"{files.label()} holds pickled objects, which are never loaded")
    offset, size = start.tell(), prod(shape) * dtype.itemsize
    content.require(offset, size)
    if min(shape, default=0) < 0 or offset + size < content.size:
        raise BadContent("is damaged, or holds several arrays: it is longer than its header says")
    found = Variables()
    for name, (field, place, *_) in (dtype.fields or {"": (dtype, 0)}).items():
        if field.kind in "iuf" and field.itemsize <= 8 and size:
            where = name, content, offset + place, field, shape
            found.arrays.append(Array.in_file(*where, by_columns=by_columns, stride=dtype.itemsize))
        elif name:
            found.others.append(name)
    return found
