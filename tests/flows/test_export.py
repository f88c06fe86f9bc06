"""`ecgflow export`, as an archivist uses it."""

import csv
import errno
import shutil
from dataclasses import replace
from datetime import date, time

import numpy as np
import pytest
import wfdb
import zarr

from ecgtasks.core.recording import ArrayRecording
from ecgtasks.simulate import simulate
from storage.export import records
from storage.export.wfdb_record import write_record
from tests.storage.sources.files import read

SIGNALS = [(what, form) for what in ("clean", "restored") for form in ("wfdb", "edf", "csv")]
EVERY_KIND = [*SIGNALS, ("annotations", "wfdb"), ("waves", "wfdb"), ("tables", "csv")]


@pytest.fixture
def source(tmp_path):
    for seed, name in enumerate(["a", "my b.1"]):
        plain = simulate(20, 250, noise_mv=0.01, seed=seed).recording()
        header = replace(
            plain.header,
            start_time=time(9, 30),
            start_date=date(2019, 7, 23),
            comments=("Ms Doe, age: 77",),
        )
        path = write_record(tmp_path / "source" / name, ArrayRecording(header, plain.samples))
        path.rename(path.with_name(f"{name}.hea"))
    return tmp_path / "source"


@pytest.fixture
def run(inline, ecgflow, source, store):
    def with_target(target, *flags, source=source, store=store):
        arguments = ("--out", store, "--compress", target, "--no-report", *flags)
        status, printed = ecgflow("run", source, *arguments)
        assert status == 0, printed

    return with_target


@pytest.fixture
def export(ecgflow, store, tmp_path):
    def to(folder, what, *flags, status=0, store=store):
        ended, printed = ecgflow("export", store, tmp_path / folder, "--what", what, *flags)
        assert ended == status, printed
        return printed

    return to


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_an_anonymous_export_of_any_kind_has_no_comment_or_date(run, export, ecgflow, tmp_path):
    run("max-error=20")

    def tells(folder):
        secrets = (b"Doe", b"/2019", b"-2019", b"2019-", b"23.07.19", b"ge: 77", b"Age:77")
        return any(s in file for file in contents(tmp_path / folder).values() for s in secrets)

    for what, form in EVERY_KIND:
        export(f"open-{what}-{form}", what, "--format", form)
        export(f"{what}-{form}", what, "--format", form, "--anonymous")
        assert not tells(f"{what}-{form}")
    assert tells("open-clean-wfdb") and tells("open-restored-edf") and tells("open-tables-csv")

    export("archives", "archives", "--anonymous")
    assert ecgflow("decompress", tmp_path / "archives", "--out", tmp_path / "back")[0] == 0
    assert not tells("back")
    assert not read(tmp_path / "archives" / "a.ecgz").header.context_to_json()
    ours, whole = (wfdb.rdrecord(str(tmp_path / f / "a")) for f in ("back", "open-restored-wfdb"))
    np.testing.assert_array_equal(ours.p_signal, whole.p_signal)
    assert ours.base_time == time(9, 30) and ours.comments[0].startswith("Lossy copy")


def test_every_format_holds_the_same_signal(run, export, source, tmp_path):
    run("lossless")
    for form in ("wfdb", "edf", "csv"):
        assert "Lossy" not in export(form, "restored", "--format", form, "--record", "a")
        np.testing.assert_allclose(read(tmp_path / form).mv, read(source / "a").mv, atol=1e-5)
    assert "as csv or parquet" in export("x", "tables", "--format", "edf", status=2)


def test_a_restored_record_says_how_lossy_it_is_through_later_archives(run, export, tmp_path):
    run("ratio=12")
    export("once", "restored", "--record", "a")
    once, original = read(tmp_path / "once"), read(tmp_path / "source" / "a")
    note = once.header.comments[-1]
    stated_uv = float(note.split()[-2])
    assert stated_uv == pytest.approx(1000 * np.abs(once.mv - original.mv).max(), abs=1)
    assert note in export("table", "restored", "--format", "csv")

    run("lossless", source=tmp_path / "once", store=tmp_path / "later.zarr")
    export("twice", "restored", store=tmp_path / "later.zarr")
    assert read(tmp_path / "twice").header.comments == ("Ms Doe, age: 77", note)


