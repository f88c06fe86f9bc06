from datetime import datetime, timedelta

import numpy as np
import pytest

from ecgtasks.core.leads import EIGHT_LEADS
from ecgtasks.core.patient import Patient
from storage.sources import MalformedRecord, NotAnEcg
from storage.sources.formats.labs import excel
from tests.storage.sources.formats import writers as write
from tests.storage.sources.formats.writers import EIGHT, EIGHT_MV, NAME, START

LEAD = EIGHT_MV[:, 0]
SECONDS = np.arange(len(LEAD)) / 500


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(("revision", "order"), [(41, "<"), (45, "<"), (84, ">"), (132, ">")])
def test_biopac_channels_of_different_rates_and_types_are_told_apart(
    read_bytes, revision, order, compressed
):
    result = read_bytes(write.biopac(None, revision, order, compressed))
    np.testing.assert_array_equal(result.samples, EIGHT)
    np.testing.assert_allclose(result.mv, EIGHT_MV, atol=1e-6)
    assert (result.header.fs_hz, result.left_out, result.warnings) == (500, ("Resp",), ())


def test_a_biopac_channel_may_end_before_the_others(read_bytes):
    channels = [("EMG", "mV", EIGHT[:299, 1], 4), ("ECG", "mV", LEAD, 1)]
    result = read_bytes(write.biopac(channels, markers=b"apnd apnd"))
    np.testing.assert_allclose(result.mv[:, 0], LEAD, atol=1e-6)
    assert "2 segments are joined" in result.said


ARRAYS = {
    "npy columns": lambda: write.npy(EIGHT_MV),
    "npy rows": lambda: write.npy(EIGHT_MV.T.copy()),
    "npy Fortran order": lambda: write.npy(np.asfortranarray(EIGHT_MV)),
    "npy big-endian floats": lambda: write.npy(EIGHT_MV[None].astype(">f4")),
    "npy whole microvolts": lambda: write.npy(5 * EIGHT.astype(np.int64)),
    "npy with times": lambda: write.npy(np.column_stack([SECONDS, EIGHT_MV])),
    "npy fields": lambda: write.npy(np.rec.fromarrays(EIGHT_MV.T, names=EIGHT_LEADS)),
    "mat 4": lambda: write.mat({"val": 5 * EIGHT.T.astype(np.int16)}, format="4"),
    "mat compressed": lambda: write.mat({"x": EIGHT_MV, "n": 3}, do_compression=True),
    "mat with others": lambda: write.mat({"t": SECONDS, "ecg": EIGHT_MV, "ppg": LEAD}),
    "mat with a shorter list": lambda: write.mat({"x": EIGHT_MV, "y": LEAD[:200]}),
    "mat a lead a variable": lambda: write.mat(dict(zip(EIGHT_LEADS, EIGHT_MV.T, strict=True))),
}


@pytest.mark.parametrize("layout", ARRAYS)
def test_a_bare_array_is_read_however_it_is_laid_out_but_needs_a_rate(read_bytes, layout):
    content, name = ARRAYS[layout](), f"a.{layout[:3]}"
    result = read_bytes(content, name, fs=500)
    np.testing.assert_allclose(result.mv, EIGHT_MV, atol=1e-6)
    assert "units are not stated" in result.said
    assert "rounded" not in result.said
    with pytest.raises(MalformedRecord, match="no sampling rate; give it with --fs"):
        read_bytes(content, name)


def test_floats_that_a_converter_gave_are_stored_as_its_steps(read_bytes):
    result = read_bytes(write.npy((EIGHT + 0.25) * 4.8828125e-3 / 3), fs=500)
    np.testing.assert_array_equal(np.diff(result.samples, axis=0), np.diff(EIGHT, axis=0))


def test_other_floats_are_rounded_with_a_warning(read_bytes):
    signal = LEAD + np.random.default_rng(0).normal(0, 0.01, len(LEAD))
    signal[7] = np.nan
    result = read_bytes(write.npy(signal), fs=500)
    np.testing.assert_allclose(result.mv[:, 0], signal, atol=1e-6)
    assert "rounded, to fit 32 bits" in result.said


def test_a_matlab_structure_may_give_the_rate_names_units_and_patient(read_bytes):
    fields = {"data": EIGHT_MV.T, "Fs": 500, "units": "mV", "sex": "Male", "age": 71, "name": NAME}
    result = read_bytes(
        write.mat({"ECG": fields | {"leads": np.array(EIGHT_LEADS, object)}}), fs=99
    )
    assert (result.header.fs_hz, result.names, result.warnings) == (500, list(EIGHT_LEADS), ())
    assert result.header.patient == Patient(71, "male")


