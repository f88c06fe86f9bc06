"""This ecgflow's time beside another installed one, such as an earlier release.

    python -m benchmarks.beside OTHER/bin/ecgflow [strips] [holter] [first]

`strips` runs on 1,200 twelve-lead strips made from ludb, and `holter` on all of mitdb. Start-up is
taken out of both: the figure is a large run less a small one. `first` is a run on four records
with nothing compiled yet, and no Prefect database. The two commands take turns, in the order
ours, theirs, theirs, ours, because a machine's speed drifts. Use a quiet machine.
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import fmean

from benchmarks.command import Cost, timed
from benchmarks.sources import copy_mitdb, write_strips
from benchmarks.tables import print_table

OURS = Path(sys.executable).with_name("ecgflow")
PARTS = ("strips", "holter", "first")
FEW_STRIPS, FEW_HOLTERS, FIRST_RECORDS = 80, 2, 4  # so many strips are batched, as 1,200 are


def run(program: Path, source: Path, *, is_first: bool = False) -> tuple[Cost, int]:
    """Time a default run with two workers into a new store. Return its archives' bytes too."""
    with tempfile.TemporaryDirectory(dir=source.parent) as scratch:
        store = Path(scratch, "store.zarr")
        empty = {"NUMBA_CACHE_DIR": f"{scratch}/compiled", "PREFECT_HOME": f"{scratch}/prefect"}
        environment = empty if is_first else {}
        cost = timed("run", source, "--out", store, "--workers", 2, program=program, **environment)
        return cost, sum(file.stat().st_size for file in store.glob("parts/*/archive/c.*"))


def large_less_small(large: Path, small: Path) -> Callable[[Path], tuple[Cost, int]]:
    """Return a function that times a command on `large`, without its time on `small`."""

    def measure(program: Path) -> tuple[Cost, int]:
        (few, _), (many, archive_bytes) = run(program, small), run(program, large)
        return Cost(many.wall_s - few.wall_s, many.cpu_s - few.cpu_s, many.peak_mib), archive_bytes

    return measure


def compare(
    name: str, measure: Callable[[Path], tuple[Cost, int]], other: Path, rounds: int
) -> dict[str, object]:
    """Return a row of the table: each command's mean times, and ours as a share of theirs."""
    results: dict[Path, list[tuple[Cost, int]]] = {OURS: [], other: []}
    for number in range(rounds):
        for program in (other, OURS) if number % 2 else (OURS, other):
            results[program].append(measure(program))
    row: dict[str, object] = {"Measure": name}
    for title, field in (("Wall", "wall_s"), ("CPU", "cpu_s")):
        ours, theirs = (fmean(getattr(cost, field) for cost, _ in r) for r in results.values())
        row |= {
            f"{title} s": ours,
            f"Its {title} s": theirs,
            f"{title} ratio": f"{ours / theirs:.2f}",
        }
    return row | {"Archive ratio": f"{results[OURS][0][1] / results[other][0][1]:.4f}"}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("other", type=Path, help="the command of another installed ecgflow")
    parser.add_argument("parts", nargs="*", help=f"{', '.join(PARTS)} (all)")
    parser.add_argument("--strips", type=int, default=1200)
    parser.add_argument("--records", type=int, default=48, help="of mitdb")
    parser.add_argument("--rounds", type=int, default=2, help="runs of each command")
    options = parser.parse_args()
    if not (parts := set(options.parts or PARTS)) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    other = options.other.absolute()
    print(f"Beside {subprocess.check_output([other, '--version'], text=True)}")

    with tempfile.TemporaryDirectory() as scratch:
        measures = {}
        few_strips = write_strips(Path(scratch, "few-strips"), FEW_STRIPS)
        few_holters = copy_mitdb(Path(scratch, "few-holters"), FEW_HOLTERS)
        if "strips" in parts:
            strips = write_strips(Path(scratch, "strips"), options.strips)
            measures[f"{options.strips:,} strips"] = large_less_small(strips, few_strips)
        if "holter" in parts:
            holters = copy_mitdb(Path(scratch, "holters"), options.records)
            measures[f"{options.records} records of mitdb"] = large_less_small(holters, few_holters)
        for source in [few_strips] * ("strips" in parts) + [few_holters] * ("holter" in parts):
            for program in (OURS, other):  # so that neither compiles while it is timed
                run(program, source)
        if "first" in parts:
            four = copy_mitdb(Path(scratch, "four"), FIRST_RECORDS)
            measures["The first run"] = lambda program: run(program, four, is_first=True)
        print_table([compare(*measure, other, options.rounds) for measure in measures.items()])


if __name__ == "__main__":
    main()
