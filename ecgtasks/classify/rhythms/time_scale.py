"""Slow a child's ECG to an adult's pace, at which the atrial models know their waves.

A small heart does everything sooner, so its P waves lie where an adult's complex begins.
"""

import numpy as np

from ecgtasks.core.recording import Indices, Signal
from ecgtasks.core.spans import Times

FAST_RR_S, RESTING_RR_S = 0.5, 0.7
ADULT_RISE_S = 0.012  # the height of a narrow adult complex, over its steepest slope
SLOPE_S, COMPLEX_S = 0.004, 0.05
FEWEST_BEATS, ENOUGH_BEATS = 5, 16


def slowing(signal_mv: Signal, fs_hz: float, beats: Indices, rr_s: Times) -> float:
    """Return how many times slower a heart must be played to look like an adult's.

    It is 1 unless the conducted `beats` are both fast and narrow.
    """
    rr_s = rr_s[~np.isnan(rr_s)]
    if len(rr_s) < FEWEST_BEATS or 2 * np.count_nonzero(rr_s < FAST_RR_S) <= len(rr_s):
        return 1.0
    step, reach = max(round(SLOPE_S * fs_hz), 1), round(COMPLEX_S * fs_hz)
    samples = beats[:: max(len(beats) // ENOUGH_BEATS, 1), None] + np.arange(-reach, reach + 1)
    typical = np.median(np.nan_to_num(signal_mv.take(samples, axis=0, mode="clip")), axis=0)
    slope = np.abs(typical[step:] - typical[:-step]).max(axis=0).sum() * fs_hz / step
    by_width = ADULT_RISE_S * slope / (np.ptp(typical, axis=0).sum() + 1e-6)
    return float(max(min(by_width, RESTING_RR_S / np.median(rr_s)), 1))
