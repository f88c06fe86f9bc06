"""The immune algorithm of Abo-Zahhad, Ahmed, Sabor and Al-Ajlouni, over genes from 0 to 1.

The paper gives no rates and no rule for the roulette's shares; ours follow rank, so that the
scale of the cost does not matter. An antibody that has been seen before is not evaluated again.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Genes = NDArray[np.float64]  # one antibody, or a population of them as rows

REPLICATION_RATE = 0.5
CLONAL_RATE = 0.6
HYPERMUTATION_RATE = 0.5
MUTATION_RATE = 0.1


@dataclass(frozen=True)
class Search:
    """The outcome of `minimise`."""

    best: Genes
    convergence: tuple[float, ...]  # the least cost of the first population, then each generation
    evaluations: int


def minimise(
    cost: Callable[[Genes], float],
    population: Genes,
    random: np.random.Generator,
    *,
    generations: int,
    patience: int,
) -> Search:
    """Evolve a population towards the least cost, and return the best antibody.

    It stops after `generations`, or sooner once `patience` of them bring nothing better.
    """
    known: dict[bytes, float] = {}

    def fittest(antibodies: Genes) -> Genes:
        distinct = {genes.tobytes(): genes for genes in antibodies}
        known.update({key: cost(genes) for key, genes in distinct.items() if key not in known})
        return np.array([distinct[key] for key in sorted(distinct, key=known.__getitem__)[:size]])

    size = len(population)
    population = fittest(population)
    convergence = [known[population[0].tobytes()]]
    while len(convergence) <= generations:
        replicas = replicate(population, roulette(len(population), random))
        clones = hypermutate(clone(replicas, random), random)
        children = mutate(np.vstack([replicas, clones]), random)
        population = fittest(np.vstack([population, children]))  # elitism
        convergence.append(known[population[0].tobytes()])
        if len(convergence) > patience and convergence[-1] == convergence[-1 - patience]:
            break
    return Search(population[0], tuple(convergence), len(known))


def roulette(size: int, random: np.random.Generator) -> NDArray[np.int64]:
    """Draw ranks, with replacement; rank 0 is the best and has the widest share of the wheel."""
    shares = np.arange(size, 0, -1)
    return random.choice(size, size, p=shares / shares.sum())


def replicate(ranked: Genes, drawn: NDArray[np.int64]) -> Genes:
    """Return the better of those that were drawn."""
    return ranked[np.sort(drawn)[: max(round(REPLICATION_RATE * len(drawn)), 1)]]


def clone(antibodies: Genes, random: np.random.Generator) -> Genes:
    """Return copies of a random CLONAL_RATE of the antibodies."""
    return antibodies[random.random(len(antibodies)) < CLONAL_RATE]


def hypermutate(antibodies: Genes, random: np.random.Generator) -> Genes:
    """Move many genes each part of the way towards another gene of the same antibody."""
    changed = antibodies.copy()
    for row, gene in np.argwhere(random.random(changed.shape) < HYPERMUTATION_RATE):
        partner = antibodies[row, _another(gene, changed.shape[1], random)]
        changed[row, gene] += random.random() * (partner - changed[row, gene])
    return changed


def mutate(antibodies: Genes, random: np.random.Generator) -> Genes:
    """Move a few pairs of genes towards each other, keeping their sum (the paper's equation 10)."""
    changed = antibodies.copy()
    for row, gene in np.argwhere(random.random(changed.shape) < MUTATION_RATE):
        partner = _another(gene, changed.shape[1], random)
        move = random.random() * (changed[row, partner] - changed[row, gene])
        changed[row, gene] += move
        changed[row, partner] -= move
    return changed


def _another(gene: int, n_genes: int, random: np.random.Generator) -> int:
    return int(gene + random.integers(1, n_genes)) % n_genes
