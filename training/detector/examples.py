"""Spoil clean excerpts as electrodes do, and work out what the network should say of them."""

from collections import Counter

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, lfilter

from ecgtasks.core.arrays import Floats
from ecgtasks.core.resampling import resample
from ecgtasks.core.spans import Times
from ecgtasks.core.trace import TRACE_HZ, without_wander
from ecgtasks.detect.network import FRAME, network_input
from training.detector.hearts import (
    SAMPLES,
    SECONDS,
    SHAPE_S,
    TIME_S,
    Heart,
    bump,
    log_uniform,
    made_heart,
    real_heart,
    repeated,
    standstill,
    ventricular_shapes,
)
from training.detector.records import Record, bedside_noise, recorded_noise

FRAME_TIME_S = TIME_S.reshape(-1, FRAME).mean(axis=1)
SHARES = {  # of the real excerpts
    "mitdb": 0.25, "svdb": 0.23, "cudb": 0.05, "ludb": 0.02,
    "chapman": 0.21, "cinc2017": 0.1, "alarms": 0.14,
}  # fmt: skip
NOISE_SHARES = {"em": 0.3, "bedside": 0.24, "ma": 0.13, "coloured": 0.17, "pops": 0.16}
MADE_SHARE = 0.12
STANDSTILL_SHARE = 0.06
CALIBRATION_SHARE = 0.05
SMALLEST_QRS_MV = 0.08

# RMS noise in the QRS band over the QRS height: the ends of the ramp of each target.
TRUSTED_NOISE = (0.03, 0.3)
MAY_HIDE_BEATS = (0.06, 0.2)
HIDES_PAUSE = (0.05, 0.1)  # lower, since calling a pause needs certainty that nothing is there


class Examples:
    """An endless, seeded supply of batches."""

    def __init__(self, records: list[Record], seed: int, taught: bool = True) -> None:
        self.rng = np.random.default_rng(seed)
        self.records = records
        databases = [record.name.split("/")[0] for record in records]
        counts = Counter(databases)
        shares = np.array([SHARES[database] / counts[database] for database in databases])
        self.cumulative_shares = np.cumsum(shares / shares.sum())
        self.ventricular = ventricular_shapes(self.rng, records)
        self.noises = {name: recorded_noise(name, taught) for name in ("em", "ma", "bw")}
        self.noises["bedside"] = bedside_noise(records)

    def batch(self, size: int, leads: int) -> list[Floats]:
        """Return the network's input and its targets, for `size` excerpts of `leads` leads.

        The targets are beat, noise, beating, trust, and which frames count.
        """
        columns = zip(*(self._example(leads) for _ in range(size)), strict=True)
        signals, live, *targets = (np.array(column, np.float32) for column in columns)
        waves = without_wander(signals.reshape(-1, SAMPLES))
        frames = network_input(waves, live.reshape(len(waves), -1) > 0)
        return [frames.reshape(size, leads, *frames.shape[1:]), *targets]

    def real_heart(self, count: int) -> Heart:
        """Return a random excerpt of one of the records, in `count` leads."""
        chosen = np.searchsorted(self.cumulative_shares[:-1], self.rng.random())
        return real_heart(self.rng, self.records[chosen], count)

    def _example(self, count: int) -> tuple[NDArray[np.generic], ...]:
        rng = self.rng
        kind = rng.random()
        if kind < STANDSTILL_SHARE:
            heart = standstill(rng, count)
        elif kind < STANDSTILL_SHARE + MADE_SHARE:
            heart = made_heart(rng, count, self.ventricular)
        else:
            heart = self.real_heart(count)
        _add_decoys(rng, heart)
        shown = _detach(rng, heart)
        height = heart.height_mv[:, None]
        noise = self.noise(count, loud=not shown.all()) * height
        if kind < STANDSTILL_SHARE:
            noise *= log_uniform(rng, 0.03, 0.5)
        elif heart.trust.mean() < 0.6:  # it has noise of its own
            noise *= rng.random() ** 2
        gain = _gain(rng, heart.height_mv)
        signal = (heart.leads_mv + noise) * gain + rng.normal(
            0, log_uniform(rng, 0.001, 0.012), noise.shape
        )
        if rng.random() < 0.12:
            signal = _filtered(rng, signal)
        if rng.random() < 0.05:
            signal = signal.clip(*np.quantile(signal, [rng.uniform(0, 0.03), rng.uniform(0.95, 1)]))
        noise_mv = _band_rms(noise * gain)
        if rng.random() < CALIBRATION_SHARE:
            switched = _calibrate(rng, heart, signal)
            shown &= ~switched
            noise_mv[:, switched[::FRAME]] = 1 if switched.sum() > 1.5 * TRACE_HZ else 1e-3
        live = _live(rng, heart, signal)
        heights = np.abs(gain[:, ::FRAME]) * height
        return signal, live, *_targets(heart, noise_mv, heights, shown[:, ::FRAME] & live, live)

    def noise(self, count: int, loud: bool) -> Times:
        """Return random noise for `count` leads, in units of the QRS height."""
        rng = self.rng
        noise = np.zeros((count, SAMPLES))
        if rng.random() < 0.4:
            noise += self._recorded("bw", count) * log_uniform(rng, 0.1, 2.5)
        for _ in range(rng.choice(3, p=[0.1, 0.6, 0.3] if loud else [0.3, 0.5, 0.2])):
            kind = rng.choice(list(NOISE_SHARES), p=list(NOISE_SHARES.values()))
            if kind == "pops":
                noise += _pops(rng, count)
                continue
            added = _coloured(rng, count) if kind == "coloured" else self._recorded(kind, count)
            level = log_uniform(rng, 0.03, 0.55) * np.exp(rng.normal(0, 0.45, (count, 1)))
            if count > 1 and rng.random() < 0.3:
                level *= np.where(np.arange(count) == rng.integers(count), 3, 0.1)[:, None]
            added = added * level / _band_rms(added).mean(axis=1, keepdims=True)
            noise += added * (uniform_filter1d(1.0 * _span(rng), 9) if rng.random() < 0.45 else 1)
        return noise

    def _recorded(self, name: str, count: int) -> Times:
        rng, bank = self.rng, self.noises[name]
        starts = rng.integers(bank.shape[1] - SAMPLES, size=2)
        pairs = [bank[:: rng.choice([-1, 1]), start : start + SAMPLES] for start in starts]
        noise = np.vstack(pairs)[:count, :: rng.choice([-1, 1, 1])] * rng.choice(
            [-1, 1], (count, 1)
        )
        if count > 1 and rng.random() < 0.2:  # from an electrode that the leads share
            noise[1] = 0.3 * noise[1] + noise[0] * rng.choice([-1, 1])
        return noise - noise.mean(axis=1, keepdims=True)


