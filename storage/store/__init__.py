"""The Zarr store. docs/store-format.md specifies it.

Zarr itself is imported only when arrays are read or written, so `status` answers at once.
"""

from storage.store.errors import DamagedStore, StoreUnwritable
from storage.store.rows import Row
from storage.store.runs import Run
from storage.store.store import StoreFiles, create_store
from storage.store.tables import Study, Table, Value

__all__ = [
    "DamagedStore",
    "Row",
    "Run",
    "StoreFiles",
    "StoreUnwritable",
    "Study",
    "Table",
    "Value",
    "create_store",
]
