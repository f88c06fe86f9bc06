"""Write a cohort's tables and its page. docs/cohorts.md describes their columns."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgtasks.core.errors import EcgflowError
from storage.cohorts.comparing import VisitSummary, first_visit, later_visits
from storage.cohorts.joining import Cohort, Problem
from storage.cohorts.measuring import QTC_OVER, Visits, measure_visits
from storage.cohorts.page import cohort_page
from storage.cohorts.statistics import Description, Difference
from storage.export.files import new_file
from storage.export.table_files import Rows, as_columns, new_tables, rounded
from storage.names import require_free
from storage.reading import Store
from storage.store.rows import gather
from storage.store.schema import RECORD_COLUMNS, Column, columns_of

PAGE = "index.html"
ROWS_AT_ONCE = 10_000


def _columns(kind: type, *names: str) -> tuple[Column, ...]:
    return tuple(Column(name, kind, "") for name in names)


_STATISTICS = (*columns_of(Description), *_columns(str, "reference"), *columns_of(Difference))
TABLES = {
    "groups": (*_columns(str, "variable", "group"), *_STATISTICS),
    "visits": (*_columns(str, "visit", "variable", "group"), *_STATISTICS),
    "changes": (
        *_columns(str, "patient", "visit", "variable"),
        *_columns(float, "value", "change"),
        *_columns(str, "group"),
    ),
    "new_findings": _columns(str, "patient", "visit", "kind", "group"),
    "left_out": columns_of(Problem),
}
FILES = (PAGE, "joined.csv", *(f"{name}.csv" for name in TABLES))


def check_folder(folder: Path, table: Path, store: Store, *, replace: bool) -> None:
    """Refuse, before any work, a folder whose files must not be written."""
    if table.resolve() in {(folder / name).resolve() for name in FILES}:
        raise EcgflowError(f"{table} would be overwritten; give --out another folder")
    if folder.resolve().is_relative_to(store.folder.url):
        raise EcgflowError(f"{folder} is inside the store, which must not hold patients' data")
    if not replace:
        require_free(folder / name for name in FILES)


def write_cohort(
    store: Store, cohort: Cohort, folder: Path, *, overlay: str | None = None, replace: bool = False
) -> Path:
    """Write the tables and the page, and return the page's path.

    Parameters
    ----------
    store, cohort
        What `join_table` was given, and what it returned.
    folder
        Made if need be.
    overlay
        The patient whose median beats are shown. By default, the one whose QTc rose most.
    replace
        Replace earlier files of these names.
    """
    visits, groups = measure_visits(cohort), cohort.groups
    first, later = first_visit(visits, len(groups)), later_visits(visits, len(groups))
    html = cohort_page(store, cohort, visits, first, later, overlay)
    own_names = _own_names(cohort.table.names)
    joined = (*_columns(str, *own_names), *_columns(bool, "counted"), *RECORD_COLUMNS)
    with new_tables(folder, TABLES | {"joined": joined}, replace=replace) as append:
        for rows in _joined_rows(cohort, own_names):
            append["joined"](rows)
        append["groups"](as_columns(TABLES["groups"], _statistics([first], groups)))
        append["visits"](as_columns(TABLES["visits"], _statistics(later, groups)))
        for rows in _change_rows(visits, groups) if cohort.design.visit else ():
            append["changes"](rows)
        append["new_findings"](as_columns(TABLES["new_findings"], _new_findings(visits, groups)))
        append["left_out"](as_columns(TABLES["left_out"], list(map(vars, cohort.problems))))
    with new_file(folder / PAGE, replace=replace) as file:
        file.write(html.encode(errors="backslashreplace"))
    return folder / PAGE


def _own_names(names: Sequence[str]) -> list[str]:
    """Return the names of the user's columns, changed where another column has the same."""
    taken = {"counted", *(column.name for column in RECORD_COLUMNS)}
    distinct = []
    for name in names:
        while name in taken:
            name += "_in_table"
        taken.add(name)
        distinct.append(name)
    return distinct


def _joined_rows(cohort: Cohort, own_names: Sequence[str]) -> Iterator[Rows]:
    positions, counted = sorted(cohort.records), set(cohort.counted)
    column = gather([cohort.records[at] for at in positions])
    cells = {each.name: column(each.name) for each in RECORD_COLUMNS}
    for first in range(0, len(positions), ROWS_AT_ONCE):
        piece = slice(first, first + ROWS_AT_ONCE)
        rows: dict[str, list[Any]] = {"counted": [at in counted for at in positions[piece]]}
        for name, own in zip(own_names, cohort.table.columns, strict=True):
            rows[name] = [own[at] for at in positions[piece]]
        for each in RECORD_COLUMNS:
            values = cells[each.name][piece]
            rows[each.name] = values.tolist() if each.type is str else rounded(values)
            if each.type in (int, bool):
                rows[each.name] = [None if v is None else each.type(v) for v in rows[each.name]]
        yield rows


def _statistics(summaries: Sequence[VisitSummary], groups: Sequence[str]) -> list[dict[str, Any]]:
    return [
        {"visit": summary.name, "variable": comparison.variable, "group": group}
        | vars(comparison.groups[at])
        | (vars(comparison.differences[at - 1]) | {"reference": groups[0]} if at else {})
        for summary in summaries
        for comparison in summary.sex + summary.measurements + summary.findings + summary.qtc_flags
        for at, group in enumerate(groups)
    ]


def _change_rows(visits: Visits, groups: Sequence[str]) -> Iterator[Rows]:
    if not (names := list(visits.changes)):
        return
    values = np.column_stack([visits.measurements[name] for name in names])
    changes = np.column_stack([visits.changes[name] for name in names])
    texts = {
        "patient": np.array(visits.patients, object),
        "visit": np.array(visits.labels, object),
        "group": np.array(groups, object)[visits.groups],
    }
    for first in range(0, len(values), ROWS_AT_ONCE):
        piece = slice(first, first + ROWS_AT_ONCE)
        yield {name: cells[piece].repeat(len(names)).tolist() for name, cells in texts.items()} | {
            "variable": names * len(values[piece]),
            "value": rounded(values[piece].ravel()),
            "change": rounded(changes[piece].ravel()),
        }


def _new_findings(visits: Visits, groups: Sequence[str]) -> list[dict[str, Any]]:
    """List each finding that a patient did not have at first, and each QTc threshold passed."""
    is_new = {kind: flags == 1 for kind, flags in visits.new_findings.items()}
    for name, flags in visits.qtc_flags.items():
        is_new[name] = (flags == 1) & (flags[visits.firsts] == 0 if name in QTC_OVER else True)
    kinds = list(is_new)
    return [
        {
            "patient": visits.patients[entry],
            "visit": visits.labels[entry],
            "kind": kinds[kind],
            "group": groups[visits.groups[entry]],
        }
        for entry, kind in np.argwhere(np.array(list(is_new.values()), ndmin=2).T).tolist()
    ]
