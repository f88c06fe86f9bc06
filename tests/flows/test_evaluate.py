from dataclasses import replace

import numpy as np
import pytest
import wfdb

from ecgtasks.classify import Episode
from storage.reading import open_store
from tests.storage.report.stores import add_run, made


@pytest.fixture
def archive(tmp_path, store):
    """Add a record with known results to the store, and give its beats in seconds."""

    def add(name, *episodes, **simulated):
        record = made(name, *episodes, leads=1, **simulated)
        place = {"source_path": f"{name}.hea", "source_url": str(tmp_path / f"{name}.hea")}
        add_run(store, replace(record, row=record.row | place))
        return record.outputs["classify"].beats.samples / record.header.fs_hz

    return add


def annotate(path, beats_s=(), labels="", rhythms=(), ticks_hz=1000):
    marks = [
        (t, label, "") for t, label in zip(beats_s, labels.ljust(len(beats_s), "N"), strict=True)
    ]
    times_s, symbols, notes = zip(
        *sorted(marks + [(t, "+", f"({n}") for t, n in rhythms]), strict=True
    )
    path.parent.mkdir(exist_ok=True)
    wfdb.wrann(
        path.stem,
        path.suffix[1:],
        np.round(np.array(times_s) * ticks_hz).astype(int),
        list(symbols),
        aux_note=list(notes),
        fs=ticks_hz,
        write_dir=str(path.parent),
    )


def table(store, name):
    columns = open_store(store).study("evaluate").tables[name]
    rows = zip(*columns.values(), strict=True)
    return {row[0]: dict(zip(columns, row, strict=True)) for row in rows}


def test_scores_by_record_gross_and_average_are_printed_and_kept(ecgflow, archive, store, tmp_path):
    a, b = archive("a", duration_s=20), archive("b", duration_s=80)
    annotate(tmp_path / "a.atr", [*a[:-1], a[3] + 0.4], "NV")  # one extra, one missed, V called N
    annotate(tmp_path / "b.atr", b)
    status, printed = ecgflow("evaluate", store)

    own_pct = 100 * (len(a) - 1) / len(a)
    assert status == 0
    assert f"{own_pct:.2f}" in printed
    assert table(store, "records")["a"]["qrs_f1_pct"] == pytest.approx(own_pct)
    totals, confusion = table(store, "totals"), table(store, "confusion")
    assert totals["gross"]["qrs_se_pct"] == pytest.approx(100 - 100 / (len(a) + len(b)))
    assert totals["average"]["qrs_se_pct"] == pytest.approx((own_pct + 100) / 2)
    assert (totals["average"]["v_se_pct"], totals["gross"]["af_se_pct"]) == (0, None)
    assert confusion["V"]["N"] == confusion["N"]["missed"] == confusion["no beat"]["N"] == 1


def test_the_learning_period_is_left_out_of_long_records_only(ecgflow, archive, store, tmp_path):
    for name, duration_s in (("long", 60), ("short", 30)):
        annotate(tmp_path / f"{name}.atr", archive(name, duration_s=duration_s)[5:])
    ecgflow("evaluate", store, "--learning-s", 20)
    assert [row["qrs_false_beats"] for row in table(store, "records").values()] == [0, 5]
    ecgflow("evaluate", store, "--marked-span")
    assert table(store, "totals")["gross"]["qrs_false_beats"] == 0


def test_rhythm_labels_alone_score_af_and_vf_by_time(ecgflow, archive, store, tmp_path):
    af, vf = "atrial_fibrillation", "ventricular_fibrillation"
    archive("a", Episode(af, 10, 40, 90), Episode(vf, 60, 85, 300))
    annotate(
        tmp_path / "a.atr", rhythms=[(0, "AFIB"), (30, "AFL"), (35, "N"), (60, "VT"), (70, "VF")]
    )
    assert ecgflow("evaluate", store)[0] == 0
    row = table(store, "records")["a"]
    figures = [row[f"{kind}_{figure}_pct"] for kind in ("af", "vf") for figure in ("se", "ppv")]
    assert figures == pytest.approx([200 / 3, 80, 75, 100])
    assert row["qrs_ppv_pct"] is None


