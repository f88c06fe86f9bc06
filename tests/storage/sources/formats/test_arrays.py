"""Which variable describes which signal; HDF5 and MATLAB 7.3; stacks of records."""

import gzip
import sys

import h5py
import numpy as np
import pytest

from ecgtasks.core.leads import EIGHT_LEADS
from ecgtasks.core.patient import Patient
from storage.sources import MalformedRecord, NotAnEcg, ReadSettings, find_records
from storage.sources.discovery import stacked
from storage.sources.formats.labs import stacks
from tests.storage.sources.files import ids, read, read_entry
from tests.storage.sources.formats import writers as write
from tests.storage.sources.formats.writers import EIGHT_MV

LEAD = EIGHT_MV[:, 0]
BREATH = np.sin(np.arange(300) / 80)
PRESSURE = 90 + 20 * np.sin(np.arange(len(LEAD)) / 50)
STACK = np.stack([np.roll(EIGHT_MV, 37 * record, axis=0) for record in range(11)])
WRITERS = pytest.mark.parametrize("writer", [write.mat, write.mat_73, write.hdf5])


def cells(*texts):
    return np.array(texts, object)


@WRITERS
@pytest.mark.parametrize(
    "variables",
    [
        {"ecg": LEAD, "fs": 500, "resp": {"data": BREATH, "fs": 125}},
        {"ecg": {"data": LEAD, "fs": 500}, "resp": BREATH, "fs": 125},
        {"ecg": LEAD, "resp": BREATH, "fs_ecg": 500, "fs": 125},
        {"ecg": LEAD, "resp": BREATH, "fs": 500, "resp_fs": 125},
        {"data": LEAD, "header": {"sampleRate": 500}, "video": {"fs": 60}},
        {"ecg": LEAD, "ecg_info": {"Fs": "500 Hz"}},
    ],
)
def test_a_signal_takes_the_nearest_rate_that_is_its_own(read_bytes, writer, variables):
    result = read_bytes(writer(variables), units="mV")
    assert (result.header.fs_hz, result.warnings) == (500, ())
    np.testing.assert_allclose(result.mv[:, 0], LEAD, atol=1e-6)


@WRITERS
@pytest.mark.parametrize(
    "other", [{"resp": {"data": BREATH, "fs": 125}}, {"resp_fs": 125}, {"filter": {"fs": 125}}]
)
def test_the_rate_of_another_variable_is_never_taken(read_bytes, writer, other):
    with pytest.raises(MalformedRecord, match="no sampling rate"):
        read_bytes(writer({"ecg": LEAD} | other))
    assert read_bytes(writer({"ecg": LEAD} | other), fs=500).header.fs_hz == 500


def test_doubts_about_a_rate_a_gain_or_labels_are_said(read_bytes):
    said = read_bytes(write.mat({"ecg": LEAD, "resp": BREATH, "fs": 125, "gain": 200})).said
    assert "it may be that of resp" in said and "gain was not applied" in said
    unfitting = {"data": EIGHT_MV, "fs": 500, "labels": cells("I", "II")}
    assert "labels are more or fewer" in read_bytes(write.mat(unfitting)).said
    with pytest.raises(MalformedRecord, match="two sampling rates, 250 Hz and 500 Hz"):
        read_bytes(write.mat({"ecg": LEAD, "fs": 500, "header": {"fs": 250}}))


@WRITERS
@pytest.mark.parametrize(
    "other", [{"emg": {"data": BREATH, "units": "uV"}}, {"bp": PRESSURE, "units": "mmHg"}]
)
def test_the_units_of_another_variable_are_never_taken(read_bytes, writer, other):
    result = read_bytes(writer({"ecg": LEAD, "fs": 500} | other))
    np.testing.assert_allclose(result.mv[:, 0], LEAD, atol=1e-6)


