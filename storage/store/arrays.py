"""Zarr arrays: written into a staged group, and read back through its seal."""

from collections.abc import AsyncIterator, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import DTypeLike, NDArray
from zarr.abc.store import ByteRequest
from zarr.abc.store import Store as ZarrStore
from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import LocalStore

from storage.store.groups import UnsealedGroup

CHUNK_VALUES = 2**20
_PACKING: dict[str, Any] = {
    "text": [ZstdCodec(level=3), Crc32cCodec()],
    "numbers": [BloscCodec(cname="zstd", clevel=3, shuffle="shuffle"), Crc32cCodec()],
    "signal": [BloscCodec(cname="zstd", clevel=1, shuffle="bitshuffle"), Crc32cCodec()],
    "none": None,  # a flipped bit then stays one bit
}


def create_array(
    path: Path,
    shape: tuple[int, ...],
    dtype: DTypeLike,
    dimensions: tuple[str, ...],
    attributes: Mapping[str, Any],
    *,
    chunk_rows: int = CHUNK_VALUES,
    fill_value: int | None = None,
    packing: str = "numbers",
) -> Any:
    """Create an empty Zarr array, chunked along its first dimension. `_PACKING` has the codecs."""
    text = dtype is str
    return zarr.create_array(
        LocalStore(path),
        shape=shape,
        dtype=str if text else np.dtype(dtype),
        chunks=(max(min(shape[0], chunk_rows), 1), *(max(size, 1) for size in shape[1:])),
        compressors=_PACKING["text" if text else packing],
        fill_value=fill_value,
        dimension_names=dimensions,
        attributes=dict(attributes),
        chunk_key_encoding={"name": "default", "separator": "."},
        config={"write_empty_chunks": True},
    )


def write_array(
    path: Path, values: NDArray[Any], dimensions: tuple[str, ...], **attributes: Any
) -> None:
    """Write numbers or text as a new Zarr array."""
    dtype = str if values.dtype.kind in "OUT" else values.dtype
    array = create_array(path, values.shape, dtype, dimensions, attributes)
    if values.size:
        array[...] = values


class ArrayReader:
    """Reads slices of one array along its first dimension.

    It keeps the last chunk that it read, because short records that lie together share one.
    """

    def __init__(self, group: UnsealedGroup, name: str) -> None:
        self._array: Any = zarr.open_array(_CheckedStore(group), path=name, mode="r", zarr_format=3)
        self._last: tuple[int, NDArray[Any]] | None = None
        self.shape: tuple[int, ...] = self._array.shape
        self.attributes: dict[str, Any] = self._array.attrs.asdict()

    def read(self, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """Return the rows from `start` up to `stop`, or raise DamagedStore."""
        stop = self._array.shape[0] if stop is None else stop
        if start >= stop:
            return np.empty((0, *self._array.shape[1:]), self._array.dtype)
        rows = self._array.chunks[0]
        pieces = [
            self._chunk(first, rows)[max(start - first, 0) : stop - first]
            for first in range(start - start % rows, stop, rows)
        ]
        return np.concatenate(pieces)

    def _chunk(self, first: int, rows: int) -> NDArray[Any]:
        last = self._last
        if last is None or last[0] != first:
            last = self._last = first, self._array[first : first + rows]
        return last[1]


class _CheckedStore(ZarrStore):
    """Gives Zarr only files that match the seal, and raises where Zarr would fill in."""

    supports_writes = supports_deletes = supports_listing = False

    def __init__(self, group: UnsealedGroup) -> None:
        super().__init__(read_only=True)
        self._group = group

    def __eq__(self, other: object) -> bool:
        return self is other

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer:
        return prototype.buffer.from_bytes(self._group.read(key))

    async def exists(self, key: str) -> bool:
        raise NotImplementedError("a file that is absent is an error")

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        raise NotImplementedError("chunks are checked whole")

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        return self.list_prefix(prefix)

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        raise NotImplementedError("arrays are opened by name")
