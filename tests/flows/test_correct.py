"""`ecgflow correct`: that corrections show everywhere, and that nothing loses them."""

import csv
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import fsspec
import pandas as pd
import pytest

import flows
import storage
from ecgtasks.core.errors import EcgflowError
from ecgtasks.review import Correction
from storage.corrections import add_corrections, undo_corrections
from storage.reading import open_store
from storage.store.folders import LocalFolder
from storage.store.lease import hold_lease
from tests.flows.fixtures import add_record, add_records
from tests.storage.store.test_samples import unpacked

pytestmark = pytest.mark.usefixtures("inline")
HEADER = "record,action,start_s,end_s,label,note\n"
CONCLUSION = '=SUM(1); <b>sinus</b>, "calm"\nno more'
AF = "atrial_fibrillation"
_template = {}


@pytest.fixture
def store(store, source, tmp_path_factory):
    """A store of the records a and b, without a report. It is made once, and copied."""
    if not _template:
        _template["store"] = tmp_path_factory.mktemp("corrected") / "out.zarr"
        records = add_records(_template["store"].parent / "source", "a", "b")
        flows.run(records, _template["store"], flows.Settings(run={"report": False}))
    return shutil.copytree(_template["store"], store)


def row_of(store, name):
    return storage.open_store(store).record(name).summary


def beat_s(store, name, beat):
    record = open_store(store).record(name).machine
    return record.analysis.beats.samples[beat] / record.header.fs_hz


def correct_a(store):
    return flows.correct(
        store,
        [
            {"record": "a", "action": "beat", "start_s": beat_s(store, "a", 3), "label": "V"},
            {"record": "a", "action": "episode", "start_s": 10, "end_s": 16, "label": AF},
            {"record": "a", "action": "reviewed", "note": CONCLUSION},
        ],
        reviewer="Zoë",
    )


def assert_corrected(store, name="a"):
    row = row_of(store, name)
    assert (row["v_beats"], row["af_s"], row["corrections"]) == (1, 6, 3)
    assert (row["reviewed_by"], row["conclusion"]) == ("Zoë", CONCLUSION)
    assert AF in row["confidences"]


