"""Describe one group's values, and estimate its difference from another, with 95% intervals."""

from dataclasses import dataclass
from math import hypot, nan, sqrt

import numpy as np
from scipy.special import ndtri, stdtrit

from ecgtasks.core.arrays import Doubles

UPPER_QUANTILE = 0.975


@dataclass(frozen=True)
class Description:
    """The values of one group. What there are too few values for is NaN."""

    n: int
    missing: int
    mean: float = nan  # of flags, the share that is set, from 0 to 1
    mean_low: float = nan
    mean_high: float = nan
    sd: float = nan
    median: float = nan
    q1: float = nan
    q3: float = nan
    count: int | None = None  # of flags, how many are set


@dataclass(frozen=True)
class Difference:
    """A group's mean or share, less that of the reference group."""

    difference: float = nan
    difference_low: float = nan
    difference_high: float = nan


def describe_values(values: Doubles) -> Description:
    """Describe measurements, where NaN is missing. The interval of the mean is Student's."""
    known = values[~np.isnan(values)]
    n, missing = len(known), len(values) - len(known)
    if not n:
        return Description(n, missing)
    mean, sd = float(known.mean()), float(known.std(ddof=1)) if n > 1 else nan
    reach = float(stdtrit(n - 1, UPPER_QUANTILE)) * sd / sqrt(n)
    median, q1, q3 = np.percentile(known, (50, 25, 75)).tolist()
    return Description(n, missing, mean, mean - reach, mean + reach, sd, median, q1, q3)


def describe_flags(flags: Doubles) -> Description:
    """Describe ones and zeros, where NaN is missing. The interval of the share is Wilson's."""
    n, count = int(np.count_nonzero(~np.isnan(flags))), int(np.count_nonzero(flags == 1))
    if not n:
        return Description(n, len(flags), count=0)
    z = float(ndtri(UPPER_QUANTILE))
    centre = (count + z**2 / 2) / (n + z**2)
    reach = z * sqrt(count * (n - count) / n + z**2 / 4) / (n + z**2)
    low, high = max(centre - reach, 0.0), min(centre + reach, 1.0)
    return Description(n, len(flags) - n, count / n, low, high, count=count)


def difference(group: Description, reference: Description) -> Difference:
    """Return the difference of two means with Welch's interval, or of two shares with Newcombe's.

    Neither assumes equal variances, and Newcombe's holds for a count of zero.
    """
    gap = group.mean - reference.mean
    if group.count is not None:
        below = hypot(group.mean - group.mean_low, reference.mean_high - reference.mean)
        above = hypot(group.mean_high - group.mean, reference.mean - reference.mean_low)
        return Difference(gap, gap - below, gap + above)
    if min(group.n, reference.n) < 2 or not (group.sd or reference.sd):
        return Difference(gap)
    first, second = group.sd**2 / group.n, reference.sd**2 / reference.n
    freedom = (first + second) ** 2 / (first**2 / (group.n - 1) + second**2 / (reference.n - 1))
    reach = float(stdtrit(freedom, UPPER_QUANTILE)) * sqrt(first + second)
    return Difference(gap, gap - reach, gap + reach)
