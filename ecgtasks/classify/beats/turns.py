"""Leads that were recorded in turns, made whole so that their beats can be compared."""

import numpy as np

from ecgtasks.classify.beats.waves import centre_on_energy
from ecgtasks.core.arrays import Floats, Positions
from ecgtasks.core.resampling import cut
from ecgtasks.core.trace import Trace

BEFORE, AFTER = 40, 64  # samples about a beat that hold its P and T waves


def with_turns_filled(trace: Trace, marks: Positions, lead_weights: Floats) -> Floats:
    """Return `trace.level_mv` with each lead's own median beat at the beats outside its turn.

    The network gives those copies no weight. Without them, it would compare a lead's real beats
    with a mean that is mostly blank, and find them all abnormal.
    """
    level_mv, live = trace.level_mv.copy(), trace.live
    centres = centre_on_energy(level_mv, marks, lead_weights + np.float32(1e-4))
    windows = cut(level_mv, centres, BEFORE, AFTER)
    wholes = np.rint(centres).astype(np.int64)
    for lead in np.flatnonzero(trace.in_turns):
        if not (seen := live[lead].take(wholes, mode="clip")).any():
            continue
        median = np.median(windows[seen, lead], axis=0)[None]
        copies = cut(median, BEFORE + wholes - centres, BEFORE, AFTER)[:, 0]
        for whole, copy in zip(wholes, copies, strict=True):
            places = np.arange(whole - BEFORE, whole + AFTER).clip(0, live.shape[1] - 1)
            level_mv[lead, places] = np.where(live[lead, places], level_mv[lead, places], copy)
    return level_mv
