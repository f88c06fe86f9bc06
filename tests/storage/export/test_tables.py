import csv
import re
from datetime import time
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgtasks.core.errors import EcgflowError
from storage.export import tables
from storage.export.cells import as_text
from storage.export.table_columns import TABLES
from storage.export.tables import write_tables
from storage.reading import Store, open_store
from storage.store import create_store
from tests.storage.report.stores import AF, NOISE, PAUSE, add_run, damage, made

UNFINISHED = {"failed": {"bad\udce9": "@cut"}, "skipped": {"notes": "no ECG"}}


def records():
    return [
        made("=1+1", duration_s=10, archived=False),
        made("ward/émile", AF, NOISE, PAUSE, start_time=time(23, 59, 40), ectopic_share=0.2),
        made("-5", duration_s=10, message='two lines,\n"quoted"'),
    ]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "store.zarr"
    return add_run(path, *records(), **UNFINISHED)


def read(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_every_row_of_the_store_is_listed_with_its_status_and_message(store, tmp_path):
    rows = read(write_tables(store, tmp_path)[0])
    assert [(row["record"], row["status"], row["message"]) for row in rows] == [
        ("-5", "ok", 'two lines,\n"quoted"'),
        ("'=1+1", "ok", ""),
        ("bad\\udce9", "failed", "'@cut"),
        ("notes", "skipped", "no ECG"),
        ("ward/émile", "ok", ""),
    ]
    assert [row["archive_bytes"] for row in rows] == ["2000", "", "", "", "2000"]


def test_beats_are_those_of_the_store(store, tmp_path):
    write_tables(store, tmp_path)
    rows = [row for row in read(tmp_path / "beats.csv") if row["record"] == "ward/émile"]
    beats = store.record("ward/émile").analysis.beats
    assert [int(row["sample"]) for row in rows] == beats.samples.tolist()
    assert [row["label"] for row in rows] == beats.labels.tolist()
    assert float(rows[5]["time_s"]) == beats.samples[5] / 125
    assert rows[0]["rr_s"] == ""
    assert float(rows[1]["rr_s"]) == (beats.samples[1] - beats.samples[0]) / 125


def test_episodes_and_hours_have_clock_times_across_midnight(store, tmp_path):
    write_tables(store, tmp_path)
    assert [list(row.values())[1:7] for row in read(tmp_path / "episodes.csv")] == [
        ["atrial_fibrillation", "10.0", "23:59:50", "70.0", "60.0", "110.0"],
        ["pause", "30.0", "00:00:10", "33.0", "3.0", ""],
        ["noisy", "50.0", "00:00:30", "80.0", "30.0", ""],
    ]
    assert [row["clock_time"] for row in read(tmp_path / "hours.csv")] == ["", "", "23:59:40"]


def test_parquet_holds_the_same_with_types_and_unguarded_text(store, tmp_path):
    both = zip(write_tables(store, tmp_path), write_tables(store, tmp_path, "parquet"), strict=True)
    for as_csv, as_parquet in both:
        typed = pq.read_table(as_parquet).to_pylist()
        spelt = [
            {k: "" if v is None else as_text(v) if type(v) is str else str(v) for k, v in r.items()}
            for r in typed
        ]
        assert spelt == read(as_csv)
    second = pq.read_table(tmp_path / "records.parquet").to_pylist()[1]
    assert (second["record"], second["leads"], second["current"]) == ("=1+1", 2, True)


def test_tables_do_not_depend_on_runs_or_batches(store, tmp_path, monkeypatch):
    def without_run_ids(paths):
        return [re.sub(rb"\d{8}T\d{6}\.\d{6}", b"", path.read_bytes()) for path in paths]

    expected = without_run_ids(write_tables(store, tmp_path / "a"))
    first, *rest = records()[::-1]
    add_run(tmp_path / "b.zarr", first)
    other = add_run(tmp_path / "b.zarr", *rest, **UNFINISHED)
    monkeypatch.setattr(tables, "BATCH_BEATS", 7)
    paths = write_tables(other, tmp_path / "b")
    assert without_run_ids(paths) == expected
    made_by = {row["record"]: row["run"] for row in read(paths[0])}
    earlier, later = (run.id for run in other.runs())
    assert made_by.pop(first.row.origin.name) == earlier and set(made_by.values()) == {later}


def test_nothing_is_overwritten_or_half_written(store, tmp_path):
    (tmp_path / "hours.csv").write_text("mine")
    with pytest.raises(EcgflowError, match=r"hours\.csv exists"):
        write_tables(store, tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("hours.csv", "mine")]
    with pytest.raises(EcgflowError, match="cannot write tables"):
        write_tables(store, tmp_path / "hours.csv")


def test_a_damaged_record_is_listed_as_failed_and_the_rest_are_written(tmp_path):
    add_run(tmp_path / "s.zarr", made("a", duration_s=10))
    store = add_run(tmp_path / "s.zarr", made("b", duration_s=10))
    damage(store, "a", "int64")
    write_tables(open_store(tmp_path / "s.zarr"), tmp_path)
    a, b = read(tmp_path / "records.csv")
    assert (a["status"], b["status"]) == ("failed", "ok")
    assert "damaged" in a["message"]
    assert {row["record"] for row in read(tmp_path / "beats.csv")} == {"b"}


def test_an_empty_store_gives_tables_with_their_columns(tmp_path):
    store = Store(create_store(tmp_path / "s.zarr").folder)
    assert write_tables(store, tmp_path)[1].read_text().startswith("record,sample,time_s")
    assert pq.read_table(write_tables(store, tmp_path, "parquet")[1]).shape == (
        0,
        len(TABLES["beats"]),
    )


@pytest.mark.parametrize("text", ["100", "-5", "-0.25", "a-b", "x@1a2b", "no rate; --fs gives it"])
def test_ordinary_text_stays_as_it_is(text):
    assert as_text(text) == text


@pytest.mark.parametrize("text", ["=A1", "+A1", "-2+3", "@SUM(A1)", " =A1", "\t=A1", "a;=A1"])
def test_no_cell_starts_a_formula_whatever_the_delimiter(text):
    for cell in re.split("[;\t]", as_text(text)):
        assert not cell.lstrip().startswith(("=", "+", "-", "@"))


@given(st.text("='; a", max_size=4), st.text("='; a", max_size=4))
def test_different_ids_stay_different(first, second):
    assert (as_text(first) == as_text(second)) == (first == second)
    assert as_text("'" + first) != as_text(first)


def test_the_data_dictionary_describes_every_column():
    page = (Path(__file__).parents[3] / "docs" / "tables.md").read_text(encoding="utf-8")
    for columns in TABLES.values():
        assert [column.name for column in columns if f"`{column.name}`" not in page] == []
