from storage._sources import find_records, open_record

__all__ = ["find_records", "open_record"]
