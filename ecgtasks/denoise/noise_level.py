"""The power of noise that comes and goes, measured between the QRS complexes."""

import numpy as np

from ecgtasks.core.recording import Indices
from ecgtasks.core.smoothing import TINY, frame_means, weighted_mean
from ecgtasks.core.stretches import LeadRows, LeadStretch

FRAME_S = 0.04
QRS_FRAMES = 1  # on each side of the peak's
WINDOW_S = 0.24  # half-width: muscle noise comes in bursts of a few tenths of a second
TYPICAL_S = 0.36  # a little longer, so that one sharp wave cannot set the typical power
OUTLIER_TIMES = 6.0  # of the typical power: more is a spike or a missed beat, not noise
UNSEEN = 1e-3  # the weight of a QRS or a gap, which counts only where nothing else is in reach


class NoiseTracker:
    """Follows the power of a stretch's noise, frame by frame."""

    def __init__(self, stretch: LeadStretch) -> None:
        self.frame = max(round(FRAME_S * stretch.fs_hz), 1)  # samples
        self.rate_hz = stretch.fs_hz / self.frame  # frames a second
        weights = np.maximum(frame_means(stretch.known_row, self.frame), UNSEEN)
        in_qrs = stretch.beats[:, None] // self.frame + np.arange(-QRS_FRAMES, QRS_FRAMES + 1)
        weights.put(in_qrs, UNSEEN, mode="clip")
        self._mean = weighted_mean(weights, WINDOW_S * self.rate_hz)
        self._longer_mean = weighted_mean(weights, TYPICAL_S * self.rate_hz)

    def noise(self, powers: LeadRows) -> LeadRows:
        """Return the part of each frame's mean square that is noise."""
        typical = np.exp(self._longer_mean(np.log(powers + TINY)))
        return self._mean(np.minimum(powers, OUTLIER_TIMES * typical))

    def at(self, powers: LeadRows, samples: Indices) -> LeadRows:
        """Return the power in the frame of each of these samples, as leads x samples."""
        frames = np.minimum(np.maximum(samples // self.frame, 0), powers.shape[1] - 1)
        return powers[np.arange(len(powers))[:, None], frames]
