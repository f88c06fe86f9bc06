from datetime import date, time

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgtasks.core.recording import MISSING, Event
from storage.sources import MalformedRecord, NotAnEcg
from storage.sources.formats.edf import record as edf
from tests.storage.sources.files import microvolts, read, write_edf

ECG = microvolts(1500).reshape(6, 250)
EEG = ("EEG Fpz-Cz", "uV", microvolts(600).reshape(6, 100))


@pytest.mark.parametrize("bdf", [False, True])
@pytest.mark.parametrize(
    ("units", "physical"),
    [("mV", (-30, 30)), ("µV", (-30000, 30000)), ("V", ("-3e-2", "0,03")), ("MV", (-30, 30))],
)
def test_the_ecg_is_picked_out_in_any_unit(tmp_path, monkeypatch, bdf, units, physical):
    monkeypatch.setattr(edf, "READ_BYTES", 1500)
    channels = [EEG, ("EKG", units, ECG), ("Resp", "mV", ECG)]
    result = read(write_edf(tmp_path / "a.EDF", channels, bdf=bdf, physical=physical))
    np.testing.assert_allclose(result.mv.ravel(), ECG.ravel() / 1000, atol=1e-6)
    assert (result.left_out, result.warnings) == (("EEG Fpz-Cz", "Resp"), ())
    assert (result.header.start_time, result.header.start_date) == (
        time(23, 59, 58),
        date(2021, 2, 3),
    )


def test_a_file_written_by_edfio_reads_the_same(tmp_path):
    signal = edfio.EdfSignal(
        ECG.ravel() * 1.0, 250, label="ECG II", physical_dimension="uV", physical_range=(-900, 3100)
    )
    note = edfio.EdfAnnotation(1, None, "awake")
    edfio.Edf([signal], annotations=[note], starttime=time(1, 2, 3, 500000)).write(
        tmp_path / "a.edf"
    )
    result = read(tmp_path)
    np.testing.assert_allclose(result.mv.ravel(), signal.data / 1000, atol=1e-6)
    assert (result.header.start_time, result.header.start_date) == (time(1, 2, 3, 500000), None)


def test_a_reversed_range_turns_the_lead_over(tmp_path):
    result = read(write_edf(tmp_path / "a.edf", [("ECG", "mV", ECG)], physical=(30, -30)))
    np.testing.assert_allclose(result.mv.ravel(), ECG.ravel() / -1000, atol=1e-6)


@pytest.mark.parametrize("count", [-1, 0, 2])
def test_an_unfinished_file_is_read_to_its_last_whole_record(tmp_path, count):
    path = write_edf(tmp_path / "a.edf", [("ECG", "mV", ECG)], count=count)
    path.write_bytes(path.read_bytes()[:-7])
    result = read(path)
    np.testing.assert_array_equal(result.samples.ravel(), ECG[:5].ravel())
    assert result.warnings


@pytest.mark.parametrize("variant", ["EDF+D", "EDF+C"])
def test_gaps_fall_where_the_records_say(tmp_path, variant):
    onsets = [2.5, 3.5, 10, 11, 12, 20.5]
    result = read(
        write_edf(tmp_path / "a.edf", [("ECG", "mV", ECG)], onsets=onsets, variant=variant)
    )
    expected = np.full(19 * 250, MISSING)
    for onset, values in zip(onsets, ECG, strict=True):
        expected[round((onset - 2.5) * 250) :][:250] = values
    np.testing.assert_array_equal(result.samples.ravel(), expected)
    assert (result.header.start_time, result.header.start_date) == (
        time(0, 0, 0, 500000),
        date(2021, 2, 4),
    )


def test_leads_at_different_rates_keep_every_sample(tmp_path):
    result = read(write_edf(tmp_path / "a.edf", [("ECG1", "mV", ECG[:, ::2]), ("ECG2", "mV", ECG)]))
    np.testing.assert_array_equal(result.samples[::2, 0], ECG[:, ::2].ravel())
    np.testing.assert_array_equal(result.samples[:, 1], ECG.ravel())


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"count": 99999999}, "its header promises"),
        ({"duration": 0}, "no rate"),
        ({"duration": "0.00001"}, "limits"),
        ({"physical": (5, 5)}, "empty range"),
        ({"onsets": [0, 1, 2, 1, 4, 5]}, "overlaps"),
        ({"onsets": [0, 1, 2, 3, 4, 99999999]}, "limit is 60"),
    ],
)
def test_a_wrong_header_fails_with_its_cause(tmp_path, fields, cause):
    with pytest.raises(MalformedRecord, match=cause):
        read(write_edf(tmp_path / "a.edf", [("ECG", "mV", ECG)], **fields))


def test_a_file_of_eeg_is_skipped_unless_a_channel_is_named(tmp_path):
    path = write_edf(tmp_path / "a.edf", [EEG, ("X1", "mV", ECG)])
    with pytest.raises(NotAnEcg, match="--leads"):
        read(path)
    assert read(path, leads="x1").names == ["X1"]


@given(st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, data):
    path = tmp_path_factory.mktemp("damaged") / "a.edf"
    original = write_edf(path, [EEG, ("ECG", "mV", ECG)], onsets=range(6)).read_bytes()
    for _ in range(8):
        content = bytearray(original)
        odd = st.sampled_from([b"-1", b"0", b"9999", b"1e-19", b"nan", b"\0", b"  "])
        new = data.draw(odd | st.binary(min_size=1, max_size=4))
        at = 8 * data.draw(st.integers(0, 128))
        content[at : at + len(new)] = new
        path.write_bytes(content[: data.draw(st.none() | st.integers(0, len(content)))])
        try:
            read(path)
        except (MalformedRecord, NotAnEcg) as error:
            assert "a.edf" in str(error)


def test_annotations_are_events_and_the_patient_gives_only_age_and_sex(tmp_path):
    edfio.Edf(
        [edfio.EdfSignal(microvolts().ravel() / 1000, 250, label="ECG", physical_dimension="mV")],
        patient=edfio.Patient(sex="F", birthdate=date(1960, 6, 2), name="Ann"),
        recording=edfio.Recording(startdate=date(2020, 6, 1)),
        starttime=time(9, 0, 0, 250000),
        annotations=[edfio.EdfAnnotation(0.5, None, "Übel"), edfio.EdfAnnotation(1, 4.5, "Stairs")],
    ).write(tmp_path / "a.edf")
    result = read(tmp_path)
    assert result.header.events == (Event(0.5, None, "Übel"), Event(1, 4.5, "Stairs"))
    assert result.not_archived == ("the names, ids or notes in its header",)
    assert result.header.comments == ()
    assert (result.header.patient.age_years, result.header.patient.sex) == (59, "female")
