"""A Wiener filter in the bands of a stationary wavelet transform, with local gains.

The prediction and the rest are filtered apart. The rest is mostly noise, so wherever it stands out
of the noise it is kept: that is how a beat stays unlike its neighbours.
"""

from math import log2, sqrt

import numpy as np

from ecgtasks.core.compiled import compiled_fast, inner
from ecgtasks.core.smoothing import CHUNK, TINY, frame_means, frame_powers, local_mean
from ecgtasks.core.stretches import LeadRows, OneLead
from ecgtasks.denoise.noise_level import NoiseTracker

# Daubechies' four taps, scaled for a transform without decimation. Longer wavelets ring more
# around a QRS; Haar's lets fibrillation waves leak into the bands where noise is measured.
LOW = (np.array([1 + sqrt(3), 3 + sqrt(3), 3 - sqrt(3), 1 - sqrt(3)]) / 8).astype(np.float32)
HIGH = (LOW[::-1] * [1, -1, 1, -1]).astype(np.float32)
LOW_CENTRE, HIGH_CENTRE = 0.85, 2.15  # of the taps' energy

LOWEST_HZ = 2.8  # what lies below is kept as it is
# Fibrillation and flutter waves are as steady as noise. So in their bands the noise's density may
# exceed that of the band above only as muscle noise's does: by the band's frequency over FLAT_HZ.
FIBRILLATION_HZ, FLAT_HZ = 26.0, 11.0
ENERGY_CYCLES = 2.5  # half-width of the local energy, if that is more than a frame
NOISE_TIMES = 1.9  # local energy of noise alone seldom exceeds its mean by more
SPIKE_TIMES = 10.0  # nor does a single coefficient's
NATURAL_SHARE = 0.015  # of the prediction's energy: a real beat strays from it by about so much
FAINT_DENSITY = 0.3e-6  # mV²/Hz, or 5 µV RMS up to 90 Hz: so much noise is not worth any risk


def noise_in(
    rest: LeadRows, predicted: LeadRows, noise_share: LeadRows, tracker: NoiseTracker, fs_hz: float
) -> LeadRows:
    """Return the noise in `rest + predicted`.

    The prediction holds `noise_share` of the power of the rest's noise.
    """
    gaps = [2**level for level in range(max(round(log2(fs_hz / 2 / LOWEST_HZ)), 1))]
    share = frame_means(noise_share, tracker.frame)
    removed, above = [], None
    for gap in gaps:
        rest, band = _split(rest, gap)
        predicted, predicted_band = _split(predicted, gap)
        width_hz = fs_hz / 4 / gap
        centre_hz = width_hz * sqrt(2)
        powers = frame_powers(band, tracker.frame)
        noise = tracker.noise(powers)
        if centre_hz < FIBRILLATION_HZ and above is not None:
            noise = np.minimum(noise, above * (max(centre_hz / FLAT_HZ, 1) / 2))
        above, reach = noise, tracker.rate_hz * ENERGY_CYCLES / centre_hz
        predicted_powers = local_mean(frame_powers(predicted_band, tracker.frame), reach)
        faint = FAINT_DENSITY * width_hz
        powers = local_mean(powers, reach)
        for lead in range(len(band)):
            levels = _levels(noise[lead], faint, powers[lead], predicted_powers[lead], share[lead])
            _keep_noise(band[lead], predicted_band[lead], levels, tracker.frame)
        removed.append(band)
    total = np.zeros_like(rest)
    for gap in reversed(gaps):
        total = _merge(total, removed.pop(), gap)
    return total


@compiled_fast
def _split(waves: LeadRows, gap: int) -> tuple[LeadRows, LeadRows]:
    """Return the low and the high band of one level of the transform, with taps `gap` apart."""
    lows, highs = np.empty_like(waves), np.empty_like(waves)
    for lead in range(len(waves)):
        wave, low, high = waves[lead], lows[lead], highs[lead]
        for start in range(0, len(wave), CHUNK):
            for i in range(np.uint64(start), np.uint64(min(start + CHUNK, len(wave)))):
                low[i] = high[i] = 0
            _add_filtered(low, start, wave, LOW, gap, round(LOW_CENTRE * gap))
            _add_filtered(high, start, wave, HIGH, gap, round(HIGH_CENTRE * gap))
    return lows, highs


