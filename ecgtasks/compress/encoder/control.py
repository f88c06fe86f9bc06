"""Find the coarsest steps with which a lead keeps its promise, judged on the decoder's integers."""

from dataclasses import dataclass
from math import inf, isfinite, log2

import numpy as np

from ecgtasks.compress.encoder.plan import BlockPlan
from ecgtasks.compress.encoder.promise import Promise, second_edges
from ecgtasks.compress.encoder.quantiser import Quantised, Quantiser, estimate_steps
from ecgtasks.compress.format.block import Patches, restore
from ecgtasks.compress.format.layers import DEEPEST_CUT, WaveletLayers
from ecgtasks.compress.format.stream import NOTHING
from ecgtasks.core.arrays import Doubles, Integers, Mask
from ecgtasks.core.compiled import compiled, compiled_fast
from ecgtasks.core.recording import Indices

SAFETY = 1 - 1e-7  # so that the promise also holds in anyone else's floating point
ROUNDING_SQUARE = 1 / 12  # what rounding to whole samples adds to the squared error
PATCH_BITS = 16  # for a place and an amount
SQUARE_A_BIT = 0.4  # in steps: the squared error that one more bit takes away
CAPPED_SHARE = 0.93  # once seconds are this near their caps, a coarser step only adds cuts
SLACK_BITS = 1000  # so that a lead of a few bytes is not tried over and over
FREE_TRIES, MOST_TRIES = 3, 8  # after the free ones, the step no longer grows,
OVERSHOT_SHARE = 0.08  # unless it is so fine that this share of the bits is spare


