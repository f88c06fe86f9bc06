"""An array in a MATLAB, HDF5 or NumPy file, of which any block can be read by itself."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from storage.sources.formats.binary import Content, FileArray
from storage.sources.limits import MOST_LEADS

FEWEST_SAMPLES = 100  # a shorter array is a setting or a list, not a signal

Slices = tuple[slice, ...]  # one for each axis


@dataclass(frozen=True)
class Array:
    """Real numbers or texts. A field of a structure or a member of a group is named "ECG.data"."""

    name: str
    dtype: np.dtype
    shape: tuple[int, ...]
    read: Callable[[Slices], NDArray[Any]]
    chunks: tuple[int, ...] = ()  # if reading a value costs as much as a block of this shape

    @classmethod
    def in_memory(cls, name: str, values: NDArray[Any]) -> "Array":
        return cls(name, values.dtype, values.shape, values.__getitem__)

    @classmethod
    def in_file(
        cls,
        name: str,
        content: Content,
        offset: int,
        dtype: np.dtype,
        shape: tuple[int, ...],
        *,
        by_columns: bool,
        stride: int = 0,
    ) -> "Array":
        """Describe values that lie `stride` bytes apart, or else side by side, from `offset` on.

        With `by_columns` the first index runs fastest, and otherwise the last.
        """
        order: Any = "F" if by_columns else "C"
        shape, stride = shape or (1,), stride or dtype.itemsize
        content.require(offset, max(prod(shape) - 1, 0) * stride + dtype.itemsize * all(shape))

        def read(block: Slices) -> NDArray[Any]:
            ranges = [np.arange(*span.indices(n)) for span, n in zip(block, shape, strict=True)]
            places = np.ravel_multi_index(np.ix_(*ranges), shape, order=order)
            offsets = offset + stride * np.ravel(places, order)
            values = FileArray(content, dtype, len(offsets), offsets.__getitem__)[:]
            return values.reshape(np.shape(places), order=order)

        chunks = [1] * len(shape)
        chunks[0 if by_columns else -1] = shape[0 if by_columns else -1]
        return cls(name, dtype, shape, read, tuple(chunks))

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def is_text(self) -> bool:
        return self.dtype.kind in "UO"

    @property
    def is_long(self) -> bool:
        """Whether it has enough numbers along some axis to be a signal."""
        return not self.is_text and self.size > 0 and max(self.shape) >= FEWEST_SAMPLES

    @property
    def is_recording(self) -> bool:
        """Whether it has the shape of one recording: samples, and perhaps a few channels."""
        n_sides = sum(side > 1 for side in self.shape)
        return self.is_long and n_sides <= 2 and self.size // max(self.shape) <= MOST_LEADS

    def whole(self) -> NDArray[Any]:
        return self.read((slice(None),) * len(self.shape))

    def at(self, axis: int, index: int) -> "Array":
        """Return the part at one index of an axis. That axis stays, with a length of one."""

        def read(block: Slices) -> NDArray[Any]:
            return self.read((*block[:axis], slice(index, index + 1), *block[axis + 1 :]))

        return replace(self, shape=(*self.shape[:axis], 1, *self.shape[axis + 1 :]), read=read)

    def channels(self) -> list["ArrayChannel"]:
        """Split a recording into its channels. Time runs along its longest side."""
        time_axis = self.shape.index(max(self.shape))
        across = [axis for axis, side in enumerate(self.shape) if side > 1 and axis != time_axis]
        parts = [self.at(axis, n) for axis in across for n in range(self.shape[axis])] or [self]
        return [ArrayChannel(part, time_axis) for part in parts]


@dataclass(frozen=True)
class ArrayChannel:
    """One channel of an array. It is sliced like an array of one dimension."""

    array: Array
    time_axis: int

    @property
    def dtype(self) -> np.dtype:
        return self.array.dtype

    def __len__(self) -> int:
        return self.array.size

    def __getitem__(self, span: slice) -> NDArray[Any]:
        axes = range(len(self.array.shape))
        block = tuple(span if axis == self.time_axis else slice(None) for axis in axes)
        return self.array.read(block).ravel()
