"""Where a lead carries no signal: its samples are missing, constant, saturated or filled in."""

import numpy as np

from ecgtasks.core.arrays import Floats, Mask
from ecgtasks.core.blocks import bridge_gaps, runs_of
from ecgtasks.core.recording import Signal

FLAT_S = 1.5  # a lead that holds one value for this long is off, unless the settings say otherwise
HELD_S = 0.2  # longer than the clipped tip of a QRS, which is still a beat
PADDING_S = 0.05  # at an end of the signal, a shorter run of one value can be padding
HARMLESS_GAP_S = 0.02  # hides no beat, and a straight line across it spoils no wave
NEARBY_S = 2.0
FILL_RATIO = 4  # a fill is this many times longer than any run that the signal nearby makes itself
LOWEST_RAIL_MV = 1.0  # a level nearer to zero may be a quiet baseline
LARGEST_MV = 1e9  # squares of larger values could overflow
PROBES = 5  # of a run's samples, which are enough to rule one out


def live_leads(signal_mv: Signal, fs_hz: float, flat_s: float = FLAT_S) -> tuple[Floats, Mask]:
    """Return the signal with its dead stretches bridged, and where they are, as leads x samples."""
    leads = np.array(signal_mv.T, order="C")
    leads.clip(-LARGEST_MV, LARGEST_MV, out=leads)
    dead = np.isnan(leads)
    for lead in np.flatnonzero(_may_hold_a_value(leads, fs_hz)):
        for start, stop in _held_stretches(leads[lead], fs_hz, flat_s):
            dead[lead, start:stop] = True
    for lead in np.flatnonzero(dead.any(axis=1)):
        leads[lead, dead[lead]] = np.nan
        leads[lead] = bridge_gaps(leads[lead, :, None])[:, 0]
    return leads, dead


def _may_hold_a_value(leads: Floats, fs_hz: float) -> Mask:
    """Return which leads may have a constant run. A few samples rule out most leads."""
    probes = leads[:, :: max(int(HELD_S * fs_hz) // PROBES, 1)]
    same = probes[:, 1:] == probes[:, :-1]
    for _ in range(PROBES - 2):
        same = same[:, 1:] & same[:, :-1]
    count = max(round(PADDING_S * fs_hz), 2)
    first, last = (end == end[:, :1] for end in (leads[:, :count], leads[:, -count:]))
    return same.any(axis=1) | first.all(axis=1) | last.all(axis=1) | (fs_hz * HELD_S < PROBES)


def _held_stretches(lead: Floats, fs_hz: float, flat_s: float) -> list[tuple[int, int]]:
    """Return the start and stop of each run of one value that no heart can have made."""
    starts, stops = runs_of(lead[1:] == lead[:-1]).T + np.array([[0], [1]])
    lengths, reach = stops - starts, round(NEARBY_S * fs_hz)
    is_flat = lengths >= min(round(flat_s * fs_hz), len(lead))
    is_held = lengths >= round(HELD_S * fs_hz)
    at_end = ((starts == 0) | (stops == len(lead))) & (lengths >= round(PADDING_S * fs_hz))

    def is_rail(run: int) -> bool:
        """Return True if a run is saturated: far from zero, with no sample nearby beyond it."""
        level, nearby = lead[starts[run]], lead[max(starts[run] - reach, 0) : stops[run] + reach]
        return abs(level) >= LOWEST_RAIL_MV and not ((nearby - level) * level > 0).any()

    def is_fill(run: int) -> bool:
        """Return True if a run was filled in, with zeros or with the last value.

        Such a run stands out from a real signal, whose noise never rests.
        """
        first, stop = (
            stops.searchsorted(starts[run] - reach),
            starts.searchsorted(stops[run] + reach),
        )
        rivals = np.count_nonzero(lengths[first:stop] * FILL_RATIO > lengths[run])
        return rivals == 1 and (at_end[run] or lengths[run] < FLAT_S * fs_hz)

    return [
        (starts[run], stops[run])
        for run in np.flatnonzero(is_flat | is_held | at_end).tolist()
        if is_flat[run] or is_fill(run) or (is_held[run] and is_rail(run))
    ]
