"""Score the diagnoses in a store against reference labels, and keep the scores in it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ecgtasks.classify import Analysis
from ecgtasks.delineate import Delineation
from ecgtasks.diagnose import Diagnosis
from ecgtasks.diagnose.findings import all_stated
from ecgtasks.evaluation.diagnoses import score_kind
from ecgtasks.findings import examined_kinds
from storage.evaluation.labels import ECTOPY, TITLES, header_labels, kind_named, kinds_in
from storage.evaluation.trained_on import models_trained_on
from storage.reading import Store
from storage.store import Study, Value
from storage.store.listing import in_stored_order
from storage.store.tables import as_columns

STUDY_KIND = "diagnoses"


@dataclass(frozen=True)
class Verdicts:
    """What the reference and ecgflow each say of one record."""

    reference: set[str]
    stated: set[str]
    probabilities: dict[str, float]
    examined: frozenset[str]


def evaluate_diagnoses(
    store: Store, labels: Mapping[str, Sequence[str]] | None = None
) -> Study | None:
    """Score each kind that the reference has a case of. Return None if no record has labels.

    Parameters
    ----------
    store
        The scores are kept in it, as its latest study of the kind "diagnoses".
    labels
        By record id. By default, the SNOMED codes in the records' headers.
    """
    verdicts, unknown, seen_samples, trained_on, corrected = [], Counter[str](), set(), 0, 0
    rows = [row for row in store.rows() if row.current and row.has_results]
    for row in in_stored_order(row for row in rows if labels is None or row.record in labels):
        record = store.record_at(row)
        own = header_labels(record.header.comments) if labels is None else labels[row.record]
        if own is None or row.origin.recording in seen_samples:  # a copy would count twice
            continue
        seen_samples.add(row.origin.recording)
        verdicts.append(
            verdicts_of(record.analysis, record.delineation, record.diagnosis, kinds_in(own))
        )
        unknown.update(label for label in own if not kind_named(label))
        trained_on += "diagnoses" in models_trained_on(row)
        corrected += bool(row.corrections)
    if not verdicts:
        return None
    lines = [score_line(kind, verdicts) for kind in TITLES]
    notes = {
        "records": len(verdicts),
        "trained_on": trained_on,
        "corrected": corrected,
        "from_headers": labels is None,
        "unknown_labels": sorted(unknown, key=lambda label: (-unknown[label], label)),
    }
    scored = as_columns([line for line in lines if line["cases"]], list(lines[0]))
    study = Study({"kinds": scored}, notes)
    store.write_study(STUDY_KIND, study)
    return study


def score_line(kind: str, verdicts: Sequence[Verdicts]) -> dict[str, Value]:
    """Return one kind's figures. Where it was not looked for, it counts as not stated."""
    score = score_kind(
        [kind in one.reference for one in verdicts],
        [kind in one.stated for one in verdicts],
        [one.probabilities.get(kind, float(kind in one.stated)) for one in verdicts],
    )
    counts = score.counts
    return {
        "kind": kind,
        "cases": int(counts.tp + counts.fn),
        "missed": int(counts.fn),
        "false": int(counts.fp),
        "not_examined": sum(kind not in one.examined for one in verdicts if kind not in ECTOPY),
        **{f"{name}_pct": getattr(counts, f"{name}_pct") for name in ("se", "ppv", "f1", "sp")},
        "auc": score.auc,
    }


def verdicts_of(
    analysis: Analysis,
    delineation: Delineation | None,
    diagnosis: Diagnosis | None,
    reference: set[str],
) -> Verdicts:
    """Set a record's results beside the kinds that its reference gives it."""
    stated = all_stated(analysis, delineation, diagnosis)
    judged = (*stated, *(diagnosis.statements if diagnosis else ()))
    return Verdicts(
        reference,
        {one.kind for one in stated} | {kind for kind in ECTOPY if getattr(analysis.summary, kind)},
        {one.kind: one.probability for one in judged if one.probability is not None},
        examined_kinds(diagnosis.gap_codes if diagnosis else ""),
    )
