"""Join a table of patients to the records, and say what could not be joined."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from ecgtasks.core.errors import EcgflowError
from storage.cohorts.labels import (
    doubtful_ids,
    find_label,
    natural_key,
    one_spelling,
    order_visits,
    plain_label,
)
from storage.names import listed, quoted
from storage.reading import Store
from storage.store import Row
from storage.user_tables import UserTable, match_records, read_user_table
from storage.user_tables.matching import find_record_column
from storage.user_tables.table import column_key

EVERYONE = "all"  # the one group of a table without groups
CONTROL_GROUPS = ("placebo", "control", "controls", "sham")  # the reference, unless one is named
MOST_GROUPS = 24


@dataclass(frozen=True)
class Design:
    """Which columns of the user's table mean what. Each may be left out."""

    record: str | None = None
    patient: str | None = None  # without it, each record is a patient
    visit: str | None = None
    by: str | None = None
    reference: str | None = None  # the group that the others are compared with
    visit_order: Sequence[str] = ()


@dataclass(frozen=True)
class Problem:
    """Why a row of the table, or a record without a row, is not counted."""

    row: int | None  # as a spreadsheet numbers it
    record: str
    problem: str


@dataclass(frozen=True)
class Cohort:
    """A table joined to records. Rows of the table are given by position, from 0."""

    table: UserTable
    design: Design
    record_column: str
    records: dict[int, Row]  # of each row that names one record
    counted: list[int]  # the rows whose records enter the statistics
    patients: list[str]  # of each row
    visits: list[str]  # of each row; all "" without a column of visits
    visit_order: list[str]
    visits_are_dates: bool
    group_of: dict[str, str]  # each counted patient's group
    groups: list[str]  # the reference first
    problems: list[Problem]


def join_table(
    store: Store, path: str | os.PathLike[str], design: Design, sheet: str | None = None
) -> Cohort:
    """Read a table that has a row for each record, and find those records in the store.

    Raises
    ------
    EcgflowError
        If the table cannot be read, lacks a column of `design`, or has no row that can be counted.
    """
    named = [name for name in (design.record, design.patient, design.visit, design.by) if name]
    table, rows = read_user_table(path, named, sheet=sheet), store.rows()
    record_column = table.find(design.record) if design.record else None
    record_column = record_column or find_record_column(
        table, rows, "name one with --record", filter(None, (design.visit, design.by))
    )
    records, left_out = _matched(table, record_column, rows)

    own = [records[at].record if at in records else "" for at in range(len(table))]
    patients = list(map(plain_label, table.text(design.patient))) if design.patient else own
    visits = one_spelling(table.text(design.visit)) if design.visit else [""] * len(table)
    groups = one_spelling(table.text(design.by)) if design.by else [EVERYONE] * len(table)
    groups_of: dict[str, set[str]] = defaultdict(set)
    for patient, group in zip(patients, groups, strict=True):
        groups_of[patient].update([group] if group else [])
    doubts = doubtful_ids(patients) if design.patient else {}
    for at, row in records.items():
        problem = _unusable(row) or doubts.get(patients[at])
        if problem := problem or _incomplete(design, patients[at], visits[at], groups_of):
            left_out[at] = problem
    left_out |= _copies({at: row for at, row in records.items() if at not in left_out})

    cells = table.text(record_column)
    problems = [Problem(table.row_numbers[at], cells[at], left_out[at]) for at in sorted(left_out)]
    if not (counted := [at for at in records if at not in left_out]):
        first = f"; row {problems[0].row}: {problems[0].problem}" if problems else ""
        raise EcgflowError(f"no row of {table.file} can be counted{first}")
    group_of = {patients[at]: min(groups_of[patients[at]]) for at in counted}
    used = {v for patient, v in zip(patients, visits, strict=True) if patient in group_of and v}
    visit_order, are_dates = order_visits(used, design.visit_order) if used else ([""], False)
    return Cohort(
        table,
        design,
        record_column,
        records,
        counted,
        patients,
        visits,
        visit_order,
        are_dates,
        group_of,
        _ordered_groups(set(group_of.values()), design),
        problems + _without_a_row(rows, records),
    )


def _matched(
    table: UserTable, record_column: str, rows: Sequence[Row]
) -> tuple[dict[int, Row], dict[int, str]]:
    """Return the record of each row that has one, and the reason for each of the others."""
    first_like: dict[tuple[str, ...], int] = {}
    left_out = {}
    for at, cells in enumerate(zip(*table.columns, strict=True)):
        if (first := first_like.setdefault(cells, at)) != at:
            left_out[at] = f"it repeats row {table.row_numbers[first]}, and counts once"
    distinct, ids = list(first_like.values()), table.text(record_column)
    matches = match_records([ids[at] for at in distinct], rows, once=True)
    left_out |= {distinct[place]: problem for place, problem in matches.problems.items()}
    by_id = {row.record: row for row in rows}
    found = zip(distinct, matches.records, strict=True)
    return {at: by_id[record] for at, record in found if record is not None}, left_out


def _unusable(row: Row) -> str | None:
    if row.status != "ok":
        return f"the record has no results ({row.status}): {row.message}"
    return "the record is not an ECG" if "not_ecg" in row.findings.split(";") else None


def _incomplete(
    design: Design, patient: str, visit: str, groups_of: dict[str, set[str]]
) -> str | None:
    if not patient:
        return f"it has no {design.patient}"
    if design.visit and not visit:
        return f"it has no {design.visit}"
    if len(groups := groups_of[patient]) > 1:
        return f"{quoted(patient)} is in several groups: {listed(sorted(groups))}"
    return None if groups else f"it has no {design.by}"


def _copies(records: dict[int, Row]) -> dict[int, str]:
    """Return the rows whose recording another row has too. The store's own original counts."""
    originals: dict[str, str] = {}
    left_out = {}
    for at, row in sorted(records.items(), key=lambda each: (each[1].duplicate, each[1].record)):
        if (original := originals.setdefault(row.origin.recording, row.record)) != row.record:
            left_out[at] = f"the record is a copy of {quoted(original)}, and counts once"
    return left_out


def _without_a_row(rows: Sequence[Row], records: dict[int, Row]) -> list[Problem]:
    joined = {row.record for row in records.values()}
    return [
        Problem(None, row.record, "no row of the table is joined to it")
        for row in rows
        if row.record not in joined and row.current and row.status != "skipped"
    ]


def _ordered_groups(groups: set[str], design: Design) -> list[str]:
    ordered = sorted(groups, key=natural_key)
    if len(ordered) > MOST_GROUPS:
        raise EcgflowError(
            f"{design.by} has {len(ordered):,} different values, and the limit is {MOST_GROUPS} "
            "groups; add a column that sorts them into fewer"
        )
    controls = (group for group in ordered if column_key(group) in CONTROL_GROUPS)
    named = design.reference and find_label(design.reference, ordered, "group")
    reference = named or next(controls, ordered[0])
    return [reference, *(group for group in ordered if group != reference)]
