"""What each action does to a record's results."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgtasks.classify import ClassifySettings
from ecgtasks.classify.conclusion import conclude
from ecgtasks.classify.holter import Holter
from ecgtasks.classify.record import RecordLabeller
from ecgtasks.core.blocks import Block
from ecgtasks.core.spans import union, within
from ecgtasks.core.trace import Trace
from ecgtasks.delineate import DelineateSettings
from ecgtasks.delineate.conclusion import measure_waves
from ecgtasks.delineate.context import beat_context
from ecgtasks.delineate.record import RecordMarker
from ecgtasks.detect import detect_beats
from ecgtasks.review import HAND, SIMILAR, Correction, LogEntry
from ecgtasks.review.correction import ANSWERS, SPAN_KINDS
from ecgtasks.review.record import CorrectedResults, MachineResults
from ecgtasks.simulate import simulate

FS_HZ, DURATION_S, AF = 250, 400, "atrial_fibrillation"


@cache
def machine():
    """Ectopic beats of both kinds, AF from 250 to 310 s, and an asystole at 350 s."""
    events = {"ectopic_share": 0.08, "premature_share": 0.05, "af": (250, 310), "pause": (350, 5)}
    simulation = simulate(DURATION_S, FS_HZ, noise_mv=0.01, seed=3, **events)
    signal_mv, header = simulation.signal_mv, simulation.recording().header
    block, trace = Block(signal_mv, 0, 0, len(signal_mv)), Trace(signal_mv, FS_HZ)
    labeller = RecordLabeller(header, Holter())
    labeller.add(block, trace, detect_beats(signal_mv, FS_HZ))
    labelling = labeller.finish()
    analysis = conclude(labelling, header, ClassifySettings())
    marker = RecordMarker(header, beat_context(analysis, FS_HZ), DelineateSettings())
    marker.add(block, trace)
    marking = marker.finish()
    delineation = measure_waves(marking, analysis, header, DelineateSettings())
    return MachineResults(header, analysis, labelling, delineation, marking)


def corrected(*rows, of=None):
    log = [LogEntry(Correction(*row).checked(DURATION_S)) for row in rows]
    return CorrectedResults(of or machine(), log)


def times_s(label):
    beats = machine().analysis.beats
    return (beats.samples[beats.labels == label] / FS_HZ).tolist()


def calm_s():
    """The times of seven normal beats in a row."""
    beats = machine().analysis.beats
    first = "".join(beats.labels).index("N" * 7)
    return (beats.samples[first : first + 7] / FS_HZ).tolist()


def episodes(results, kind):
    return [one for one in results.analysis.episodes if one.kind == kind]


def label_at(results, time_s):
    beats = results.analysis.beats
    return "".join(beats.labels[np.abs(beats.samples / FS_HZ - time_s) < 0.1])


def test_relabelled_beats_make_episodes_and_leave_the_intervals():
    _, _, first_s, second_s, *_ = calm_s()
    results = corrected(("beat", first_s + 0.1, None, "v"), ("beat", second_s, None, "V"))
    before, after = machine().analysis.summary, results.analysis.summary
    assert (after.v_beats, after.beats) == (before.v_beats + 2, before.beats)
    assert after.rmssd_ms != before.rmssd_ms
    assert first_s in [one.start_s for one in episodes(results, "ventricular_couplet")]
    assert results.delineation.summary.qrs_beats == machine().delineation.summary.qrs_beats - 2
    review = results.review
    assert review.machine_labels[review.origin == HAND].tolist() == ["N", "N"]
    assert review.corrected_beats == 2


def test_deleted_beats_leave_a_pause_and_added_beats_end_an_asystole():
    calm = calm_s()
    deleted = corrected(*(("beat", time_s, None, "none") for time_s in calm[2:4]))
    assert [(one.start_s, one.end_s) for one in episodes(deleted, "pause")] == [(calm[1], calm[4])]
    assert deleted.review.deleted_s.tolist() == calm[2:4]

    (gap,) = episodes(corrected(), "asystole")
    added = corrected(*(("beat", gap.start_s + n, None, "N") for n in (1, 2, 3, 4)))
    assert added.analysis.summary.longest_pause_s < 2
    assert (added.review.machine_beats == -1).sum() == 4
    assert len(added.delineation.beats.marks_ms) == machine().analysis.summary.beats + 4


def test_a_beat_can_be_moved_or_brought_back():
    time_s = calm_s()[3]
    moved = corrected(("beat", time_s, None, "none"), ("beat", time_s + 0.12, None, "N"))
    assert (label_at(moved, time_s - 0.05), label_at(moved, time_s + 0.12)) == ("", "N")
    back = corrected(("beat", time_s, None, "none"), ("beat", time_s, None, "N"))
    assert back.analysis.summary == machine().analysis.summary


def test_deleting_a_beat_that_is_not_there_is_reported():
    results = corrected(("beat", 353, None, "none"))
    assert "no beat" in results.review.log[0].problem
    assert results.analysis is machine().analysis


def test_af_takes_s_beats_and_p_waves_with_it_but_not_a_label_by_hand():
    kept_s, lost_s, *_ = (time_s for time_s in times_s("S") if time_s < 200)
    results = corrected(("beat", kept_s, None, "S"), ("episode", 0, 200, "Atrial fibrillation"))
    assert results.analysis.summary.af_s == pytest.approx(machine().analysis.summary.af_s + 200)
    assert episodes(results, AF)[0].confidence == 1
    assert (label_at(results, kept_s), label_at(results, lost_s)) == ("S", "N")
    in_af = results.analysis.beats.samples < 200 * FS_HZ
    assert np.isnan(results.delineation.beats.interval_ms("pr_ms")[in_af]).all()


def test_an_episode_is_deleted_whole_by_rounded_times_and_may_be_split():
    (found,) = episodes(corrected(), AF)
    assert not episodes(corrected(("no_episode", found.start_s + 1, found.end_s - 1, AF)), AF)
    assert corrected(("reject", None, None, AF)).analysis.summary.af_s == 0
    first, second = episodes(corrected(("no_episode", 270, 280, AF)), AF)
    assert (first.start_s, first.end_s, second.start_s) == (found.start_s, 270, 280)


def test_flutter_replaces_fibrillation():
    summary = corrected(("episode", 240, 320, "atrial_flutter")).analysis.summary
    assert (summary.af_s, summary.flutter_s) == (0, 80)


def test_a_false_asystole_leaves_no_pause_and_no_slow_rate():
    (gap,) = episodes(corrected(), "asystole")
    results = corrected(("no_episode", gap.start_s, gap.end_s, "asystole"))
    summary = results.analysis.summary
    assert (summary.asystoles, summary.pauses) == (0, 0)
    assert summary.longest_pause_s < 2
    assert summary.lowest_rate_bpm > machine().analysis.summary.lowest_rate_bpm
    assert summary.noisy_s == pytest.approx(gap.end_s - gap.start_s, abs=0.01)


@pytest.mark.parametrize(
    ("kind", "figure", "value"),
    [
        ("noisy", "noisy_s", 30),
        ("no_signal", "no_signal_s", 30),
        ("ventricular_fibrillation", "vf_s", 30),
        ("asystole", "asystoles", 2),
    ],
)
def test_some_kinds_hold_no_beats_and_come_off_again(kind, figure, value):
    added = ("episode", 100, 130, kind)
    results = corrected(added)
    assert getattr(results.analysis.summary, figure) == pytest.approx(value)
    assert not within(results.analysis.beats.samples / FS_HZ, union([100.2, 129.8])).any()
    assert results.analysis.summary.pauses == 0
    back = corrected(added, ("no_episode", 100, 130, kind))
    assert back.analysis.summary == machine().analysis.summary


def test_deleted_vf_is_noise_and_no_asystole():
    with_vf = corrected(("episode", 100, 130, "ventricular_fibrillation"))
    found = replace(machine(), analysis=with_vf.analysis, labelling=with_vf._beats[0])
    found = replace(found, delineation=None)
    summary = corrected(
        ("reject", None, None, "ventricular_fibrillation"), of=found
    ).analysis.summary
    assert (summary.vf_s, summary.noisy_s, summary.asystoles) == (0, 30, 1)


def test_findings_are_confirmed_and_rejected_and_the_last_verdict_counts():
    def findings(*rows):
        return {one.kind: one.confidence for one in corrected(*rows).delineation.findings}

    confirm, reject = ("confirm", None, None, "lbbb"), ("reject", None, None, "lbbb")
    assert findings(reject, confirm)["lbbb"] == 1
    assert "lbbb" not in findings(confirm, reject)
    assert findings(("episode", 20, 90, "st_depression"))["st_depression"] == 1
    again = corrected(("reject", None, None, AF), ("confirm", None, None, AF))
    assert again.analysis.summary.af_s == machine().analysis.summary.af_s
    nothing = corrected(("confirm", None, None, "ventricular_tachycardia")).review
    assert not nothing.confirmed
    assert "no such episode" in nothing.log[0].problem


@pytest.mark.parametrize(("old", "new"), [("V", "F"), ("V", "S"), ("S", "N"), ("V", "none")])
def test_one_answer_relabels_the_beats_like_it_but_none_set_by_hand(old, new):
    question = max(
        (q for q in corrected().questions() if q.label == old), key=lambda q: len(q.beats)
    )
    by_hand_s = next(time_s for time_s in times_s(old) if time_s != question.time_s)
    results = corrected(("beat", by_hand_s, None, old), ("similar", question.time_s, None, new))
    labels = [label_at(results, time_s) or "none" for time_s in times_s(old)]
    assert labels.count(new) > 0.6 * len(labels)
    assert label_at(results, by_hand_s) == old
    assert set(results.review.machine_labels[results.review.origin == SIMILAR]) <= {old}


def test_an_answer_that_agrees_changes_nothing_and_is_not_asked_again():
    first = corrected().questions()
    assert len({question.beat for question in first}) == 20
    assert all(question.beat in question.beats for question in first)
    results = corrected(*(("similar", q.time_s, None, q.label) for q in first))
    assert results.review.corrected_beats == 0
    assert {q.time_s for q in results.questions()}.isdisjoint(q.time_s for q in first)


def test_results_without_evidence_are_corrected_alike():
    earlier = replace(machine(), labelling=None, marking=None)
    rows = [("beat", calm_s()[3], None, "V"), ("no_episode", 270, 280, AF)]
    old, new = corrected(*rows, of=earlier), corrected(*rows)
    for figure in ("v_beats", "af_s", "asystoles"):
        assert getattr(old.analysis.summary, figure) == getattr(new.analysis.summary, figure)
    assert old.delineation.summary.qt_ms == new.delineation.summary.qt_ms
    untouched = corrected(("beat", calm_s()[3], None, "N"), of=earlier)
    assert untouched.analysis.summary.rmssd_ms == pytest.approx(
        machine().analysis.summary.rmssd_ms, 1e-4
    )
    assert episodes(untouched, AF)[0].confidence == episodes(corrected(), AF)[0].confidence
    assert len(old.questions()) == 20


moments = st.floats(0, DURATION_S - 1)
any_row = st.one_of(
    st.tuples(st.sampled_from(["beat", "similar"]), moments, st.none(), st.sampled_from(ANSWERS)),
    st.builds(
        lambda action, start_s, length_s, kind: (
            action,
            start_s,
            min(start_s + length_s, DURATION_S),
            kind,
        ),
        st.sampled_from(["episode", "no_episode"]),
        moments,
        st.floats(0.001, DURATION_S),
        st.sampled_from(SPAN_KINDS),
    ),
    st.tuples(
        st.sampled_from(["confirm", "reject"]),
        st.none(),
        st.none(),
        st.sampled_from(SPAN_KINDS[:-2]),
    ),
)


@given(st.lists(any_row, max_size=8))
def test_any_corrections_give_consistent_results(rows):
    results = corrected(*rows)
    beats, summary, review = results.analysis.beats, results.analysis.summary, results.review
    assert (np.diff(beats.samples) > 0).all()
    assert summary.beats == len(review.origin) == len(results.delineation.beats.dominant)
    kept = review.machine_beats[review.machine_beats >= 0]
    assert len(kept) + len(review.deleted_s) == machine().analysis.summary.beats
    assert summary.usable_s + summary.noisy_s + summary.no_signal_s == pytest.approx(DURATION_S)
    assert summary.af_s + summary.flutter_s <= summary.usable_s + 1e-6
    for episode in results.analysis.episodes:
        assert 0 <= episode.start_s < episode.end_s <= DURATION_S
        assert episode.rate_bpm is None or episode.rate_bpm > 0
    assert all(beats.labels[q.beat] == q.label for q in results.questions(3))
