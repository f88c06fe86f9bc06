"""The one reader of the public databases, with their splits and patient folds.

A record is named by its path under the data folder, such as "mitdb/100".
"""

import csv
import re
from functools import cache
from hashlib import sha256

import numpy as np
import wfdb
from numpy.typing import NDArray

from ecgtasks.core.recording import ArrayRecording, Indices, Signal
from storage.evaluation.reference import Reference, read_reference
from storage.sources import ReadSettings, find_records, open_record
from training import ptbxl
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
TEST_ONLY = ("cpsc2019/", "tele/", "vendors/")
# mitdb says so of its pair. alarms names no patients, but these plainly show the same heart.
SAME_PATIENT = {
    "mitdb/202": "mitdb/201",
    "alarms/a446s": "alarms/a442s",
    "alarms/v541l": "alarms/f544s",
    "alarms/v194s": "alarms/f544s",
}
PTBXL_CODES = {
    "af": {"AFIB"},
    "flutter": {"AFLT"},
    "svt": {"SVTAC", "PSVT"},
    "s_beats": {"PAC"},
    "v_beats": {"PVC"},
    "unnamed_ectopy": {"BIGU", "TRIGU", "PRC(S)", "SVARR"},
    "paced": {"PACE"},
}
LUDB_PHRASES = {
    "af": "Atrial fibrillation",
    "flutter": "Atrial flutter",
    "s_beats": "Atrial extrasystole",
    "v_beats": "Ventricular extrasystole",
    "paced": "ventricular pacing",
}
FOLDS = 4
AFDB_HZ = 250.0  # its annotations come without headers


@cache
def records_of(*databases: str) -> tuple[str, ...]:
    """Return every record of these databases, in the order of their names."""
    return tuple(f"{database}/{name}" for database in databases for name in _names_in(database))


def _names_in(database: str) -> list[str]:
    if database == "ptbxl":
        return list(ptbxl.strips())
    suffix = ".qrs" if database == "afdb-annotations" else ".hea"
    return [p.stem for p in sorted((data_folder() / database).iterdir()) if p.suffix == suffix]


def ptbxl_strip(record: str) -> ptbxl.Strip:
    """Return the table's row for a record such as "ptbxl/00032"."""
    return ptbxl.strips()[record.removeprefix("ptbxl/")]


def is_test(record: str) -> bool:
    """Return whether this record's patient is kept for testing, so that no model may learn it."""
    if record.startswith("ptbxl/"):
        return ptbxl_strip(record).fold not in ptbxl.TRAINING_FOLDS
    if record.startswith(("mitdb/", "nstdb/", "qtdb/")):
        return patient_of(record) in _ds2_patients()
    return record.startswith(TEST_ONLY)


@cache
def _ds2_patients() -> set[str]:
    return {patient_of(f"mitdb/{name}") for name in DS2}


def training_records(*databases: str) -> list[str]:
    """Return the records of these databases that a model may learn from."""
    return [record for record in records_of(*databases) if not is_test(record)]


def patient_of(record: str) -> str:
    """Return one id for all the records of a patient, whichever database holds them."""
    if cut := re.fullmatch(r"(?:nstdb/|qtdb/sel)([12]\d\d)(?:e.*)?", record):
        record = f"mitdb/{cut[1]}"
    elif cut := re.fullmatch(r"qtdb/sel(8\d\d)", record):
        record = f"svdb/{cut[1]}"
    elif channel := re.fullmatch(r"not-ecg/[a-z]+-(.+)", record):  # such as eeg-172 or pulse-a103l
        record = f"not-ecg/{channel[1]}" if channel[1].isdigit() else f"alarms/{channel[1]}"
    elif record.startswith("ptbxl/"):
        return f"ptbxl/patient {ptbxl_strip(record).patient}"
    elif "/ltstdb/" in record:  # the last digit counts a patient's recordings
        return record[:-1]
    elif "/incartdb/" in record:
        return _incart_patient(record)
    return SAME_PATIENT.get(record, record.replace("ludb/", "ludb-waves/"))


@cache
def _incart_patient(record: str) -> str:
    return f"incartdb/{read_header(record).comments[1]}"  # such as "patient 1"


