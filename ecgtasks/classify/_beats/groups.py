"""Groups of beats of like shape, within a block and across a record's blocks."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgtasks.classify._beats.waves import FS_HZ, TINY, Floats, centred, cut, dot
from ecgtasks.classify._result import SHAPE_AFTER_S, SHAPE_BEFORE_S, BeatGroup

SHAPE_BEFORE, SHAPE_AFTER = round(SHAPE_BEFORE_S * FS_HZ), round(SHAPE_AFTER_S * FS_HZ)
MOST_CANDIDATES = 256
MOST_GROUPS = 12
ALIKE = 0.2


@dataclass(frozen=True)
class BlockBeats:
    labels: NDArray[np.str_]  # one of BEAT_CLASSES for each beat
    groups: NDArray[np.int16]  # index into shapes_mv; -1 for a beat in none
    shapes_mv: Floats  # groups x samples x leads


def unlikeness(a: Floats, b: Floats) -> Floats:
    """For each pair of rows: 0 when equal, 1 when unrelated, 2 when opposite."""
    energy = dot(a, a)[:, None] + dot(b, b) + TINY
    return 1 - (2 * (a @ b.T) + TINY) / energy


def cluster(shapes: Floats, radius: float, most: int) -> NDArray[np.int16]:
    """Cover the rows with at most `most` balls, the fullest first; -1 for a row in none."""
    groups = np.full(len(shapes), -1, np.int16)
    left = np.arange(len(shapes))
    for group in range(most):
        if not len(left):
            break
        sample = shapes[left[:: len(left) // MOST_CANDIDATES + 1]]
        near = unlikeness(sample, sample) < radius
        centre = sample[near[near.sum(axis=1).argmax()]].mean(axis=0, keepdims=True)
        inside = unlikeness(shapes[left], centre)[:, 0] < radius
        groups[left[inside]] = group
        left = left[~inside]
    return groups


def group_block(
    traces: Floats, centres: NDArray[np.float64], labels: NDArray[np.str_]
) -> BlockBeats:
    windows = cut(traces, centres, SHAPE_BEFORE, SHAPE_AFTER)
    qrs = centred(windows[:, :, SHAPE_BEFORE - 12 : SHAPE_BEFORE + 14])
    groups = cluster(qrs.reshape(len(qrs), qrs.shape[1] * qrs.shape[2]), ALIKE, MOST_GROUPS)
    shapes = np.zeros((groups.max(initial=-1) + 1, *windows.shape[:0:-1]), np.float32)
    for group in np.unique(groups[groups >= 0]):
        shapes[group] = windows[groups == group].mean(axis=0).T
    return BlockBeats(labels, groups, shapes)


class GroupBook:
    """Joins the groups of a record's blocks."""

    def __init__(self) -> None:
        self._shapes: list[Floats] = []
        self._members: list[NDArray[np.int16]] = [np.empty(0, np.int16)]

    def add(self, block: BlockBeats, keep: NDArray[np.bool_]) -> None:
        places = np.full(len(block.shapes_mv) + 1, -1, np.int16)
        for group, shape in enumerate(block.shapes_mv):
            apart = [unlikeness(shape.reshape(1, -1), s.reshape(1, -1))[0, 0] for s in self._shapes]
            if apart and min(apart) < ALIKE:
                places[group] = np.argmin(apart)
            elif len(self._shapes) < 4 * MOST_GROUPS:
                places[group] = len(self._shapes)
                self._shapes.append(shape)
        self._members.append(places[block.groups[keep]])

    def finish(self, labels: NDArray[np.str_]) -> tuple[NDArray[np.int16], tuple[BeatGroup, ...]]:
        members = np.concatenate(self._members)
        counts = np.bincount(members[members >= 0], minlength=len(self._shapes))
        order = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), MOST_GROUPS)]
        ranks = np.full(len(counts) + 1, -1, np.int16)
        ranks[order] = np.arange(len(order))
        groups = []
        for place in order:
            names, votes = np.unique(labels[members == place], return_counts=True)
            groups.append(
                BeatGroup(str(names[votes.argmax()]), int(counts[place]), self._shapes[place])
            )
        return ranks[members], tuple(groups)
