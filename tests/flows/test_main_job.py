"""Real runs on Prefect and Dask, and what comes back out."""

import sqlite3
from contextlib import closing

import numpy as np
import wfdb
import xarray
import zarr

from flows import Settings, run
from storage import open_store
from storage.reading import open_store as open_whole_store
from storage.report import render_report
from tests.flows.fixtures import add_record, add_records, results, statuses


def test_a_run_needs_no_server_and_one_bad_record_fails_alone(
    shell, source, store, calm, prefect_home, free_port
):
    shell.environment |= {"http_proxy": f"http://127.0.0.1:{free_port()}", "no_proxy": ""}
    add_records(source, *"cdefgh")  # enough for the workers to draw the report's pages
    add_record(source, "cut")
    (source / "cut.hea").rename(source / "cut {short}.hea")
    (source / "cut.dat").write_bytes(b"\0" * 999)
    for package in ("flows", "storage", "ecgtasks"):  # the user's own, in the working directory
        (shell.folder / package).mkdir()
        (shell.folder / package / "__init__.py").write_text("raise SystemExit('not ours')")

    output = shell.run("run", source, "--out", store, "--workers", 2, expect=1)

    assert statuses(store) == dict.fromkeys("abcdefgh", "ok") | {"cut {short}": "failed"}
    assert "999 bytes" in output and "8 done, 1 failed" in output and "ecgflow export" in output
    assert "prefect" not in output.lower() and "distributed" not in output.lower()
    assert (shell.folder / "out-report" / "index.html").is_file()
    assert results(store) == calm(source)
    again = render_report(open_whole_store(store), shell.folder / "again").parent
    for page in (f"records/{name}.html" for name in "abcdefgh"):
        assert (shell.folder / "out-report" / page).read_bytes() == (again / page).read_bytes()
    with closing(sqlite3.connect(prefect_home / "prefect.db")) as history:
        tasks = set(history.execute("select name, state_type from task_run"))
    assert {("a", "COMPLETED"), ("b", "COMPLETED"), ("cut {short}", "FAILED")} <= tasks


def test_exports_bring_back_beats_clean_signal_and_samples(inline, ecgflow, tmp_path, store):
    truth = add_record(tmp_path / "source", "ward/7")
    assert ecgflow("run", tmp_path / "source", "--out", store, "--compress", "lossless")[0] == 0
    for what in ("annotations", "clean", "restored", "archives"):
        assert ecgflow("export", store, tmp_path / what, "--what", what)[0] == 0
    assert ecgflow("decompress", tmp_path / "archives", "--out", tmp_path / "again")[0] == 0

    marks = wfdb.rdann(str(tmp_path / "annotations/ward/7"), "ecgflow")
    beats = marks.sample[np.isin(marks.symbol, list("NSVFQ"))]
    assert np.abs(beats - truth.beats).max() <= 2
    clean = wfdb.rdrecord(str(tmp_path / "clean/ward/7")).p_signal
    assert (clean - truth.clean_mv).std() < 0.3 * (truth.signal_mv - truth.clean_mv).std()
    for folder in ("restored", "again"):
        restored = wfdb.rdrecord(str(tmp_path / folder / "ward/7"), physical=False)
        assert np.array_equal(restored.d_signal, truth.recording().samples)
        assert (restored.sig_name, restored.adc_gain) == (["II", "V1"], [200, 200])

    status, output = ecgflow("export", store, tmp_path / "clean", "--what", "clean")
    assert status == 2 and "exists already" in output


def test_plain_zarr_and_xarray_open_the_store(inline, source, store):
    run(source, store)
    arrays = [node for _, node in zarr.open_group(store, mode="r").members(max_depth=None)]
    arrays = [node for node in arrays if isinstance(node, zarr.Array)]
    assert all(array.metadata.dimension_names and array[...] is not None for array in arrays)
    clean = [array for array in arrays if array.basename == "clean"]
    assert [array.attrs["units"] for array in clean] == ["uV", "uV"]

    (index,) = store.glob("runs/*/index")
    table = xarray.open_zarr(index, consolidated=False, chunks=None)
    columns = dict(zip(table.attrs["columns"], table["cells"].values, strict=True))
    assert list(table["texts"].values[columns["record"].astype(int)]) == ["a", "b"]
    assert list(columns["beats"]) == [row["beats"] for row in open_store(store).records()]


