"""A rerun redoes only the stages that are due, and ends as a fresh run would."""

import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from ecgtasks import EcgflowError
from ecgtasks.stages import STAGES, MadeWith
from flows import Settings, run
from storage import open_store, reading
from storage.export.tables import write_tables
from storage.reading.record import open_archive
from storage.report import render_record
from storage.store.parts.encoding import result_digest
from storage.store.schema import OUTPUTS
from tests.flows.fixtures import add_record, add_records, results, statuses
from tests.storage.report.stores import words
from tests.store_sample import add_eight_leads

pytestmark = pytest.mark.usefixtures("inline")
LEAN, LOSSLESS = {"run": {"store_clean": False}}, {"compress": {"target": "lossless"}}


@pytest.fixture
def source(tmp_path):
    return add_records(tmp_path / "source", "a")


def again(source, store, **sections):
    sections["run"] = {"report": False, **sections.get("run", {})}
    return run(source, store, Settings(**sections))


def everything(store):
    record = reading.open_store(store).record("a")
    return results(store)["a"], [result_digest(record.output(name)) for name in OUTPUTS]


@pytest.mark.parametrize(
    ("change", "redone"),
    [
        ({"classify": {"bradycardia_bpm": 90}}, {"classify", "diagnose"}),
        ({"denoise": {"method": "none"}}, {"baseline", "denoise"}),
        ({"delineate": {"long_pr_ms": 80}}, {"delineate", "diagnose"}),
        ({"delineate": {"st_point_ms": 110}}, {"delineate", "diagnose"}),
        (LOSSLESS, {"compress"}),
        ({"detect": {"method": "moumtadi"}}, {"detect", "baseline", "denoise", "classify"}),
    ],
)
def test_a_changed_setting_redoes_its_stage_alone(source, store, tmp_path, change, redone):
    again(source, store)
    before, summary = everything(store), again(source, store, **change)
    if_beats_differ = {"delineate", "diagnose", "compress"} if "detect" in change else set()
    assert set(summary.stages) - if_beats_differ == redone
    again(source, tmp_path / "fresh", **change)
    assert everything(store) == everything(tmp_path / "fresh") != before


@pytest.mark.parametrize(
    "change", [{"classify": {"tachycardia_bpm": 61}}, {"delineate": {"long_qtc_ms": 350}}]
)
def test_a_changed_limit_needs_neither_the_source_nor_a_network(source, store, monkeypatch, change):
    again(source, store)
    monkeypatch.setattr("flows.worker.open_record", None)
    monkeypatch.setattr("ecgtasks.core.network.convolve", None)
    assert again(source, store, **change).done == 1
    assert len(list(store.glob("parts/*/clean"))) == len(list(store.glob("parts/*/archive"))) == 1


def test_new_weights_redo_their_stage(source, store, tmp_path, monkeypatch):
    (tmp_path / "delineate").mkdir()
    monkeypatch.setattr("ecgtasks.stages.__file__", str(tmp_path / "stages.py"))
    for weights, due in ((b"first", len(STAGES)), (b"first", 0), (b"second", 1)):
        (tmp_path / "delineate" / "model.npz").write_bytes(weights)
        assert len(stages := again(source, store).stages) == due
    assert stages == {"delineate": {"new model": 1}}


def test_a_setting_that_a_later_release_adds_redoes_nothing_at_its_default():
    stage = STAGES["classify"]
    wanted = stage.made_with(stage.settings())
    older = replace(wanted, settings={k: v for k, v in wanted.settings.items() if k != "pause_s"})
    assert stage.change(older, wanted) == ""
    assert stage.change(older, stage.made_with(stage.settings(pause_s=3.25))).endswith("to 3.25")
    assert "version" in stage.change(MadeWith(wanted.settings, "0.0", wanted.models), wanted)