@compiled_fast
def _merge(lows: LeadRows, highs: LeadRows, gap: int) -> LeadRows:
    """Undo `_split`."""
    waves = np.empty_like(lows)
    for lead in range(len(waves)):
        wave, low, high = waves[lead], lows[lead], highs[lead]
        for start in range(0, len(wave), CHUNK):
            for i in range(np.uint64(start), np.uint64(min(start + CHUNK, len(wave)))):
                wave[i] = 0
            _add_filtered(wave, start, low, LOW, -gap, -round(LOW_CENTRE * gap))
            _add_filtered(wave, start, high, HIGH, -gap, -round(HIGH_CENTRE * gap))
    return waves


@inner
def _add_filtered(
    total: OneLead, start: int, wave: OneLead, taps: OneLead, gap: int, centre: int
) -> None:
    """Correlate a chunk with four taps `gap` apart. Negating both numbers gives the transpose."""
    length, stop = len(wave), min(start + CHUNK, len(wave))
    first = min(max(start, 3 * abs(gap)), stop)
    last = max(min(stop, length - 3 * abs(gap)), first)
    inner, a, b = total[first:last], wave[first - centre :], wave[first - centre + gap :]
    c, d = wave[first - centre + 2 * gap :], wave[first - centre + 3 * gap :]
    tap_a, tap_b, tap_c, tap_d = taps[0], taps[1], taps[2], taps[3]
    for i in range(len(inner)):
        inner[i] += tap_a * a[i] + tap_b * b[i] + tap_c * c[i] + tap_d * d[i]
    for k in range(4):
        shift = k * gap - centre
        for edge_start, edge_stop in ((start, first), (last, stop)):
            for i in range(max(edge_start, -shift), min(edge_stop, length - shift)):
                total[np.uint64(i)] += taps[k] * wave[np.uint64(i + shift)]


@compiled_fast
def _levels(
    noise: OneLead, faint: float, power: OneLead, predicted: OneLead, share: OneLead
) -> LeadRows:
    """Return three rows of frames: the rest's noise, its signal, and the prediction's loss.

    The first two are powers. The loss is the share of the prediction that is taken for noise.
    """
    levels, times = np.empty((3, len(noise)), np.float32), np.float32(NOISE_TIMES)
    for i in range(len(noise)):
        own = max(noise[i] - np.float32(faint), np.float32(TINY))
        signal, held = max(power[i] - times * own, np.float32(0)), share[i] * own
        levels[0, i], levels[1, i] = own, signal + np.float32(NATURAL_SHARE) * predicted[i]
        levels[2, i] = held / (held + max(predicted[i] - times * held, np.float32(TINY)))
    return levels


@compiled_fast
def _keep_noise(rest: OneLead, predicted: OneLead, levels: LeadRows, size: int) -> None:
    """Replace a band of the rest by the noise in it and in the prediction."""
    n_frames, batch = levels.shape[1], CHUNK // size + 1
    late = (np.arange(size + 8).astype(np.float32) + np.float32(0.5)) / np.float32(size)
    rows = np.empty((3, (batch + 1) * size + 8), np.float32)
    noise, signal, loss = rows[0], rows[1], rows[2]
    for first in range(0, n_frames + 1, batch):
        stop = min(first + batch, n_frames + 1)
        for frame in range(first, stop):
            left, right = np.uint64(max(frame - 1, 0)), np.uint64(min(frame, n_frames - 1))
            noise_0, signal_0, loss_0 = levels[0, left], levels[1, left], levels[2, left]
            noise_1, signal_1, loss_1 = levels[0, right], levels[1, right], levels[2, right]
            at = np.uint64((frame - first) * size)
            for i in range(np.uint64(size + 7 & ~7)):  # whole vectors; the next frame overwrites
                early = np.float32(1) - late[i]
                noise[at + i] = early * noise_0 + late[i] * noise_1
                signal[at + i] = early * signal_0 + late[i] * signal_1
                loss[at + i] = early * loss_0 + late[i] * loss_1
        start = max(first * size - size // 2, 0)
        skipped = np.uint64(start - first * size + size // 2)
        own, expected = rest[start : stop * size - size // 2], predicted[start:]
        for i in range(np.uint64(len(own))):
            j = i + skipped
            spike = own[i] * own[i] - np.float32(SPIKE_TIMES) * noise[j]
            own[i] = own[i] * noise[j] / (noise[j] + max(signal[j], spike)) + expected[i] * loss[j]