def fold_of(record: str, folds: int = FOLDS) -> int:
    """Return the fold of a record's patient, which depends on nothing but the patient's id.

    This is for training. A model keeps the folds that it was made with: see `training.provenance`.
    """
    return sha256(patient_of(record).encode()).digest()[0] % folds


def random_for(record: str) -> np.random.Generator:
    """Return random numbers that depend on this record alone, and not on which others exist."""
    return np.random.default_rng(list(record.encode()))


def read_signal(record: str) -> tuple[Signal, float]:
    """Return samples x leads in mV, NaN where missing, and the sampling rate in Hz."""
    if record.startswith("ptbxl/"):
        return ptbxl.read_strip(ptbxl_strip(record)), ptbxl.RATE_HZ
    stored = wfdb.rdrecord(str(data_folder() / record), return_res=32)
    return stored.p_signal, float(stored.fs)


def read_recording(record: str) -> ArrayRecording:
    """Return a WFDB record's header and its stored integer samples, as the product reads them."""
    (entry,) = find_records(str(data_folder() / f"{record}.hea"), ReadSettings())
    with open_record(entry, ReadSettings()) as opened:
        header = opened.recording.header
        return ArrayRecording(header, opened.recording.read(0, header.n_samples).copy())


def read_header(record: str) -> wfdb.Record:
    """Return the record's lead names, gains and comments, without its samples."""
    return wfdb.rdheader(str(data_folder() / record))


def read_marks(record: str, extension: str = "atr") -> tuple[Indices, NDArray[np.str_]]:
    """Return the sample and the WFDB symbol of every annotation, beat or not."""
    marks = wfdb.rdann(str(data_folder() / record), extension)
    return marks.sample, np.array(marks.symbol)


def reference_of(record: str, extension: str = "atr") -> Reference:
    """Return the reference beats, by EC57 class, and rhythms. Without annotations, none."""
    path = data_folder() / f"{record}.{extension}"
    if not path.exists():
        return Reference(np.empty(0), np.empty(0, "U1"), {})
    return read_reference(path, AFDB_HZ)


@cache
def reference_table(database: str) -> dict[str, dict[str, str]]:
    """Return each record's row of the database's REFERENCE.csv.

    chapman has `labels` (separated by semicolons), `qrs_ms`, `qt_ms` and `qrs_axis_deg`. alarms
    has `alarm` and `true`. cinc2017 has `label`: N normal, A fibrillation, O other or ~ noisy.
    """
    lines = (data_folder() / database / "REFERENCE.csv").read_text().splitlines()
    rows = csv.DictReader(lines, ["record", "label"] if database == "cinc2017" else None)
    return {f"{database}/{row['record']}": row for row in rows}


def strip_labels() -> dict[str, str]:
    """Return the label of each cinc2017 strip."""
    return {record: row["label"] for record, row in reference_table("cinc2017").items()}


def strip_findings(record: str) -> set[str]:
    """Return the rhythms and the ectopy that a strip's readers noted, as keys of PTBXL_CODES."""
    database = record.split("/")[0]
    if database == "ptbxl":
        codes = ptbxl_strip(record).codes.keys()
        return {finding for finding, its_codes in PTBXL_CODES.items() if codes & its_codes}
    if database == "chapman":
        return set(reference_table(database)[record]["labels"].split(";")) & set(PTBXL_CODES)
    if database == "cinc2017":  # its readers named the rhythm alone
        return {"af", "v_beats"} if strip_labels()[record] == "A" else set()
    text = " ".join(read_header(record).comments)
    return {finding for finding, phrase in LUDB_PHRASES.items() if phrase in text}


def strip_diagnosis(record: str) -> str:
    """Return a strip's rhythm: "af", "flutter", "sinus", "other" or "noisy".

    A record that is not a strip gives "".
    """
    database = record.split("/")[0]
    if database == "cinc2017":
        names = {"A": "af", "N": "sinus", "O": "other", "~": "noisy"}
        return names[reference_table(database)[record]["label"]]
    if database in ("chapman", "ludb", "ludb-waves", "ptbxl"):
        return next((name for name in ("af", "flutter") if name in strip_findings(record)), "sinus")
    return ""
