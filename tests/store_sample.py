"""Writes the sample of the present store format, and digests of what it holds.

    python -m tests.store_sample

Run it once, just before the release that brings a new format. A released sample never changes.
"""

import hashlib
import json
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import storage
from ecgtasks.core.leads import EIGHT_LEADS
from ecgtasks.core.recording import ArrayRecording
from ecgtasks.review import Correction
from ecgtasks.simulate import simulate
from flows import Settings
from flows.progress import Progress
from flows.results.run import open_run
from flows.worker import work_on
from storage.corrections import add_corrections
from storage.export.wfdb_record import write_record
from storage.reading import open_store
from storage.store import Study
from storage.store.groups import FORMAT_VERSION
from storage.upkeep.prune import prune
from tests.flows.fixtures import add_record

SAMPLES = Path(__file__).parent / "samples"


def digest(record):
    """Of what is stored, and so of nothing that a later release works out for itself."""
    beats, waves = record.analysis.beats, record.delineation
    signals_mv = [record.clean_mv()] if record.clean_from == "store" else []
    signals_mv.append(record.restored_mv())
    arrays = [beats.samples, beats.groups]
    arrays += [np.nan_to_num(np.rint(1000 * signal), nan=-1e9) for signal in signals_mv]
    arrays += [waves.beats.marks_ms, waves.beats.st_uv, waves.trend.qtc_ms] if waves else []
    if diagnosis := record.diagnosis:
        arrays += [np.array([one.stated for one in diagnosis.statements])]
        arrays += [np.nan_to_num(np.array([one.r_uv for one in diagnosis.amplitudes], float))]
    numbers = np.concatenate([array.ravel() for array in arrays])
    content = numbers.astype("<i8").tobytes() + "".join(beats.labels).encode() + record.archive()
    return hashlib.sha256(content).hexdigest()[:16]


def add_eight_leads(folder, name):
    """A cart's strip, whose other four limb leads follow from I and II."""
    one = simulate(10, 250, leads=1, noise_mv=0.01).recording()
    leads = tuple(replace(one.header.leads[0], name=lead) for lead in EIGHT_LEADS)
    samples = np.rint(one.read(0, 2500) * np.linspace(0.6, 1.3, 8)).astype(np.int32)
    write_record(folder / name, ArrayRecording(replace(one.header, leads=leads), samples))
    return samples


def run_here(source, store, *, store_clean=True, **sections):
    settings = Settings(run={"report": False, "store_clean": store_clean}, **sections)
    with open_run(str(source), str(store), settings, Progress()) as run:
        if run.items:
            run.record(None, list(zip(run.items, work_on(run.job, run.items), strict=True)))
        return run.finish()


def write_sample(folder):
    """Packed, reused and rewritten parts, an earlier archive, a superseded reading, a failure,
    a twelve-lead diagnosis, a correction and a study."""
    source, store = folder / "source", folder / "sample" / "store.zarr"
    add_record(source, "exact", seed=1)
    add_record(source / "ward", "ectopy", seed=2, ectopic_share=0.2)
    run_here(source, store, compress={"target": "lossless"}, read={"include": ["exact"]})
    with (source / "ward" / "ectopy.hea").open("a") as header:
        header.write("# Age: 61\n# Sex: F\n")
    add_record(source, "reread", seed=3, duration_s=10)
    run_here(source, store, read={"include": ["reread"], "leads": [2]})
    run_here(source, store, read={"include": ["reread"], "leads": [1]})
    for file in source.glob("reread.*"):
        file.unlink()
    run_here(source, store)
    add_eight_leads(source, "lean")
    add_record(source, "broken")
    (source / "broken.dat").unlink()
    (source / "notes.txt").write_text("No ECG is in here.")
    run_here(source, store, store_clean=False, classify={"bradycardia_bpm": 80})
    open_store(store).write_study("sample", Study({"table": {"name": ["a"], "value": [1.5]}}, {}))
    second_s = open_store(store).record("exact").analysis.beats.samples[1] / 250
    add_corrections(open_store(store), "exact", [Correction("beat", second_s, label="V")], "sample")
    prune(open_store(store))
    shutil.rmtree(source)
    reader = storage.open_store(store, corrected=False)
    done = [row for row in reader.records() if row["status"] == "ok"]
    held = {row["record"]: {"digest": digest(reader.record(row["record"]))} | row for row in done}
    name = SAMPLES / f"store-v{FORMAT_VERSION}"
    shutil.make_archive(str(name), "zip", store.parent)
    name.with_suffix(".json").write_text(json.dumps(held, indent=0) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_sample(Path(scratch))
