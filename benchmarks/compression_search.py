"""What the immune search gains, and the WTBIA paper's Tables 2 and 3 beside ours.

python -m benchmarks.compression_search {sizes,random,paper} [--effort N] [--every N] [--seeds N]
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from math import log
from time import process_time

import numpy as np
import pywt

from benchmarks.compression import archive, beats_of, load
from benchmarks.tables import print_table
from ecgtasks.compress import CompressSettings
from ecgtasks.compress.encoder.plan import BlockPlan
from ecgtasks.compress.immune.clonal import GENES, Maturation, moved
from ecgtasks.compress.immune.tuning import Tuner, at_effort, repertoire
from ecgtasks.compress.immune.wtbia import DEPTH, find_thresholds
from training.databases import DS2, records_of
from training.repertoire import first_block, read_with_beats, training_records

PRINTED = (  # table, record, samples, wavelet, CR, PRD
    *(
        (2, record, n_samples, wavelet, ratio, prd)
        for record, n_samples, ratio, prds in (
            ("117", 2048, 13.26, (0.8609, 0.4435, 0.4313, 0.4161, 0.3965)),
            ("208", 1024, 11.3, (1.2190, 0.7547, 0.6188, 0.5754, 0.5217)),
        )
        for wavelet, prd in zip(("haar", "coif4", "db4", "sym4", "bior4.4"), prds, strict=True)
    ),
    (3, "101", 2048, "bior4.4", 26.88, 1.38),
    (3, "117", 2048, "bior4.4", 13.26, 0.39),
    (3, "119", 2048, "bior4.4", 24.67, 1.56),
    (3, "210", 2048, "bior4.4", 12.41, 0.32),
    (3, "207", 2048, "bior4.4", 23.0, 0.47),
)


class RandomTuner(Tuner):
    """A random search, which draws each gene within one usual step of the first antibody's."""

    remembered = 1

    def search(
        self,
        cost: Callable[[BlockPlan], float],
        memory: list[BlockPlan],
        random: np.random.Generator,
        evaluations: int,
    ) -> Maturation:
        costs = {plan: cost(plan) for plan in memory[: self.remembered][:evaluations]}
        centre = min(costs, key=costs.__getitem__)
        while len(costs) < evaluations:
            plan = moved(centre, {name: random.uniform(-1, 1) for name in GENES})
            costs[plan] = cost(plan)
        return Maturation(costs)


class InformedRandomTuner(RandomTuner):
    """A random search that first tries the whole repertoire, and draws around its best."""

    remembered = len(repertoire()["blocks"])


def unseen_records(every: int) -> dict[str, list[str]]:
    """Return every `every`th record whose patient the repertoire never saw, by database.

    qtdb's sel1xx, sel2xx and sel8xx are left out, because they are cut from mitdb and svdb.
    """
    seen = {*training_records("blocks"), *training_records("strips")}
    databases = {
        "mitdb": [f"mitdb/{name}" for name in DS2],
        "svdb": records_of("svdb"),
        "qtdb": [name for name in records_of("qtdb") if name[len("qtdb/sel")] in "345"],
        "chapman": records_of("chapman")[200::3],
    }
    return {
        database: [name for name in names if name not in seen][::every]
        for database, names in databases.items()
    }


def size_row(database: str, names: list[str], effort: int) -> dict[str, object]:
    """Return the bytes that this effort saves over effort 0, on whole files at `faithful`."""
    sizes, times_s = np.zeros((2, len(names), 2))
    for row, name in enumerate(names):
        recording, beats = read_with_beats(name)
        for column, settings in enumerate(CompressSettings(effort=e) for e in (0, effort)):
            began = process_time()
            sizes[row, column] = archive(recording, beats, settings)[1].archive_bytes
            times_s[row, column] = process_time() - began
    saved_pct = 100 * (1 - sizes[:, 1] / sizes[:, 0])
    return {
        "Effort": effort,
        "Database": database,
        "Records": len(names),
        "Bytes": int(sizes[:, 1].sum()),
        "Saved, %": f"{100 * (1 - sizes[:, 1].sum() / sizes[:, 0].sum()):.1f}",
        "By record, %": f"{saved_pct.mean():.1f} ({saved_pct.min():.1f} to {saved_pct.max():.1f})",
        "Times the CPU": f"{np.median(times_s[:, 1] / times_s[:, 0]):.1f}",
    }