def test_a_new_stage_is_added_to_old_records(source, store, calm, monkeypatch):
    outputs = ("reading", "diagnose")
    with monkeypatch.context() as before:
        before.setattr("flows.planning.reuse.Outputs.is_due", lambda _, name: name not in outputs)
        others = {name: stage for name, stage in STAGES.items() if name != "diagnose"}
        before.setattr("flows.planning.work_items.STAGES", others)
        again(source, store)
    assert open_store(store).record("a").diagnosis is None
    assert again(source, store).stages == {"diagnose": {"new stage": 1}}
    assert results(store) == calm(source)


def test_the_dry_run_and_the_summary_say_what_is_due_and_why(source, store, ecgflow):
    command = ("run", source, "--out", store, "--no-report")
    assert "all: 1 record (new record)" in ecgflow(*command, "--dry-run")[1] and not store.exists()
    ecgflow(*command)
    assert "No stage is due" in ecgflow(*command, "--dry-run")[1]
    due = "classify: 1 record (bradycardia_bpm from 50 to 60)"
    planned = ecgflow(*command, "--classify-bradycardia-bpm", 60, "--dry-run")[1]
    assert due in planned and "compress: 1 record (only if" in planned and "denoise" not in planned
    said = ecgflow(*command, "--classify-bradycardia-bpm", 60)[1]
    assert due in said and "compress:" not in said


def test_a_run_says_what_would_be_lost_and_how_large_the_store_is(source, store, ecgflow):
    (source / "a.atr").write_bytes(b"\0\0")
    said = ecgflow("run", source, "--out", store, "--no-report", "--leads", 1)[1]
    (left_out,) = (row["left_out"] for row in open_store(store).records())
    for phrase in (
        f"a: channel {left_out}; *.atr",
        "lossy archives are kept of 1 record",
        "--no-store-clean",
    ):
        assert phrase in said
    summary = again(source, store, **LOSSLESS)
    on_disk = sum(file.stat().st_size for file in store.rglob("*") if file.is_file())
    assert summary.archive_bytes == max(store.glob("parts/*/archive/c.0")).stat().st_size
    assert summary.store_bytes == pytest.approx(on_disk, abs=2000)
    assert (
        "lossy" not in ecgflow("run", source, "--out", store / "../b", "--compress", "lossless")[1]
    )


def test_annotations_that_arrive_later_are_named_by_every_run(source, store):
    assert again(source, store).not_archived == {}
    (source / "a.atr").write_bytes(b"\0\0")
    for _ in range(2):
        assert ((summary := again(source, store)).done, summary.not_archived) == (0, {"a": "*.atr"})


def test_the_dry_run_knows_what_is_due_of_touched_files(source, store, ecgflow):
    again(source, store)
    os.utime(source / "a.dat")
    said = ecgflow("run", source, "--out", store, "--dry-run", "--compress", "lossless")[1]
    assert "compress: 1 record (target from faithful to lossless)" in said
    assert "diagnose: 1 record (only if its changed files" in said
    add_record(source, "a", seed=9)
    assert again(source, store).stages["detect"] == {"changed record": 1}


@pytest.mark.parametrize(("target", "tolerance_mv"), [("lossless", 0), ("faithful", 0.1)])
def test_a_clean_signal_that_is_not_stored_is_worked_out(
    source, store, tmp_path, target, tolerance_mv
):
    settings = {"compress": {"target": target}, "denoise": {"method": "garrote"}}
    again(source, tmp_path / "full", **settings)
    assert again(source, store, **settings, **LEAN).clean_bytes == 0
    wanted = open_store(tmp_path / "full").record("a").clean_mv(3, 15)
    record = open_store(store).record("a")
    assert record.clean_from == "source" and np.array_equal(record.clean_mv(3, 15), wanted)
    add_record(source, "a", seed=9)
    record = open_store(store).record("a")
    assert record.clean_from == "archive"
    assert np.abs(record.clean_mv(3, 15) - wanted).max() <= tolerance_mv


