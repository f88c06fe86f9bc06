import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

# Before numpy, Prefect or an S3 client is imported: one thread each, and no word to the outside.
os.environ.update(
    OMP_NUM_THREADS="1",
    OPENBLAS_NUM_THREADS="1",
    DO_NOT_TRACK="1",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    AWS_EC2_METADATA_DISABLED="true",
)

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


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium that asks the network for nothing; a test is skipped without it."""
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium")):
        pytest.skip("no chromium on PATH, so the pages are not opened")
    unwanted = ("background-networking", "component-update", "sync", "quic")
    flags = [*(f"--disable-{feature}" for feature in unwanted), "--no-first-run"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)
        yield browser
        browser.close()
