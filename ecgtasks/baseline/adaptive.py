"""The default baseline: take the expected beats out, and smooth what is left.

A fixed filter cannot tell wander from a slow heart's fundamental or from an ST shift. Subtracting
a beat average first is an old remedy. Here each beat has its own average of similar beats, the
smoother skips what those do not explain, and its cut-off follows the amount of wander.

The constants were tuned on records of mitdb's DS1 with recorded wander added.
"""

import numpy as np

from ecgtasks.baseline.expected import expected_beats
from ecgtasks.baseline.settings import BaselineSettings
from ecgtasks.baseline.spline import smoothing_spline
from ecgtasks.core.arrays import Mask
from ecgtasks.core.smoothing import (
    frame_means,
    frame_powers,
    from_frames,
    local_mean,
    typical_level,
    weighted_mean,
)
from ecgtasks.core.stretches import LeadRows, LeadStretch
from ecgtasks.core.templates import spaced

BEAT_RATE_HZ = 100.0  # beats are compared at this rate, or up to twice it
SPLINE_RATE_HZ = 25.0
HUM_NULL_HZ = 55.0  # hum is still there at this stage; a null here weakens both kinds

# The cut-off is CUTOFF_HZ where WANDER_BAND_HZ holds CUTOFF_AT_MV of wander, and grows as a
# Wiener filter's would for a steep spectrum. Its ceiling stays well below atrial flutter.
WANDER_BAND_HZ = (0.3, 1.2)
WANDER_WINDOW_S = 3.0
CUTOFF_HZ, CUTOFF_AT_MV, CUTOFF_POWER = 1.6, 0.05, 0.4
CUTOFF_RANGE_HZ = (0.3, 2.2)

# Doubt is the expected square error of the expected beats. A point counts half where its doubt
# equals that of the resting heart plus a share of the wander.
REST_MV, WANDER_SHARE = 0.005, 0.5
ST_MV = 0.02  # from the QRS to the end of the T wave
BEAT_SHARE = 0.1  # of the expected beat's own height: breathing changes it about so much
ODD_BEAT_MV = 0.3  # in a beat that is like no other
HIDDEN_BEAT_MV, HIDDEN_BEAT_S = 0.05, 0.45  # beside a gap or an end, which may hide a QRS
LEAST_WEIGHT = 0.003  # where all is doubtful, the cut-off falls to a quarter
GAP_WEIGHT = 1e-6

# In ventricular flutter or fibrillation nothing is level and the beats mean nothing, so a plain
# smoother takes over. There the typical power is near the mean power; in other rhythms far below.
RESTLESS_RATIO = (0.45, 0.62)
RESTLESS_WINDOW_S = 1.5
RESTLESS_MV = 0.02  # smaller unrest is the noise of a lead with little ECG in it
RESTLESS_CUTOFF_HZ = 0.6

SHARP_S = 0.1  # what an average of this half-width leaves behind is not wander
SHARP_TIMES = 4.0  # of the background's power: more is a wave of the heart
SHARP_OF_EXPECTED = 0.3  # of the expected beat's sharp power: less is only its misfit
T_WAVE_S = 0.2  # from a missed QRS to its T wave
ST_CHANGE_TIMES = 6.0  # of the typical square misfit: more is a change in the beat
ST_CHANGE_S = 0.2
OUTLIER_DOUBT = 3.0  # only the tip of such a wave is measured


