"""Fit each kind's probability and threshold, on scores from networks that never saw the patient."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from ecgtasks.core.arrays import Doubles, Mask
from ecgtasks.diagnose.network import Calibration

# The best F1 of a kind that is hard to tell lies at a low threshold, where most statements would
# be wrong. So none is lower than this.
LOWEST_THRESHOLD = 0.35
PRIOR_WEIGHT = 4.0  # draws the fit towards "the score is already right" where cases are few


def calibrate(scores: Doubles, rule_holds: Mask, is_case: Mask) -> Calibration:
    """Fit a logistic regression on the score and the rule, and choose the threshold."""
    terms = np.column_stack([np.ones(len(scores)), scores, rule_holds])
    prior = np.array([0.0, 1.0, 0.0])

    def loss(weights: Doubles) -> tuple[float, Doubles]:
        log_odds, moved = terms @ weights, weights - prior
        value = (np.logaddexp(0, log_odds) - log_odds * is_case).sum()
        gradient = (expit(log_odds) - is_case) @ terms
        return value + PRIOR_WEIGHT * moved @ moved / 2, gradient + PRIOR_WEIGHT * moved

    weights = minimize(loss, prior, jac=True, method="L-BFGS-B").x
    # For a calibrated probability, the threshold with the best F1 is half of that F1. That is
    # steadier than the place of the maximum, where the curve is flat.
    found = is_case[np.argsort(-terms @ weights)].cumsum()
    best_f1 = (2 * found / (is_case.sum() + np.arange(1, len(found) + 1))).max()
    threshold = max(best_f1 / 2, LOWEST_THRESHOLD)
    return Calibration(*(round(float(number), 3) for number in (*weights, threshold)))
