"""ECGs written beat by beat, so that a test can spell out its rhythm."""

import numpy as np

from ecgtasks.classify.beats import label_beats
from ecgtasks.core.trace import Trace
from ecgtasks.detect import Detection

# Each wave is (centre in s, width in s, mV in each of two leads).
P = [(-0.16, 0.022, (0.15, 0.07))]
ECTOPIC_P = [(-0.13, 0.018, (-0.1, 0.09))]
NARROW = [
    (-0.024, 0.008, (-0.1, 0.2)),
    (0, 0.01, (1.2, -0.8)),
    (0.025, 0.01, (-0.25, -0.2)),
    (0.24, 0.045, (0.3, 0.1)),
]
BLOCKED = [(-0.02, 0.02, (0.6, -0.9)), (0.025, 0.02, (0.8, -1.1)), (0.27, 0.05, (-0.25, 0.4))]
WIDE = [(0, 0.028, (-1.4, 1.2)), (0.05, 0.028, (-0.3, 0.4)), (0.25, 0.055, (0.5, -0.5))]
OTHER_WIDE = [(0, 0.03, (1.6, 1.5)), (0.06, 0.03, (-0.4, -0.2)), (0.26, 0.055, (-0.5, -0.5))]
CAPTURED = [(0, 0.03, (-0.9, -1.3)), (0.055, 0.022, (-0.6, -0.7)), (0.3, 0.06, (0.4, 0.5))]
STIMULUS = [(-0.08, 0.002, (1.0, 0.7))]
WAVES = {
    "n": P + NARROW,
    "a": ECTOPIC_P + NARROW,
    "j": NARROW,
    "b": P + BLOCKED,
    "v": WIDE,
    "w": OTHER_WIDE,
    "p": STIMULUS + CAPTURED,
    "c": CAPTURED,
    "x": [(-0.08, 0.008, (1.2, -0.8)), *CAPTURED],  # ectopic, and as abrupt as a stimulus
}


class Heart:
    """`rhythm` is a list of (kind of beat, seconds since the one before)."""

    def __init__(self, rhythm, fs_hz=360.0, jitter=0.012):
        rng = np.random.default_rng(0)
        self.kinds = np.array([kind for kind, _ in rhythm])
        times_s = np.cumsum([rr_s * rng.normal(1, jitter) for _, rr_s in rhythm])
        self.fs_hz, self.beats = fs_hz, np.round(times_s * fs_hz).astype(np.int64)
        seconds = np.arange(round((times_s[-1] + 0.6) * fs_hz)) / fs_hz
        signal = rng.normal(0, 0.012, (len(seconds), 2))
        for time_s, kind in zip(times_s, self.kinds, strict=True):
            near = slice(*np.searchsorted(seconds, [time_s - 0.3, time_s + 0.55]))
            for centre_s, width_s, height_mv in WAVES[kind]:
                pulse = np.exp(-0.5 * ((seconds[near] - time_s - centre_s) / width_s) ** 2)
                signal[near] += np.outer(pulse, height_mv)
        self.signal_mv = signal.astype(np.float32)

    def classes(self):
        return classes_of(self.signal_mv, self.fs_hz, self.beats)

    def share(self, kinds, label):
        """Of the beats of these kinds, the share that get this label."""
        return (self.classes().labels[np.isin(self.kinds, list(kinds))] == label).mean()


def classes_of(signal_mv, fs_hz, beats, weights=None):
    if weights is None:
        weights = np.ones((len(beats), signal_mv.shape[1]), np.float32)
    quality = np.zeros(len(signal_mv), np.uint8)
    return label_beats(Trace(signal_mv, fs_hz), Detection(beats, quality, weights))


def sinus(count, rr_s=0.8):
    return [("n", rr_s)] * count
