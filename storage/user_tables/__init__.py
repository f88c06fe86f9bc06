"""Read the tables that users keep, of patients, events, labels or corrections, and find the
records that they name."""

from storage.user_tables.matching import RecordMatches, match_records
from storage.user_tables.reading import read_user_table
from storage.user_tables.table import UserTable

__all__ = ["RecordMatches", "UserTable", "match_records", "read_user_table"]
