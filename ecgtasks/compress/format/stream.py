"""Numbers and series, to and from the bytes of one block."""

import numpy as np
from numpy.typing import ArrayLike

from ecgtasks.compress.format.entropy import (
    LOW,
    POSITION,
    SIDE,
    code_bands,
    code_plain,
    code_series,
)
from ecgtasks.core.arrays import Bytes, Integers

NOTHING = np.zeros(0, np.int64)
BYTES_A_VALUE = 16  # four times what incompressible 32-bit samples need


class MalformedBlock(Exception):
    """The bytes are not a block of the expected size."""


def require(condition: object) -> None:
    """Raise `MalformedBlock` unless the condition holds."""
    if not condition:
        raise MalformedBlock


class Writer:
    """Encodes one block of about `n_values` samples. `Reader` mirrors each method."""

    def __init__(self, n_values: int) -> None:
        self._coder = np.array([0, 0xFFFFFFFF, 0, 0, 0], np.int64)
        self._data = np.empty(BYTES_A_VALUE * n_values + (1 << 20), np.uint8)

    def numbers(self, *values: int) -> None:
        """Write a few numbers, without a model."""
        code_plain(self._coder, self._data, np.array(values, np.int64))

    def series(
        self,
        values: ArrayLike,
        model: Integers,
        *,
        other: Integers = NOTHING,
        phases: Bytes | None = None,
        kind: int = SIDE,
    ) -> None:
        """Write a series with an adaptive model. `code_series` explains the options."""
        values = np.ascontiguousarray(values, np.int64)
        phases = np.zeros(len(values), np.uint8) if phases is None else phases
        code_series(self._coder, self._data, model, values, NOTHING, other, phases, kind)

    def bands(
        self, levels: Integers, model: Integers, starts: Integers, other: Integers, phases: Bytes
    ) -> None:
        """Write the levels of a wavelet layer."""
        code_bands(self._coder, self._data, model, levels, starts, other, phases)

    def finish(self) -> bytes:
        """Return the block's payload."""
        return self._data[: self._coder[POSITION]].tobytes() + bytes([(self._coder[LOW] >> 24) + 1])


class Reader:
    """Decodes what a `Writer` wrote. Anything out of range raises `MalformedBlock`."""

    def __init__(self, payload: bytes) -> None:
        code = int.from_bytes(payload[:4].ljust(4, b"\0"))
        self._coder = np.array([0, 0xFFFFFFFF, code, 4, 1], np.int64)
        self._data = np.frombuffer(bytearray(payload), np.uint8)

    def numbers(self, count: int, least: int, most: int) -> Integers:
        values = np.zeros(count, np.int64)
        code_plain(self._coder, self._data, values)
        require(self._unread() >= 0 and all(least <= value <= most for value in values.tolist()))
        return values

    def number(self, least: int, most: int) -> int:
        values = np.zeros(1, np.int64)
        code_plain(self._coder, self._data, values)
        require(self._unread() >= 0 and least <= values.item() <= most)
        return int(values.item())

    def series(
        self,
        count: int,
        model: Integers,
        *,
        other: Integers = NOTHING,
        phases: Bytes | None = None,
        kind: int = SIDE,
    ) -> Integers:
        values = np.zeros(count, np.int64)
        phases = np.zeros(count, np.uint8) if phases is None else phases
        code_series(self._coder, self._data, model, values, NOTHING, other, phases, kind)
        require(self._unread() >= 0)
        return values

    def bands(self, model: Integers, starts: Integers, other: Integers, phases: Bytes) -> Integers:
        levels = np.zeros(len(phases), np.int64)
        require(code_bands(self._coder, self._data, model, levels, starts, other, phases))
        require(self._unread() >= 0)
        return levels

    def finish(self) -> None:
        """Raise `MalformedBlock` unless the whole payload has been read."""
        require(self._unread() == 0)

    def _unread(self) -> int:
        # The coder looks four bytes ahead, and the writer ends with one.
        return len(self._data) + 3 - int(self._coder[POSITION])
