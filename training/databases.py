"""The one reader of the public databases, with their splits and patient folds.

A record is named by its path under the data folder, such as "mitdb/100".
"""

import csv
import re
from functools import cache

import numpy as np
import wfdb
from numpy.typing import NDArray

from ecgtasks.core.recording import Indices, Signal
from storage.evaluation.reference import Reference, read_reference
from training.folder import data_folder

# The inter-patient split of de Chazal et al. (2004).
DS1 = tuple(
    f"{number}"
    for number in (101, 106, 108, 109, 112, 114, 115, 116, 118, 119, 122, 124,
                   201, 203, 205, 207, 208, 209, 215, 220, 223, 230)
)  # fmt: skip
DS2 = tuple(
    f"{number}"
    for number in (100, 103, 105, 111, 113, 117, 121, 123, 200, 202, 210, 212,
                   213, 214, 219, 221, 222, 228, 231, 232, 233, 234)
)  # fmt: skip
PACED = ("102", "104", "107", "217")
TEST_ONLY = ("cpsc2019", "vendors")
# alarms names no patients; these of its records plainly show the same heart.
SAME_PATIENT = {
    "mitdb/202": "mitdb/201",
    "alarms/a446s": "alarms/a442s",
    "alarms/v541l": "alarms/f544s",
    "alarms/v194s": "alarms/f544s",
}
FOLDS = 4
AFDB_HZ = 250.0  # its annotations come without headers


@cache
def records_of(*databases: str) -> tuple[str, ...]:
    """Every record of these databases, in the order of their names."""
    return tuple(
        f"{database}/{path.stem}"
        for database in databases
        for path in sorted((data_folder() / database).iterdir())
        if path.suffix == (".qrs" if database == "afdb-annotations" else ".hea")
    )


def is_test(record: str) -> bool:
    """Whether no model may learn from this record."""
    return record.removeprefix("mitdb/") in DS2 or record.startswith(TEST_ONLY)


def training_records(*databases: str) -> list[str]:
    """The records of these databases that a model may learn from."""
    return [record for record in records_of(*databases) if not is_test(record)]


def patient_of(record: str) -> str:
    """One name for all the records of a patient, whichever database holds them."""
    if cut := re.fullmatch(r"(?:nstdb/|qtdb/sel)([12]\d\d)(?:e.*)?", record):
        return f"mitdb/{cut[1]}"
    if cut := re.fullmatch(r"qtdb/sel(8\d\d)", record):
        return f"svdb/{cut[1]}"
    if "/ltstdb/" in record:  # the last digit counts a patient's recordings
        return f"{record[:-1]}1"
    if "/incartdb/" in record:
        return _first_incart_records()[read_header(record).comments[1]]
    return SAME_PATIENT.get(record, record.replace("ludb/", "ludb-waves/"))


@cache
def _first_incart_records() -> dict[str, str]:
    """By the header's second comment, such as "patient 1"."""
    records = reversed(records_of("beat-annotations/incartdb"))
    return {read_header(record).comments[1]: record for record in records}


def fold_of(record: str, folds: int = FOLDS) -> int | None:
    """The fold that leaves this record's patient out; None if every fold does."""
    for name in (patient_of(record), record):
        if name in (others := training_records(name.rpartition("/")[0])):
            return others.index(name) % folds
    return None


def read_signal(record: str) -> tuple[Signal, float]:
    """Samples x leads in mV, NaN where missing, and the sampling rate in Hz."""
    stored = wfdb.rdrecord(str(data_folder() / record), return_res=32)
    return stored.p_signal, float(stored.fs)


def read_header(record: str) -> wfdb.Record:
    """The record's lead names, gains and comments, without its samples."""
    return wfdb.rdheader(str(data_folder() / record))


def read_marks(record: str, extension: str = "atr") -> tuple[Indices, NDArray[np.str_]]:
    """The sample and the WFDB symbol of every annotation, beat or not."""
    marks = wfdb.rdann(str(data_folder() / record), extension)
    return marks.sample, np.array(marks.symbol)


def reference_of(record: str, extension: str = "atr") -> Reference:
    """Beats by EC57 class, and rhythms. Both are empty for a record without annotations."""
    path = data_folder() / f"{record}.{extension}"
    if not path.exists():
        return Reference(np.empty(0), np.empty(0, "U1"), {})
    return read_reference(path, AFDB_HZ)


@cache
def reference_table(database: str) -> dict[str, dict[str, str]]:
    """Each record's row of REFERENCE.csv.

    chapman has `labels` (separated by semicolons), `qrs_ms`, `qt_ms` and `qrs_axis_deg`. alarms
    has `alarm` and `true`. cinc2017 has `label`: N normal, A fibrillation, O other or ~ noisy.
    """
    lines = (data_folder() / database / "REFERENCE.csv").read_text().splitlines()
    rows = csv.DictReader(lines, ["record", "label"] if database == "cinc2017" else None)
    return {f"{database}/{row['record']}": row for row in rows}


def strip_labels() -> dict[str, str]:
    """The label of each cinc2017 strip."""
    return {record: row["label"] for record, row in reference_table("cinc2017").items()}


def strip_diagnosis(record: str) -> str:
    """A strip's rhythm: "af", "flutter", "sinus", "other" or "noisy"; "" if it is no strip."""
    database = record.split("/")[0]
    if database == "cinc2017":
        names = {"A": "af", "N": "sinus", "O": "other", "~": "noisy"}
        return names[reference_table(database)[record]["label"]]
    if database == "chapman":
        labels = reference_table(database)[record]["labels"].split(";")
        return next((name for name in ("af", "flutter") if name in labels), "sinus")
    if database.startswith("ludb"):
        words = {"Atrial fibrillation": "af", "Atrial flutter": "flutter"}
        comments = " ".join(read_header(record).comments)
        return next((name for text, name in words.items() if text in comments), "sinus")
    return ""
