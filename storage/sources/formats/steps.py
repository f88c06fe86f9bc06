"""Turn a lead's floating-point values into the whole numbers that an archive holds."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf, isfinite

import numpy as np

from ecgtasks.core.arrays import Doubles
from ecgtasks.core.recording import MISSING, Samples
from storage.sources.entry import BadContent, counted
from storage.sources.limits import LARGEST_VALUE, MOST_DECIMALS

Pieces = Callable[[], Iterable[Doubles]]  # goes through a lead's values, as often as it is called

COMPUTED_PRECISION = 1e-13  # the last digits of a computed float are noise: 0.14500000000000002
OUTLIER_OCTAVES = 5  # outliers are more than 2**5 times as large as every other value
NOISE_OCTAVE = -40  # values below 2**-40 are the noise around a computed zero, not a signal
MOST_RARE_OUTLIERS, MOST_CODES = 64, 2  # different values: of rare outliers, and of frequent ones
_LOWEST_OCTAVE, _OCTAVES = -1100, 2200  # enough for every 64-bit float


@dataclass(frozen=True)
class Steps:
    """How a lead is stored: each value becomes `value * scale + shift`, rounded."""

    scale: float
    shift: float
    bits: int
    rounding_steps: float = 0.0  # the largest error of that rounding
    limit: float = inf  # values of this size or more are outliers, and are stored as missing
    n_outliers: int = 0

    def stored(self, values: Doubles) -> Samples:
        """Return the values as whole steps, with MISSING for NaN and for outliers."""
        kept = np.abs(values) < self.limit
        steps = np.rint(np.where(kept, values, 0) * self.scale + self.shift)
        return np.where(kept, steps, MISSING).astype(np.int32)


def find_steps(
    name: str, pieces: Pieces, precision: float = 0.0, *, decimal_only: bool = False
) -> Steps:
    """Find the coarsest steps that hold a lead exactly, or else the finest that fit 32 bits.

    An outlier, such as -32768 V for "no sample", never makes the other values less exact. Where
    32 bits cannot hold both, the outlier is stored as missing.

    Parameters
    ----------
    name
        The lead's name, for messages.
    pieces
        Gives the lead's values, a piece at a time. NaN and infinite values are passed over.
    precision
        The relative precision of the type that the file stores them in.
    decimal_only
        Try only steps of 1, 0.1, 0.01 and so on, as for numbers that were printed.
    """
    precision = max(precision, COMPUTED_PRECISION)
    limit, n_outliers = _find_outliers(_below(pieces, inf))
    steps = _fit(_below(pieces, inf), limit, precision, decimal_only)
    if n_outliers and (steps is None or steps.rounding_steps):
        steps = _fit(_below(pieces, limit), limit, precision, decimal_only)
        steps = steps and replace(steps, limit=limit, n_outliers=n_outliers)
    if steps is None:
        raise BadContent(f"has values over {LARGEST_VALUE:.3g} in {name}, which is no voltage")
    return steps


def step_losses(names: Sequence[str], leads: Sequence[Steps]) -> tuple[list[str], list[str]]:
    """Return the warnings about these leads' steps, and phrases for the samples left out."""
    pairs = list(zip(names, leads, strict=True))
    lost = [f"{counted(s.n_outliers, 'outlier')} in {name}" for name, s in pairs if s.n_outliers]
    warnings = [f"{', '.join(lost)} became missing samples, far out of range"] if lost else []
    if rounded := [name for name, steps in pairs if steps.rounding_steps]:
        whose = "" if len(rounded) == len(names) else f" of {', '.join(rounded)}"
        warnings.append(f"the values{whose} were rounded, to fit 32 bits")
    return warnings, lost


def _below(pieces: Pieces, limit: float) -> Pieces:
    def smaller() -> Iterator[Doubles]:
        return (kept for piece in pieces() if len(kept := piece[np.abs(piece) < limit]))

    return smaller


def _find_outliers(pieces: Pieces) -> tuple[float, int]:
    """Return the size from which values are outliers, and their number; (inf, 0) if none is."""
    counts = np.zeros(_OCTAVES, np.int64)
    for piece in pieces():
        counts += np.bincount(np.frexp(piece[piece != 0])[1] - _LOWEST_OCTAVE, minlength=_OCTAVES)
    used = np.flatnonzero(counts)
    for last in used[:-1][np.diff(used) > OUTLIER_OCTAVES].tolist():
        if last + _LOWEST_OCTAVE < NOISE_OCTAVE:
            continue
        limit, count = 2.0 ** (last + _LOWEST_OCTAVE), int(counts[last + 1 :].sum())
        most = MOST_RARE_OUTLIERS if count < counts.sum() / 100 else MOST_CODES
        different = np.empty(0)
        for piece in pieces():
            if len(different := np.union1d(different, piece[np.abs(piece) >= limit])) > most:
                break
        else:
            return limit, count
    return inf, 0


def _fit(pieces: Pieces, limit: float, precision: float, decimal_only: bool) -> Steps | None:
    """Return steps for all these values, or None if they are too large for any."""
    ranges = [(float(piece.min()), float(piece.max())) for piece in pieces()] or [(0.0, 0.0)]
    low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
    if (largest := max(-low, high)) > LARGEST_VALUE:
        return None
    ordinary = min(largest, limit)  # an outlier must not widen the tolerance of the others
    decimal = [10.0**n for n in range(MOST_DECIMALS + 1) if largest * 10**n <= LARGEST_VALUE]
    candidates = [(scale, 0.0) for scale in decimal]
    if not decimal_only:
        first = next(iter(_below(pieces, limit)()), np.zeros(1))
        candidates += _converter_steps(first, ordinary * precision, decimal[-1] / 2)

    def holds(piece: Doubles, scale: float, shift: float) -> bool:
        steps = piece * scale + shift
        allowed = np.maximum(np.abs(piece), ordinary) * (precision * scale)
        return bool((np.abs(steps - np.rint(steps)) <= allowed).all())

    def bits(scale: float) -> int:
        return max(round((high - low) * scale).bit_length(), 1)

    for scale, shift in sorted(candidates, key=lambda pair: pair[0] * (1.001 if pair[1] else 1)):
        # Any value is near some step that is as fine as the tolerance, so such steps prove nothing.
        if ordinary * precision * scale < 0.1 and all(holds(p, scale, shift) for p in pieces()):
            return Steps(scale, shift, bits(scale))
    return Steps(decimal[-1], 0.0, bits(decimal[-1]), rounding_steps=0.5)


def _converter_steps(values: Doubles, tolerance: float, finest: float) -> list[tuple[float, float]]:
    """Guess the scale and shift of a converter's steps, which need not be round numbers."""
    levels = np.unique(values)
    if len(levels) < 2 or (gaps := np.diff(levels)).min() <= 8 * tolerance:
        return []
    n_steps = np.rint(gaps / gaps[gaps < 1.5 * gaps.min()].mean()).sum()
    scale = float(n_steps) / float(levels[-1] - levels[0])
    if not (isfinite(scale) and scale < finest):
        return []
    zero = float(levels[0]) * scale
    return [(scale, round(zero) - zero)]
