"""Which stages of a stored result are up to date, and why the others are due."""

import json
from collections.abc import Iterable, Sequence

from ecgtasks.stages import STAGES, Stage, stage_of
from flows.planning.work_items import Job, Reasons
from storage.store import Row
from storage.store.schema import CLEAN

DAMAGED = "stored result damaged"
NOT_STORED = "clean signal not stored"


def every_stage(reason: str) -> Reasons:
    """Return the same reason for every stage."""
    return dict.fromkeys(STAGES, reason)


class StageCheck:
    """Compares stored results with what a run would make. Inputs are the worker's to compare."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._known: dict[tuple[str, frozenset[str]], Reasons] = {}

    def changes(self, row: Row) -> Reasons:
        """Return why each stage's result in this row is not the wanted one; empty if all are."""
        key = row.stored.made_with, frozenset(row.stored.places)
        if key not in self._known:
            reasons = {name: self._change(stage, row) for name, stage in STAGES.items()}
            self._known[key] = {name: reason for name, reason in reasons.items() if reason}
        return self._known[key]

    def is_reusable(self, row: Row, output: str) -> bool:
        """Return True if the row has this output, made as the run would make it."""
        stage, changed = stage_of(output), {STAGES[name].output for name in self.changes(row)}
        if output not in row.stored.places:
            return False
        if output == stage.evidence and stage.output in changed:
            stored, wanted = row.stored.methods.get(stage.name), self._job.methods[stage.name]
            return not stage.change(stored, wanted, output)
        return stage.output not in changed

    def wanted_settings(self, stage: str) -> str:
        """Return the run's settings of a stage as text, for a later stage that also reads them."""
        return json.dumps(self._job.methods[stage].settings, sort_keys=True)

    def due_in_all(self, rows: Sequence[Row]) -> dict[str, str]:
        """Return the stages that are up to date in none of these rows, with the first's reasons."""
        changed = [{STAGES[name].output for name in self.changes(row)} for row in rows]
        return {
            name: reason
            for name, reason in self.changes(rows[0]).items()
            if all(STAGES[name].output in outputs for outputs in changed)
        }

    def _change(self, stage: Stage, row: Row) -> str:
        settings, stored = self._job.settings, row.stored.methods
        if not any(made.models for made in stored.values()):
            return "stored by release 1.0"
        if change := stage.change(stored.get(stage.name), self._job.methods[stage.name]):
            return change
        if {stage.output, stage.evidence or stage.output} - row.stored.places.keys():
            is_off = getattr(getattr(settings, stage.name), "target", "") == "none"
            return "" if is_off else DAMAGED
        lacks_clean = settings.run.store_clean and CLEAN not in row.stored.places
        return NOT_STORED if lacks_clean and stage.output == "denoise" else ""


def with_dependents(due: Reasons) -> Reasons:
    """Add the stages that must follow those that are due, and those that may."""
    reasons = dict(due)
    for name, stage in STAGES.items():
        if name not in due and (cause := _cause(stage, reasons)):
            may = f"only if {cause} changes the {stage.takes}"
            reasons[name] = may if stage.takes else f"redone with {cause}"
    for name in STAGES:  # a stage that is kept in a later one
        if name not in reasons and STAGES[name].output in reasons:
            reasons[name] = f"redone with {STAGES[name].output}"
    return reasons


def reasons_for(made: Iterable[str], due: Reasons) -> Reasons:
    """Return why each stage was worked on, given the outputs made and the stages known as due."""
    worked = [name for name, stage in STAGES.items() if {stage.output, stage.evidence} & {*made}]
    causes = {name: _cause(STAGES[name], worked) or STAGES[name].kept_in for name in worked}
    return {
        name: due.get(name) or (f"redone with {cause}" if cause else "header changed")
        for name, cause in causes.items()
    }


def _cause(stage: Stage, due: Iterable[str]) -> str:
    """Return the first of the `due` stages whose result this one takes; empty if none."""
    return next((name for name in due if name in stage.after), "")
