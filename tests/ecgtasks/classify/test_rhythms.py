"""The whole stage on signals."""

import csv
import subprocess
import sys
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import wfdb

from ecgtasks.classify import ClassifySettings, classify_beats
from ecgtasks.classify.conclusion import conclude
from ecgtasks.classify.holter import Holter
from ecgtasks.classify.record import RecordLabeller
from ecgtasks.core.blocks import Block
from ecgtasks.core.trace import Trace
from ecgtasks.detect import Detection, Quality, detect_beats
from ecgtasks.evaluation.scoring import Counts, overlap_counts
from ecgtasks.simulate import simulate
from storage.evaluation.reference import read_reference
from tests.ecgtasks.classify.rhythm_records import listed

VF, AF = "ventricular_fibrillation", "atrial_fibrillation"


def spans(analysis, kind):
    return np.array([span for _, *span in listed(analysis, kind)]).reshape(-1, 2)


def flutter(seconds, fs_hz):
    """Waves of changing height at about 300 a minute."""
    t = np.arange(round(seconds * fs_hz)) / fs_hz
    return (0.7 + 0.25 * np.sin(1.3 * t)) * np.sin(2 * np.pi * 5 * t + 0.5 * np.sin(0.9 * t))


def with_flutter(simulation, start_s, end_s):
    signal, fs_hz = simulation.signal_mv.copy(), simulation.fs_hz
    waves = flutter(end_s - start_s, fs_hz)
    signal[round(start_s * fs_hz) :][: len(waves)] = waves[:, None]
    return signal


def in_blocks(signal, simulation, seams, detect):
    header = simulation.recording().header
    labeller = RecordLabeller(header, Holter())
    margin = round(30 * simulation.fs_hz)
    for start, stop in pairwise([0, *seams, len(signal)]):
        offset = max(start - margin, 0)
        block = Block(signal[offset : stop + margin], offset, start, stop)
        labeller.add(block, Trace(block.signal_mv, header.fs_hz), detect(block))
    return conclude(labeller.finish(), header, ClassifySettings())


@pytest.mark.parametrize(("fs_hz", "leads"), [(100, 1), (360, 2), (1000, 12)])
def test_flutter_is_usable_time_without_beats_or_pauses(fs_hz, leads):
    signal = with_flutter(simulate(60, fs_hz, leads=leads, noise_mv=0.01), 20, 40)
    analysis = classify_beats(signal, fs_hz)
    np.testing.assert_allclose(spans(analysis, VF), [[20, 40]], atol=1)
    (episode,) = (one for one in analysis.episodes if one.kind == VF)
    assert episode.rate_bpm == pytest.approx(300, abs=10)
    assert not np.any(np.abs(analysis.beats.samples / fs_hz - 30) < 9)
    assert listed(analysis, "asystole", "pause") == []
    assert analysis.summary.usable_s > 57


def test_flutter_is_found_beside_a_dead_lead_and_to_the_records_end():
    signal = with_flutter(simulate(40.1, 250), 20, 40.1)
    signal[:, 0] = np.nan
    ((start_s, end_s),) = spans(classify_beats(signal, 250), VF)
    assert (start_s, end_s) == (pytest.approx(20, abs=1), 40.1)


def test_waves_on_one_lead_while_the_others_beat_are_an_artefact():
    signal = simulate(60, 250, noise_mv=0.01).signal_mv
    signal[5000:10000, 1] = flutter(20, 250)
    assert listed(classify_beats(signal, 250), VF) == []


@pytest.mark.parametrize("level_mv", [0.2, 0.5, 3])
def test_white_noise_is_neither_fibrillation_nor_asystole(level_mv):
    signal = simulate(90, leads=1).signal_mv
    signal[10800:21600, 0] = np.random.default_rng(1).normal(0, level_mv, 10800)
    assert listed(classify_beats(signal, 360), VF, "asystole", AF) == []


@pytest.mark.parametrize("rate_bpm", [35, 70, 130, 190])
def test_no_sinus_rate_is_fibrillation(rate_bpm):
    analysis = classify_beats(simulate(40, rate_bpm=rate_bpm, noise_mv=0.02).signal_mv, 360)
    assert listed(analysis, VF, AF) == []


def test_a_pause_in_af_is_asystole_despite_the_atrial_waves():
    signal = simulate(60, af=(0, 60), pause=(25, 9), noise_mv=0.01, seed=2).signal_mv
    analysis = classify_beats(signal, 360)
    assert listed(analysis, VF) == []
    assert np.diff(spans(analysis, "asystole")) == pytest.approx(9, abs=0.05)


