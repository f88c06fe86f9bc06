"""Sustained tachycardias, in whose midst no beat is early compared with its neighbours."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from ecgtasks._blocks import runs_of
from ecgtasks.classify._beats.series import Series
from ecgtasks.classify._beats.timing import paired
from ecgtasks.classify._beats.waves import Floats

LOG_FAST_RR = np.log(0.58)  # just over 100 a minute
FEWEST_BEATS = 12
SUSTAINED_BEATS = 60  # the network sees no further, and is not taught such runs
SUDDEN = 0.3  # the sinus node needs many beats to change its rate by a third
EARLY = 0.1
EDGE_BEATS = 7

Mask = NDArray[np.bool_]


def tachycardias(series: Series) -> tuple[Mask, Mask]:
    """Beats of paroxysmal tachycardias, and the timely beats of any other sustained one.

    A paroxysm is regular, and starts or stops at once but never gradually.
    """
    rr, known = series.log_rr[:-1], series.known[:-1]
    level = median_filter(rr, 5, mode="nearest")
    around = paired(series.log_rr)
    paroxysmal, gradual = np.zeros((2, len(rr)), np.bool_)
    for start, stop in runs_of(level < LOG_FAST_RR):
        run = rr[start:stop]
        if len(run) < FEWEST_BEATS:
            continue
        before, after = slice(max(start - EDGE_BEATS, 0), start), slice(stop, stop + EDGE_BEATS)
        steps = [
            np.median(around[outer]) - np.median(inner)
            for outer, inner in ((before, run[:5]), (after, run[-5:]))
            if known[outer].sum() >= 3
        ]
        if steps and max(steps) > SUDDEN and min(steps) > SUDDEN / 2 and _is_regular(run):
            paroxysmal[start:stop] = True
        elif len(run) >= SUSTAINED_BEATS:
            gradual[start:stop] = run > median_filter(run, 21, mode="mirror") - EARLY
    return paroxysmal, gradual


def _is_regular(log_rr: Floats) -> bool:
    return bool(np.quantile(np.abs(np.diff(log_rr)), 0.8) < 0.06)
