"""What a file does to a signal must not become a finding."""

import numpy as np
import pytest
from pytest import approx

from ecgtasks.classify import classify_beats
from ecgtasks.core.blocks import read_block
from ecgtasks.core.leads import EIGHT_LEADS, TWELVE_LEADS, as_twelve_leads
from ecgtasks.core.recording import ArrayRecording, Header, Lead
from ecgtasks.core.sentinels import without_sentinels
from ecgtasks.delineate import delineate_waves
from tests.ecgtasks.classify.rhythm_records import analyse, beats_at, listed
from tests.ecgtasks.delineate.known_waves import HOLTER, RBBB, ecg, kinds

FS_HZ = 250


def examined(signal_mv, names=TWELVE_LEADS):
    analysis = classify_beats(signal_mv, FS_HZ)
    return analysis, delineate_waves(signal_mv, FS_HZ, analysis=analysis, lead_names=names)


def episode_kinds(analysis):
    return [episode.kind for episode in analysis.episodes]


@pytest.mark.parametrize("mode", ["constant", "edge"])
@pytest.mark.parametrize("padding_s", [(1.4, 1.4), (0, 0.4), (0, 20)])
def test_padding_is_no_pause_and_no_flat_lead(mode, padding_s):
    strip_mv = ecg(10, onsets_s=np.arange(0.9, 9, 1.0)) + 0.3
    widths = np.multiply(padding_s, FS_HZ).astype(int)
    analysis, waves = examined(np.pad(strip_mv, (widths, (0, 0)), mode))
    assert (analysis.summary.beats, analysis.episodes, waves.findings) == (9, (), ())
    assert analysis.summary.usable_s == approx(10, abs=0.02)


def test_a_padded_strip_keeps_its_tachycardia():
    strip_mv = np.pad(ecg(8, rate_bpm=125, qt_ms=300, pr_ms=130), ((0, 22 * FS_HZ), (0, 0)))
    assert episode_kinds(classify_beats(strip_mv, FS_HZ)) == ["tachycardia"]


@pytest.mark.parametrize("is_held", [True, False])
def test_a_dropout_that_was_filled_in_is_no_pause(is_held):
    signal_mv = ecg(20, leads=HOLTER, rate_bpm=55)
    signal_mv[2000:2300] = signal_mv[2000] * is_held
    analysis = classify_beats(signal_mv, FS_HZ)
    assert analysis.episodes == () and analysis.summary.no_signal_s == approx(1.2, abs=0.01)


@pytest.mark.parametrize("code_mv", [-9999, -32768, 32767, -9.999, -32.768, -163.84, 1e30])
def test_a_sentinel_is_a_missing_sample(code_mv):
    signal_mv = ecg(20, leads=HOLTER)
    signal_mv[2000], signal_mv[3000:3010, 0] = code_mv, -9999
    analysis = classify_beats(signal_mv, FS_HZ)
    assert ("".join(analysis.beats.labels), analysis.episodes) == ("N" * 20, ())
    assert np.isnan(without_sentinels(signal_mv.astype(np.float32))).sum() == 12


def test_a_sentinel_does_not_reach_the_leads_that_are_worked_out_from_its_own():
    samples = np.rint(1000 * ecg(leads=EIGHT_LEADS)).astype(np.int32)
    samples[700:720, 0] = -9999
    header = Header(FS_HZ, len(samples), tuple(Lead(name, 1000.0) for name in EIGHT_LEADS))
    block = read_block(as_twelve_leads(ArrayRecording(header, samples)), 0, len(samples))
    assert np.isnan(block.signal_mv).sum(axis=0).tolist() == [20, 0, 20, 20, 20, 20, *[0] * 6]


@pytest.mark.parametrize(
    "change",
    [
        lambda x: 1000 * x,  # microvolts that are called millivolts
        lambda x: x + 300,
        lambda x: np.clip(40 * x, -32.768, 32.767),
        lambda x: x + np.random.default_rng(0).uniform(9, 12, x.shape) * (x > 1),
    ],
)
def test_large_values_that_were_measured_are_kept(change):
    assert not np.isnan(without_sentinels(change(ecg()).astype(np.float32))).any()


@pytest.mark.parametrize("gap", [slice(1300, 1302), slice(1300, 1315), slice(1230, 1400)])
def test_a_short_gap_does_not_end_a_strips_tachycardia(gap):
    signal_mv = ecg(rate_bpm=125, qt_ms=300, pr_ms=130)
    signal_mv[gap] = np.nan
    assert episode_kinds(classify_beats(signal_mv, FS_HZ)) == ["tachycardia"]


