from datetime import time

import pytest

from storage.report import render_report
from tests.storage.report.stores import (
    AF,
    ASYSTOLE,
    MARKUP,
    NOISE,
    PAUSE,
    SOURCE,
    VF,
    VT,
    add_run,
    made,
)


@pytest.fixture(scope="package")
def store(tmp_path_factory):
    """One record for each concern, named so that the order of ids is not that of severity."""
    return add_run(
        tmp_path_factory.mktemp("report") / "ward.zarr",
        made("calm", rate_bpm=55, comments=("Jane Doe, born 1950", MARKUP)),
        made("flutter", VF, VT),
        made("arrest", ASYSTOLE, pause=(60, 15)),
        made("runs", VT, rate_bpm=120),
        made("gap", PAUSE, start_time=time(23, 59, 30)),
        made(f"={MARKUP}", AF, message=f"checksum of {SOURCE}/a.dat {MARKUP}"),
        made("ectopic", ectopic_share=0.4),
        made("bad_signal", NOISE),
        made("twelve", duration_s=10, leads=12, archived=False),
        failed={"cut": f"{SOURCE}/cut.dat holds 999 bytes; see /srv/private/log.txt"},
        skipped={"notes": "no ECG"},
    )


@pytest.fixture(scope="package")
def index(store):
    return render_report(store)
