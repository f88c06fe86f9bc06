"""A smoothing spline whose weights and stiffness both vary along it (Whittaker 1922)."""

import numpy as np

from ecgtasks.core.compiled import compiled_fast
from ecgtasks.core.stretches import LeadRows

# Slope costs a little too, so that with few points or at an end the curve does not run away.
TENSION = 0.02


@compiled_fast
def smoothing_spline(values: LeadRows, weights: LeadRows, cutoffs: LeadRows) -> LeadRows:
    """Fit each row with the curve of least weighted square error plus penalised curvature.

    Where the weights are 1, it keeps half of a sine at `cutoffs`, in cycles a sample.
    """
    count = values.shape[1]
    curves, factors = np.empty_like(values), np.empty((count, 3))
    for lead in range(len(values)):
        # Elimination down a symmetric system of five bands. Each row hands on what it adds to the
        # next two rows' diagonal and right-hand side, and to the next one's first band.
        diagonal_1 = diagonal_2 = right_1 = right_2 = first_1 = 0.0
        for i in range(count):
            reach = 1 / (2 * np.pi * cutoffs[lead, i]) ** 2
            tension, stiffness = TENSION * reach * (i < count - 1), reach * reach * (i < count - 2)
            inverse = 1 / (weights[lead, i] + tension + stiffness + diagonal_1)
            first = first_1 - tension - 2 * stiffness
            right = right_1 + weights[lead, i] * np.float64(values[lead, i])
            near, far = first * inverse, stiffness * inverse
            diagonal_1 = diagonal_2 + tension + 4 * stiffness - near * first
            diagonal_2, first_1 = stiffness - far * stiffness, -(2 + near) * stiffness
            right_1, right_2 = right_2 - near * right, -far * right
            factors[i, 0], factors[i, 1], factors[i, 2] = right * inverse, near, far
        later_1 = later_2 = 0.0
        for i in range(count - 1, -1, -1):
            here = factors[i, 0] - factors[i, 2] * later_2 - factors[i, 1] * later_1
            curves[lead, i], later_1, later_2 = here, here, later_1
    return curves
