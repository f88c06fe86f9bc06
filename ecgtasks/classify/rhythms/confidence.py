"""The chance that an episode is real: a logistic model of its evidence and its length."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from ecgtasks.classify.result import Episode
from ecgtasks.classify.rhythms.decoding import log_odds
from ecgtasks.classify.rhythms.ventricular import FRAME_HZ, State
from ecgtasks.classify.timeline import Timeline
from ecgtasks.core.arrays import Integers

READABLE = tuple(state for state in State if state != State.ARTEFACT)
VENTRICULAR = (State.RUN, State.FIBRILLATION)
# For each kind, the states of the waveform that agree with it, and its beats' field of EVIDENCE.
SUPPORT = {
    "ventricular_fibrillation": ((State.FIBRILLATION,), "trust"),
    "asystole": ((State.STANDSTILL, State.FIBRILLATION), "trust"),
    "ventricular_tachycardia": (VENTRICULAR, "label"),
    "pause": (READABLE, "trust"),
    "atrial_fibrillation": (READABLE, "af"),
    "atrial_flutter": (READABLE, "flutter"),
    "supraventricular_tachycardia": (READABLE, "svt"),
    "ventricular_rhythm": (READABLE, "label"),
    "supraventricular_run": (READABLE, "label"),
    "ventricular_couplet": (READABLE, "label"),
    "ventricular_bigeminy": (READABLE, "label"),
    "ventricular_trigeminy": (READABLE, "label"),
    "tachycardia": (READABLE, "trust"),
    "bradycardia": (READABLE, "trust"),
    "paced_rhythm": (READABLE, "label"),
}
LONG_S = 120.0  # beyond this, length adds nothing
SUREST = 0.99  # the references themselves are no better


def with_confidence(episodes: list[Episode], timeline: Timeline, model: Path) -> list[Episode]:
    """Return the same episodes, each with its confidence to two decimals."""
    if not episodes:
        return []
    weights = np.array([_weights(model)[episode.kind] for episode in episodes])
    features = episode_features(episodes, timeline)
    chances = expit((features * weights).sum(axis=1))
    chances = chances.clip(1 - SUREST, SUREST).round(2).tolist()
    return [replace(one, confidence=chance) for one, chance in zip(episodes, chances, strict=True)]


def episode_features(episodes: list[Episode], timeline: Timeline) -> NDArray[np.float64]:
    """Return the logistic model's input, a row for each episode.

    The columns are a constant 1, the mean log odds of its frames and of its beats, and the
    logarithm of its length.
    """
    features = np.ones((len(episodes), 4))
    kinds = np.array([episode.kind for episode in episodes])
    spans_s = np.array([(one.start_s, one.end_s) for one in episodes]).reshape(-1, 2)
    for kind in set(kinds.tolist()):
        (states, field), own = SUPPORT[kind], kinds == kind
        starts_s, ends_s = spans_s[own].T
        frames = timeline.states[:, states].sum(axis=1, dtype=np.float64)
        first, last = ((FRAME_HZ * times_s).astype(np.int64) for times_s in (starts_s, ends_s))
        features[own, 1] = log_odds(_means(frames, first, (last + 1).clip(max=len(frames))))
        beats = (
            timeline.times_s.searchsorted(starts_s),
            timeline.times_s.searchsorted(ends_s, "right"),
        )
        features[own, 2] = _means(timeline.evidence[field], *beats)
    features[:, 3] = np.log(np.minimum(spans_s[:, 1] - spans_s[:, 0], LONG_S))
    return features


def _means(values: NDArray[np.floating], starts: Integers, stops: Integers) -> NDArray[np.float64]:
    """Return the mean of each slice of the values, or 0 for an empty one."""
    sums = np.append(0, np.cumsum(values, dtype=np.float64))
    return (sums[stops] - sums[starts]) / np.maximum(stops - starts, 1)


@cache
def _weights(model: Path) -> dict[str, list[float]]:
    return dict(json.loads(model.read_text())["weights"])
