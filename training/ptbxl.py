"""PTB-XL (Wagner et al. 2020): twelve-lead strips with cardiologists' statements.

The folder `ptbxl` may have PhysioNet's layout (`ptbxl_database.csv` and `records100`), or hold a
compact copy (`REFERENCE.csv`, and eight leads of each strip as `fold1/00032.ecgz`).
"""

import ast
import csv
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import wfdb

from ecgtasks.compress import decompress
from ecgtasks.core.leads import FROM_I_AND_II, TWELVE_LEADS
from ecgtasks.core.recording import Signal
from training.folder import data_folder

RATE_HZ = 100.0
TRAINING_FOLDS = range(1, 9)  # its authors keep fold 9 for validation, and fold 10 for testing
OLDEST_YEARS = 120  # version 1.0.3 writes 300 for anyone over 89


@dataclass(frozen=True)
class Strip:
    """One row of the database's table."""

    patient: int
    fold: int  # the authors' split, from 1 to 10; a patient's strips share one
    age_years: float | None
    sex: str  # "male" or "female"
    codes: dict[str, float]  # SCP-ECG statements, with their likelihood in percent or 0 for none
    path: Path


@cache
def strips() -> dict[str, Strip]:
    """Return every strip by its name, such as "00032", in the order of the names."""
    return read_table(data_folder() / "ptbxl")


def read_table(folder: Path) -> dict[str, Strip]:
    """Return the strips of a folder in either layout."""
    is_copy = (folder / "REFERENCE.csv").exists()
    table = folder / ("REFERENCE.csv" if is_copy else "ptbxl_database.csv")
    with table.open(encoding="utf-8", newline="") as file:
        found = [(_copied if is_copy else _published)(row, folder) for row in csv.DictReader(file)]
    return {strip.path.stem[:5]: strip for strip in sorted(found, key=lambda s: s.path.name)}


def _copied(row: dict[str, str], folder: Path) -> Strip:
    pairs = (code.split("=") for code in row["codes"].split(";"))
    return Strip(
        int(row["patient"]),
        int(row["fold"]),
        _age_years(row["age"]),
        row["sex"],
        {code: float(likelihood) for code, likelihood in pairs},
        folder / f"fold{row['fold']}" / f"{row['record']}.ecgz",
    )


def _published(row: dict[str, str], folder: Path) -> Strip:
    return Strip(
        int(float(row["patient_id"])),
        int(row["strat_fold"]),
        _age_years(row["age"]),
        ("male", "female")[int(row["sex"])],
        ast.literal_eval(row["scp_codes"]),
        folder / row["filename_lr"],
    )


def _age_years(text: str) -> float | None:
    return float(text) if text and float(text) <= OLDEST_YEARS else None


def read_strip(strip: Strip) -> Signal:
    """Return a strip's samples x twelve leads, in mV at RATE_HZ and in the usual order."""
    if strip.path.suffix != ".ecgz":
        return wfdb.rdrecord(str(strip.path), return_res=32).p_signal
    stored, _ = decompress(strip.path.read_bytes())
    limb_leads = np.array([FROM_I_AND_II[name] for name in TWELVE_LEADS[:6]], np.float32)
    return np.hstack([stored[:, :2] @ limb_leads.T, stored[:, 2:]])
