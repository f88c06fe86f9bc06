"""The rate rules of Moumtadi et al. (2015), "Arrhythmias detection based on wavelet transform"."""

from itertools import groupby

import numpy as np

from ecgtasks.classify.beats import BlockBeats
from ecgtasks.classify.result import EVIDENCE, Episode
from ecgtasks.classify.rhythms.episodes import as_episodes
from ecgtasks.classify.settings import ClassifySettings
from ecgtasks.classify.summary.rates import rates_within
from ecgtasks.classify.timeline import BlockLabels, Labels, Timeline
from ecgtasks.core.spans import covered
from ecgtasks.core.trace import Trace
from ecgtasks.detect import Detection

WINDOW_S = 20.0
FLUTTER_BPM, BRADYCARDIA_BPM, TACHYCARDIA_BPM = 40, 60, 100


class RateRules:
    """A `Classifier` that names each 20 s by its rate alone, and labels every beat Q.

    The settings' limits are not used.

    Where the paper's text says "HR > 60" for bradycardia, we follow its example, "HR < 60". It
    also limits RR, to the same effect. It says nothing of poor signal: we name no window that is
    less than half usable. Neighbouring windows of one name make one episode.
    """

    def label(self, trace: Trace, detection: Detection) -> BlockLabels:
        count = len(detection.beats)
        shapes_mv = np.empty((0, 0, trace.signal_mv.shape[1]), np.float32)
        classes = BlockBeats(np.full(count, "Q"), np.full(count, -1, np.int16), shapes_mv)
        return BlockLabels(detection, classes, np.zeros(count, EVIDENCE), np.empty(0, np.float32))

    def conclude(
        self, timeline: Timeline, settings: ClassifySettings
    ) -> tuple[Labels, list[Episode]]:
        starts_s = np.arange(0, timeline.duration_s, WINDOW_S)
        windows = np.column_stack([starts_s, np.append(starts_s[1:], timeline.duration_s)])
        rates = rates_within(timeline.times_s, timeline.rr_s, windows)
        usable_s = covered(timeline.usable, *windows.T)
        kinds = list(map(_window_kind, rates, usable_s, np.diff(windows)[:, 0]))
        episodes = []
        for kind, group in groupby(range(len(kinds)), kinds.__getitem__):
            if kind:
                members = windows[list(group)]
                episodes += as_episodes(kind, np.array([[members.min(), members.max()]]), timeline)
        return timeline.labels, episodes


def _window_kind(rate_bpm: float | None, usable_s: float, length_s: float) -> str | None:
    """Return the kind of episode that a window's rate means, or None."""
    if usable_s < (WINDOW_S if rate_bpm is None else length_s) / 2:
        return None
    if rate_bpm is None or rate_bpm < FLUTTER_BPM:
        return "ventricular_fibrillation"
    if rate_bpm < BRADYCARDIA_BPM:
        return "bradycardia"
    return "ventricular_tachycardia" if rate_bpm > TACHYCARDIA_BPM else None
