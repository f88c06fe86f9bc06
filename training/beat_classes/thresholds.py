"""Choose how readily S and V are called, since training sees far more ectopy than is usual."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from ecgtasks.classify.beats.labelling import OUTPUTS
from ecgtasks.core.arrays import Floats
from training.beat_classes.examples import Example
from training.databases import strip_findings

OFFSETS = np.arange(-5, 2.1, 0.25)
SOFTNESS = 0.5  # in logits; a hard threshold would be fitted to single strips
MISS_COST = {"S": 1, "V": 2}  # in false calls; many a "false" V beat was merely not noted
MOST_BEATS = 300  # of one class in one record; beyond this, the record gains no weight


def best_offsets(judged: Sequence[tuple[Example, Floats]]) -> Floats:
    """Return the logit offsets with the best F score: a row for strips, and one for Holters.

    `judged` holds unaltered records, each with its logits.
    """
    offsets = np.zeros((2, len(OUTPUTS)), np.float32)
    for output in "SV":
        column, cost = OUTPUTS.index(output), MISS_COST[output]
        totals = np.zeros((2, 2, len(OFFSETS)))  # the numerator and denominator of each score
        for example, logits in judged:
            margins = logits[:, column] - np.delete(logits, column, axis=1).max(axis=1)
            called = expit((margins + OFFSETS[:, None]) / SOFTNESS)
            (record,) = example.records
            if record.startswith(("mitdb", "svdb")):
                true = example.right[:, column] & (example.right.sum(axis=1) == 1)
                false = ~example.right[:, column] & ~example.right[:, OUTPUTS.index("F")]
                hits = called @ true * min(MOST_BEATS / max(true.sum(), 1), 1)
                totals[1] += hits, hits + called @ false + cost * min(true.sum(), MOST_BEATS)
            elif record.startswith(("chapman", "ludb")):
                may_have = output == "V" or not strip_findings(record) & {"af", "flutter"}
                found, noted = called.max(axis=1) * may_have, output in example.somewhere
                totals[0] += found * noted, found + cost * noted
        offsets[:, column] = OFFSETS[(totals[:, 0] / totals[:, 1]).argmax(axis=1)]
    return offsets
