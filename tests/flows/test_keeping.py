"""The store never loses the last copy, counts a recording once, and says only what is true."""

import itertools
import os
import random
import shutil
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import flows
import storage
from ecgtasks import EcgflowError
from ecgtasks.core.recording import ArrayRecording, Event
from ecgtasks.simulate import simulate
from storage.reading import open_store, refresh_records_group
from storage.report import render_report
from storage.sources import opening
from storage.store import Study, create_store
from storage.store.folders import folder_at
from storage.store.index import marked_damaged
from storage.upkeep import verify as verifying
from storage.upkeep.prune import prune
from storage.upkeep.remove import planned_removal
from storage.upkeep.verify import verify
from tests.flows.fixtures import add_record, statuses, traces
from tests.store_sample import run_here

LOSSLESS, NO_ARCHIVE = ({"compress": {"target": target}} for target in ("lossless", "none"))


@pytest.fixture(autouse=True)
def _no_syncing(monkeypatch):
    monkeypatch.setattr("os.fsync", lambda descriptor: None)


@pytest.fixture
def source(tmp_path):
    for seed, name in enumerate(("ann", "leaver")):
        add_record(tmp_path / "source", name, seed=seed, duration_s=10)
    return tmp_path / "source"


def add_array(folder, name="a", seed=0):
    """Two leads in a file that states no rate: 10 s, if it is read at 250 Hz."""
    folder.mkdir(parents=True, exist_ok=True)
    np.save(folder / f"{name}.npy", simulate(10, 250, noise_mv=0.01, seed=seed).signal_mv.round(3))
    return folder


def listed(store):
    """Each listed record's name, rate and number of leads, and how it is counted."""
    return sorted(
        (
            row["record"].partition("@")[0],
            row["fs_hz"],
            row["leads"],
            "superseded" if row["superseded"] else "copy" if row["duplicate"] else "counted",
        )
        for row in storage.open_store(store).records()
    )


def remove(store, *patterns):
    with planned_removal(open_store(store), patterns) as removal:
        removal.carry_out()
    return removal


def verdicts(store):
    return {os.path.split(f.url)[1]: (f.holding, f.detail) for f in verify(open_store(store)).files}


def alter_reader(monkeypatch, change):
    """Pass whatever a reader gives through `change`."""
    honest = opening._load
    monkeypatch.setattr(opening, "_load", lambda *arguments: change(honest(*arguments)))


def with_header(record, **changes):
    header = record.recording.header
    samples = record.recording.read(0, header.n_samples)
    return replace(record, recording=ArrayRecording(replace(header, **changes), samples))


# The last copy


def test_prune_keeps_a_clean_signal_that_is_all_that_is_left(source, store):
    run_here(source, store, **NO_ARCHIVE)
    wanted = storage.open_store(store).record("ann").clean_mv()
    run_here(source, store, store_clean=False, denoise={"method": "soft"}, **NO_ARCHIVE)
    shutil.rmtree(source)
    prune(open_store(store), drop_clean=True)
    (earlier,) = (name for name in statuses(store) if name.startswith("ann@"))
    np.testing.assert_array_equal(storage.open_store(store).record(earlier).clean_mv(), wanted)


def best_copies(store):
    """For each lead of each recording: 3 if it is held exactly, 2 if lossily, 1 if only cleaned."""
    opened, best = open_store(store), {}
    for row in opened.rows():
        record = opened.record_at(row)
        if row.archive_bytes:
            storage.RecordResults(record).restored_mv()
            grade = 3 if row.target == "lossless" else 2
        else:
            grade = "clean" in row.stored.places and record.clean_from == "store"
        for lead in row.origin.lead_digests.split():
            best[lead] = max(grade, best.get(lead, 0))
    return best


