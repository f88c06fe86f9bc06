"""Commands that overlap leave the store true."""

import itertools

import pytest

from ecgtasks import EcgflowError
from storage.reading import open_store
from storage.report import render_report
from storage.store import Study, create_store
from storage.store.folders import folder_at
from storage.store.index import marked_damaged
from storage.upkeep import verify as verifying
from storage.upkeep.prune import prune
from storage.upkeep.verify import verify
from tests.flows.fixtures import traces
from tests.flows.keeping.stores import remove
from tests.store_sample import run_here


@pytest.mark.parametrize("step", [0, 1])
def test_a_prune_during_verify_leaves_no_false_mark(source, store, monkeypatch, step):
    run_here(source, store)
    steps, honest = itertools.count(), verifying._check_archive

    def pruned_meanwhile(opened, row):
        if next(steps) == step:
            prune(open_store(store), drop_clean=True)
        return honest(opened, row)

    monkeypatch.setattr(verifying, "_check_archive", pruned_meanwhile)
    verdict = verify(open_store(store))
    assert (verdict.intact, verdict.problems) == (2, {}) and not list(store.glob("parts/*/clean"))
    assert not marked_damaged(folder_at(store))


@pytest.mark.parametrize("opener", [open_store, create_store])
def test_a_study_or_a_report_does_not_write_a_removed_id_back(source, store, opener):
    run_here(source, store)
    studying, reporting = opener(store), open_store(store)
    assert len(reporting.rows()) == 2
    remove(store, "leaver")
    study = Study({"records": {"record": ["ann", "leaver"]}}, {})
    with pytest.raises(EcgflowError, match="run it again"):
        studying.write_study("evaluate", study)
    render_report(reporting)
    assert traces(store, b"leaver") == []


def test_a_study_survives_a_prune_that_clears_its_staging(source, store, monkeypatch):
    from storage.store import arrays

    run_here(source, store)
    steps, honest = itertools.count(), arrays.write_array

    def pruned_meanwhile(*arguments):
        if next(steps) == 1:
            prune(open_store(store))
        honest(*arguments)

    monkeypatch.setattr(arrays, "write_array", pruned_meanwhile)
    study = Study({"table": {"a": [1], "b": [2]}}, {})
    open_store(store).write_study("evaluate", study)
    assert open_store(store).study("evaluate") == study