def test_single_samples_that_are_lost_all_the_time_cost_no_interval():
    signal_mv = ecg(leads=HOLTER)
    signal_mv[40::70] = np.nan
    analysis, waves = examined(signal_mv, HOLTER)
    assert analysis.beats.rr_s[1:] == approx(1, abs=0.01)
    assert waves.summary.qt_ms == approx(400, abs=15)


@pytest.mark.parametrize("hides_a_beat", [False, True])
@pytest.mark.parametrize(
    ("kind", "rr_s", "pattern"),
    [
        ("ventricular_tachycardia", 0.4, "V"),
        ("ventricular_rhythm", 0.9, "V"),
        ("supraventricular_run", 0.7, "S"),
        ("ventricular_bigeminy", 0.8, "VN"),
        ("ventricular_trigeminy", 0.8, "VNN"),
        ("paced_rhythm", 0.8, "P"),
        ("bradycardia", 1.5, "N"),
    ],
)
def test_a_short_gap_ends_no_episode(kind, rr_s, pattern, hides_a_beat):
    times_s, labels = beats_at([rr_s] * 24), list((pattern * 25)[:25])
    whole = listed(analyse(times_s, "".join(labels)), kind)
    gap_s = times_s[12] + (-0.05 if hides_a_beat else 0.1) + np.array([0, 0.1])
    if hides_a_beat:
        times_s, labels = np.delete(times_s, 12), np.delete(labels, 12)
    found = listed(analyse(times_s, "".join(labels), no_signal=[gap_s]), kind)
    assert found == whole and len(whole) == 1


def test_a_short_gap_neither_splits_an_asystole_nor_makes_a_pause():
    times_s = beats_at([1.1] * 9, [6], [1.1] * 9)
    assert listed(analyse(times_s, no_signal=[(13, 13.3)])) == [("asystole", 10.4, 16.4)]
    assert listed(analyse(np.delete(times_s[:10], 5), no_signal=[(5.95, 6.05)])) == []


def test_a_long_gap_ends_an_episode():
    times_s = beats_at([0.5] * 30, [3], [0.5] * 30)
    assert len(listed(analyse(times_s, no_signal=[(15.8, 18.2)]), "tachycardia")) == 2


@pytest.mark.parametrize(
    ("turns", "fill", "rhythm_leads"), [(4, np.nan, [1]), (4, 0, []), (4, 0, [1, 6]), (2, 0, [])]
)
def test_leads_recorded_in_turns_give_what_whole_leads_do(turns, fill, rhythm_leads):
    whole_mv = ecg(qrs=RBBB, qrs_ms=150, rate_bpm=72, qt_ms=420)
    its_turn = np.arange(2500)[:, None] * turns // 2500 == np.arange(12) * turns // 12
    its_turn[:, rhythm_leads] = True
    analysis, found = examined(np.where(its_turn, whole_mv, fill))
    wanted = examined(whole_mv)[1].summary
    assert (set(analysis.beats.labels), list(kinds(found))) == ({"N"}, ["rbbb"])
    for name in ("pr_ms", "qrs_ms", "qt_ms", "qrs_axis_deg"):
        assert getattr(found.summary, name) == approx(getattr(wanted, name), abs=8)


def test_leads_that_come_off_together_are_still_flat():
    signal_mv = ecg()
    signal_mv[600:, 6:] = np.nan
    assert kinds(examined(signal_mv)[1])["flat_lead"].detail == "V1, V2, V3, V4, V5, V6"


@pytest.mark.parametrize(
    ("order", "signs", "detail"),
    [
        ([0, 1, 2, 3, 5, 4], 1, "by their sums, aVL is aVF and aVF is aVL"),
        ([2, 1, 0, 3, 4, 5], 1, "by their sums, I is III and III is I"),
        ([0, 1, 2, 3, 4, 5], [1, 1, 1, -1, 1, 1], "by their sums, aVR is -aVR"),
    ],
)
def test_limb_leads_with_wrong_labels_are_named_and_the_axis_stays_right(order, signs, detail):
    signal_mv = ecg(axis_deg=80)
    signal_mv[:, :6] = signal_mv[:, order] * signs
    found = examined(signal_mv)[1]
    assert [(each.kind, each.detail) for each in found.findings] == [("mislabelled_leads", detail)]
    assert found.summary.qrs_axis_deg == approx(80, abs=5)


def test_limb_leads_that_no_labels_fit_give_no_axis():
    signal_mv = ecg()
    signal_mv[:, [1, 5]] = signal_mv[:, [6, 7]]
    found = examined(signal_mv)[1]
    assert kinds(found)["mislabelled_leads"].detail == "the limb leads do not add up"
    assert found.summary.qrs_axis_deg is None
