"""Diagnoses from a run to its tables, and scored against reference labels."""

import csv

import numpy as np
import pytest
import wfdb

from ecgtasks.core.leads import TWELVE_LEADS
from ecgtasks.evaluation.diagnoses import score_kind
from storage import open_store as open_reader
from storage.reading import open_store
from storage.report import render_report
from tests.ecgtasks.delineate.known_waves import RBBB, ecg
from tests.store_sample import run_here

STRIPS = {  # the waves, and the header's comments
    "001": ({"rate_bpm": 70}, ["Age: 30", "Sex: Female", "Dx: 426783006"]),
    "002": ({"qrs": RBBB, "qrs_ms": 150, "qt_ms": 430}, ["Dx: 426783006,59118001,251199005"]),
    "003": ({"rate_bpm": 70, "st_mv": lambda time_s: 0.3}, ["Dx: 426783006,164931005"]),
    "004": ({"rate_bpm": 72}, ["Age: 6", "Dx: 426783006,713427006"]),
}
NO_ARCHIVE = {"compress": {"target": "none"}}


def write_strip(folder, name, signal_mv, fs_hz=250, comments=()):
    wfdb.wrsamp(
        name, fs_hz, ["mV"] * 12, list(TWELVE_LEADS), signal_mv, fmt=["16"] * 12,
        adc_gain=[1000] * 12, baseline=[0] * 12, comments=list(comments), write_dir=str(folder),
    )  # fmt: skip


@pytest.fixture(scope="module")
def strips(tmp_path_factory):
    source, store = tmp_path_factory.mktemp("strips"), tmp_path_factory.mktemp("out") / "a.zarr"
    for name, (waves, comments) in STRIPS.items():
        write_strip(source, name, ecg(**waves), comments=comments)
    run_here(source, store, **NO_ARCHIVE)
    return store


def scores(store):
    columns = open_store(store).study("diagnoses").tables["kinds"]
    names = ("kind", "cases", "missed", "false", "not_examined")
    return {kind: tuple(counts) for kind, *counts in zip(*map(columns.get, names), strict=True)}


def test_the_tables_hold_each_statement_and_each_leads_amplitudes(ecgflow, strips, tmp_path):
    assert ecgflow("export", strips, tmp_path, "--what", "tables")[0] == 0
    records, findings, diagnoses, leads = (
        list(csv.DictReader((tmp_path / f"{name}.csv").read_text("utf-8-sig").splitlines()))
        for name in ("records", "findings", "diagnoses", "leads")
    )
    assert [row["not_examined"] for row in records] == ["none", "none", "none", "child;no_st"]
    for row in records:
        listed = [each["kind"] for each in findings if each["record"] == row["record"]]
        assert ";".join(listed) == row["findings"]
    stated = {(row["record"], row["kind"]): row["stated"].lower() == "true" for row in diagnoses}
    assert stated["001", "normal_ecg"] and stated["002", "rbbb"] and stated["003", "st_elevation"]
    assert not stated["003", "normal_ecg"] and ("004", "normal_ecg") not in stated
    raised = next(row for row in leads if (row["record"], row["lead"]) == ("003", "II"))
    assert float(raised["st_uv"]) == pytest.approx(300, abs=15) and len(leads) == 48
    assert open_reader(strips).record("003").diagnosis.amplitudes[1].st_uv == float(raised["st_uv"])


def test_a_page_shows_a_general_kind_only_by_its_more_exact_one(strips):
    page = (render_report(open_store(strips)).parent / "records/002.html").read_text("utf-8")
    assert "Right bundle-branch block" in page and "Conduction defect" not in page
    assert 'id="conduction_defect"' in page  # where the overview's link leads


def test_a_doubtful_sampling_rate_is_a_warning_and_a_finding(tmp_path, store):
    (source := tmp_path / "strip").mkdir()
    write_strip(source, "a", ecg(5, 500, rate_bpm=70), 250)
    run_here(source, store, **NO_ARCHIVE)
    (row,) = open_store(store).rows()
    assert "is the sampling rate right?" in row.message and "doubtful_rate" in row.findings


