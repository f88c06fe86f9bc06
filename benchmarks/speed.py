"""The default run's time on mitdb beside the peers, and on strips, stage by stage.

    python -m benchmarks.speed [holter] [peers] [strips]

`holter` runs on all of mitdb before and after XQRS. `peers` adds one worker, the quick commands and
the other detectors, which need `pip install ".[bench]"`. `strips` runs on 1,200 twelve-lead strips
made from ludb. Use a quiet machine. `benchmarks.beside` compares two releases.
"""

import argparse
import os
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import astuple
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean

import psutil

from benchmarks.command import Cost, timed
from benchmarks.sources import copy_mitdb, write_strips
from benchmarks.tables import print_table
from storage.reading import open_store
from storage.store import Run
from training.databases import data_folder

WORKERS = 2
OURS = f"ecgflow run, {WORKERS} workers"
PARTS = ("holter", "peers", "strips")


def read_only(record: str) -> None:
    import wfdb

    wfdb.rdsamp(record)


def xqrs(record: str) -> None:
    import wfdb
    from wfdb.processing import xqrs_detect

    signal, fields = wfdb.rdsamp(record, channels=[0])
    xqrs_detect(signal[:, 0], fields["fs"], verbose=False)


def sleepecg_detector(record: str) -> None:
    import sleepecg
    import wfdb

    signal, fields = wfdb.rdsamp(record, channels=[0])
    sleepecg.detect_heartbeats(signal[:, 0], fields["fs"])


def neurokit_process(record: str) -> None:
    import neurokit2
    import wfdb

    warnings.simplefilter("ignore")
    signal, fields = wfdb.rdsamp(record, channels=[0])
    neurokit2.ecg_process(signal[:, 0], sampling_rate=fields["fs"])


def _measured(peer: Callable[[str], None], record: str) -> tuple[float, float]:
    import resource

    began_s = time.process_time()
    peer(record)
    return time.process_time() - began_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def time_peer(peer: Callable[[str], None], records: list[str]) -> Cost:
    began_s = time.perf_counter()
    with ProcessPoolExecutor(WORKERS, mp_context=get_context("spawn")) as pool:
        cpu_s, peak_mib = zip(*pool.map(_measured, [peer] * len(records), records), strict=True)
    return Cost(time.perf_counter() - began_s, sum(cpu_s), max(peak_mib))


def mean_of_two(source: Path, between: Callable[[], None]) -> tuple[Cost, Run]:
    """A run on each side of whatever it is compared with, since a machine's speed drifts."""
    first = timed("run", source, "--out", f"{source}-1.zarr", "--workers", WORKERS)
    between()
    second = timed("run", source, "--out", f"{source}-2.zarr", "--workers", WORKERS)
    cost = Cost(*map(fmean, zip(astuple(first), astuple(second), strict=True)))
    return cost, open_store(f"{source}-2.zarr").runs()[-1]


def report(costs: dict[str, tuple[Cost, int]], run: Run, count: int) -> None:
    hours_each, ours_s = run.totals["duration_s"] / 3600 / count, costs[OURS][0].wall_s / count
    print_table(
        [
            {
                "Job": name,
                "Records": records,
                "Wall s": cost.wall_s,
                "CPU s": cost.cpu_s,
                "Run's time / this": f"{ours_s / (cost.wall_s / records):.3f}",
                "ECG hours a core-second": records * hours_each / cost.cpu_s,
                "Largest process MiB": round(cost.peak_mib),
            }
            for name, (cost, records) in costs.items()
        ]
    )
    print("Milliseconds a record:\n")
    print_table([{stage: 1000 * s / count for stage, s in run.stage_seconds.items()}])


def holter(source: Path, count: int | None, neurokit_records: int, *, with_peers: bool) -> None:
    copy_mitdb(source, count)
    records = [str(header.with_suffix("")) for header in sorted(source.glob("*.hea"))]
    costs: dict[str, tuple[Cost, int]] = {}

    def add_peer(name: str, peer: Callable[[str], None], some: list[str] = records) -> None:
        costs[name] = time_peer(peer, some), len(some)

    cost, run = mean_of_two(source, lambda: add_peer("wfdb XQRS, one lead", xqrs))
    if with_peers:
        alone = timed("run", source, "--out", f"{source}.zarr", "--workers", 1)
        costs["ecgflow run, 1 worker"] = alone, len(records)
        add_peer("SleepECG detector, one lead", sleepecg_detector)
        add_peer("NeuroKit2 ecg_process, one lead", neurokit_process, records[:neurokit_records])
        add_peer("wfdb, reading both leads", read_only)
    report({OURS: (cost, len(records)), **costs}, run, len(records))
    if with_peers:
        gain = open_store(f"{source}.zarr").runs()[-1].working_s / run.working_s
        print(f"Start-up aside, {WORKERS} workers are {gain:.2f} times as fast as one.")
        for name, arguments in {
            "An unchanged rerun": ("run", source, "--out", f"{source}.zarr"),
            "`ecgflow status`": ("status", f"{source}.zarr"),
            "`ecgflow --help`": ("--help",),
        }.items():
            print(f"{name} takes {timed(*arguments).wall_s:.2f} s.")


def strips(source: Path, count: int) -> None:
    cost, run = mean_of_two(write_strips(source, count), lambda: None)
    report({OURS: (cost, count)}, run, count)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=f"{', '.join(PARTS)} (all)")
    parser.add_argument("--records", type=int, help="of mitdb (all)")
    parser.add_argument("--strips", type=int, default=1200)
    parser.add_argument("--neurokit-records", type=int, default=2, help="it is very slow")
    options = parser.parse_args()
    if not (parts := set(options.parts or PARTS)) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    print(f"{psutil.cpu_count()} cores; the peers run in {WORKERS} processes.\n")
    with tempfile.TemporaryDirectory() as scratch:
        for first in ("mitdb/100", min((data_folder() / "ludb").glob("*.hea"))):  # to compile
            timed("run", data_folder() / first, "--out", f"{scratch}/warm.zarr")
        if parts - {"strips"}:
            counts = options.records, options.neurokit_records
            holter(Path(scratch, "holter"), *counts, with_peers="peers" in parts)
        if "strips" in parts:
            strips(Path(scratch, "strips"), options.strips)


if __name__ == "__main__":
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # for the peers
    main()
