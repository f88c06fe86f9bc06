"""Tables as laboratories and tools write them: BIDS, rdsamp, RR lists, and layouts not read."""

import gzip
import json

import numpy as np
import pytest

from ecgtasks.core.recording import Event
from storage.sources import MalformedRecord, NotAnEcg
from storage.sources.formats import events
from tests.storage.sources.files import ids, microvolts, read, write_edf

MV = microvolts(leads=2) / 1000
COLUMNS = {"SamplingFrequency": 250, "Columns": ["cardiac", "respiratory"]}
EVENTS = "onset\tduration\ttrial_type\n4\tn/a\tcough\n-1.5\t3\tRuhe\n"


def physio(folder, name="sub-01_task-rest_physio", **fields):
    folder.mkdir(parents=True, exist_ok=True)
    rows = "".join(f"{ecg}\t{np.sin(n / 99):.3f}\n" for n, ecg in enumerate(MV[:, 0]))
    (folder / f"{name}.tsv.gz").write_bytes(gzip.compress(rows.encode()))
    if fields:
        (folder / f"{name}.json").write_text(json.dumps(fields))


@pytest.mark.parametrize("name", ["sub-01_task-rest_physio", "stress"])
def test_a_bids_table_is_read_by_its_sidecar(tmp_path, name):
    physio(tmp_path, name, **COLUMNS, cardiac={"Units": "mV"})
    result = read(tmp_path)
    assert (result.header.fs_hz, result.names) == (250, ["cardiac"])
    assert (result.left_out, result.not_archived) == (("respiratory",), ())
    assert "may be a pulse" in result.said
    np.testing.assert_allclose(result.mv, MV[:, :1], atol=1e-6)


def test_a_bids_table_inherits_its_sidecar_and_takes_its_events(tmp_path):
    folder = tmp_path / "sub-01" / "func"
    physio(folder, "sub-01_task-rest_recording-ecg_physio", StartTime=-2)
    inherited = COLUMNS | {"StartTime": 9, "cardiac": {"Units": "mV", "Description": "ECG"}}
    (tmp_path / "task-rest_physio.json").write_text(json.dumps(inherited))
    (folder / "sub-01_task-rest_events.tsv").write_text(EVENTS + "n/a\t1\tlost\n")
    result = read(tmp_path)
    assert result.header.events == (Event(0.5, 3, "Ruhe"), Event(6, None, "cough"))
    assert "the events without an onset in sub-01_task-rest_events.tsv" in result.not_archived
    assert result.warnings == ()


@pytest.mark.parametrize(
    ("above", "n_missing"),
    [("cardiac\trespiratory\n", 0), ("A title\t\n\t\n", 0), ("n/a\tn/a\n", 1)],
)
def test_titles_above_a_bids_table_do_not_shift_its_samples(tmp_path, above, n_missing):
    physio(tmp_path, "a_physio", **COLUMNS)
    table = tmp_path / "a_physio.tsv.gz"
    table.write_bytes(gzip.compress(above.encode() + gzip.decompress(table.read_bytes())))
    np.testing.assert_allclose(read(tmp_path).mv[n_missing:], MV[:, :1], atol=1e-6)


def test_a_bids_edf_file_takes_its_events_up_to_a_limit(tmp_path, monkeypatch):
    write_edf(tmp_path / "sub-01_eeg.edf", [("ECG", "mV", microvolts().reshape(6, -1))])
    (tmp_path / "sub-01_events.tsv").write_text(EVENTS)
    monkeypatch.setattr(events, "MOST_EVENTS", 1)
    result = read(tmp_path)
    assert result.header.events == (Event(4, None, "cough"),)
    assert result.not_archived == ("1 event past the limits on number and length",)


def test_a_fault_in_the_events_costs_only_the_events(tmp_path):
    physio(tmp_path, **COLUMNS)
    (tmp_path / "sub-01_events.tsv").write_text(EVENTS + "soon\t1\trest\n")
    result = read(tmp_path)
    assert (result.header.events, result.not_archived) == ((), ("sub-01_events.tsv",))
    assert "sub-01_events.tsv, line 4" in result.said


@pytest.mark.parametrize(
    ("fields", "error", "cause"),
    [
        ({}, MalformedRecord, "lacks the .json file"),
        ({"Columns": ["ecg", "x"]}, MalformedRecord, "no number for SamplingFrequency"),
        (COLUMNS | {"Columns": ["ecg"]}, MalformedRecord, "names 1 columns, but its rows have 2"),
        (COLUMNS | {"cardiac": {"Description": "Finger PPG"}}, NotAnEcg, "holds no ECG"),
    ],
)
def test_a_bids_table_that_is_not_described_as_ecg_is_refused(tmp_path, fields, error, cause):
    physio(tmp_path, **fields)
    with pytest.raises(error, match=cause):
        read(tmp_path, fs=250)


