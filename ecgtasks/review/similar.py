"""Spread a reviewer's answers to the beats that are like the answered ones.

Each class has a score at every beat, which starts as the network's log odds. The network's error
in that score is taken to vary smoothly from a beat to the beats like it: it is a Gaussian process.
An answer is a probit observation of every class's score at one beat, and is taken in by moment
matching (assumed density filtering). So an answer moves doubtful beats further than sure ones, and
answers that disagree divide the beats between them.

The constants were chosen on svdb and DS1; `python -m benchmarks.assisted` measures them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter
from scipy.special import expit, log_ndtr

from ecgtasks.classify.beats.traits import DOMINANCE, HIDDEN, LOG_ODDS, TRAITS
from ecgtasks.classify.result import BEAT_CLASSES, Analysis
from ecgtasks.core.arrays import Doubles, Floats, Integers
from ecgtasks.review.correction import ANSWERS, MOST_ANSWERS

ERROR_VARIANCE = 7.5  # of a score
# The largest score that the network is trusted with. It is often sure, and wrong, about all of a
# patient's ectopic beats at once, and seldom about the normal ones.
SUREST_NORMAL, SUREST_ECTOPIC = 8.0, 4.0
# The share of its scores that it loses at a beat where it was shown to be wrong. A lone S or F beat
# may look just like the normal ones, so it must not take them all with it.
DISCOUNT, SUBTLE_DISCOUNT = 0.7, 0.3
SUBTLE = (ANSWERS.index("S"), ANSWERS.index("F"))
KEEP_V = 1.5  # a missed V beat costs most, so another class must beat its score by this much
BY_RULE = 2  # the log odds of a label that a rule gave against the network, as in fibrillation
# The weight of each coordinate. Beats that lie 1 apart have a likeness of 0.6.
EARLY, LATE, INTERVAL, TIME, CHANCE, LABEL = 1.1, 0.45, 1.5, 0.85, 0.06, 0.17
DOMINANT, NETWORK, CLUSTER = 0.15, 0.11, 0.25
PACE_BEATS = 17
DRIFT_S = 1800.0  # a shorter record has less than the whole weight of time
LEAST_LIKENESS = 0.1  # a beat takes a class only if it is this like an answer of that class
BEATS_AT_ONCE = 8192


@dataclass(frozen=True)
class BeatSpace:
    """A record's beats as points, with the machine's scores."""

    points: Floats  # beats x coordinates
    scores: Doubles  # beats x ANSWERS
    classes: Integers  # the machine's, as indices into ANSWERS

    def likeness(self, beats: Integers, others: Integers) -> Floats:
        """Return beats x others: 1 for twins, falling to 0."""
        a, b = self.points[beats], self.points[others]
        halves = [np.einsum("ij,ij->i", each, each) / 2 for each in (a, b)]
        return np.exp((a @ b.T - halves[0][:, None] - halves[1]).clip(-30, 0))


def beat_space(analysis: Analysis, traits: NDArray[np.int8], fs_hz: float) -> BeatSpace:
    """Place the machine's beats by their timing, their shape and what the network made of them.

    `traits` may have no columns, as in a store of an earlier release. Labels, intervals and
    morphology clusters must then do alone.
    """
    beats = analysis.beats
    is_class = beats.labels[:, None] == np.array(ANSWERS)
    log_odds = np.where(is_class, SUREST_ECTOPIC, -SUREST_NORMAL)
    if traits.shape[1] == TRAITS:
        overruled = (is_class & (traits[:, LOG_ODDS].max(axis=1) > 0)[:, None])[:, LOG_ODDS]
        overruled = (overruled & (traits[:, LOG_ODDS] < 0)).any(axis=1, keepdims=True)
        by_rule = np.where(is_class[:, LOG_ODDS], BY_RULE, traits[:, LOG_ODDS].clip(max=-BY_RULE))
        log_odds[:, LOG_ODDS] = np.where(overruled, by_rule, traits[:, LOG_ODDS])
    else:
        traits = np.zeros((len(is_class), TRAITS), np.int8)
    surest = np.where(beats.labels == "N", SUREST_NORMAL, SUREST_ECTOPIC)[:, None]

    before, after, pace = _log_intervals(beats.rr_s)
    points = np.column_stack(
        [
            EARLY * np.tanh(2 * (before - pace)),
            LATE * np.tanh(2 * (after - pace)),
            INTERVAL * before,
            TIME * beats.samples / fs_hz / max(analysis.summary.duration_s, DRIFT_S),
            CHANCE * np.log(expit(traits[:, LOG_ODDS].astype(np.float32)) + 0.003),
            LABEL * is_class[:, : len(BEAT_CLASSES)],
            DOMINANT * traits[:, DOMINANCE],
            NETWORK * traits[:, HIDDEN],
            CLUSTER * (beats.groups[:, None] == np.arange(len(analysis.groups))),
        ]
    )
    scores = surest * np.tanh(log_odds / surest)
    return BeatSpace(points.astype(np.float32), scores, is_class.argmax(axis=1))


def _log_intervals(rr_s: Floats) -> tuple[Doubles, Doubles, Doubles]:
    """Return the logarithms of the interval before each beat, after it, and usual near it."""
    known = np.flatnonzero(np.isfinite(rr_s))
    filled_s = np.ones(len(rr_s) + 1)
    if len(known):
        filled_s = np.interp(np.arange(len(rr_s) + 1), known, rr_s[known]).clip(0.15, 4)
    pairs_s = np.pad((filled_s[:-1] + filled_s[1:]) / 2, PACE_BEATS, "edge")  # even in bigeminy
    pace_s = median_filter(pairs_s, PACE_BEATS)[PACE_BEATS:-PACE_BEATS]
    return np.log(filled_s[:-1]), np.log(filled_s[1:]), np.log(pace_s)


class Belief:
    """What the answers so far say of every beat's scores.

    `answers` maps beats of `space` to indices into ANSWERS, in the order that they were given.
    """

    def __init__(self, space: BeatSpace, answers: dict[int, int]) -> None:
        self.space = space
        self._beats = np.array(list(answers), np.int64)[-MOST_ANSWERS:]
        self._classes = np.array(list(answers.values()), np.int64)[-MOST_ANSWERS:]
        count = len(self._beats)
        # With k as a beat's prior covariance with the answered ones, its mean score has risen by
        # `_shifts @ k`, and its variance has fallen by the squares of `_factors @ k`.
        self._shifts = np.zeros((len(ANSWERS), count))
        self._factors = np.zeros((len(ANSWERS), count, count))
        likeness = space.likeness(self._beats, self._beats).astype(np.float64)
        priors = self._prior(self._beats, likeness)
        for step, covariance in enumerate(ERROR_VARIANCE * likeness):
            earlier = self._factors[:, :step]
            direction = -np.einsum("ca,cab->cb", earlier @ covariance, earlier)
            direction[:, step] += 1
            spread = np.sqrt(1 + direction @ covariance)
            sign = np.where(np.arange(len(ANSWERS)) == self._classes[step], 1, -1)
            z = sign * (priors[step] + self._shifts @ covariance) / spread
            pull = np.exp(-(z**2 + np.log(2 * np.pi)) / 2 - log_ndtr(z))
            self._shifts += direction * (sign * pull / spread)[:, None]
            self._factors[:, step] = direction * (np.sqrt(pull * (pull + z)) / spread)[:, None]

    def _prior(self, beats: Integers, likeness: NDArray[np.floating]) -> Doubles:
        """Return the machine's scores, discounted near the answers that contradict it."""
        machine = self.space.classes[self._beats]
        is_subtle = (machine == ANSWERS.index("N")) & np.isin(self._classes, SUBTLE)
        discounts = np.where(is_subtle, SUBTLE_DISCOUNT, DISCOUNT) * (self._classes != machine)
        same = self.space.classes[beats, None] == machine
        lost = (likeness * same * discounts.astype(np.float32)).max(axis=1, initial=0)
        return self.space.scores[beats] * (1 - lost)[:, None]

    def scores(self) -> tuple[Doubles, NDArray[np.bool_]]:
        """Return beats x ANSWERS twice: the mean score, and whether the beat may take the class."""
        count = len(self.space.classes)
        means, possible = self.space.scores.copy(), np.eye(len(ANSWERS), dtype=np.bool_)
        answered, possible = possible[self._classes], possible[self.space.classes]
        for start in range(0, count if len(self._beats) else 0, BEATS_AT_ONCE):
            beats = np.arange(start, min(start + BEATS_AT_ONCE, count))
            likeness = self.space.likeness(beats, self._beats)
            means[beats] = self._prior(beats, likeness) + ERROR_VARIANCE * likeness @ self._shifts.T
            possible[beats] |= (likeness > LEAST_LIKENESS) @ answered
        return means, possible

    def classes(self) -> Integers:
        """Return each beat's likeliest class, as an index into ANSWERS."""
        means, possible = self.scores()
        means[self.space.classes == ANSWERS.index("V"), ANSWERS.index("V")] += KEEP_V
        return np.where(possible, means, -np.inf).argmax(axis=1)

    def covariances(self, beats: Integers, classes: int) -> Doubles:
        """Return the first few classes x beats x beats: how their scores still vary together."""
        learnt = self._factors[:classes] @ (
            ERROR_VARIANCE * self.space.likeness(self._beats, beats)
        )
        return ERROR_VARIANCE * self.space.likeness(beats, beats) - learnt.swapaxes(1, 2) @ learnt
