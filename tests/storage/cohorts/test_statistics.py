import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from storage.cohorts.statistics import describe_flags, describe_values, difference

sizes = st.integers(2, 60)


def flags(count, n):
    return describe_flags(np.array([1.0] * count + [0.0] * (n - count) + [np.nan]))


@given(sizes, sizes, st.integers(0, 99))
def test_means_and_their_difference_are_scipys(first, second, seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(420, 25, first), rng.normal(400, 8, second)
    ours = describe_values(np.append(a, np.nan))
    assert (ours.n, ours.missing) == (first, 1)
    assert (ours.sd, ours.q3 - ours.q1) == pytest.approx((stats.tstd(a), stats.iqr(a)))
    student = stats.ttest_1samp(a, 0).confidence_interval()
    assert (ours.mean_low, ours.mean_high) == pytest.approx(student)
    gap = difference(ours, describe_values(b))
    welch = stats.ttest_ind(a, b, equal_var=False).confidence_interval()
    assert (gap.difference_low, gap.difference_high) == pytest.approx(welch)


@given(sizes, sizes, st.floats(0, 1), st.floats(0, 1))
def test_shares_and_their_difference_follow_from_scipys_wilson_intervals(n, m, p, q):
    a, b = round(p * n), round(q * m)
    (a_low, a_high), (b_low, b_high) = (
        stats.binomtest(*each).proportion_ci(method="wilson") for each in ((a, n), (b, m))
    )
    ours = flags(a, n)
    assert (ours.count, ours.n, ours.missing) == (a, n, 1)
    assert (ours.mean_low, ours.mean_high) == pytest.approx((a_low, a_high))
    gap = difference(ours, flags(b, m))
    assert gap.difference - gap.difference_low == pytest.approx(
        np.hypot(a / n - a_low, b_high - b / m), abs=1e-9
    )
    assert gap.difference_high - gap.difference == pytest.approx(
        np.hypot(a_high - a / n, b / m - b_low), abs=1e-9
    )


@pytest.mark.parametrize("values", [[], [np.nan], [5.0], [5.0, 5.0]])
def test_too_few_or_equal_values_give_no_interval(values):
    few = describe_values(np.array(values))
    assert np.isnan(difference(few, describe_values(np.array([4.0, 4.0]))).difference_low)
    assert np.isnan(difference(flags(0, 0), flags(1, 2)).difference)