@dataclass(frozen=True)
class Seconds:
    """A block's seconds, and the cells of the step map that each one overlaps."""

    edges: Indices
    borders: Indices  # samples that belong to one second or the next, depending on the rounding
    first_cells: Indices
    last_cells: Indices

    @classmethod
    def of(cls, start: int, n_samples: int, fs_hz: float, cell: int) -> "Seconds":
        edges = second_edges(start, start + n_samples, fs_hz)
        borders = edges[: 0 if float(fs_hz).is_integer() else -1]
        return cls(edges, borders, edges[:-1] // cell, (edges[1:] - 1) // cell)


@dataclass(frozen=True)
class OriginalLead:
    """A lead's samples, and what the decoder needs besides coefficients to restore them."""

    values: Integers
    missing: Mask
    has_gaps: bool
    limits: tuple[int, int]
    known: Integers  # the beats and the line, in 256ths of a stored step
    layers: WaveletLayers

    def misses(self, quantised: Quantised) -> Integers:
        """Return the original less what the decoder will restore; 0 in gaps."""
        restored = restore(self.layers.signal(quantised.coefficients), self.known, *self.limits)
        misses = np.subtract(self.values, restored, out=restored)
        if self.has_gaps:
            misses[self.missing] = 0
        return misses


def typical_square(promise: Promise) -> float:
    """Return about the mean squared error that a promise leaves room for."""
    # Patches stay rare while the largest error is 2.7 times the RMS.
    return min(promise.rms, promise.second_rms, (promise.largest + 0.5) / 2.7) ** 2


def meet_largest(
    quantiser: Quantiser, original: OriginalLead, promise: Promise
) -> tuple[Quantised, Patches]:
    """Quantise a lead under a limit on its largest error, and patch the samples beyond it.

    A coarser step saves bits and needs more patches, so the step walks towards the cheapest sum.
    """
    cuts, unit = np.zeros(original.layers.n_cells, np.int64), int(promise.largest) + 1

    def attempt(step: float) -> tuple[float, Quantised, Patches]:
        quantised = quantiser.at(step, cuts)
        misses = original.misses(quantised)
        places = np.flatnonzero(np.abs(misses) >= unit)
        patches = Patches(places, np.trunc(misses[places] / unit).astype(np.int64), unit)
        bits = len(places) * (2.2 + log2(len(misses) / max(len(places), 1)))
        return quantised.bits + bits, quantised, patches

    step = estimate_steps(quantiser.remainder[None], np.array([typical_square(promise)])).item()
    best = attempt(step)
    for factor in (0.8, 1.25):
        tries = 1
        while tries < MOST_TRIES and (other := attempt(step * factor**tries))[0] < best[0]:
            best, tries = other, tries + 1
        if tries > 1:
            break
    return best[1:]


def meet_rms(
    quantiser: Quantiser,
    original: OriginalLead,
    promise: Promise,
    seconds: Seconds,
    plan: BlockPlan,
) -> tuple[Quantised, Patches]:
    """Quantise a lead under limits on its RMS error, over the block and in each second.

    The lead has one step, which is cut finer in the seconds that need it. Patches take out the
    error that is left over.
    """
    counts = seconds.edges[1:] - seconds.edges[:-1]
    if original.has_gaps:
        counts = np.add.reduceat(~original.missing, seconds.edges[:-1], dtype=np.int64)
    count, cap = int(counts.sum()), SAFETY * promise.second_rms**2
    allowed, caps = SAFETY * promise.rms**2 * count, cap * counts
    forecast = quantiser.forecast(seconds.edges) + ROUNDING_SQUARE * counts[:, None]
    aims = (
        plan.second_aim * caps,
        min(plan.aim * allowed, CAPPED_SHARE * plan.second_aim * cap * count),
    )
    exponent, wanted, _ = _allocate(forecast, *aims)
    least_bits, last_try = inf, None
    for tries in range(1, MOST_TRIES + 1):
        step = quantiser.step_at(exponent)
        cuts, used = _cuts(wanted, seconds.first_cells, seconds.last_cells)
        quantised = quantiser.at(step, cuts)
        misses = original.misses(quantised)
        errors, total, over = _second_errors(misses, seconds.edges, caps, promise.second_rms)
        over_all = max(total - allowed, 0) / (12 * typical_square(promise))
        patch_bits = PATCH_BITS * (over + over_all)
        if quantised.bits + patch_bits < least_bits:
            least_bits, best = quantised.bits + patch_bits, (quantised, misses, patch_bits)

        _correct(forecast, exponent, used, errors)
        better, wanted, reachable = _allocate(forecast, *aims)
        spare_bits = max(reachable - total, 0) / (SQUARE_A_BIT * step**2)
        tolerated_bits = plan.waste * tries**2 * (quantised.bits + SLACK_BITS)
        if patch_bits + spare_bits < tolerated_bits:
            break
        overshot = not over and spare_bits > OVERSHOT_SHARE * (quantised.bits + SLACK_BITS)
        settled = tries >= FREE_TRIES and not overshot
        settled |= spare_bits < max(patch_bits, 0.01 * quantised.bits)
        if settled and not over_all:
            if patch_bits < tolerated_bits:
                break
            # A new step would stir every second's error, so only the seconds at fault change.
            deeper = np.maximum(wanted - (better - exponent), used + 1)
            wanted = np.where(errors > caps, deeper, used)
        else:
            this_try = None if over else (exponent, total)  # new cuts would blur the slope
            if this_try and last_try:
                further = _by_secant(last_try, this_try, (better, reachable)) - better
                better, wanted = better + further, np.rint(wanted + further)
            exponent, last_try = better, this_try
    quantised, misses, patch_bits = best
    if patch_bits or len(seconds.borders):
        return quantised, _patch_rms(misses, promise, seconds, counts, original.missing)
    return quantised, Patches(NOTHING, NOTHING, 1)


def _by_secant(
    first: tuple[float, float], second: tuple[float, float], foretold: tuple[float, float]
) -> float:
    """Return the exponent for the `foretold` error, along the slope of two tries if plausible.

    Each argument is an exponent and its error. Where noise is near the step, forecasts miss the
    slope.
    """
    run, rise, move = second[0] - first[0], second[1] - first[1], foretold[0] - second[0]
    if run * rise <= 0 or move == 0:
        return foretold[0]
    return second[0] + move * min(max((foretold[1] - second[1]) * run / rise / move, 0.4), 2.5)


@compiled_fast
def _second_errors(
    misses: Integers, edges: Indices, caps: Doubles, limit: float
) -> tuple[Doubles, float, float]:
    """Return each second's squared error, their sum, and about how many patches the caps need."""
    errors, total, patches = np.empty(len(caps)), 0.0, 0.0
    for second in range(len(caps)):
        error = 0.0
        for i in range(np.uint64(edges[second]), np.uint64(edges[second + 1])):
            error += np.float64(misses[i]) ** 2
        errors[second] = error
        total += error
        # A patch takes out about six times the mean squared error, or twice that if it can choose.
        patches += np.ceil(max(error - caps[second], 0.0) / (6 * limit * limit))
    return errors, total, patches


@compiled
def _allocate(forecast: Doubles, caps: Doubles, allowed: float) -> tuple[float, Doubles, float]:
    """Choose the step at which the seconds, each cut to its cap, use up the allowed error.

    Return that step as a fractional column of `forecast`, each second's cut, and the error that
    should result.
    """
    n_seconds, last = forecast.shape[0], forecast.shape[1] - 1
    capped, cuts = np.zeros(last + 1), np.empty(n_seconds)
    for second in range(n_seconds):
        row, cap, under = forecast[second], caps[second], -1
        for column in range(last + 1):
            capped[column] += min(row[column], cap)
            under += row[column] <= cap
        under = min(max(under, 0), last - 1)
        part = (cap - row[under]) / max(row[under + 1] - row[under], 1e-9)
        cuts[second] = under + min(max(part, -8.0), 1.0)  # for now, the highest column that fits
    reachable, column = min(allowed, capped[last]), 0
    while column < last - 1 and capped[column + 1] <= reachable:
        column += 1
    rise = capped[column + 1] - capped[column]
    exponent = column + (max(reachable - capped[column], 0.0) / rise if rise > 0 else 1.0)
    for second in range(n_seconds):
        cuts[second] = np.ceil(exponent - cuts[second] - 0.3)
    return exponent, cuts, reachable


@compiled
def _cuts(wanted: Doubles, first_cells: Indices, last_cells: Indices) -> tuple[Integers, Integers]:
    """Return each cell's cut, the deepest that its seconds want, and what each second gets."""
    cuts, used = np.zeros(last_cells[-1] + 1, np.int64), np.empty(len(wanted), np.int64)
    for second in range(len(wanted)):
        for cell in (first_cells[second], last_cells[second]):
            cuts[cell] = max(cuts[cell], int(min(max(wanted[second], 0.0), DEEPEST_CUT)))
    for second in range(len(wanted)):
        used[second] = max(cuts[first_cells[second]], cuts[last_cells[second]])
    return cuts, used


@compiled
def _correct(forecast: Doubles, exponent: float, cuts: Integers, errors: Doubles) -> None:
    """Scale each second's forecast, so that it would have foretold the error that was found."""
    for second in range(len(errors)):
        row, column = forecast[second], max(exponent - cuts[second], 0.0)
        whole = min(int(column), len(row) - 2)
        foretold = row[whole] + min(column - whole, 1.0) * (row[whole + 1] - row[whole])
        for i in range(len(row)):
            row[i] *= (errors[second] + 1e-3) / (foretold + 1e-3)


def _patch_rms(
    misses: Integers, promise: Promise, seconds: Seconds, counts: Indices, missing: Mask
) -> Patches:
    """Patch the largest errors until each second, then the whole block, is within its limit.

    A patched error is at most half the smaller limit, so this always succeeds.
    """
    unit = max(int(min(promise.rms, promise.second_rms, 2**32)), 1)
    squares, patched = np.square(misses, dtype=np.float64), np.zeros(len(misses), bool)

    def patch(places: Indices, excess: float) -> None:
        left = np.square(misses[places] - unit * np.rint(misses[places] / unit))
        count = np.searchsorted((squares[places] - left).cumsum(), excess) + 1
        squares[places[:count]], patched[places[:count]] = left[:count], True

    def patch_largest(start: int, stop: int, limit: float, count: int) -> None:
        excess = squares[start:stop].sum() - SAFETY * limit**2 * count
        if excess > 0:
            places = start + np.flatnonzero(squares[start:stop] > SAFETY * limit**2)
            patch(places[np.argsort(-squares[places], kind="stable")], excess)

    if isfinite(promise.second_rms):
        # A border keeps the limit by itself, so it may be counted with either second.
        cap, borders = SAFETY * promise.second_rms**2, seconds.borders
        patch(borders[squares[borders] > cap], inf)
        starts, errors = seconds.edges[:-1], np.add.reduceat(squares, seconds.edges[:-1])
        inner_counts = counts
        if len(borders):
            starts, errors = starts + 1, errors - squares[borders]
            inner_counts = counts - ~missing[borders]
        for i in np.flatnonzero(errors > cap * inner_counts):
            patch_largest(starts[i], seconds.edges[i + 1], promise.second_rms, inner_counts[i])
    patch_largest(0, len(misses), promise.rms, counts.sum())
    places = np.flatnonzero(patched)
    return Patches(places, np.rint(misses[places] / unit).astype(np.int64), unit)
