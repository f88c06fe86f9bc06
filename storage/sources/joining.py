"""One recording from pieces that have their own places and gains."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from math import ceil, gcd, lcm

import numpy as np

from ecgtasks.core.recording import MILLIVOLTS_IN, MISSING, Header, Lead, Recording, Samples
from storage.sources.entry import MalformedRecord

LARGEST_SCALED_VALUE = 2**28  # under a common gain; leaves room for headers that understate bits
ROUNDED_STEP_MV = 0.001  # where no common gain is exact


def common_lead(versions: Sequence[Lead]) -> tuple[Lead, bool]:
    """Choose one scale for a lead that segments store differently, and say whether it is exact."""
    first = replace(versions[0], bits=max(lead.bits for lead in versions))
    if len({(lead.gain, lead.baseline, lead.units) for lead in versions}) == 1:
        return first, True
    gains = [abs(_gain_in(lead, first.units)) for lead in versions]
    reach = max((2**v.bits + abs(v.baseline)) / g for v, g in zip(versions, gains, strict=True))
    exact = Fraction(lcm(*(g.numerator for g in gains)), gcd(*(g.denominator for g in gains)))
    if exact == max(gains) or exact <= LARGEST_SCALED_VALUE / reach:
        return replace(first, gain=float(exact), baseline=0.0), True
    # At least twice as fine as any segment, so that no two of its values fall together.
    wanted = max(2, ceil(MILLIVOLTS_IN.get(first.units, 1) / ROUNDED_STEP_MV / max(gains)))
    factor = max(1, min(wanted, int(LARGEST_SCALED_VALUE / reach / max(gains))))
    return replace(first, gain=float(factor * max(gains)), baseline=0.0), False


def _gain_in(lead: Lead, units: str) -> Fraction:
    own, other = (Fraction(str(MILLIVOLTS_IN.get(unit, 1))) for unit in (lead.units, units))
    return Fraction(str(lead.gain)) * other / own


@dataclass(frozen=True)
class Piece:
    """A recording that fills some of the leads of a longer one, from sample `start`."""

    start: int
    recording: Recording
    columns: tuple[int, ...]


@dataclass(frozen=True)
class Joined:
    """Pieces in order of time. What none of them covers is missing."""

    file: str
    header: Header
    pieces: Sequence[Piece]

    def read(self, start: int, stop: int) -> Samples:
        samples = np.full((stop - start, len(self.header.leads)), MISSING, np.int32)
        first = max(bisect_right(self.pieces, start, key=lambda piece: piece.start) - 1, 0)
        for piece in self.pieces[first:]:
            if piece.start >= stop:
                break
            own = piece.recording.header
            low, high = max(start, piece.start), min(stop, piece.start + own.n_samples)
            if low < high:
                part = piece.recording.read(low - piece.start, high - piece.start)
                for values, lead, column in zip(part.T, own.leads, piece.columns, strict=True):
                    samples[low - start : high - start, column] = self._scaled(values, lead, column)
        return samples

    def _scaled(self, values: Samples, own: Lead, column: int) -> Samples:
        common = self.header.leads[column]
        if (own.gain, own.baseline, own.units) == (common.gain, common.baseline, common.units):
            return values
        factor = float(Fraction(str(common.gain)) / _gain_in(own, common.units))
        missing = values == MISSING
        scaled = np.where(missing, 0, np.rint((values - float(own.baseline)) * factor))
        if np.abs(scaled).max() >= 2**31:
            raise MalformedRecord(f"{self.file}: the gains of {own.name} differ too much to join")
        return np.where(missing, MISSING, scaled).astype(np.int32)
