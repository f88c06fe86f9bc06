"""Apply a table of corrections or undo a record's, and update what is drawn from the results."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ecgtasks.core.errors import EcgflowError
from storage.corrections import save_corrections, undo_corrections
from storage.corrections.table import CorrectionsTable, read_corrections
from storage.reading import Store, open_store, refresh_records_group
from storage.report.render import redraw


@dataclass(frozen=True)
class CorrectionSummary:
    """What `correct` or `undo` did."""

    changed: dict[str, int]  # by record: the corrections that were added, or taken back
    already_logged: int = 0  # rows that were left out, because the log has them
    corrected_beats: int = 0  # in the records named, the beats that now differ from the machine's
    unapplied: dict[str, str] = field(default_factory=dict)  # by record: why some do not apply
    report: Path | None = None  # its index.html, if the store has one
    warning: str = ""  # why the report or the group `records` could not be brought up to date


def correct(
    store: str | os.PathLike[str], corrections: CorrectionsTable, *, reviewer: str = ""
) -> CorrectionSummary:
    """Add corrections to a store, all or none, and bring its report up to date.

    Parameters
    ----------
    store
        Its path or URL.
    corrections
        A CSV or Excel file, a DataFrame, or a list of dicts. The columns are `record`, `action`,
        `start_s`, `end_s` and `label`, and optionally `note`, `reviewer` and `made_at`
        (ISO 8601). Times are seconds from the record's start. The actions are `beat` and
        `similar`, with a class or `none` as label; `episode` and `no_episode`, with a kind and a
        span; `confirm` and `reject`, with a kind; and `reviewed`, with the conclusion as note.
    reviewer
        The name to log for rows without one. By default ECGFLOW_REVIEWER, or the login name.

    Returns
    -------
    CorrectionSummary
        How many corrections each record gained, and which of them do not apply.

    Raises
    ------
    EcgflowError
        If any row is bad. The message lists them, and nothing has been changed.
    """
    opened = open_store(store)
    checked = read_corrections(opened, corrections)
    added = save_corrections(opened, checked, reviewer)
    return _summary(opened, added, len(checked) - added.total(), {name for name, _ in checked})


def undo(
    store: str | os.PathLike[str], record: str, *, reviewer: str = "", last_only: bool = False
) -> CorrectionSummary:
    """Take back a record's corrections, and bring the report up to date.

    Parameters
    ----------
    store
        Its path or URL.
    record
        The record's id.
    reviewer
        The name to log. By default ECGFLOW_REVIEWER, or the login name.
    last_only
        Take back only what this reviewer saved last, and not everyone's corrections.
    """
    opened = open_store(store)
    undone = undo_corrections(opened, record, reviewer, last_only=last_only)
    return _summary(opened, {record: len(undone)} if undone else {}, 0, {record})


def refresh(store: Store) -> Path | None:
    """Bring the report and the group `records` up to date. Return the report's page, if any."""
    store = refresh_records_group(store)
    return redraw(store, store.report_folder)


def _summary(
    store: Store, changed: Mapping[str, int], already_logged: int, named: set[str]
) -> CorrectionSummary:
    store, report, warning = store.latest(), None, ""
    try:
        report = refresh(store)
    except EcgflowError as error:  # the corrections are saved, so this is no refusal
        warning = str(error)
    rows = [row for row in store.rows() if row.record in named]
    beats, unapplied = sum(row.corrected_beats or 0 for row in rows), store.unapplied(rows)
    return CorrectionSummary(dict(changed), already_logged, beats, unapplied, report, warning)
