from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from ecgtasks.classify import Episode, classify_beats
from ecgtasks.core.blocks import Block
from ecgtasks.core.leads import TWELVE_LEADS
from ecgtasks.core.recording import Header, Lead
from ecgtasks.core.trace import Trace
from ecgtasks.delineate import DelineateSettings, Measurements, delineate_waves
from ecgtasks.delineate.conclusion import measure_waves
from ecgtasks.delineate.context import beat_context
from ecgtasks.delineate.record import RecordMarker
from ecgtasks.delineate.result import ABSENT, P_ONSET, QRS_ONSET, T_END
from ecgtasks.simulate import simulate
from tests.ecgtasks.delineate.known_waves import HOLTER, delineated, ecg, with_times

FIFTEEN = (*TWELVE_LEADS, "V1", "V2", "V3")


@pytest.mark.parametrize("fs_hz", [100, 257.3, 1000])
@pytest.mark.parametrize("leads", [("II",), HOLTER, TWELVE_LEADS, FIFTEEN], ids=len)
def test_intervals_are_right_at_any_rate_and_with_any_leads(fs_hz, leads):
    found = delineated(fs_hz=fs_hz, leads=leads).summary
    assert found.p_ms == approx(100, abs=15)
    assert found.pr_ms == approx(160, abs=10)
    assert found.qrs_ms == approx(90, abs=12)
    assert found.qt_ms == approx(400, abs=15)
    assert found.pr_beats == found.qrs_beats == found.qt_beats == 10


@pytest.mark.parametrize(
    ("rate_bpm", "pr_ms", "qrs_ms", "qt_ms"),
    [(40, 340, 100, 600), (100, 140, 80, 330), (150, 115, 60, 260), (60, 180, 150, 460)],
)
def test_intervals_follow_the_waves(rate_bpm, pr_ms, qrs_ms, qt_ms):
    found = delineated(rate_bpm=rate_bpm, pr_ms=pr_ms, qrs_ms=qrs_ms, qt_ms=qt_ms).summary
    wanted = approx((pr_ms, qrs_ms, qt_ms), abs=18, rel=0.04)
    assert (found.pr_ms, found.qrs_ms, found.qt_ms) == wanted
    assert found.qtc_ms == approx(found.qt_ms / (60 / rate_bpm) ** (1 / 3), abs=1)
    assert found.qtc_bazett_ms == approx(found.qt_ms / (60 / rate_bpm) ** (1 / 2), abs=1)


def test_marks_are_times_in_the_record():
    found, beats_s = with_times(ecg())
    marks_s = found.beats.times_s(beats_s)[:, [P_ONSET, QRS_ONSET, T_END]]
    assert marks_s == approx(np.arange(0.5, 10)[:, None] + (-0.16, 0, 0.4), abs=0.015)


@pytest.mark.parametrize("axis_deg", [-130, -60, 0, 75, 130])
@pytest.mark.parametrize("leads", [TWELVE_LEADS, ("aVL", "III")], ids=len)
def test_axes_come_from_any_two_limb_leads(axis_deg, leads):
    found = delineated(axis_deg=axis_deg, leads=leads).summary
    assert (found.p_axis_deg, found.qrs_axis_deg, found.t_axis_deg) == approx(
        (55, axis_deg, 35), abs=6
    )


def test_there_is_no_axis_without_two_limb_leads():
    assert delineated(leads=HOLTER).summary.qrs_axis_deg is None
    assert delineate_waves(ecg(), 250).summary.qrs_axis_deg is None


def test_a_qrs_that_goes_as_far_down_as_up_has_no_axis():
    times_s = np.arange(2500) / 250 % 1 - 0.5
    biphasic = -times_s / 0.012 * np.exp(-0.5 * (times_s / 0.012) ** 2)
    t_wave = 0.3 * np.exp(-0.5 * ((times_s - 0.28) / 0.04) ** 2)
    found = delineate_waves(np.outer(biphasic + t_wave, (1, 1.4)), 250, lead_names=("I", "II"))
    assert found.summary.qrs_ms and found.summary.t_axis_deg
    assert found.summary.qrs_axis_deg is None


def test_st_level_is_read_in_each_lead_despite_wander():
    signal_mv = ecg(30, leads=("II", "aVL", "I"), st_mv=lambda _: 0.2)
    signal_mv += 0.5 * np.sin(2 * np.pi * 0.15 * np.arange(len(signal_mv)) / 250)[:, None]
    found = delineate_waves(signal_mv, 250)
    assert found.median_beat.st_uv == approx([200, 0, 100], abs=15)
    assert np.abs(found.beats.st_uv[1:-1] - (200, 0, 100)).max() <= 40


def test_a_rhythm_without_p_waves_gets_none():
    found = delineated(pr_ms=None).summary
    assert (found.pr_ms, found.p_axis_deg, found.pr_beats, found.qt_beats) == (None, None, 0, 10)


def test_fibrillation_has_no_p_waves_and_the_rest_of_the_record_keeps_them():
    made = simulate(180, 250, af=(60, 120))
    found, beats_s = with_times(made.signal_mv)
    has_p = found.beats.marks_ms[:, P_ONSET] != ABSENT
    assert not has_p[(beats_s > 65) & (beats_s < 115)].any()
    assert has_p[(beats_s < 50) | (beats_s > 130)].mean() > 0.95


