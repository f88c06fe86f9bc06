import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real databases; a test that asks for it is skipped without one."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("ECGFLOW_DATA", default))
    if not (folder / "mitdb").is_dir():
        pytest.skip("no real data: set ECGFLOW_DATA")
    return folder
