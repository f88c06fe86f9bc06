"""How well a candidate did on one excerpt. Each figure is the mean over the leads."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.recording import Signal
from ecgtasks.evaluation.cleaners.reference import PQ_S, QRS_S, ST_S, CleanReference, windows

SPECTRUM_HZ = np.concatenate([np.arange(0.25, 5, 0.25), np.arange(5.0, 251.0)])
SPECTRUM_WINDOW_S = 8.0
TINY = 1e-20  # mV²: a perfect result is 200 dB, not infinite


class CleaningScore(NamedTuple):
    """How near a cleaned signal is to the reference. A constant offset is no error."""

    snr_gain_db: float  # NaN where nothing was added
    prd_pct: float
    qrs_height_pct: float
    st_error_uv: float


class BlindScore(NamedTuple):
    """The measures of Karthikeyan et al. (2012).

    They need no reference, and so they reward doing little.
    """

    sir: float  # NaN where nothing was removed
    removed_prd_pct: float
    noise_power_uv2: float


def score(reference: CleanReference, disturbed: Signal, cleaned: Signal) -> CleaningScore:
    """Compare what a method made of the `disturbed` signal with the reference."""
    truth, beats, fs_hz = reference.level_mv, reference.beats, reference.fs_hz
    error = cleaned - truth
    before, after = _variance(disturbed - truth), _variance(error) + TINY
    pq, st = (error[windows(beats, span_s, fs_hz)].mean(axis=1) for span_s in (PQ_S, ST_S))
    return CleaningScore(
        float(np.mean(10 * np.log10(before / after))) if before.all() else np.nan,
        float(np.mean(100 * np.sqrt(after / _variance(truth)))),
        float(np.mean(100 * _heights_kept(reference, cleaned))),
        float(np.mean(1000 * np.sqrt(np.mean((st - pq) ** 2, axis=0)))),
    )


def blind_score(recorded: Signal, cleaned: Signal) -> BlindScore:
    """Score a cleaned signal against the recorded one, by the paper's equations 9 to 11.

    Equation 9 sums ratios of single samples, which one zero makes infinite, so we take the ratio of
    the RMS values. Offsets are left out of all three.
    """
    raw, kept, removed = map(_variance, (recorded, cleaned, recorded - cleaned))
    return BlindScore(
        float(np.mean(np.sqrt(raw / removed))) if removed.all() else np.nan,
        float(np.mean(100 * np.sqrt(removed / raw))),
        float(np.mean(1e6 * (raw - kept))),
    )


def spectrum_db(signal_mv: Signal, fs_hz: float) -> NDArray[np.float64]:
    """Return Welch's density at SPECTRUM_HZ, in dB of 1 µV²/Hz; NaN above half the rate."""
    from scipy import signal  # slow to import, and only the workers need it

    window = min(round(SPECTRUM_WINDOW_S * fs_hz), len(signal_mv))
    frequencies_hz, density = signal.welch(signal_mv, fs_hz, nperseg=window, axis=0)
    density = np.interp(SPECTRUM_HZ, frequencies_hz, density.mean(axis=1), right=np.nan)
    return 10 * np.log10(1e6 * (density + TINY))


def _variance(signal: Signal) -> NDArray[np.float64]:
    return np.ascontiguousarray(signal.T, np.float64).var(axis=1)


def _heights_kept(reference: CleanReference, cleaned: Signal) -> NDArray[np.float64]:
    """Return the share of each lead's QRS height that cleaning kept.

    It is measured on the mean beat, so that neither added noise nor the reference's own counts as
    height.
    """
    qrs = windows(reference.beats, QRS_S, reference.fs_hz)
    truth, output = (np.ptp(x[qrs].mean(axis=0), axis=0) for x in (reference.level_mv, cleaned))
    return output / (truth + TINY)
