"""Find the record that each cell of a user's table names, without guessing."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ecgtasks.core.errors import EcgflowError
from storage.names import listed, quoted
from storage.sources.decoding import name_key
from storage.sources.formats.table import stem_of
from storage.user_tables.table import UserTable

# What users call the column of ids. A plain "id" is not among them: it is often the patient's.
RECORD_COLUMN_NAMES = (
    "record",
    "record_id",
    "record_name",
    "recording",
    "file",
    "filename",
    "ecg_id",
)

PathParts = tuple[str, ...]
_WHOLE_NUMBER = re.compile(r"(0|[1-9][0-9]*)(?:[.,]0+)?")


@dataclass(frozen=True)
class RecordMatches:
    """For each cell, either its record's id, or None and the reason in `problems`."""

    records: list[str | None]
    problems: dict[int, str]  # by the cell's position


def find_record_column(
    table: UserTable, rows: Sequence[Mapping[str, Any]], advice: str, taken: Iterable[str] = ()
) -> str:
    """Return the column that has a usual name for the ids, or else the only one that holds ids.

    If none holds many, a column called `id` will do. `taken` names columns that mean something
    else, and `advice` ends the message of the EcgflowError if no one column can be chosen.
    """
    if usual := table.find(*RECORD_COLUMN_NAMES):
        return usual

    def holds_ids(cells: list[str]) -> bool:
        if 2 * len(set(cells)) <= len(cells):
            return False
        return 2 * len(set(match_records(cells, rows).records) - {None}) > len(cells)

    passed_over = set(map(table.find, taken))
    columns = zip(table.names, table.columns, strict=True)
    fitting = [name for name, cells in columns if name not in passed_over and holds_ids(cells)]
    if len(fitting) == 1:
        return fitting[0]
    if not fitting and (plain := table.find("id")):
        return plain
    cause = (
        f"{listed(fitting)} could each" if fitting else f"none of {listed(table.names)} seems to"
    )
    raise EcgflowError(f"in {table.file}, {cause} hold the records' ids; {advice}")


def match_records(
    cells: Sequence[str], rows: Iterable[Mapping[str, Any]], *, once: bool = False
) -> RecordMatches:
    """Match the cells of a table's column to the records of a store.

    A cell that is a record's id means that record. Any other must fit exactly one record: as
    its file's name or path, in another case, or as a number that has lost its leading zeros.

    Parameters
    ----------
    cells
        The ids as the user wrote them.
    rows
        The store's table of records.
    once
        Refuse all the cells that name one record, for a table that has a row for each.
    """
    index = _RecordIndex(rows)
    fits = {cell: index.fits(cell) for cell in set(cells)}
    problems, positions = {}, defaultdict(list)
    for position, cell in enumerate(cells):
        if len(found := fits[cell]) == 1:
            positions[found[0]].append(position)
        elif found:
            problems[position] = f"{quoted(cell)} could be any of {listed(found, 4)}"
        else:
            problems[position] = f"no record matches {quoted(cell)}" if cell else "it has no id"
    for record, naming in positions.items():
        if len(naming) > 1 and (once or _folders_differ({cells[at] for at in naming})):
            spellings = listed(dict.fromkeys(quoted(cells[at]) for at in naming), 4)
            problem = f"{len(naming)} rows match the record {quoted(record)}, as {spellings}"
            problems |= dict.fromkeys(naming, problem)
    records = [None if at in problems else fits[cell][0] for at, cell in enumerate(cells)]
    return RecordMatches(records, dict(sorted(problems.items())))


class _RecordIndex:
    """Records by id, by file, and by the last part of their path."""

    def __init__(self, rows: Iterable[Mapping[str, Any]]) -> None:
        self.ids: set[str] = set()
        self.by_file: dict[str, list[str]] = defaultdict(list)
        self.by_name: dict[str, list[tuple[PathParts, str]]] = defaultdict(list)
        for row in rows:
            self.ids.add(record := row["record"])
            if not row["current"] or row["status"] == "skipped":
                continue  # only its exact id means an earlier result, or a file that is no ECG
            self.by_file[row["source_path"]].append(record)
            *folders, name = _parts(record)
            for spelling in {name, (name.lstrip("0") or "0") if name.isdigit() else name}:
                self.by_name[spelling].append(((*folders, spelling), record))

    def fits(self, cell: str) -> list[str]:
        """Return the ids of the records that a cell could mean."""
        if cell in self.ids:
            return [cell]
        if not cell:
            return []
        if cell in self.by_file:
            return self.by_file[cell]
        cell = cell.removeprefix("'")  # which keeps a cell text in a spreadsheet
        if number := _WHOLE_NUMBER.fullmatch(cell):
            cell = number[1]
        parts = _parts(cell)
        alike = [
            each for each in self.by_name.get(parts[-1], ()) if _one_ends_other(each[0], parts)
        ]
        # 100.hea is the record 100 rather than old/100, but a bare 7 may be 007 or old/7.
        whole = [] if number else [record for path, record in alike if path == parts]
        return sorted(whole or {record for _, record in alike})


def _parts(path: str) -> PathParts:
    """Split a path of any system, without its extension, case or repeated spaces."""
    plain = " ".join(name_key(stem_of(path)).split())
    return tuple(part for part in re.split(r"[/\\]", plain) if part not in ("", ".")) or ("",)


def _one_ends_other(first: PathParts, second: PathParts) -> bool:
    return all(a == b for a, b in zip(reversed(first), reversed(second), strict=False))


def _folders_differ(cells: set[str]) -> bool:
    """Return True for paths such as site1/100 and site2/100, which cannot be one file."""
    folders = [_parts(cell)[:-1] for cell in cells]
    longest = max(folders, key=len)
    return not all(_one_ends_other(longest, folder) for folder in folders)