def adaptive(stretch: LeadStretch, settings: BaselineSettings) -> LeadRows:
    """Return each lead's baseline: a smoothing spline through what the beats do not explain."""
    step = max(int(stretch.fs_hz / BEAT_RATE_HZ), 1)
    slow = _decimated(stretch, step)
    size = max(int(slow.fs_hz / SPLINE_RATE_HZ), 1)
    rate_hz = slow.fs_hz / size
    rests = _resting(slow, size)
    predicted = expected_beats(slow, rests[:, slow.beats // size])
    rest = slow.samples_mv - predicted.wave_mv
    points = frame_means(rest, size)
    doubt = ST_MV**2 * predicted.active + ODD_BEAT_MV**2 * predicted.unexplained
    doubt += HIDDEN_BEAT_MV**2 * _beside_gaps(slow) * (predicted.wave_mv == 0)
    doubt = frame_means(doubt + np.square(BEAT_SHARE * predicted.wave_mv), size)
    doubt += OUTLIER_DOUBT * _stray_waves(rest, predicted.wave_mv, slow.fs_hz, size)

    # A first look, through the resting heart alone, tells wander from a change in one beat.
    known = np.maximum(frame_means(slow.known_row, size), GAP_WEIGHT)
    weights = known * _weights(rests * doubt, REST_MV**2)
    stiff, supple = (
        smoothing_spline(points, weights, np.full_like(points, cutoff_hz / rate_hz))
        for cutoff_hz in WANDER_BAND_HZ
    )
    wander_mv = np.sqrt(
        weighted_mean(weights, WANDER_WINDOW_S * rate_hz)(np.square(supple - stiff))
    )
    misfit = local_mean(np.square(points - supple), ST_CHANGE_S * rate_hz)
    change = misfit - ST_CHANGE_TIMES * typical_level(misfit, WANDER_WINDOW_S * rate_hz)
    doubt += OUTLIER_DOUBT * frame_means(predicted.active, size) * np.maximum(change, 0)

    cutoff_hz = (CUTOFF_HZ * (wander_mv / CUTOFF_AT_MV) ** CUTOFF_POWER).clip(*CUTOFF_RANGE_HZ)
    cutoff_hz = np.minimum(cutoff_hz, RESTLESS_CUTOFF_HZ + rests * cutoff_hz)
    tolerance = np.square(WANDER_SHARE * wander_mv, dtype=np.float32) + np.float32(REST_MV**2)
    weights = known * _weights(rests * doubt, tolerance)
    baseline = smoothing_spline(points, weights, cutoff_hz / rate_hz)
    return from_frames(baseline, size * step, stretch.samples_mv.shape[1])


def _decimated(stretch: LeadStretch, step: int) -> LeadStretch:
    """Return the stretch at 1/`step` of its sampling rate, with mains hum weakened."""
    fs_hz = stretch.fs_hz / step
    samples = local_mean(frame_means(stretch.samples_mv, step), fs_hz / HUM_NULL_HZ)
    return LeadStretch(samples, stretch.known[::step], fs_hz, spaced(stretch.beats // step, fs_hz))


def _weights(doubt: LeadRows, tolerance: LeadRows | float) -> LeadRows:
    """Return each point's weight in the spline: a half where `doubt` equals `tolerance`."""
    return np.maximum(tolerance / (tolerance + doubt), LEAST_WEIGHT)


def _beside_gaps(slow: LeadStretch) -> Mask:
    """Return which samples lie so near a gap or an end that a hidden beat may reach them."""
    missing = 1 - slow.known_row
    missing[0, 0] = missing[0, -1] = 1
    return local_mean(missing, HIDDEN_BEAT_S * slow.fs_hz) > 0


def _sharp_power(wave: LeadRows, fs_hz: float, size: int) -> LeadRows:
    """Return, for each frame, the power of what is too fast to be wander."""
    return frame_powers(wave - local_mean(wave, SHARP_S * fs_hz), size)


def _resting(slow: LeadStretch, size: int) -> LeadRows:
    """Return 1 where the signal comes to rest between beats, and 0 where it never does."""
    power = local_mean(_sharp_power(slow.samples_mv, slow.fs_hz, size), 2)
    reach = RESTLESS_WINDOW_S * slow.fs_hz / size
    ratio = typical_level(power, reach) / (local_mean(power, reach) + RESTLESS_MV**2)
    low, high = RESTLESS_RATIO
    return ((high - ratio) / (high - low)).clip(0, 1)


def _stray_waves(rest: LeadRows, predicted: LeadRows, fs_hz: float, size: int) -> LeadRows:
    """Return the power of what is too sharp for wander, such as a lone P wave or a missed beat."""
    power, predicted_power = _sharp_power(rest, fs_hz, size), _sharp_power(predicted, fs_hz, size)
    rate_hz = fs_hz / size
    expected = SHARP_TIMES * typical_level(power, rate_hz)
    expected += SHARP_OF_EXPECTED * local_mean(predicted_power, 2)
    stray = np.maximum(power - expected, 0)
    delay = max(round(T_WAVE_S * rate_hz), 1)
    total = local_mean(stray, 2)
    total[:, delay:] += local_mean(stray, 1.5 * delay)[:, :-delay]
    return total