def test_acqknowledges_matlab_export_is_read_by_its_labels(read_bytes):
    variables = {"data": EIGHT_MV[:, :2], "isi": 2, "isi_units": "ms"}
    variables |= {"labels": ["EDA100C", "ECG100C"], "units": ["microsiemens", "mV"]}
    result = read_bytes(write.mat(variables))
    assert (result.header.fs_hz, result.names, result.left_out) == (500, ["ECG100C"], ("EDA100C",))


IN_DOUBT = {
    "3 x 1200 x 8; save each": lambda: write.mat({"x": np.stack([EIGHT] * 3)}),
    "3 recordings.*rename it": lambda: write.npy(np.stack([EIGHT] * 3)),
    "200 x 187; save each": lambda: write.npy(np.zeros((200, 187))),
    "several arrays": lambda: write.npy() * 2,
    "list of arrays": lambda: write.mat({"ecgs": np.array([LEAD, LEAD[:900]], object)}),
    "different lengths": lambda: write.mat({"ecg_rest": LEAD, "ecg_run": LEAD[:900]}),
    "LabChart": lambda: write.mat({"data": LEAD, "datastart": [1, 601]}),
    "several recordings": lambda: write.mat({"rest": {"ecg": LEAD}, "run": {"ecg": LEAD}}),
}


@pytest.mark.parametrize("cause", IN_DOUBT)
def test_arrays_that_are_not_one_recording_are_refused(read_bytes, cause):
    with pytest.raises(MalformedRecord, match=cause):
        read_bytes(IN_DOUBT[cause](), fs=500)


def test_pickles_and_small_arrays_are_skipped(read_bytes):
    with pytest.raises(NotAnEcg, match="never loaded"):
        read_bytes(write.npy(np.array([{"ecg": LEAD}])))
    with pytest.raises(NotAnEcg, match="no array of 100"):
        read_bytes(write.mat({"weights": np.eye(4)}))


def test_a_sheet_gives_what_the_same_table_does_as_csv(read_bytes):
    sheet, text = read_bytes(write.xlsx(), "a.xlsx"), read_bytes(write.csv(), "a.csv")
    assert (sheet.header, sheet.warnings) == (text.header, ())
    np.testing.assert_array_equal(sheet.samples, text.samples)


def test_a_cover_sheet_is_passed_over_and_a_second_ecg_is_reported(read_bytes):
    cover = [["Patient", NAME], ["Age", 63], ["Weight", 70]]
    result = read_bytes(
        write.xlsx(cover, write.table(EIGHT_MV[:, :1]), write.table(EIGHT_MV[:200]))
    )
    assert (result.names, result.not_archived) == (["I"], ("sheet 1", "sheet 3"))
    assert "only sheet 2 was read" in result.said


@pytest.mark.parametrize("clock", [lambda t: t, datetime.time, lambda t: t - START])
def test_a_sheet_may_have_a_title_empty_cells_and_excels_own_times(read_bytes, clock):
    rows = [[clock(START + timedelta(seconds=t)), x] for t, x in zip(SECONDS, LEAD, strict=True)]
    rows[300][1] = None
    result = read_bytes(write.xlsx([["Resting ECG"], [], ["Time", "ECG (mV)"], *rows]))
    assert result.header.fs_hz == 500
    expected = np.where(np.arange(len(LEAD)) == 300, np.nan, LEAD)
    np.testing.assert_allclose(result.mv[:, 0], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet', "uses XML entities"),
        (b'<row r="150"', b'<row r="2000000000"', "past the limits"),
        (b"<v>0.2</v>", f"<v>{NAME}</v>".encode(), r"is damaged, .* \(ValueError\)$"),
        (b' t="n"><v>0.2</v>', f' t="str"><v>{NAME}</v>'.encode(), "row 102: a cell is not a"),
        (b'<row r="150">', b"<row>" + b"<c/>" * 9000, "limit for XML"),
    ],
    ids=["entity", "rows", "number", "note", "cells"],
)
def test_a_damaged_workbook_fails_with_its_cause(read_bytes, monkeypatch, old, new, cause):
    monkeypatch.setattr(excel, "MOST_ROWS", 5000)
    monkeypatch.setattr(excel, "MOST_ELEMENTS", 5000)
    parts = write.unzipped(write.xlsx(write.table(EIGHT_MV[:200, :1])))
    with pytest.raises(MalformedRecord, match=cause):
        read_bytes(write.zipped({name: part.replace(old, new) for name, part in parts.items()}))
