"""A store of each format. Never write a released sample again: add a newer one beside it."""

import csv
import json
import zipfile

import pytest
import xarray
import zarr

import storage
from ecgtasks.core.patient import Patient
from storage.export.records import KINDS, export_records
from storage.export.tables import write_tables
from storage.reading import open_store
from storage.report import render_report
from storage.store import Study
from storage.upkeep.verify import verify
from tests.flows.fixtures import add_record
from tests.store_sample import SAMPLES, digest, run_here

DIGESTS = {
    "reused": "9aa4756496ed0c7b",
    "reused@bffe4cbf": "b1b322669630c879",
    "ward/pause": "b04d1dd234b58558",
}


def unpacked(version, folder):
    with zipfile.ZipFile(SAMPLES / f"store-v{version}.zip") as packed:
        packed.extractall(folder)
    return folder / "store.zarr"


@pytest.fixture
def sample(tmp_path):
    return unpacked(1, tmp_path)


def digests(path):
    store = storage.open_store(path, corrected=False)
    done = [row["record"] for row in store.records() if row["status"] == "ok"]
    return {name: digest(store.record(name)) for name in done}


@pytest.mark.parametrize("has_index", [True, False])
def test_every_result_reads_as_it_was_written(sample, has_index):
    if not has_index:
        (sample / "runs").rename(sample.parent / "runs")
    assert digests(sample) == DIGESTS
    record = storage.open_store(sample).record("ward/pause")
    analysis = record.analysis
    assert record.delineation is None
    assert "asystole" in [episode.kind for episode in analysis.episodes]
    assert [stretch.kind for stretch in analysis.unusable] == ["no_signal"]
    assert analysis.summary.longest_pause_s == pytest.approx(4.5, abs=0.01)


def test_its_runs_failures_and_study_are_there(sample):
    store = open_store(sample)
    assert [run.counts["done"] for run in store.runs()] == [2, 1]
    assert {row["record"]: row["status"] for row in store.rows() if not row.has_results} == {
        "broken": "failed",
        "notes": "skipped",
    }
    assert "ward/pause" in store.study("evaluate").tables["records"]["record"]


def test_its_exported_findings_list_rhythms_too(sample, tmp_path):
    write_tables(open_store(sample), tmp_path / "tables")
    rows = csv.DictReader((tmp_path / "tables/records.csv").read_text("utf-8-sig").splitlines())
    assert "asystole" in next(row["findings"] for row in rows if row["record"] == "ward/pause")


def test_it_can_be_verified_exported_and_reported(sample, tmp_path):
    store = open_store(sample)
    verdict = verify(store)
    assert (verdict.intact, verdict.problems) == (3, {})
    for kind in KINDS.keys() - {"waves"}:
        assert export_records(store, tmp_path / kind, kind).written == 3
    assert len(write_tables(store, tmp_path / "tables")) == 7
    pages = [page.read_text("utf-8") for page in render_report(store).parent.glob("records/*.html")]
    assert len(pages) == 3 and all("<svg" in page for page in pages)


@pytest.mark.parametrize("word", ['"tables"', '"records"', '"message"', '"str"'])
def test_a_changed_bit_in_the_layout_of_its_index_is_named(sample, word):
    file = max(sample.glob("runs/*/tables/zarr.json"))
    file.write_text(file.read_text().replace(word, word[:2] + word[2:].capitalize(), 1))
    assert list(open_store(sample).problems().values()) == [f"{file} is damaged"]
    assert digests(sample) == DIGESTS


@pytest.mark.parametrize("has_index", [True, False])
@pytest.mark.parametrize(("version", "results"), [(2, 4), (3, 6)])
def test_a_later_format_reads_as_it_was_written(tmp_path, version, results, has_index):
    path = unpacked(version, tmp_path)
    held = json.loads((SAMPLES / f"store-v{version}.json").read_text())
    if not has_index:
        (path / "runs").rename(tmp_path / "runs")
    assert digests(path) == {name: row.pop("digest") for name, row in held.items()}
    store = storage.open_store(path, corrected=False)
    assert all(store.record(name).summary.items() >= row.items() for name, row in held.items())
    assert len(held) == results and store.record("lean").clean_mv().shape == (2500, 12)
    assert open_store(path).study("sample") == Study({"table": {"name": ["a"], "value": [1.5]}}, {})
    assert bool(verify(open_store(path)).problems) != has_index


@pytest.mark.parametrize("version", [1, 2])
def test_a_run_on_an_earlier_format_keeps_all_and_lists_it_in_the_group_records(tmp_path, version):
    sample = unpacked(version, tmp_path)
    before, runs = digests(sample), open_store(sample).runs()
    add_record(tmp_path / "tonight", "new")
    run_here(tmp_path / "tonight", sample)
    store = open_store(sample)
    assert digests(sample).items() > before.items()
    assert (store.problems(), store.runs()[:-1]) == ({}, runs)
    assert store.study("evaluate" if version == 1 else "sample")
    assert store.record("new").delineation.summary.qrs_ms > 0
    in_group = zarr.open_array(sample / "records" / "record", mode="r")[:].tolist()
    assert in_group == [row.record for row in store.rows()]


def test_format_3_has_its_evidence_corrections_and_table(tmp_path):
    path = unpacked(3, tmp_path)
    store = open_store(path)
    corrected = store.record("exact")
    assert "".join(corrected.analysis.beats.labels[:3]) == "NVN"
    assert (corrected.summary.v_beats, corrected.machine.summary.v_beats) == (1, 0)
    assert store.record("ward/ectopy").header.patient == Patient(61, "female")
    assert len(store.record("lean").diagnosis.amplitudes) == 12
    assert all(store.record("lean").output(name) for name in ("labels", "marks", "reading"))
    assert [row.origin.name for row in store.rows() if row.superseded] == ["reread"]
    table = xarray.open_zarr(path, group="records", consolidated=False)
    assert table.v_beats.sel(record="exact") == 1
