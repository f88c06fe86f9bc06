"""Choose the beats whose answers are expected to put most labels right."""

import numpy as np
from scipy.special import ndtr

from ecgtasks.classify.timeline import Labels
from ecgtasks.core.arrays import Doubles, Integers, Mask
from ecgtasks.review.similar import ERROR_VARIANCE, Belief

WORTH = np.array([0.5, 1.0, 2.0])  # of being right about whether a beat is N, S and V
SAMPLE_BEATS, CANDIDATES = 300, 60
DOUBT_POWER, LEAST_DOUBT = 0.6, 1e-4  # doubtful beats are sampled most, but any may be
STANDS_FOR = 0.6  # the least likeness of a beat to the question that stands for it


def choose_questions(belief: Belief, is_open: Mask, most: int) -> Integers:
    """Return up to `most` of the open beats, the most useful first.

    Each choice allows for what the answers to the earlier ones will tell, whatever they are.
    """
    scores = belief.scores()[0][:, : len(WORTH)]
    doubt = ndtr(-np.abs(scores) / np.sqrt(1 + ERROR_VARIANCE)).sum(axis=1)
    beats, counts = _sample(np.flatnonzero(is_open), doubt[is_open] ** DOUBT_POWER + LEAST_DOUBT)
    covariances = belief.covariances(beats, len(WORTH))
    spread = np.sqrt(1 + np.einsum("cii->ci", covariances))
    z = (scores[beats].T / spread).clip(-4.5, 4.5)
    density, stakes = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), WORTH[:, None] * counts

    chosen: list[int] = []
    for left in range(len(beats), max(len(beats) - most, 0), -1):
        correlations = covariances / spread[:, :, None] / spread[:, None]
        # The expected change of all chances, to first order, is cheap and makes the short list.
        change = (((stakes * density)[:, None] @ np.abs(correlations))[:, 0] * density).sum(axis=0)
        change[chosen] = -1
        listed = np.argsort(-change, kind="stable")[: min(CANDIDATES, left)]
        gains = _expected_gains(z, density, correlations[:, listed], listed, stakes)
        chosen.append(int(listed[gains.argmax()]))
        shared = covariances[:, chosen[-1]]
        covariances -= shared[:, :, None] * (shared / (1 + shared[:, chosen[-1:]]))[:, None]
    return beats[chosen]


def _expected_gains(
    z: Doubles, density: Doubles, correlations: Doubles, asked: Integers, stakes: Doubles
) -> Doubles:
    """Return the worth of asking about each of these beats, averaged over a yes and a no.

    An answer is worth the errors that it is expected to remove, plus the squared change of the
    chances, which counts what it teaches without yet changing a label.
    """
    before, gains = ndtr(z)[:, None], np.zeros(len(asked))
    for sign in (1, -1):
        chance = ndtr(sign * z[:, asked])
        pull = density[:, asked] / chance
        remaining = 1 - correlations**2 * (pull * (pull + sign * z[:, asked]))[:, :, None]
        after = ndtr((z[:, None] + sign * correlations * pull[:, :, None]) / np.sqrt(remaining))
        worth = ((1 - 2 * after) * np.sign(z)[:, None]).clip(min=0) + (after - before) ** 2
        gains += ((worth @ stakes[:, :, None])[:, :, 0] * chance).sum(axis=0)
    return gains


def _sample(beats: Integers, weights: Doubles) -> tuple[Integers, Doubles]:
    """Return about SAMPLE_BEATS beats, drawn evenly by weight, and how many each represents."""
    if len(beats) <= SAMPLE_BEATS:
        return beats, np.ones(len(beats))
    chances = weights
    for _ in range(5):  # no chance can pass 1, so what is cut off is spread over the rest
        chances = np.minimum(chances * SAMPLE_BEATS / chances.sum(), 1)
    drawn = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0) > 0
    return beats[drawn], 1 / chances[drawn]


def beats_behind(belief: Belief, asked: Integers, labels: Labels, is_open: Mask) -> list[Integers]:
    """Return for each question the open beats of its class that are like it, and like none more."""
    beats = np.flatnonzero(is_open)
    if not len(asked):
        return []
    likeness = belief.space.likeness(beats, asked) * (labels[beats, None] == labels[asked])
    nearest = np.where(likeness.max(axis=1) >= STANDS_FOR, likeness.argmax(axis=1), -1)
    nearest[np.searchsorted(beats, asked)] = np.arange(len(asked))
    return [beats[nearest == number] for number in range(len(asked))]