@pytest.mark.parametrize(("fs_hz", "mains_hz"), [(128, 50), (250, 60.2), (1000, 49.8)])
def test_hum_from_loose_electrodes_is_no_signal_and_not_asystole(fs_hz, mains_hz):
    signal = simulate(60, fs_hz, noise_mv=0.005).signal_mv
    hum = 0.1 * np.sin(2 * np.pi * mains_hz * np.arange(20 * fs_hz) / fs_hz)
    signal[20 * fs_hz : 40 * fs_hz] = hum[:, None] + 0.005 * np.sin(np.arange(20 * fs_hz))[:, None]
    analysis = classify_beats(signal, fs_hz)
    assert listed(analysis, "asystole", "pause", VF) == []
    assert analysis.summary.usable_s == pytest.approx(40, abs=2.5)


def test_asystole_is_found_under_steady_hum():
    signal = simulate(60, 250, pause=(25, 9), noise_mv=0.005, hum_mv=0.05).signal_mv
    assert np.diff(spans(classify_beats(signal, 250), "asystole")) == pytest.approx(9, abs=0.05)


@pytest.mark.parametrize("spike_mv", [0.3, 1.0])
def test_a_pacemaker_that_fails_to_capture_does_not_hide_asystole(spike_mv):
    signal = simulate(60, 250, pause=(25, 12), noise_mv=0.01).signal_mv
    signal[26 * 250 : 36 * 250 : 215] += spike_mv
    assert np.diff(spans(classify_beats(signal, 250), "asystole")).sum() > 8


@pytest.mark.parametrize("rate_bpm", [150, 190])
def test_an_infants_sinus_rhythm_is_only_fast(rate_bpm):
    adult = simulate(60, 250, noise_mv=0.01).signal_mv
    episodes = classify_beats(adult, 250 * rate_bpm / 70).episodes
    assert [one.kind for one in episodes] == ["tachycardia"]


def test_af_is_found_between_its_ends_and_ectopy_is_not_af():
    simulation = simulate(
        240, af=(80, 160), ectopic_share=0.15, premature_share=0.15, noise_mv=0.02, wander_mv=0.2
    )
    analysis = classify_beats(simulation.signal_mv, 360)
    np.testing.assert_allclose(spans(analysis, AF), [[80, 160]], atol=4)


@pytest.mark.parametrize("af", [None, (0, 10)])
def test_af_is_told_on_a_ten_second_strip(af):
    strip = simulate(10, 500, rate_bpm=80, leads=12, af=af, premature_share=0.2, noise_mv=0.01)
    assert classify_beats(strip.signal_mv, 500).summary.af_burden_pct == (100 if af else 0)


def test_blocks_give_the_same_beats_and_episodes_as_the_whole():
    simulation = simulate(300, 250, af=(40, 110), pause=(150, 6), noise_mv=0.01)
    signal = with_flutter(simulation, 200, 230)
    signal[260 * 250 : 275 * 250] = np.nan
    whole = classify_beats(signal, 250)
    seams = [250 * second for second in (70, 154, 215, 268)]
    joined = in_blocks(signal, simulation, seams, lambda block: detect_beats(block.signal_mv, 250))
    np.testing.assert_allclose(joined.beats.samples, whole.beats.samples, atol=1)
    for kind in (AF, VF, "asystole"):
        assert len(spans(whole, kind)) == 1
        np.testing.assert_allclose(spans(joined, kind), spans(whole, kind), atol=2)
    assert len(joined.unusable) == len(whole.unusable)


@pytest.mark.parametrize("shift", [-3, 3])
def test_a_beat_that_two_blocks_place_on_either_side_of_their_seam_counts_once(shift):
    simulation = simulate(80, 250)

    def detect(block):
        beats = simulation.beats - block.offset + (shift if block.start else -shift)
        beats = beats[(beats >= 0) & (beats < len(block.signal_mv))]
        quality = np.zeros(len(block.signal_mv), np.uint8)
        return Detection(beats, quality, np.ones((len(beats), 2), np.float32))

    joined = in_blocks(simulation.signal_mv, simulation, [int(simulation.beats[45])], detect)
    np.testing.assert_allclose(joined.beats.samples, simulation.beats, atol=3)


@pytest.mark.parametrize("method", ["holter", "moumtadi"])
@pytest.mark.parametrize("fs_hz", [50, 128.5, 32000])
@pytest.mark.parametrize("fill", [0.0, np.nan, 1e6])
def test_a_dead_record_finishes_with_nothing_found(method, fs_hz, fill):
    for samples in (1, round(5 * fs_hz)):
        analysis = classify_beats(np.full(samples, fill), fs_hz, ClassifySettings(method=method))
        assert (analysis.summary.beats, analysis.episodes) == (0, ())


