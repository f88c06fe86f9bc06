"""Put a record's stored results and its corrections together."""

from collections.abc import Callable, Sequence
from typing import Any

from ecgtasks.core.recording import Header
from ecgtasks.diagnose.findings import finding_columns
from ecgtasks.review import LogEntry
from ecgtasks.review.record import CorrectedResults, MachineResults
from ecgtasks.stages import STAGES
from storage.reading.log import Save, results_digest
from storage.store import Row, Value
from storage.store.columns import result_columns

CONCLUDED = ("classify", "delineate", "diagnose")  # the stages that a correction redoes
LOST = "some of its corrections are damaged or lost, and are not applied (see `ecgflow verify`)"
CHANGED = "it was analysed again after it was reviewed, with other results"


def corrected_results(
    row: Row, header: Header, output: Callable[[str], Any], log: Sequence[LogEntry]
) -> CorrectedResults:
    """Apply a log to a record's outputs, under the limits that they were made with."""
    methods = row.stored.methods
    machine = MachineResults(
        header,
        analysis=output("classify"),
        labelling=output("labels"),
        delineation=output("delineate"),
        marking=output("marks"),
        diagnosis=output("diagnose"),
        reading=output("reading"),
        settings={name: STAGES[name].settings_from(methods.get(name)) for name in CONCLUDED},
    )
    return CorrectedResults(machine, log)


def corrected_columns(
    row: Row, results: CorrectedResults, saves: Sequence[Save]
) -> dict[str, Value]:
    """Return the columns in which a record's corrected row differs from the machine's `row`."""
    review, lost = results.review, sum(bool(save.damage) for save in saves)
    unapplied = sum(bool(entry.problem) for entry in review.log)
    columns: dict[str, Value] = {
        "corrections": len(review.log) - unapplied,
        "corrections_unapplied": unapplied + lost,
        "corrected_beats": review.corrected_beats,
    }
    if any(entry.correction.action != "reviewed" for entry in review.log):
        corrected = results.analysis, results.delineation, results.diagnosis
        columns |= result_columns(*corrected)
        columns |= finding_columns(*corrected, review.confirmed, review.rejected)
    warnings = [LOST] if lost else []
    if reviewed := review.reviewed:
        columns |= {"reviewed_by": reviewed.reviewer, "reviewed_at": reviewed.made_at}
        columns["conclusion"] = reviewed.note
        seen = [save.results for save in saves if reviewed in save.corrections]
        warnings += [] if results_digest(row) in seen else [CHANGED]
    columns["message"] = "; ".join(filter(None, [*warnings, row.message]))
    return {name: value for name, value in columns.items() if value != row.cell(name)}
