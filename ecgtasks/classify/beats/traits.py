"""The few bytes that are stored for each beat, so that a correction can find the beats like it."""

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.arrays import Floats

# Columns: the log odds of N, S and V; likeness to the dominant beat; the network's hidden layer.
LOG_ODDS, DOMINANCE, HIDDEN = slice(0, 3), 3, slice(4, 9)
TRAITS = HIDDEN.stop
LEAST_CHANCE = 1e-4
DOMINANCE_STEPS = 8


def beat_traits(chances: Floats, dominant: Floats, hidden: Floats) -> NDArray[np.int8]:
    """Return beats x TRAITS, rounded coarsely so that they compress well.

    The hidden layer's channels are summed in a few sets. Like any random projection, that keeps
    near beats near, and it needs nothing fitted to the network or to the record.
    """
    chances = chances[:, LOG_ODDS].clip(LEAST_CHANCE, 1 - LEAST_CHANCE)
    sets = HIDDEN.stop - HIDDEN.start
    sums = [hidden[:, first::sets].sum(axis=1) for first in range(sets)]
    traits = np.column_stack([np.log(chances / (1 - chances)), DOMINANCE_STEPS * dominant, *sums])
    return np.rint(traits).clip(-127, 127).astype(np.int8)