@pytest.mark.parametrize("seed", range(3))
def test_no_sequence_of_commands_loses_a_leads_best_copy_or_counts_it_twice(tmp_path, store, seed):
    choose, source, held = random.Random(seed).choice, tmp_path / "source", {}
    folder, recordings, leads = add_array(source / "0"), 1, ()
    for step in range(1, 11):
        change = choose(["move", "replace", "leads", "leads", "none"]) if held else "none"
        if change == "leads":
            leads = choose([(), (1,), (2,)])
        elif change == "move":
            folder = folder.rename(source / str(step))
        elif change == "replace":
            add_array(folder, seed=step)
            recordings += 1
        run_here(
            source,
            store,
            store_clean=choose([True, False]),
            read={"fs": choose([250, 250, 500]), "leads": leads},
            compress={"target": choose(["none", "none", "faithful", "lossless"])},
            denoise={"method": choose(["none", "soft"])},
        )
        for is_pruned in (False, True)[: choose([1, 2])]:
            if is_pruned:
                prune(open_store(store), drop_clean=choose([True, False]))
            now = best_copies(store)
            assert all(now.get(lead, 0) >= grade for lead, grade in held.items()), step
            assert [kind for *_, kind in listed(store)].count("counted") == recordings, step
            held = now


# Superseded readings


@pytest.mark.parametrize("is_touched", [False, True])
def test_a_wrong_rate_is_superseded_and_pruned(tmp_path, store, is_touched):
    source = add_array(tmp_path / "source")
    run_here(source, store, read={"fs": 1000})
    if is_touched:
        os.utime(source / "a.npy", (0, 0))
    run_here(source, store, read={"fs": 250})
    assert listed(store) == [("a", 250, 2, "counted")]
    assert open_store(store).totals()["duration_s"] == 10
    assert prune(open_store(store)).results == 1


@pytest.mark.parametrize(
    ("before", "after", "is_kept"), [((1,), (), False), ((), (1,), True), ((1,), (2,), True)]
)
def test_a_reading_of_other_leads_is_kept_only_for_samples_that_the_new_one_lacks(
    source, store, before, after, is_kept
):
    for leads in (before, after):
        run_here(source, store, read={"leads": leads, "include": ["ann"]})
    os.utime(source / "ann.dat")
    run_here(source, store, read={"leads": after, "include": ["ann"]})
    prune(open_store(store))
    earlier = [("ann", 250, len(before) or 2, "superseded")] * is_kept
    assert listed(store) == sorted([("ann", 250, len(after) or 2, "counted"), *earlier])
    assert open_store(store).totals()["duration_s"] == 10


def test_a_more_exact_wrong_reading_is_kept_and_counts_only_if_it_is_asked_for_again(
    tmp_path, store
):
    source = add_array(tmp_path / "source")
    run_here(source, store, read={"fs": 500}, **LOSSLESS)
    run_here(source, store, read={"fs": 250})
    assert listed(store) == [("a", 250, 2, "counted"), ("a", 500, 2, "superseded")]
    run_here(source, store, read={"fs": 500}, **LOSSLESS)
    assert listed(store) == [("a", 500, 2, "counted")]


def test_a_wrong_reading_under_a_former_name_does_not_count(tmp_path, store):
    source = add_array(tmp_path / "source" / "new").parent
    run_here(source, store, read={"fs": 500}, **LOSSLESS)
    (source / "new").rename(source / "done")
    run_here(source, store, read={"fs": 250})
    assert listed(store) == [("done/a", 250, 2, "counted"), ("new/a", 500, 2, "superseded")]


def test_another_recording_under_the_same_name_still_counts(tmp_path, store):
    for seed, fs_hz in enumerate((500, 250)):
        source = add_array(tmp_path / "source", seed=seed)
        os.utime(source / "a.npy", (0, 0))  # as from a recorder without a clock
        run_here(source, store, read={"fs": fs_hz})
    assert listed(store) == [("a", 250, 2, "counted"), ("a", 500, 2, "counted")]


# Verdicts


