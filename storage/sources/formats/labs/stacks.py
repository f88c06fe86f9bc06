"""Read a stack: one array of records x samples x leads, as large collections are published."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from storage.sources.entry import BadContent, OpenRecord, StackItem
from storage.sources.files import RecordFiles
from storage.sources.formats.labs.arrays import FEWEST_SAMPLES, Array
from storage.sources.formats.labs.recording import recording_in
from storage.sources.formats.labs.variables import AGE, RATE, SEX, Variables, key_of
from storage.sources.kinds import ChannelKind, kind_of
from storage.sources.limits import MOST_LEADS, MOST_STACKED_RECORDS
from storage.sources.settings import ReadSettings

USUAL_LEAD_COUNTS = (1, 2, 3, 6, 8, 12, 15)
SLAB_VALUES = 2**22  # of the records that are read together, where one costs as much as many
_IDS = re.compile(r"(?:exam|e[ck]g|rec(?:ord|ording)?|study)(?:ids?|names?)|ids?|records")
_OF_EACH_RECORD = re.compile(f"{AGE}|{SEX}|{RATE}")

_last_slab: dict[object, NDArray[Any]] = {}  # a batch's records are neighbours, and so share it


@dataclass(frozen=True)
class Stack:
    """What a listing needs to know of a stack."""

    name: str
    axis: int  # along which the records lie
    count: int
    values: int  # in each record
    ids: tuple[str, ...] = ()  # of the records, if the file gives each its own
    ids_name: str | None = None  # the variable that holds them


def load_variables(files: RecordFiles, found: Variables, settings: ReadSettings) -> OpenRecord:
    """Read the one recording among a file's variables, or the listed record of its stack."""
    if item := files.entry.item:
        found = _one_record(files, found, item)
    elif stacks := _stacks(found):
        raise BadContent(
            f"holds {sum(array.shape[axis] for array, axis in stacks)} recordings, which are read "
            "only from a file ending in .npy, .h5, .hdf5 or .mat; unpack or rename it"
        )
    return recording_in(files.label(), found, settings)


def stacks_in(found: Variables) -> list[Stack]:
    """Describe the stacks among a file's variables. Most files have none."""
    stacks = [
        Stack(array.name, axis, array.shape[axis], array.size // array.shape[axis])
        for array, axis in _stacks(found)
    ]
    return [_with_ids(stacks[0], found.arrays)] if len(stacks) == 1 else stacks


def _stacks(found: Variables) -> list[tuple[Array, int]]:
    """Return each stack of ECGs, with the axis along which its records lie."""
    kinds = [kind_of(array.name) for array in found.arrays]
    unwanted = (ChannelKind.OTHER, ChannelKind.NEURAL, ChannelKind.CATHETER)
    long = [
        (a, k) for a, k in zip(found.arrays, kinds, strict=True) if a.is_long and k not in unwanted
    ]
    named = [array for array, kind in long if kind is ChannelKind.ECG and len(array.shape) == 3]
    stacks = [
        (array, axis)
        for array in named or [array for array, _ in long]
        if (axis := _records_axis(array)) is not None
    ]
    if sum(array.shape[axis] for array, axis in stacks) > MOST_STACKED_RECORDS:
        raise BadContent(f"holds more than the limit of {MOST_STACKED_RECORDS} recordings")
    in_stacks = sum(array.size for array, _ in stacks)
    return stacks if all(array.size <= in_stacks for array, _ in long) else []


def _records_axis(array: Array) -> int | None:
    """Return the axis of a stack's records: the first or, as is usual in MATLAB, the last."""

    def is_recording(*sides: int) -> bool:
        return max(sides) >= FEWEST_SAMPLES and min(sides) <= MOST_LEADS

    if len(array.shape) != 3 or array.shape[0] == 1:
        return None
    first, middle, last = array.shape
    may_be_last = last > 1 and is_recording(first, middle)
    if not is_recording(middle, last):
        return 2 if may_be_last else None
    if not may_be_last:
        return 0
    if middle > MOST_LEADS:  # time runs along the middle, and either end may be the leads
        return 2 if first in (8, 12) and last not in USUAL_LEAD_COUNTS else 0
    # The leads are in the middle. Neighbouring samples are alike, and neighbouring records are not.
    around = [slice(side // 2 - 50, side // 2 + 50) for side in (first, last)]
    with np.errstate(all="ignore"):
        block = np.nan_to_num(array.read((around[0], slice(0, 1), around[1])).astype(float))
        along_first, along_last = (np.abs(np.diff(block, axis=axis)).mean() for axis in (0, 2))
        is_rough = along_last > 0.7 * np.abs(block - block.mean(axis=2, keepdims=True)).mean()
    return 2 if is_rough and 0 < along_first < along_last / 2 else 0


def _with_ids(stack: Stack, arrays: Sequence[Array]) -> Stack:
    """Give a stack the ids in a variable such as `exam_id`, if it has a different one for each."""
    for array in arrays:
        if array.size == stack.count == max(array.shape) and _IDS.fullmatch(key_of(array.name)):
            spelled = (str(each).removesuffix(".0")[:200] for each in array.whole().ravel())
            ids = tuple(re.sub(r"[/\\]|^\.", "_", each) for each in spelled)
            if len(set(ids)) == stack.count and all(ids):
                return replace(stack, ids=ids, ids_name=array.name)
    return stack


def _one_record(files: RecordFiles, found: Variables, item: StackItem) -> Variables:
    """Return the variables as if the file held only this record of its stack."""
    by_name = {array.name: array for array in found.arrays}
    stack = by_name.get(item.array)
    if stack is None or len(stack.shape) != 3 or item.index >= stack.shape[item.axis]:
        raise BadContent("read differently when listed; run again")
    count = stack.shape[item.axis]
    kept = Variables([_read_record(files, stack, item)], list(found.others))
    for array in found.arrays:
        is_vector = array.size == count == max(array.shape)
        if array.name in item.listed:
            continue
        if is_vector and _OF_EACH_RECORD.fullmatch(key_of(array.name)):
            kept.arrays.append(array.at(array.shape.index(count), item.index))
        elif array.is_long:
            kept.others.append(array.name)
        else:
            kept.arrays.append(array)
    return kept


def _read_record(files: RecordFiles, stack: Array, item: StackItem) -> Array:
    """Read one record. Where the file keeps it among its neighbours, read those for later too."""
    fitting = SLAB_VALUES // (stack.size // stack.shape[item.axis])
    if not fitting:
        return stack.at(item.axis, item.index)
    together = min(stack.chunks[item.axis] if stack.chunks else 1, fitting)
    first = item.index - item.index % together
    key = files.entry.files[0], item.array, first
    if (slab := _last_slab.get(key)) is None:
        spans = [slice(None)] * 3
        spans[item.axis] = slice(first, first + together)
        slab = stack.read(tuple(spans))
        _last_slab.clear()
        _last_slab[key] = slab
    return Array.in_memory(stack.name, slab).at(item.axis, item.index - first)
