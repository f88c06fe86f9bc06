"""Numbers such as -9999 that a file uses for "missing", and that no lead can have measured."""

import numpy as np

from ecgtasks.core.arrays import Floats, Mask
from ecgtasks.core.recording import Signal

_CODES = np.array([9999, 32767, 32768, 65535, 99999, 999999])
CODES_MV = np.array([999, *_CODES, *(_CODES / 1000)], np.float32)  # in a file of mV, or of uV
# A code is a sentinel if it lies this far from the other samples, and a quarter of their range.
BEYOND_MV = 2.0
BEYOND_RANGES = 5  # so is any value that lies this many times their range from them
LEAST_MV = 9.99  # no sentinel is nearer to zero than -9999 uV
MOST_VALUES = 4  # different sentinels in one lead


def without_sentinels(signal_mv: Signal) -> Signal:
    """Return the signal with NaN in place of each sentinel; the same array if it has none."""
    if not max(np.fmax.reduce(signal_mv, None), -np.fmin.reduce(signal_mv, None)) > LEAST_MV:
        return signal_mv
    found = np.column_stack([_sentinels(np.ascontiguousarray(lead)) for lead in signal_mv.T])
    rows = found.any(axis=1)
    if not rows.any():
        return signal_mv
    if not rows.all():  # a lead that was worked out from another has its share of the sentinel
        others = signal_mv[~rows]
        found[rows] |= signal_mv[rows] > np.fmax.reduce(others) + BEYOND_MV
        found[rows] |= signal_mv[rows] < np.fmin.reduce(others) - BEYOND_MV
    return np.where(found, np.float32(np.nan), signal_mv)


def _sentinels(lead: Floats) -> Mask:
    """Set a lead's most extreme values aside, and mark those that lie far from all the rest."""
    rest, extremes = lead[~np.isnan(lead)], []
    sentinels: list[float] = []
    for _ in range(MOST_VALUES):
        if not len(rest):
            break
        extremes.append(rest[np.abs(rest - rest.mean()).argmax()])
        rest = rest[rest != extremes[-1]]
        if len(rest):
            low, high = float(rest.min()), float(rest.max())
            sentinels = [value for value in extremes if _is_sentinel(float(value), low, high)]
    return np.isin(lead, sentinels)


def _is_sentinel(value: float, low: float, high: float) -> bool:
    """Return True if a value is too far outside the range `low` to `high` to be signal."""
    beyond_mv = max(low - value, value - high)
    if np.isclose(abs(value), CODES_MV, rtol=1e-5).any():
        return beyond_mv > max(BEYOND_MV, (high - low) / 4)
    return beyond_mv > max(BEYOND_RANGES * (high - low), LEAST_MV)
