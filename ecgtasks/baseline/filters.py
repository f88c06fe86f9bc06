"""Baselines from fixed filters. Each mirrors the signal at its ends."""

import numpy as np
from scipy import ndimage

from ecgtasks.baseline.settings import BaselineSettings
from ecgtasks.core.stretches import LeadRows, LeadStretch

SETTLING_PERIODS = 3  # of the cut-off frequency; the filter's response is under 1e-5 by then


def moving_average(stretch: LeadStretch, settings: BaselineSettings) -> LeadRows:
    """Return a moving average, as Moumtadi et al. (2015) do, but centred and timed in seconds."""
    assert settings.window_s is not None
    return ndimage.uniform_filter1d(stretch.samples_mv, _odd_width(settings.window_s, stretch))


def two_medians(stretch: LeadStretch, settings: BaselineSettings) -> LeadRows:
    """Return the baseline of de Chazal et al. (2004), from two running medians.

    The short one removes the QRS and P waves, and the long one the T waves.
    """
    assert settings.window_s is not None
    baseline = stretch.samples_mv
    for window_s in (settings.window_s / 3, settings.window_s):
        width = _odd_width(window_s, stretch)
        baseline = np.array([ndimage.median_filter(lead, width) for lead in baseline])
    return baseline


def below_high_pass(stretch: LeadStretch, settings: BaselineSettings) -> LeadRows:
    """Return what a zero-phase Butterworth high-pass takes away: half of a sine at the cut-off."""
    from scipy import signal  # slow to import, and no other method needs it

    assert settings.cutoff_hz is not None
    samples = stretch.samples_mv.astype(np.float64)
    sections = signal.butter(2, settings.cutoff_hz, "highpass", fs=stretch.fs_hz, output="sos")
    settling = round(SETTLING_PERIODS * stretch.fs_hz / settings.cutoff_hz)
    padding = min(settling, samples.shape[1] - 1)
    passed = signal.sosfiltfilt(sections, samples, padtype="even", padlen=padding)
    return (samples - passed).astype(np.float32)


def no_baseline(stretch: LeadStretch, settings: BaselineSettings) -> LeadRows:
    return np.zeros_like(stretch.samples_mv)


def _odd_width(window_s: float, stretch: LeadStretch) -> int:
    """Return a window's length as an odd number of samples, at most twice the stretch's."""
    return 2 * min(int(window_s * stretch.fs_hz / 2), stretch.samples_mv.shape[1] - 1) + 1
