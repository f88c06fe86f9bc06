"""Score the statements of one kind of diagnosis against reference labels."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ecgtasks.evaluation.scoring import Counts

_SIDES: tuple[Literal["left", "right"], ...] = ("left", "right")


@dataclass(frozen=True)
class KindScore:
    """How well one kind was told, over some records."""

    counts: Counts  # of records
    auc: float | None  # None unless there are records both with and without it


def score_kind(is_case: ArrayLike, stated: ArrayLike, probabilities: ArrayLike) -> KindScore:
    """Compare what was stated of each record, and how likely it was thought, with the reference."""
    truth, said = np.asarray(is_case, bool), np.asarray(stated, bool)
    tp, fp, fn, tn = (
        int(np.count_nonzero(records))
        for records in (truth & said, ~truth & said, truth & ~said, ~truth & ~said)
    )
    chances = np.asarray(probabilities, float)
    cases, others = chances[truth], np.sort(chances[~truth])
    # The AUC is the chance that a case ranks above another record, with a tie counting half.
    below = sum(int(np.searchsorted(others, cases, side).sum()) for side in _SIDES)
    auc = below / (2 * len(cases) * len(others)) if len(cases) and len(others) else None
    return KindScore(Counts(tp=tp, fp=fp, fn=fn, tn=tn), auc)
