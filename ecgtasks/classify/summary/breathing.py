"""The breathing rate, derived from the ECG.

Each breath turns the heart in the chest, which changes the size of the QRS in every lead. The rate
is where the spectra of those sizes have a clear peak. Breathing also speeds and slows the heart,
but so does much else, so only a strong swing of the intervals is used: it stands in if the
sizes have no answer, and if it contradicts them there is none.
"""

from math import ceil

import numpy as np

from ecgtasks.core.arrays import Doubles, Mask
from ecgtasks.core.recording import Indices, Signal
from ecgtasks.core.spans import Times

QRS_REACH_S = 0.07  # to each side of the peak
WINDOW_S, SHORTEST_WINDOW_S, STEP_S = 60.0, 40.0, 30.0
RATES_PER_MIN = np.arange(40, 451) / 10  # those that are searched
PEAK_REACH_PER_MIN = 2.0  # the main lobe of a Hann window of WINDOW_S
# Intervals also swing 6 times a minute with blood pressure, and 10 times in many records that
# were played back from tape, so slow breathing is not looked for in them.
INTERVAL_RATES_PER_MIN = (11.0, 30.0)
# A peak is clear if it holds this share of the power that a flat spectrum would have elsewhere.
# White noise seldom gives it so much.
CLEAR_SHARE = 0.45
LEAST_SIZE_SWING_MV, LEAST_INTERVAL_SWING_S = 1e-4, 0.01  # less is rounding, or jitter
FEWEST_BEATS = 24
LEAST_COVER = 0.7  # of a window, by normal intervals
LEAST_CLEAR_WINDOWS = 1 / 3  # of a period's windows
OUTLIER_SDS = 3.0


def qrs_sizes_mv(signal_mv: Signal, fs_hz: float, beats: Indices) -> Doubles:
    """Return beats x leads: the RMS of each QRS about its own mean. NaN where it has a gap."""
    reach = max(round(QRS_REACH_S * fs_hz), 2)
    taper = np.hanning(2 * reach + 3)[1:-1]
    complexes = signal_mv.take(beats[:, None] + np.arange(-reach, reach + 1), axis=0, mode="clip")
    complexes = complexes - np.average(complexes, 1, taper, keepdims=True)
    return np.sqrt(np.average(complexes**2, 1, taper))


def breathing_rate_per_min(
    times_s: Times, rr_s: Times, sizes_mv: Doubles, start_s: float, end_s: float
) -> float | None:
    """Return the median rate over a period's windows, or None if few have a clear rhythm.

    Parameters
    ----------
    times_s, rr_s, sizes_mv
        Of each beat that ends a normal interval: its time, that interval, and `qrs_sizes_mv`.
    start_s, end_s
        The period.
    """
    window_s = min(WINDOW_S, end_s - start_s)
    if window_s < SHORTEST_WINDOW_S:
        return None
    windows = 1 + ceil((end_s - start_s - window_s) / STEP_S)
    rates = []
    for first_s in np.linspace(start_s, end_s - window_s, windows):
        beats = slice(*np.searchsorted(times_s, (first_s, first_s + window_s)))
        if len(rr_s[beats]) >= FEWEST_BEATS and rr_s[beats].sum() >= LEAST_COVER * window_s:
            rates.append(_window_rate(times_s[beats], rr_s[beats], sizes_mv[beats]))
    clear = [rate for rate in rates if rate is not None]
    return float(np.median(clear)) if len(clear) >= LEAST_CLEAR_WINDOWS * windows else None


def _window_rate(times_s: Times, rr_s: Times, sizes_mv: Doubles) -> float | None:
    """Return one window's breaths a minute, or None if they are unclear."""
    # The beats sample the breathing, so they cannot show more than half their own rate.
    rates = RATES_PER_MIN[: np.searchsorted(RATES_PER_MIN, 30 / np.median(rr_s))]
    interval_rates = rates[slice(*np.searchsorted(rates, INTERVAL_RATES_PER_MIN))]
    by_size = _clear_peak(times_s, sizes_mv, rates, LEAST_SIZE_SWING_MV)
    if by_size and by_size < INTERVAL_RATES_PER_MIN[0]:
        return by_size
    by_interval = _clear_peak(times_s, rr_s[:, None], interval_rates, LEAST_INTERVAL_SWING_S)
    if by_size and by_interval and abs(by_size - by_interval) > 1.5 * PEAK_REACH_PER_MIN:
        return None
    return by_size or by_interval


def _clear_peak(
    times_s: Times, series: Doubles, rates: Doubles, least_swing: float
) -> float | None:
    """Return the rate at which the columns of `series` swing, or None if there is no clear one."""
    series = series[:, np.isfinite(series).all(axis=0)]
    if not series.size or not len(rates):
        return None
    spectra = _spectra(times_s - times_s[0], series, rates / 60)
    spectra = spectra[spectra.max(axis=1) >= least_swing**2]
    if not len(spectra):
        return None
    spectra /= spectra.sum(axis=1, keepdims=True)
    shares = np.array([spectrum[_about_peak(spectrum, rates)].sum() for spectrum in spectra])
    spectrum = np.average(spectra, 0, shares**4)  # the series with the clearest peaks count most
    near, peak = _about_peak(spectrum, rates), spectrum.argmax()
    is_clear = spectrum[near].sum() > near.mean() + CLEAR_SHARE * (1 - near.mean())
    is_inside = 0 < peak < len(rates) - 1  # at an end, it is only the slope of something beyond
    return float(rates[peak]) if is_clear and is_inside else None


def _spectra(times_s: Times, series: Doubles, hertz: Doubles) -> Doubles:
    """Return series x frequencies: the squared amplitude of each, from unevenly spaced samples."""
    position = times_s / times_s[-1]
    trends, taper = np.vander(position, 4), np.sin(np.pi * position) ** 2
    series = series - trends @ np.linalg.lstsq(trends, series)[0]
    limit = OUTLIER_SDS * 1.4826 * np.median(np.abs(series), axis=0)  # the SD, from the median
    tapered = np.clip(series, -limit, limit).T * taper * 2 / taper.sum()
    return np.abs(tapered @ np.exp(-2j * np.pi * np.outer(times_s, hertz))) ** 2


def _about_peak(spectrum: Doubles, rates: Doubles) -> Mask:
    """Return which rates lie in the main lobe of the spectrum's highest peak."""
    return np.abs(rates - rates[spectrum.argmax()]) <= PEAK_REACH_PER_MIN
