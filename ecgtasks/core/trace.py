"""The one 128 Hz copy of a block, which detection, classification and delineation all read."""

from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from ecgtasks.core.arrays import Floats, Mask
from ecgtasks.core.dead import live_leads
from ecgtasks.core.recording import Signal
from ecgtasks.core.resampling import TRACE_HZ, resample

__all__ = ["LEVEL_SAMPLES", "TRACE_HZ", "Trace", "without_wander"]

FLAT_S = 1.5  # a lead that holds one value for this long is off
WAVES_SAMPLES = TRACE_HZ // 2 + 1  # an average this long follows all that is slower than 1 Hz
LEVEL_SAMPLES = 155  # 1.2 s; a shorter average would bend the ST segment and the T wave


class Trace:
    """A signal, and the forms in which the networks read it.

    Each form is worked out when it is first asked for, and then shared, so callers must not write
    to it. All forms are leads x samples.

    Parameters
    ----------
    signal_mv
        Samples x leads, uncleaned, with NaN where a sample is missing.
    fs_hz
        Its sampling rate.
    flat_s
        A lead that holds one value for this long has no signal there.
    """

    def __init__(self, signal_mv: Signal, fs_hz: float, flat_s: float = FLAT_S) -> None:
        self.signal_mv, self.fs_hz, self.flat_s = signal_mv, float(fs_hz), flat_s

    @cached_property
    def _live(self) -> tuple[Floats, Mask]:
        return live_leads(self.signal_mv, self.fs_hz, self.flat_s)

    @property
    def bridged_mv(self) -> Floats:
        """The leads at the source's rate, with a straight line across each dead stretch."""
        return self._live[0]

    @property
    def dead(self) -> Mask:
        """Which samples, at the source's rate, are missing, constant or saturated."""
        return self._live[1]

    @cached_property
    def resampled_mv(self) -> Floats:
        """The leads at TRACE_HZ. Each starts from zero, so a constant lead is exactly zero."""
        return resample(self.bridged_mv - self.bridged_mv[:, :1], self.fs_hz)

    @cached_property
    def waves_mv(self) -> Floats:
        """The resampled leads without what is slower than 1 Hz, for finding beats and rhythms."""
        return without_wander(self.resampled_mv)

    @cached_property
    def level_mv(self) -> Floats:
        """The resampled leads with only slow wander taken off, so that beats keep their shape."""
        return without_wander(self.resampled_mv, LEVEL_SAMPLES)


def without_wander(leads: Floats, samples: int = WAVES_SAMPLES) -> Floats:
    """Subtract a moving average of `samples`, taken twice over, along the last axis."""
    return np.subtract(leads, uniform_filter1d(uniform_filter1d(leads, samples), samples))
