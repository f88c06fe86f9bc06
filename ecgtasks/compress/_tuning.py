"""The default method: the immune algorithm tunes the codec on a sample of the record."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ecgtasks.compress._block_encoder import (
    LeadSamples,
    is_predictive,
    open_block,
    quantiser_for,
    residual_of,
    split_leads,
    templates_for,
    write_bank,
)
from ecgtasks.compress._immune import Genes, minimise
from ecgtasks.compress._plan import Plan, Stretch
from ecgtasks.compress._quantiser import UNIT
from ecgtasks.compress._settings import CompressSettings
from ecgtasks.compress._templates import Templates

# A gene of 0.5 is the fixed setting; 0 and 1 divide and multiply it by its factor here.
CODING_FACTORS = {"thrift": 1.35}
TEMPLATE_FACTORS = {
    "before": 1.25,
    "after": 1.2,
    "fade": 1.6,
    "chance_bits": 4.0,
    "baseline_s": 1.6,
    "whitening": 1.3,
    "mode_floor": 1.7,
    "gain_step": 1.25,
}
TILT_REACH = 0.2  # octaves
WAVELET_BY_GENE = ("bior4.4", *4 * ("bior6.8",), "coif4")

SHORTEST_S = 45.0  # a shorter record is not worth the search's time
SAMPLE_S = 100.0
USUAL_VALUES = 1_300_000  # half an hour of two leads; a longer record earns a longer search
LUCK = 0.003  # a sample's winner must win by this much, or it seldom wins on the rest


@dataclass(frozen=True)
class Contest:
    """What a search needs. The first antibody is the fixed setting."""

    cost: Callable[[Genes], float]  # estimated bits a sample
    population: Genes
    random: np.random.Generator
    generations: int


def plan(
    stretch: Stretch, n_blocks: int, settings: CompressSettings
) -> tuple[Plan, tuple[float, ...]]:
    contest = contest_for(stretch, n_blocks, settings.effort)
    if contest is None:
        return Plan(), ()
    search = minimise(
        contest.cost,
        contest.population,
        contest.random,
        generations=contest.generations,
        patience=contest.generations // 2 + 1,
    )
    return winner(contest, search.best), search.convergence


def contest_for(stretch: Stretch, n_blocks: int, effort: int) -> Contest | None:
    """None where there is nothing worth tuning."""
    n_samples = len(stretch.samples)
    if n_samples * n_blocks * effort < SHORTEST_S * stretch.fs_hz:
        return None
    work = effort * np.clip((stretch.samples.size * n_blocks / USUAL_VALUES) ** 0.5, 0.5, 4)
    count = min(max(round(work * SAMPLE_S * min(stretch.fs_hz, 360)), 1), n_samples)
    beats = stretch.beats[stretch.beats < count]
    sample = replace(stretch, samples=stretch.samples[:count], beats=beats)
    leads = [lead for lead in split_leads(sample) if not (lead.flat or is_predictive(lead.promise))]
    leads = leads[: round(work + 0.49)]  # the most exact leads take the most bytes
    if not leads:
        return None
    # What suits the templates of a few beats says little of a whole block's.
    whole = 2 * count > n_samples and effort > 1
    fixed_templates = templates_for(leads, sample, Plan())

    @cache
    def measure(candidate: Plan, coarser: float = 1.0) -> tuple[float, float]:
        refit = whole and candidate != Plan()
        templates = templates_for(leads, sample, candidate) if refit else fixed_templates
        return _code_once(leads, sample, templates, candidate, coarser)

    # Plans leave different errors. Their worth in bits is found by trying a coarser step.
    (bits, error), (fewer_bits, more_error) = measure(Plan()), measure(Plan(), 1.15)
    exchange = max(bits - fewer_bits, 0) / max(more_error - error, 1e-9)

    def cost(genes: Genes) -> float:
        own_bits, own_error = measure(plan_of(genes))
        return (own_bits + exchange * (own_error - error)) / (count * len(leads))

    random = np.random.default_rng(zlib.crc32(leads[0].values.astype("<i4").tobytes()))
    population = random.random(
        (round(3 + work), 3 + len(CODING_FACTORS) + whole * len(TEMPLATE_FACTORS))
    )
    population[0] = 0.5
    return Contest(cost, population, random, round(2 * work))


def winner(contest: Contest, best: Genes) -> Plan:
    fixed = contest.cost(contest.population[0])
    return plan_of(best) if contest.cost(best) < fixed - LUCK * abs(fixed) else Plan()


def plan_of(genes: Genes) -> Plan:
    """The genes for templates come last, and may be left out."""
    wavelet, *amounts = genes.tolist()
    low, high, *powers = (2 * amount - 1 for amount in amounts)
    fixed = Plan()
    factors = (CODING_FACTORS | TEMPLATE_FACTORS).items()
    return replace(
        fixed,
        wavelet=WAVELET_BY_GENE[round(wavelet * (len(WAVELET_BY_GENE) - 1))],
        low_tilt=fixed.low_tilt + TILT_REACH * low,
        high_tilt=fixed.high_tilt + TILT_REACH * high,
        **{
            name: getattr(fixed, name) * factor**power
            for (name, factor), power in zip(factors, powers, strict=False)
        },
    )


def _code_once(
    leads: list[LeadSamples],
    sample: Stretch,
    templates: Templates | None,
    plan: Plan,
    coarser: float,
) -> tuple[float, float]:
    """The real bits at the leads' first steps, times `coarser`, and the error in squared steps."""
    writer = open_block(leads, sample, templates, plan)
    layers, error = writer.layers, 0.0
    for index, lead in enumerate(leads):
        beat_signal = (
            write_bank(writer, templates.bank[index], lead.step, plan) if templates else None
        )
        residual = residual_of(lead, beat_signal)[0]
        quantiser = quantiser_for(layers, lead, residual, plan)
        quantised = quantiser.at(coarser * lead.step, np.zeros(layers.n_cells, np.int64))
        layers.write(writer.stream, quantised.layer, quantised.coefficients)
        misses = (layers.signal(quantised.coefficients) - residual) / (UNIT * lead.step)
        error += float(np.square(misses).sum())
    return writer.stream.bits, error
