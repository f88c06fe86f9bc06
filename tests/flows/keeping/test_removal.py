"""`remove` finds every trace of a record, and takes nothing else."""

import shutil
from unittest.mock import Mock

import pytest

from ecgtasks import EcgflowError
from storage.reading import open_store
from storage.report import render_report
from tests.flows.fixtures import statuses, traces
from tests.flows.keeping.stores import LOSSLESS, add_array, listed, remove
from tests.store_sample import run_here


def test_remove_takes_a_moved_records_earlier_reading_and_names_its_namesake(tmp_path, store):
    source = add_array(tmp_path / "source" / "new", "leaver", seed=5).parent
    run_here(source, store, read={"fs": 250})  # someone else's, under the same name
    add_array(source / "new", "leaver")
    for leads in (1, 2):
        run_here(source, store, read={"fs": 250, "leads": leads})
    (source / "new").rename(source / "done")
    run_here(source, store, read={"fs": 250, "leads": 2})
    assert len(listed(store)) == 4
    removal = remove(store, "done/leaver")
    assert "another reading of the same file" in removal.records.values()
    assert listed(store) == [("new/leaver", 250, 2, "counted")] and len(removal.namesakes) == 1


def test_removing_a_superseded_reading_keeps_the_right_one(tmp_path, store):
    source = add_array(tmp_path / "source")
    run_here(source, store, read={"fs": 500}, **LOSSLESS)
    run_here(source, store, read={"fs": 250})
    remove(store, "a@*")
    assert listed(store) == [("a", 250, 2, "counted")]


@pytest.mark.parametrize("is_logged", [True, False])
def test_remove_takes_the_name_of_a_failed_file_that_has_gone(
    source, store, ecgflow, monkeypatch, is_logged
):
    monkeypatch.setattr("flows.results.collector.FAILURES_SHOWN", int(is_logged))
    (source / "leaver.dat").unlink()
    run_here(source, store)
    (source / "leaver.hea").unlink()
    for _ in range(1 + is_logged):
        run_here(source, store)
    assert list(statuses(store)) == ["ann"] and traces(store, b"leaver")
    status, printed = ecgflow("remove", store, "leav*")
    assert status == 0 and "Prefect's history" in printed and traces(store, b"leaver") == []


@pytest.mark.parametrize("place", ["{}/out.zarr", "memory://{}/out.zarr"])
def test_remove_clears_what_a_killed_run_left_in_staging(source, tmp_path, monkeypatch, place):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    store = place.format(tmp_path)
    with monkeypatch.context() as killed, pytest.raises(KeyboardInterrupt):
        killed.setattr("shutil.rmtree", lambda *_, **__: None)
        killed.setattr("storage.store.parts.writer.seal", Mock(side_effect=KeyboardInterrupt))
        run_here(source, store)
    assert list(tmp_path.rglob("archive/c.0"))
    with pytest.raises(EcgflowError, match="no record"):
        remove(store, "leaver")
    assert not list(tmp_path.rglob("archive/c.0"))


def test_remove_finds_the_reports_of_an_object_store_from_any_folder(
    source, tmp_path, ecgflow, monkeypatch
):
    store = f"memory://{tmp_path}/out.zarr"
    run_here(source, store)
    monkeypatch.chdir(tmp_path)
    report = render_report(open_store(store)).parent
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr("socket.gethostname", lambda: "node-7")
        shutil.rmtree(render_report(open_store(store), tmp_path / "theirs").parent)
    monkeypatch.chdir(source)
    assert traces(tmp_path / "out.zarr", b"leaver")
    status, printed = ecgflow("remove", store, "leaver")
    assert status == 0 and "theirs on node-7" in printed
    assert traces(tmp_path / "out.zarr", b"leaver") == [] and (report / "index.html").exists()
