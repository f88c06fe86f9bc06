"""The stage's entries: any signal in, the same signal without its noise out."""

from collections import defaultdict

import numpy as np
from numpy.typing import ArrayLike

from ecgtasks.core.recording import Signal, as_signal
from ecgtasks.core.stretches import LeadStretch, LimbLeads, find_limb_leads, stretches
from ecgtasks.denoise.result import CleanStretch, Denoised
from ecgtasks.denoise.settings import DEFAULT, METHODS, DenoiseSettings
from ecgtasks.detect.stage import beats_for


def denoise(
    signal_mv: ArrayLike,
    fs_hz: float,
    settings: DenoiseSettings | None = None,
    *,
    beats: ArrayLike | None = None,
) -> Signal:
    """Return the signal without its noise and mains hum. Wander stays.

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
    signal = as_signal(signal_mv, fs_hz)
    denoised = separate_noise(signal, fs_hz, settings or DenoiseSettings(), beats)
    return denoised.signal_mv.reshape(np.shape(signal_mv))


def separate_noise(
    signal: Signal, fs_hz: float, settings: DenoiseSettings, beats: ArrayLike | None
) -> Denoised:
    """Denoise a signal as `denoise` does, and say what part of the noise was hum."""
    method = METHODS[settings.method]
    clean_stretch = method.load()
    peaks = beats_for(signal, fs_hz, beats, method.uses_beats)
    limbs = find_limb_leads(signal) if settings.method == DEFAULT else LimbLeads()
    clean, hum = signal.copy(), np.zeros(signal.shape, np.float32)
    hum_energy: dict[int, float] = defaultdict(float)
    for where, stretch in stretches(signal, fs_hz, peaks, limbs.augmented):
        result: CleanStretch = clean_stretch(stretch, settings)
        clean.T[where] = result.samples_mv
        for mains_hz, wave in result.hum_mv.items():
            hum.T[where] += wave
            hum_energy[mains_hz] += float(np.square(wave).sum())
    limbs.derive(clean)
    missing = np.isnan(signal)
    if missing.any():
        clean[missing] = hum[missing] = np.nan
    if not hum_energy:
        return Denoised(clean)
    limbs.derive(hum)
    return Denoised(clean, hum, max(hum_energy, key=hum_energy.__getitem__))


def untouched(stretch: LeadStretch, settings: DenoiseSettings) -> CleanStretch:
    """Return the stretch as it is. This is the method "none"."""
    return CleanStretch(stretch.samples_mv)