def test_a_changed_limit_gives_what_a_fresh_run_would_without_the_signal(tmp_path, monkeypatch):
    (source := tmp_path / "strip").mkdir()
    write_strip(source, "a", ecg(qrs=RBBB, qrs_ms=150, qt_ms=430))
    change = {"delineate": {"wide_qrs_ms": 164}, "diagnose": {"sinus_bradycardia_bpm": 65}}
    run_here(source, tmp_path / "fresh", **NO_ARCHIVE, **change)
    run_here(source, tmp_path / "again", **NO_ARCHIVE)
    monkeypatch.setattr("flows.worker.open_record", None)
    run_here(source, tmp_path / "again", **NO_ARCHIVE, **change)
    fresh, again = (open_store(tmp_path / name).record("a") for name in ("fresh", "again"))
    assert fresh.diagnosis == again.diagnosis
    assert {"incomplete_rbbb", "sinus_bradycardia"} <= {*again.summary.findings.split(";")}


def test_snomed_codes_in_headers_are_scored(ecgflow, strips):
    status, printed = ecgflow("evaluate", strips)
    assert status == 0 and "no kind for: 251199005." in printed
    assert scores(strips) == {
        "st_elevation": (1, 0, 0, 1),
        "rbbb": (2, 1, 0, 0),
        "conduction_defect": (2, 1, 0, 1),
        "sinus_rhythm": (4, 1, 0, 1),
    }


@pytest.mark.parametrize(
    "table",
    [
        "record,labels\n001,\n002,rbbb\n003,rbbb;st_elevation\n009,rbbb\n",
        'Our labels\nID;Diagnosis\n1;n/a\n2;RBBB\n3;"Right bundle-branch block, 164931005"\n9;\n',
        "strip,labels\n001,\n002,rbbb\n003,rbbb;st_elevation\n009,rbbb\n",
        "strip,rbbb,st_elevation\n001,0,0\n002,1,0\n003,1,1\n009,1,0\n",
        "file,RBBB,ST elevation,age\n001.hea,0,,5\n002.hea,1,0,6\n003.hea,TRUE,x,7\n9.hea,0,0,8\n",
    ],
)
def test_a_table_of_labels_is_scored_however_it_is_written(ecgflow, strips, tmp_path, table):
    (tmp_path / "labels.csv").write_text(table)
    status, printed = ecgflow("evaluate", strips, "--labels", tmp_path / "labels.csv")
    assert status == 0 and "Diagnoses of 3 records" in printed and "no one record: 1." in printed
    assert (scores(strips)["rbbb"], scores(strips)["st_elevation"]) == ((2, 1, 0, 0), (1, 0, 0, 0))


def test_a_column_of_ticks_that_is_no_known_diagnosis_is_named(ecgflow, strips, tmp_path):
    (tmp_path / "labels.csv").write_text("record,RBBB,1dAVb,age\n001,0,1,50\n002,1,0,60\n")
    assert (
        "no kind for: 1dAVb." in ecgflow("evaluate", strips, "--labels", tmp_path / "labels.csv")[1]
    )


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("record,age\n001,5\n", "has no column 'labels'"),
        ("record,rbbb\n001,perhaps\n", "row 2: rbbb is 'perhaps'"),
        ("record,labels\nnobody,rbbb\n", "names no finished record"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused(ecgflow, strips, tmp_path, table, words):
    (tmp_path / "labels.csv").write_text(table)
    status, printed = ecgflow("evaluate", strips, "--labels", tmp_path / "labels.csv")
    assert status == 2 and words in printed


def test_the_auc_is_the_share_of_pairs_in_the_right_order():
    random = np.random.default_rng(0)
    truth, chances = random.random(60) < 0.3, random.integers(5, size=60) / 5
    order = np.sign(chances[truth, None] - chances[~truth])
    assert score_kind(truth, truth, chances).auc == pytest.approx((order.mean() + 1) / 2)
    assert score_kind([True], [True], [0.5]).auc is None
