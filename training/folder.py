"""Where the public databases are."""

import os
from pathlib import Path


def data_folder() -> Path:
    """Return the folder that holds the databases: ECGFLOW_DATA, or ../shared/data."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("ECGFLOW_DATA", default))
    if not (folder / "mitdb").is_dir():
        raise SystemExit(f"{folder} has no mitdb folder; set ECGFLOW_DATA to the databases' folder")
    return folder