def test_ventricular_beats_are_marked_but_not_measured():
    made = simulate(60, 250, ectopic_share=0.3)
    found, beats_s = with_times(made.signal_mv)
    ectopic = np.abs(beats_s[:, None] - made.beats[made.labels == "V"] / 250).min(axis=1) < 0.1
    assert np.nanmedian(found.beats.interval_ms("qrs_ms")[ectopic]) > 125 > found.summary.qrs_ms
    assert not found.beats.dominant[ectopic].any()
    assert found.beats.dominant[~ectopic].mean() > 0.9


def test_beats_in_noise_have_no_qt():
    signal_mv = ecg(90, leads=HOLTER)
    analysis = classify_beats(signal_mv, 250)  # so that no beat is lost, nor called unusable
    steps = np.random.default_rng(1).normal(0, 0.25, (20 * 250, 2))
    signal_mv[30 * 250 : 50 * 250] += np.apply_along_axis(np.convolve, 0, steps, [0.5] * 25, "same")
    found = delineate_waves(signal_mv, 250, analysis=analysis)
    assert np.isnan(found.beats.interval_ms("qt_ms")[31:49]).mean() > 0.9
    assert found.summary.qt_ms == approx(400, abs=15)


def test_qt_is_corrected_with_the_rate_of_the_minute_before():
    onsets_s = np.append(np.arange(0.5, 120), np.arange(120.5, 299, 0.6))
    qtc_ms = delineated(300, 100, leads=HOLTER, qt_ms=360, onsets_s=onsets_s).trend.qtc_ms
    half_way = (60 / 80) ** (-1 / 3)
    assert qtc_ms / qtc_ms[0] == approx([1, 1, half_way, *[0.6 ** (-1 / 3)] * 2], abs=0.03)


def test_blocks_and_hours_give_what_the_whole_signal_does():
    signal_mv = np.vstack([ecg(100, leads=HOLTER, qt_ms=qt) for qt in (380, 440)]).astype("f4")
    analysis = classify_beats(signal_mv, 250)
    hours = [replace(analysis.summary, start_s=s, duration_s=100) for s in (0, 100)]
    analysis = replace(analysis, hours=tuple(hours))
    header = Header(250, len(signal_mv), tuple(Lead(name, 1.0) for name in HOLTER))
    marker = RecordMarker(header, beat_context(analysis, 250), DelineateSettings())
    for start, stop in pairwise([0, 17000, 25000, len(signal_mv)]):
        offset = max(start - 7500, 0)
        block = Block(signal_mv[offset : stop + 7500], offset, start, stop)
        marker.add(block, Trace(block.signal_mv, 250))
    found = measure_waves(marker.finish(), analysis, header, DelineateSettings())
    whole = delineate_waves(signal_mv, 250, analysis=analysis)
    assert [hour.qt_ms for hour in found.hours] == approx([380, 440], abs=15)
    assert sum(hour.qrs_beats for hour in found.hours) == found.summary.qrs_beats == 200
    assert np.percentile(np.abs(found.beats.marks_ms - whole.beats.marks_ms), 95) <= 4


def test_nothing_is_marked_in_ventricular_fibrillation():
    signal_mv = ecg(leads=HOLTER)
    episode = Episode("ventricular_fibrillation", 0, 10, None)
    analysis = replace(classify_beats(signal_mv, 250), episodes=(episode,))
    assert delineate_waves(signal_mv, 250, analysis=analysis).summary == Measurements()


@pytest.mark.parametrize("seed", range(20))
def test_marks_ascend_inside_the_record_whatever_the_signal(seed):
    rng = np.random.default_rng(seed)
    duration_s, fs_hz = rng.choice([0.5, 1.3, 3, 20]), rng.choice([100, 128, 360])
    signal_mv = simulate(
        duration_s,
        fs_hz,
        rate_bpm=rng.uniform(30, 220),
        leads=rng.integers(1, 4),
        ectopic_share=0.2,
        premature_share=0.2,
        noise_mv=rng.choice([0, 0.05, 0.3]),
        seed=seed,
    ).signal_mv[rng.integers(fs_hz // 3) :]
    gap = rng.integers(len(signal_mv))
    signal_mv[gap : gap + fs_hz, 0] = rng.choice([np.nan, 0, 1e6])
    found, beats_s = with_times(signal_mv, fs_hz)
    marks_s = np.insert(found.beats.times_s(beats_s), QRS_ONSET + 1, beats_s, axis=1)
    known_s = marks_s[np.isfinite(marks_s)]
    assert (np.diff([0, *known_s, len(signal_mv) / fs_hz]) >= -1e-9).all()


@pytest.mark.parametrize("level", [0, np.nan])
def test_a_signal_without_beats_has_no_measurements(level):
    found = delineate_waves(np.full((2500, 2), level), 250)
    assert (found.summary, found.median_beat) == (Measurements(), None)
    assert [(f.kind, f.detail) for f in found.findings] == [("flat_lead", "lead 1, lead 2")]


def test_arguments_that_do_not_fit_are_refused():
    signal_mv = ecg(leads=HOLTER)
    with pytest.raises(ValueError, match="1 names for a signal of 2 leads"):
        delineate_waves(signal_mv, 250, lead_names="II")
    with pytest.raises(ValueError, match="not of this signal"):
        delineate_waves(signal_mv[:1000], 250, analysis=classify_beats(signal_mv, 250))
    with pytest.raises(ValueError, match="age_years"):
        delineate_waves(signal_mv, 250, age_years=-1)
