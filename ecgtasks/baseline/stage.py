"""The stage's one entry: any signal in, the same signal without its wander out."""

import numpy as np
from numpy.typing import ArrayLike

from ecgtasks.baseline.settings import DEFAULT, METHODS, BaselineSettings
from ecgtasks.core.recording import Signal, as_signal
from ecgtasks.core.stretches import LimbLeads, find_limb_leads, stretches
from ecgtasks.detect.stage import beats_for


def remove_baseline(
    signal_mv: ArrayLike,
    fs_hz: float,
    settings: BaselineSettings | None = None,
    *,
    beats: ArrayLike | None = None,
) -> Signal:
    """Return the signal without its baseline wander.

    Parameters
    ----------
    signal_mv
        Samples, or samples x leads, in millivolts, with NaN in the gaps.
    fs_hz
        The sampling rate.
    settings
        The method and its options; the default method if None.
    beats
        Sample numbers of the QRS peaks. The default method detects them if it is given none.

    Returns
    -------
    numpy.ndarray
        float32 millivolts, in the shape that came in, with the same gaps.

    Raises
    ------
    ValueError
        If the signal is empty or has another shape, the rate is not positive, or `beats` are not
        sample numbers within the signal.
    """
    settings = settings or BaselineSettings()
    signal = as_signal(signal_mv, fs_hz)
    method = METHODS[settings.method]
    find_baseline = method.load()
    peaks = beats_for(signal, fs_hz, beats, method.uses_beats)
    limbs = find_limb_leads(signal) if settings.method == DEFAULT else LimbLeads()
    wander = np.zeros_like(signal)
    for where, stretch in stretches(signal, fs_hz, peaks, limbs.augmented):
        wander.T[where] = find_baseline(stretch, settings)
    limbs.derive(wander)
    return np.subtract(signal, wander, out=wander).reshape(np.shape(signal_mv))
