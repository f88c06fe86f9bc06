import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgtasks.core.spans import union
from ecgtasks.evaluation.episodes import (
    EventCounts,
    atrial_ectopy,
    episode_counts,
    run_counts,
    ventricular_ectopy,
)

ALL = union([0, 100])


def ectopy(pattern, *sustained, kind=ventricular_ectopy):
    """A beat a second, from 1 s on."""
    return kind(np.arange(len(pattern)) + 1.0, np.array(list(pattern), "U1"), union(sustained))


def test_one_long_episode_finds_two_true_ones_and_is_confirmed_once():
    reference, found = union([[10, 20], [30, 40], [70, 80]]), union([[15, 35], [50, 60]])
    assert episode_counts(reference, found, ALL, union(())) == EventCounts(2, 1, 1, 1)


def test_episodes_in_the_learning_period_or_wholly_in_excused_time_are_left_out():
    reference, found = union([[0, 5], [8, 20]]), union([[2, 9], [50, 60], [65, 75]])
    counts = episode_counts(reference, found, union([10, 100]), union([45, 70]))
    assert counts == EventCounts(detected=0, missed=1, confirmed=0, false=1)


@pytest.mark.parametrize(
    ("reference", "found", "expected"),
    [
        ("NVVNN", "NVVVN", {"couplets": (1, 0, 0, 0), "short_runs": (0, 0, 0, 1)}),
        ("NVVVVVN", "NVVVNNN", {"short_runs": (1, 0, 1, 0)}),
        (
            "VVVVVVV",
            "VVNVVVV",
            {"couplets": (0, 0, 1, 0), "short_runs": (0, 0, 1, 0), "long_runs": (0, 1, 0, 0)},
        ),
        ("NVNVN", "NNNNN", {}),
    ],
)
def test_a_run_is_matched_by_one_of_its_kind_or_longer(reference, found, expected):
    counts = run_counts(ectopy(reference), ectopy(found), ALL)
    assert counts == {kind: EventCounts(*expected.get(kind, ())) for kind in counts}


def test_fibrillation_is_a_long_run_with_the_beats_that_lead_into_it():
    counts = run_counts(ectopy("NVV", (3.5, 20)), ectopy("NVVVVVVVN"), ALL)
    assert counts["long_runs"] == EventCounts(1, 0, 1, 0)
    assert counts["couplets"] == EventCounts()


def test_a_ventricular_beat_ends_a_run_of_atrial_fibrillation():
    runs = ectopy("NNNVNNVNNNNVNNNNNNNN", (1.5, 19.5), kind=atrial_ectopy).runs()
    assert runs == [(1.5, 3, 6), (5, 6, 2), (8, 11, 4), (13, 19.5, 6)]


@given(st.text("NV", max_size=30))
def test_an_annotator_agrees_with_itself(pattern):
    counts = sum(run_counts(ectopy(pattern), ectopy(pattern), ALL).values(), EventCounts())
    runs = sum(len(run) > 1 for run in pattern.split("N"))
    assert counts == EventCounts(runs, 0, runs, 0)
