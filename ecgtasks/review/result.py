"""What a record's corrections have changed, and what is worth asking next."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.arrays import Doubles, Integers
from ecgtasks.review.correction import Correction

LABELLED_BY = ("machine", "hand", "similar")
MACHINE, HAND, SIMILAR = range(len(LABELLED_BY))


@dataclass(frozen=True)
class LogEntry:
    """A correction, and why it does not apply if it does not."""

    correction: Correction
    problem: str = ""


@dataclass(frozen=True)
class Review:
    """How a record's corrected results differ from the machine's.

    The first three arrays have a row for each beat of the corrected analysis.
    """

    origin: NDArray[np.uint8]  # who gave the label: MACHINE, HAND or SIMILAR
    machine_beats: Integers  # its index among the machine's beats; -1 if it was added
    machine_labels: NDArray[np.str_]  # "" if it was added
    deleted_s: Doubles  # the times of the machine's beats that are gone
    corrected_beats: int = 0  # relabelled, added or deleted
    log: tuple[LogEntry, ...] = ()  # oldest first, without what was undone
    confirmed: frozenset[str] = frozenset()  # kinds of finding
    rejected: frozenset[str] = frozenset()

    @property
    def reviewed(self) -> Correction | None:
        """The last mark that the record was reviewed. Its note is the conclusion."""
        applied = [one.correction for one in self.log if not one.problem]
        return next((one for one in reversed(applied) if one.action == "reviewed"), None)


@dataclass(frozen=True)
class Question:
    """A beat whose true class would say most about the others."""

    beat: int  # its index among the corrected beats
    time_s: float
    label: str  # its present class
    beats: Integers  # those that it stands for, itself included: alike, and of the same class
