"""Records given as beats and labels, for testing the rules apart from the models."""

import numpy as np

from ecgtasks.classify import ClassifySettings
from ecgtasks.classify.beats import BlockBeats
from ecgtasks.classify.conclusion import conclude
from ecgtasks.classify.holter import Holter
from ecgtasks.classify.moumtadi import RateRules
from ecgtasks.classify.record import RecordLabeller
from ecgtasks.classify.result import EVIDENCE
from ecgtasks.classify.rhythms.ventricular import State
from ecgtasks.classify.timeline import BlockLabels
from ecgtasks.core.blocks import Block
from ecgtasks.core.recording import Header, Lead
from ecgtasks.core.spans import union, within
from ecgtasks.core.trace import Trace
from ecgtasks.detect import Detection, Quality


class Given(Holter):
    """The default method, with what its models would have found given in advance."""

    def __init__(self, labels, evidence, fibrillation):
        self.given = labels, evidence, fibrillation

    def label(self, trace, detection):
        labels, evidence, fibrillation = self.given
        groups = np.full(len(labels), -1, np.int16)
        classes = BlockBeats(
            np.where(labels == "P", "Q", labels),
            groups,
            np.empty((0, 0, 1), np.float32),
            paced=labels == "P",
        )
        states = np.eye(1, len(State), dtype=np.float32)
        return BlockLabels(detection, classes, evidence, states, fibrillation)


def beats_at(*intervals_s, start_s=0.5):
    """Beat times from lists of intervals."""
    return start_s + np.cumsum(np.concatenate([[0], *intervals_s]))


def analyse(
    times_s,
    labels="",
    *,
    duration_s=None,
    noisy=(),
    no_signal=(),
    af=(),
    flutter=(),
    svt=(),
    vf=(),
    sureness=5,
    start_time=None,
    fs_hz=1000,
    **settings,
):
    """Labels that are not given are N, and P is a paced beat. Stretches are pairs of seconds."""
    times_s = np.asarray(times_s, float)
    count = round((duration_s or times_s[-1] + 0.5) * fs_hz)
    quality = np.zeros(count, np.uint8)
    for value, spans in ((Quality.NOISY, noisy), (Quality.NO_SIGNAL, no_signal)):
        for start_s, end_s in spans:
            quality[round(start_s * fs_hz) : round(end_s * fs_hz)] = value
    evidence = np.zeros(len(times_s), EVIDENCE)
    evidence["label"] = evidence["trust"] = sureness
    for name, spans in (("af", af), ("flutter", flutter), ("svt", svt)):
        evidence[name] = np.where(within(times_s, union(spans)), sureness, -5)
    given = Given(
        np.array(list(labels.ljust(len(times_s), "N")), "U1"),
        evidence,
        tuple((round(a * fs_hz), round(b * fs_hz), 300.0) for a, b in vf),
    )
    chosen = ClassifySettings(**settings)
    header = Header(fs_hz, count, (Lead("II", 200),), start_time)
    labeller = RecordLabeller(header, given if chosen.method == "holter" else RateRules())
    beats = np.round(times_s * fs_hz).astype(np.int64)
    block = Block(np.broadcast_to(np.float32(0), (count, 1)), 0, 0, count)
    detection = Detection(beats, quality, np.ones((len(beats), 1), np.float32))
    labeller.add(block, Trace(block.signal_mv, fs_hz), detection)
    return conclude(labeller.finish(), header, chosen)


def listed(analysis, *kinds):
    """Episodes as kind, start and end, to the millisecond."""
    return [
        (one.kind, round(one.start_s, 3), round(one.end_s, 3))
        for one in analysis.episodes
        if not kinds or one.kind in kinds
    ]
