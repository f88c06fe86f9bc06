"""Where a lead carries no signal: its samples are missing, constant or saturated."""

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.blocks import bridge_gaps
from ecgtasks.core.compiled import compiled
from ecgtasks.core.recording import Signal

SATURATED_S = 0.2  # longer than the clipped tip of a QRS, which is still a beat
LOWEST_RAIL_MV = 1.0  # a level nearer to zero may be a quiet baseline
LARGEST_MV = 1e9  # squares of larger values could overflow
RAIL_REACH_S = 2.0  # nothing this near goes beyond a rail


def live_leads(
    signal_mv: Signal, fs_hz: float, flat_s: float
) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
    """The signal with its dead stretches bridged, and where they are; both leads x samples."""
    leads = np.array(signal_mv.T, order="C")
    leads.clip(-LARGEST_MV, LARGEST_MV, out=leads)
    dead = np.isnan(leads)
    flat = min(max(round(flat_s * fs_hz), 2), leads.shape[1])
    saturated = max(round(SATURATED_S * fs_hz), 2)
    for lead, mask in zip(leads, dead, strict=True):
        _mark_constant(lead, mask, flat, saturated, round(RAIL_REACH_S * fs_hz))
        if mask.any():
            lead[mask] = np.nan
            lead[:] = bridge_gaps(lead[:, None])[:, 0]
    return leads, dead


@compiled
def _mark_constant(
    lead: NDArray[np.float32], dead: NDArray[np.bool_], flat: int, saturated: int, reach: int
) -> None:
    shortest = min(flat, saturated)
    start = 0
    for stop in range(1, len(lead) + 1):
        same = stop < len(lead) and lead[stop] == lead[stop - 1]
        if stop - start >= shortest and not same:
            level = lead[start]
            lost = stop - start >= flat
            if not lost and abs(level) >= LOWEST_RAIL_MV:
                lost = True
                for i in range(max(start - reach, 0), min(stop + reach, len(lead))):
                    if (lead[i] - level) * level > 0:
                        lost = False
            if lost:
                for i in range(start, stop):
                    dead[i] = True
        start = start if same else stop
