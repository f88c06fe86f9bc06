import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgtasks.classify import classify_beats
from ecgtasks.classify.beats import label_beats
from ecgtasks.classify.result import BEAT_CLASSES
from ecgtasks.core.trace import Trace
from ecgtasks.detect import Detection, Quality
from ecgtasks.simulate import simulate
from tests.ecgtasks.classify.beats.hearts import Heart, classes_of, sinus


@pytest.fixture(scope="module")
def mixed():
    return simulate(90, ectopic_share=0.1, premature_share=0.1, noise_mv=0.02, wander_mv=0.2)


@pytest.mark.parametrize(("fs_hz", "leads"), [(50, 2), (128, 1), (360, 2), (500, 12), (8000, 3)])
def test_premature_beats_are_told_apart_at_any_rate_and_number_of_leads(fs_hz, leads):
    ecg = simulate(40, fs_hz, leads=leads, ectopic_share=0.15, premature_share=0.15, hum_mv=0.05)
    assert set(ecg.labels) == set("NSV")
    assert classes_of(ecg.signal_mv, fs_hz, ecg.beats).labels.tolist() == ecg.labels.tolist()


def test_order_polarity_gain_and_offset_of_the_leads_change_nothing(mixed):
    altered = mixed.signal_mv[:, ::-1] * np.float32([-0.3, 0.3]) + 40
    assert (classes_of(altered, 360, mixed.beats).labels == mixed.labels).all()


def test_it_does_not_matter_where_on_the_complex_a_beat_is_marked(mixed):
    marks = mixed.beats + np.random.default_rng(0).integers(-16, 17, len(mixed.beats))
    assert (classes_of(mixed.signal_mv, 360, marks).labels == mixed.labels).all()


@pytest.mark.parametrize("fault", [np.nan, 0.0, "noise"])
@pytest.mark.parametrize("from_share", [0, 0.5])
def test_the_good_lead_decides_when_the_other_fails(mixed, fault, from_share):
    signal, start = mixed.signal_mv.copy(), int(from_share * len(mixed.signal_mv))
    noise = np.random.default_rng(0).normal(0, 0.5, len(signal) - start)
    signal[start:, 0] = noise if fault == "noise" else fault
    weights = np.ones((len(mixed.beats), 2), np.float32)
    weights[mixed.beats >= start, 0] = 0
    assert (classes_of(signal, 360, mixed.beats, weights).labels == mixed.labels).mean() > 0.97


def test_beats_beside_a_gap_are_normal():
    heart = Heart(sinus(80))
    gap = slice(heart.beats[30] + 150, heart.beats[40] - 150)
    heart.signal_mv[gap] = np.nan
    quality = np.zeros(len(heart.signal_mv), np.uint8)
    quality[gap] = Quality.NO_SIGNAL
    beats = np.delete(heart.beats, range(31, 40))
    detection = Detection(beats, quality, np.ones((len(beats), 2), np.float32))
    assert set(label_beats(Trace(heart.signal_mv, 360), detection).labels) == {"N"}


def test_ventricular_beats_may_outnumber_normal_ones():
    heart = Heart([("n", 1.1), ("v", 0.5), ("v", 0.45), ("v", 0.45)] * 30)
    assert heart.share("v", "V") == heart.share("n", "N") == 1


def test_a_long_ventricular_tachycardia_never_becomes_the_normal_beat():
    heart = Heart(sinus(150) + [("v", 0.42)] * 600)
    assert heart.share("v", "V") > 0.99
    assert heart.share("n", "N") > 0.99


def test_a_strip_of_nothing_but_broad_tachycardia_is_ventricular():
    """With no conducted beat to compare it with, this needs the rhythm model's say."""
    for kind, share in (("w", 1), ("n", 0)):
        labels = classify_beats(Heart([(kind, 0.36)] * 27).signal_mv, 360).beats.labels
        assert (labels == "V").mean() == share


def test_bundle_branch_block_is_normal_but_its_ectopic_beats_are_not():
    heart = Heart(([("b", 0.8)] * 8 + [("v", 0.5), ("b", 1.1)]) * 10)
    assert heart.share("b", "N") == heart.share("v", "V") == 1


def test_a_block_that_sets_in_for_minutes_is_not_a_ventricular_rhythm():
    heart = Heart(sinus(300) + ([("b", 0.8)] * 48 + [("v", 0.5), ("b", 1.1)]) * 4)
    assert heart.share("b", "N") > 0.97
    assert heart.share("v", "V") == 1


