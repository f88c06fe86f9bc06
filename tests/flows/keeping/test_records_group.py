"""The store's group `records` always has the present table, and xarray opens it."""

import itertools

import xarray as xr

import flows
import storage
from storage.reading import open_store, refresh_records_group
from storage.upkeep.prune import prune
from storage.upkeep.verify import verify
from tests.flows.keeping.stores import remove
from tests.store_sample import run_here


def assert_group_is_true(store):
    group = xr.open_zarr(store, group="records", consolidated=False, chunks=None)
    rows = storage.open_store(store).records()
    assert set(group.variables) == set(rows[0])
    for name, column in group.variables.items():
        assert [v if v == v else None for v in column.values.tolist()] == [r[name] for r in rows]
    return group


def test_xarray_opens_the_table_of_records_after_each_command(source, store, monkeypatch):
    monkeypatch.setattr("storage.store.records_group.CHUNK_RECORDS", 2)
    (source / "zoë.hea").write_text("not a header")
    run_here(source, store)
    group = assert_group_is_true(store)
    assert group.duration_s.sel(record="ann") == 10 and group.beats.isnull().sum() == 1
    units = [group[name].units for name in ("qtc_ms", "af_burden_pct", "mean_rate_bpm")]
    assert units == ["ms", "percent", "min-1"]
    time_s = open_store(store).record("ann").analysis.beats.samples[1] / 250
    flows.correct(store, [{"record": "ann", "action": "beat", "start_s": time_s, "label": "V"}])
    assert assert_group_is_true(store).v_beats.sel(record="ann") == 1
    remove(store, "leaver")
    assert list(assert_group_is_true(store).record) == ["ann", "zoë"]
    (store / "records" / "beats" / "c.0").write_bytes(b"")
    assert list(verify(open_store(store)).problems) == ["records"]
    prune(open_store(store))
    assert_group_is_true(store)


def test_a_slow_writer_does_not_leave_a_removed_record_in_the_group(source, store, monkeypatch):
    from storage.reading import store as reading

    run_here(source, store)
    steps, honest = itertools.count(), reading.write_records_group

    def removed_meanwhile(folder, rows):
        if next(steps) == 0:
            remove(store, "leaver")
        honest(folder, rows)

    monkeypatch.setattr(reading, "write_records_group", removed_meanwhile)
    refresh_records_group(open_store(store))
    assert list(xr.open_zarr(store, group="records", consolidated=False).record) == ["ann"]
