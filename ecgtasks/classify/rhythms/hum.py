"""Tell a loose electrode from asystole: its trace is as flat, but picks up mains hum."""

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.recording import Signal

MAINS_HZ = (50, 60)
PIECE_S = 0.5  # short enough for mains that is 0.5 Hz off its nominal frequency
BESIDE_S = 4.0
FAINTEST_MV = 0.01  # RMS
RISE = 2.0  # a heart that stops does not make the hum grow; a contact that fails does


def only_hum(signal_mv: Signal, fs_hz: float, start: int, stop: int) -> bool:
    """Return whether these samples, which hold no beat, come from loose electrodes.

    Every lead that shows anything must show mostly hum, and more of it than just before or after.
    """
    hum_mv, rest_mv = _hum_and_rest(signal_mv[start:stop], fs_hz)
    if not (hum_mv > np.maximum(rest_mv, FAINTEST_MV)).any():
        return False
    reach = round(BESIDE_S * fs_hz)
    sides = (signal_mv[max(start - reach, 0) : start], signal_mv[stop : stop + reach])
    before_mv = [_hum_and_rest(side, fs_hz)[0] for side in sides if len(side) > reach / 2]
    usual_mv = np.min(before_mv, axis=0) if before_mv else 0
    loose = hum_mv > np.maximum(np.maximum(rest_mv, RISE * usual_mv), FAINTEST_MV)
    return bool(loose.any() and (loose | (hum_mv + rest_mv < 1e-4)).all())


def _hum_and_rest(signal_mv: Signal, fs_hz: float) -> tuple[NDArray[np.float64], ...]:
    """Return the median RMS of each lead's hum, and of all else but its drift."""
    size = min(round(PIECE_S * fs_hz), len(signal_mv))
    pieces = np.nan_to_num(signal_mv[: len(signal_mv) // size * size].T.astype(np.float64))
    pieces = pieces.reshape(len(pieces), -1, size)
    times_s = np.arange(size) / fs_hz
    angles = 2 * np.pi * np.outer(times_s, MAINS_HZ)  # at low rates these alias as the hum does
    for basis in (np.vander(times_s, 3), np.hstack([np.sin(angles), np.cos(angles)])):
        fitted = pieces @ np.linalg.pinv(basis, 1e-6).T @ basis.T
        pieces = pieces - fitted
    return tuple(np.median(np.sqrt((part**2).mean(axis=2)), axis=1) for part in (fitted, pieces))
