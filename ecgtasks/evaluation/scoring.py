"""Comparison with reference annotations, beat by beat and by duration, after ANSI/AAMI EC57."""

from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgtasks.classify.result import BEAT_CLASSES
from ecgtasks.core.recording import Indices
from ecgtasks.core.spans import length, union, within, without

MATCH_WINDOW_S = 0.15
LEARNING_S = 300.0  # the start of a record, which the standard leaves unscored
NO_BEAT = len(BEAT_CLASSES)  # the last row of a matrix is extra beats, the last column missed ones
# Reference classes that the standard does not count as false when they are given the key's class.
UNCONTESTED = {"V": "FQ", "S": "Q"}

Confusion = NDArray[np.int64]  # reference class x found class: BEAT_CLASSES, then NO_BEAT


@dataclass(frozen=True)
class Counts:
    """True and false positives and negatives, in beats or in seconds.

    Add counts together for gross figures. A figure without cases is None.
    """

    tp: float = 0
    fp: float = 0
    fn: float = 0
    tn: float = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(
            self.tp + other.tp, self.fp + other.fp, self.fn + other.fn, self.tn + other.tn
        )

    @property
    def se_pct(self) -> float | None:
        return percent_right(self.tp, self.fn)

    @property
    def ppv_pct(self) -> float | None:
        return percent_right(self.tp, self.fp)

    @property
    def sp_pct(self) -> float | None:
        return percent_right(self.tn, self.fp)

    @property
    def f1_pct(self) -> float | None:
        return percent_right(2 * self.tp, self.fp + self.fn)


def percent_right(right: float, wrong: float) -> float | None:
    """Return `right` as a percentage of both, or None if both are zero."""
    return float(100 * right / (right + wrong)) if right + wrong else None


def match_beats(reference_s: ArrayLike, found_s: ArrayLike) -> tuple[Indices, Indices]:
    """Pair the beats of two ascending lists of times, and return each list's paired indices.

    The earlier of the two beats in hand is left unpaired if the other is over 150 ms away, or if
    its successor suits the other better and is not itself better suited by the beat after that.
    """
    lists = [[*np.asarray(times, np.float64).tolist(), inf] for times in (reference_s, found_s)]
    at = [0, 0]
    pairs = []
    while lists[0][at[0]] < inf and lists[1][at[1]] < inf:
        side = int(lists[1][at[1]] < lists[0][at[0]])
        early, successor = lists[side][at[side] : at[side] + 2]
        late, after_late = lists[1 - side][at[1 - side] : at[1 - side] + 2]
        successor_gap = abs(successor - late)
        displaced = (
            successor_gap <= late - early and not abs(after_late - successor) < successor_gap
        )
        if round(late - early, 9) <= MATCH_WINDOW_S and not displaced:
            pairs.append((at[0], at[1]))
            at[1 - side] += 1
        at[side] += 1
    paired = np.array(pairs, np.int64).reshape(-1, 2)
    return paired[:, 0], paired[:, 1]


def confusion_matrix(
    reference_s: ArrayLike,
    reference_labels: ArrayLike,
    found_s: ArrayLike,
    found_labels: ArrayLike = "Q",
    *,
    start_s: float = 0.0,
    end_s: float = inf,
    unscored: ArrayLike = (),
) -> Confusion:
    """Count the beats from `start_s` to `end_s`, but for those in `unscored` spans, such as VF."""
    reference, found = np.asarray(reference_s, np.float64), np.asarray(found_s, np.float64)
    rows = _class_numbers(reference_labels, len(reference))
    columns = _class_numbers(found_labels, len(found))
    in_reference, in_found = match_beats(reference, found)
    answers = np.full(len(reference), NO_BEAT)
    answers[in_reference] = columns[in_found]
    extra = np.setdiff1d(np.arange(len(found)), in_found)

    times = np.append(reference, found[extra])
    scored = (times >= start_s) & (times <= end_s) & ~within(times, union(unscored))
    rows = np.append(rows, np.full(len(extra), NO_BEAT))
    matrix = np.zeros((NO_BEAT + 1, NO_BEAT + 1), np.int64)
    np.add.at(matrix, (rows[scored], np.append(answers, columns[extra])[scored]), 1)
    return matrix


def _class_numbers(labels: ArrayLike, count: int) -> Indices:
    named = np.broadcast_to(np.asarray(labels, "U1"), count)
    return np.array([BEAT_CLASSES.index(label) for label in named.tolist()], np.int64)


def detection_counts(matrix: Confusion) -> Counts:
    """Return the counts of beats found, extra and missed, whatever their class."""
    paired, extra, missed = matrix[:NO_BEAT, :NO_BEAT], matrix[NO_BEAT], matrix[:, NO_BEAT]
    return Counts(int(paired.sum()), int(extra.sum()), int(missed.sum()))


def class_counts(matrix: Confusion, label: str) -> Counts:
    """Return the counts of one class, leaving out the false ones that EC57 excuses."""
    own = BEAT_CLASSES.index(label)
    right = int(matrix[own, own])
    excused = sum(matrix[BEAT_CLASSES.index(other), own] for other in UNCONTESTED.get(label, ""))
    return Counts(
        right, int(matrix[:, own].sum() - excused) - right, int(matrix[own].sum()) - right
    )


def overlap_counts(
    reference: ArrayLike,
    found: ArrayLike,
    duration_s: float,
    *,
    start_s: float = 0.0,
    unscored: ArrayLike = (),
) -> Counts:
    """Return the seconds in which two lists of spans agree and disagree.

    Reference spans are scored even in `unscored` time.
    """
    truth, claimed = union(reference), union(found)
    scored = without(union([start_s, duration_s]), without(union(unscored), truth))
    negative = without(scored, truth)
    positive = without(scored, negative)
    missed, cleared = without(positive, claimed), without(negative, claimed)
    hit, false = without(positive, missed), without(negative, cleared)
    return Counts(length(hit), length(false), length(missed), length(cleared))
