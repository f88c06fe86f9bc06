"""Signals that are no ECG are named, and real arrests still raise their alarm."""

import numpy as np
import pytest
import wfdb
from scipy.signal import lfilter

from ecgtasks.classify import ClassifySettings, classify_beats
from ecgtasks.classify.conclusion import conclude
from ecgtasks.classify.holter import Holter
from ecgtasks.classify.not_ecg import (
    ALARMS,
    SignalKind,
    may_be_ecg,
    with_beats_heeded,
    with_verdict,
)
from ecgtasks.classify.record import RecordLabeller
from ecgtasks.core.blocks import Block
from ecgtasks.core.recording import Header, Lead
from ecgtasks.core.trace import Trace
from ecgtasks.detect import detect_beats
from ecgtasks.simulate import simulate
from tests.ecgtasks.classify.beats.hearts import Heart

FS_HZ = 250
TIMES_S = np.arange(30 * FS_HZ) / FS_HZ


def pulse_wave(rate_bpm=110):
    """A quick rise, a notch and a slow fall, as in an artery."""
    phase = TIMES_S * rate_bpm / 60 % 1
    return phase * np.exp(1 - phase / 0.18) / 0.18 + 0.2 * np.exp(-(((phase - 0.55) / 0.1) ** 2))


def breathing():
    return 0.5 * np.sin(1.6 * TIMES_S) + 0.1 * np.sin(3.2 * TIMES_S + 1)


def hiss():
    return lfilter([0.05], [1, -0.9], np.random.default_rng(0).normal(size=len(TIMES_S)))


def flutter():
    return (0.7 + 0.25 * np.sin(1.3 * TIMES_S)) * np.sin(31 * TIMES_S + np.sin(0.9 * TIMES_S))


def alarms(analysis):
    return [episode for episode in analysis.episodes if episode.kind in ALARMS]


@pytest.mark.parametrize("signal", [pulse_wave(), breathing(), hiss()])
def test_another_signal_is_named_and_has_no_beats_or_episodes(signal):
    analysis = classify_beats(signal, FS_HZ)
    assert analysis.not_ecg
    assert "does not look like an ECG" in analysis.warning
    assert (len(analysis.beats.samples), analysis.episodes, analysis.groups) == (0, (), ())
    assert analysis.summary.usable_s == 0


@pytest.mark.parametrize(("seconds", "gain"), [(5, 1), (10, -1), (30, 100)])
def test_a_pulse_wave_is_known_when_short_inverted_or_in_other_units(seconds, gain):
    analysis = classify_beats(gain * pulse_wave()[: seconds * FS_HZ], FS_HZ)
    assert analysis.not_ecg
    assert "a pulse or pressure wave" in analysis.warning


def test_the_check_can_be_turned_off():
    analysis = classify_beats(pulse_wave(), FS_HZ, ClassifySettings(check_ecg=False))
    assert (analysis.not_ecg, analysis.warning) == (False, "")
    assert analysis.summary.usable_s > 0


def test_flutter_from_start_to_end_raises_its_alarm():
    analysis = classify_beats(flutter(), FS_HZ)
    assert not analysis.not_ecg
    assert analysis.summary.vf_s > 25


@pytest.mark.parametrize("kind", "vw")
@pytest.mark.parametrize("interval_s", [0.28, 0.36, 0.5, 1.5])
def test_smooth_broad_beats_are_not_taken_for_a_pulse(kind, interval_s):
    heart = Heart([(kind, interval_s)] * round(20 / interval_s))
    assert not any(classify_beats(lead, heart.fs_hz).not_ecg for lead in heart.signal_mv.T)


def test_a_quiet_trace_is_still_asystole():
    analysis = classify_beats(hiss() / 20, FS_HZ)
    assert [episode.kind for episode in alarms(analysis)] == ["asystole"]


def test_one_lead_of_ecg_or_ten_seconds_of_it_make_an_ecg():
    ecg = simulate(30, FS_HZ, leads=1, noise_mv=0.01).signal_mv[:, 0]
    for signal in (np.column_stack([pulse_wave(), ecg]), np.r_[breathing(), ecg[: 10 * FS_HZ]]):
        analysis = classify_beats(signal, FS_HZ)
        assert not analysis.not_ecg
        assert analysis.summary.beats >= 10


def analysis_of_flutter(*blocks):
    """Real flutter's labels, as if its blocks had these chances of each kind of signal."""
    signal = flutter().astype(np.float32)[:, None]
    header = Header(FS_HZ, len(signal), (Lead("", 1.0),))
    labeller = RecordLabeller(header, Holter(), check_ecg=False)
    labeller.add(
        Block(signal, 0, 0, len(signal)), Trace(signal, FS_HZ), detect_beats(signal, FS_HZ)
    )
    chances = [np.array([block.get(kind.name, 0) for kind in SignalKind]) for block in blocks]
    labelling = with_verdict(labeller.finish(), chances, len(signal))
    return conclude(labelling, header, ClassifySettings())


def test_an_alarm_in_doubt_is_raised_with_the_reason_and_less_confidence():
    analysis = analysis_of_flutter({"FIBRILLATION": 0.35, "BRAIN": 0.65})
    assert not analysis.not_ecg
    assert [episode.confidence for episode in alarms(analysis)] == [0.35]
    assert "in doubt" in analysis.warning
    assert "EEG" in analysis.warning


@pytest.mark.parametrize(("other", "is_kept"), [("BRAIN", True), ("PULSE", False)])
def test_readable_beats_speak_for_a_noisy_ecg_but_not_for_a_pulse(other, is_kept):
    chances = np.array([{"BEATS": 0.2, other: 0.8}.get(kind.name, 0) for kind in SignalKind])
    detection = detect_beats(simulate(10, FS_HZ).signal_mv, FS_HZ)
    assert may_be_ecg(with_beats_heeded(chances, detection, FS_HZ)) == is_kept


def test_one_block_of_ecg_keeps_a_long_records_alarms():
    assert analysis_of_flutter(*[{"NOISE": 1}] * 20).not_ecg
    assert alarms(analysis_of_flutter(*[{"NOISE": 1}] * 20, {"FIBRILLATION": 1}))


def test_floors_for_recorded_signals_of_other_kinds(data):
    paths = sorted((data / "not-ecg").glob("*.hea"))[1::8]
    analyses = [classify_beats(wfdb.rdsamp(str(path.with_suffix("")))[0], 125) for path in paths]
    assert np.mean([analysis.not_ecg for analysis in analyses]) >= 0.85
    assert np.mean([bool(alarms(analysis)) for analysis in analyses]) <= 0.05
