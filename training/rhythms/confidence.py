"""Calibrate the episodes' confidence: `python -m training.rhythms.confidence`.

Run it after any other model has changed. It learns from what the networks find in patients that
they never saw.
"""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from ecgtasks.classify.holter import CALIBRATION
from ecgtasks.classify.result import EPISODE_KINDS
from training.databases import training_records
from training.rhythms.left_out import analyse, is_real

DATABASES = ("mitdb", "svdb", "vfdb", "cudb", "alarms", "chapman", "cinc2017", "ludb-waves")
MOST_FROM_RECORD = 10  # episodes of one kind that count in full
# The SD of each weight about the one that all kinds share, on which a rare kind then leans.
SPREADS = (1.0, 0.25, 0.25, 0.25)


@dataclass(frozen=True)
class Judged:
    """An episode's features, and whether the reference confirms it."""

    record: str
    kind: str
    features: NDArray[np.float64]
    real: bool


def judged_episodes(records: Sequence[str]) -> list[Judged]:
    """Return the episodes found in these records that a reference can confirm or refute."""
    return [
        Judged(record, episode.kind, features, real)
        for record in records
        for episode, features in analyse(record, None)[1].items()
        if (real := is_real(record, episode)) is not None
    ]


def shares(episodes: Sequence[Judged]) -> NDArray[np.float64]:
    """Return each episode's weight, so that one patient's many couplets do not drown the rest."""
    counts = Counter((one.record, one.kind) for one in episodes)
    return np.array([min(MOST_FROM_RECORD / counts[one.record, one.kind], 1) for one in episodes])


def fit_weights(episodes: Sequence[Judged]) -> dict[str, list[float]]:
    """Fit a logistic regression by Newton's method: shared weights, plus each kind's own."""
    features = np.array([one.features for one in episodes])
    groups = np.array([[1, *(one.kind == kind for kind in EPISODE_KINDS)] for one in episodes])
    design = (groups[:, :, None] * features[:, None]).reshape(len(episodes), -1)
    penalty = np.r_[np.full(len(SPREADS), 0.1), np.tile(SPREADS, len(EPISODE_KINDS)) ** -2]
    real, share = np.array([one.real for one in episodes]), shares(episodes)
    weights = np.zeros(design.shape[1])
    for _ in range(30):
        chances = expit(design @ weights)
        curvature = design.T * (share * chances * (1 - chances)) @ design + np.diag(penalty)
        slope = design.T @ (share * (real - chances)) - penalty * weights
        weights += np.linalg.solve(curvature, slope)
    shared, *own = weights.reshape(-1, len(SPREADS))
    return {k: (shared + w).round(3).tolist() for k, w in zip(EPISODE_KINDS, own, strict=True)}


def main() -> None:
    weights = fit_weights(judged_episodes(training_records(*DATABASES)))
    rows = ",\n".join(f'  "{kind}": {json.dumps(row)}' for kind, row in weights.items())
    CALIBRATION.write_text(f'{{"weights": {{\n{rows}\n}}}}\n')


if __name__ == "__main__":
    main()
