"""The results of `evaluate` and `compare`, arranged for the overview."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from storage.evaluation.labels import TITLES
from storage.evaluation.record_score import EVENTS
from storage.reading import Store
from storage.report.drawing import charts
from storage.report.drawing.charts import Chart, Layer
from storage.report.wording import WAVE_MEASURES
from storage.store import Table
from storage.store.runs import group_ids
from storage.store.tables import as_rows

StudyLine = dict[str, Any]  # of one of a study's tables
MOST_SCORED = 200  # records listed with their scores
WANDER_BAND_HZ = 5  # above it, baseline methods do not differ
SPECTRUM_STYLES = ("untouched", "line", "dashed", "dash-dotted", "dotted")
SCORED = {  # by the prefix of their columns
    "qrs": "Beats found",
    "v": "Ventricular beats",
    "s": "Supraventricular beats",
    "af": "Atrial fibrillation",
    "flutter": "Atrial flutter",
    "vf": "Ventricular flutter or fibrillation",
}


@dataclass(frozen=True)
class Evaluation:
    subjects: dict[str, str]  # those of SCORED and EVENTS that have a figure
    by_record: list[str]  # the subjects shown for each record
    totals: list[StudyLine]
    records: list[StudyLine]  # most errors first
    confusion: list[StudyLine]
    waves: dict[str, StudyLine]  # by the title of a mark or an interval
    notes: dict[str, Any]
    outdated: bool  # some record was processed after the scoring


@dataclass(frozen=True)
class DiagnosisScores:
    kinds: dict[str, StudyLine]  # by title
    notes: dict[str, Any]
    outdated: bool


@dataclass(frozen=True)
class Contest:
    """The methods of one stage, best first."""

    stage: str
    added: list[str]
    scores: list[StudyLine]
    spectra: Chart


@dataclass(frozen=True)
class ComparisonPage:
    contests: list[Contest]
    hit_ratios: list[list[StudyLine]]  # a line for each measure and wavelet, a cell for each rule
    notes: dict[str, Any]


def evaluation(store: Store) -> Evaluation | None:
    """Return the last scoring of beats, rhythms and waves, if there was one."""
    study = store.study("evaluate")
    if study is None:
        return None
    totals, records = _rows(study.tables["totals"]), _rows(study.tables["records"])
    subjects = {
        key: title
        for key, title in (SCORED | EVENTS).items()
        if any(totals[0].get(f"{key}_{figure}_pct") is not None for figure in ("se", "ppv", "sp"))
    }
    errors = [f"{key}_{kind}_beats" for key in ("qrs", "v", "s") for kind in ("missed", "false")]
    records.sort(key=lambda row: -sum(row[name] or 0 for name in errors))
    return Evaluation(
        subjects,
        [key for key in subjects if key in SCORED],
        totals,
        records[:MOST_SCORED],
        _rows(study.tables["confusion"]) if "qrs" in subjects else [],
        {WAVE_MEASURES[line["measure"]]: line for line in _rows(study.tables.get("waves", {}))},
        study.notes,
        _is_older_than_results(store, "evaluate"),
    )


def diagnosis_scores(store: Store) -> DiagnosisScores | None:
    """Return the last scoring of diagnoses, if there was one."""
    study = store.study("diagnoses")
    if study is None:
        return None
    kinds = {
        TITLES.get(line["kind"]) or line["kind"]: line for line in _rows(study.tables["kinds"])
    }
    return DiagnosisScores(kinds, study.notes, _is_older_than_results(store, "diagnoses"))


def _is_older_than_results(store: Store, kind: str) -> bool:
    made = max(name for name in group_ids(store.folder, "studies") if name.endswith(f"-{kind}"))
    return any(row.run > made for row in store.rows() if row.has_results)


def comparison(store: Store) -> ComparisonPage | None:
    """Return what the report shows of the last `ecgflow compare`, or None if there was none."""
    study = store.study("compare")
    if study is None:
        return None
    scores, spectra = _rows(study.tables["scores"]), _rows(study.tables["spectra"])
    trials = _rows(study.tables["trials"])
    contests = []
    for stage in dict.fromkeys(row["stage"] for row in scores):
        ranked = [row for row in scores if row["stage"] == stage]
        added = [t["added"] for t in trials if t["stage"] == stage and t["snr_db"] is not None]
        chart = _spectra(stage, ranked, [row for row in spectra if row["stage"] == stage])
        contests.append(Contest(stage, list(dict.fromkeys(added)), ranked, chart))
    hits: dict[tuple[str, str], list[StudyLine]] = defaultdict(list)
    for row in _rows(study.tables["hit_ratios"]):
        hits[row["measure"], row["wavelet"]].append(row)
    return ComparisonPage(contests, list(hits.values()), study.notes)


def _spectra(stage: str, ranked: Sequence[StudyLine], points: Sequence[StudyLine]) -> Chart:
    """Plot the uncleaned records beside the best setting of each leading method."""
    leaders = {"none": "none"}
    for row in sorted(ranked, key=lambda row: not row["winner"]):
        leaders.setdefault(row["method"].split()[0], row["method"])
    highest_hz = WANDER_BAND_HZ if stage == "baseline" else inf
    curves = {
        method: np.array(
            [
                (row["frequency_hz"], row["power_db"])
                for row in points
                if row["method"] == method and row["frequency_hz"] <= highest_hz
            ],
            np.float64,
        ).reshape(-1, 2)
        for method in list(leaders.values())[: len(SPECTRUM_STYLES)]
    }
    everything = np.concatenate(list(curves.values()))
    x = charts.axis("Frequency, Hz", everything[:, 0], including=(0,))
    y = charts.axis("Power, dB of 1 µV²/Hz", everything[:, 1], steps=7)
    layers = [
        Layer(style, charts.curve(x, y, *curve.T), "not cleaned" if method == "none" else method)
        for (method, curve), style in zip(curves.items(), SPECTRUM_STYLES, strict=False)
    ]
    return Chart(x, y, layers)


def _rows(table: Table) -> list[StudyLine]:
    return list(as_rows(table))