@pytest.mark.parametrize("rhythms", [[], [(80, "AFIB")]])
def test_af_in_time_without_a_rhythm_label_is_false(ecgflow, archive, store, tmp_path, rhythms):
    af = "atrial_fibrillation"
    beats_s = archive("a", Episode(af, 10, 40, 90), Episode(af, 80, 90, 90))
    annotate(tmp_path / "a.atr", beats_s, rhythms=rhythms)
    _, printed = ecgflow("evaluate", store)
    row = table(store, "records")["a"]
    expected = (25, 50) if rhythms else (0, 0)
    assert (row["af_ppv_pct"], row["af_episodes_ppv_pct"]) == expected
    assert "AF episodes" in printed
    assert ("no rhythm labels" in printed) == (not rhythms)


def test_records_that_a_model_saw_are_marked(ecgflow, archive, store, tmp_path):
    for seed, (name, fs_hz) in enumerate([("100", 360), ("101", 360), ("106", 125), ("202", 360)]):
        annotate(tmp_path / f"{name}.atr", archive(name, duration_s=10, fs_hz=fs_hz, seed=seed))
    assert "101 *" in ecgflow("evaluate", store)[1]
    assert open_store(store).study("evaluate").notes["trained_on"] == ["101", "202"]
    assert table(store, "totals")["gross, not trained on"]["records"] == 2


def test_annotations_may_lie_elsewhere_under_another_extension(ecgflow, archive, store, tmp_path):
    annotate(tmp_path / "marks" / "a.qrs", archive("a"), ticks_hz=62.5)
    status, printed = ecgflow("evaluate", store)
    assert (status, printed.count("\n"), "--annotator" in printed) == (2, 1, True)
    assert (
        ecgflow("evaluate", store, "--annotator", "qrs", "--references", tmp_path / "marks")[0] == 0
    )
    assert table(store, "records")["a"]["qrs_f1_pct"] == 100


def test_absent_broken_and_mismatched_annotations_stop_nothing(ecgflow, archive, store, tmp_path):
    beats = {name: archive(name, duration_s=10, seed=seed) for seed, name in enumerate("abcd")}
    annotate(tmp_path / "a.atr", beats["a"])
    (tmp_path / "b.atr").write_text("not annotations")
    annotate(tmp_path / "c.atr", 3 * beats["c"])
    status, printed = ecgflow("evaluate", store)
    assert (status, list(table(store, "records"))) == (1, ["a"])
    assert "b.atr is cut short" in printed
    assert "in a record of 10 s" in printed
    assert "for want of annotations: 1" in printed


def test_waves_are_scored_against_marks_that_lie_a_known_time_off(
    ecgflow, archive, store, tmp_path
):
    archive("a", duration_s=20, fs_hz=500, with_waves=True)
    assert ecgflow("export", store, tmp_path / "own", "--what", "waves")[0] == 0
    marks = wfdb.rdann(str(tmp_path / "own" / "a"), "waves")
    symbols = np.array(marks.symbol)
    is_t_end = (symbols == ")") & (np.roll(symbols, 1) == "t")
    samples = marks.sample - 10 * is_t_end
    wfdb.wrann("a", "ref", samples, marks.symbol, fs=500, write_dir=str(tmp_path))
    status, printed = ecgflow("evaluate", store, "--annotator", "ref")

    errors = {name: row["mean_error_ms"] for name, row in table(store, "waves").items()}
    assert status == 0 and "mean deviation" in printed
    assert [errors[name] for name in ("qrs_onset", "t_end", "pr_ms", "qt_ms")] == pytest.approx(
        [0, 20, 0, 20], abs=1
    )