@WRITERS
def test_a_header_beside_the_matrix_may_have_accents_and_empty_labels(read_bytes, writer):
    header = {"label": cells("Pression artérielle", "", "Dérivation II"), "age": 7, "sex": "F"}
    header |= {"units": cells("", "mmHg", "µV"), "samplerate": np.array([500, 500, 500])}
    data = np.column_stack([PRESSURE, PRESSURE, 1000 * LEAD])
    result = read_bytes(writer({"data": data, "header": header}))
    assert (result.names, result.left_out) == (
        ["Dérivation II"],
        ("Pression artérielle", "channel 2"),
    )
    assert (result.header.patient, result.not_archived) == (Patient(7, "female"), ())
    np.testing.assert_allclose(result.mv[:, 0], LEAD, atol=1e-6)


@WRITERS
def test_every_variable_that_is_not_held_is_named(read_bytes, writer):
    others = {"beats": np.array([50, 250]), "note": "Dizzy", "valid": LEAD > 0, "z": 1j * LEAD}
    result = read_bytes(writer({"ecg": LEAD, "fs": 500, "units": "mV"} | others))
    assert sorted(result.not_archived) == sorted(f"the variable {name}" for name in others)


def test_hdf5_attributes_describe_their_dataset_and_no_link_is_followed(tmp_path):
    (tmp_path / "other.bin").write_bytes(LEAD.tobytes())
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=512) as file:
        ecg = file.create_dataset("signals/ecg", data=EIGHT_MV.T, compression="gzip")
        ecg.attrs.update(sampling_rate=500, unit="mV", lead_names=EIGHT_LEADS)
        file.create_dataset("ecg_outside", LEAD.shape, "f8", external=str(tmp_path / "other.bin"))
        file["ecg_linked"], file["signals/loop"] = h5py.ExternalLink("b.h5", "/"), file["signals"]
    result = read(tmp_path / "a.h5")
    assert (result.names, result.warnings) == (list(EIGHT_LEADS), ())
    assert result.not_archived == ("the variable ecg_linked", "the variable ecg_outside")
    np.testing.assert_allclose(result.mv, EIGHT_MV, atol=1e-6)


def test_hdf5_that_is_cut_short_too_large_or_of_another_layout_says_so(tmp_path, read_bytes):
    with pytest.raises(MalformedRecord, match="cut short or damaged"):
        read_bytes(write.hdf5()[:3000])
    with h5py.File(tmp_path / "vast", "w") as file:
        file.create_dataset("ecg", (10**9, 5000, 12), "f4", chunks=(1, 5000, 12))
    with pytest.raises(MalformedRecord, match="the limit for its size"):
        read(tmp_path / "vast")
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        file.attrs["nwb_version"] = "2.6.0"
    with pytest.raises(NotAnEcg, match="NWB format"):
        read(tmp_path / "a.nwb")


def test_each_record_of_a_stack_is_read_however_it_is_laid_out(tmp_path):
    tall = np.stack([np.roll(EIGHT_MV[:150], 37 * n, axis=0) for n in range(120)])
    tall = np.tile(tall, (1, 3, 1)) * np.random.default_rng(0).choice([-1, 1], (120, 1, 1))
    files = {
        "plain.npy": (write.npy(STACK.astype("f4")), STACK),
        "leads_first.npy": (write.npy(STACK.transpose(0, 2, 1).copy()), STACK),
        "fortran.npy": (write.npy(np.asfortranarray(STACK)), STACK),
        "one_lead.npy": (write.npy(STACK[:, :, :1]), STACK[:, :, :1]),
        "chunked.h5": (write.hdf5({"tracings": STACK}, chunks=(4, 100, 1)), STACK),
        "records_last.mat": (write.mat_73({"x": STACK.transpose(2, 1, 0)}), STACK),
        "time_first.mat": (write.mat_73({"x": tall.transpose(1, 2, 0)}), tall),
    }
    for name, (content, _) in files.items():
        (tmp_path / name).write_bytes(content)
    entries = {entry.path: entry for entry in find_records(str(tmp_path), ReadSettings())}
    assert len(entries) == sum(len(stack) for _, stack in files.values())
    assert entries["plain.npy/3"].record_id == "plain/03"
    for name, (_, stack) in files.items():
        for index in (0, 5, 4, 10):
            result = read_entry(entries[f"{name}/{index}"], fs=500, units="mV")
            np.testing.assert_allclose(result.mv, stack[index], atol=1e-6, err_msg=name)
            assert (result.warnings, result.not_archived, result.left_out) == ((), (), ())


