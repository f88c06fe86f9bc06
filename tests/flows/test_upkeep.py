"""What a keeper of the archive does: verify, rescue, prune and remove."""

import itertools
import os
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import wfdb
import zarr

from flows import Settings, run
from storage import open_store
from storage.store.folders import LocalFolder
from tests.flows.fixtures import add_record, results, statuses, traces

pytestmark = pytest.mark.usefixtures("inline")
NAMES = ("ann", "leaver", "zoe")


def night(source, store, target="lossless", report=False, **sections):
    settings = Settings(compress={"target": target}, run={"report": report}, **sections)
    return run(source, store, settings)


@pytest.fixture
def source(tmp_path, monkeypatch):
    """Three strips, which share a part."""
    monkeypatch.setattr("flows.planning.plan.FEWEST_TO_BATCH", 1)
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    for seed, name in enumerate(NAMES):
        add_record(tmp_path / "source", name, seed=seed, duration_s=10)
    return tmp_path / "source"


def delete(source, name):
    for file in source.glob(f"{name}.*"):
        file.unlink()


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 4
    path.write_bytes(content)


def exported(ecgflow, store, folder):
    ecgflow("export", store, folder, "--what", "archives")
    return {str(file.relative_to(folder)): file.read_bytes() for file in folder.rglob("*.ecgz")}


def killed_at(step, monkeypatch, action):
    """Stop `action` before its nth change to the store; say whether it got that far."""
    steps = itertools.count()

    def guarded(honest):
        def change(folder, *arguments, **options):
            if "lease" not in str(arguments[0]) and next(steps) >= step:
                raise KeyboardInterrupt
            return honest(folder, *arguments, **options)

        return change

    with monkeypatch.context() as patch:
        for name in ("write", "publish", "remove"):
            patch.setattr(LocalFolder, name, guarded(getattr(LocalFolder, name)))
        return action()[0] == 130


def test_verify_says_how_much_of_each_source_file_is_held(source, store, ecgflow):
    delete(source, "zoe")
    night(source, store, "faithful")
    night(source, store, read={"include": ["ann"]})
    channels = np.column_stack(
        [wfdb.rdsamp(source / "ann")[0][::-1, 0], np.linspace(70, 120, 2500)]
    )
    wfdb.wrsamp("icu", 250, ["mV", "mmHg"], ["II", "ABP"], channels, write_dir=str(source))
    night(source, store, read={"include": ["icu"]})
    wfdb.wrann("ann", "atr", np.array([10]), ["N"], write_dir=str(source))
    add_record(source, "new", seed=8, duration_s=10)

    status, printed = ecgflow("verify", store)

    said = dict(re.findall(rf"^{re.escape(str(source))}/(\S+): (.*)", printed, re.MULTILINE))
    assert status == 0
    assert said["ann.dat"] == said["ann.hea"] == "exactly"
    assert said["leaver.dat"].startswith("within the stated error (faithful")
    assert said["icu.dat"].startswith("only in part") and "ABP" in said["icu.dat"]
    assert said["ann.atr"].startswith("not at all") and said["new.dat"].startswith("not at all")


def test_verify_does_not_call_a_changed_header_exactly_held(source, store, ecgflow):
    night(source, store)
    with (source / "ann.hea").open("a") as header:
        header.write("# takes amiodarone\n")
    assert "ann.hea: only in part" in ecgflow("verify", store)[1]


def test_verify_promises_a_repair_only_while_the_source_is_there(source, store, ecgflow):
    night(source, store)
    delete(source, "leaver")
    flip(next(store.glob("parts/*/clean/c.*")))
    status, printed = ecgflow("verify", store)
    assert status == 1
    assert "makes these again: ann, zoe." in printed
    assert "still gives their archives: leaver." in printed


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("file", ["archive/c.0", "records/c.0", "zarr.json", "archive/zarr.json"])
def test_damage_to_a_batch_costs_at_most_one_archive(
    source, store, ecgflow, tmp_path, version, file
):
    if version == 1:
        zipfile.ZipFile(Path(__file__).parents[1] / "samples/store-v1.zip").extractall(tmp_path)
        (tmp_path / "store.zarr").rename(store)
    else:
        night(source, store)
        shutil.rmtree(source)
    whole = exported(ecgflow, store, tmp_path / "whole")
    part = max(store.glob("parts/*"), key=lambda p: p.is_dir() and len(zarr.open(p / "records")[:]))
    (flip if file.endswith("c.0") else os.remove)(part / file)

    assert ecgflow("verify", store)[0] == 1
    rescued = exported(ecgflow, store, tmp_path / "rescued")

    assert rescued.items() <= whole.items()
    assert len(whole) - len(rescued) == (file == "archive/c.0")


def test_a_damaged_archive_is_salvaged_only_on_request(tmp_path, store, ecgflow):
    add_record(tmp_path / "long", "day", duration_s=1500, leads=1)
    night(tmp_path / "long", store, baseline={"method": "none"}, denoise={"method": "none"})
    original = wfdb.rdsamp(tmp_path / "long/day")[0]
    shutil.rmtree(tmp_path / "long")
    flip(next(store.glob("parts/*/archive/c.0")))

    assert "--salvage" in ecgflow("verify", store)[1]
    status, printed = ecgflow("export", store, tmp_path / "out", "--what", "restored")
    assert status == 1 and "--salvage" in printed and not list((tmp_path / "out").glob("*.hea"))
    printed = ecgflow("export", store, tmp_path / "out", "--what", "restored", "--salvage")[1]

    restored, fields = wfdb.rdsamp(tmp_path / "out/day")
    kept = np.isfinite(restored)
    assert 0 < kept.mean() < 1 and np.array_equal(restored[kept], original[kept])
    assert "is lost" in printed and "is lost" in " ".join(fields["comments"])


