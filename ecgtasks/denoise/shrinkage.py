"""Wavelet shrinkage. Equation numbers are those of Poornachandra & Kumaravel (2006).

Each function takes one level's coefficients and a threshold above zero.
"""

from collections.abc import Callable
from functools import partial
from math import ceil, log, log2, sqrt

import numpy as np
import pywt
from numpy.typing import NDArray

from ecgtasks.core.stretches import LeadStretch, OneLead
from ecgtasks.denoise.result import CleanStretch
from ecgtasks.denoise.settings import DenoiseSettings

Coefficients = NDArray[np.float64]

NORMAL_MEDIAN = 0.6745  # of the absolute value of a standard normal variable
BOUNDARY = 5.0  # the paper's delta
FIRM_RATIO = 2.0  # of the upper threshold to the lower; the paper gives none
LOWEST_SHRUNK_HZ = 11.0  # below this, P and T waves fill a level and would pass for its noise
ZEROED_ABOVE_HZ, ZEROED_BELOW_HZ = 100.0, 1.0  # Karthikeyan et al. (2012)


def hard(x: Coefficients, threshold: float) -> Coefficients:
    """Zero the coefficients up to the threshold, and keep the rest (equation 2)."""
    return np.where(np.abs(x) > threshold, x, 0.0)


def soft(x: Coefficients, threshold: float) -> Coefficients:
    """Move each coefficient towards zero by the threshold (equation 2)."""
    return np.sign(x) * _excess(x, threshold)


def garrote(x: Coefficients, threshold: float) -> Coefficients:
    """Shrink by the non-negative garrote, which spares large coefficients (equation 3)."""
    return x * (1 - (threshold / np.maximum(np.abs(x), threshold)) ** 2)


def firm(x: Coefficients, threshold: float) -> Coefficients:
    """Zero small coefficients, keep large ones, and ramp between the two (equation 4)."""
    ramp = _excess(x, threshold) * FIRM_RATIO / (FIRM_RATIO - 1)
    return np.sign(x) * np.minimum(ramp, np.abs(x))


def hyper(x: Coefficients, threshold: float) -> Coefficients:
    """Shrink softly, times a hyperbolic tangent (equation 5 in its product form).

    Its other form never exceeds 1, whatever the units.
    """
    return np.tanh(_contraction(x, threshold) * x) * _excess(x, threshold)


def subband_adaptive(x: Coefficients, threshold: float) -> Coefficients:
    """Shrink by our reading of equation 14.

    As printed, it is bounded and changes sign with the units. We keep its hyperbolic tangent and
    its rho, and follow the text and Figure 2: odd, zero up to the level's threshold, then rising
    exponentially to the identity.
    """
    return x * np.tanh(_contraction(x, threshold) * _excess(x, threshold))


def _excess(x: Coefficients, threshold: float) -> Coefficients:
    return np.maximum(np.abs(x) - threshold, 0.0)


def _contraction(x: Coefficients, threshold: float) -> float:
    """Return the paper's rho (equations 6 and 15)."""
    return BOUNDARY / max(float(np.abs(x).max()), threshold)


def noise_level(coefficients: Coefficients) -> float:
    """Estimate the noise's standard deviation from the coefficients' median size."""
    return float(np.median(np.abs(coefficients))) / NORMAL_MEDIAN


# The four rules that Karthikeyan et al. (2012) compare. Coefficients and threshold are in units of
# the noise's standard deviation. They describe two only in words; all follow Donoho & Johnstone.


def sqtwolog(scaled: Coefficients) -> float:
    """Return the universal threshold, their equation 6."""
    return sqrt(2 * log(len(scaled)))


def minimaxi(scaled: Coefficients) -> float:
    """Return the fit to the minimax thresholds, their equation 7."""
    return 0.3936 + 0.1829 * log2(len(scaled)) if len(scaled) > 32 else 0.0


def rigrsure(scaled: Coefficients) -> float:
    """Return the threshold that minimises Stein's unbiased estimate of soft shrinkage's risk."""
    squares = np.sort(scaled**2)
    zeroed = np.arange(1, len(squares) + 1)
    risk = np.cumsum(squares) + (len(squares) - zeroed) * squares - 2 * zeroed
    return sqrt(squares[np.argmin(risk)])


def heursure(scaled: Coefficients) -> float:
    """Return the lesser of `rigrsure` and `sqtwolog`.

    Where there is little but noise, it is always `sqtwolog`.
    """
    count = len(scaled)
    if np.mean(scaled**2) - 1 < log2(count) ** 1.5 / sqrt(count):
        return sqtwolog(scaled)
    return min(rigrsure(scaled), sqtwolog(scaled))


RULES: dict[str, Callable[[Coefficients], float]] = {
    rule.__name__: rule for rule in (rigrsure, heursure, sqtwolog, minimaxi)
}


def shrink(
    function: Callable[[Coefficients, float], Coefficients],
    stretch: LeadStretch,
    settings: DenoiseSettings,
) -> CleanStretch:
    """Decompose each lead with mirrored ends, shrink the details, and invert."""
    leads = [_shrunk(function, lead, stretch.fs_hz, settings) for lead in stretch.samples_mv]
    return CleanStretch(np.array(leads, np.float32))


def _shrunk(
    function: Callable[[Coefficients, float], Coefficients],
    samples_mv: OneLead,
    fs_hz: float,
    settings: DenoiseSettings,
) -> Coefficients:
    wavelet = pywt.Wavelet(settings.wavelet)
    nyquist_hz = fs_hz / 2
    depth = settings.depth or max(round(log2(nyquist_hz / LOWEST_SHRUNK_HZ)), 1)
    levels = ceil(log2(nyquist_hz / ZEROED_BELOW_HZ)) if settings.zero_outer_bands else depth
    coarse = samples_mv.astype(np.float64)
    details, lengths = [], []
    for _ in range(levels):
        lengths.append(len(coarse))
        coarse, detail = pywt.dwt(coarse, wavelet, "symmetric")
        details.append(detail)
    for level, threshold in enumerate(_thresholds(details[:depth], settings)):
        if threshold > 0:
            details[level] = function(details[level], threshold)
    if settings.zero_outer_bands:
        coarse[:] = 0
        for level, detail in enumerate(details):
            if nyquist_hz / 2**level / sqrt(2) > ZEROED_ABOVE_HZ:  # the band's centre
                detail[:] = 0
    for detail, length in zip(reversed(details), reversed(lengths), strict=True):
        coarse = pywt.idwt(coarse, detail, wavelet, "symmetric")[:length]
    return coarse


def _thresholds(details: list[Coefficients], settings: DenoiseSettings) -> list[float]:
    """Return each level's threshold, by the settings' rule."""

    def threshold(coefficients: Coefficients, noise: float) -> float:
        assert settings.rule is not None
        return noise * RULES[settings.rule](coefficients / noise) if noise > 0 else 0.0

    if settings.threshold == "global":
        return [threshold(np.concatenate(details), noise_level(details[0]))] * len(details)
    return [threshold(detail, noise_level(detail)) for detail in details]


by_hard = partial(shrink, hard)
by_soft = partial(shrink, soft)
by_garrote = partial(shrink, garrote)
by_firm = partial(shrink, firm)
by_hyper = partial(shrink, hyper)
by_subband_adaptive = partial(shrink, subband_adaptive)
