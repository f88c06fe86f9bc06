"""A reader names all that it does not hold, and gives the error of all that it rounds."""

import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgtasks.core.recording import MISSING
from storage.sources import ReadSettings, find_records
from storage.sources.formats.steps import find_steps
from tests.storage.sources.files import microvolts, read, read_entry, write_edf, write_wfdb
from tests.storage.sources.formats import writers as write

UV = microvolts()[:, 0]


def table(tmp_path, above="", titles="time (s),II (uV)", row="{t},{uv}", below=""):
    rows = "".join(row.format(t=n / 250, uv=uv, n=n) + "\n" for n, uv in enumerate(UV))
    (tmp_path / "a.csv").write_text(f"{above}{titles}\n{rows}{below}")
    return read(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("parts", "lost"),
    [
        ({}, ()),
        ({"above": "Sample rate,250 Hz\nStart,2021-03-04 10:00:00\nAge,5\n"}, ()),
        ({"titles": "n,time,II\n,s,uV", "row": "{n},{t},{uv}"}, ()),
        ({"titles": "time (s),II (uV),", "row": "{t},{uv},"}, ()),
        ({"above": "Diagnosis,none\n"}, ("the notes above the table",)),
        ({"above": "Start,03/04/2021 10:00:00\n"}, ("the notes above the table",)),
        ({"titles": "time (s),II (uV),beat", "row": "{t},{uv},N"}, ("the column beat",)),
        ({"titles": "t (s),II (uV),lap time", "row": "{t},{uv},4"}, ("the column lap time",)),
        ({"below": "6,5,Dizzy\n"}, ("the notes among or below its rows",)),
        ({"below": "# Stopped early\n"}, ("the notes among or below its rows",)),
        ({"below": "6."}, ("its last line",)),
    ],
)
def test_a_table_names_the_columns_and_notes_that_are_not_held(tmp_path, parts, lost):
    result = table(tmp_path, **parts)
    assert (result.not_archived, result.left_out, result.rounding_uv) == (lost, (), ())


def test_a_zip_file_names_the_members_that_no_record_is_read_from(tmp_path):
    with zipfile.ZipFile(tmp_path / "ward.zip", "w") as packed:
        for name in "ab":
            for path in (header := write_wfdb(tmp_path / "x" / name), header.with_suffix(".dat")):
                packed.write(path, f"day/{path.name}")
        for name in ("day/b.atr", "consent.docx", ".notes", "day/.DS_Store", "__MACOSX/._a.hea"):
            packed.writestr(name, "something")
    entries = find_records(str(tmp_path / "ward.zip"), ReadSettings())
    lost = [read_entry(entry).not_archived for entry in entries]
    assert lost == [("consent.docx", ".notes"), ("day/b.atr",)]
    assert not any(entry.unread for entry in entries)  # those are files of their own on the disk


def test_a_workbook_names_every_other_sheet_that_holds_anything(tmp_path):
    late = [*[[]] * 5000, ["A note"]]
    (tmp_path / "a.xlsx").write_bytes(write.xlsx([["Title"]], write.table(), [], late))
    assert read(tmp_path).not_archived == ("sheet 1", "sheet 4")


@pytest.mark.parametrize(("tail", "n_lost"), [(bytes(600), 0), (b"\0\x80" * 9, 0), (b"beats", 1)])
def test_more_than_padding_after_the_samples_of_a_wfdb_record_is_named(tmp_path, tail, n_lost):
    samples = write_wfdb(tmp_path / "a").with_suffix(".dat")
    samples.write_bytes(samples.read_bytes() + tail)
    assert read(tmp_path).not_archived == ("what follows the last sample in a.dat",) * n_lost


def test_a_lead_whose_samples_are_lost_to_interpolation_is_named(tmp_path):
    leads = [("I", "mV", UV[:250].reshape(1, -1)), ("II", "mV", UV[:249].reshape(1, -1))]
    result = read(write_edf(tmp_path / "a.edf", leads))
    assert result.not_archived == ("the samples of II at its own rate",)


@pytest.mark.parametrize("dtype", ["f4", "f8", "csv"])
@pytest.mark.parametrize("outlier", [-32768, 9.97e36])
@pytest.mark.parametrize("count", [1, 900])
def test_an_outlier_leaves_the_other_samples_exact(tmp_path, dtype, outlier, count):
    volts = UV / 1e6
    volts[:count] = outlier
    if dtype == "csv":
        np.savetxt(tmp_path / "a.csv", volts, "%.7g", header="ECG", comments="")
    else:
        np.save(tmp_path / "a.npy", volts.astype(dtype))
    result = read(tmp_path, fs=250, units="V")
    assert (result.samples[:count] == MISSING).all() and result.rounding_uv == ()
    np.testing.assert_array_equal(result.samples[count:, 0], UV[count:])
    assert result.not_archived[0].startswith(f"{count} outlier")


def test_an_outlier_that_fits_is_kept(tmp_path):
    np.save(tmp_path / "a.npy", np.where(np.arange(len(UV)) == 7, -9999, UV / 1000))
    result = read(tmp_path, fs=250)
    assert (result.samples[7, 0], result.not_archived) == (-9_999_000, ())


def test_rounding_is_an_error_in_the_units_that_were_settled(tmp_path):
    np.save(tmp_path / "a.npy", UV + np.random.default_rng(0).random(len(UV)))
    assert read(tmp_path, fs=250).rounding_uv == pytest.approx((0.5e-6,))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    step=st.sampled_from([1, 0.005, 1e-6, 4.8828125e-3 / 3, np.pi]),
    noise=st.sampled_from([0, 1e-3]),
    odd=st.lists(st.floats(-1e38, 1e38), max_size=3),
)
def test_each_value_is_within_the_stated_error_or_is_counted_as_an_outlier(step, noise, odd):
    values = np.concatenate([(UV + noise * np.sin(np.arange(len(UV)))) * step, odd])
    steps = find_steps("II", lambda: [values[:700], values[700:]])
    kept = (stored := steps.stored(values)) != MISSING
    assert kept[: len(UV)].all() and np.count_nonzero(~kept) == steps.n_outliers
    errors = np.abs((stored[kept] - steps.shift) / steps.scale - values[kept])
    noise_of_floats = 1e-11 * np.maximum(np.abs(values[kept]), 1500 * step)
    assert (errors <= steps.rounding_steps / steps.scale + noise_of_floats).all()
