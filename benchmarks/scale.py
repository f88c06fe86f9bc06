"""How time and memory grow with a record's length and with the number of records.

    python -m benchmarks.scale [long] [strips] [tiny]

`long` joins mitdb records into 2.5 and 24 hours. `strips` copies ludb 3 and 30 times. `tiny`
times the parts of a run that no worker can share (listing, planning, indexing and reporting) on
100,000 records: 256 are really processed, and copies of their rows, each with digests and
paths of its own, fill the index.
"""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.command import timed
from benchmarks.tables import print_table
from ecgtasks.simulate import simulate
from flows import Settings
from flows.planning.digests import read_settings_text, reading_stamp
from flows.planning.plan import RunPlanner, batches
from flows.planning.work_items import Job, settings_digest
from storage.export.wfdb_record import write_record
from storage.reading import open_store
from storage.reading.origins import digest
from storage.report import render_report
from storage.sources import find_records
from storage.store.groups import write_group
from storage.store.index import Index, save_index
from storage.store.runs import next_id
from training.databases import data_folder

TINY_RECORDS, TINY_REAL = 100_000, 256


def run_row(title: str, source: Path) -> dict[str, object]:
    store = source.with_suffix(".zarr")
    cost = timed("run", source, "--out", store, "--workers", 2)
    files = [path.stat().st_size for path in store.rglob("*") if path.is_file()]
    run = open_store(store).runs()[-1]
    return {
        "Source": title,
        "Wall s": cost.wall_s,
        "Workers' s": sum(s for stage, s in run.stage_seconds.items() if stage != "report"),
        "Largest process MiB": round(cost.peak_mib),
        "Files": len(files),
        "Store MB": sum(files) / 1e6,
        "Archives MB": run.totals["archive_bytes"] / 1e6,
    }


def write_joined_mitdb(source: Path, count: int) -> Path:
    """Make a folder with one record: the first `count` half-hours of mitdb, end to end."""
    pieces = sorted((data_folder() / "mitdb").glob("*.dat"))[:count]
    source.mkdir()
    (source / "day.dat").write_bytes(b"".join(piece.read_bytes() for piece in pieces))
    leads = "day.dat 212 200 11 1024\n" * 2
    (source / "day.hea").write_text(f"day 2 360 {650_000 * count}\n{leads}")
    return source


def long(scratch: Path) -> None:
    rows = []
    for count in (5, 48):
        source = write_joined_mitdb(scratch / f"long{count}", count)
        rows.append(run_row(f"{count / 2:g} hours, two leads", source))
    print_table(rows)


def strips(scratch: Path) -> None:
    rows, ludb = [], data_folder() / "ludb"
    for copies in (3, 30):
        source = scratch / f"strips{copies}"
        for copy in range(copies):
            shutil.copytree(ludb, source / str(copy), copy_function=shutil.copyfile)
            (source / str(copy)).chmod(0o755)
        rows.append(run_row(f"{len(list(source.rglob('*.hea'))):,} twelve-lead strips", source))
    print_table(rows)


def tiny(scratch: Path) -> None:
    source, out, settings = scratch / "tiny", scratch / "tiny.zarr", Settings()
    for number in range(TINY_REAL):
        write_record(
            source / "0" / f"r{number}", simulate(3, 100, leads=1, seed=number).recording()
        )
    timed("run", source, "--out", out, "--no-report")
    for copy in range(1, -(-TINY_RECORDS // TINY_REAL)):
        shutil.copytree(source / "0", source / str(copy), copy_function=os.link)
    rows: list[dict[str, object]] = []

    def step(title: str, work: Callable[[], object]) -> object:
        began_s = time.perf_counter()
        result = work()
        rows.append({"Step": title, "Seconds": time.perf_counter() - began_s})
        return result

    store = open_store(out)
    real = {row.origin.name.partition("/")[2]: row for row in store.rows()}
    job = Job(
        str(source), str(out), next_id(store.folder, "runs"), settings_digest(settings), settings
    )
    entries = step("List the source", lambda: find_records(str(source), settings.read))
    step("Plan a first run", lambda: batches(RunPlanner(job, Index()).plan(entries).items, 100))
    index = Index()
    index.add(
        real[entry.record_id.partition("/")[2]]
        | {"name": entry.record_id, "source_path": entry.path}
        | {
            "stamp": reading_stamp(entry.files, read_settings_text(settings.read)),
            "source_url": entry.files[0].url,
        }
        | {column: digest([column, entry.path]) for column in ("samples", "content")}
        | {"key": digest(entry.path)[:8], "file_hint": digest(entry.path)[-12:]}
        for entry in entries
    )
    write_group(store.folder, f"runs/{job.run_id}", {"command": "benchmark"})
    step("Write the index", lambda: save_index(store.folder, index, job.run_id))
    store = open_store(out)
    step("Read the index", store.rows)
    step("Draw the report", lambda: render_report(store))
    rerun = timed("run", source, "--out", out)
    rows.append({"Step": "An unchanged rerun, whole", "Seconds": rerun.wall_s})
    rows.append({"Step": "`ecgflow status`", "Seconds": timed("status", out).wall_s})
    print(f"{len(entries):,} records; the rerun's largest process had {rerun.peak_mib:.0f} MiB.\n")
    print_table(rows)


if __name__ == "__main__":
    parts = {"long": long, "strips": strips, "tiny": tiny}
    for name in sys.argv[1:] or parts:
        if name not in parts:
            raise SystemExit(__doc__)
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))
