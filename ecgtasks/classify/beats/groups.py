"""Morphology clusters, or groups, within a block and across the blocks of a record."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgtasks.classify.beats.series import Series
from ecgtasks.classify.beats.waves import TINY, centred, shape_distances, side_by_side, spread_over
from ecgtasks.classify.result import (
    BEAT_CLASSES,
    SHAPE_AFTER_S,
    SHAPE_BEFORE_S,
    SHAPE_FS_HZ,
    BeatGroup,
)
from ecgtasks.core.arrays import Floats
from ecgtasks.core.resampling import cut
from ecgtasks.core.trace import TRACE_HZ

SHAPE_BEFORE, SHAPE_AFTER = round(SHAPE_BEFORE_S * SHAPE_FS_HZ), round(SHAPE_AFTER_S * SHAPE_FS_HZ)
SHAPE_LAGS = np.arange(-SHAPE_BEFORE, SHAPE_AFTER) * (TRACE_HZ / SHAPE_FS_HZ)
# Families never share a group, so that a ventricular beat cannot hide among normal ones.
FAMILIES = ("NS", "VF", "Q")
ALIKE = 0.2  # about a correlation of 0.8: wider than breathing, narrower than another focus
MOST_IN_FAMILY = 6
MOST_SHOWN = 12
MOST_REMEMBERED = 64
LAGS = np.arange(-8, 9)  # the peak of one shape may be its R wave here and its S wave there


@dataclass(frozen=True)
class BlockBeats:
    """The class and the morphology cluster of each beat of a block."""

    labels: NDArray[np.str_]  # one of BEAT_CLASSES for each beat
    groups: NDArray[np.int16]  # index into shapes_mv; -1 for a beat in none
    shapes_mv: Floats  # groups x samples x leads
    # Only the learned method gives these.
    probabilities: Floats | None = None  # beats x BEAT_CLASSES
    paced: NDArray[np.bool_] | None = None  # the other Q beats look like no beat
    traits: NDArray[np.int8] | None = None  # beats x traits, by which similar beats are found

    @classmethod
    def empty(cls, leads: int) -> "BlockBeats":
        """Return the classes of a block without beats."""
        shapes_mv = np.empty((0, len(SHAPE_LAGS), leads), np.float32)
        probabilities = np.empty((0, len(BEAT_CLASSES)), np.float32)
        return cls(
            np.empty(0, "U1"), np.empty(0, np.int16), shapes_mv, probabilities, np.empty(0, bool)
        )


def cluster(shapes: Floats, radius: float, most: int) -> NDArray[np.int16]:
    """Cover the rows with at most `most` balls, the fullest first; -1 for a row in none."""
    groups = np.full(len(shapes), -1, np.int16)
    left = np.arange(len(shapes))
    for group in range(most):
        if not len(left):
            break
        sample = shapes[left[spread_over(len(left), 128)]]
        near = shape_distances(sample, sample) < radius
        centre = sample[near[near.sum(axis=1).argmax()]].mean(axis=0, keepdims=True)
        inside = shape_distances(shapes[left], centre)[:, 0] < radius
        groups[left[inside]] = group
        left = left[~inside]
    return groups


def group_block(
    traces: Floats, series: Series, labels: NDArray[np.str_]
) -> tuple[NDArray[np.int16], Floats]:
    """Return each beat's group, and each group's median beat, centred on the detector's marks."""
    shapes, marks, centres = side_by_side(series.qrs), series.marks, series.centres
    groups = np.full(len(labels), -1, np.int16)
    drawn: list[Floats] = []
    for family in FAMILIES:
        members = np.flatnonzero((labels == family[0]) | (labels == family[-1]))
        if not len(members):
            continue
        found = cluster(shapes[members], ALIKE, MOST_IN_FAMILY)
        # A few odd beats among many normal ones are noise; a lone ectopic beat is worth a look.
        fewest = max(len(members) / (200 if family == "NS" else 400), 1)
        for group in np.flatnonzero(np.bincount(found + 1)[1:] >= fewest):
            beats = members[found == group]
            groups[beats] = len(drawn)
            beats = beats[spread_over(len(beats), 64)]
            offset = np.sort(marks[beats] - centres[beats])[len(beats) // 2]
            windows = cut(traces, centres[beats] + offset, SHAPE_BEFORE + 2, SHAPE_AFTER + 3)
            middle = np.sort(windows, axis=0)[[(len(beats) - 1) // 2, len(beats) // 2]].mean(axis=0)
            drawn.append(cut(middle, SHAPE_BEFORE + 2 + SHAPE_LAGS, 0, 1)[:, :, 0])
    return groups, np.array(drawn, np.float32).reshape(len(drawn), len(SHAPE_LAGS), len(traces))


@dataclass
class _Cluster:
    family: str
    shape_mv: Floats
    count: int
    lead_counts: Floats  # beats that each lead of the shape stands for; a dead lead adds none


class RecordClusters:
    """Joins the morphology clusters of a record's blocks, in bounded memory."""

    def __init__(self) -> None:
        self._clusters: dict[int, _Cluster] = {}
        self._opened = 0
        self._members = [np.empty(0, np.int32)]

    def add(self, block: BlockBeats, keep: NDArray[np.bool_]) -> None:
        """Merge a block's clusters into the record's, counting only the beats in `keep`."""
        groups, labels = block.groups[keep], block.labels[keep]
        numbers = np.full(len(block.shapes_mv) + 1, -1, np.int32)
        for group in np.unique(groups[groups >= 0]):
            own = labels[groups == group]
            family = next(family for family in FAMILIES if own[0] in family)
            numbers[group] = self._merge(family, block.shapes_mv[group], len(own))
        self._members.append(numbers[groups])
        self._clusters = dict(self._largest(MOST_REMEMBERED))

    def finish(self, labels: NDArray[np.str_]) -> tuple[NDArray[np.int16], tuple[BeatGroup, ...]]:
        """Return each kept beat's group, and the groups, largest first."""
        members = np.concatenate(self._members)
        ranks = np.full(self._opened + 1, -1, np.int16)
        shapes = []
        for rank, (number, known) in enumerate(self._largest(MOST_SHOWN)):
            ranks[number] = rank
            shapes.append(BeatGroup(known.family[0], known.count, known.shape_mv))
        return ranks[members], with_members(shapes, ranks[members], labels)

    def _largest(self, most: int) -> list[tuple[int, _Cluster]]:
        """Return up to `most` clusters with their numbers, largest first.

        Families take turns, so that many normal shapes cannot crowd out a rare ectopic one.
        """
        by_size = sorted(self._clusters.items(), key=lambda item: -item[1].count)
        families = [known.family for _, known in by_size]
        turns = [families[:place].count(family) for place, family in enumerate(families)]
        return [by_size[place] for place in np.sort(np.argsort(turns, kind="stable")[:most])]

    def _merge(self, family: str, shape_mv: Floats, count: int) -> int:
        """Merge a shape into the nearest like cluster, or start one. Return its number."""
        live = np.ptp(shape_mv, axis=0) > 1e-3
        lead_counts = live * np.float32(count)
        steps = np.arange(len(shape_mv))
        lagged = shape_mv.take(steps + LAGS[:, None], axis=0, mode="clip")
        candidates = [
            (*_best_lag(lagged, known.shape_mv, live & (known.lead_counts > 0)), number)
            for number, known in self._clusters.items()
            if known.family == family
        ]
        apart, lag, number = min(candidates, default=(np.inf, 0, 0))
        if apart < ALIKE:
            known = self._clusters[number]
            known.count += count
            known.lead_counts += lead_counts
            known.shape_mv += (
                (lagged[lag] - known.shape_mv) * lead_counts / (known.lead_counts + TINY)
            )
            return number
        self._clusters[self._opened] = _Cluster(family, shape_mv.copy(), count, lead_counts)
        self._opened += 1
        return self._opened - 1


def with_members(
    shapes: Sequence[BeatGroup], groups: NDArray[np.int16], labels: NDArray[np.str_]
) -> tuple[BeatGroup, ...]:
    """Return each group with the count and the commonest label of the beats that are in it."""
    counted = []
    for number, shape in enumerate(shapes):
        members = "".join(labels[groups == number].tolist())
        label = max(sorted(BEAT_CLASSES), key=members.count) if members else shape.label
        counted.append(BeatGroup(label, len(members), shape.shape_mv))
    return tuple(counted)


def _best_lag(lagged: Floats, shape_mv: Floats, leads: NDArray[np.bool_]) -> tuple[float, int]:
    """Return how unlike two complexes are in some leads, at the lag that suits them best."""
    qrs = slice(SHAPE_BEFORE - 12, SHAPE_BEFORE + 14)
    moved = centred(lagged[:, qrs, leads].swapaxes(1, 2)).reshape(len(lagged), -1)
    fixed = centred(shape_mv[qrs, leads].T).reshape(1, -1)
    apart = shape_distances(moved, fixed)[:, 0]
    return float(apart.min()) if leads.any() else np.inf, int(apart.argmin())
