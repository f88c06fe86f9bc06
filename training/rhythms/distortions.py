"""What other patients, recorders and accidents do to a trace. Arrays are leads x samples."""

from functools import cache

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.ndimage import convolve1d
from scipy.signal import firwin, lfilter

from ecgtasks.core.arrays import Floats
from ecgtasks.core.resampling import CUTOFF_HZ
from ecgtasks.core.trace import TRACE_HZ, Trace, without_wander
from training.databases import read_signal, records_of

EXAMPLE_S = 10
TIMES_S = np.arange(EXAMPLE_S * TRACE_HZ) / TRACE_HZ

Waves = NDArray[np.floating]


def between(random: Generator, low: float, high: float) -> float:
    """Draw a number from `low` to `high`, uniformly in the logarithm."""
    return low * (high / low) ** random.random()


def sampled(trace: Floats, times_s: NDArray[np.floating]) -> Waves:
    """Return the trace interpolated at any times. It starts again after its end."""
    positions = times_s * TRACE_HZ
    first = np.floor(positions).astype(int)
    before, after = (trace.take(at, axis=-1, mode="wrap") for at in (first, first + 1))
    return before + (after - before) * (positions - first).astype(np.float32)


def played(trace: Floats, start_s: float, speed: float) -> Waves:
    """Return EXAMPLE_S of the trace, as the product would see a heart `speed` times as fast."""
    if speed < 1.25:
        return sampled(trace, start_s + TIMES_S * speed)
    twice = sampled(trace, start_s + np.arange(2 * len(TIMES_S)) * speed / (2 * TRACE_HZ))
    return convolve1d(twice, _low_pass(CUTOFF_HZ / 2))[..., ::2]


@cache
def _low_pass(cutoff_hz: float) -> Waves:
    return firwin(21, cutoff_hz, fs=TRACE_HZ)


def other_recorder(random: Generator, waves: Waves) -> Waves:
    """Return the waves, at times with the narrower band and phase shift of a monitor or tape."""
    if random.random() < 0.25:
        waves = convolve1d(waves, _low_pass(int(random.integers(14, 30))))
    if random.random() < 0.25:
        memory = np.exp(-2 * np.pi * between(random, 0.3, 1.5) / TRACE_HZ)
        waves = lfilter([1, -1], [1, -memory], waves - waves[..., :1])
    return waves


def size_of(waves: Waves) -> Waves:
    """Return the RMS of each lead, without its wander."""
    return without_wander(waves).std(axis=-1, keepdims=True) + 1e-6


@cache
def _recorded_noise() -> list[Floats]:
    """Return the first half of each noise record at unit RMS. The second is kept for testing."""
    traces = [Trace(*read_signal(record)).resampled_mv for record in records_of("noise")]
    return [(trace / size_of(trace))[:, : trace.shape[1] // 2].copy() for trace in traces]


def noise(random: Generator, leads: int) -> Waves:
    """Return noise of about unit RMS: recorded, or white to brown. Leads share some of it."""
    if random.random() < 0.75:
        trace = _recorded_noise()[random.integers(len(_recorded_noise()))]
        waves = played(trace, random.uniform(0, 870), between(random, 0.6, 1.24))
    else:
        white = random.normal(size=(2, len(TIMES_S)))
        waves = lfilter([1, 2, 1], [1, -random.choice((0, 0.5, 0.9, 0.99))], white)
        waves /= size_of(waves)
    angles = random.uniform(0, 2 * np.pi, leads)
    return np.column_stack([np.cos(angles), np.sin(angles)]) @ (waves - waves[:, :1])


def burst(random: Generator) -> Waves:
    """Return an envelope from 0 to 1 that lasts from a second to the whole example."""
    middle_s, half_s = random.uniform(0, EXAMPLE_S), between(random, 0.7, 8)
    return 1 / (1 + np.square(np.square(np.square((TIMES_S - middle_s) / half_s))))


def phase_of(random: Generator, hertz: float, unsteadiness: float) -> Waves:
    """Return the phase, in cycles, of an oscillation whose rate strays by the given share."""
    strays = np.interp(TIMES_S, np.linspace(0, EXAMPLE_S, 25), random.normal(size=25))
    return random.random() + np.cumsum(hertz * (1 + unsteadiness * strays)) / TRACE_HZ


def oscillation(random: Generator, cycles: Waves, leads: int, jagged: float) -> Waves:
    """Return waves of about unit RMS, of another shape in each lead: sines if `jagged` is 0."""
    harmonics = np.arange(1, 5)
    heights = jagged ** (harmonics - 1) * random.uniform(0.5, 1.5, (leads, 4))
    shifts = random.uniform(0, 2 * np.pi, (leads, 4))
    angles = (2 * np.pi * harmonics[:, None] * cycles).astype(np.float32)
    waves = (heights * np.cos(shifts)) @ np.sin(angles) + (heights * np.sin(shifts)) @ np.cos(
        angles
    )
    return waves * np.sqrt(2 / (heights**2).sum(axis=1, keepdims=True))


def pulses(times_s: NDArray[np.floating], shape: Waves, peak: int, heights: Waves) -> Waves:
    """Return a copy of `shape` at each time, with its sample `peak` falling on that time."""
    width = shape.shape[1]
    waves = np.zeros((len(shape), len(TIMES_S) + 2 * width + 1))
    for position, height in zip(times_s * TRACE_HZ - peak + width, heights, strict=False):
        first, share = int(position), position % 1
        if 0 <= position < len(TIMES_S) + width:
            waves[:, first : first + width] += height * (1 - share) * shape
            waves[:, first + 1 : first + width + 1] += height * share * shape
    return waves[:, width : width + len(TIMES_S)]
