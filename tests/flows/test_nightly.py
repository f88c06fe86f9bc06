"""Reruns work only on what changed, and never cost a recording."""

import os
import shutil
from dataclasses import replace

import numpy as np
import pytest

from ecgtasks import EcgflowError
from ecgtasks.stages import STAGES
from flows import Settings, run
from storage import open_store
from tests.flows.fixtures import add_record, add_records, results, statuses

pytestmark = pytest.mark.usefixtures("inline")


def again(source, store, target="faithful", **sections):
    sections["run"] = {"report": False, **sections.get("run", {})}
    return run(source, store, Settings(compress={"target": target}, **sections))


def part_count(store):
    return len(list(store.glob("parts/*/archive")))


def archives(store):
    reader = open_store(store)
    rows = [row for row in reader.records() if row["archive_bytes"]]
    return {row["record"]: reader.record(row["record"]).archive() for row in rows}


def test_an_unchanged_rerun_opens_no_record(source, store, monkeypatch):
    (source / "notes.txt").write_text("Ask about the second patient.")
    again(source, store)
    monkeypatch.setattr("flows.worker.open_record", None)
    assert str(again(source, store)) == "0 done, 2 unchanged, 1 skipped"


def test_only_new_changed_and_failed_records_are_worked_on(source, store):
    add_record(source, "late")
    samples = (source / "late.dat").rename(source.parent / "late.dat")
    assert list(again(source, store).failures) == ["late"]
    assert list(again(source, store).failures) == ["late"]
    samples.rename(source / "late.dat")
    add_record(source, "new", seed=5)
    assert str(again(source, store)) == "2 done, 2 unchanged"


