"""The intervals and axes of a record or an hour, and their trend."""

from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.arrays import Doubles, Mask
from ecgtasks.delineate.marking import medians_by
from ecgtasks.delineate.result import INTERVALS, BeatWaves, Measurements, Trend, packed, unpacked

RATE_MEMORY_S = 60.0  # QT follows a change of rate with about this delay
TREND_STEP_S = 60.0
FEWEST_TREND_BEATS = 5
VALUES_AT_ONCE = 200_000  # a long record is taken a lead at a time, to bound memory


class DominantBeats:
    """The dominant beats of a record."""

    def __init__(
        self,
        waves: BeatWaves,
        times_s: Doubles,
        rr_s: NDArray[np.float32],
        vectors: NDArray[np.complex64],
    ) -> None:
        chosen = waves.dominant
        self.times_s, self._st_uv = times_s[chosen], waves.st_uv[chosen]
        self._vectors = vectors[chosen]
        self.intervals = {name: waves.interval_ms(name)[chosen] for name in INTERVALS}
        recent_rr_s = _recent_rr_s(times_s, rr_s, self.times_s)
        self.intervals["qtc_ms"] = self.intervals["qt_ms"] / np.cbrt(recent_rr_s)
        self.intervals["qtc_bazett_ms"] = self.intervals["qt_ms"] / np.sqrt(recent_rr_s)

    def measurements(self, start_s: float, end_s: float) -> Measurements:
        """Return the median intervals and axes of the beats in a period."""
        beats = slice(*np.searchsorted(self.times_s, (start_s, end_s)))
        fields: dict[str, Any] = {name: median(ms[beats]) for name, ms in self.intervals.items()}
        for wave, vectors in zip(("p", "qrs", "t"), self._vectors[beats].T, strict=True):
            fields[f"{wave}_axis_deg"] = _axis_deg(vectors)
        for name in ("pr", "qrs", "qt"):
            fields[f"{name}_beats"] = int(np.isfinite(self.intervals[f"{name}_ms"][beats]).sum())
        return Measurements(**fields)

    def trend(self, duration_s: float) -> Trend:
        """Return the median QTc and ST levels of each TREND_STEP_S."""
        qtc_ms = self._step_medians(self.intervals["qtc_ms"][:, None], TREND_STEP_S, duration_s)
        st_uv = self.st_uv(TREND_STEP_S, duration_s)
        return Trend(TREND_STEP_S, packed(qtc_ms[:, 0]), packed(st_uv))

    def st_uv(self, step_s: float, duration_s: float, chosen: Mask | None = None) -> Doubles:
        """Return steps x leads: the median ST level of all the beats, or of the chosen ones."""
        known = np.reshape(True if chosen is None else chosen, (-1, 1))
        parts = min(1 + self._st_uv.size // VALUES_AT_ONCE, self._st_uv.shape[1])
        return np.hstack(
            [
                self._step_medians(np.where(known, unpacked(leads), np.nan), step_s, duration_s)
                for leads in np.array_split(self._st_uv, parts, axis=1)
            ]
        )

    def _step_medians(self, values: Doubles, step_s: float, duration_s: float) -> Doubles:
        steps = (self.times_s // step_s).astype(np.int64)
        return medians_by(steps, values, ceil(duration_s / step_s), FEWEST_TREND_BEATS)


def median(values: NDArray[np.number]) -> float | None:
    """Return the median of the values that are not NaN, to a tenth."""
    known = np.sort(values[np.isfinite(values)])
    if not len(known):
        return None
    return round((known.item((len(known) - 1) // 2) + known.item(len(known) // 2)) / 2, 1)


def _recent_rr_s(times_s: Doubles, rr_s: NDArray[np.float32], at_s: Doubles) -> Doubles:
    """Return the mean interval of all beats in the minute before.

    A record's first minute shares one.
    """
    known = np.isfinite(rr_s)
    sums = np.append(0, np.cumsum(rr_s[known], dtype=np.float64))
    ends_s = np.maximum(at_s, RATE_MEMORY_S)
    first, stop = np.searchsorted(times_s[known], (ends_s - RATE_MEMORY_S, ends_s), side="right")
    return (sums[stop] - sums[first]) / np.where(stop > first, stop - first, np.nan)


def _axis_deg(vectors: NDArray[np.complex64]) -> float | None:
    """Return the angle of the vectors' median, in whole degrees; None if none is known."""
    known = vectors[np.isfinite(vectors)]
    if not len(known):
        return None
    x, y = np.sort([known.real, known.imag])[:, len(known) // 2]
    return float(round(np.degrees(np.arctan2(y, x))))
