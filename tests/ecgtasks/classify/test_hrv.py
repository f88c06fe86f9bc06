import numpy as np
import pytest

from ecgtasks.classify import Variability, heart_rate_variability
from tests.ecgtasks.classify.rhythm_records import analyse


def swinging(duration_s, **swings_ms):
    """Intervals of 800 ms that swing in each band; a swing of A has a power of A² / 2."""
    hertz, times_s = {"vlf": 0.02, "lf": 0.1, "hf": 0.25}, [0.0]
    while (now := times_s[-1]) < duration_s - 1:
        swing_ms = sum(ms * np.sin(2 * np.pi * hertz[band] * now) for band, ms in swings_ms.items())
        times_s.append(now + 0.8 + swing_ms / 1000)
    return np.array(times_s)


def test_bands_and_their_ratios_of_known_swings():
    found = heart_rate_variability(swinging(300, vlf=30, lf=40, hf=20))
    assert (found.vlf_ms2, found.lf_ms2, found.hf_ms2) == pytest.approx((450, 800, 200), rel=0.04)
    assert (found.lf_hf_ratio, found.lf_nu, found.hf_nu) == pytest.approx((4, 80, 20), rel=0.04)
    assert heart_rate_variability(swinging(200, lf=40, hf=20)).vlf_ms2 is None


def test_sample_entropy_is_that_of_its_definition():
    rr_ms = np.random.default_rng(0).normal(800, 30, 150)

    def matches(length):
        runs = [rr_ms[i : i + length] for i in range(148)]
        pairs = ((a, b) for i, a in enumerate(runs) for b in runs[:i])
        return sum(np.abs(a - b).max() <= 0.2 * rr_ms.std(ddof=1) for a, b in pairs)

    found = heart_rate_variability(rr_ms=rr_ms).sample_entropy
    assert found == pytest.approx(-np.log(matches(3) / matches(2)))


def test_times_intervals_and_a_record_of_the_same_beats_agree():
    times_s = swinging(290, lf=40, hf=20).round(3)
    of_times = heart_rate_variability(times_s + 1000)
    of_intervals = heart_rate_variability(rr_ms=1000 * np.diff(times_s))
    of_record = analyse(times_s + 0.5, duration_s=295).summary
    for name in vars(of_times).keys() - {"sdann_ms"}:
        found = [getattr(of_intervals, name), getattr(of_record, name)]
        assert found == pytest.approx([getattr(of_times, name)] * 2, rel=1e-3), name


@pytest.mark.parametrize(
    ("middle_ms", "options", "left_out"),
    [
        ([1600, 800], {}, 1),
        ([np.nan, 800], {}, 1),
        ([600, 1000], {"labels": "N" * 50 + "V" + "N" * 50}, 2),
        ([600, 1000], {"outlier_ratio": 1.2}, 2),
    ],
)
def test_intervals_that_are_not_normal_are_left_out_and_counted(middle_ms, options, left_out):
    found = heart_rate_variability(rr_ms=[800] * 49 + middle_ms + [800] * 49, **options)
    assert (found.sdnn_ms, found.intervals_left_out_pct) == pytest.approx((0, left_out))


def test_too_few_beats_and_a_fixed_rate_give_no_made_up_figures():
    assert heart_rate_variability([]) == heart_rate_variability([3.0]) == Variability()
    assert heart_rate_variability([0, 1]).mean_rate_bpm == 60
    fixed = heart_rate_variability(0.8 * np.arange(400))
    assert fixed.lf_hf_ratio is fixed.lf_nu is fixed.sample_entropy is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either"),
        ({"rr_ms": [0.8, 0.9]}, "in milliseconds, but these give 7.06e"),
        ({"beat_times_s": [0, 360, 720]}, "in seconds, but these give 0.167"),
        ({"beat_times_s": [0.8, 0.9, 0.8]}, "interval 2 is zero or negative"),
        ({"beat_times_s": [0, np.nan]}, "must all be numbers"),
        ({"rr_ms": [800, 800, np.inf]}, "more than a year"),
        ({"rr_ms": [[800, 800]]}, "one-dimensional"),
        ({"rr_ms": [800, 800], "labels": "NN"}, "2 classes for 3 beats"),
        ({"rr_ms": [800], "labels": [1, 1]}, 'no "N"'),
    ],
)
def test_a_series_in_the_wrong_form_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        heart_rate_variability(**arguments)