def test_a_change_that_keeps_size_and_time_is_noticed(source, store):
    again(source, store)
    before = (source / "a.dat").stat()
    with (source / "a.dat").open("r+b") as file:
        file.write(b"\x07\0\x07\0")
    os.utime(source / "a.dat", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert again(source, store).done == 1


def test_a_touched_or_moved_source_is_recognised_by_its_samples(
    source, store, tmp_path, monkeypatch
):
    again(source, store)
    shutil.copytree(source, tmp_path / "moved")
    (source / "a.dat").touch()
    for place in (source, tmp_path / "moved"):
        assert str(again(place, store)) == "0 done, 2 unchanged"
    monkeypatch.setattr("flows.worker.open_record", None)
    for place in (source, tmp_path / "moved"):
        assert str(again(place, store)) == "0 done, 2 unchanged"
    assert statuses(store) == {"a": "ok", "b": "ok"} and part_count(store) == 2


def test_new_settings_a_new_method_version_or_force_redo_the_work(source, store, monkeypatch):
    again(source, store)
    first = results(store)
    assert again(source, store, denoise={"method": "none"}).done == 2
    assert results(store).keys() == first.keys() and results(store) != first
    assert again(source, store).done == 0 and results(store) == first
    assert again(source, store, execution={"workers": 7}).done == 0
    assert again(source, store, run={"force": True}).done == 2
    methods, name = STAGES["detect"].methods, Settings().detect.method
    monkeypatch.setitem(methods, name, replace(methods[name], version=99))
    assert again(source, store).done == 2


def test_results_stay_when_their_source_is_gone_but_failures_do_not(source, store):
    add_record(source, "broken")
    (source / "broken.dat").unlink()
    again(source, store)
    for name in ("a.hea", "a.dat", "broken.hea"):
        (source / name).unlink()
    again(source, store)
    assert statuses(store) == {"a": "ok", "b": "ok"}


@pytest.mark.parametrize("how", ["reused name", "second source", "broken successor"])
def test_an_earlier_recording_under_the_same_name_stays_listed(
    source, store, tmp_path, ecgflow, how
):
    again(source, store)
    earlier = archives(store)["a"]
    place = tmp_path / "second" if how == "second source" else source
    add_record(place, "a", seed=9)
    if how == "broken successor":
        (place / "a.dat").write_bytes(b"")
    again(place, store)
    assert ecgflow("prune", store)[0] == 0
    assert ecgflow("export", store, tmp_path / "kept", "--what", "archives")[0] == 0
    (kept,) = (tmp_path / "kept").glob("a@*.ecgz")
    assert kept.read_bytes() == earlier != archives(store).get("a")
    assert statuses(store)[kept.stem] == "ok"


@pytest.mark.parametrize("coarser", ["prdn=20", "none"])
def test_a_coarser_target_keeps_the_more_exact_archive(source, store, ecgflow, coarser):
    again(source, store, "lossless")
    exact = set(archives(store).values())
    again(source, store, coarser)
    ecgflow("prune", store)
    assert exact <= set(archives(store).values())
    rows = open_store(store).records()
    assert [(row["target"], row["duplicate"]) for row in rows[:2]] == [
        (coarser, False),
        ("lossless", True),
    ]


def test_prune_frees_what_a_more_exact_result_supersedes(source, store, ecgflow):
    again(source, store)
    again(source, store, "lossless")
    (store / "work" / "staging-of-a-killed-run").mkdir()
    wanted = results(store)
    assert "Would remove 2 superseded" in ecgflow("prune", store, "--dry-run")[1]
    assert part_count(store) == 4
    assert "Removed 2 superseded" in ecgflow("prune", store)[1]
    assert part_count(store) == 2 and not list(store.glob("work/staging*"))
    assert results(store) == wanted and ecgflow("verify", store)[0] == 0
    assert again(source, store, "lossless").done == 0


def test_prune_keeps_an_archive_whose_successor_is_damaged(source, store, ecgflow):
    again(source, store)
    first = set(archives(store).values())
    again(source, store, "lossless")
    for chunk in sorted(store.glob("parts/*/archive/c.0"))[2:]:
        chunk.write_bytes(chunk.read_bytes()[::-1])
    assert ecgflow("prune", store)[0] == 1
    reader = open_store(store)
    sound = [row["record"] for row in reader.records() if row["status"] == "ok"]
    assert {reader.record(record).archive() for record in sound} == first


def test_prune_repacks_a_part_that_is_only_partly_superseded(tmp_path, store, ecgflow, monkeypatch):
    monkeypatch.setattr("flows.planning.plan.FEWEST_TO_BATCH", 1)
    source = add_records(tmp_path / "source", "a", "b", "c")
    again(source, store)
    again(source, store, "lossless", read={"include": ["b"]})
    wanted = results(store)
    assert "Removed 1 superseded" in ecgflow("prune", store)[1]
    assert results(store) == wanted
    assert "Removed 0 superseded" in ecgflow("prune", store)[1]


def test_the_index_is_rebuilt_from_the_parts(source, store):
    again(source, store)
    add_record(source, "a", seed=9)
    again(source, store)
    wanted = results(store)
    shutil.rmtree(store / "runs")
    assert results(store) == wanted and len(wanted) == 3
    assert again(source, store).done == 0


def spoil_quietly(path):
    before, content = path.stat(), bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize("spoil", [os.remove, spoil_quietly])
@pytest.mark.parametrize("file", ["clean/c.0.0", "archive/c.0", "int64/zarr.json", "zarr.json"])
def test_damage_is_reported_found_and_mended(source, store, ecgflow, spoil, file):
    again(source, store)
    wanted = results(store)
    spoil(sorted(store.glob(f"parts/*/{file}"))[0])
    with pytest.raises(EcgflowError, match="parts/"):
        results(store)
    status, output = ecgflow("verify", store)
    assert status == 1 and "1 record intact" in output
    assert sorted(statuses(store).values()) == ["failed", "ok"]
    assert ecgflow("export", store, store.parent / "tables", "--what", "tables")[0] == 1
    assert again(source, store).done == 1
    assert results(store) == wanted and ecgflow("verify", store)[0] == 0
    assert "Removed 1 superseded" in ecgflow("prune", store)[1] and part_count(store) == 2


def test_a_run_mends_a_missing_chunk_or_part_without_being_told(source, store):
    again(source, store)
    wanted = results(store)
    first, second = sorted(store.glob("parts/*/clean"))
    (first / "c.0.0").unlink()
    shutil.rmtree(second.parent)
    assert again(source, store).done == 2 and results(store) == wanted


def test_verify_holds_archives_against_their_sources(source, store, ecgflow, monkeypatch):
    again(source, store)
    add_record(source, "b", seed=9)
    assert "2 records intact; 1 of them also compared" in ecgflow("verify", store)[1]
    from ecgtasks.compress.format.decode import Archive

    honest = Archive.read
    monkeypatch.setattr(Archive, "read", lambda *arguments: honest(*arguments) + np.int32(40))
    status, output = ecgflow("verify", store)
    assert status == 1 and "  a: " in output


def test_a_source_that_changes_while_it_is_read_is_read_again(source, store, calm, monkeypatch):
    import flows.worker

    honest, changes = flows.worker.process, [lambda: add_record(source, "a", seed=9)]

    def process_while_copying(*arguments):
        if changes:
            changes.pop()()
        return honest(*arguments)

    monkeypatch.setattr("flows.worker.process", process_while_copying)
    assert str(again(source, store)) == "2 done"
    assert results(store) == calm(source)

    changes += [(source / "a.dat").touch] * 3
    add_record(source, "a", seed=10)
    assert "changed while it was read (tried 3 times)" in again(source, store).failures["a"]


def test_a_file_still_being_copied_waits_for_the_next_run(source, store, monkeypatch):
    whole = (source / "a.dat").read_bytes()
    (source / "a.dat").write_bytes(whole[:1000])
    with monkeypatch.context() as copying:
        copying.setattr(
            "flows.planning.plan.time.sleep", lambda _: (source / "a.dat").write_bytes(whole)
        )
        assert str(again(source, store, run={"settle_s": 0.01})) == "1 done, 1 waiting"
    assert statuses(store) == {"b": "ok"}
    assert str(again(source, store, run={"settle_s": 0.01})) == "1 done, 1 unchanged"


def test_a_fault_in_a_stage_fails_only_its_record(source, store, monkeypatch):
    import flows.pipeline

    honest = flows.pipeline.detect_in
    monkeypatch.setattr(
        "flows.pipeline.detect_in",
        lambda x, *rest: honest(x, *rest) if len(x.signal_mv) < 5500 else 1 / 0,
    )
    assert "a.hea: internal error (ZeroDivisionError" in again(source, store).failures["a"]
    assert statuses(store) == {"a": "failed", "b": "ok"}


def test_status_shows_runs_counts_sizes_and_failures(source, store, ecgflow):
    (source / "b.dat").unlink()
    again(source, store)
    status, output = ecgflow("status", store)
    assert status == 0
    for expected in ("1 ok, 1 failed", "finished", "bytes of archives", "b: b.dat is missing"):
        assert expected in output
