"""Evolve the antibodies that the codec's search starts from, and write `repertoire.json`.

python -m training.repertoire

The first antibody makes the training blocks smallest. Each later one is the best addition to those
before it, when each block takes whichever the quick estimate prefers, as at the default effort.
"""

import json
from collections.abc import Sequence
from functools import cache

import numpy as np

from ecgtasks.compress.encoder.block_encoder import BlockEncoder
from ecgtasks.compress.encoder.encode import raw_block
from ecgtasks.compress.encoder.plan import BlockPlan
from ecgtasks.compress.encoder.promise import moments_of
from ecgtasks.compress.immune.clonal import GENES, mature
from ecgtasks.compress.immune.tuning import REPERTOIRE_FILE, at_effort
from ecgtasks.compress.target import Target
from ecgtasks.core.arrays import Doubles
from ecgtasks.core.recording import ArrayRecording, Indices
from ecgtasks.detect import detect_beats
from training.databases import read_recording, records_of

BLOCK_RECORDS = (
    *(f"mitdb/{number}" for number in (106, 114, 118, 122, 203, 208, 220, 223)),
    *(f"svdb/{number}" for number in (800, 808, 823, 843, 855, 869, 881)),
    *(f"qtdb/sel{number}" for number in (30, 36, 44, 48, 116, 301, 307)),
)
BLOCK_S = 600
EVALUATIONS = {"blocks": (90, 30, 25, 10), "strips": (110,)}  # for each antibody


def training_records(kind: str) -> Sequence[str]:
    """Return the records that the antibodies for "blocks" or "strips" are evolved on."""
    if kind == "blocks":
        return [*BLOCK_RECORDS, *records_of("alarms")[::100]]
    strips = records_of("chapman")[:200:10], records_of("ludb")[:4], records_of("cinc2017")[:6]
    return [name for names in strips for name in names]


def read_with_beats(name: str) -> tuple[ArrayRecording, Indices]:
    """Return a record such as "mitdb/100", and the default detector's beats."""
    recording = read_recording(name)
    header = recording.header
    return recording, detect_beats(header.to_millivolts(recording.samples), header.fs_hz).beats


def first_block(name: str) -> BlockEncoder:
    """Return an encoder of the record's first BLOCK_S seconds, at the target `faithful`."""
    recording, beats = read_with_beats(name)
    span = 0, min(round(BLOCK_S * recording.header.fs_hz), recording.header.n_samples)
    return BlockEncoder(
        raw_block(recording, span, beats, Target("faithful"), moments_of(recording))
    )


def evolve(kind: str) -> list[BlockPlan]:
    """Return the antibodies for "blocks" or "strips", in the order in which they were chosen."""
    encoders = [first_block(name) for name in training_records(kind)]
    fixed_bytes = np.array([len(encoder.encode(BlockPlan())) for encoder in encoders])
    tried, chosen = {at_effort(BlockPlan(), kind, 1): None}, list[BlockPlan]()

    @cache
    def measure(plan: BlockPlan) -> Doubles:
        """Return a row of estimated bits and one of real bytes, with a column for each block."""
        tried[plan] = None
        return np.transpose([(e.estimate_bits(plan), len(e.encode(plan))) for e in encoders])

    def cost(plan: BlockPlan) -> float:
        estimates, sizes = np.stack([measure(each) for each in (*chosen, plan)], axis=1)
        return float(np.mean(np.choose(estimates.argmin(axis=0), sizes) / fixed_bytes))

    random = np.random.default_rng(0)
    for evaluations in EVALUATIONS[kind]:
        search = mature(cost, list(tried), random, len(tried) + evaluations)
        chosen.append(search.ranked[0])
        saved_pct = 100 * (1 - search.convergence[-1])
        print(f"{kind}, {len(chosen)} antibodies: {saved_pct:.2f}% saved in-sample", flush=True)
    return chosen


def main() -> None:
    kinds = {
        kind: [{name: getattr(plan, name) for name in GENES} for plan in evolve(kind)]
        for kind in EVALUATIONS
    }
    REPERTOIRE_FILE.write_text(json.dumps(kinds, indent=2) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
