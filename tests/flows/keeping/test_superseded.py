"""A file that is read again in another way is counted once."""

import os

import pytest

from storage.reading import open_store
from storage.upkeep.prune import prune
from tests.flows.keeping.stores import LOSSLESS, add_array, listed
from tests.store_sample import run_here


@pytest.mark.parametrize("is_touched", [False, True])
def test_a_wrong_rate_is_superseded_and_pruned(tmp_path, store, is_touched):
    source = add_array(tmp_path / "source")
    run_here(source, store, read={"fs": 1000})
    if is_touched:
        os.utime(source / "a.npy", (0, 0))
    run_here(source, store, read={"fs": 250})
    assert listed(store) == [("a", 250, 2, "counted")]
    assert open_store(store).totals()["duration_s"] == 10
    assert prune(open_store(store)).results == 1


@pytest.mark.parametrize(
    ("before", "after", "is_kept"), [((1,), (), False), ((), (1,), True), ((1,), (2,), True)]
)
def test_a_reading_of_other_leads_is_kept_only_for_samples_that_the_new_one_lacks(
    source, store, before, after, is_kept
):
    for leads in (before, after):
        run_here(source, store, read={"leads": leads, "include": ["ann"]})
    os.utime(source / "ann.dat")
    run_here(source, store, read={"leads": after, "include": ["ann"]})
    prune(open_store(store))
    earlier = [("ann", 250, len(before) or 2, "superseded")] * is_kept
    assert listed(store) == sorted([("ann", 250, len(after) or 2, "counted"), *earlier])
    assert open_store(store).totals()["duration_s"] == 10


def test_a_more_exact_wrong_reading_is_kept_and_counts_only_if_it_is_asked_for_again(
    tmp_path, store
):
    source = add_array(tmp_path / "source")
    run_here(source, store, read={"fs": 500}, **LOSSLESS)
    run_here(source, store, read={"fs": 250})
    assert listed(store) == [("a", 250, 2, "counted"), ("a", 500, 2, "superseded")]
    run_here(source, store, read={"fs": 500}, **LOSSLESS)
    assert listed(store) == [("a", 500, 2, "counted")]


def test_a_wrong_reading_under_a_former_name_does_not_count(tmp_path, store):
    source = add_array(tmp_path / "source" / "new").parent
    run_here(source, store, read={"fs": 500}, **LOSSLESS)
    (source / "new").rename(source / "done")
    run_here(source, store, read={"fs": 250})
    assert listed(store) == [("done/a", 250, 2, "counted"), ("new/a", 500, 2, "superseded")]


def test_another_recording_under_the_same_name_still_counts(tmp_path, store):
    for seed, fs_hz in enumerate((500, 250)):
        source = add_array(tmp_path / "source", seed=seed)
        os.utime(source / "a.npy", (0, 0))  # as from a recorder without a clock
        run_here(source, store, read={"fs": fs_hz})
    assert listed(store) == [("a", 250, 2, "counted"), ("a", 500, 2, "counted")]
