"""Choose the records of an export: by id, by pattern or by finding."""

from collections.abc import Sequence

from ecgtasks.core.errors import EcgflowError
from ecgtasks.findings import FINDING_KINDS
from storage.names import quoted
from storage.reading import Store
from storage.sources.discovery.patterns import matcher
from storage.store import Row
from storage.store.findings import stated_kinds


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


def _is_pattern(name: str) -> bool:
    return any(mark in name for mark in "*?[")


def _matching(rows: Sequence[Row], pattern: str) -> set[str]:
    matches = matcher([pattern])
    if not (found := {row.record for row in rows if matches(row.record)}):
        raise EcgflowError(f"no record matches {quoted(pattern)}")
    return found
