"""Clonal selection over the encoder's plans, for when evaluations are few.

The paper's mutations blend an antibody's own genes, which suits shares of energy but not genes of
different kinds. Here a clone's genes take random steps, so they can leave the range that they
began in, and good antibodies exchange genes.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import numpy as np

from ecgtasks.compress.encoder.plan import BlockPlan

PARENT_SHARES = np.array([0.7, 0.2, 0.1])  # of the roulette wheel, for the best few
EXCHANGE_RATE = 0.25  # of the clones
MUTATED_GENES = 3


@dataclass(frozen=True)
class AmountGene:
    """A gene that is a number, with the usual size of a step and the limits that are safe."""

    step: float  # a factor; or an addend, if the gene may be negative
    least: float
    most: float
    weight: float = 1.0  # how often it mutates; higher where patients differ more

    def moved(self, value: float, steps: float) -> float:
        value = value + steps * self.step if self.least < 0 else value * self.step**steps
        return float(f"{min(max(value, self.least), self.most):.3g}")


@dataclass(frozen=True)
class ChoiceGene:
    """A gene that is one of a few names."""

    names: tuple[str, ...]
    weight: float = 0.4

    def moved(self, value: str, steps: float) -> str:
        shift = round(steps / 0.7)
        return self.names[(self.names.index(value) + shift) % len(self.names)]


GENES: dict[str, AmountGene | ChoiceGene] = {  # fields of `BlockPlan`
    "wavelet": ChoiceGene(("bior6.8", "coif4", "bior4.4")),
    "lead_order": ChoiceGene(("finest first", "coarsest first")),
    "low_tilt": AmountGene(0.15, -1, 1, 0.5),
    "high_tilt": AmountGene(0.12, -1, 1, 0.5),
    "error_per_bit": AmountGene(1.25, 0.08, 0.6),
    "aim": AmountGene(1.003, 0.98, 0.999, 0.4),
    "second_aim": AmountGene(1.03, 0.85, 0.99, 0.4),
    "before": AmountGene(1.25, 0.15, 1.0, 2),
    "after": AmountGene(1.2, 0.3, 1.2, 2),
    "fade": AmountGene(1.5, 0.04, 0.5),
    "chance_bits": AmountGene(2.2, 0.5, 60, 2),
    "baseline_s": AmountGene(1.7, 0.1, 2, 1.5),
    "bank_hz": AmountGene(2, 5, 50, 1.5),
    "bank_step": AmountGene(1.3, 0.6, 5),
    "bank_tilt": AmountGene(0.4, -2, 2, 0.4),
    "mode_price": AmountGene(1.7, 0.1, 8, 1.5),
    "mode_floor": AmountGene(1.6, 0.2, 6),
    "whitening": AmountGene(1.35, 0.2, 1.5, 1.5),
    "outlier": AmountGene(1.6, 0.4, 8, 1.5),
    "noise_floor": AmountGene(1.4, 0.06, 1),
    "gain_bits": AmountGene(1.35, 2, 30),
    "pace": AmountGene(1.25, 0.3, 1.8, 0.5),
}
_WEIGHTS = np.array([gene.weight for gene in GENES.values()])


@dataclass(frozen=True)
class Maturation:
    """The cost of each antibody that was tried, in order."""

    costs: dict[BlockPlan, float]

    @property
    def ranked(self) -> list[BlockPlan]:
        return sorted(self.costs, key=self.costs.__getitem__)

    @property
    def convergence(self) -> tuple[float, ...]:
        return tuple(accumulate(self.costs.values(), min))


def mature(
    cost: Callable[[BlockPlan], float],
    memory: Iterable[BlockPlan],
    random: np.random.Generator,
    evaluations: int,
) -> Maturation:
    """Try the antibodies of `memory` in order, then one clone of the best few at a time."""
    search = Maturation({plan: cost(plan) for plan in list(dict.fromkeys(memory))[:evaluations]})
    while len(search.costs) < evaluations:
        parents = search.ranked[: len(PARENT_SHARES)]
        if len(parents) > 1 and random.random() < EXCHANGE_RATE:
            clone = exchange(parents[0], parents[random.integers(1, len(parents))], random)
        else:
            shares = PARENT_SHARES[: len(parents)]
            clone = hypermutate(
                parents[random.choice(len(parents), p=shares / shares.sum())], random
            )
        if clone not in search.costs:
            search.costs[clone] = cost(clone)
    return search


def hypermutate(plan: BlockPlan, random: np.random.Generator) -> BlockPlan:
    """Return the plan with a few genes each moved about one step, up or down."""
    names = random.choice(list(GENES), MUTATED_GENES, replace=False, p=_WEIGHTS / _WEIGHTS.sum())
    steps = random.choice([-1, 1], len(names)) * random.uniform(0.4, 1.4, len(names))
    return moved(plan, dict(zip(names.tolist(), steps.tolist(), strict=True)))


def exchange(plan: BlockPlan, other: BlockPlan, random: np.random.Generator) -> BlockPlan:
    """Take about half of the other's genes."""
    return replace(plan, **{name: getattr(other, name) for name in GENES if random.random() < 0.5})


def moved(plan: BlockPlan, steps: dict[str, float]) -> BlockPlan:
    """Return the plan with each named gene so many of its usual steps away."""
    genes: dict[str, Any] = {
        name: GENES[name].moved(getattr(plan, name), count) for name, count in steps.items()
    }
    return replace(plan, **genes)