def test_atrial_runs_may_outnumber_slow_sinus_beats():
    heart = Heart(([("n", 1.7)] * 2 + [("a", 0.7)] * 5) * 20)
    assert heart.share("a", "S") > 0.95
    assert heart.share("n", "N") > 0.95


def test_junctional_escape_beats_are_supraventricular():
    heart = Heart((sinus(15, 0.9) + [("j", 1.35)] * 2) * 8)
    assert heart.share("j", "S") > 0.9
    assert heart.share("n", "N") > 0.98


def test_a_sudden_tachycardia_is_supraventricular_to_its_end():
    heart = Heart(sinus(60) + [("j", 0.38)] * 300 + sinus(60))
    assert heart.share("j", "S") > 0.99
    assert heart.share("n", "N") > 0.98


def test_exertion_and_breathing_are_not_ectopy():
    exertion = np.interp(np.arange(400), [50, 150, 250, 350], [0.9, 0.46, 0.46, 0.9])
    breathing = 0.95 + 0.1 * np.sin(np.arange(100) * 1.1)
    for intervals_s in (exertion, breathing):
        assert Heart([("n", rr_s) for rr_s in intervals_s]).share("n", "N") == 1


@pytest.mark.parametrize("fs_hz", [250, 1000])
def test_paced_beats_are_q_and_the_patients_own_are_not(fs_hz):
    heart = Heart(([("p", 0.86)] * 12 + sinus(6, 0.75)) * 4, fs_hz, jitter=0.002)
    assert heart.share("p", "Q") > 0.95
    assert heart.share("n", "N") > 0.9


def test_ectopic_beats_with_an_abrupt_start_do_not_make_a_record_paced():
    heart = Heart([*sinus(8), ("x", 0.55), ("n", 1.05)] * 12)
    assert heart.share("x", "V") == heart.share("n", "N") == 1


def test_pacing_without_a_visible_stimulus_is_told_by_its_clock():
    assert Heart([("c", 0.857)] * 150, 128, jitter=0).share("c", "Q") == 1
    assert Heart([("b", 0.857)] * 150, 128).share("b", "Q") == 0


@given(
    samples=st.sampled_from([1, 2, 40, 700, 3000]),
    leads=st.sampled_from([1, 2, 5, 64]),
    fs_hz=st.sampled_from([50.0, 257.3, 32000.0]),
    count=st.sampled_from([0, 1, 2, 3, 70]),
    scale=st.sampled_from([0, 1e-6, 1, 1e4, np.nan]),
    weight=st.sampled_from([0, 1]),
)
def test_any_input_gives_one_class_for_each_beat(samples, leads, fs_hz, count, scale, weight):
    rng = np.random.default_rng(0)
    signal = (scale * rng.normal(size=(samples, leads))).astype(np.float32)
    beats, original = np.unique(rng.integers(samples, size=count)), signal.copy()
    found = classes_of(signal, fs_hz, beats, np.full((len(beats), leads), weight, np.float32))
    assert len(found.labels) == len(found.groups) == len(beats)
    assert set(found.labels) <= set("NSVFQ")
    assert found.shapes_mv.shape == (found.groups.max(initial=-1) + 1, 88, leads)
    assert np.isfinite(found.shapes_mv).all()
    np.testing.assert_array_equal(signal, original)


def test_probabilities_add_up_and_name_the_label(mixed):
    found = classes_of(mixed.signal_mv, 360, mixed.beats)
    np.testing.assert_allclose(found.probabilities.sum(axis=1), 1, atol=1e-5)
    assert [BEAT_CLASSES[i] for i in found.probabilities.argmax(axis=1)] == found.labels.tolist()


@pytest.mark.parametrize("fs_hz", [100, 500])
def test_a_twelve_lead_strip_has_its_ectopy_and_its_run_labelled(fs_hz):
    for rhythm in ({"ectopic_share": 0.3}, {"premature_share": 0.3}, {"vt": (3, 8)}):
        heart = simulate(10, fs_hz, leads=12, noise_mv=0.01, seed=2, **rhythm)
        analysis = classify_beats(heart.signal_mv, fs_hz)
        assert set(heart.labels) != {"N"}
        assert analysis.beats.labels.tolist() == heart.labels.tolist()
        assert analysis.summary.paced_s == 0