def search_rows(names: list[str], effort: int, seeds: int) -> list[dict[str, object]]:
    """Return the bytes that each search saves on the records' first blocks, at `faithful`.

    The searches make equally many evaluations.
    """
    settings = CompressSettings(effort=effort)
    tuners = {"Random search": RandomTuner, "Immune search": Tuner}
    if effort > 1:
        tuners = {"Repertoire, then random search": InformedRandomTuner, "Immune search": Tuner}
    starts = {"Refinement alone": BlockPlan(), "First antibody": repertoire()["blocks"][0]}
    saved_pct: dict[str, list[list[float]]] = {}
    for name in names:
        encoder = first_block(name)
        fixed_bytes = len(encoder.encode(BlockPlan()))
        setting = "blocks", effort, encoder.block.fs_hz
        plans = {title: [at_effort(plan, *setting)] for title, plan in starts.items()}
        for title, tuner in tuners.items():
            plans[title] = [tuner(settings, seed)(encoder)[0] for seed in range(seeds)]
        for title, by_seed in plans.items():
            shares = [len(encoder.encode(plan)) / fixed_bytes for plan in by_seed]
            saved_pct.setdefault(title, []).append([100 * (1 - share) for share in shares])
    return [
        {
            "Effort": effort,
            "Blocks": len(names),
            "Plan": title,
            "Mean bytes saved, %": float(np.mean(table)),
            "By seed": ", ".join(f"{mean:.2f}" for mean in np.mean(table, axis=0)),
        }
        for title, table in saved_pct.items()
    ]


def paper_row(
    table: int, name: str, n_samples: int, wavelet: str, ratio: float, prd: float
) -> dict[str, object]:
    """Return one of the paper's results beside ours.

    The paper gives no weight W, so we take the one whose count of coefficients comes nearest to the
    printed CR.
    """
    recording = load(name, slice(1), n_samples)
    recording = replace(recording, header=replace(recording.header, comments=()))
    values = recording.samples[:, 0]
    tries = [
        CompressSettings.model_validate({"method": "wtbia", "wavelet": wavelet, "weight": weight})
        for weight in np.geomspace(1, 300, 40)
    ]
    settings, found = min(
        ((settings, find_thresholds(values, settings)) for settings in tries),
        key=lambda pair: abs(log(pair[1].count_ratio / ratio)),
    )
    bands = pywt.wavedec(values.astype(float), wavelet, "periodization", DEPTH)
    # Our own transform has 16-bit filters, so a coefficient on the threshold may be just below it.
    kept = [
        band * (abs(band) > 0.999 * level) for band, level in zip(bands, found.levels, strict=True)
    ]
    error = np.linalg.norm(pywt.waverec(kept, wavelet, "periodization") - values)
    our_prd = float(100 * error / np.linalg.norm(values))
    target, beats = f"prd={our_prd}", beats_of(recording)
    return {
        "Table": table,
        "Record": name,
        "Wavelet": wavelet,
        "Printed CR, PRD": f"{ratio:.1f}, {prd:.2f}",
        "Our CR, PRD": f"{found.count_ratio:.1f}, {our_prd:.2f}",
        "PRDN": f"{100 * error / np.linalg.norm(values - values.mean()):.1f}",
        **{
            f"True CR, `{chosen.method}`": f"{archive(recording, beats, chosen)[1].ratio:.1f}"
            for chosen in (
                settings.model_copy(update={"target": target}),
                CompressSettings(target=target),
            )
        },
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["sizes", "random", "paper"])
    parser.add_argument("--effort", type=int, default=1)
    parser.add_argument("--every", type=int, default=1, help="take one unseen record in so many")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    if arguments.table == "paper":
        print_table([paper_row(*printed) for printed in PRINTED])
        return
    unseen = unseen_records(arguments.every)
    if arguments.table == "sizes":
        print_table([size_row(*database, arguments.effort) for database in unseen.items()])
    else:
        names = [*unseen["mitdb"], *unseen["svdb"], *unseen["qtdb"]]
        print_table(search_rows(names, arguments.effort, arguments.seeds))


if __name__ == "__main__":
    main()
