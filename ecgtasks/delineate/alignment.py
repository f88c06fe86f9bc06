"""Put the median beats of different records on one time axis."""

import numpy as np
from scipy.interpolate import CubicSpline

from ecgtasks.core.arrays import Doubles
from ecgtasks.delineate.result import MEDIAN_BEAT_FS_HZ, QRS_ONSET, MedianBeat, unpacked


def aligned_beat_mv(beat: MedianBeat, times_s: Doubles) -> Doubles:
    """Return a median beat as times x leads, at these times from the onset of its QRS.

    The stored beat ends a little after its T wave, and its last level is held from there on, as
    its first is before it. A lead that could not be read is NaN.
    """
    signal_mv = unpacked(beat.signal_uv) / 1000
    own_s = np.arange(len(signal_mv)) / MEDIAN_BEAT_FS_HZ - beat.marks_ms[QRS_ONSET] / 1000
    aligned = CubicSpline(own_s, np.nan_to_num(signal_mv))(np.clip(times_s, own_s[0], own_s[-1]))
    aligned[:, np.isnan(signal_mv).any(axis=0)] = np.nan
    return aligned