def test_a_lossy_export_names_the_better_copy(run, export, source, tmp_path):
    run("lossless")
    run("max-error=20")
    for what in ("restored", "archives"):
        printed = export(what, what, "--record", "a")
        assert records.BETTER_COPY in printed and "a: a@" in printed and "(lossless)" in printed

    shutil.copytree(tmp_path / "restored", source, dirs_exist_ok=True)
    run("lossless")  # exact, but of a lossy copy
    assert "a: a@" in export("again", "restored", "--record", "a")


@pytest.mark.parametrize("what", ["restored", "archives"])
def test_a_second_try_finishes_after_a_full_disk(run, export, monkeypatch, tmp_path, what):
    run("lossless")
    export("calm", what)
    opened = type(tmp_path).open

    def open_if_room(path, *arguments, **options):
        if path.parent.name == "out" and len(list(path.parent.iterdir())) == len(whole) - 1:
            raise OSError(errno.ENOSPC, "No space left on device")
        return opened(path, *arguments, **options)

    whole = contents(tmp_path / "calm")
    with monkeypatch.context() as patch:
        patch.setattr("pathlib.Path.open", open_if_room)
        (line,) = export("out", what, status=2).splitlines()
    assert "after 1 of 2: No space left" in line
    assert "Wrote 2 records" in export("out", what)
    assert contents(tmp_path / "out") == whole


def test_a_different_export_is_not_taken_for_an_unfinished_one(run, export, tmp_path):
    run("lossless")
    export("out", "restored", "--record", "my b.1")
    before = contents(tmp_path / "out")
    assert "another folder" in export("out", "restored", "--anonymous", status=2)
    assert contents(tmp_path / "out") == before


def test_annotations_go_with_a_record_that_had_to_be_renamed(run, export, tmp_path):
    run("none")
    assert records.RENAMED in export("out", "clean")
    export("out", "annotations")
    name = next((tmp_path / "out").glob("my_b_1_*.hea")).with_suffix("")
    assert wfdb.rdheader(str(name)).record_name == name.name
    files = contents(tmp_path / "out")
    assert files[f"{name.name}.ecgflow"] == files["my b.1.ecgflow"]


def test_a_clean_signal_that_is_not_stored_says_where_it_came_from(run, export, source, tmp_path):
    run("max-error=20", "--no-store-clean")
    assert "a: from its source" in export("first", "clean", "--record", "a")
    shutil.rmtree(source)
    assert "a: from its archive (max-error=20)" in export("second", "clean", "--record", "a")
    assert read(tmp_path / "first").header.comments == ("Ms Doe, age: 77",)
    assert read(tmp_path / "second").header.comments[1].startswith("Lossy copy")


def test_waves_are_marked_around_each_beat(run, export, tmp_path):
    run("none")
    export("out", "waves")
    marks = wfdb.rdann(str(tmp_path / "out" / "a"), "waves")
    assert "".join(marks.symbol).count("(p)(N)t)") >= 15


def test_replace_refreshes_an_export_and_a_reader_keeps_the_file_that_it_opened(
    run, export, source, tmp_path
):
    run("lossless")
    kinds = [("restored", "wfdb"), ("clean", "edf"), ("annotations", "wfdb"), ("tables", "csv")]
    for what, form in kinds:
        export("out", what, "--format", form)
    (tmp_path / "out" / "notes.txt").write_text("mine")
    before = contents(tmp_path / "out")
    for file in source.glob("a.*"):
        file.unlink()
    write_record(source / "a", simulate(12, 250, rate_bpm=90).recording())
    run("lossless")

    assert "--replace" in export("out", "tables", status=2)
    with (tmp_path / "out" / "beats.csv").open("rb") as reading:
        for what, form in kinds:
            export("out", what, "--format", form, "--replace")
            export("fresh", what, "--format", form)
        assert reading.read() == before["beats.csv"]
    after = contents(tmp_path / "out")
    assert after == contents(tmp_path / "fresh") | {"notes.txt": b"mine"}
    assert all(after[name] != before[name] for name in ("a.dat", "a.edf", "a.ecgflow"))


