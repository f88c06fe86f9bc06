"""Files in and out: source readers, the Zarr store, exports and the report."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from storage.reader import RecordResults, StoreReader, open_store

__all__ = ["RecordResults", "StoreReader", "open_store"]


def __getattr__(name: str) -> object:
    """Import a public name on first use, so that the command starts quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'storage' has no attribute '{name}'")
    return getattr(_import_module("storage.reader"), name)


def __dir__() -> list[str]:
    return __all__
