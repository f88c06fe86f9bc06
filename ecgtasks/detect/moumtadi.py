"""The wavelet detector of Moumtadi et al. (2015), "Arrhythmias Detection based on Wavelet
Transform": a moving-average baseline, db6 details D3 to D5, squared, and a threshold.

Departures from the paper:

- Its D3 to D5 are 5.6 to 45 Hz at 360 Hz. At other rates the three nearest octaves are taken.
- It gives no threshold. Ours is a share of the highest value in the surrounding 20 s, the length
  of the paper's excerpts, and of two peaks within the refractory time the higher is kept.
- It reads one lead. We take the first that has signal at each moment.
- It does not judge noise, so nothing is marked noisy.
"""

from math import log2

import numpy as np
import pywt
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import find_peaks

from ecgtasks.core.trace import Trace
from ecgtasks.detect.result import Detection, Quality
from ecgtasks.detect.settings import DetectSettings

BASELINE_S = 300 / 360  # the paper's span, about one heart cycle
TOP_HZ = 45.0  # the upper edge of D3 at 360 Hz
WINDOW_S = 20.0
THRESHOLD_SHARE = 0.15


def detect(trace: Trace, settings: DetectSettings) -> Detection:
    """Find a trace's beats as the peaks of its squared wavelet details."""
    leads, dead, fs_hz = trace.bridged_mv, trace.dead, trace.fs_hz
    chosen = dead.argmin(axis=0)
    energy = np.zeros(leads.shape[1], np.float32)
    for number in np.unique(chosen):
        used = (chosen == number) & ~dead[number]
        energy[used] = _above_threshold(_qrs_band(leads[number], fs_hz) ** 2, fs_hz)[used]
    beats, _ = find_peaks(energy, distance=max(settings.refractory_s * fs_hz, 1))
    quality = np.where(dead.all(axis=0), Quality.NO_SIGNAL, Quality.USABLE).astype(np.uint8)
    return Detection(beats.astype(np.int64), quality, (~dead[:, beats].T).astype(np.float32))


def _qrs_band(lead: NDArray[np.float32], fs_hz: float) -> NDArray[np.float32]:
    """Return the part of a lead that lies in the three wavelet levels of the QRS.

    Slower levels would be zeroed, so they are not computed.
    """
    finest = max(round(log2(fs_hz / TOP_HZ)), 1)
    approximation = lead - uniform_filter1d(lead, max(round(BASELINE_S * fs_hz), 1))
    details = []
    for level in range(1, finest + 3):
        approximation, detail = pywt.dwt(approximation, "db6")
        details.append(detail if level >= finest else np.zeros_like(detail))
    return pywt.waverec([np.zeros_like(approximation), *details[::-1]], "db6")[: len(lead)]


def _above_threshold(energy: NDArray[np.float32], fs_hz: float) -> NDArray[np.float32]:
    highest = maximum_filter1d(energy, max(round(WINDOW_S * fs_hz), 1))
    return np.where(energy > THRESHOLD_SHARE * highest, energy, 0)