def test_replace_spares_sources_and_the_only_copy_of_an_archive(run, export, source, tmp_path):
    run("lossless")
    originals = contents(source)
    assert "holds source records" in export("source", "clean", "--replace", status=2)
    assert contents(source) == originals

    export("kept", "archives")
    exact = contents(tmp_path / "kept")
    run("ratio=12", store=tmp_path / "other.zarr")
    said = export("kept", "archives", "--replace", store=tmp_path / "other.zarr", status=1)
    assert "may be the only copy" in said and contents(tmp_path / "kept") == exact
    run("ratio=12")  # this store keeps the lossless archives too
    export("kept", "archives", "--replace", "--record", "a")
    assert len(contents(tmp_path / "kept")["a.ecgz"]) < len(exact["a.ecgz"])


def test_records_are_chosen_by_pattern_or_finding(run, export, source, tmp_path):
    write_record(source / "af", simulate(60, 250, af=(0, 60)).recording())
    run("none")
    export("some", "annotations", "--record", "a*")
    assert sorted(contents(tmp_path / "some")) == ["a.ecgflow", "af.ecgflow"]
    export("found", "annotations", "--finding", "atrial_fibrillation")
    assert list(contents(tmp_path / "found")) == ["af.ecgflow"]
    assert "no record matches 'z*'" in export("x", "waves", "--record", "z*", status=2)
    assert "no kind of finding" in export("x", "waves", "--finding", "af", status=2)


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_two_leads_of_one_name_stay_apart_in_every_table(run, export, tmp_path):
    plain = simulate(10, 250).recording()
    leads = tuple(replace(lead, name="ECG") for lead in plain.header.leads)
    twins = ArrayRecording(replace(plain.header, leads=leads), plain.samples)
    write_record(tmp_path / "twins" / "t", twins)
    run("none", source=tmp_path / "twins")
    export("out", "tables")
    export("out", "clean", "--format", "csv")
    assert table(tmp_path / "out" / "records.csv")[0]["lead_names"] == "ECG; ECG #2"
    levels = table(tmp_path / "out" / "beats.csv")[3]["st_uv"].split(";")
    assert [level.partition("=")[0] for level in levels] == ["ECG", "ECG #2"]
    assert read(tmp_path / "out" / "t.csv").mv.shape == (2500, 2)
    assert list(table(tmp_path / "out" / "t.csv")[0])[1:] == ["ECG (mV)", "ECG #2 (mV)"]


def test_phases_cohorts_and_data_sets_follow_corrections(run, export, ecgflow, store, tmp_path):
    write_record(tmp_path / "strip" / "s", simulate(10, 250, leads=12).recording())
    run("none", source=tmp_path / "strip")
    fixes = "record,action,start_s,end_s,label\ns,episode,0,2,noisy\ns,confirm,,,wpw\n"
    (tmp_path / "fixes.csv").write_text(fixes)
    assert ecgflow("correct", store, tmp_path / "fixes.csv")[0] == 0

    export("out", "phases", "--window-s", 10)
    export("out", "tables")
    (phase,), (hour,) = (table(tmp_path / "out" / f"{name}.csv") for name in ("phases", "hours"))
    assert phase["noisy_s"] == "2.0" and phase["qrs_axis_deg"]
    for name in ("beats", "mean_rate_bpm", "qtc_ms", "qrs_axis_deg", "t_axis_deg"):
        assert float(phase[name]) == pytest.approx(float(hour[name]), abs=1e-3)

    (tmp_path / "ids.csv").write_text("record\ns\nt\n")
    status, said = ecgflow("cohort", store, tmp_path / "ids.csv", "--out", tmp_path / "cohort")
    assert status == 1 and "row 3, t: no record matches 't'" in said
    counts = {row["variable"]: row["count"] for row in table(tmp_path / "cohort" / "groups.csv")}
    assert (counts["wpw"], counts["lbbb"]) == ("1", "0")

    export("out", "dataset", "--finding", "wpw")
    data = zarr.open_group(tmp_path / "out" / "dataset.zarr", mode="r")
    column = list(data["kind"][:]).index
    assert data["stated"][0, column("wpw")] == 1 and data["noisy_s"][0] == 2
    assert 0 <= data["probability"][0, column("lbbb")] < 0.5


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("tables", "--window-s", 60), "--window-s goes with --what phases"),
        (("phases", "--step-s", 60), "--step-s goes with --window-s"),
        (("phases", "--events", "x.csv", "--window-s", 60), "not both"),
        (("clean", "--rate-hz", 100), "--rate-hz goes with --what dataset"),
    ],
)
def test_a_flag_that_would_have_no_effect_is_refused(export, flags, message):
    assert message in export("out", *flags, status=2)
