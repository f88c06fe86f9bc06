import json
import threading
import time
from dataclasses import fields

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgtasks.classify.result import Figures
from storage.store import Study, create_store
from storage.store.lease import Lease, StoreInUse, hold_lease
from storage.store.listing import is_as_exact, split_listed
from storage.store.rows import new_row
from storage.store.schema import RECORD_COLUMNS

TEXT = st.text(st.characters(codec=None, exclude_categories=()), max_size=8)
ROWS = st.tuples(
    TEXT,
    st.none() | st.integers(-(2**50), 2**50),
    st.none() | st.floats(allow_nan=False),
    st.booleans(),
)


@given(st.lists(ROWS, min_size=1, max_size=5))
def test_a_table_comes_back_as_it_was_written(tmp_path_factory, rows):
    store = create_store(tmp_path_factory.mktemp("store"))
    table = dict(zip("abcd", map(list, zip(*rows, strict=True)), strict=True))
    store.write_study("evaluate", Study({"table": table}, {"note": 1}))
    assert store.study("evaluate") == Study({"table": table}, {"note": 1})
    assert store.study("compare") is None


def test_every_figure_of_the_summary_has_a_column():
    names = {column.name for column in RECORD_COLUMNS}
    assert {field.name for field in fields(Figures)} - names == {"start_s"}


RESULTS = st.tuples(st.sampled_from("ab"), st.sampled_from("xy"), st.integers(0, 3), st.booleans())


@given(st.lists(RESULTS, max_size=8))
def test_no_archive_is_superseded_without_a_intact_and_exact_enough_successor(history):
    entries = [
        new_row(
            name=name,
            samples=samples,
            content=samples,
            key=str(error),
            target=f"max-error={error}",
            archive_bytes=100 if error < 3 else None,
            lead_errors=json.dumps([[error] * 3]),
            result=f"part{number}/0",
            seen=f"{number:02}",
        )
        for number, (name, samples, error, _) in enumerate(history)
    ]
    damaged = {f"part{number}" for number, (*_, is_damaged) in enumerate(history) if is_damaged}
    listed, superseded = split_listed(entries, lambda row: damaged.isdisjoint(row.stored.parts))
    assert len({row.record for row in listed}) == len(listed)
    intact = [row for row in listed if row.stored.result.partition("/")[0] not in damaged]
    for gone in superseded:
        successors = [
            r
            for r in intact
            if (r.origin.name, r.origin.samples) == (gone.origin.name, gone.origin.samples)
        ]
        assert any(int(row.stored.key) <= int(gone.stored.key) for row in successors)


def test_an_archive_that_is_better_on_one_lead_and_worse_on_another_is_as_exact_nothing():
    one, other = (
        new_row(target=target, archive_bytes=1, lead_errors=json.dumps(errors))
        for target, errors in (("prd=1", [[1, 1, 1], [3, 3, 3]]), ("prdn=5", [[2, 2, 2]] * 2))
    )
    assert not is_as_exact(one, other) and not is_as_exact(other, one)


@pytest.fixture
def foreign_lease(tmp_path, monkeypatch):
    """A lease as another machine leaves it."""
    monkeypatch.setattr("storage.store.lease.RENEW_S", 0.02)
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr("socket.gethostname", lambda: "node-7")
        lease = Lease(create_store(tmp_path).folder, "run")
    lease.write()
    return lease


def test_a_run_on_another_machine_keeps_the_store(tmp_path, foreign_lease):
    stop = threading.Event()
    renewer = threading.Thread(target=foreign_lease.renew_until, args=(stop,))
    renewer.start()
    try:
        with (
            pytest.raises(StoreInUse, match="node-7"),
            hold_lease(create_store(tmp_path).folder, "run"),
        ):
            pass
    finally:
        stop.set()
        renewer.join()


def test_a_run_killed_on_another_machine_does_not(tmp_path, foreign_lease, monkeypatch):
    monkeypatch.setattr("storage.store.lease.STALE_S", 0.1)
    with hold_lease(create_store(tmp_path).folder, "run"):
        assert not (tmp_path / foreign_lease.key).exists()


def test_of_writers_that_start_together_only_one_writes_at_a_time(tmp_path):
    folder, inside, crowds = create_store(tmp_path).folder, [], []
    start = threading.Barrier(4)

    def write():
        start.wait()
        try:
            with hold_lease(folder, "run"):
                inside.append(1)
                time.sleep(0.05)
                crowds.append(len(inside))
                inside.pop()
        except StoreInUse:
            pass

    writers = [threading.Thread(target=write) for _ in range(4)]
    for writer in writers:
        writer.start()
    for writer in writers:
        writer.join()
    assert set(crowds) == {1}