def test_prune_drops_the_clean_signals_that_can_be_worked_out_again(source, store, ecgflow):
    night(source, store, read={"exclude": ["zoe"]})
    night(source, store, "none", read={"include": ["zoe"]})
    wanted = {name: open_store(store).record(name).clean_mv() for name in NAMES}
    shutil.rmtree(source)

    assert "2 clean signals" in ecgflow("prune", store, "--drop-clean")[1]

    assert len(list(store.glob("parts/*/clean"))) == 1
    for name in NAMES:
        np.testing.assert_array_equal(open_store(store).record(name).clean_mv(), wanted[name])
    assert ecgflow("verify", store)[0] == 0


def test_remove_leaves_no_trace_and_all_other_records(source, store, ecgflow):
    samples = (source / "leaver.dat").rename(source.parent / "leaver.dat")
    night(source, store)  # a failure, for the run log
    samples.rename(source / "leaver.dat")
    night(source, store, "faithful")
    night(source, store, report=True, read={"include": ["leaver", "ann", "zoe"]})
    archive = open_store(store).record("leaver").archive()
    add_record(source, "leaver", seed=9, duration_s=10)  # a second recording under that name
    night(source, store, report=True)
    for name in NAMES:
        wfdb.wrann(name, "atr", np.array([100, 300]), ["N", "N"], write_dir=str(source))
    assert ecgflow("evaluate", store)[0] == 0
    assert ecgflow("report", store, "--record", "leaver", "--at", "3")[0] == 0
    signs = b"leaver", archive[len(archive) // 2 :][:32]
    wanted = {name: digest for name, digest in results(store).items() if "leaver" not in name}

    status, printed = ecgflow("remove", store, "leav*", "--dry-run")
    assert status == 0 and "Would remove 2 records" in printed and "leaver" in statuses(store)
    assert all(traces(store, sign) for sign in signs)
    status, printed = ecgflow("remove", store, "leaver")

    assert status == 0 and "would bring it back" in printed
    assert traces(store, *signs) == []
    assert results(store) == wanted and (store.with_name("out-report") / "index.html").exists()
    delete(source, "leaver")
    assert ecgflow("verify", store)[0] == 0 and night(source, store).done == 0


def test_remove_takes_copies_under_other_ids_too(source, store, ecgflow):
    night(source, store)
    (source / "done").mkdir()
    for file in source.glob("leaver.*"):
        file.rename(source / "done" / file.name)
    night(source, store)
    shutil.rmtree(source / "done")
    status, printed = ecgflow("remove", store, "done/leaver")
    assert status == 0 and "bring it back" not in printed
    assert traces(store, b"leaver") == [] and list(statuses(store)) == ["ann", "zoe"]


def test_remove_does_nothing_on_a_typing_error_or_a_no(source, store, ecgflow, monkeypatch):
    night(source, store)
    status, printed = ecgflow("remove", store, "leaver", "zoë")
    assert status == 2 and "zoë" in printed
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    monkeypatch.setattr("click.confirm", lambda question: False)
    assert ecgflow("remove", store, "leaver")[0] == 1
    assert tuple(statuses(store)) == NAMES


def test_remove_does_not_cost_the_neighbours_in_a_damaged_part(source, store, ecgflow, tmp_path):
    night(source, store)
    flip(next(store.glob("parts/*/clean/c.*")))
    status, printed = ecgflow("remove", store, "leaver")
    assert status == 2 and "nothing was removed" in printed
    assert len(exported(ecgflow, store, tmp_path / "left")) == 3


@pytest.mark.parametrize("command", [("remove", "leaver"), ("prune", "--drop-clean")])
def test_a_kill_at_any_step_loses_nothing_else(source, tmp_path, ecgflow, monkeypatch, command):
    original, store = tmp_path / "original.zarr", tmp_path / "out.zarr"
    night(source, original, "faithful")
    night(source, original)
    delete(source, "leaver")
    wanted = {name: open_store(original).record(name).archive() for name in ("ann", "zoe")}
    for step in itertools.count():
        shutil.rmtree(store, ignore_errors=True)
        shutil.copytree(original, store)
        if not killed_at(step, monkeypatch, lambda: ecgflow(command[0], store, command[1])):
            break
        assert {name: open_store(store).record(name).archive() for name in wanted} == wanted
        if step % 2 and command[0] == "remove" and "leaver" not in statuses(store):
            assert night(source, store).done == 0  # a run finishes it too
        else:
            assert ecgflow(command[0], store, command[1])[0] == 0
        assert len(list(store.glob("parts/*/records"))) == 2 and not list(store.glob("work/tr*"))
        assert not (traces(store, b"leaver") if command[0] == "remove" else [*store.rglob("clean")])
    assert step > 5 and ecgflow("verify", store)[0] == 0
