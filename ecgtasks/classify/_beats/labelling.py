"""From a block's signal and beats to their classes."""

import numpy as np
from scipy.ndimage import median_filter

from ecgtasks._recording import Signal
from ecgtasks.classify._beats import waves
from ecgtasks.classify._beats.groups import BlockBeats, group_block, unlikeness
from ecgtasks.detect._result import Detection


def label_beats(signal_mv: Signal, fs_hz: float, detection: Detection) -> BlockBeats:
    """A beat unlike the median one is V; a like one that comes early is S."""
    traces = waves.working_traces(signal_mv, fs_hz)
    marks = detection.beats * (waves.FS_HZ / fs_hz)
    centres = waves.centre_on_energy(traces, marks, detection.lead_weights)
    labels = np.full(len(marks), "N")
    if len(marks) > 2:
        qrs = waves.centred(waves.cut(traces, centres, 12, 14)).reshape(len(marks), -1)
        rr = np.diff(marks)
        labels[1:][rr < 0.8 * median_filter(rr, 9)] = "S"
        labels[unlikeness(qrs, np.median(qrs, axis=0)[None])[:, 0] > 0.35] = "V"
    return group_block(traces, centres, labels)
