"""Recognise a heart that beats faster than the network can count, such as a rodent's.

Left to the network, it would pass for noise or, worse, be counted at half its rate.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ecgtasks.core.arrays import Floats
from ecgtasks.detect.result import HIGHEST_RATE_BPM

WINDOW_S, MOST_WINDOWS = 3.0, 9
QRS_S = 0.008  # a mouse's
SHORTEST_RR_S = 0.05  # mains hum is faster, and no animal is
UNEVEN = 0.2  # of the usual interval
QUIET = 0.08  # of a beat's energy; flutter and fibrillation have no quiet between their waves
SHARP = 3.0  # the waves' mean frequency over the rate; a sawtooth of torsades stays under this


def excessive_rate_bpm(leads_mv: Floats, fs_hz: float) -> float | None:
    """Return the heart rate if it is over HIGHEST_RATE_BPM, and else None.

    Most of the signal must have sharp, regular beats at that rate. `leads_mv` is leads x samples,
    without gaps.
    """
    samples = leads_mv.shape[1]
    length = round(WINDOW_S * fs_hz)
    count = min(max(samples // max(length, 1), 1), MOST_WINDOWS)
    starts = np.linspace(0, max(samples - length, 0), count).astype(int)
    rates = [_rate_bpm(leads_mv[:, start : start + length], fs_hz) for start in starts]
    median = float(np.median(rates))
    return median if median > HIGHEST_RATE_BPM else None


def _rate_bpm(leads_mv: Floats, fs_hz: float) -> float:
    """Return the rate of sharp, regular beats; 0 if there are none."""
    step = max(round(QRS_S * fs_hz / 2), 1)
    slopes = leads_mv[:, step:] - leads_mv[:, :-step]
    if not slopes.size:
        return 0.0
    energy = uniform_filter1d((slopes * slopes).sum(axis=0, dtype=np.float64), 2 * step)
    highest = maximum_filter1d(energy, round(1.6 * SHORTEST_RR_S * fs_hz) | 1)
    quiet, tall = np.quantile(energy, [0.55, 0.98])
    peaks = np.flatnonzero((energy == highest) & (energy > 0.3 * tall))
    rr_s = np.diff(peaks) / fs_hz
    rr_s = rr_s[rr_s > QRS_S]  # a flat top is one peak
    if len(rr_s) < 6 or quiet > QUIET * np.median(energy[peaks]):
        return 0.0
    usual_s = np.median(rr_s)
    even_s = rr_s[np.abs(rr_s - usual_s) < UNEVEN * usual_s]
    is_regular = usual_s > SHORTEST_RR_S and even_s.sum() > 0.7 * len(energy) / fs_hz
    waves = leads_mv - uniform_filter1d(leads_mv, round(usual_s * fs_hz))
    waves_hz = np.linalg.norm(slopes) / np.linalg.norm(waves) * fs_hz / step / (2 * np.pi)
    return float(60 / even_s.mean()) if is_regular and waves_hz * usual_s > SHARP else 0.0
