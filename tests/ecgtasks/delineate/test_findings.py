import numpy as np
import pytest
from pytest import approx

from ecgtasks.core.leads import FROM_I_AND_II, LIMB_LEADS, TWELVE_LEADS
from ecgtasks.delineate import DelineateSettings, delineate_waves
from tests.ecgtasks.delineate.known_waves import HOLTER, LBBB, RBBB, delineated, ecg, kinds


@pytest.mark.parametrize(
    ("waves", "expected"),
    [
        ({}, []),
        ({"pr_ms": 250}, ["first_degree_av_block"]),
        ({"qrs": RBBB, "qrs_ms": 150}, ["rbbb"]),
        ({"qrs": LBBB, "qrs_ms": 160, "qt_ms": 480}, ["lbbb"]),
        ({"qrs": RBBB, "qrs_ms": 150, "leads": ("II", "I")}, ["wide_qrs"]),
        ({"qrs": RBBB, "qrs_ms": 95}, []),
        ({"qt_ms": 520}, ["long_qtc"]),
        ({"qt_ms": 300}, ["short_qtc"]),
        ({"axis_deg": -50}, ["left_axis"]),
        ({"axis_deg": 110}, ["right_axis"]),
        ({"axis_deg": 110, "age": 6}, []),
        ({"pr_ms": 185, "qrs_ms": 65, "age": 2}, ["first_degree_av_block"]),
        ({"pr_ms": 250, "settings": DelineateSettings(long_pr_ms=280)}, []),
        ({"pr_ms": 250, "qt_ms": 520}, ["long_qtc", "first_degree_av_block"]),
    ],
)
def test_each_rule_gives_its_finding_and_no_other(waves, expected):
    found = [
        kind for kind in kinds(delineated(**waves)) if "qrs" not in waves or "axis" not in kind
    ]
    assert found == expected


@pytest.mark.parametrize(
    ("v6", "kind"),
    [(lambda one, v1: one + 1.5 * np.roll(v1, 8), "lbbb"), (lambda one, v1: v1, "wide_qrs")],
    ids=["deep S", "no R"],
)
def test_a_left_block_may_have_a_deep_s_wave_in_v6_but_needs_an_r_wave(v6, kind):
    one, v1 = ecg(leads=("I", "V1"), qrs=LBBB, qrs_ms=135, qt_ms=440).T
    found = delineate_waves(np.c_[one, v1, v6(one, v1)], 250, lead_names=("I", "V1", "V6"))
    assert list(kinds(found)) == [kind]


def test_confidence_grows_with_the_distance_from_the_limit():
    near, far = (kinds(delineated(pr_ms=pr))["first_degree_av_block"] for pr in (212, 280))
    assert 0 < near.confidence < far.confidence < 1
    assert far.detail == f"PR {delineated(pr_ms=280).summary.pr_ms:.0f} ms"


def test_flat_and_unusable_leads_are_named_and_left_out():
    signal_mv = ecg()
    signal_mv[:, 7] = 0.3
    signal_mv[:, 10] = np.random.default_rng(0).normal(0, 1.5, len(signal_mv))
    found = delineate_waves(signal_mv, 250, lead_names=TWELVE_LEADS)
    assert [(f.kind, f.detail) for f in found.findings] == [
        ("unusable_lead", "V5"),
        ("flat_lead", "V2"),
    ]
    assert found.summary.qt_ms == approx(delineated().summary.qt_ms, abs=6)


@pytest.mark.parametrize(
    ("electrodes", "recorded"),
    [
        ("left arm and right arm", lambda one, two: (-one, two - one)),
        ("right arm and left leg", lambda one, two: (one - two, -two)),
        ("right arm and right leg", lambda one, two: (one - two, 0.01 * two)),
    ],
)
def test_swapped_electrodes_are_named_in_place_of_an_axis_finding(electrodes, recorded):
    signal_mv = ecg(axis_deg=20)
    one_and_two = np.array(recorded(*signal_mv[:, :2].T))
    signal_mv[:, :6] = (np.array([FROM_I_AND_II[name] for name in LIMB_LEADS]) @ one_and_two).T
    found = kinds(delineate_waves(signal_mv, 250, lead_names=TWELVE_LEADS))
    assert found["swapped_electrodes"].detail == electrodes
    assert not {"left_axis", "right_axis"} & set(found)


@pytest.mark.parametrize(("change_mv", "kind"), [(-0.2, "st_depression"), (0.2, "st_elevation")])
def test_an_st_episode_is_measured_from_the_patients_own_level(change_mv, kind):
    found = delineated(
        480, 100, leads=HOLTER, st_mv=lambda at_s: 0.12 + change_mv * (180 < at_s < 300)
    )
    (episode,) = found.st_episodes
    assert (episode.kind, episode.lead) == (kind, 0)
    assert (episode.start_s, episode.end_s) == approx((180, 300), abs=15)
    assert episode.peak_uv == approx(1000 * change_mv, abs=25)
    assert list(kinds(found)) == [kind]


@pytest.mark.parametrize(("change_mv", "lasting_s"), [(-0.06, 120), (-0.3, 30)])
def test_a_small_or_brief_st_change_is_no_episode(change_mv, lasting_s):
    found = delineated(
        400, 100, leads=HOLTER, st_mv=lambda at_s: change_mv * (0 < at_s - 180 < lasting_s)
    )
    assert found.st_episodes == ()
