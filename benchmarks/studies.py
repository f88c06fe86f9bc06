"""The time and memory of a large cohort, and of data sets of two sizes.

    python -m benchmarks.studies [cohort] [dataset]

The simulated trial's 24 strips are really processed. Copies of their rows, each with an id, digests
and intervals of its own, then fill the store's index.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.command import timed
from benchmarks.tables import print_table
from storage.reading import open_store
from storage.reading.origins import digest
from storage.store.groups import write_group
from storage.store.index import Index, save_index
from storage.store.runs import next_id

COHORT_RECORDS, VISITS, ARMS = 100_000, ("baseline", "week 4", "week 12", "week 24"), 3
DATASET_RECORDS = (2000, 5000)


def trial_store(scratch: Path) -> Path:
    """Process the simulated trial, and return the path of its store."""
    timed("simulate", scratch / "demo")
    timed("run", scratch / "demo" / "trial", "--out", scratch / "trial.zarr", "--no-report")
    return scratch / "trial.zarr"


def fill(location: Path, records: int) -> None:
    """Replace the store's index with this many rows, whose ids run from 000000."""
    store, index, rng = open_store(location), Index(), np.random.default_rng(0)
    real = store.rows()[:24]
    index.add(
        real[number % len(real)]
        | {"name": f"{number:06}", "source_path": f"{number:06}.hea"}
        | {column: digest([column, number]) for column in ("samples", "content")}
        | {"key": digest(number)[:8], "qtc_ms": round(rng.normal(420, 25), 1)}
        for number in range(records)
    )
    run_id = next_id(store.folder, "runs")
    write_group(store.folder, f"runs/{run_id}", {"command": "benchmark"})
    save_index(store.folder, index, run_id)


def row(title: str, *arguments: object) -> dict[str, object]:
    cost = timed(*arguments)
    return {"Job": title, "Wall s": cost.wall_s, "CPU s": cost.cpu_s, "MiB": round(cost.peak_mib)}


def cohort(store: Path) -> list[dict[str, object]]:
    fill(store, COHORT_RECORDS)
    places = (divmod(number, len(VISITS)) for number in range(COHORT_RECORDS))
    lines = (f"{n},P{p},arm {p % ARMS},{VISITS[visit]}\n" for n, (p, visit) in enumerate(places))
    (table := store.with_name("patients.csv")).write_text("record,id,arm,visit\n" + "".join(lines))
    options = ("--out", store.with_name("cohort"), "--patient", "id", "--visit", "visit")
    title = f"cohort of {COHORT_RECORDS:,} records: {ARMS} arms, {len(VISITS)} visits"
    return [row(title, "cohort", store, table, *options, "--by", "arm")]


def dataset(store: Path) -> list[dict[str, object]]:
    rows = []
    for records in DATASET_RECORDS:
        fill(store, records)
        options = ("--what", "dataset", "--rate-hz", 100, "--replace")
        rows.append(row(f"data set of {records:,} strips", "export", store, store.parent, *options))
    return rows


if __name__ == "__main__":
    parts = {"dataset": dataset, "cohort": cohort}
    if not set(names := sys.argv[1:] or parts) <= set(parts):
        raise SystemExit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        trial = trial_store(Path(folder))
        print_table([each for name in names for each in parts[name](trial)])
