"""The directions of the P wave, QRS and T wave in the frontal plane."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.arrays import Mask
from ecgtasks.core.leads import FROM_I_AND_II
from ecgtasks.delineate.marking import PR_SEGMENT, Marked, levels_at
from ecgtasks.delineate.network import STEPS
from ecgtasks.delineate.result import P_END, P_ONSET, QRS_END, QRS_ONSET, T_END, T_PEAK
from ecgtasks.delineate.templates import Templates

EINTHOVEN = np.array([FROM_I_AND_II[name] for name in ("I", "II", "III")])
DIRECTIONS = np.exp(1j * np.radians([0, 60, 120]))  # of those leads
INDETERMINATE = 0.1  # of a wave's swings; one that goes as far up as down in each lead has no axis


def limb_weights(name: str | None) -> tuple[float, float]:
    """Return a lead's shares of I and II; zeros if it is no limb lead. "-III" is III inverted."""
    sign, name = (-1, name[1:]) if name and name.startswith("-") else (1, name)
    of_one, of_two = FROM_I_AND_II.get(name or "", (0, 0))
    return sign * of_one, sign * of_two


def limb_solver(names: Sequence[str | None], readable: Mask) -> NDArray[np.float64] | None:
    """Return the 2 x leads matrix that gives I and II from the readable limb leads, if any does."""
    return _solver(tuple(name if ok else None for name, ok in zip(names, readable, strict=True)))


@lru_cache(maxsize=256)
def _solver(names: tuple[str | None, ...]) -> NDArray[np.float64] | None:
    rows = np.array([limb_weights(name) for name in names], np.float64)
    gram = rows.T @ rows
    return np.linalg.solve(gram, rows.T).astype(np.float64) if np.linalg.det(gram) > 0.1 else None


def frontal_vectors(
    templates: Templates, marked: Marked, names: Sequence[str | None]
) -> NDArray[np.complex128]:
    """Return templates x (P, QRS, T): vectors whose angles are the axes; NaN if not known.

    As at the bedside and in carts, a wave counts in each of leads I, II and III by its height above
    the baseline less its depth below. By area, a slurred S wave would turn the axis far more.
    """
    vectors = np.full((len(templates.shapes_mv), 3), np.nan, complex)
    if sum(name in FROM_I_AND_II for name in names) < 2:
        return vectors
    marks = marked.template_marks
    onsets, ends = marks[:, [P_ONSET, QRS_ONSET, QRS_END]], marks[:, [P_END, QRS_END, T_END]]
    onsets[:, 2] = (onsets[:, 2] + marks[:, T_PEAK]) / 2  # past the ST segment
    inside = (onsets[..., None] <= STEPS) & (ends[..., None] >= STEPS)
    places = np.fmax([onsets[:, 0], ends[:, 0], onsets[:, 1] + PR_SEGMENT], 0)  # without NaN
    p_onset, p_end, zero = levels_at(templates.shapes_mv, places)
    baselines = np.stack([(p_onset + p_end) / 2, zero, zero], axis=1)
    waves = (templates.shapes_mv[:, None] - baselines[..., None]) * inside[:, :, None]
    for pattern in {readable.tobytes() for readable in templates.readable}:
        readable = np.frombuffer(pattern, bool)
        if (solver := limb_solver(names, readable)) is not None:
            rows = (templates.readable == readable).all(axis=1)
            limbs = EINTHOVEN @ solver @ waves[rows]
            net = (limbs.max(axis=-1) + limbs.min(axis=-1)) @ DIRECTIONS
            is_clear = np.abs(net) >= INDETERMINATE * np.ptp(limbs, axis=-1).sum(axis=-1)
            vectors[rows] = np.where(is_clear, net, np.nan)
    return np.where(inside.any(axis=-1), vectors, np.nan)