def test_a_stack_may_give_each_record_its_id_and_patient(tmp_path):
    variables = {"tracings": STACK[:3], "exam_id": np.array([71, 5, 903]), "fs": 500}
    variables |= {"age": np.array([30, 41, 52]), "sex": cells("F", "M", "F"), "af": np.zeros(3)}
    (tmp_path / "exams.hdf5").write_bytes(write.hdf5(variables))
    entries = find_records(str(tmp_path / "exams.hdf5"), ReadSettings(exclude="exams/903"))
    assert [entry.record_id for entry in entries] == ["exams/5", "exams/71"]
    result = read_entry(entries[0], lead_names=",".join(EIGHT_LEADS), leads="II")
    assert (result.names, result.header.patient) == (["II"], Patient(41, "male"))
    assert result.not_archived == ("the variable af",)
    np.testing.assert_allclose(result.mv[:, 0], STACK[1, :, 1], atol=1e-6)
    with pytest.raises(MalformedRecord, match="8 channels, but --lead-names gives 2"):
        read_entry(entries[0], lead_names="I,II")


def test_a_record_is_read_without_the_rest_of_its_stack(tmp_path):
    stack = np.lib.format.open_memmap(tmp_path / "a.npy", "w+", "f4", (2000, *EIGHT_MV.shape))
    stack[1234] = EIGHT_MV
    stack.flush()
    np.testing.assert_allclose(read(tmp_path, fs=500, include="1234").mv, EIGHT_MV, atol=1e-6)
    assert [slab.shape[0] for slab in stacks._last_slab.values()] == [1]


def test_a_packed_stack_is_refused_once(read_bytes):
    with pytest.raises(MalformedRecord, match=r"11 recordings.*unpack"):
        read_bytes(gzip.compress(write.npy(STACK)), "a.npy.gz", fs=500)


@pytest.mark.skipif(sys.platform == "win32", reason="its stand-in is a shell script")
def test_a_crash_of_the_hdf5_library_does_not_stop_the_listing(tmp_path, monkeypatch):
    (tmp_path / "source").mkdir()
    for name in "ab":
        (tmp_path / "source" / f"{name}.h5").write_bytes(write.hdf5({"ecg": STACK[:2]}))
    python, tried = tmp_path / "python", tmp_path / "tried"
    python.write_text(
        f'#!/bin/sh\n[ -e {tried} ] && exec {sys.executable} "$@"\n>{tried}; exit 9\n'
    )
    python.chmod(0o755)
    monkeypatch.setattr(stacked.sys, "executable", str(python))
    assert list(ids(tmp_path / "source")) == ["a", "b/0", "b/1"]


def test_lead_names_name_only_what_has_no_name(read_bytes):
    names = {"lead_names": ["V1,II", "I"], "fs": 500}
    rows = "\n".join(",".join(map(str, row)) for row in EIGHT_MV[:, :3].round(3)).encode()
    assert read_bytes(rows, "a.csv", **names).names == ["V1", "II", "I"]
    assert read_bytes(write.npy(EIGHT_MV[:, :3]), **names).names == ["V1", "II", "I"]
    assert read_bytes(b"aVR,aVL,aVF\n" + rows, "a.csv", **names).names == ["aVR", "aVL", "aVF"]
