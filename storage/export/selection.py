"""Choose the records of an export: by id, by pattern or by finding."""

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from ecgtasks.core.arrays import Floats
from ecgtasks.core.errors import EcgflowError
from ecgtasks.findings import FINDING_KINDS, examined_kinds
from storage.reading import Store
from storage.sources.discovery.patterns import matcher
from storage.store import Row
from storage.store.listing import split_place
from storage.user_tables.table import quoted

# Before release 1.2, `findings` held no rhythms, and only these columns tell of them.
EARLIER_RHYTHMS = {
    "ventricular_fibrillation": "vf_s",
    "asystole": "asystoles",
    "ventricular_tachycardia": "vt_episodes",
    "pause": "pauses",
    "atrial_fibrillation": "af_s",
}


def select_records(
    store: Store,
    names: Sequence[str] = (),
    findings: Sequence[str] = (),
    *,
    copies: bool = True,
    earlier: bool = True,
) -> list[Row]:
    """Return the rows of the chosen records that have results, in order of id.

    Parameters
    ----------
    store
        Where the records are.
    names
        Ids, or patterns such as ``ward/*``. A record must fit one of them, if there are any.
    findings
        Kinds of finding. A record must have one of them, if there are any.
    copies, earlier
        Whether to take further copies of a recording, and earlier results kept as ``id@key``.
        One that is named by its id is taken anyway.

    Raises
    ------
    EcgflowError
        If a name or a finding is unknown, or no record is left.
    """
    for kind in findings:
        if kind not in FINDING_KINDS:
            kinds = ", ".join(sorted(FINDING_KINDS))
            raise EcgflowError(f"{quoted(kind)} is no kind of finding; choose from {kinds}")
    everything = [row for row in store.rows() if row.has_results]
    rows = [row for row in everything if (earlier or row.current) and (copies or not row.duplicate)]
    if names:
        ids, named = {row.record for row in everything}, set()
        for name in names:
            named |= _matching(rows, name) if name not in ids and _is_pattern(name) else {name}
        for name in sorted(named - ids):
            store.record(name)  # which says why it has no results
        rows = [row for row in everything if row.record in named]
    if findings:
        rows = [row for row in rows if not stated_kinds(row).isdisjoint(findings)]
        if not rows:
            raise EcgflowError(f"none of the records has the finding {' or '.join(findings)}")
    return rows


def stated_kinds(row: Row) -> set[str]:
    """Return a record's findings, with `normal_ecg` and `sinus_rhythm` if they are stated."""
    scored = (entry.partition("=")[0] for entry in row.confidences.split(";"))
    stated = {*scored, *row.findings.split(";")} - {""}
    if not row.not_examined:
        stated.update(kind for kind, column in EARLIER_RHYTHMS.items() if row[column])
    return stated


def finding_flags(rows: Sequence[Row], kinds: Sequence[str]) -> Floats:
    """Return records x kinds: 1 if it is stated, 0 if it is not, NaN if it was not looked for."""

    @cache
    def blank(not_examined: str) -> Floats:
        examined = examined_kinds(not_examined) if not_examined else EARLIER_RHYTHMS
        return np.array([0 if kind in examined else np.nan for kind in kinds], np.float32)

    flags = np.array([blank(row.not_examined) for row in rows]).reshape(-1, len(kinds))
    columns = {kind: column for column, kind in enumerate(kinds)}
    for flags_of_row, row in zip(flags, rows, strict=True):
        for kind in stated_kinds(row) & columns.keys():
            # An earlier release's row cannot say "no" to the other kinds, so its "yes" would bias.
            if row.not_examined or kind in EARLIER_RHYTHMS:
                flags_of_row[columns[kind]] = 1
    return flags


def in_stored_order(rows: Iterable[Row]) -> list[Row]:
    """Sort rows so that reading their results opens each part, and each chunk of it, once."""
    return sorted(rows, key=lambda row: split_place(row.stored.result or "/0"))


def _is_pattern(name: str) -> bool:
    return any(mark in name for mark in "*?[")


def _matching(rows: Sequence[Row], pattern: str) -> set[str]:
    matches = matcher([pattern])
    if not (found := {row.record for row in rows if matches(row.record)}):
        raise EcgflowError(f"no record matches {quoted(pattern)}")
    return found
