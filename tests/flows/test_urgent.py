"""A run names its new urgent findings once, wherever a data manager looks."""

import json

import pytest

from flows import RunSummary, Settings, run
from flows.results.urgent import new_urgent_findings
from storage.reading.inputs import open_record
from storage.store import StoreUnwritable
from storage.store.rows import new_row
from tests.flows.fixtures import add_asystole


def test_the_summary_and_status_name_a_finding_once(inline, ecgflow, source, store):
    def status():
        return json.loads(ecgflow("status", store, "--json")[1])

    add_asystole(source, "bed7")
    (source / "b.dat").unlink()
    _, output = ecgflow("run", source, "--out", store, "--no-report")
    assert output.endswith("New urgent findings:\n  bed7: Possible asystole\n")
    assert "bed7: Possible asystole" in ecgflow("status", store)[1]
    first = status()
    assert (first["state"], first["urgent"]) == ("finished", {"bed7": ["asystole"]})
    assert list(first["failures"]) == ["b"] and first["records"]["ok"] == 2

    again = run(source, store, Settings(run={"force": True, "report": False}))
    assert again.done == 2 and again.urgent == {} == status()["urgent"]
    assert status()["runs"][0]["urgent"] == first["urgent"]


def test_what_an_interrupted_run_found_is_named_by_the_next(inline, source, store, monkeypatch):
    def interrupt_at_the_second_record(entry, settings):
        if entry.record_id == "a":
            raise KeyboardInterrupt
        return open_record(entry, settings)

    add_asystole(source, "bed7")
    settings = Settings(run={"report": False})
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("flows.worker.open_record", interrupt_at_the_second_record)
        run(source, store, settings)
    summary = run(source, store, settings)
    assert (summary.unchanged, summary.urgent) == (1, {"bed7": ["asystole"]})


def test_a_run_that_stops_still_names_them(inline, ecgflow, source, store, monkeypatch):
    def fill_the_disk_at_the_second_record(entry, settings):
        if entry.record_id == "a":
            raise StoreUnwritable("the disk is full")
        return open_record(entry, settings)

    add_asystole(source, "bed7")
    monkeypatch.setattr("flows.worker.open_record", fill_the_disk_at_the_second_record)
    status, output = ecgflow("run", source, "--out", store)
    assert status == 1 and "1 done. Urgent: bed7 (Possible asystole)" in output


def test_a_new_kind_or_a_new_recording_under_an_old_name_is_news():
    def row(name, samples, made_by, findings):
        return new_row(record=name, name=name, samples=samples, run=made_by, findings=findings)

    old = [row(name, "x", "1", "ventricular_tachycardia") for name in "abc"]
    new = [
        row("a", "y", "2", "ventricular_tachycardia;pause"),
        row("b", "x", "2", "ventricular_tachycardia;asystole"),
        row("c", "x", "2", "ventricular_tachycardia"),
        row("d", "z", "2", "atrial_fibrillation"),
    ]
    news = new_urgent_findings(new, old + new, "1")
    assert list(news.items()) == [("b", ["asystole"]), ("a", ["ventricular_tachycardia"])]


def test_the_headline_stays_short():
    urgent = {f"r{number}": ["st_elevation"] for number in range(500)}
    headline = RunSummary("", None, 0, 500, 0, 0, 0, {"x": "cut"}, {}, urgent=urgent).headline
    assert headline.startswith("500 done, 1 failed. Urgent: r0 (ST elevation), r1 (")
    assert headline.endswith("r9 (ST elevation) and 490 more. Failed: x")
