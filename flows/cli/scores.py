"""Lay out the scores of `ecgflow evaluate` as lines for the terminal."""

from collections.abc import Sequence
from typing import Any

from storage.evaluation.record_score import EVENTS
from storage.names import listed, printable
from storage.report.wording import WAVE_MEASURES
from storage.store import Study, Table
from storage.store.tables import as_rows

MOST_LISTED = 200  # records; the store and the report have them all
MOST_UNMATCHED = 5  # rows of a table of labels
PRINTED = {
    "qrs_se_pct": "QRS Se", "qrs_ppv_pct": "+P", "qrs_f1_pct": "F1",
    "v_se_pct": "V Se", "v_ppv_pct": "+P", "s_se_pct": "S Se", "s_ppv_pct": "+P",
    "af_se_pct": "AF Se", "af_ppv_pct": "+P",
    "flutter_se_pct": "AFL Se", "flutter_ppv_pct": "+P",
    "vf_se_pct": "VF Se", "vf_ppv_pct": "+P", "vf_sp_pct": "Sp",
}  # fmt: skip


def annotation_lines(study: Study) -> list[str]:
    """Return the scores of beats, rhythms and waves, with remarks on what was scored."""
    return [*_scores(**study.tables), *_remarks(study.notes, study.tables["records"])]


def diagnosis_lines(study: Study, labels: str | None, unmatched: Sequence[str]) -> list[str]:
    """Return the scores of diagnoses. `labels` names the user's table, if there was one."""
    rows = [
        ["diagnosis", "cases", "missed", "false", "not examined", "Se", "+P", "F1", "Sp", "AUC"]
    ]
    for line in as_rows(study.tables["kinds"]):
        *counts, se, ppv, f1, sp, auc = line.values()
        shares = [*map(_figure, (se, ppv, f1, sp)), "-" if auc is None else f"{auc:.3f}"]
        rows.append([*map(str, counts), *shares])
    notes, source = study.notes, labels or "the SNOMED codes in their headers"
    lines = [
        *_aligned(rows),
        "",
        f"Diagnoses of {notes['records']} records, against {source}. A kind that was not examined "
        "counts as not stated.",
        _whose_labels(notes["corrected"], notes["records"]),
    ]
    if notes["trained_on"]:
        lines.append(
            f"The diagnoses were learned from {notes['trained_on']} of these records, "
            "so expect less on new ones."
        )
    if notes["unknown_labels"]:
        lines.append(f"Labels that ecgflow has no kind for: {listed(notes['unknown_labels'])}.")
    if unmatched:
        lines += [f"Rows that name no one record: {len(unmatched)}.", *unmatched[:MOST_UNMATCHED]]
    return lines


def _whose_labels(corrected: int, count: int) -> str:
    if not corrected:
        return "Scored the machine's own labels."
    return (
        f"Scored corrected labels in {corrected} of {count} records; "
        "--machine scores the machine's own."
    )


def _scores(records: Table, totals: Table, confusion: Table, waves: Table) -> list[str]:
    shown = [name for name in PRINTED if totals[name][0] is not None]
    names = [
        printable(f"{record}{' *' if models else ''}")
        for record, models in zip(records["record"], records["trained_on"], strict=True)
    ]
    rows = [["record", *(PRINTED[name] for name in shown)]]
    for titles, table in ((names[:MOST_LISTED], records), (totals["total"], totals)):
        for index, title in enumerate(titles):
            values = (table[name][index] for name in shown)
            rows.append([str(title), *map(_figure, values)])
    lines = _aligned(rows)
    if events := _events(totals):
        lines += [
            "",
            *_aligned([["in all records", "reference", "missed", "false", "Se", "+P"], *events]),
        ]
    if totals["qrs_reference_beats"][0] is not None:
        body = [list(map(str, row)) for row in zip(*confusion.values(), strict=True)]
        lines += ["", *_aligned([["reference \\ found", *list(confusion)[1:]], *body])]
    if len(waves["measure"]):
        titles = ["waves", "cases", "found %", "mean error", "error SD", "mean deviation"]
        body = [
            [WAVE_MEASURES[str(name)], str(cases), *map(_figure, figures)]
            for name, cases, *figures in zip(*waves.values(), strict=True)
        ]
        lines += ["", *_aligned([titles, *body]), "Errors are in ms: ours less the reference's."]
    return lines


def _events(totals: Table) -> list[list[str]]:
    rows = []
    for key, title in EVENTS.items():
        counts = [totals[f"{key}_{name}"][0] for name in ("reference", "missed", "false")]
        if any(counts):
            shares = (totals[f"{key}_{name}_pct"][0] for name in ("se", "ppv"))
            rows.append([title, *map(str, counts), *map(_figure, shares)])
    return rows


def _figure(value: object) -> str:
    return "-" if value is None else f"{value:.2f}"


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        " ".join([title.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for title, *cells in rows
    ]


def _remarks(notes: dict[str, Any], records: Table) -> list[str]:
    count = len(records["record"])
    lines = [
        "",
        "Percentages: of beats for QRS, V and S, and of time for AF, flutter (AFL) and VF.",
        _whose_labels(len(notes["corrected"]), count),
    ]
    if late := sum(map(bool, records["scored_from_s"])):
        lines.append(f"Scored from {notes['learning_s']:g} s: {late} of {count} records.")
    if count > MOST_LISTED:
        lines.append(
            f"The first {MOST_LISTED} of {count} records are listed; the totals cover all."
        )
    if notes["trained_on"]:
        lines.append(
            f"* A model was trained on this patient ({len(notes['trained_on'])} of {count} "
            "records), so expect less on new ones."
        )
    else:
        lines.append("No model was trained on these records, going by their names and rates.")
    if notes["without_rhythms"]:
        lines.append(
            f"{notes['without_rhythms']} of {count} references have no rhythm labels, so any AF, "
            "flutter or VF found there counts as false."
        )
    if notes["false_p_pct"] is not None:
        lines.append(f"P waves were marked on {notes['false_p_pct']:.1f}% of beats that have none.")
    if notes["undelineated"]:
        lines.append(f"Waves not scored, as no run has measured them: {notes['undelineated']}.")
    for key, words in (("without_reference", "annotations"), ("failed_records", "results")):
        if notes[key]:
            lines.append(f"Records not scored, for want of {words}: {notes[key]}.")
    return [*lines, *(f"Not scored: {problem}" for problem in notes["unreadable"])]
