import csv
from dataclasses import replace
from datetime import date, time

import edfio
import numpy as np
import pytest

from ecgtasks.core.patient import Patient
from ecgtasks.core.recording import MISSING, ArrayRecording, Event, Header, Lead
from storage.export import edf_record
from storage.export.csv_record import write_csv
from storage.export.edf_record import write_edf
from storage.sources.lossy import marked_lossy
from tests.storage.sources.files import microvolts, read

LEADS = {
    "offset": (Lead("MLII", 200, 1024), 1024),
    "inverted": (Lead("V1", -963.77, -10.25), 0),
    "volts": (Lead("ECG", 1e6, 0, "V"), 0),
    "far from zero": (Lead("II", 1, 70000, "uV"), 70000),
}


def recording(lead, offset=0, fs_hz=250.0, **fields):
    samples = microvolts(1500, 2) + offset
    return ArrayRecording(Header(fs_hz, 1500, (lead, lead), **fields), samples)


def millivolts(original):
    return original.header.to_millivolts(original.samples)


@pytest.mark.parametrize("kind", LEADS)
@pytest.mark.parametrize("fs_hz", [250.0, 128.5, 249.89])
def test_edf_gives_another_reader_the_same_signal(tmp_path, monkeypatch, kind, fs_hz):
    monkeypatch.setattr(edf_record, "VALUES_AT_ONCE", 1000)
    start = {"start_time": time(23, 59, 1, 250000), "start_date": date(2020, 2, 1)}
    original = recording(*LEADS[kind], fs_hz, **start)
    assert not write_edf(tmp_path / "a.edf", original)
    theirs = edfio.read_edf(tmp_path / "a.edf")
    np.testing.assert_allclose(theirs.signals[1].data[:1500], millivolts(original)[:, 1], atol=1e-5)
    assert theirs.signals[0].sampling_frequency == pytest.approx(fs_hz, rel=1e-7)
    assert (theirs.starttime, theirs.startdate) == tuple(start.values())
    assert theirs.is_continuous
    np.testing.assert_allclose(read(tmp_path).mv, millivolts(original), atol=1e-5)


def test_edf_annotates_gaps_and_the_padding_of_its_last_second(tmp_path):
    original = recording(Lead("II", 1000), fs_hz=400.0)
    original.samples[300:900, 1] = MISSING
    write_edf(tmp_path / "a.edf", original)
    theirs = edfio.read_edf(tmp_path / "a.edf")
    assert [tuple(note) for note in theirs.annotations] == [
        (0.75, 1.5, "In signals 2"),
        (0.75, 1.5, "Missing samples"),
        (3.75, 0.25, "Missing samples"),
    ]
    np.testing.assert_allclose(theirs.signals[1].data[300:900], 0, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_edf_is_read_back_with_its_gaps_events_and_patient(tmp_path, seed):
    context = {
        "patient": Patient(1.5, "male"),
        "events": (Event(-1, 2.5, "Übel"), Event(3, None, "x")),
    }
    original, rng = recording(Lead("II", 1000), fs_hz=360.0, **context), np.random.default_rng(seed)
    original.samples[rng.random((1500, 2)) < 0.1] = 0
    for start in [0, 1490, *rng.integers(0, 1500, 5**seed)]:
        original.samples[start : start + rng.integers(1, 20), rng.random(2) < 0.7] = MISSING
    write_edf(tmp_path / "a.edf", original)
    result = read(tmp_path)
    np.testing.assert_allclose(result.mv, millivolts(original), atol=1e-5)
    assert {"patient": result.header.patient, "events": result.header.events} == context
    assert result.not_archived == ()


def test_the_gaps_of_an_earlier_edf_export_are_found_by_their_zeros(tmp_path):
    original = recording(Lead("II", 1000), fs_hz=400.0)
    original.samples[300:900, 1], original.samples[500, 0] = MISSING, 0
    write_edf(path := tmp_path / "a.edf", original)
    path.write_bytes(path.read_bytes().replace(b"In signals 2\x14", bytes(13)))
    np.testing.assert_allclose(read(path).mv, millivolts(original), atol=1e-5)


def test_edf_says_when_16_bits_are_too_few_and_keeps_a_lossy_note(tmp_path):
    original = recording(Lead("Ableitung Ⅱ für Säuglinge", 1e6))
    header = marked_lossy(original.header, "faithful")
    original = replace(original, header=header, samples=original.samples * 1000)
    assert "rounded to steps of 0.027 uV" in write_edf(tmp_path / "a.edf", original)[0]
    result = read(tmp_path)
    np.testing.assert_allclose(result.mv, millivolts(original), atol=2e-5)
    assert (result.header.comments, result.header.start_date) == (header.comments, None)


@pytest.mark.parametrize("kind", LEADS)
def test_csv_comes_back_with_its_rate_values_and_gaps(tmp_path, kind):
    original = recording(*LEADS[kind], 360.0)
    original.samples[300:900, 1] = MISSING
    write_csv(tmp_path / "a.csv", original)
    result = read(tmp_path)
    np.testing.assert_allclose(result.mv, millivolts(original), atol=1e-5)
    name = LEADS[kind][0].name
    assert (result.header.fs_hz, result.names) == (360, [name, f"{name} #2"])


def test_a_leads_name_is_no_formula_in_a_spreadsheet(tmp_path):
    write_csv(tmp_path / "a.csv", recording(Lead('+A1,"x"', 1000)))
    titles, first, *_ = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert (titles[:2], first[:2]) == (["time (s)", '\'+A1,"x" (mV)'], ["0", "0.001"])
