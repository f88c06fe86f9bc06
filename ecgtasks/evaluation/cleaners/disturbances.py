"""What is added to a reference: made-up noise, hum and wander, or a record of them."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ecgtasks.evaluation.cleaners.settings import CompareSettings

Noise = NDArray[np.float64]  # one lead, at any scale
Source = Callable[[np.random.Generator, int, float], Noise]  # of a length, at a sampling rate

WANDER_CORNER_HZ = 0.2  # above it, the power of recorded wander falls as the fourth power
HUM_DRIFT_HZ, HUM_SWELL, HUM_OVERTONE = 0.1, 0.3, 0.2
NOISE_ABOVE_HZ = 5.0  # a record of noise holds wander too, which is not the denoisers' job


@dataclass(frozen=True)
class Disturbance:
    """One kind of noise, to be added at one signal-to-noise ratio."""

    name: str
    stage: str  # whose job it is
    snr_db: float
    source: Source


@dataclass(frozen=True)
class Recorded:
    """A real recording of noise or wander."""

    samples: NDArray[np.float32]  # one lead, without gaps
    fs_hz: float


def disturbances(
    settings: CompareSettings, noise: Recorded | None = None, wander: Recorded | None = None
) -> list[Disturbance]:
    """Return each kind of noise that the settings ask for, at each of its ratios."""
    made_up: dict[str, tuple[str, Source]] = {
        "white": ("denoise", white),
        "hum": ("denoise", partial(hum, settings.mains_hz)),
        "wander": ("baseline", slow_wander),
    }
    sources = {kind: made_up[kind] for kind in settings.kinds()}
    if noise:
        sources["recorded noise"] = "denoise", partial(excerpt_of, noise, NOISE_ABOVE_HZ)
    if wander:
        sources["recorded wander"] = "baseline", partial(excerpt_of, wander, None)
    levels = {"denoise": settings.snr_db, "baseline": settings.wander_snr_db}
    return [
        Disturbance(name, stage, snr_db, source)
        for name, (stage, source) in sources.items()
        for snr_db in sorted(set(levels[stage]))
    ]


def white(random: np.random.Generator, length: int, fs_hz: float) -> Noise:
    return random.standard_normal(length)


def hum(mains_hz: float, random: np.random.Generator, length: int, fs_hz: float) -> Noise:
    """Return mains hum with a second harmonic.

    Its frequency and size drift over some tens of seconds.
    """
    seconds = np.arange(length) / fs_hz
    drift, swell, start = random.uniform(0, 2 * np.pi, 3)
    frequency_hz = mains_hz + HUM_DRIFT_HZ * np.sin(seconds / 8 + drift)
    phase = start + 2 * np.pi * np.cumsum(frequency_hz) / fs_hz
    size = 1 + HUM_SWELL * np.sin(seconds / 4 + swell)
    return size * (np.sin(phase) + HUM_OVERTONE * np.sin(2 * phase))


def slow_wander(random: np.random.Generator, length: int, fs_hz: float) -> Noise:
    """Return random wander with the spectrum of recorded wander."""
    frequencies_hz = np.fft.rfftfreq(2 * length, 1 / fs_hz)  # twice, so that the ends differ
    spectrum = np.fft.rfft(random.standard_normal(2 * length))
    return np.fft.irfft(spectrum / np.hypot(1, (frequencies_hz / WANDER_CORNER_HZ) ** 2))[:length]


def excerpt_of(
    record: Recorded, above_hz: float | None, random: np.random.Generator, length: int, fs_hz: float
) -> Noise:
    """Return a random piece of a record at `fs_hz`, high-passed at `above_hz` if given.

    A record that is too short is continued by its mirror image.
    """
    from scipy import signal  # slow to import, and only the workers need it

    ratio = Fraction(fs_hz / record.fs_hz).limit_denominator(1000)
    needed = int(length / ratio) + 2
    start = random.integers(max(len(record.samples) - needed, 0) + 1)
    piece = record.samples[start : start + needed].astype(np.float64)
    piece = np.pad(piece - piece.mean(), (0, needed - len(piece)), "symmetric")
    piece = signal.resample_poly(piece, ratio.numerator, ratio.denominator, padtype="line")
    if above_hz:
        sections = signal.butter(2, above_hz, "highpass", fs=fs_hz, output="sos")
        piece = signal.sosfiltfilt(sections, piece)
    return piece[:length]