def test_rounding_counts_as_error_in_the_table_and_the_verdict(tmp_path, store):
    signal_mv = simulate(10, 250, noise_mv=0.01).signal_mv
    np.save(add_array(tmp_path / "source") / "a.npy", signal_mv)
    run_here(tmp_path / "source", store, read={"fs": 250}, **LOSSLESS)
    record = storage.open_store(store).record("a")
    error_uv = 1000 * np.abs(record.restored_mv() - signal_mv).max()
    assert 0 < record.summary["max_error_uv"] == pytest.approx(error_uv, rel=0.1, abs=1e-4)
    holding, detail = verdicts(store)["a.npy"]
    assert holding == "within the stated error"
    assert f"at most {record.summary['max_error_uv']:.3g} uV" in detail


def test_events_are_held_only_once_a_run_has_stored_them(source, store, monkeypatch):
    run_here(source, store, **LOSSLESS)
    events = (Event(2.0, None, "dizzy"),)
    alter_reader(monkeypatch, lambda record: with_header(record, events=events))
    assert verdicts(store)["ann.dat"] == ("only in part", "without its events")
    os.utime(source / "ann.dat")
    run_here(source, store, **LOSSLESS)
    assert verdicts(store)["ann.dat"] == ("exactly", "")
    run_here(store, store.with_name("second"), **LOSSLESS)  # which reads the archives
    assert open_store(store.with_name("second")).record("ann").header.events == events


def test_a_zip_file_is_held_in_part_if_one_of_its_records_is_not(source, store, tmp_path):
    (packed := tmp_path / "packed").mkdir()
    with zipfile.ZipFile(packed / "both.zip", "w") as zipped:
        for file in source.iterdir():
            zipped.write(file, file.name)
    run_here(packed, store, read={"exclude": ["leaver"]}, **LOSSLESS)
    assert verdicts(store) == {"both.zip": ("only in part", "without both.zip/leaver.hea")}


# Reruns


def table(store):
    return [row | {"run": ""} for row in storage.open_store(store).records()]


def test_a_rerun_has_the_messages_of_a_fresh_run(source, store, tmp_path):
    header = source / "ann.hea"
    intact = header.read_text()
    first, lead, rest = intact.split("\n", 2)
    fields = lead.split()
    fields[6] = str(int(fields[6]) + 1)
    run_here(source, store)
    for number, text in enumerate((f"{first}\n{' '.join(fields)}\n{rest}", intact)):
        header.write_text(text)
        for each in (store, tmp_path / f"fresh{number}"):
            run_here(source, each, read={"include": ["ann"]})
        assert table(store)[:1] == table(each)
        assert ("checksum" in table(store)[0]["message"]) == (text != intact)


def test_a_rerun_that_only_reuses_outputs_has_the_row_of_a_fresh_run(source, store, tmp_path):
    soft, only = {"denoise": {"method": "soft"}}, {"read": {"include": ["ann"]}}
    run_here(source, store, **only, **LOSSLESS)
    run_here(source, store, **only, **soft)
    for number, settings in enumerate((soft | LOSSLESS, NO_ARCHIVE)):
        for each in (store, tmp_path / f"fresh{number}"):
            run_here(source, each, **only, **settings)
        assert table(store)[0] == table(each)[0]


def test_an_annotation_file_that_has_gone_is_no_longer_named(source, store):
    (source / "ann.atr").write_bytes(b"\0\0")
    assert run_here(source, store).not_archived == {"ann": "*.atr"}
    (source / "ann.atr").unlink()
    assert run_here(source, store).not_archived == {}


def test_only_the_last_two_indexes_are_kept_and_either_will_do(source, store):
    for _ in range(4):
        run_here(source, store)
    wanted = table(store)
    _, last = sorted(store.glob("runs/*/index"))
    (last / "cells" / "c.0.0").write_bytes(b"")
    assert table(store) == wanted and open_store(store).index.key
    assert run_here(source, store).unchanged == 2 and not last.exists()


# Commands that overlap


