from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy.signal import resample_poly

from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.leads import TWELVE_LEADS
from storage.export import dataset
from storage.export.selection import select_records
from storage.reading import open_store
from storage.store.schema import COLUMNS
from tests.storage.report.stores import add_run, damage, made, with_columns


def named(record, *names):
    leads = tuple(replace(a, name=b) for a, b in zip(record.header.leads, names, strict=True))
    record = replace(record, header=replace(record.header, leads=leads))
    return with_columns(record, lead_names="; ".join(names), not_examined="few_leads")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    twelve = named(made("a", duration_s=10, fs_hz=500, leads=12, with_waves=True), *TWELVE_LEADS)
    long = named(made("b", duration_s=30, fs_hz=360, rate_bpm=50, with_waves=True), "Lead II", "v1")
    long.clean_mv[720:1080, 1] = np.nan
    return add_run(
        tmp_path_factory.mktemp("dataset") / "store.zarr",
        with_columns(twelve, findings="rbbb", not_examined="none", start_date="2020-01-02"),
        long,
        named(made("c", duration_s=6), "ECG", "ECG"),
        with_columns(twelve, name="copy"),
    )


@pytest.fixture(autouse=True)
def few_columns(monkeypatch):
    """Writing all of them would take most of these tests' time."""
    names = ("record", "status", "fs_hz", "start_date", "current")
    columns = [COLUMNS[name] for name in names]
    monkeypatch.setattr("storage.store.records_group.RECORD_COLUMNS", columns)


def export(store, folder, *only, rate_hz=250, length_s=10, **options):
    rows = select_records(store, only, copies=False)
    done = dataset.write_dataset(store, folder, rows, rate_hz=rate_hz, length_s=length_s, **options)
    return xr.open_zarr(folder / "dataset.zarr"), done


def test_records_get_one_rate_length_and_order_of_leads(store, tmp_path):
    data, done = export(store, tmp_path)
    signal = data.signal_mv
    assert signal.dims == ("record", "time", "lead") and signal.chunks
    assert (list(data.record), list(data.lead)) == (["a", "b", "c"], list(TWELVE_LEADS))
    np.testing.assert_allclose(signal[0], store.record("a").clean_mv()[::2], atol=0.01)
    two = signal.sel(record="b").dropna("lead", how="all")
    assert list(two.lead) == ["II", "V1"] and two.sel(lead="II").notnull().all()
    gap = two.time[two.sel(lead="V1").isnull().values].values
    assert (gap[0], gap[-1], len(gap)) == (2, 2.996, 250)
    assert done.notes[dataset.LEADS_LEFT_OUT] == {"c": "ECG, ECG #2"}


def test_median_beats_are_aligned_on_the_onset_of_the_qrs(store, tmp_path):
    beats = export(store, tmp_path)[0].median_beat_mv.sel(lead="II").load()
    assert beats.idxmax("beat_time")[:2].values == pytest.approx([0.045, 0.045], abs=0.012)
    assert beats[:2].notnull().all() and beats[2].isnull().all()


def test_labels_and_columns_lie_along_record(store, tmp_path):
    data, _ = export(store, tmp_path, anonymous=True)
    assert list(data.fs_hz) == [500, 360, 125] and list(data.start_date) == [""] * 3
    np.testing.assert_array_equal(data.stated.sel(kind=["rbbb", "lvh"])[:2], [[1, 0], [0, np.nan]])


def test_other_leads_are_kept_apart_and_a_short_record_is_padded(store, tmp_path):
    signal = export(store, tmp_path, "c", rate_hz=125)[0].signal_mv[0]
    assert list(signal.lead) == ["ECG", "ECG #2"] and signal[750:].isnull().all()
    np.testing.assert_array_equal(signal[:750], store.record("c").clean_mv())


@pytest.mark.parametrize("chunk_values", [700, 6000])
def test_the_size_of_the_chunks_changes_no_value(store, tmp_path, monkeypatch, chunk_values):
    options = {"rate_hz": 100, "length_s": 30, "leads": ["ii"]}
    whole = export(store, tmp_path / "whole", **options)[0]
    expected = resample_poly(store.record("b").clean_mv()[:, 0], 5, 18, padtype="edge")
    np.testing.assert_allclose(whole.signal_mv[1, :, 0], expected, atol=1e-5)
    monkeypatch.setattr(dataset, "CHUNK_VALUES", chunk_values)
    xr.testing.assert_identical(export(store, tmp_path / "pieces", **options)[0], whole)


def test_only_an_earlier_data_set_is_replaced_and_only_on_request(store, tmp_path):
    export(store, tmp_path)
    with pytest.raises(EcgflowError, match="--replace"):
        export(store, tmp_path)
    assert list(export(store, tmp_path, "b", replace=True)[0].record) == ["b"]
    assert [path.name for path in tmp_path.iterdir()] == ["dataset.zarr"]
    (tmp_path / "dataset.zarr" / "zarr.json").write_text("{}")
    with pytest.raises(EcgflowError, match="not a data set that ecgflow wrote"):
        export(store, tmp_path, replace=True)


@pytest.mark.parametrize(
    "options", [{"rate_hz": 0}, {"length_s": np.nan}, {"length_s": 1e9}, {"leads": ["EKG2"]}]
)
def test_an_impossible_layout_is_refused(store, tmp_path, options):
    with pytest.raises(EcgflowError, match=r"must be|no record has a lead"):
        export(store, tmp_path, **options)


def test_a_damaged_record_keeps_its_place_and_is_marked_failed(tmp_path):
    add_run(tmp_path / "s.zarr", named(made("a", duration_s=10), "I", "II"))
    store = add_run(tmp_path / "s.zarr", named(made("b", duration_s=10), "I", "II"))
    damage(store, "a", "clean")
    data, done = export(open_store(tmp_path / "s.zarr"), tmp_path)
    assert list(data.status) == ["failed", "ok"] and list(done.failures) == ["a"]
    assert data.signal_mv[0].isnull().all() and data.signal_mv[1].notnull().all()
    with pytest.raises(EcgflowError, match="no record could be read"):
        export(open_store(tmp_path / "s.zarr"), tmp_path, "a", replace=True)
