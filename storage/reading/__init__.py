"""Read a store's records. This package holds whatever needs both the store and the sources.

A store can be the source of a run, and a clean signal that was not stored is worked out again from
its source.
"""

from storage.reading.store import Store, open_store, refresh_records_group

__all__ = ["Store", "open_store", "refresh_records_group"]
