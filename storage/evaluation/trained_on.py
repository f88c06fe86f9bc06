"""Recognise the records that the shipped models learned from, whose scores flatter them."""

import json
import re
from functools import cache
from importlib.resources import files
from pathlib import Path, PurePosixPath

from storage.store import Row

# A store does not know its records' database, so the name and this rate must both agree.
DATABASE_HZ = {
    "mitdb": 360, "nstdb": 360, "noise": 360, "svdb": 128, "vfdb": 250, "cudb": 250, "afdb": 250,
    "ludb": 500, "ludb-waves": 500, "chapman": 500, "qtdb": 250, "alarms": 250, "cinc2017": 300,
    "ptbxl": 100,
}  # fmt: skip
# Records of mitdb's patients under other names: one more tape, and the noise stress test.
SAME_PATIENT = {"202": "201"} | {
    f"{name}e{snr}": name for name in ("118", "119") for snr in ("24", "18", "12", "06", "00", "_6")
}
_PTBXL_NAME = re.compile(r"HR(\d{5})|(\d{5})_[lh]r")  # in the Challenge of 2021, and on PhysioNet


def models_trained_on(row: Row) -> list[str]:
    """Return the models that learned from this record's patient, going by its name and rate."""
    name = PurePosixPath(row.source_path).stem
    keys = [(database, name) for database, fs_hz in DATABASE_HZ.items() if fs_hz == row.fs_hz]
    if ("mitdb", name) in keys and name in SAME_PATIENT:
        keys.append(("mitdb", SAME_PATIENT[name]))
    if number := _PTBXL_NAME.fullmatch(name):
        keys.append(("ptbxl", number[1] or number[2]))
    return sorted({model for key in keys for model in _models_by_record().get(key, ())})


@cache
def _models_by_record() -> dict[tuple[str, str], list[str]]:
    """Read the list that lies beside each model file, keyed by database and record."""
    seen: dict[tuple[str, str], list[str]] = {}
    for path in sorted(Path(str(files("ecgtasks"))).rglob("*.json")):
        for database, names in json.loads(path.read_text("utf-8")).get("trained_on", {}).items():
            for name in names:
                seen.setdefault((database, name), []).append(path.stem)
    return seen
