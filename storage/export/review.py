"""Export the corrections, and the questions whose answers would change most."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from ecgtasks.review import LogEntry
from storage.export.files import Exported
from storage.export.table_files import as_columns, new_tables
from storage.reading import Store
from storage.store import DamagedStore, Row
from storage.store.listing import in_stored_order
from storage.store.schema import Column

CORRECTION_COLUMNS = (
    Column("record", str, "The record's id"),
    Column("action", str, "beat, similar, episode, no_episode, confirm, reject or reviewed"),
    Column("start_s", float, "The time of the beat, or the start of the span"),
    Column("end_s", float, "The end of the span"),
    Column("label", str, "The beat's class or none; or the kind of episode or finding"),
    Column("note", str, "Free text; for the action reviewed, the conclusion"),
    Column("reviewer", str, "Who made it"),
    Column("made_at", str, "When, ISO 8601"),
    Column("problem", str, "Why it does not apply; empty if it does"),
)
QUESTION_COLUMNS = (
    Column("record", str, "The record's id"),
    Column("time_s", float, "The time of the beat, from the record's start"),
    Column("label", str, "Its present class"),
    Column("beats", int, "The beats that it stands for, itself included"),
)
NO_RECORD = "the store no longer has this recording"
RECORDS_AT_ONCE = 2000


def write_corrections(
    store: Store,
    folder: Path,
    rows: Sequence[Row],
    format: str = "csv",
    *,
    anonymous: bool = False,
    replace: bool = False,
) -> Exported:
    """Write the corrections in force as a table that `ecgflow correct` reads.

    Copies of a recording share their corrections, which are listed once. If `rows` are all the
    store's records, the corrections that belong to none of them are listed too.
    """
    done, logs = Exported(), dict[str, Sequence[LogEntry]]()
    listed: set[tuple[str, str]] = set()
    for row in sorted(rows, key=lambda row: row.duplicate):
        if listed >= (names := {(s.name.id, s.name.name_digest) for s in store.log.saves(row)}):
            continue
        listed |= names
        try:
            logs[row.record] = store.record_at(row).review.log
        except DamagedStore:  # the results can be made again, and the corrections cannot
            logs[row.record] = store.log.entries(row)
        if damage := store.log.damage(row):
            done.failures[row.record] = f"some of its corrections: {damage[0]}"
    is_whole = len(rows) == sum(row.has_results for row in store.machine_rows())
    for save in store.log.orphans() if is_whole else ():
        entries = (LogEntry(correction, NO_RECORD) for correction in save.corrections)
        logs[save.record] = [*logs.get(save.record, ()), *entries]

    hidden = dict.fromkeys(("note", "reviewer", "made_at"), "") if anonymous else {}
    lines = [
        {"record": record, **asdict(entry.correction), "problem": entry.problem, **hidden}
        for record in sorted(logs)
        for entry in logs[record]
    ]
    with new_tables(folder, {"corrections": CORRECTION_COLUMNS}, format, replace=replace) as append:
        append["corrections"](as_columns(CORRECTION_COLUMNS, lines))
    done.written = len(lines)
    return done


def write_questions(
    store: Store, folder: Path, rows: Sequence[Row], format: str = "csv", *, replace: bool = False
) -> Exported:
    """Write twenty questions for each record, the most useful first, given the answers so far."""
    done = Exported()
    with new_tables(folder, {"questions": QUESTION_COLUMNS}, format, replace=replace) as append:
        for first in range(0, len(rows), RECORDS_AT_ONCE):
            lines = []
            for row in in_stored_order(rows[first : first + RECORDS_AT_ONCE]):
                try:
                    asked = store.record_at(row).questions()
                except DamagedStore as error:
                    done.failures[row.record] = str(error)
                    continue
                lines += [vars(q) | {"record": row.record, "beats": len(q.beats)} for q in asked]
            lines.sort(key=lambda line: str(line["record"]))
            append["questions"](as_columns(QUESTION_COLUMNS, lines))
            done.written += len(lines)
    return done
