"""`verify` claims to hold only what the store does hold of each file."""

import os
import zipfile
from dataclasses import replace

import numpy as np
import pytest

import storage
from ecgtasks.core.recording import ArrayRecording, Event
from ecgtasks.simulate import simulate
from storage.reading import open_store
from storage.sources import opening
from storage.upkeep.verify import verify
from tests.flows.keeping.stores import LOSSLESS, add_array
from tests.store_sample import run_here


def verdicts(store):
    return {os.path.split(f.url)[1]: (f.holding, f.detail) for f in verify(open_store(store)).files}


def alter_reader(monkeypatch, change):
    """Pass whatever a reader gives through `change`."""
    honest = opening._load
    monkeypatch.setattr(opening, "_load", lambda *arguments: change(honest(*arguments)))


def with_header(record, **changes):
    header = record.recording.header
    samples = record.recording.read(0, header.n_samples)
    return replace(record, recording=ArrayRecording(replace(header, **changes), samples))


def test_rounding_counts_as_error_in_the_table_and_the_verdict(tmp_path, store):
    signal_mv = simulate(10, 250, noise_mv=0.01).signal_mv
    np.save(add_array(tmp_path / "source") / "a.npy", signal_mv)
    run_here(tmp_path / "source", store, read={"fs": 250}, **LOSSLESS)
    record = storage.open_store(store).record("a")
    error_uv = 1000 * np.abs(record.restored_mv() - signal_mv).max()
    assert 0 < record.summary["max_error_uv"] == pytest.approx(error_uv, rel=0.1, abs=1e-4)
    holding, detail = verdicts(store)["a.npy"]
    assert holding == "within the stated error"
    assert f"at most {record.summary['max_error_uv']:.3g} uV" in detail


def test_events_are_held_only_once_a_run_has_stored_them(source, store, monkeypatch):
    run_here(source, store, **LOSSLESS)
    events = (Event(2.0, None, "dizzy"),)
    alter_reader(monkeypatch, lambda record: with_header(record, events=events))
    assert verdicts(store)["ann.dat"] == ("only in part", "without its events")
    os.utime(source / "ann.dat")
    run_here(source, store, **LOSSLESS)
    assert verdicts(store)["ann.dat"] == ("exactly", "")
    run_here(store, store.with_name("second"), **LOSSLESS)  # which reads the archives
    assert open_store(store.with_name("second")).record("ann").header.events == events


def test_a_zip_file_is_held_in_part_if_one_of_its_records_is_not(source, store, tmp_path):
    (packed := tmp_path / "packed").mkdir()
    with zipfile.ZipFile(packed / "both.zip", "w") as zipped:
        for file in source.iterdir():
            zipped.write(file, file.name)
    run_here(packed, store, read={"exclude": ["leaver"]}, **LOSSLESS)
    assert verdicts(store) == {"both.zip": ("only in part", "without both.zip/leaver.hea")}
