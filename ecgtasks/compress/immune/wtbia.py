"""Wavelet thresholds by immune algorithm (Abo-Zahhad, Ahmed, Sabor and Al-Ajlouni).

Each subband of a five-level transform keeps a share of its energy, and the shares minimise
PRD + W / CR, where CR counts coefficients. The paper stops there. To make a file, the kept
coefficients go through this codec's quantiser and entropy coder; the approximation is kept whole;
and a threshold gives way wherever it would break the target's promise.
"""

import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgtasks.compress.encoder.encode import BlockPlanner
from ecgtasks.compress.encoder.plan import BlockPlan, RawBlock
from ecgtasks.compress.format.wavelets import analyse, band_slices
from ecgtasks.compress.immune.algorithm import Genes, minimise
from ecgtasks.compress.settings import CompressSettings
from ecgtasks.core.arrays import Doubles
from ecgtasks.core.recording import MISSING

DEPTH = 5
SAMPLE = 16_384
POPULATION = 24
GENERATIONS = 30  # for each unit of effort


@dataclass(frozen=True)
class Thresholds:
    """One lead's threshold for each band, and how the search went."""

    levels: tuple[float, ...]  # the approximation's, then coarse to fine
    count_ratio: float  # the paper's CR
    convergence: tuple[float, ...]


def planner(settings: CompressSettings) -> BlockPlanner:
    """Return the method's function from a block to its plan."""
    return lambda encoder: _plan(encoder.block, settings)


def _plan(block: RawBlock, settings: CompressSettings) -> tuple[BlockPlan, tuple[float, ...]]:
    """Search each lead's thresholds. The convergence is that of their mean objective."""
    found = [find_thresholds(lead[lead != MISSING][:SAMPLE], settings) for lead in block.samples.T]
    longest = max(len(lead.convergence) for lead in found)
    curves = [
        np.pad(lead.convergence, (0, longest - len(lead.convergence)), "edge") for lead in found
    ]
    thresholds = tuple((0.0, *lead.levels[1:]) for lead in found)
    chosen = BlockPlan(
        settings.wavelet, DEPTH, high_tilt=0.0, templates=False, thresholds=thresholds
    )
    return chosen, tuple(np.mean(curves, axis=0).tolist())


def find_thresholds(values: NDArray[np.int32], settings: CompressSettings) -> Thresholds:
    """Search the thresholds for one lead's stored values, offset included, as in the paper."""
    if not values.any():
        return Thresholds((0.0,) * (DEPTH + 1), 1.0, (0.0,))
    coefficients = analyse(values.astype(np.float32), settings.wavelet, DEPTH).astype(np.float64)
    sizes = [-np.sort(-np.abs(coefficients[band])) for band in band_slices(len(values), DEPTH)]
    energies = [np.append(0, np.square(band).cumsum()) for band in sizes]
    total = sum(energy[-1] for energy in energies)

    def kept(shares: Genes) -> list[int]:
        return [
            int(e.searchsorted(share * e[-1])) for e, share in zip(energies, shares, strict=True)
        ]

    def objective(shares: Genes) -> float:
        # The error is read off the coefficients, which is exact for the orthogonal wavelets.
        counts = kept(shares)
        lost = sum(e[-1] - e[count] for e, count in zip(energies, counts, strict=True))
        return float(
            100 * (lost / total) ** 0.5 + settings.weight * sum(counts) / len(coefficients)
        )

    random = np.random.default_rng(zlib.crc32(values.astype("<i4").tobytes()))
    generations = GENERATIONS * settings.effort
    search = minimise(
        objective, _first_shares(sizes, random), random, generations=generations, patience=10
    )
    counts = kept(search.best)
    levels = [
        band[count - 1] if count else np.inf for band, count in zip(sizes, counts, strict=True)
    ]
    return Thresholds(tuple(levels), len(coefficients) / max(sum(counts), 1), search.convergence)


def _first_shares(sizes: list[Doubles], random: np.random.Generator) -> Genes:
    """Return the first population, as each antibody's share of each band's energy.

    Both mutations only blend genes, so it must already reach far. Each antibody keeps what lies
    above a random threshold, scattered from band to band.
    """
    counts = np.geomspace(0.02, 0.5, POPULATION)[:, None]
    levels = np.quantile(np.concatenate(sizes), 1 - counts)
    levels = levels * 2 ** random.uniform(-0.5, 0.5, (POPULATION, len(sizes)))
    shares = [
        np.square(band) @ (band[:, None] >= column) / max(np.square(band).sum(), 1e-30)
        for band, column in zip(sizes, levels.T, strict=True)
    ]
    return np.minimum(np.transpose(shares), 1)
