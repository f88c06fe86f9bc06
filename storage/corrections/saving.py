"""Add corrections to a store's log, and take them back."""

import getpass
import os
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime

from ecgtasks.core.errors import EcgflowError
from ecgtasks.review import Correction
from ecgtasks.review.correction import LONGEST_NAME, MOST_ANSWERS, utc_text
from storage.names import printable
from storage.reading import Store
from storage.reading.log import results_digest
from storage.store import Row
from storage.store.folders import writing_to
from storage.store.log_files import LogContent, LogFiles, SaveName, name_digest, new_save_id
from storage.store.store import CORRECTIONS

MOST_LISTED = 20


class RefusedCorrections(EcgflowError):
    """Some corrections are not well formed, so none was saved."""

    def __init__(self, problems: Sequence[str]) -> None:
        more = [f"and {len(problems) - MOST_LISTED:,} more"] * (len(problems) > MOST_LISTED)
        lines = [*map(printable, problems[:MOST_LISTED]), *more]
        super().__init__("\n  ".join(["nothing was corrected:", *lines]))


def default_reviewer() -> str:
    """Return the name to log if none is given: ECGFLOW_REVIEWER, or else the login name."""
    try:
        return os.environ.get("ECGFLOW_REVIEWER", "").strip() or getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "unknown"


def add_corrections(
    store: Store, record_id: str, corrections: Sequence[Correction], reviewer: str = ""
) -> Store:
    """Save corrections to one record, as one step for `undo_corrections`.

    Return the store as it now is. Raise EcgflowError, with nothing saved, if one is ill formed.
    """
    store = store.latest()
    duration_s = store.machine_row(record_id).duration_s
    try:
        checked = [correction.checked(duration_s) for correction in corrections]
    except ValueError as error:
        raise EcgflowError(printable(f"{record_id}: {error}")) from None
    save_corrections(store, [(record_id, correction) for correction in checked], reviewer)
    return store.latest()


def save_corrections(
    store: Store, corrections: Sequence[tuple[str, Correction]], reviewer: str = ""
) -> Counter[str]:
    """Save checked corrections, all or none. Return how many were new, by record.

    Those that the log has already are left out, so the same table may be given twice.
    """
    reviewer, now = _checked_name(reviewer), utc_text(datetime.now(UTC))
    # Copies of a recording share a log, so their rows go into one save, in order.
    rows: dict[str, Row] = {}
    given: dict[str, list[Correction]] = defaultdict(list)
    for record_id, correction in corrections:
        row = store.machine_row(record_id)
        row = rows.setdefault(row.origin.recording, row)
        given[row.record].append(replace(correction, reviewer=correction.reviewer or reviewer))

    saves = {}
    for row in rows.values():
        logged = [one.correction for one in store.log.entries(row) if not one.problem]
        new = [replace(one, made_at=one.made_at or now) for one in _new(given[row.record], logged)]
        answers = {one.start_s for one in (*logged, *new) if one.action == "similar"}
        if len(answers) > MOST_ANSWERS and any(one.action == "similar" for one in new):
            problem = f"{row.record} would pass the limit of {MOST_ANSWERS} 'similar' corrections"
            raise RefusedCorrections([f"{problem}; 'beat' has no limit"])
        if new:
            saves[row.record] = {"corrections": list(map(asdict, new)), "undoes": []}
    _write(store, saves, reviewer)
    return Counter({record: len(save["corrections"]) for record, save in saves.items()})


def _new(given: list[Correction], logged: list[Correction]) -> list[Correction]:
    """Leave out those that were exported from this log, and a repeat of its last corrections."""
    known = set(logged)
    given = [one for one in given if one not in known]
    last = [replace(one, made_at="") for one in logged[-len(given) :]]
    return [] if last == given else given


def undo_corrections(
    store: Store, record_id: str, reviewer: str = "", *, last_only: bool = False
) -> list[Correction]:
    """Take back all of a record's corrections, or only this reviewer's last save.

    Return those that were taken back. They stay in the log, with who undid them and when.
    """
    store, reviewer = store.latest(), _checked_name(reviewer)
    saves = store.log.saves(store.machine_row(record_id))
    if last_only:
        saves = [save for save in saves if save.reviewer == reviewer][-1:]
    if saves:
        undo: LogContent = {"corrections": [], "undoes": [save.name.id for save in saves]}
        _write(store, {record_id: undo}, reviewer)
    return [correction for save in saves for correction in save.corrections]


def _checked_name(reviewer: str) -> str:
    if len(reviewer) > LONGEST_NAME:
        raise EcgflowError(f"a reviewer's name may have at most {LONGEST_NAME} characters")
    return reviewer.strip() or default_reviewer()


def _write(store: Store, saves: Mapping[str, LogContent], reviewer: str) -> None:
    if not saves:
        return
    rows = [store.machine_row(record_id) for record_id in saves]
    save_id = new_save_id(name for row in rows for name in store.log.names(row))
    names = [SaveName(save_id, row.origin.samples, name_digest(row.origin.name)) for row in rows]
    LogFiles(store.folder).write(
        {
            name: {
                "record": row.record,
                "reviewer": reviewer,
                "duration_s": row.duration_s,
                "results": results_digest(row),
                **saves[row.record],
            }
            for name, row in zip(names, rows, strict=True)
        }
    )
    if "remove" in store.trims_since_opening():  # it may have passed while this was being written
        held = {row.origin.samples for row in Store(store.folder).machine_rows()}
        gone = {
            name: row for name, row in zip(names, rows, strict=True) if name.samples not in held
        }
        with writing_to(store.folder):
            for name in gone:
                store.folder.remove(f"{CORRECTIONS}/{name.file}")
        if gone:
            ids = ", ".join(f"'{row.record}'" for row in gone.values())
            raise EcgflowError(f"{ids} was removed from the store meanwhile, and not corrected")