def test_a_long_record_shows_no_seam_between_blocks(inline, tmp_path, monkeypatch):
    truth = add_record(tmp_path / "source", "long", duration_s=200, ectopic_share=0.1)
    run(tmp_path / "source", tmp_path / "whole.zarr")
    monkeypatch.setattr("ecgtasks.core.blocks.LONGEST_BLOCK_S", 60.0)
    monkeypatch.setattr("flows.worker.BLOCK_VALUES", 1000)
    run(tmp_path / "source", tmp_path / "cut.zarr")

    whole, cut = (open_store(tmp_path / name).record("long") for name in ("whole.zarr", "cut.zarr"))
    assert np.abs(cut.analysis.beats.samples - whole.analysis.beats.samples).max() <= 1
    assert list(cut.analysis.beats.labels) == list(truth.labels)
    assert np.abs(cut.clean_mv() - whole.clean_mv()).max() < 0.03


def test_strips_are_packed_together_and_each_comes_back_as_if_alone(
    inline, tmp_path, calm, monkeypatch
):
    for number in range(6):
        add_record(tmp_path / "source", f"strip{number}", number, 4 + number, leads=1 + number % 3)
    alone = calm(tmp_path / "source")
    monkeypatch.setattr("flows.planning.plan.FEWEST_TO_BATCH", 2)
    monkeypatch.setattr("storage.store.parts.writer.CLEAN_CHUNK_ROWS", 1700)
    run(tmp_path / "source", tmp_path / "packed.zarr")
    assert len(list((tmp_path / "packed.zarr").glob("parts/*/clean"))) == 1
    assert results(tmp_path / "packed.zarr") == alone


def test_a_store_is_a_source_too(inline, source, store, tmp_path):
    run(source, store, Settings(compress={"target": "lossless"}))
    assert run(store, tmp_path / "again.zarr").done == 2
    first, again = (open_store(place).record("a") for place in (store, tmp_path / "again.zarr"))
    assert np.array_equal(first.clean_mv(), again.clean_mv())
    assert run(store, tmp_path / "again.zarr").unchanged == 2


def test_the_summary_says_how_much_was_removed(inline, tmp_path, store):
    add_record(tmp_path / "source", "humming", duration_s=40, hum_mv=0.05)
    run(tmp_path / "source", store)
    summary = open_store(store).record("humming").summary
    assert 70 < summary["wander_uv"] < 130 and 4 < summary["noise_uv"] < 15
    assert 45 < summary["hum_uv"] < 55 and summary["hum_hz"] == 50


def test_the_simulated_database_scores_well_against_its_own_truth(inline, ecgflow, tmp_path, store):
    assert "simulated" in ecgflow("simulate", tmp_path / "demo")[1]
    assert ecgflow("simulate", tmp_path / "demo")[0] == 0
    run(tmp_path / "demo", store, Settings(compress={"target": "none"}))
    rows = {row["record"]: row for row in open_store(store).records()}
    assert rows.pop("patients")["status"] == "skipped"
    holter = rows.pop("sim_holter")  # its loss of contact is there to be corrected
    assert (holter["vt_episodes"], holter["asystoles"]) == (1, 1)
    for name, row in rows.items():
        symbols = wfdb.rdann(str(tmp_path / "demo" / name), "atr").symbol
        assert row["beats"] == sum(symbol != "+" for symbol in symbols)
        assert row["v_beats"] == symbols.count("V")
    assert [name for name, row in rows.items() if row["af_s"]] == ["sim_af"]
    assert [name for name, row in rows.items() if row["asystoles"]] == ["sim_pause"]
