"""Check the limb leads' labels against the sums that the six leads must obey.

Electrodes that are swapped leave those sums intact. Leads that are exchanged or inverted on their
way into a file do not.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import permutations

import numpy as np

from ecgtasks.core.arrays import Doubles, Floats
from ecgtasks.core.leads import FROM_I_AND_II, LIMB_LEADS
from ecgtasks.delineate.axes import limb_weights
from ecgtasks.delineate.templates import BEFORE

WAVES = slice(BEFORE - 16, BEFORE + 48)  # the QRS and T wave of a template
# The misfit is the share of the leads' amplitude that their sums leave unexplained.
CONTRADICTION = 0.1  # more than noise leaves
EXPLAINED = 0.3  # the right labels leave at most this share of the misfit
SENSELESS = 0.5  # a misfit that unequal gains or filters do not reach

Names = tuple[str | None, ...]


@dataclass(frozen=True)
class LimbLabels:
    """What the leads of a record really are."""

    names: Names  # put right; None for a limb lead that cannot be told
    fault: str = ""  # what was wrong, in words


def check_limb_labels(beat_mv: Floats, names: Names) -> LimbLabels:
    """Return the labels that fit a template, given as leads x samples with NaN in a lost lead."""
    rows = [row for row, name in enumerate(names) if name in FROM_I_AND_II]
    rows = [row for row in rows if np.isfinite(beat_mv[row, 0])][: len(LIMB_LEADS)]
    if len(rows) < 3:  # any two leads fit
        return LimbLabels(names)
    waves = beat_mv[rows, WAVES].astype(np.float64)
    waves -= waves.mean(axis=1, keepdims=True)
    products, given = waves @ waves.T, tuple(str(names[row]) for row in rows)
    misfit = _misfits(products, _unexplained((given,)))[0]
    if misfit < CONTRADICTION:
        return LimbLabels(names)

    for guesses in _relabellings(given):
        misfits = _misfits(products, _unexplained(guesses))
        fitting = np.flatnonzero(misfits < min(EXPLAINED * misfit, CONTRADICTION))
        if len(fitting):
            best = fitting[misfits[fitting].argmin()]
            if np.count_nonzero(misfits < 1.5 * misfits[best] + 0.005) > 1:
                break  # two explanations are as good
            true = dict(zip(rows, guesses[best], strict=True))
            wrong = [f"{names[row]} is {name}" for row, name in true.items() if name != names[row]]
            put_right = tuple(true.get(row, name) for row, name in enumerate(names))
            return LimbLabels(put_right, f"by their sums, {' and '.join(wrong)}")
    else:
        if misfit < SENSELESS:
            return LimbLabels(names)
    unknown = tuple(None if name in FROM_I_AND_II else name for name in names)
    return LimbLabels(unknown, "the limb leads do not add up")


@cache
def _relabellings(given: tuple[str, ...]) -> list[tuple[tuple[str, ...], ...]]:
    """Return other labels that the leads might deserve, in lists, the simplest mistakes first."""
    by_changes: list[list[tuple[str, ...]]] = [[] for _ in given]
    for order in permutations(given):
        if changes := sum(a != b for a, b in zip(order, given, strict=True)):
            by_changes[max(changes - 2, 0)].append(order)
    for row in range(len(given)):
        name = given[row][1:] if given[row].startswith("-") else f"-{given[row]}"
        by_changes[0].append((*given[:row], name, *given[row + 1 :]))
    return [tuple(guesses) for guesses in by_changes if guesses]


@cache
def _unexplained(guesses: Sequence[tuple[str, ...]]) -> Doubles:
    """Return, for each set of labels, the projection on what I and II cannot make of the leads."""
    sums = np.array([[limb_weights(name) for name in guess] for guess in guesses])
    return np.eye(sums.shape[1]) - sums @ np.linalg.pinv(sums)


def _misfits(products: Doubles, projections: Doubles) -> Doubles:
    """Return, for each projection, the share of the leads' amplitude that is unexplained."""
    return np.sqrt(np.abs((projections * products).sum(axis=(1, 2))) / np.trace(products))
