"""Read a user's table of corrections."""

import os
from collections.abc import Iterable, Mapping
from math import isnan

from ecgtasks.core.errors import EcgflowError
from ecgtasks.review import Correction
from storage.corrections.saving import RefusedCorrections
from storage.export.cells import from_text
from storage.reading import Store
from storage.user_tables import UserTable, match_records, read_user_table
from storage.user_tables.table import is_missing

REQUIRED = ("record", "action")
TEXTS = ("action", "label", "note", "reviewer", "made_at")
TIMES = ("start_s", "end_s")
OTHER_STARTS = ("time_s", "time", "start", "start_time", "onset", "onset_s", "from", "begin")

CorrectionsTable = str | os.PathLike[str] | Iterable[Mapping[str, object]]


def read_corrections(store: Store, given: CorrectionsTable) -> list[tuple[str, Correction]]:
    """Return each row's record and checked correction, or refuse with every bad row."""
    is_file = isinstance(given, str | os.PathLike)
    table = read_user_table(given, REQUIRED) if is_file else _as_table(given)  # type: ignore[arg-type]
    # Times that were passed over would turn a rejected episode into all of its kind.
    if not table.find("start_s") and (other := table.find(*OTHER_STARTS)):
        raise EcgflowError(f"{table.file} has the column '{other}'; the times must be in start_s")
    matches = match_records(table.text("record"), store.machine_rows())
    texts = {name: table.text(name) for name in TEXTS}
    corrections, problems = [], []
    for row, record_id in enumerate(matches.records):
        words = {
            name: from_text(texts[name][row]) if is_file else texts[name][row] for name in TEXTS
        }
        words |= {name: "" for name in ("label", "made_at") if is_missing(words[name])}
        try:
            start_s, end_s = (None if isnan(s := table.number(name, row)) else s for name in TIMES)
        except EcgflowError as error:
            problems.append(str(error))
            continue
        try:
            if record_id is None:
                raise ValueError(matches.problems[row])
            correction = Correction(start_s=start_s, end_s=end_s, **words)
            corrections.append(
                (record_id, correction.checked(store.machine_row(record_id).duration_s))
            )
        except (ValueError, EcgflowError) as error:
            problems.append(f"{table.place(row)}: {error}")
    if problems:
        raise RefusedCorrections(problems)
    return corrections


def _as_table(given: Iterable[Mapping[str, object]]) -> UserTable:
    """Turn mappings, or a pandas DataFrame, into the table that a file of them would give."""
    rows = list(given.to_dict("records") if hasattr(given, "to_dict") else given)
    if not all(isinstance(row, Mapping) for row in rows):
        raise EcgflowError("corrections must be a file's path, a DataFrame, or a list of dicts")
    names = tuple(dict.fromkeys([*REQUIRED, *(str(name) for row in rows for name in row)]))
    columns = tuple([_cell(row.get(name)) for row in rows] for name in names)
    return UserTable("the corrections", names, columns, list(range(1, len(rows) + 1)), "")


def _cell(value: object) -> str:
    text = str(value).strip()
    return text if isinstance(value, str) or not (value is None or is_missing(text)) else ""
