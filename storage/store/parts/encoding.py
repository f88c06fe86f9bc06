"""Turns any result into JSON and arrays, and back, by following its class."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from math import prod
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

ReadArray = Callable[[str, int, int], NDArray[Any]]  # an array's name, start and stop


class Pools:
    """A part's small arrays, end to end in one array for each type, so that it has few files.

    With `deduplicate`, equal arrays are kept once, as when two results hold the same beats.
    """

    def __init__(self, *, deduplicate: bool = False) -> None:
        self._deduplicate = deduplicate
        self._starts: dict[tuple[str, bytes], int] = {}
        self.pieces: dict[str, list[NDArray[Any]]] = defaultdict(list)
        self._lengths: dict[str, int] = defaultdict(int)

    def encode(self, value: Any) -> Any:
        """Return a result as JSON, in which each array is a reference to the pools."""
        if value is None or type(value) in (float, int, str, bool):
            return value
        if isinstance(value, np.ndarray):
            return self._reference(value)
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, tuple | list):
            return [self.encode(item) for item in value]
        kind: type = type(value)
        return {name: self.encode(getattr(value, name)) for name, _, _ in _fields_of(kind)}

    def _reference(self, array: NDArray[Any]) -> dict[str, Any]:
        reference: dict[str, Any] = {"shape": array.shape}
        if array.dtype.kind == "U":
            labels, codes = np.unique(array, return_inverse=True)
            reference["labels"] = labels.tolist()
            array = codes.reshape(array.shape).astype(np.min_scalar_type(len(labels)))
        name, values = _name_of(array.dtype), array.ravel(order="F")  # like values lie together
        start = self._lengths[name]
        if self._deduplicate:
            start = self._starts.setdefault((name, hashlib.sha256(values.data).digest()), start)
        if start == self._lengths[name]:
            self.pieces[name].append(values)
            self._lengths[name] += values.size
        return {"array": name, "start": start, **reference}


def result_digest(result: Any) -> str:
    """Return a digest of a result, which is the same after it has been stored and read back."""
    pools = Pools()
    hasher = hashlib.sha256(json.dumps(pools.encode(result)).encode())
    for pieces in pools.pieces.values():
        for piece in pieces:
            hasher.update(piece.tobytes())
    return hasher.hexdigest()[:32]


def decode(encoded: Any, kind: Any, read: ReadArray) -> Any:
    """Undo `Pools.encode`. A field that was not stored takes its default, or None."""
    if encoded is None or isinstance(encoded, int | float | str):
        return encoded
    if get_origin(kind) in (Union, UnionType):
        kind = next(option for option in get_args(kind) if option is not NoneType)
    if isinstance(encoded, list):
        kinds = get_args(kind)
        kinds = kinds[:1] * len(encoded) if kinds[-1] is ... else kinds
        return tuple(decode(item, of, read) for item, of in zip(encoded, kinds, strict=True))
    if not is_dataclass(kind):
        return _array(encoded, read)
    return kind(  # type: ignore[operator]
        **{
            name: decode(encoded.get(name), hint, read)
            for name, hint, is_required in _fields_of(kind)  # type: ignore[arg-type]
            if is_required or name in encoded
        }
    )


def _array(reference: dict[str, Any], read: ReadArray) -> NDArray[Any]:
    name, start, shape = reference["array"], reference["start"], reference["shape"]
    values = read(name, start, start + prod(shape)) if prod(shape) else np.empty(0, name)
    array = values.reshape(shape, order="F").copy(order="C")
    return np.array(reference["labels"], str)[array] if "labels" in reference else array


@cache
def _name_of(dtype: np.dtype[Any]) -> str:
    return dtype.name


@cache
def _fields_of(kind: type) -> list[tuple[str, Any, bool]]:
    hints = get_type_hints(kind)
    return [
        (f.name, hints[f.name], f.default is MISSING and f.default_factory is MISSING)
        for f in fields(kind)
    ]
