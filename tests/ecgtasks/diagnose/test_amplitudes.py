"""Each lead's waves are measured at their true height, from typical stretches."""

import numpy as np
import pytest
from pytest import approx

from ecgtasks.core.leads import TWELVE_LEADS
from ecgtasks.core.trace import Trace
from ecgtasks.delineate import Measurements
from ecgtasks.diagnose import diagnose
from ecgtasks.diagnose.amplitudes import as_amplitudes, measure
from ecgtasks.diagnose.median_beat import BEFORE_S, Beat, median_beat, typical_stretches
from tests.ecgtasks.delineate.known_waves import ecg

INTERVALS = Measurements(p_ms=100, pr_ms=160, qrs_ms=100, qt_ms=400)


def measured(*corners):
    """The amplitudes of one lead that joins these (ms, µV) corners with straight lines."""
    lead_uv = np.interp(np.arange(1120) - 1000 * BEFORE_S, *zip(*corners, strict=True))
    (found,) = as_amplitudes(measure(Beat(lead_uv[None] / 1000, 1000), INTERVALS, 60))
    return found


def test_every_wave_of_a_drawn_beat_has_its_height():
    p_wave = ((-160, 0), (-110, 150), (-60, 0))
    qrs = ((0, 0), (15, -200), (30, 0), (50, 1200), (75, -400), (95, -80))
    found = measured(*p_wave, *qrs, (200, -80), (300, -350), (400, 0))
    heights = found.p_uv, found.q_uv, found.r_uv, found.s_uv, found.j_uv, found.st_uv, found.t_uv
    assert heights == approx((150, -200, 1200, -400, -80, -80, -350), abs=4)
    assert found.q_ms == approx(30, abs=1)


def test_a_qs_complex_that_ends_in_a_raised_st_has_no_r_wave():
    found = measured((0, 0), (40, -900), (90, 250), (250, 400), (400, 0))
    assert (found.q_uv, found.r_uv, found.s_uv) == (-900, 0, 0)


def test_a_small_r_wave_makes_the_trough_an_s_wave():
    found = measured((0, 0), (10, 40), (50, -900), (100, 0))
    assert (found.q_uv, found.q_ms, found.r_uv, found.s_uv) == (0, 0, 40, -900)


@pytest.mark.parametrize("fs_hz", [100, 360, 500, 1000, 4000])
def test_r_and_st_keep_their_height_at_any_rate_and_through_wander(fs_hz):
    clean_mv = ecg(10, fs_hz, rate_bpm=67, st_mv=lambda time_s: 0.2)
    wander_mv = 3 + 0.5 * np.sin(2 * np.pi * 0.15 * np.arange(len(clean_mv)) / fs_hz)
    found = diagnose(clean_mv + wander_mv[:, None], fs_hz, lead_names=TWELVE_LEADS).amplitudes[1]
    true_uv = 1000 * 1.3 * np.cos(np.radians(60 - 45))  # the R wave's vector, seen from lead II
    assert found.r_uv == approx(true_uv, rel=0.06 if fs_hz == 100 else 0.025)
    assert found.st_uv == approx(200, abs=15)


def test_a_lead_recorded_for_a_quarter_of_the_strip_has_the_same_median_beat():
    signal_mv, onsets_s = ecg(10, 500, leads=("II", "II")).astype("f4"), np.arange(0.5, 9.8)
    signal_mv[1250:, 1] = 0
    beat = median_beat([Trace(signal_mv, 500)], [onsets_s])
    assert beat.leads_mv[1] == approx(beat.leads_mv[0], abs=0.03)


def test_stretches_are_spread_over_a_long_record_and_avoid_ectopy_and_exercise():
    dominant_s = np.concatenate(
        [np.arange(0, 400.0), np.arange(400, 600, 0.4), np.arange(600, 1200)]
    )
    stretches = typical_stretches(1200, dominant_s, np.arange(0.5, 200, 2))
    starts_s = np.array([start_s for start_s, _ in stretches])
    assert len(stretches) == 6 and np.ptp(starts_s) > 700
    assert not ((starts_s < 200) | (np.abs(starts_s - 495) < 100)).any()