def test_a_clean_signal_is_stored_when_it_is_wanted_again(source, store):
    settings = {"compress": {"target": "none"}}
    again(source, store, **settings, **LEAN)
    away = source.rename(source.with_name("away"))
    with pytest.raises(EcgflowError, match="no clean signal"):
        open_store(store).record("a").clean_mv()
    assert set(again(away, store, **settings).stages) == {"baseline", "denoise"}
    assert open_store(store).record("a").clean_from == "store"
    assert again(away, store, **settings, **LEAN).done == 0


def test_a_moved_folder_is_not_worked_on_and_counts_once(tmp_path, store, ecgflow):
    source = add_records(tmp_path / "source" / "new", "a", "b").parent
    again(source, store)
    (source / "new").rename(source / "done")
    assert again(source, store).stages == {}
    counted = [row["record"] for row in open_store(store).records() if not row["duplicate"]]
    assert counted == ["done/a", "done/b"]
    assert "2 ok, 2 further copies" in ecgflow("status", store)[1]
    assert again(store, tmp_path / "second").done == 2


def test_a_store_is_analysed_again_from_its_best_archive(source, store, tmp_path):
    again(source, store, **LOSSLESS)
    again(source, store, compress={"target": "prdn=20"})
    assert str(again(store, tmp_path / "second", **LOSSLESS)) == "1 done"
    first, second = open_store(store), open_store(tmp_path / "second")
    exact = first.record(first.records()[1]["record"])
    assert np.array_equal(second.record("a").clean_mv(), exact.clean_mv())


@pytest.mark.parametrize("through", ["store", "files"])
def test_a_lossy_archive_is_carried_over_as_it_is(source, store, tmp_path, ecgflow, through):
    again(source, store)
    ecgflow("export", store, tmp_path / "files", "--what", "archives")
    second = tmp_path / "second"
    summary = run(store if through == "store" else tmp_path / "files", second)
    before, after = (open_store(each).record("a") for each in (store, second))
    assert after.archive() == before.archive() and summary.lossy == 1
    assert after.summary["prdn_pct"] == (before.summary["prdn_pct"] if through == "store" else None)
    assert ecgflow("verify", second)[0] == 0
    assert all("<svg" in page.read_text() for page in summary.report.parent.glob("records/*"))


def test_a_bare_header_costs_no_start_time_or_comment(source, store, ecgflow):
    bare = (source / "a.hea").read_text()
    first, rest = bare.split("\n", 1)
    (source / "a.hea").write_text(f"{' '.join(first.split()[:4])} 08:30:00\n{rest}# on sotalol\n")
    again(source, store)
    (source / "a.hea").write_text(" ".join(first.split()[:4]) + "\n" + rest)
    assert "detect" not in again(source, store, **LOSSLESS).stages
    ecgflow("prune", store)
    reader = reading.open_store(store)
    headers = [reader.record_at(row).header for row in reader.rows()]
    assert [(str(h.start_time), "on sotalol" in h.comments) for h in headers] == [
        ("None", False),
        ("08:30:00", True),
    ]


def test_a_damaged_earlier_archive_is_made_again_with_its_own_settings(source, store):
    again(source, store, **LOSSLESS)
    (chunk,) = store.glob("parts/*/archive/c.0")
    again(source, store)
    wanted = results(store)
    chunk.unlink()
    assert again(source, store).done == 2  # the later result shared the part
    assert results(store) == wanted and set(statuses(store).values()) == {"ok"}
    assert again(source, store).done == 0


def test_damage_that_the_source_cannot_repair_fails_no_other_record(source, store):
    again(source, store)
    (chunk,) = store.glob("parts/*/archive/c.0")
    chunk.unlink()
    add_record(source, "a", seed=9)
    assert str(again(source, store)) == "1 done"
    assert list(statuses(store).values()) == ["ok", "failed"]
    assert (summary := again(source, store)).done == 0 and not summary.warnings


