"""A rerun leaves what a fresh run would, and no more than two indexes."""

import storage
from storage.reading import open_store
from tests.flows.keeping.stores import LOSSLESS, NO_ARCHIVE
from tests.store_sample import run_here


def table(store):
    return [row | {"run": ""} for row in storage.open_store(store).records()]


def test_a_rerun_has_the_messages_of_a_fresh_run(source, store, tmp_path):
    header = source / "ann.hea"
    intact = header.read_text()
    first, lead, rest = intact.split("\n", 2)
    fields = lead.split()
    fields[6] = str(int(fields[6]) + 1)
    run_here(source, store)
    for number, text in enumerate((f"{first}\n{' '.join(fields)}\n{rest}", intact)):
        header.write_text(text)
        for each in (store, tmp_path / f"fresh{number}"):
            run_here(source, each, read={"include": ["ann"]})
        assert table(store)[:1] == table(each)
        assert ("checksum" in table(store)[0]["message"]) == (text != intact)


def test_a_rerun_that_only_reuses_outputs_has_the_row_of_a_fresh_run(source, store, tmp_path):
    soft, only = {"denoise": {"method": "soft"}}, {"read": {"include": ["ann"]}}
    run_here(source, store, **only, **LOSSLESS)
    run_here(source, store, **only, **soft)
    for number, settings in enumerate((soft | LOSSLESS, NO_ARCHIVE)):
        for each in (store, tmp_path / f"fresh{number}"):
            run_here(source, each, **only, **settings)
        assert table(store)[0] == table(each)[0]


def test_an_annotation_file_that_has_gone_is_no_longer_named(source, store):
    (source / "ann.atr").write_bytes(b"\0\0")
    assert run_here(source, store).not_archived == {"ann": "*.atr"}
    (source / "ann.atr").unlink()
    assert run_here(source, store).not_archived == {}


def test_only_the_last_two_indexes_are_kept_and_either_will_do(source, store):
    for _ in range(4):
        run_here(source, store)
    wanted = table(store)
    _, last = sorted(store.glob("runs/*/index"))
    (last / "cells" / "c.0.0").write_bytes(b"")
    assert table(store) == wanted and open_store(store).index.key
    assert run_here(source, store).unchanged == 2 and not last.exists()