def exported(ecgflow, store, what, *options, table=None, status=0):
    folder = store.parent / "exported"
    assert ecgflow("export", store, folder, "--what", what, "--replace", *options)[0] == status
    with (folder / f"{table or what}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def saves(store):
    return sorted((store / "corrections").glob("*_*.json"))


def test_tables_and_the_report_follow_at_once_and_the_machine_stays(store, ecgflow):
    page = ecgflow("report", store)[1].strip()
    before = Path(page).read_text("utf-8")
    assert str(correct_a(store).report) == page
    assert Path(page).read_text("utf-8") != before
    assert_corrected(store)
    assert row_of(store, "b")["corrections"] is None

    beats = exported(ecgflow, store, "tables", table="beats")
    changed = [b for b in beats if b["labelled_by"] != "machine"]
    assert [(b["label"], b["machine_label"], b["labelled_by"]) for b in changed] == [
        ("V", "N", "hand")
    ]
    episodes = exported(ecgflow, store, "tables", table="episodes")
    assert [(e["kind"], e["corrected"]) for e in episodes] == [(AF, "True")]
    assert exported(ecgflow, store, "tables", "--machine", table="records")[0]["v_beats"] == "0"
    hidden = exported(ecgflow, store, "tables", "--anonymous", table="records")[0]
    assert (hidden["conclusion"], hidden["reviewed_by"], hidden["v_beats"]) == ("", "", "1")
    assert storage.open_store(store, corrected=False).record("a").analysis.summary.v_beats == 0


def test_diagnoses_follow_the_rhythm_and_the_reviewers_word(tmp_path, ecgflow):
    add_record(tmp_path / "strips", "s", duration_s=10, leads=12)
    store = tmp_path / "strips.zarr"
    flows.run(tmp_path / "strips", store, flows.Settings(run={"report": False}))

    def stated_after(action, label):
        flows.correct(store, [{"record": "s", "action": action, "label": label}])
        rows = exported(ecgflow, store, "tables", table="diagnoses")
        stated = {row["kind"] for row in rows if row["stated"] == "True"}
        assert stated - {"sinus_rhythm", "normal_ecg"} <= set(
            row_of(store, "s")["findings"].split(";")
        )
        return stated

    stated = stated_after("confirm", "anterior_infarction")
    assert {"sinus_rhythm", "anterior_infarction", "infarction"} <= stated
    assert "normal_ecg" not in stated
    assert "anterior_infarction=1.00" in row_of(store, "s")["confidences"]
    assert stated_after("reject", "anterior_infarction").isdisjoint(
        {"anterior_infarction", "infarction"}
    )
    assert "sinus_rhythm" not in stated_after("confirm", AF)
    assert (row_of(store, "s")["af_s"], row_of(store, "s")["pr_ms"]) == (10, None)
    stated_after("confirm", "not_ecg")
    assert (row_of(store, "s")["beats"], row_of(store, "s")["findings"]) == (0, "not_ecg")


def test_bad_rows_are_all_named_and_nothing_is_saved(store, ecgflow):
    bad = {
        "nobody,beat,1,,V": "no record matches 'nobody'",
        "a,relabel,1,,V": "'relabel' is no action",
        "a,beat,1,,X": "'X' is no label",
        "a,beat,,,V": "needs start_s",
        "a,beat,1,2,V": "end_s must be empty",
        "a,beat,99,,V": "runs from 0 to 22 s",
        "a,beat,soon,,V": "not a number",
        "a,episode,5,4,noisy": "end_s must be after",
        "a,episode,1,,noisy": "needs both",
        "a,episode,1,4,atrial_fibrilation": "did you mean atrial_fibrillation",
        "a,episode,1,4,lbbb": "no label of a span",
        "a,confirm,,,noisy": "'noisy' is no label",
        "a,reviewed,,,fine": "goes in note",
    }
    table = store.parent / "table.csv"
    table.write_text(HEADER + "\n".join(["a,beat,1,,V", *bad]))
    status, printed = ecgflow("correct", store, table)
    assert status == 2
    for number, (line, problem) in enumerate(
        zip(printed.splitlines()[1:], bad.values(), strict=True), 3
    ):
        assert f"row {number}: " in line
        assert problem in line
    table.write_text("record,action,start,end,label\na,reject,1,4,pause\n")
    assert "must be in start_s" in ecgflow("correct", store, table)[1]
    assert not saves(store)


def test_they_outlive_a_forced_run_a_move_and_a_prune(store, source, ecgflow):
    correct_a(store)
    (source / "ward").mkdir()
    for file in source.glob("a.*"):
        file.rename(source / "ward" / file.name)
    assert (
        ecgflow("run", source, "--out", store, "--force", "--include", "ward/*", "--no-report")[0]
        == 0
    )
    assert ecgflow("prune", store)[0] == 0
    assert_corrected(store, "ward/a")
    assert len(exported(ecgflow, store, "corrections")) == 3
    assert ecgflow("verify", store)[0] == 0


def test_they_follow_the_archives_into_another_store_once(store, tmp_path):
    correct_a(store)
    again, settings = (
        tmp_path / "again.zarr",
        flows.Settings(run={"report": False}, read={"include": ["a"]}),
    )
    flows.run(store, again, settings)
    assert_corrected(again)
    flows.undo(again, "a")
    flows.run(store, again, settings)
    assert row_of(again, "a")["corrections"] is None


def test_they_hold_with_other_leads_and_are_reported_at_another_rate(store, source, ecgflow):
    noise = {"record": "a", "action": "episode", "start_s": 1, "end_s": 3, "label": "noisy"}
    flows.correct(store, [noise, {"record": "a", "action": "reviewed"}])
    run = ("run", source, "--out", store, "--include", "a", "--no-report", "--compress", "lossless")
    ecgflow(*run, "--leads", open_store(store).record("a").header.leads[0].name)
    assert (row_of(store, "a")["leads"], row_of(store, "a")["noisy_s"]) == (1, 2)
    assert len(exported(ecgflow, store, "corrections")) == 2
    earlier = next(row.record for row in open_store(store).rows() if row.superseded)
    ecgflow("remove", store, earlier, "--yes")
    assert row_of(store, "a")["noisy_s"] == 2

    header = source / "a.hea"
    header.write_text(header.read_text().replace(" 250 ", " 125 ", 1))  # the rate was wrong
    assert "a correction does not apply: episode noisy at 1.00 to 3.00 s" in ecgflow(*run)[1]
    ecgflow("prune", store)
    assert (row_of(store, "a")["corrections_unapplied"], row_of(store, "a")["noisy_s"]) == (2, 0)
    rows = exported(ecgflow, store, "corrections")
    assert ["another length" in row["problem"] for row in rows] == [True, True]
    ecgflow("correct", store, store.parent / "exported" / "corrections.csv")
    assert (row_of(store, "a")["corrections_unapplied"], row_of(store, "a")["noisy_s"]) == (0, 2)


def test_a_review_says_when_the_results_have_changed_since(store, source, ecgflow):
    flows.correct(store, [{"record": "a", "action": "reviewed"}])
    assert row_of(store, "a")["message"] == ""
    ecgflow(
        "run", source, "--out", store, "--include", "a", "--no-report", "--classify-pause-s", 0.5
    )
    assert "analysed again after it was reviewed" in row_of(store, "a")["message"]


def test_they_stay_with_their_recording_when_its_name_is_reused(store, source, ecgflow):
    correct_a(store)
    add_record(source, "a", seed=7)
    ecgflow("run", source, "--out", store, "--include", "a", "--no-report")
    earlier = next(row.record for row in open_store(store).rows() if "@" in row.record)
    assert_corrected(store, earlier)
    assert (row_of(store, "a")["corrections"], row_of(store, "a")["conclusion"]) == (None, "")


def test_the_export_reads_back_exactly_and_only_once(store, ecgflow, tmp_path):
    other = shutil.copytree(store, tmp_path / "other" / "out.zarr")
    correct_a(store)
    assert correct_a(store).already_logged == 3
    rows, table = exported(ecgflow, store, "corrections"), tmp_path / "exported" / "corrections.csv"
    assert rows[2]["note"].startswith("'=SUM")
    assert "Saved 3 corrections of 1 record" in ecgflow("correct", other, table)[1]
    assert "The log had 3 already" in ecgflow("correct", other, table)[1]
    assert row_of(other, "a") == row_of(store, "a")
    assert exported(ecgflow, other, "corrections") == rows


def test_questions_are_answered_from_a_data_frame(store, ecgflow):
    questions = pd.DataFrame(exported(ecgflow, store, "questions"))
    assert questions.record.value_counts().to_dict() == {"a": 20, "b": 20}
    first = questions.groupby("record").head(2).rename(columns={"time_s": "start_s"})
    done = flows.correct(store, first.assign(action="similar", end_s=float("nan")))
    assert done.changed == {"a": 2, "b": 2}
    again = {(row["record"], row["time_s"]) for row in exported(ecgflow, store, "questions")}
    assert again.isdisjoint(zip(first.record, first.start_s, strict=True))


def test_undo_takes_back_ones_own_last_save_or_everything(store, ecgflow):
    before = row_of(store, "a")
    correct_a(store)
    for reviewer, beat in (("Ann", 5), ("Ann", 7), ("Ben", 9)):
        correction = Correction("beat", beat_s(store, "a", beat), label="F")
        add_corrections(open_store(store), "a", [correction], reviewer)
    for beat in (7, 5):
        (undone,) = undo_corrections(open_store(store), "a", "Ann", last_only=True)
        assert undone.start_s == beat_s(store, "a", beat)
    assert undo_corrections(open_store(store), "a", "Ann", last_only=True) == []
    assert row_of(store, "a")["f_beats"] == 1
    assert "Took back 4 corrections of a" in ecgflow("correct", store, "--undo", "a")[1]
    assert row_of(store, "a") == before
    assert exported(ecgflow, store, "corrections") == []


@pytest.mark.parametrize("harm", ["flipped", "cut", "deleted", "all deleted"])
def test_damage_is_found_and_named_in_the_results(store, ecgflow, harm):
    correct_a(store)
    (file,) = saves(store)
    content = file.read_bytes()
    file.write_bytes(content[:90] if harm == "cut" else content.replace(b'"V"', b'"F"'))
    if "deleted" in harm:
        shutil.rmtree(file.parent) if harm == "all deleted" else file.unlink()
    status, printed = ecgflow("verify", store)
    assert (status, file.name in printed) == (1, True)
    row = exported(ecgflow, store, "tables", table="records", status=1)[0]
    assert (row["corrections_unapplied"], row["f_beats"]) == ("1", "0")
    assert "damaged or lost" in row["message"]
    ecgflow("correct", store, "--undo", "a")
    assert ecgflow("verify", store)[0] == 0


def test_remove_erases_them_and_no_others(store, ecgflow):
    correct_a(store)
    flows.correct(store, [{"record": "b", "action": "confirm", "label": "lbbb"}], reviewer="Ben")
    stale = open_store(store)
    stale.rows()
    assert ecgflow("remove", store, "a", "--yes")[0] == 0
    stale.latest = lambda: stale  # as if the removal came just after this looked
    with pytest.raises(EcgflowError, match="removed from the store meanwhile"):
        add_corrections(stale, "a", [Correction("reviewed", note="calm again")])
    assert len(saves(store)) == 1
    assert not [path for path in store.rglob("*.json") if b"calm" in path.read_bytes()]
    assert "lbbb" in row_of(store, "b")["findings"]
    assert ecgflow("verify", store)[0] == 0


@pytest.mark.parametrize("writes", range(5))
def test_a_kill_leaves_all_of_a_table_or_none(store, monkeypatch, ecgflow, writes):
    table = [
        {"record": name, "action": "episode", "start_s": 1, "end_s": 9, "label": AF}
        for name in "ab"
    ]
    allowed, write = iter(range(writes)), LocalFolder.write

    def write_or_die(*arguments):
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        write(*arguments)

    with monkeypatch.context() as patched, suppress(KeyboardInterrupt):
        patched.setattr(LocalFolder, "write", write_or_die)
        flows.correct(store, table)
    assert [row.af_s for row in open_store(store).rows()] in ([0, 0], [8, 8])
    assert not open_store(store).log.problems()
    flows.correct(store, [*table, {"record": "b", "action": "reviewed"}])
    assert [row.af_s for row in open_store(store).rows()] == [8, 8]
    assert not list(store.glob("corrections/batch*"))


@pytest.mark.parametrize("is_remote", [False, True])
def test_reviewers_work_at_once_and_during_a_run(store, is_remote):
    times_s, url = [beat_s(store, "a", beat) for beat in range(0, 16, 2)], str(store)
    if is_remote:
        url = f"memory://{store.parent.name}/out.zarr"
        fsspec.filesystem("memory").put(f"{store}/", url, recursive=True)

    def review(time_s):
        add_corrections(open_store(url), "a", [Correction("beat", time_s, label="V")], f"{time_s}")

    watcher = open_store(url)
    assert watcher.latest() is watcher
    with hold_lease(watcher.folder, "run"), ThreadPoolExecutor(4) as threads:
        list(threads.map(review, times_s))
    assert watcher.record("a").summary.v_beats == 0
    assert watcher.latest().record("a").summary.v_beats == len(times_s)


def test_evaluate_says_which_labels_it_scored(store, ecgflow, tmp_path):
    ecgflow("export", store, tmp_path / "truth", "--what", "annotations")
    evaluate = ("evaluate", store, "--references", tmp_path / "truth", "--annotator", "ecgflow")
    assert "Scored the machine's own labels" in ecgflow(*evaluate)[1]
    correct_a(store)
    assert "Scored corrected labels in 1 of 2 records" in ecgflow(*evaluate)[1]
    assert open_store(store).study("evaluate").tables["confusion"]["V"][0] == 1
    assert "Scored the machine's own labels" in ecgflow(*evaluate, "--machine")[1]
    assert open_store(store).study("evaluate").tables["confusion"]["V"][0] == 0


@pytest.mark.parametrize("version", [1, 2])
def test_a_store_of_an_earlier_release_takes_corrections(tmp_path, version):
    store = unpacked(version, tmp_path)
    row = next(row for row in open_store(store).rows() if row.beats)
    rows = [
        {"action": "episode", "start_s": 4, "end_s": 6, "label": AF},
        {"action": "beat", "start_s": beat_s(store, row.record, 1), "label": "F"},
    ]
    flows.correct(store, [each | {"record": row.record} for each in rows])
    after = row_of(store, row.record)
    assert (after["f_beats"], after["beats"]) == (row.f_beats + 1, row.beats)
    assert after["af_s"] > 0
    assert '"ecgflow_store_version": 3' in (store / "zarr.json").read_text()