def test_the_input_is_left_alone():
    signal = with_flutter(simulate(30), 10, 20)
    detection = detect_beats(signal, 360)
    detection.quality[3600:7200] = Quality.NOISY
    for array in (signal, detection.quality, detection.beats):
        array.flags.writeable = False
    assert classify_beats(signal, 360, detection=detection).summary.vf_s > 8


def test_a_detection_of_another_signal_is_refused():
    signal = simulate(10).signal_mv
    detection = detect_beats(signal, 360)
    with pytest.raises(ValueError, match="not of this signal"):
        classify_beats(signal[:3000], 360, detection=detection)
    with pytest.raises(ValueError, match="ascending"):
        classify_beats(signal, 360, detection=replace(detection, beats=detection.beats[::-1]))


def test_settings_load_without_the_heavy_libraries():
    code = (
        "import sys; from ecgtasks.classify import ClassifySettings; ClassifySettings();"
        "assert not {'scipy', 'numba'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def analyse_record(path, start_s, end_s):
    fs_hz = wfdb.rdheader(str(path)).fs
    record = wfdb.rdrecord(str(path), sampfrom=start_s * fs_hz, sampto=end_s * fs_hz)
    return classify_beats(record.p_signal, fs_hz)


@pytest.mark.parametrize("record", ["noise/em", "noise/ma", "nstdb/118e00"])
def test_recorded_artefact_is_not_fibrillation(data, record):
    assert listed(analyse_record(data / record, 1000, 1600), VF) == []


def test_floors_for_recorded_fibrillation(data):
    total = Counts()
    for name in ("cu01", "cu05", "cu07", "cu11", "cu17", "cu21"):
        found = spans(analyse_record(data / "cudb" / name, 0, 500), VF)
        total += overlap_counts(read_reference(data / f"cudb/{name}.atr").fibrillation, found, 500)
    assert total.tp > 900
    assert min(total.se_pct, total.sp_pct) > 96


def test_floors_for_intensive_care_alarms(data):
    rows = list(csv.DictReader((data / "alarms/REFERENCE.csv").read_text().splitlines()))
    for verdict in "01":
        right = []
        for row in [row for row in rows if row["true"] == verdict][:25]:
            analysis = analyse_record(data / "alarms" / row["record"], 0, 90)
            grave = listed(analysis, VF, "asystole", "ventricular_tachycardia")
            right.append(any(end_s > 76 for *_, end_s in grave) == (verdict == "1"))
        assert np.mean(right) >= 0.8


def test_recorded_slow_ventricular_tachycardia_keeps_its_beats(data):
    summary = analyse_record(data / "vfdb/611", 1300, 1400).summary
    assert (summary.vf_s, summary.beats > 150) == (0, True)


def test_floors_for_af_in_holter_records(data):
    total = Counts()
    for name, start_s in (("201", 0), ("203", 0), ("106", 900), ("118", 600), ("209", 600)):
        found = spans(analyse_record(data / "mitdb" / name, start_s, start_s + 600), AF) + start_s
        marks = read_reference(data / f"mitdb/{name}.atr")
        total += overlap_counts(
            marks.spans("AFIB"), found, start_s + 600, start_s=start_s, unscored=marks.spans("AFL")
        )
    assert total.tp > 800
    assert min(total.se_pct, total.ppv_pct) > 90


def test_floors_for_af_and_flutter_in_twelve_lead_strips(data):
    lines = (data / "chapman/REFERENCE.csv").read_text().splitlines()
    rows = [
        row for n, row in enumerate(csv.DictReader(lines)) if n < 60 or "flutter" in row["labels"]
    ]
    summaries = [analyse_record(data / "chapman" / row["record"], 0, 10).summary for row in rows]
    for name, floor in (("af", 0.85), ("flutter", 0.75)):
        truth = np.array([name in row["labels"].split(";") for row in rows])
        claimed = np.array([(getattr(one, f"{name}_burden_pct") or 0) > 50 for one in summaries])
        assert 2 * (truth & claimed).sum() / (truth.sum() + claimed.sum()) > floor


def test_recorded_sustained_tachycardia_is_supraventricular(data):
    summary = analyse_record(data / "svdb/865", 1142, 1560).summary
    assert (summary.svt_episodes, summary.s_beats > 600) == (1, True)


def test_a_regular_tachycardia_without_p_waves_is_not_af(data):
    assert listed(analyse_record(data / "svdb/865", 965, 985), AF) == []
