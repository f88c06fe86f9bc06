"""A small simulated database with its true beats, for trying ecgflow without data.

It holds what the manual's guides need: a record of each common rhythm, a Holter with something
urgent and something to correct, a stress protocol, and a drug trial of twelve-lead strips.
"""

import csv
import io
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.patient import Patient
from ecgtasks.core.recording import ArrayRecording, Event
from ecgtasks.simulate import Simulation, simulate
from storage.export.edf_record import write_edf
from storage.export.files import new_file
from storage.export.wfdb_record import write_record

COMMENT = "Simulated by ecgflow. This is no patient's recording."
NOISE: dict[str, Any] = {"wander_mv": 0.05, "noise_mv": 0.008}
USUAL: dict[str, Any] = NOISE | {"duration_s": 600}
RHYTHMS: dict[str, dict[str, Any]] = {
    "sinus": {"rate_bpm": 68},
    "slow": {"rate_bpm": 44, "fs_hz": 250},
    "fast": {"rate_bpm": 122, "fs_hz": 500, "duration_s": 300},
    "ventricular_ectopy": {"rate_bpm": 76, "ectopic_share": 0.16},
    "atrial_ectopy": {"rate_bpm": 64, "premature_share": 0.06, "fs_hz": 128},
    "af": {"rate_bpm": 80, "af": (150, 420), "fs_hz": 250},
    "pause": {"rate_bpm": 58, "pause": (200, 4.6)},
    "noisy": {"rate_bpm": 84, "wander_mv": 0.4, "noise_mv": 0.06, "hum_mv": 0.08},
    "twelve_lead": {"rate_bpm": 72, "leads": 12, "fs_hz": 500, "duration_s": 10},
}
# The Holter has a true ventricular tachycardia, and a loss of contact that looks like a pause.
HOLTER_VT_S, HOLTER_FADE_S = (420.0, 426.0), (180.0, 185.0)
PROTOCOL = (Event(0, 180, "rest"), Event(180, 180, "task"), Event(360, 180, "recovery"))
SUBJECTS = {"s1": (64, 12), "s2": (73, 15)}  # each one's heart and breathing rate at rest
# In the trial, the drug lengthens the QT interval. Visits are named as in ids, and as in the table.
TRIAL_PATIENTS, VISITS, DRUG_QT_MS = 12, {"baseline": "baseline", "week4": "week 4"}, 35
PATIENTS_TABLE, SUFFIXES = "patients.csv", (".hea", ".dat", ".edf", ".atr")


def write_demo(folder: Path) -> int:
    """Write the records that the folder lacks, and return how many it holds. They never differ."""
    writers = dict(_writers())
    ours = {(folder / n).with_suffix(suffix) for n in writers for suffix in SUFFIXES}
    ours |= {folder / PATIENTS_TABLE, *(path.parent for path in ours)}
    if any(path not in ours and path.name[0] != "." for path in folder.rglob("*")):
        raise EcgflowError(f"{folder} holds other files; name a new folder")
    for name, write in writers.items():
        if not (path := folder / name).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            write(path)
    if not (folder / PATIENTS_TABLE).exists():
        _write_patients(folder / PATIENTS_TABLE)
    return len(writers)


def _writers() -> Iterator[tuple[str, Callable[[Path], None]]]:
    """Yield each record's main file, and the function that writes it."""
    for seed, (name, options) in enumerate(RHYTHMS.items()):
        yield f"sim_{name}.hea", partial(_write_rhythm, options | {"seed": seed})
    yield "sim_holter.hea", _write_holter
    for subject in SUBJECTS:
        yield f"stress/{subject}.edf", partial(_write_stress, subject)
    for patient in range(1, TRIAL_PATIENTS + 1):
        for visit in VISITS:
            yield f"{_strip_id(patient, visit)}.hea", partial(_write_strip, patient, visit)


def _write_rhythm(options: dict[str, Any], path: Path) -> None:
    rhythms = list(zip(options.get("af", ()), ("(AFIB", "(N"), strict=False))
    _write(path, simulate(**USUAL | options), rhythms, start_time=time(8 + options["seed"]))


def _write_holter(path: Path) -> None:
    made = simulate(**USUAL, fs_hz=250, rate_bpm=66, ectopic_share=0.02, vt=HOLTER_VT_S, seed=20)
    fade = slice(*(round(at_s * made.fs_hz) for at_s in HOLTER_FADE_S))
    made.signal_mv[fade] -= 0.98 * made.clean_mv[fade]
    _write(path, made, list(zip(HOLTER_VT_S, ("(VT", "(N"), strict=True)), start_time=time(22))


def _write_stress(subject: str, path: Path) -> None:
    (rate_bpm, breathing), (_, task, recovery) = SUBJECTS[subject], PROTOCOL
    made = simulate(
        **NOISE,
        duration_s=540,
        fs_hz=250,
        leads=1,
        rate_bpm=rate_bpm,
        breathing_per_min=breathing,
        stress=(task.start_s, recovery.start_s),
        seed=rate_bpm,
    )
    _write(path, made, start_time=time(10), events=PROTOCOL)


def _write_strip(patient: int, visit: str, path: Path) -> None:
    own = np.random.default_rng(patient)
    rate_bpm, qt_ms, size, age = own.uniform((58, -15, 0.85, 40), (80, 15, 1.15, 75))
    seed = 100 * patient + list(VISITS).index(visit)
    today = np.random.default_rng(seed)
    if _arm(patient) == "drug" and visit != "baseline":
        qt_ms += DRUG_QT_MS * today.uniform(0.6, 1.4)
    made = simulate(
        **NOISE,
        duration_s=10,
        fs_hz=250,
        leads=12,
        rate_bpm=rate_bpm + today.normal(0, 3),
        qt_shift_ms=qt_ms + today.normal(0, 4),
        seed=seed,
    )
    made.signal_mv[:] *= size
    _write(path, made, patient=Patient(round(age), "female" if patient % 4 < 2 else "male"))


def _write_patients(path: Path) -> None:
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(["Record", "Patient", "Arm", "Visit"])
    for patient in range(1, TRIAL_PATIENTS + 1):
        for visit, name in VISITS.items():
            table.writerow([_strip_id(patient, visit), f"P{patient:02}", _arm(patient), name])
    with new_file(path) as file:
        file.write(text.getvalue().encode())


def _strip_id(patient: int, visit: str) -> str:
    return f"trial/p{patient:02}_{visit}"


def _arm(patient: int) -> str:
    return "drug" if patient % 2 else "placebo"


def _write(
    path: Path, made: Simulation, rhythms: list[tuple[float, str]] | None = None, **header: Any
) -> None:
    """Write a record after its true beats and changes of rhythm. `header` is what else it says."""
    import wfdb

    marks = [(int(at), str(c), "") for at, c in zip(made.beats, made.labels, strict=True)]
    marks += [
        (round(at_s * made.fs_hz), "+", note) for at_s, note in [(0.1, "(N"), *(rhythms or ())]
    ]
    samples, symbols, notes = zip(*sorted(marks), strict=True)
    wfdb.wrann(
        path.stem,
        "atr",
        np.array(samples),
        list(symbols),
        aux_note=list(notes),
        write_dir=str(path.parent),
    )
    plain = made.recording()
    recording = ArrayRecording(replace(plain.header, comments=(COMMENT,), **header), plain.samples)
    if path.suffix == ".edf":
        write_edf(path, recording)
    else:
        write_record(path.with_suffix(""), recording)
