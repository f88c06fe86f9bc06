"""The results of `evaluate` and `compare` on the overview."""

from dataclasses import replace

import numpy as np

from ecgtasks.evaluation.cleaners.grid import candidates
from ecgtasks.evaluation.cleaners.measures import SPECTRUM_HZ, BlindScore, CleaningScore
from ecgtasks.evaluation.cleaners.settings import CompareSettings
from ecgtasks.evaluation.cleaners.tables import sum_up
from ecgtasks.evaluation.cleaners.trials import NOTHING_ADDED, RecordResult
from storage.evaluation.scores import evaluate
from storage.reading import Store, open_store
from storage.report import ReportSettings, render_report
from storage.store import Study, create_store
from tests.storage.report.stores import SOURCE, add_run, made, words

NO_PAGES = ReportSettings(pages=0)


def test_scores_and_the_confusion_matrix_are_shown_and_said_to_be_old_after_a_run(tmp_path):
    record = made("a", duration_s=30)
    record = replace(record, row=record.row | {"source_path": "a.hea"})
    store = add_run(tmp_path / "s.zarr", record)
    beats = record.outputs["classify"].beats.samples[:20]
    codes = np.array([5] * 2 + [1] * 18)  # V and N, in the top six bits of a WFDB annotation
    np.append(codes << 10 | np.diff(beats, prepend=0), 0).astype("<u2").tofile(tmp_path / "a.atr")
    evaluate(store, references=str(tmp_path))
    false = record.row["beats"] - 20

    text = words(render_report(open_store(tmp_path / "s.zarr"), settings=NO_PAGES))
    assert f"Beats found 100.00 {2000 / (20 + false):.2f}" in text
    assert "N 18 0 0 0 0 0 S 0 0 0 0 0 0 V 2 0 0 0 0 0" in text
    assert f"no beat {false} 0" in text
    assert "older than" not in text
    later = add_run(tmp_path / "s.zarr", made("b", duration_s=5))
    assert "older than some results" in words(render_report(later, settings=NO_PAGES))


def test_the_scores_of_diagnoses_are_shown(tmp_path):
    store = add_run(tmp_path / "s.zarr", made("a", duration_s=5))
    line = {"kind": "lvh", "cases": 4, "not_examined": 1, "se_pct": 75.0, "ppv_pct": 50.0}
    line |= {"f1_pct": 60.0, "sp_pct": 90.0, "auc": 0.875}
    notes = {"records": 34, "trained_on": 2, "corrected": 0}
    store.write_study("diagnoses", Study({"kinds": {k: [v] for k, v in line.items()}}, notes))
    text = words(render_report(open_store(tmp_path / "s.zarr"), settings=NO_PAGES))
    assert "Left ventricular hypertrophy 4 1 75.0 50.0 60.0 90.0 0.875" in text
    assert "learned from 2 of these records" in text and "older than" not in text


def test_a_store_that_holds_only_a_comparison_shows_it_or_says_that_it_is_damaged(tmp_path):
    choices = CompareSettings()
    grid = candidates(choices)

    def scores(method):
        gain_db, height_pct = {"hard": (9.0, 60.0), "firm": (5.0, 99.0)}.get(method, (0.0, 100.0))
        score = CleaningScore(gain_db, 10.0, height_pct, 0.0)
        return {NOTHING_ADDED: score, ("white", 6.0): score}

    result = RecordResult(
        {candidate: scores(candidate.settings.method) for candidate in grid},
        dict.fromkeys(grid, BlindScore(2.0, 3.0, 4.0)),
        dict.fromkeys(grid, -SPECTRUM_HZ),
    )
    tables = {
        name: {column: [row[column] for row in rows] for column in rows[0]}
        for name, rows in sum_up([result], choices).tables.items()
    }
    notes = {"source": SOURCE, "records": ["a"], "records_found": 1, "best_toml": "[denoise]"}
    notes |= {"settings": choices.model_dump(), "winners": {"denoise": "firm"}}
    store = Store(create_store(tmp_path / "s.zarr").folder)
    store.write_study("compare", Study(tables, notes))

    text = words(render_report(store))
    assert "hard coif5 rigrsure 9.0 harms the ECG 10.0 60.0" in text
    assert "firm coif5 rigrsure 5.0 best 10.0 99.0" in text
    assert "SIR, db4 100 (100) 0 (0)" in text
    assert "not cleaned firm coif5 rigrsure hard coif5 rigrsure" in text
    assert "secret-trial" not in text
    next((tmp_path / "s.zarr" / "studies").glob("*/scores/sir/c*")).unlink()
    assert "compare could not be read" in words(render_report(store))