def test_other_json_beside_a_table_is_no_sidecar(tmp_path):
    physio(tmp_path, "a", patient=7)
    assert list(ids(tmp_path).values()) == ["a.tsv.gz", "a.json"]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("'sample interval','MLII','V5'\n'0.00277778 sec','mV','mV'", "{},{:.3f},{:.3f}"),
        (
            "sample interval\t   MLII\t     V5\n(0.00277778 sec)\t   (mV)\t   (mV)",
            "{:15}\t{:7.3f}\t{:7.3f}",
        ),
    ],
)
def test_rdsamp_gives_the_interval_as_the_unit_of_its_first_column(tmp_path, header, row):
    rows = (row.format(900 + n, *values) for n, values in enumerate(MV))
    (tmp_path / "a.txt").write_text("\n".join([header, *rows, ""]))
    result = read(tmp_path)
    assert (result.header.fs_hz, result.names) == (360, ["MLII", "V5"])
    assert (result.warnings, result.left_out, result.not_archived) == ((), (), ())
    np.testing.assert_allclose(result.mv, MV, atol=1e-6)


BEATS = np.arange(400)
JITTER = np.random.default_rng(0).normal(0, 1, len(BEATS))
RR_MS = {
    "breathing": 800 + 40 * np.sin(BEATS * 1.3) + 8 * JITTER,
    "fibrillation": 700 + 120 * JITTER,
    "ectopic beats": 900 + 15 * JITTER - 300 * (BEATS % 31 == 0) + 300 * (BEATS % 31 == 1),
}


@pytest.mark.parametrize("rhythm", RR_MS)
@pytest.mark.parametrize("form", ["ms", "s", "timed", "titled", "npy"])
def test_rr_intervals_are_never_analysed_as_an_ecg(tmp_path, rhythm, form):
    rr_ms = RR_MS[rhythm].round()
    if form == "npy":
        np.save(tmp_path / "a.npy", rr_ms)
    else:
        columns = {"s": rr_ms / 1000, "timed": np.column_stack([rr_ms.cumsum(), rr_ms])}
        title = "RR-interval [ms]" * (form == "titled")
        np.savetxt(tmp_path / "a.txt", columns.get(form, rr_ms), "%g", header=title, comments="")
    with pytest.raises((MalformedRecord, NotAnEcg), match="RR intervals"):
        read(tmp_path, fs=250)


def test_a_converters_counts_are_not_taken_for_rr_intervals(tmp_path):
    np.savetxt(tmp_path / "a.txt", 512 + microvolts() // 2, "%d")
    assert read(tmp_path, fs=250).header.n_samples == 1500


def test_a_table_of_patients_is_not_taken_for_rr_intervals(tmp_path):
    rows = "".join(f"p{n},{250 + 20 * jitter:.0f}\n" for n, jitter in enumerate(JITTER))
    (tmp_path / "patients.csv").write_text(f"case,cholesterol\n{rows}")
    with pytest.raises(NotAnEcg, match="holds no ECG"):
        read(tmp_path)


ROWS = "".join(f"{a},{b}\n" for a, b in microvolts(leads=2))
CELL = " ".join(map(str, microvolts(30_000).ravel()))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            f"[Header]\nFile Type: 1\nChannels exported: 2\nSample Rate: 1000Hz\n[Data]\n{ROWS}",
            "Bard",
        ),
        (f"ECG_Export_4.0\nRaw ECG to MV (gain) = 0.003\nI(110),II(111)\n{ROWS}", "CARTO"),
        (f"reading_id,heart_rate,waveform_samples\n7,61,[ {CELL}]\n", "one cell"),
        (f'date,frequency,signal\n2021-03-04,300,"{CELL.replace(" ", ",")}"\n', "one cell"),
        (f"id,samples\n7,{CELL}\n", "one cell"),
    ],
    ids=["Bard", "CARTO", "Fitbit", "Withings", "bare"],
)
def test_text_in_a_layout_that_is_not_read_is_named(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(MalformedRecord, match=f"{cause}.* is not read"):
        read(tmp_path, fs=250)


@pytest.mark.parametrize(
    ("name", "start", "cause"),
    [
        ("a.atc", b"ALIVE\0\0\0\4", "AliveCor"),
        ("a.xml", b"<CardiologyXML></CardiologyXML>", "CardioSoft"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, start, cause):
    (tmp_path / name).write_bytes(start)
    with pytest.raises(NotAnEcg, match=cause):
        read(tmp_path)
