"""What the tests of whole runs share."""

import ctypes
import hashlib
import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
import zarr

from ecgtasks.simulate import simulate
from storage import open_store
from storage.export.wfdb_record import write_record

BIN = Path(sys.executable).parent
PATIENCE_S = 240  # only so that a broken test ends; nothing here measures speed


def add_record(folder, name, seed=0, duration_s=20, **options):
    for suffix in (".hea", ".dat"):
        (folder / f"{name}{suffix}").unlink(missing_ok=True)
    simulation = simulate(duration_s, 250, noise_mv=0.01, wander_mv=0.1, seed=seed, **options)
    write_record(folder / name, simulation.recording())
    return simulation


def add_asystole(folder, name):
    """Longer than the other records, and so worked on first."""
    add_record(folder, name, seed=9, duration_s=40, pause=(20, 5))


def add_records(folder, *names):
    """Earlier names are longer, and so are worked on first."""
    for position, name in enumerate(names):
        add_record(folder, name, seed=position, duration_s=20 + len(names) - position)
    return folder


def statuses(store):
    return {row["record"]: row["status"] for row in open_store(store).records()}


def results(store):
    """A digest of everything that is stored of each sound record."""
    reader, digests = open_store(store), {}
    for row in reader.records():
        if row["status"] == "ok":
            record = reader.record(row["record"])
            beats = record.analysis.beats
            content = (
                repr((row | {"run": ""}, record.analysis.episodes, record.analysis.hours)).encode()
                + beats.samples.tobytes()
                + beats.labels.tobytes()
                + record.clean_mv().tobytes()
                + record.archive()
            )
            digests[row["record"]] = hashlib.sha256(content).hexdigest()
    return digests


def traces(store, *signs):
    """The files and decoded arrays of a store and its report that hold any of these bytes."""
    files = [*store.rglob("*"), *store.with_name("out-report").rglob("*")]
    contents = {str(f): f.name.encode() + f.read_bytes() for f in files if f.is_file()}
    for file in store.rglob("zarr.json"):
        if json.loads(file.read_bytes()).get("data_type") == "string":
            contents[str(file.parent)] = str(zarr.open(file.parent, mode="r")[:].tolist()).encode()
    return [place for place, content in contents.items() if any(s in content for s in signs)]


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def obey_permissions():
    """Root writes anywhere, until it gives up that capability."""
    if os.geteuid() == 0:
        drop_from_bounding_set, override_permissions = 24, 1
        ctypes.CDLL(None).prctl(drop_from_bounding_set, override_permissions, 0, 0, 0)


def openings(shell, record):
    """The id of each process that opened the record."""
    log = shell.folder / "sabotage" / record
    return [int(pid) for pid in log.read_text().split()] if log.exists() else []


def start_and_hang(shell, store):
    """One record is finished, one hangs and one waits."""
    source = add_records(shell.folder / "source", "first", "hang", "last")
    process = shell.start("run", source, "--out", store, "--workers", 1, "--no-report")
    wait_for(lambda: openings(shell, "hang"), "work to begin")
    return source, process, process.children(recursive=True)


def listed(api, kind, **wanted):
    """What a Prefect server has of flow runs, logs and the like."""
    return httpx.post(f"{api}/{kind}/filter", json=wanted, timeout=PATIENCE_S).json()


def calm_down(shell):
    (shell.folder / "sabotage" / "off").touch()


class Shell:
    """Runs installed commands in a folder, and ends whatever they leave behind."""

    def __init__(self, folder, environment):
        self.folder, self.environment, self._started = folder, environment, []

    def start(self, *arguments, program="ecgflow", **options):
        log = self.folder / f"{program}-{len(self._started)}.log"
        with log.open("wb") as stream:
            process = psutil.Popen(
                [BIN / program, *map(str, arguments)],
                cwd=self.folder,
                env=self.environment,
                stdout=stream,
                stderr=stream,
                start_new_session=True,
                **options,
            )
        self._started.append(process)
        process.log = log
        return process

    def run(self, *arguments, expect=0, **options):
        process = self.start(*arguments, **options)
        status, output = process.wait(PATIENCE_S), process.log.read_text()
        assert status == expect, output
        assert "Traceback" not in output
        return output

    def close(self):
        for process in self._started:
            with suppress(psutil.NoSuchProcess):
                for member in [*process.children(recursive=True), process]:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()
            with suppress(subprocess.TimeoutExpired):
                process.wait(PATIENCE_S)
            process.poll()


def environment_without_prefect():
    return {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
