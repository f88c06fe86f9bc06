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
    """A row for each: one, the mean log odds of its frames and of its beats, its log length."""
    features = np.ones((len(episodes), 4))
    for row, episode in zip(features, episodes, strict=True):
        states, field = SUPPORT[episode.kind]
        frames = timeline.states[
            int(episode.start_s * FRAME_HZ) : int(episode.end_s * FRAME_HZ) + 1
        ]
        first = np.searchsorted(timeline.times_s, episode.start_s)
        beats = timeline.evidence[field][
            first : np.searchsorted(timeline.times_s, episode.end_s, "right")
        ]
        row[1] = log_odds(frames[:, states].sum(axis=1, dtype=np.float64).mean())
        row[2] = beats.mean(dtype=np.float64) if len(beats) else 0
        row[3] = np.log(min(episode.end_s - episode.start_s, LONG_S))
    return features


@cache
def _weights(model: Path) -> dict[str, list[float]]:
    return dict(json.loads(model.read_text())["weights"])
