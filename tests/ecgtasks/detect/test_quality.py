import numpy as np
import pytest

from ecgtasks.detect import DetectSettings, Quality, detect_beats
from ecgtasks.simulate import simulate
from tests.ecgtasks.detect.checks import at_beats, errors, seconds, white

HEART = simulate(90, leads=1, noise_mv=0.01)
LEAD = HEART.signal_mv[:, 0]
TIME_S = np.arange(len(LEAD)) / 360
HISS = white(len(LEAD), 0.008)
SPAN, DEEP = seconds(20, 70), seconds(21.5, 68.5)

STRETCHES = {
    "missing": (np.nan * LEAD, Quality.NO_SIGNAL),
    "constant": (0 * LEAD + 0.3, Quality.NO_SIGNAL),
    "hiss": (white(len(LEAD), 0.3), Quality.NOISY),
    "roar": (white(len(LEAD), 3), Quality.NOISY),
    "rumble": (np.convolve(white(len(LEAD), 0.1), np.hanning(25), "same"), Quality.NOISY),
    "quiet": (HISS, Quality.USABLE),
    "quiet and coarsely stored": (np.round(HISS / 0.02) * 0.02, Quality.USABLE),
    "drift": (HISS + np.sin(2 * np.pi * 0.2 * TIME_S), Quality.USABLE),
    "faint hum": (HISS + 0.05 * np.sin(2 * np.pi * 50 * TIME_S), Quality.USABLE),
    "a loose electrode's hum": (HISS + np.sin(2 * np.pi * 60 * TIME_S), Quality.NOISY),
    "faint hiss": (white(len(LEAD), 0.12), Quality.NOISY),
    "P waves": (HISS + at_beats(HEART, 0.15 * np.hanning(40), -0.2), Quality.USABLE),
    "spikes that capture nothing": (HISS + at_beats(HEART, [5, -1], -0.05), Quality.USABLE),
}


@pytest.mark.parametrize("name", STRETCHES)
def test_a_stretch_without_a_heartbeat_has_no_beats_and_the_right_quality(name):
    stretch, quality = STRETCHES[name]
    signal = LEAD.copy()
    signal[SPAN] = stretch[SPAN]
    found = detect_beats(signal, 360)
    assert not ((found.beats > DEEP.start) & (found.beats < DEEP.stop)).any()
    assert (found.quality[DEEP] == quality).all()
    assert errors(HEART.beats, found.beats, 360, excused=(19, 71)) == []


@pytest.mark.parametrize("name", STRETCHES)
def test_so_has_a_whole_record_of_it(name):
    stretch, quality = STRETCHES[name]
    found = detect_beats(stretch[SPAN], 360)
    assert not len(found.beats)
    assert (found.quality[360:-360] == quality).all()


@pytest.mark.parametrize("pause_s", [2.5, 4.5, 12])
def test_a_pause_is_usable_from_beat_to_beat(pause_s):
    heart = simulate(40, pause=(15, pause_s), noise_mv=0.03, wander_mv=0.2)
    found = detect_beats(heart.signal_mv, 360)
    assert errors(heart.beats, found.beats, 360) == []
    assert (found.quality == Quality.USABLE).all()


@pytest.mark.parametrize("fs_hz", [128, 500])
def test_hum_that_lies_on_the_beats_too_does_not_hide_a_pause(fs_hz):
    heart = simulate(60, fs_hz, pause=(15, 25), noise_mv=0.01, hum_mv=0.3)
    assert (detect_beats(heart.signal_mv, fs_hz).quality == Quality.USABLE).all()


def test_a_loose_quiet_lead_does_not_turn_noise_in_the_other_into_a_pause():
    signal = np.c_[LEAD, HISS]
    signal[SPAN, 0] = white(50 * 360, 0.5)
    assert (detect_beats(signal, 360).quality[DEEP] == Quality.NOISY).all()


def test_a_noisy_lead_does_not_hide_a_pause_that_the_other_shows():
    heart = simulate(40, leads=1, pause=(15, 6), noise_mv=0.01)
    found = detect_beats(np.c_[white(40 * 360, 0.4), heart.signal_mv], 360)
    assert errors(heart.beats, found.beats, 360) == []
    assert (found.quality == Quality.USABLE).all()


def test_beats_that_stand_out_of_noise_are_kept():
    found = detect_beats(LEAD + white(len(LEAD), 0.2), 360)
    assert errors(HEART.beats, found.beats, 360) == []


def test_fibrillation_is_never_a_pause():
    wobble = np.cumsum(white(len(LEAD), 0.08))
    found = detect_beats(0.25 * np.sin(2 * np.pi * 6 * TIME_S + wobble) + HISS, 360)
    marks = np.union1d(found.beats, np.flatnonzero(found.quality == Quality.NOISY))
    assert np.diff(np.r_[0, marks, len(LEAD)]).max() < 3 * 360


@pytest.mark.parametrize("rail_mv", [5.12, -5.12])
def test_a_short_stay_at_the_rail_is_no_signal(rail_mv):
    signal = LEAD.copy()
    signal[seconds(30, 30.5)] = rail_mv
    lost = np.flatnonzero(detect_beats(signal, 360).quality == Quality.NO_SIGNAL)
    assert np.array_equal(lost, np.arange(30 * 360, 30.5 * 360))


def test_a_beat_survives_the_loss_of_its_peak_sample():
    signal = LEAD.copy()
    signal[HEART.beats[::3]] = np.nan
    found = detect_beats(signal, 360)
    assert errors(HEART.beats, found.beats, 360) == []
    assert np.array_equal(found.quality == Quality.NO_SIGNAL, np.isnan(signal))


def test_how_long_a_constant_stretch_may_be_is_a_setting():
    signal = LEAD.copy()
    signal[seconds(30, 33)] = 0
    assert Quality.NO_SIGNAL in detect_beats(signal, 360).quality
    assert Quality.NO_SIGNAL not in detect_beats(signal, 360, DetectSettings(flat_s=4)).quality


def test_escape_beats_in_a_long_arrest_are_found():
    heart = simulate(60, rate_bpm=8, ectopic_share=0.5, noise_mv=0.01)
    found = detect_beats(heart.signal_mv, 360)
    assert errors(heart.beats, found.beats, 360) == []
    assert (found.quality == Quality.USABLE).all()