@pytest.mark.parametrize("step", [0, 1])
def test_a_prune_during_verify_leaves_no_false_mark(source, store, monkeypatch, step):
    run_here(source, store)
    steps, honest = itertools.count(), verifying._check_archive

    def pruned_meanwhile(opened, row):
        if next(steps) == step:
            prune(open_store(store), drop_clean=True)
        return honest(opened, row)

    monkeypatch.setattr(verifying, "_check_archive", pruned_meanwhile)
    verdict = verify(open_store(store))
    assert (verdict.intact, verdict.problems) == (2, {}) and not list(store.glob("parts/*/clean"))
    assert not marked_damaged(folder_at(store))


@pytest.mark.parametrize("opener", [open_store, create_store])
def test_a_study_or_a_report_does_not_write_a_removed_id_back(source, store, opener):
    run_here(source, store)
    studying, reporting = opener(store), open_store(store)
    assert len(reporting.rows()) == 2
    remove(store, "leaver")
    study = Study({"records": {"record": ["ann", "leaver"]}}, {})
    with pytest.raises(EcgflowError, match="run it again"):
        studying.write_study("evaluate", study)
    render_report(reporting)
    assert traces(store, b"leaver") == []


def test_a_study_survives_a_prune_that_clears_its_staging(source, store, monkeypatch):
    from storage.store import arrays

    run_here(source, store)
    steps, honest = itertools.count(), arrays.write_array

    def pruned_meanwhile(*arguments):
        if next(steps) == 1:
            prune(open_store(store))
        honest(*arguments)

    monkeypatch.setattr(arrays, "write_array", pruned_meanwhile)
    study = Study({"table": {"a": [1], "b": [2]}}, {})
    open_store(store).write_study("evaluate", study)
    assert open_store(store).study("evaluate") == study


# What remove used to miss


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
        killed.setattr("storage.store.parts.writer.seal", lambda *_: os.kill(os.getpid(), 2))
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


# The group `records`


def assert_group_is_true(store):
    group = xr.open_zarr(store, group="records", consolidated=False, chunks=None)
    rows = storage.open_store(store).records()
    assert set(group.variables) == set(rows[0])
    for name, column in group.variables.items():
        assert [v if v == v else None for v in column.values.tolist()] == [r[name] for r in rows]
    return group


def test_xarray_opens_the_table_of_records_after_each_command(source, store, monkeypatch):
    monkeypatch.setattr("storage.store.records_group.CHUNK_RECORDS", 2)
    (source / "zoë.hea").write_text("not a header")
    run_here(source, store)
    group = assert_group_is_true(store)
    assert group.duration_s.sel(record="ann") == 10 and group.beats.isnull().sum() == 1
    units = [group[name].units for name in ("qtc_ms", "af_burden_pct", "mean_rate_bpm")]
    assert units == ["ms", "percent", "min-1"]
    time_s = open_store(store).record("ann").analysis.beats.samples[1] / 250
    flows.correct(store, [{"record": "ann", "action": "beat", "start_s": time_s, "label": "V"}])
    assert assert_group_is_true(store).v_beats.sel(record="ann") == 1
    remove(store, "leaver")
    assert list(assert_group_is_true(store).record) == ["ann", "zoë"]
    (store / "records" / "beats" / "c.0").write_bytes(b"")
    assert list(verify(open_store(store)).problems) == ["records"]
    prune(open_store(store))
    assert_group_is_true(store)


def test_a_slow_writer_does_not_leave_a_removed_record_in_the_group(source, store, monkeypatch):
    from storage.reading import store as reading

    run_here(source, store)
    steps, honest = itertools.count(), reading.write_records_group

    def removed_meanwhile(folder, rows):
        if next(steps) == 0:
            remove(store, "leaver")
        honest(folder, rows)

    monkeypatch.setattr(reading, "write_records_group", removed_meanwhile)
    refresh_records_group(open_store(store))
    assert list(xr.open_zarr(store, group="records", consolidated=False).record) == ["ann"]
