"""Beats from the slope energy of all leads, each weighted by how far its peaks stand out."""

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d
from scipy.signal import find_peaks

from ecgtasks._recording import Signal
from ecgtasks.detect._dead import live_leads
from ecgtasks.detect._resample import RATE_HZ, to_working_rate
from ecgtasks.detect._result import Detection, Quality
from ecgtasks.detect._settings import DetectSettings


def detect(signal_mv: Signal, fs_hz: float, settings: DetectSettings) -> Detection:
    leads, dead = live_leads(signal_mv, fs_hz, settings.flat_s)
    slow = to_working_rate(leads, fs_hz)
    band = uniform_filter1d(slow, 3) - uniform_filter1d(slow, 13)
    envelope = np.sqrt(np.abs(uniform_filter1d(band**2, 13)))
    tops = maximum_filter1d(envelope, 256)[:, ::32]
    level = np.maximum(median_filter(tops, (1, 41), mode="reflect"), 0.02)
    floor = median_filter(envelope[:, ::8], (1, 49), mode="reflect")[:, ::4]
    trust = np.clip(1 - 2 * (floor + 0.005) / level, 0.02, 1) ** 2
    trust[tops < 1e-4] = 1e-4
    weight = np.repeat(trust / trust.sum(axis=0) / level, 32, axis=1)[:, : slow.shape[1]]
    peaks, _ = find_peaks((weight * envelope).sum(axis=0), 0.36, distance=0.24 * RATE_HZ)
    reach = round(0.06 * fs_hz)
    near = np.round(peaks * fs_hz / RATE_HZ).astype(np.int64)[:, None] + np.arange(
        -reach, reach + 1
    )
    near = near.clip(0, len(signal_mv) - 1)
    lead = leads[np.argmax(trust.mean(axis=1) > 0.5 * trust.mean(axis=1).max())]
    height = np.abs(lead - uniform_filter1d(lead, 8 * reach + 1))[near]
    beats = near[np.arange(len(near)), height.argmax(axis=1)]
    lost = dead.all(axis=0)
    kept = ~lost[beats]
    quality = np.where(lost, Quality.NO_SIGNAL, Quality.USABLE).astype(np.uint8)
    return Detection(beats[kept], quality, trust[:, peaks[kept] // 32].T.astype(np.float32))
