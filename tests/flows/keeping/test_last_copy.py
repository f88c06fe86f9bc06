"""No command loses the best copy that a store has of a lead."""

import random
import shutil

import numpy as np
import pytest

import storage
from storage.reading import open_store
from storage.upkeep.prune import prune
from tests.flows.fixtures import statuses
from tests.flows.keeping.stores import NO_ARCHIVE, add_array, listed
from tests.store_sample import run_here


def test_prune_keeps_a_clean_signal_that_is_all_that_is_left(source, store):
    run_here(source, store, **NO_ARCHIVE)
    wanted = storage.open_store(store).record("ann").clean_mv()
    run_here(source, store, store_clean=False, denoise={"method": "soft"}, **NO_ARCHIVE)
    shutil.rmtree(source)
    prune(open_store(store), drop_clean=True)
    (earlier,) = (name for name in statuses(store) if name.startswith("ann@"))
    np.testing.assert_array_equal(storage.open_store(store).record(earlier).clean_mv(), wanted)


def best_copies(store):
    """For each lead of each recording: 3 if it is held exactly, 2 if lossily, 1 if only cleaned."""
    opened, best = open_store(store), {}
    for row in opened.rows():
        record = opened.record_at(row)
        if row.archive_bytes:
            storage.RecordResults(record).restored_mv()
            grade = 3 if row.target == "lossless" else 2
        else:
            grade = "clean" in row.stored.places and record.clean_from == "store"
        for lead in row.origin.lead_digests.split():
            best[lead] = max(grade, best.get(lead, 0))
    return best


@pytest.mark.parametrize("seed", range(3))
def test_no_sequence_of_commands_loses_a_leads_best_copy_or_counts_it_twice(tmp_path, store, seed):
    choose, source, held = random.Random(seed).choice, tmp_path / "source", {}
    folder, recordings, leads = add_array(source / "0"), 1, ()
    for step in range(1, 11):
        change = choose(["move", "replace", "leads", "leads", "none"]) if held else "none"
        if change == "leads":
            leads = choose([(), (1,), (2,)])
        elif change == "move":
            folder = folder.rename(source / str(step))
        elif change == "replace":
            add_array(folder, seed=step)
            recordings += 1
        run_here(
            source,
            store,
            store_clean=choose([True, False]),
            read={"fs": choose([250, 250, 500]), "leads": leads},
            compress={"target": choose(["none", "none", "faithful", "lossless"])},
            denoise={"method": choose(["none", "soft"])},
        )
        for is_pruned in (False, True)[: choose([1, 2])]:
            if is_pruned:
                prune(open_store(store), drop_clean=choose([True, False]))
            now = best_copies(store)
            assert all(now.get(lead, 0) >= grade for lead, grade in held.items()), step
            assert [kind for *_, kind in listed(store)].count("counted") == recordings, step
            held = now
