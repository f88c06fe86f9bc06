"""Clean ECG excerpts to train on: real ones, altered, and rhythms that the databases lack."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from ecgtasks.core.arrays import Floats
from ecgtasks.core.resampling import resample
from ecgtasks.core.spans import Times
from ecgtasks.core.trace import TRACE_HZ
from training.detector.records import Record

SECONDS = 10
SAMPLES = SECONDS * TRACE_HZ
TIME_S = np.arange(SAMPLES) / TRACE_HZ
SHAPE_S = np.arange(-TRACE_HZ, TRACE_HZ + 1) / TRACE_HZ  # the time axis of one beat's waves
SPEEDS = (0.7, 0.8, 0.9, 1, 1, 1, 1, 1.1, 1.25, 1.5)
INFANT_SPEEDS = (1.8, 2.1, 2.5, 3, 3.5)  # the QRS narrows with the interval, as in a small heart
INFANT_SHARE = 0.14
SHORTEST_RR_S = 0.22


@dataclass
class Heart:
    """An ECG excerpt with its beats, before noise is added."""

    leads_mv: Floats  # leads x SAMPLES
    beats_s: Times
    height_mv: Floats  # of each lead's usual QRS
    unlabelled_s: Times = field(default_factory=lambda: np.empty((0, 2)))
    length_s: float = SECONDS  # a strip may end early
    trust: Times = field(default_factory=lambda: np.ones((1, SAMPLES)))  # before noise is added


def log_uniform(rng: Generator, low: float, high: float, size: int | None = None) -> Any:
    """Draw from `low` to `high`, uniformly in the logarithm."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def bump(centre_s: float, width_s: float) -> Times:
    """Return a Gaussian wave of height one, on the axis SHAPE_S."""
    return np.exp(-0.5 * ((SHAPE_S - centre_s) / width_s) ** 2)


def repeated(shapes: Times, times_s: Times) -> Floats:
    """Return leads x SAMPLES with a copy of `shapes` (leads x SHAPE_S) at each of the times."""
    out = np.zeros((len(shapes), SAMPLES + 4 * TRACE_HZ), np.float32)
    for time_s in times_s[(times_s > -1) & (times_s < SECONDS + 0.9)]:
        start = round((time_s + 1) * TRACE_HZ)
        out[:, start : start + len(SHAPE_S)] += shapes
    return out[:, 2 * TRACE_HZ : -2 * TRACE_HZ]