def _span(rng: Generator, shortest_s: float = 0.5) -> NDArray[np.bool_]:
    """Return a mask of the samples in a random span."""
    return np.abs(TIME_S - rng.uniform(0, SECONDS)) < log_uniform(rng, shortest_s, 16) / 2


def _band_rms(noise: Times) -> Times:
    """Return each frame's RMS, over a second, of the noise above about 3 Hz."""
    fast = noise - uniform_filter1d(noise, TRACE_HZ // 5)
    return np.sqrt(np.abs(uniform_filter1d(fast**2, TRACE_HZ)[:, ::FRAME])) + 1e-6


def _coloured(rng: Generator, count: int) -> Times:
    hertz = np.fft.rfftfreq(SAMPLES, 1 / TRACE_HZ)
    shape = (hertz + 1) ** -rng.choice([0, 0, 0.5, 1, 1.5]) / (1 + (hertz / 40) ** 16)
    if rng.random() < 0.25:  # tremor
        shape *= 0.1 + np.exp(-(((hertz - rng.uniform(4, 25)) / rng.uniform(1, 6)) ** 2))
    return np.fft.irfft(np.fft.rfft(rng.normal(size=(count, SAMPLES))) * shape)


def _pops(rng: Generator, count: int) -> Times:
    """Return electrode pops: steps that decay, jolts and glitches."""
    noise = np.zeros((count, SAMPLES))
    for _ in range(rng.integers(1, 7)):
        since_s = TIME_S - rng.uniform(0, SECONDS)
        step = (since_s > 0) * np.exp(-np.abs(since_s) / log_uniform(rng, 0.08, 2))
        jolt = np.exp(-0.5 * (since_s / log_uniform(rng, 0.07, 0.4)) ** 2)
        glitch = 0.3 * np.sinc(since_s * 80) * np.exp(-((since_s / 0.045) ** 2))
        size = log_uniform(rng, 0.3, 15) * rng.normal(size=(count, 1))
        noise += size * (uniform_filter1d(step, rng.integers(2, 6)), jolt, glitch)[rng.integers(3)]
    return noise


def _filtered(rng: Generator, signal: Times) -> Times:
    """Pass the signal through a monitor's or a wearable's narrow band, so that a QRS rings."""
    band_hz = [log_uniform(rng, 0.5, 7), log_uniform(rng, 14, 50)]
    numerator, denominator = butter(rng.integers(1, 3), band_hz, "bandpass", fs=TRACE_HZ)
    return 1.3 * lfilter(numerator, denominator, signal - signal[:, :1])


def _calibrate(rng: Generator, heart: Heart, signal: Times) -> NDArray[np.bool_]:
    """Put in a spell of calibration pulses, mostly at one end. Return a mask of its samples."""
    length_s = rng.uniform(0.3, 1.2) if rng.random() < 0.65 else rng.uniform(2, 2 * SECONDS)
    start_s = rng.choice([0, heart.length_s - length_s, rng.uniform(0, SECONDS - 1)])
    since_s, width_s = TIME_S - start_s, rng.choice([0.1, 0.2, 0.2, rng.uniform(0.08, 0.5)])
    switched = (since_s >= 0) & (since_s < length_s)
    period_s = max(rng.choice([0.5, 1, 1, 2]), 2 * width_s) if length_s > 2 else SECONDS
    delay_s = rng.uniform(0, max(min(length_s, 1) - width_s, 0))
    high = switched & ((since_s - delay_s) % period_s < width_s)
    kept = np.exp(-1 / TRACE_HZ / rng.choice([0.3, 3, 1000]))  # the amplifier's time constant
    pulses = lfilter([1, -1], [1, -kept], high * log_uniform(rng, 0.5, 2) * rng.choice([-1, 1, 1]))
    pulses = resample(pulses[None].astype(np.float32), TRACE_HZ)
    level = np.median(signal, axis=1, keepdims=True) * rng.integers(2)
    signal[:, switched] = (level + pulses + rng.normal(0, 0.002, signal.shape))[:, switched]
    ends_s = np.array([start_s, start_s + length_s])
    cut_s = heart.beats_s[np.abs(heart.beats_s[:, None] - ends_s).min(axis=1) < 0.06]
    heart.unlabelled_s = np.vstack([heart.unlabelled_s, cut_s[:, None] + [-0.1, 0.1]])
    heart.beats_s = heart.beats_s[(heart.beats_s < ends_s[0]) | (heart.beats_s > ends_s[1])]
    return switched


def _add_decoys(rng: Generator, heart: Heart) -> None:
    """Add tall T waves and pacing spikes in place. Some of the spikes capture nothing."""
    height, beats_s = heart.height_mv[:, None], heart.beats_s
    rr_s = np.median(np.diff(beats_s)) if len(beats_s) > 2 else 1.0
    if rng.random() < 0.12 and rr_s > 0.42:
        delay_s = rng.uniform(0.2, 0.36) * np.sqrt(min(rr_s, 1.2))
        t_wave = bump(delay_s, rng.uniform(0.03, 0.06))
        heart.leads_mv += repeated(t_wave * height * rng.uniform(0.3, 1.4, height.shape), beats_s)
    if rng.random() < (0.1 if len(beats_s) else 0.3):
        for delay_s in rng.permutation([rng.uniform(0.12, 0.3), rng.uniform(0.03, 0.08)])[
            : rng.integers(1, 3)
        ]:
            spike = np.sinc(80 * SHAPE_S) * bump(0, 0.032)
            spike -= rng.uniform(0, 0.8) * np.sinc(80 * (SHAPE_S - 0.004)) * bump(0.004, 0.032)
            spike -= rng.choice([0, 0.08]) * (SHAPE_S > 0) * np.exp(-np.abs(SHAPE_S) / 0.04)
            times_s = beats_s[rng.random(len(beats_s)) < rng.choice([0.5, 1, 1])] - delay_s
            if rng.random() < 0.2 or len(beats_s) < 3:
                times_s = np.arange(rng.random(), SECONDS, rng.uniform(0.6, 1.2))
            size = log_uniform(rng, 0.3, 6) * rng.normal(size=height.shape)
            heart.leads_mv += repeated(size * spike, times_s)


def _detach(rng: Generator, heart: Heart) -> NDArray[np.bool_]:
    """Take the heart out of one lead or all for a while. Return where each still shows it."""
    shown = np.ones(heart.leads_mv.shape, bool)
    chance = rng.random()
    if chance < 0.13:
        lost = _span(rng, 2.5) | (rng.random() < 0.35)
        first_s, last_s = TIME_S[lost][[0, -1]]
        heart.beats_s = heart.beats_s[~np.interp(heart.beats_s, TIME_S, lost).astype(bool)]
        cuts = [[cut_s - 0.1, cut_s + 0.1] for cut_s in (first_s, last_s)]
        heart.unlabelled_s = np.vstack([heart.unlabelled_s, cuts])
        shown[:, lost] = False
    elif chance < 0.2 and len(shown) > 1:
        shown[rng.integers(len(shown)), _span(rng, 3) | (rng.random() < 0.4)] = False
    heart.leads_mv -= np.median(heart.leads_mv[:, ::8], axis=1, keepdims=True)
    heart.leads_mv *= uniform_filter1d(shown.astype(np.float32), 7)
    return shown


def _gain(rng: Generator, height_mv: Floats) -> Times:
    count = len(height_mv)
    gain = np.exp(rng.normal(0, 0.3, (count, 1))) * np.ones(SAMPLES)
    gain *= log_uniform(rng, 0.08, 0.5) if rng.random() < 0.13 else np.exp(rng.normal(0, 0.3))
    if rng.random() < 0.1:
        changed = (rng.uniform(0, SECONDS) < TIME_S) ^ (rng.random() < 0.5)
        gain[: rng.integers(1, count + 1), changed] *= log_uniform(rng, 0.12, 3)
    if rng.random() < 0.2:  # breathing
        gain *= 1 + rng.uniform(0, 0.4) * np.sin(rng.uniform(0.5, 3) * TIME_S + rng.uniform(0, 7))
    gain *= np.maximum(SMALLEST_QRS_MV / (gain * height_mv[:, None]).max(axis=0), 1)
    return gain * rng.choice([-1, 1], (count, 1), p=[0.35, 0.65])


def _live(rng: Generator, heart: Heart, signal: Times) -> NDArray[np.bool_]:
    """Cut gaps, bridged as the detector bridges them. Return each lead's frames with signal."""
    live = np.tile(heart.length_s > TIME_S, (len(signal), 1))
    if rng.random() < 0.08:
        gap = _span(rng, 0.1) & (rng.uniform(0, 2 * SECONDS) > np.abs(TIME_S - SECONDS / 2) + 2)
        for lead in range(rng.integers(1, len(signal) + 1) if not gap.all() else 0):
            signal[lead, gap] = np.interp(TIME_S[gap], TIME_S[~gap], signal[lead, ~gap])
            live[lead, gap] = False
    return live[:, FRAME // 2 :: FRAME]


def _ramp(ratio: Times, ends: tuple[float, float]) -> Times:
    return (np.log(ratio / ends[0]) / np.log(ends[1] / ends[0])).clip(0, 1)


def _targets(
    heart: Heart,
    noise_mv: Times,
    height_mv: NDArray[np.floating],
    shown: NDArray[np.bool_],
    live: NDArray[np.bool_],
) -> tuple[NDArray[np.generic], ...]:
    """Return each frame's targets, in the order that `Examples.batch` gives."""
    away_s = np.abs(FRAME_TIME_S[:, None] - heart.beats_s).min(axis=1, initial=np.inf)
    beat = np.interp(away_s, [0.035, 0.075], [1, 0])
    low, high = TRUSTED_NOISE
    own = low * ((high / low) ** (1 - heart.trust[:, ::FRAME]) - 1)
    ratio = np.where(shown, np.hypot(noise_mv / height_mv, own), 10)
    trust = 1 - _ramp(ratio + 0.005 / height_mv, TRUSTED_NOISE)
    in_pause = _ramp(noise_mv / height_mv.clip(0.4, 1.2), HIDES_PAUSE)
    beating = shown.any(axis=0) & (away_s < 1.2)
    noise = np.where(
        beating, _ramp(ratio.min(axis=0), MAY_HIDE_BEATS), (in_pause + ~live).min(axis=0).clip(0, 1)
    )
    starts, ends = heart.unlabelled_s.T[:, :, None]
    counted = live.any(axis=0) & ~((starts < FRAME_TIME_S) & (ends > FRAME_TIME_S)).any(axis=0)
    return beat, noise, beating, trust, counted