def test_damage_that_no_check_has_seen_is_not_built_on(source, store, tmp_path):
    again(source, store)
    (chunk,) = store.glob("parts/*/float32/c.0")
    before = chunk.stat()
    chunk.write_bytes(chunk.read_bytes()[::-1])
    os.utime(chunk, ns=(before.st_atime_ns, before.st_mtime_ns))
    for each in (store, tmp_path / "fresh"):
        again(source, each, **LOSSLESS)
    assert everything(store) == everything(tmp_path / "fresh")


def test_status_reports_what_is_lost(tmp_path, store, ecgflow):
    again(add_records(tmp_path / "source", "a", "b"), store)
    half = shutil.copytree(store, tmp_path / "half", ignore=shutil.ignore_patterns("runs"))
    said = ecgflow("status", half)[1]
    assert "stopped half-way" in said and "No runs yet" not in said
    shutil.rmtree(next(store.glob("parts/2*")))
    assert "1 ok, 1 damaged or lost" in ecgflow("status", store)[1]


@pytest.mark.parametrize("group", ["runs/2*", "runs/2*/index", "runs/2*/index/cells"])
def test_a_damaged_zarr_json_is_named(source, store, ecgflow, group):
    again(source, store)
    (file,) = store.glob(f"{group}/zarr.json")
    whole = file.read_bytes()
    flips = np.random.default_rng(0).integers(0, 8 * len(whole), 12)
    flipped = [(int.from_bytes(whole) ^ 1 << int(bit)).to_bytes(len(whole)) for bit in flips]
    for content in (b"", whole[:100], *flipped):
        file.write_bytes(content)
        said = ecgflow("status", store)[1]
        assert str(file) in said and "1 ok" in said and "No runs yet" not in said
    assert str(again(source, store)) == "0 done, 1 unchanged"


@pytest.mark.parametrize("change", [("{", ""), (": 3", ": 0"), ("group", "grouq")])
def test_a_store_opens_without_its_own_zarr_json(source, store, ecgflow, change):
    again(source, store)
    wanted, root = results(store), store / "zarr.json"
    root.write_text(root.read_text().replace(*change))
    assert str(root) in ecgflow("status", store)[1] and ecgflow("verify", store)[0] == 1
    root.unlink()
    assert results(store) == wanted
    assert again(source, store).unchanged == 1 and ecgflow("verify", store)[0] == 0


def test_eight_leads_are_analysed_as_twelve_and_archived_as_eight(tmp_path, store):
    samples = add_eight_leads(tmp_path / "cart", "strip")
    again(tmp_path / "cart", store, **LOSSLESS)
    record = open_store(store).record("strip")
    assert record.lead_names[:6] == ("I", "II", "III", "aVR", "aVL", "aVF")
    assert record.clean_mv().shape == record.restored_mv().shape == (2500, 12)
    assert record.summary["qrs_axis_deg"] is not None
    with open_archive(reading.open_store(store).record("strip")) as archive:
        assert np.array_equal(archive.read(0, 2500), samples)
    page = words(render_record(reading.open_store(store), "strip"))
    assert re.findall(r"(\w+) 0.00 0.00", page) == [lead.name for lead in archive.header.leads]


def test_waves_and_findings_reach_the_tables(source, store, tmp_path):
    import pandas as pd

    again(source, store, delineate={"long_pr_ms": 80})
    paths = write_tables(reading.open_store(store), tmp_path / "tables")
    records, beats, _, hours, findings, *_ = map(pd.read_csv, paths)
    assert records.findings[0].split(";") == list(findings.kind)
    assert f"first_degree_av_block={findings.confidence[0]:.2f}" in records.confidences[0]
    assert hours.qt_ms[0] == records.qt_ms[0] == pytest.approx(beats.qt_ms.median(), abs=4)
    marked = beats.dropna()
    assert len(marked) > 15 and (marked.qrs_onset_s < marked.time_s).all()
    assert np.allclose(1000 * (marked.t_end_s - marked.qrs_onset_s), marked.qt_ms, atol=0.01)