def real_heart(rng: Generator, record: Record, count: int) -> Heart:
    """Return an excerpt in `count` leads, often round an unusual beat, at times with AV block."""
    unusual = record.beats_s[record.symbols != record.symbols[len(record.symbols) // 2]]
    focus_s = rng.choice(unusual if len(unusual) > 5 and rng.random() < 0.35 else record.beats_s)
    doubtful = record.beats_s[(record.trust.min(axis=1) < 0.5) & (record.symbols == "N")]
    if len(doubtful) and rng.random() < 0.6:
        focus_s = rng.choice(doubtful)
    is_long = record.leads_mv.shape[1] > 2 * SECONDS * record.fs_hz
    speed = rng.choice(INFANT_SPEEDS if is_long and rng.random() < INFANT_SHARE else SPEEDS)
    nearby_s = record.beats_s[np.abs(record.beats_s - focus_s) < SECONDS * speed]
    if len(nearby_s) > 2 and np.quantile(np.diff(nearby_s), 0.1) < SHORTEST_RR_S * speed:
        speed = 1
    length = round(SECONDS * speed * record.fs_hz)
    start = round(focus_s * record.fs_hz - length * rng.uniform(0.1, 0.9))
    start = max(min(start, record.leads_mv.shape[1] - length), 0)
    mixture = _mixture(rng, count, len(record.leads_mv))
    mixed = mixture @ record.leads_mv[:, start : start + length]
    leads = resample(mixed, record.fs_hz * speed)[:, :SAMPLES]
    length_s = leads.shape[1] / TRACE_HZ
    leads = np.pad(leads, ((0, 0), (0, SAMPLES - leads.shape[1])), mode="edge")
    beats_s = (record.beats_s - start / record.fs_hz) / speed
    inside = (beats_s > -0.5) & (beats_s < SECONDS + 0.5)
    beats_s, symbols = beats_s[inside], record.symbols[inside]
    near = np.round(beats_s * TRACE_HZ).astype(int)[:, None] + np.arange(-8, 9)
    height = np.median(np.ptp(leads[:, near.clip(0, SAMPLES - 1)], axis=2), axis=1)
    unlabelled = (record.unlabelled_s - start / record.fs_hz) / speed
    shares = mixture**2 / (mixture**2).sum(axis=1, keepdims=True)
    trust = np.array([np.interp(TIME_S, beats_s, row) for row in shares @ record.trust[inside].T])
    heart = Heart(leads, beats_s, height + 0.01, unlabelled, length_s, trust)
    if (
        rng.random() < 0.3
        and speed < 1.6
        and trust.min() > 0.9
        and (symbols == "N").all()
        and (np.diff(beats_s) > 0.62 / speed).all()
    ):
        _block(rng, heart, speed)
    return heart


def _mixture(rng: Generator, count: int, available: int) -> Floats:
    """Return a matrix that picks `count` of a record's leads, or mixes new ones from them."""
    order = np.arange(available) if available == 2 and rng.random() < 0.3 else None
    order = rng.permutation(available) if order is None else order
    mixture = np.eye(available)[np.resize(order, count)]
    for number, row in enumerate(mixture):
        if available > 1 and (number >= available or rng.random() < 0.25):
            row += rng.normal(0, 0.7 / np.sqrt(available), available)
    return mixture.astype(np.float32)


def _block(rng: Generator, heart: Heart, speed: float) -> None:
    """Take out some QRS complexes with their T waves, and leave their P waves."""
    if rng.random() < 0.4:
        blocked = rng.random(len(heart.beats_s)) < rng.uniform(0.1, 0.6)
    else:
        blocked = np.abs(heart.beats_s - rng.uniform(0, SECONDS)) < rng.uniform(1, 12)
    spans = np.round((heart.beats_s[:, None] + np.array([-0.085, 0.43]) / speed) * TRACE_HZ)
    spans = spans.astype(int).clip(0, SAMPLES - 1)
    levels = heart.leads_mv[:, spans]
    # Where the T wave is not over, a straight line would leave a step that looks like a beat.
    if np.median(np.abs(np.diff(levels)), axis=1).max() > 0.12 * heart.height_mv.max():
        return
    blocked &= (spans[:, 0] > 0) & (spans[:, 1] < SAMPLES - 1)
    for first, last in spans[blocked]:
        line = np.linspace(heart.leads_mv[:, first], heart.leads_mv[:, last], last - first + 1).T
        heart.leads_mv[:, first : last + 1] = line + rng.normal(0, 0.004, line.shape)
    heart.beats_s = heart.beats_s[~blocked]


def made_heart(rng: Generator, count: int, ventricular: list[Floats]) -> Heart:
    """Return a drawn ECG at 15 to 270 a minute, with heart block, pauses and ventricular runs."""
    rr_s = log_uniform(rng, 0.25, 2.2) if rng.random() < 0.9 else rng.uniform(2, 4)
    beats_s = np.cumsum(
        rr_s * np.exp(rng.normal(0, rng.choice([0.01, 0.04, 0.25]), 64)).clip(0.24 / rr_s)
    )
    beats_s -= 1 + rr_s * rng.uniform(1, 2)
    run_s = np.empty(0)
    if rng.random() < 0.45:
        run_rr_s, length = log_uniform(rng, 0.22, 0.55), rng.choice([1, 2, 3, 6, 15, 60])
        before_s = beats_s[np.argmin(np.abs(beats_s - rng.uniform(-1, 9 if length < 60 else 0)))]
        run_s = before_s + 0.1 + np.cumsum(run_rr_s * rng.normal(1, 0.03, length))
        beats_s = beats_s[(beats_s <= before_s) | (beats_s > run_s[-1] + rng.uniform(0.4, 1.5))]
    atrial_s = beats_s - rng.uniform(0.11, 0.3) * min(rr_s / 0.6, 1)
    if rng.random() < 0.35:
        beats_s = beats_s[np.abs(beats_s - rng.uniform(0, SECONDS)) > log_uniform(rng, 0.7, 20)]
    if rng.random() < 0.3:
        atrial_s = np.arange(-rng.random(), SECONDS, log_uniform(rng, 0.19, 1.1))
    usual = _beat(rng, count, rr_s, wide=rng.random() < 0.25)
    height = np.ptp(usual[:, np.abs(SHAPE_S) < 0.07], axis=1).astype(np.float32)
    p_width_s = rng.uniform(0.018, 0.035)
    p_wave = rng.normal(0, 0.11, (count, 1)) * bump(0, p_width_s)
    p_wave += rng.normal(0, 0.04, (count, 1)) * bump(p_width_s, 0.7 * p_width_s)
    leads = repeated(usual, beats_s) + repeated(p_wave, atrial_s)
    if len(run_s):
        shape = _beat(rng, count, run_rr_s, wide=True)
        if rng.random() < 0.6:
            real = ventricular[rng.integers(len(ventricular))][np.arange(count) % 2]
            squeeze = np.sqrt(max(0.45 / run_rr_s, 1))
            shape = np.array([np.interp(SHAPE_S * squeeze, SHAPE_S, lead) for lead in real])
        leads += repeated(shape, run_s)
    beats_s = np.sort(np.r_[beats_s, run_s])
    return Heart(leads, beats_s[(beats_s > -0.5) & (beats_s < SECONDS + 0.5)], height)


def standstill(rng: Generator, count: int) -> Heart:
    """Return an excerpt without beats: P waves alone, or nothing."""
    width_s = rng.uniform(0.016, 0.035)
    p_wave = rng.uniform(0, 0.3, (count, 1)) * bump(0, width_s)
    p_wave += rng.choice([0, 0.05]) * rng.normal(size=(count, 1)) * bump(1.5 * width_s, width_s)
    intervals_s = log_uniform(rng, 0.4, 1.4) * rng.normal(1, rng.choice([0.02, 0.15]), 40)
    leads = repeated(p_wave * (rng.random() < 0.85), np.cumsum(intervals_s) - 2)
    return Heart(leads, np.empty(0), np.ones(count, np.float32))


def _beat(rng: Generator, count: int, rr_s: float, wide: bool) -> Times:
    width_s = rng.uniform(0.018, 0.036) if wide else rng.uniform(0.007, 0.015)
    waves = np.array([bump(offset * width_s, width_s) for offset in (-1.7, 0, 1.7)])
    qrs = (rng.normal([0, 1, -0.3], [0.15, 0.4, 0.45], (count, 3)) @ waves).astype(float)
    qrs *= log_uniform(rng, 0.6, 2.2, count)[:, None] / np.ptp(qrs, axis=1, keepdims=True)
    qt = np.sqrt(min(rr_s, 1.3))
    t_wave = bump(rng.uniform(0.22, 0.36) * qt, rng.uniform(0.04, 0.07) * qt)
    t_mv = rng.normal(0.1, 0.25, count)
    if wide:
        t_mv = -qrs.sum(axis=1) / t_wave.sum() * rng.uniform(0.4, 1.1, count)
    return qrs + t_mv[:, None] * t_wave


def ventricular_shapes(rng: Generator, records: list[Record]) -> list[Floats]:
    """Return a few isolated ventricular beats of each two-lead record, on the axis SHAPE_S."""
    taper = np.interp(SHAPE_S, [-0.14, -0.09, 0.3, 0.45], [0, 1, 1, 0])
    shapes = []
    for record in (record for record in records if len(record.leads_mv) == 2):
        beats_s = record.beats_s
        alone = (record.symbols[1:-1] == "V") & (np.diff(beats_s)[1:] > 0.7)
        for beat_s in rng.permutation(beats_s[1:-1][alone])[:8]:
            near = np.round((beat_s + SHAPE_S) * record.fs_hz).astype(int)
            shape = record.leads_mv.take(near, axis=1, mode="clip")
            shapes.append((shape - shape[:, [TRACE_HZ - 13]]) * taper)
    return shapes
