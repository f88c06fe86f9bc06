"""From log odds at each step to stretches of a rhythm."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgtasks.core.arrays import Mask
from ecgtasks.core.blocks import runs_of
from ecgtasks.core.compiled import compiled

Odds = NDArray[np.float64]  # natural logarithms
LEAST_CHANCE = 0.002  # no model is surer than this


@dataclass(frozen=True)
class Decoder:
    """Turns the log odds of a rhythm at each step into a mask of the steps where it holds.

    A short episode must be clear. A long one goes on through doubt, if half of it is clear.
    """

    clear: tuple[float, float]  # log odds added to each step, and the cost of a change
    sustained: tuple[float, float]
    most_evidence: float  # neighbouring steps see much the same, so none may count for much

    def __call__(self, evidence: Odds) -> Mask:
        limit = self.most_evidence
        states, lenient = (
            _likeliest_states(np.clip(evidence + bias, -limit, limit), cost)
            for bias, cost in (self.clear, self.sustained)
        )
        for start, stop in runs_of(lenient):
            if states[start:stop].mean() > 0.5:
                states[start:stop] = True
        return states


def log_odds(chances: ArrayLike) -> Odds:
    """Return the log odds of probabilities, first kept LEAST_CHANCE away from 0 and 1."""
    chances = np.clip(np.asarray(chances, np.float64), LEAST_CHANCE, 1 - LEAST_CHANCE)
    return np.log(chances / (1 - chances))


@compiled
def _likeliest_states(evidence: Odds, switch_cost: float) -> Mask:
    """Return the on/off path that collects most evidence while on, by Viterbi's algorithm.

    Each change costs `switch_cost`. The path may begin and end in either state for nothing, so a
    strip is judged by its mean.
    """
    lead = np.empty(len(evidence))  # of the best path that is on, over the best that is off
    carried = 0.0
    for step in range(len(evidence)):
        lead[step] = carried + evidence[step]
        carried = min(max(lead[step], -switch_cost), switch_cost)
    states = np.empty(len(evidence), np.bool_)
    needed = 0.0
    for step in range(len(evidence) - 1, -1, -1):
        states[step] = lead[step] > needed
        needed = -switch_cost if states[step] else switch_cost
    return states
