"""The default detector: a network gives evidence, and rules turn it into beats and quality."""

from functools import partial
from math import ceil

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, uniform_filter1d

from ecgtasks.core.arrays import Floats
from ecgtasks.core.recording import Indices, Signal
from ecgtasks.core.spans import Times
from ecgtasks.core.trace import TRACE_HZ, Trace
from ecgtasks.detect.decision import choose_beats
from ecgtasks.detect.network import FRAME, FRAME_HZ, SCALE_STEP, weigh_evidence
from ecgtasks.detect.peaks import peak_times
from ecgtasks.detect.result import Detection, Quality
from ecgtasks.detect.settings import DetectSettings
from ecgtasks.detect.too_fast import excessive_rate_bpm

FRAME_MIDDLE_S = (FRAME - 1) / 2 / TRACE_HZ
MAINS_PERIOD_S = 0.018
ORDINARY_BPM = (40, 110)  # at other counts, the heart may be too fast for the network
STORED_STEP = np.float32(2**-10)
STEP_ASIDE_S = 0.02  # a beat whose very peak is missing moves this far to a sample that is there


def detect(trace: Trace, settings: DetectSettings) -> Detection:
    """Find a trace's beats with the network, and grade each of its samples."""
    leads, dead, waves, fs_hz = trace.bridged_mv, trace.dead, trace.waves_mv, trace.fs_hz
    if short := -waves.shape[1] % SCALE_STEP:
        waves = np.pad(waves, ((0, 0), (0, short)))
    edges = np.ceil(np.arange(waves.shape[1] // FRAME + 1) * fs_hz / FRAME_HZ).astype(np.int64)
    edges = edges.clip(max=leads.shape[1])
    live = _live_frames(dead, edges)

    evidence = weigh_evidence(waves, live)
    buzz_mv = partial(_buzz_mv, leads, fs_hz, edges)
    frames, noisy = choose_beats(evidence, waves, live, buzz_mv, settings.refractory_s)
    counted_bpm = 60 * len(frames) * fs_hz / leads.shape[1]
    is_ordinary = ORDINARY_BPM[0] < counted_bpm < ORDINARY_BPM[1] and noisy.mean() < 0.1
    too_fast_bpm = None if is_ordinary else excessive_rate_bpm(leads, fs_hz)
    if too_fast_bpm:
        frames, noisy = frames[:0], np.ones_like(noisy)
    quality = np.repeat(
        np.where(noisy, Quality.NOISY, Quality.USABLE).astype(np.uint8), np.diff(edges)
    )
    quality[dead.all(axis=0)] = Quality.NO_SIGNAL.value

    trust = np.ascontiguousarray(evidence.trust[:, np.round(frames).astype(np.int64)].T)
    if not len(frames):
        return Detection(np.empty(0, np.int64), quality, trust, too_fast_bpm=too_fast_bpm)
    centres_s = frames / FRAME_HZ + FRAME_MIDDLE_S
    peaks_s = _kept_apart(peak_times(waves, centres_s, trust), centres_s, settings.refractory_s)
    beats, kept = _on_usable_samples(peaks_s, quality, fs_hz)
    offsets = (peaks_s * fs_hz - beats).astype(np.float32)
    return Detection(beats[kept], quality, _rounded(trust[kept]), _rounded(offsets[kept]))


def _rounded(values: Floats) -> Floats:
    """Drop the digits that mean nothing. They would take more room in a store than the others."""
    return np.rint(values / STORED_STEP) * STORED_STEP


def _buzz_mv(leads: Signal, fs_hz: float, edges: Indices) -> Signal:
    """Return hum and hiss, which the network never sees.

    The median leaves out the beats' own share.
    """
    fast = np.abs(leads - uniform_filter1d(leads, max(round(MAINS_PERIOD_S * fs_hz), 3)))
    by_frame = uniform_filter1d(fast, max(round(fs_hz / FRAME_HZ), 1))
    frames = by_frame.take(edges[:-1], axis=1, mode="clip")
    return np.array([median_filter(lead, FRAME_HZ // 2 | 1) for lead in frames])


def _live_frames(dead: NDArray[np.bool_], edges: Indices) -> NDArray[np.bool_]:
    """Return which frames have a signal. A gap shorter than a frame is bridged well enough."""
    live = np.tile(edges[:-1] < dead.shape[1], (len(dead), 1))
    for lead in np.flatnonzero(dead.any(axis=1)):
        before = np.r_[0, np.cumsum(~dead[lead])]
        live[lead] &= (np.diff(before[edges]) > 0) | ~dead[lead].take(edges[:-1], mode="clip")
    return live


def _kept_apart(peaks_s: Times, centres_s: Times, refractory_s: float) -> Times:
    """Move the beats whose peaks are too near each other back to their centres, which are not."""
    while (close := np.diff(peaks_s) < refractory_s).any():
        moved = (np.r_[close, False] | np.r_[False, close]) & (peaks_s != centres_s)
        if not moved.any():
            break
        peaks_s = np.where(moved, centres_s, peaks_s)
    return peaks_s


def _on_usable_samples(
    peaks_s: Times, quality: NDArray[np.uint8], fs_hz: float
) -> tuple[Indices, NDArray[np.bool_]]:
    """Return the nearest usable sample to each peak, and whether there is one."""
    steps = np.arange(1, 2 * ceil(STEP_ASIDE_S * fs_hz) + 2)
    near = np.rint(peaks_s * fs_hz).astype(np.int64)[:, None] + steps // 2 * (-1) ** steps
    usable = (
        (near >= 0)
        & (near < len(quality))
        & (quality.take(near, mode="clip") == Quality.USABLE.value)
    )
    beats = near[np.arange(len(near)), usable.argmax(axis=1)]
    ascending = np.append(True, beats[1:] > np.maximum.accumulate(beats)[:-1])
    return beats, usable.any(axis=1) & ascending
