"""What a cleaning method is given: an unbroken stretch of one or more leads, each to clean alone.

Leads are cut at their long gaps. Short leads without gaps come together, since a call costs more
than their samples. The default methods skip limb leads that follow from others.
"""

from collections.abc import Container, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.arrays import Mask
from ecgtasks.core.blocks import bridge_gaps, runs_of
from ecgtasks.core.recording import Indices, Signal
from ecgtasks.core.spans import union

LeadRows = NDArray[np.float32]  # leads x samples or frames, contiguous, without NaN
OneLead = NDArray[np.float32]  # one of those rows

# After a longer gap the level, the noise and the phase of the hum may all be different.
LONGEST_BRIDGE_S = 1.0
TOGETHER_VALUES = 1 << 16  # samples x leads; more would not stay in the processor's cache

ROUNDING_MV = 0.011  # two of the coarsest steps that carts store
ROUNDING_SHARE = 0.05  # of the leads' range, so that a faint signal does not pass for any sum
PROBES = 16  # samples on which every pair of leads is tried
MOST_LEADS_SEARCHED = 24


@dataclass(frozen=True)
class LeadStretch:
    """One or more leads over a time in which they have no long gap."""

    samples_mv: LeadRows  # short gaps are bridged by straight lines
    known: Mask  # one for each sample; False on those bridges
    fs_hz: float
    beats: Indices  # counted from the stretch's start; empty if the method asks for none

    @property
    def known_row(self) -> LeadRows:
        """`known` as ones and zeros, in one row that broadcasts to every lead."""
        return self.known.astype(np.float32)[None]


@dataclass(frozen=True)
class LimbLeads:
    """The columns of a signal's six limb leads; empty if it does not have them all.

    The augmented leads are not cleaned, but summed from the two bipolar leads that share their
    electrode. III is cleaned: noise from the right arm is in I and II, and would show in their
    difference.
    """

    bipolar: tuple[int, ...] = ()  # I, II, III
    augmented: tuple[int, ...] = ()  # aVR, aVL, aVF

    def derive(self, signal_mv: Signal) -> None:
        """Overwrite the augmented leads with their sums."""
        if self.augmented:
            signal_mv[:, self.augmented] = _augmented(*signal_mv.T[list(self.bipolar)]).T


def find_limb_leads(signal_mv: Signal) -> LimbLeads:
    """Find the limb leads by their samples, whatever their names and order.

    Each augmented lead must be its sum in every sample, to within rounding. Leads that were
    filtered or scaled one by one are not, nor are any with gaps.
    """
    if not 6 <= signal_mv.shape[1] <= MOST_LEADS_SEARCHED:
        return LimbLeads()
    probes = np.ascontiguousarray(signal_mv[:: len(signal_mv) // PROBES + 1])
    tolerance = min(ROUNDING_MV, ROUNDING_SHARE * float((probes.max(0) - probes.min(0)).max()))
    # How far each lead is from aVR, if this pair of leads were I and II.
    from_avr = (probes[:, :, None] + probes[:, None])[..., None] / 2 + probes[:, None, None]
    for one, two in np.argwhere(np.abs(from_avr).max(axis=0).min(axis=-1) < tolerance).tolist():
        sums = _augmented(probes[:, [one]], probes[:, [two]], probes)  # with each lead as III
        apart = np.abs(sums[..., None] - probes[:, None]).max(axis=1)  # sums x III x leads
        three = int(apart.min(axis=2).max(axis=0).argmin())
        bipolar, augmented = [one, two, three], apart[:, three].argmin(axis=1).tolist()
        if len({*bipolar, *augmented}) == 6 and apart[:, three].min(axis=1).max() < tolerance:
            worst = np.abs(_augmented(*signal_mv.T[bipolar]) - signal_mv.T[augmented]).max()
            return LimbLeads(tuple(bipolar), tuple(augmented)) if worst < tolerance else LimbLeads()
    return LimbLeads()


def _augmented(one: Signal, two: Signal, three: Signal) -> Signal:
    """Return aVR, aVL and aVF by Goldberger's equations."""
    return np.array(np.broadcast_arrays(-one - two, one - three, two + three)) / 2


def stretches(
    signal_mv: Signal, fs_hz: float, beats: Indices, skipped: Container[int] = ()
) -> Iterator[tuple[tuple[list[int], slice], LeadStretch]]:
    """Cut all but the `skipped` columns into stretches, and yield each with its index.

    The index says where the stretch lies in `signal_mv.T`.
    """
    fs_hz, count = float(fs_hz), max(TOGETHER_VALUES // len(signal_mv), 1)
    leads = [lead for lead in range(signal_mv.shape[1]) if lead not in skipped]
    broken = []
    if np.isnan(signal_mv).any():
        broken = [lead for lead in leads if np.isnan(signal_mv[:, lead]).any()]
    whole, known = [lead for lead in leads if lead not in broken], np.ones(len(signal_mv), bool)
    for first in range(0, len(whole), count):
        together = whole[first : first + count]
        samples = np.ascontiguousarray(signal_mv.T[together])
        yield (together, slice(None)), LeadStretch(samples, known, fs_hz, beats)
    for lead in broken:
        known = ~np.isnan(signal_mv[:, lead])
        spans = union(runs_of(known), bridge=LONGEST_BRIDGE_S * fs_hz)
        for start, stop in spans.astype(int).tolist():
            inside = beats[slice(*np.searchsorted(beats, (start, stop)))] - start
            samples = bridge_gaps(signal_mv[start:stop, lead, None]).T
            stretch = LeadStretch(samples.copy(), known[start:stop], fs_hz, inside)
            yield ([lead], slice(start, stop)), stretch
