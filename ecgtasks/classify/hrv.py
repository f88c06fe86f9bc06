"""Heart rate variability from beat times or RR intervals, for callers who have no ECG."""

import numpy as np
from numpy.typing import ArrayLike

from ecgtasks.classify.result import Variability
from ecgtasks.core.spans import Times, union

# A median interval outside this range, of 400 to 20 beats a minute, is in the wrong unit.
PLAUSIBLE_RR_S = (0.15, 3.0)
LONGEST_SERIES_S = 366 * 86400.0


def heart_rate_variability(
    beat_times_s: ArrayLike | None = None,
    *,
    rr_ms: ArrayLike | None = None,
    labels: ArrayLike | None = None,
    outlier_ratio: float = 1.5,
) -> Variability:
    """Measure heart rate variability from the times of beats, or from the intervals between them.

    Parameters
    ----------
    beat_times_s
        The time of each beat, in seconds, ascending.
    rr_ms
        Instead of the times: successive RR intervals, in milliseconds, with NaN for a lost one.
    labels
        The class of each beat, so one more than there are intervals. Only intervals between two
        beats of class "N" are used. By default all beats count as normal.
    outlier_ratio
        Leave out an interval that is this many times longer or shorter than the median of the 11
        around it. The default catches missed and extra beats. Without labels, 1.2 also catches
        most premature beats. Infinity keeps every interval.

    Returns
    -------
    Variability
        The figures, named as in the exported tables. One that the series is too short for is None.

    Raises
    ------
    ValueError
        If the times do not ascend, seem to be in another unit, or do not match the labels.
    """
    from ecgtasks.classify.summary.variability import NormalIntervals  # loads scipy

    if (beat_times_s is None) == (rr_ms is None):
        raise ValueError("give either beat_times_s or rr_ms")
    if not outlier_ratio > 1:
        raise ValueError(f"outlier_ratio must be over 1, not {outlier_ratio}")
    if rr_ms is None:
        times_s = _series(beat_times_s, "beat_times_s")
        if not np.isfinite(times_s).all():
            raise ValueError("beat_times_s must all be numbers; leave out a beat that is not known")
        rr_s, beats = np.diff(times_s), len(times_s)
        problem = "beat_times_s must be ascending times in seconds"
    else:
        rr_s = _series(rr_ms, "rr_ms") / 1000
        beats, problem = len(rr_s) + 1, "rr_ms must be positive intervals in milliseconds"
    classes = np.full(beats, "N") if labels is None else _classes(labels, beats)

    known_s = rr_s[~np.isnan(rr_s)]
    if not len(known_s):
        return Variability()
    if known_s.min() <= 0:
        raise ValueError(f"{problem}, but interval {np.argmax(rr_s <= 0) + 1} is zero or negative")
    usual_s = float(np.median(known_s))
    if not PLAUSIBLE_RR_S[0] <= usual_s <= PLAUSIBLE_RR_S[1]:
        raise ValueError(f"{problem}, but these give {60 / usual_s:.3g} beats a minute")
    if known_s.sum() > LONGEST_SERIES_S:
        raise ValueError(f"{problem}, but these span more than a year")
    times_s = np.append(0, np.cumsum(np.nan_to_num(rr_s, nan=usual_s)))
    normal = NormalIntervals(times_s, np.append(np.nan, rr_s), classes, union([]), outlier_ratio)
    return normal.variability(0.0, times_s[-1] + usual_s / 2)


def _series(values: ArrayLike | None, name: str) -> Times:
    series = np.asarray(values, np.float64)
    if series.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, not of shape {series.shape}")
    return series


def _classes(labels: ArrayLike, beats: int) -> np.ndarray:
    classes = np.asarray(list(labels) if isinstance(labels, str) else labels, str)
    if classes.shape != (beats,):
        raise ValueError(f"labels has {classes.size} classes for {beats} beats")
    if beats and "N" not in classes:
        raise ValueError(f'labels has no "N" for a normal beat; it begins with "{classes[0]}"')
    return classes
