import pytest

from tests.flows.fixtures import add_record


@pytest.fixture(autouse=True)
def _no_syncing(monkeypatch):
    monkeypatch.setattr("os.fsync", lambda descriptor: None)


@pytest.fixture
def source(tmp_path):
    for seed, name in enumerate(("ann", "leaver")):
        add_record(tmp_path / "source", name, seed=seed, duration_s=10)
    return tmp_path / "source"
