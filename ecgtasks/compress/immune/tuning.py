"""The default method: an immune search tunes the encoder to the patient.

It starts from a repertoire that was evolved beforehand (`python -m training.repertoire`), and each
block's winners are the next block's first antibodies. Nothing is kept from one record to the next.
"""

import json
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from math import inf, isfinite
from pathlib import Path

import numpy as np

from ecgtasks.compress.encoder.block_encoder import BlockEncoder
from ecgtasks.compress.encoder.plan import BlockPlan, RawBlock
from ecgtasks.compress.immune.clonal import Maturation, mature
from ecgtasks.compress.settings import CompressSettings

REPERTOIRE_FILE = Path(__file__).with_name("repertoire.json")
STRIP_S = 45.0  # a shorter block has too few beats for modes, and has antibodies of its own

QUICK_EVALUATIONS = 2  # at effort 1: the winner so far, and one challenger
# The share of a lead's bits that effort 1 gives up sooner than try another step.
QUICK_WASTE, STRIP_WASTE = 0.008, 0.02
RESTING_BLOCKS = 2  # then the winner is used for so many blocks before it meets the next
EVALUATIONS = 10  # on every block, for each unit of a higher effort
CARRIED = 3
MOST_REFINEMENTS = 8
STRIP_LOWEST_HZ = 4.0  # in a strip, slower bands are too short to pay for their weights
LOW_HZ = 200  # at a lower rate there are so few samples that effort 1 can afford a second round
FINISH = 3  # the winner is tried once more, with this many times the rounds of refinement


class Tuner:
    """Plans the blocks of one record, in order. `seed` is for measuring the search's luck."""

    def __init__(self, settings: CompressSettings, seed: int = 0) -> None:
        self._effort, self._seed = settings.effort, seed
        self._winners: list[BlockPlan] = []
        self._tried: set[BlockPlan] = set()
        self._resting = 0
        self._random: np.random.Generator | None = None

    def __call__(self, encoder: BlockEncoder) -> tuple[BlockPlan, tuple[float, ...]]:
        """Return the block's plan, and the least cost after each evaluation, in bits a sample."""
        if self._effort == 0 or not encoder.is_lossy:
            return BlockPlan(), ()
        block = encoder.block
        kind = kind_of(block)
        innate = [at_effort(plan, kind, self._effort, block.fs_hz) for plan in repertoire()[kind]]
        if self._effort == 1 and self._tried.issuperset(innate):
            # Start over, and make no clones: chosen by the estimate, they drift for the worse.
            self._tried = set(self._winners)
        memory = self._winners + [plan for plan in innate if plan not in self._tried]
        if self._effort > 1:
            evaluations = EVALUATIONS * self._effort
            memory.append(BlockPlan())  # so that no block is larger than at effort 0
        elif self._resting > 0 or kind == "strips" or not encoder.has_beats:
            self._resting -= 1
            return memory[0], ()
        else:
            evaluations, self._resting = QUICK_EVALUATIONS, RESTING_BLOCKS

        def cost(plan: BlockPlan) -> float:
            bits = (
                8 * len(encoder.encode(plan)) if self._effort > 1 else encoder.estimate_bits(plan)
            )
            return bits / block.samples.size

        if self._random is None:
            digest = zlib.crc32(block.samples[::16].astype("<i4").tobytes())
            self._random = np.random.default_rng([digest, self._seed])
        search = self.search(cost, memory, self._random, evaluations)
        self._winners = search.ranked[: CARRIED if self._effort > 1 else 1]
        self._tried.update(plan for plan in innate if plan in search.costs)
        best = self._winners[0]
        if self._effort > 1:
            best = min(best, replace(best, refinements=FINISH * best.refinements), key=cost)
        return best, tuple(filter(isfinite, search.convergence))

    def search(
        self,
        cost: Callable[[BlockPlan], float],
        memory: list[BlockPlan],
        random: np.random.Generator,
        evaluations: int,
    ) -> Maturation:
        """Search for the cheapest plan. The benchmark overrides this with a random search."""
        return mature(cost, memory, random, evaluations)


def kind_of(block: RawBlock) -> str:
    """Return the part of the repertoire that suits a block: "strips" or "blocks"."""
    return "strips" if len(block.samples) < STRIP_S * block.fs_hz else "blocks"


def at_effort(plan: BlockPlan, kind: str, effort: int, fs_hz: float = inf) -> BlockPlan:
    """Return the plan with the rounds and limits that this effort affords.

    They are not genes, because more of them is always smaller and slower.
    """
    if effort == 1:
        plan = replace(plan, regressions=1, waste=QUICK_WASTE)
    if kind == "strips":  # refinement would fit their few beats' noise
        plan = replace(plan, lowest_hz=STRIP_LOWEST_HZ, mean_rounds=16)
        return replace(plan, mean_rounds=4, waste=STRIP_WASTE) if effort == 1 else plan
    if effort == 1:
        return replace(plan, mean_rounds=16, refinements=1 + (fs_hz < LOW_HZ))
    rounds = min(effort + 1, MOST_REFINEMENTS)
    return replace(plan, mean_rounds=24, regressions=1, refinements=rounds, most_modes=15)


@cache
def repertoire() -> dict[str, list[BlockPlan]]:
    """Return antibodies for each kind of block, the most generally useful first."""
    kinds = json.loads(REPERTOIRE_FILE.read_text(encoding="utf-8"))
    return {kind: [BlockPlan(**genes) for genes in plans] for kind, plans in kinds.items()}
