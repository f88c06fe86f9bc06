"""The one 128 Hz copy of a block, which detection, classification and delineation all read."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import uniform_filter1d

from ecgtasks.core.arrays import Floats, Mask
from ecgtasks.core.dead import FLAT_S, live_leads
from ecgtasks.core.recording import Signal, as_signal
from ecgtasks.core.resampling import TRACE_HZ, resample
from ecgtasks.core.sentinels import without_sentinels

__all__ = ["LEVEL_SAMPLES", "TRACE_HZ", "Trace", "without_wander"]

WAVES_SAMPLES = TRACE_HZ // 2 + 1  # an average this long follows all that is slower than 1 Hz
LEVEL_SAMPLES = 155  # 1.2 s; a shorter average would bend the ST segment and the T wave
# Leads that are recorded in turns, as a cart prints them: each has at most this share of the time,
# there are at least so many, and between them they cover this share.
LONGEST_TURN, FEWEST_IN_TURNS, LEAST_COVER = 0.6, 6, 0.7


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

    @classmethod
    def of(cls, signal_mv: ArrayLike, fs_hz: float) -> "Trace":
        """Return the trace of what a caller passed to a stage, checked and without sentinels."""
        return cls(without_sentinels(as_signal(signal_mv, fs_hz)), fs_hz)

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
    def in_turns(self) -> Mask:
        """Which leads were recorded in turns, such as three at a time. Usually none was."""
        none = np.zeros(len(self.dead), np.bool_)
        if len(none) < FEWEST_IN_TURNS or not self.dead.any():
            return none
        live = ~self.dead
        counts, recorded = live.sum(axis=1), live.any(axis=0).sum()
        partial = (counts > 0) & (counts < LONGEST_TURN * recorded)
        covered = live[partial].any(axis=0).sum() > LEAST_COVER * recorded
        return partial if covered and partial.sum() >= FEWEST_IN_TURNS else none

    @cached_property
    def live(self) -> Mask:
        """Which samples at TRACE_HZ are not dead."""
        nearest = np.arange(self.resampled_mv.shape[1]) * (self.fs_hz / TRACE_HZ)
        return ~self.dead.take(nearest.astype(np.int64), axis=1, mode="clip")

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
        if not self.in_turns.any():
            return without_wander(self.resampled_mv, LEVEL_SAMPLES)
        # A turn may end within a beat, so the value that is held after it must not count.
        weights = self.live.astype(np.float32)
        wander = _averaged(self.resampled_mv * weights, LEVEL_SAMPLES)
        wander /= np.maximum(_averaged(weights, LEVEL_SAMPLES), np.float32(0.01))
        return (self.resampled_mv - wander) * weights


def without_wander(leads: Floats, samples: int = WAVES_SAMPLES) -> Floats:
    """Subtract a moving average of `samples`, taken twice over, along the last axis."""
    return np.subtract(leads, _averaged(leads, samples))


def _averaged(leads: Floats, samples: int) -> Floats:
    """Return a moving average of `samples`, taken twice over."""
    return uniform_filter1d(uniform_filter1d(leads, samples), samples)
