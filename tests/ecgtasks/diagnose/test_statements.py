"""What is stated of drawn ECGs, and what is said not to have been looked for."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ecgtasks.classify import Episode, classify_beats
from ecgtasks.classify.result import EPISODE_KINDS
from ecgtasks.core.leads import EIGHT_LEADS, TWELVE_LEADS
from ecgtasks.core.patient import Patient
from ecgtasks.delineate import DelineateSettings, delineate_waves
from ecgtasks.delineate.result import FINDING_KINDS as WAVE_KINDS
from ecgtasks.diagnose import DiagnoseSettings, LeadAmplitudes, conclusion, diagnose, interpretation
from ecgtasks.diagnose.criteria import st_depression, st_elevation
from ecgtasks.diagnose.findings import finding_columns
from ecgtasks.diagnose.network import LEARNED_KINDS, trained_calibration
from ecgtasks.findings import FINDING_KINDS, GAPS, SECTIONS, examined_kinds, urgent_kinds
from tests.ecgtasks.delineate.known_waves import LBBB, RBBB, ecg


def read(signal_mv, fs_hz=250, leads=TWELVE_LEADS, **options):
    return diagnose(signal_mv, fs_hz, lead_names=leads, **options)


def stated(diagnosis):
    return {one.kind for one in diagnosis.stated}


@cache
def all_results(**waves):
    signal_mv = ecg(**waves)
    analysis = classify_beats(signal_mv, 250)
    delineation = delineate_waves(signal_mv, 250, analysis=analysis, lead_names=TWELVE_LEADS)
    return analysis, delineation, read(signal_mv, analysis=analysis, delineation=delineation)


def raised(time_s):
    return 0.3


def test_every_kind_that_a_stage_can_find_is_in_the_one_table():
    gapped = {kind for gap in GAPS.values() for kind in gap.kinds}
    assert {*EPISODE_KINDS, *WAVE_KINDS, *LEARNED_KINDS, *gapped} <= FINDING_KINDS.keys()
    assert urgent_kinds("lvh;st_elevation;asystole") == ("asystole", "st_elevation")
    assert "infarction" in examined_kinds("none") - examined_kinds("") - examined_kinds("new_code")


def test_a_healthy_strip_is_normal_and_every_kind_has_a_probability():
    *_, diagnosis = results = all_results(rate_bpm=70)
    assert [one.kind for one in interpretation(*results)] == ["sinus_rhythm", "normal_ecg"]
    assert diagnosis.statements[0].evidence == "70 bpm"
    assert {one.kind for one in diagnosis.statements} >= {*LEARNED_KINDS, "st_elevation"}
    assert all(0 <= one.probability < 1 and one.evidence for one in diagnosis.statements)
    columns = finding_columns(*results)
    assert (columns["findings"], columns["not_examined"]) == ("", "none")


def test_eight_leads_in_any_order_and_at_another_rate_read_as_twelve():
    leads = EIGHT_LEADS[::-1]
    eight, twelve = (
        read(ecg(10, 1000, leads=leads, rate_bpm=70), 1000, leads),
        all_results(rate_bpm=70)[2],
    )
    assert len(eight.amplitudes) == 12
    for one, other in zip(eight.statements, twelve.statements, strict=True):
        assert (one.kind, one.stated) == (other.kind, other.stated)
        assert one.probability == pytest.approx(other.probability, abs=0.1)


@pytest.mark.parametrize(
    ("rate_bpm", "findings"),
    [(45, "sinus_bradycardia"), (58, "sinus_bradycardia"), (62, ""), (108, "sinus_tachycardia")],
)
def test_a_sinus_rhythm_is_named_by_its_rate(rate_bpm, findings):
    results = all_results(rate_bpm=rate_bpm, qt_ms=round(390 * (60 / rate_bpm) ** (1 / 3)))
    listed = finding_columns(*results)["findings"].split(";")
    assert ";".join(kind for kind in listed if "cardia" in kind) == findings


def test_rhythms_are_findings_and_rule_out_sinus_and_normal():
    analysis, delineation, _ = all_results(rate_bpm=70)
    in_af = replace(analysis, episodes=(Episode("atrial_fibrillation", 0, 10, 70, 0.9),))
    diagnosis = read(ecg(rate_bpm=70), analysis=in_af, delineation=delineation)
    assert finding_columns(in_af, delineation, diagnosis) == {
        "findings": "atrial_fibrillation",
        "confidences": "atrial_fibrillation=0.90",
        "not_examined": "no_p_waves",
    }


@pytest.mark.parametrize(
    ("qrs", "qrs_ms", "limit_ms", "kind"),
    [
        (RBBB, 150, 120, "rbbb"),
        (RBBB, 100, 120, "incomplete_rbbb"),
        (RBBB, 100, 100, "rbbb"),
        (RBBB, 150, 164, "incomplete_rbbb"),
        (LBBB, 160, 120, "lbbb"),
    ],
)
def test_a_block_is_complete_from_the_limit_of_a_wide_qrs(qrs, qrs_ms, limit_ms, kind):
    found = read(
        ecg(qrs=qrs, qrs_ms=qrs_ms, qt_ms=430), limits=DelineateSettings(wide_qrs_ms=limit_ms)
    )
    assert {one for one in stated(found) if "bbb" in one} == {kind}
    assert "conduction_defect" in stated(found)


@pytest.mark.parametrize(
    ("pr_ms", "limit_ms", "is_block"),
    [(260, 200, True), (170, 200, False), (170, 140, True), (260, 300, False)],
)
def test_the_limit_of_pr_keeps_its_meaning(pr_ms, limit_ms, is_block):
    found = read(ecg(pr_ms=pr_ms), limits=DelineateSettings(long_pr_ms=limit_ms))
    assert ("first_degree_av_block" in stated(found)) == is_block


def levels(**st_uv):
    """Leads with an R of 1 mV and an S of 2 mV. A level is one number, or those of J and ST."""
    pairs = {name: np.broadcast_to(uv, 2).tolist() for name, uv in st_uv.items()}
    return {name: LeadAmplitudes(0, 0, 0, 1000, -2000, *uv, 0, 0) for name, uv in pairs.items()}


@pytest.mark.parametrize(
    ("patient", "limit_uv"),
    [
        (Patient(30, "female"), 150),
        (Patient(40, "male"), 200),
        (Patient(39, "male"), 250),
        (Patient(), 200),
    ],
)
def test_the_limit_of_st_elevation_in_v2_and_v3_goes_by_sex_and_age(patient, limit_uv):
    for uv in (limit_uv - 1, limit_uv):
        found = st_elevation(levels(V2=uv, V3=uv), patient, has_secondary_shift=False)
        assert found.stated == (uv == limit_uv)


def test_an_st_shift_needs_two_neighbouring_leads_and_names_them():
    def elevation(has_secondary_shift=False, **st_uv):
        return st_elevation(levels(**st_uv), Patient(), has_secondary_shift=has_secondary_shift)

    inferior = elevation(I=0, II=100, III=0, aVF=150, aVL=0)
    assert inferior.evidence == "J point: II +100, aVF +150 µV"
    assert not elevation(V4=300, V5=90, V6=300, aVR=300).stated
    assert not elevation(V4=(300, 0), V5=(300, 0)).stated  # the end of the QRS
    assert [elevation(True, V1=uv, V2=uv).stated for uv in (400, 600)] == [False, True]
    for st_uv, is_stated in (((-50, -60), True), ((-120, -60), False), ((-40, -100), False)):
        assert (
            st_depression(levels(V5=st_uv, V6=st_uv), has_secondary_shift=False).stated == is_stated
        )


def test_st_elevation_is_found_in_a_strip_and_statements_keep_a_carts_order():
    results = all_results(rate_bpm=70, pr_ms=270, st_mv=raised)
    lines = interpretation(*results)
    kinds = [one.kind for one in lines]
    assert kinds[:2] == ["sinus_rhythm", "first_degree_av_block"] and "normal_ecg" not in kinds
    assert (
        "conduction_defect" not in kinds
        and "conduction_defect" in finding_columns(*results)["findings"]
    )
    sections = [SECTIONS.index(FINDING_KINDS[kind].section) for kind in kinds]
    assert sections == sorted(sections)
    assert (
        "II +30" in lines[kinds.index("st_elevation")].evidence
        or "II +29" in lines[kinds.index("st_elevation")].evidence
    )


def test_a_reviewers_word_carries_to_the_general_kind_and_to_normal():
    results = all_results(rate_bpm=70)
    columns = finding_columns(*results, confirmed={"inferior_infarction"})
    assert columns["findings"] == "infarction;inferior_infarction"
    assert "normal_ecg" not in columns["confidences"]
    blocked = all_results(rate_bpm=70, pr_ms=270, st_mv=raised)
    assert "av_block" not in finding_columns(*blocked, rejected={"conduction_defect"})["findings"]


def with_flat_v3(signal_mv):
    return signal_mv * [name != "V3" for name in TWELVE_LEADS]


def arms_swapped(signal_mv):
    return signal_mv[:, [0, 2, 1, 4, 3, *range(5, 12)]] * [-1, *[1] * 11]


@pytest.mark.parametrize(
    ("code", "signal_mv", "options"),
    [
        ("few_leads", ecg(leads=("II", "V5")), {"leads": ("II", "V5")}),
        ("bad_leads", with_flat_v3(ecg()), {}),
        ("swapped_electrodes", arms_swapped(ecg()), {}),
        ("child", ecg(), {"age_years": 9}),
        ("slow_sampling", ecg(fs_hz=90), {"fs_hz": 90}),
        ("turned_off", ecg(), {"settings": DiagnoseSettings(method="none")}),
        ("no_signal", np.zeros((2500, 12)), {}),
        ("few_beats", ecg(2), {}),
        ("doubtful_units", 1000 * ecg(), {}),
    ],
)
def test_what_cannot_be_read_is_named_and_never_called_normal(code, signal_mv, options):
    found = read(signal_mv, **options)
    assert found.gaps[0].code == code and {"infarction", "normal_ecg"} <= {*found.gaps[0].kinds}
    assert {one.kind for one in found.statements} <= examined_kinds(found.gap_codes)


def test_a_strip_too_short_to_show_af_is_not_called_normal():
    found = read(ecg(4, rate_bpm=90, qt_ms=350))
    assert found.not_examined == ("too_short",) and "normal_ecg" not in stated(found)
    assert "atrial_fibrillation" in found.gaps[0].kinds


def test_a_lost_lead_does_not_hide_st_elevation_beside_it():
    def elevation(**st_uv):
        return st_elevation(levels(**st_uv), Patient(), has_secondary_shift=False)

    assert elevation(I=-100, II=200, III=300).evidence == "J point: II +200, III +300, aVF +250 µV"
    assert elevation(I=200, II=0).stated and not elevation(I=90, II=90).stated
    assert elevation(V1=0, V2=400, V4=400, V5=0, V6=0).stated
    assert not elevation(V1=400, V5=400).stated


def test_an_st_episode_is_stated_though_the_typical_beat_lacks_it():
    found = read(ecg(200, rate_bpm=70, st_mv=lambda time_s: 0.3 * (time_s > 140)))
    (shift,) = (one for one in found.stated if one.kind == "st_elevation")
    assert shift.probability > 0.9 and shift.evidence.startswith("usual J point")


def test_a_lead_that_turns_to_noise_is_measured_before_it_does():
    signal_mv, v4 = ecg(120, rate_bpm=70), TWELVE_LEADS.index("V4")
    signal_mv[36 * 250 :, v4] = np.random.default_rng(0).normal(0, 0.5, 84 * 250)
    whole = all_results(rate_bpm=70)[2].amplitudes[v4]
    assert read(signal_mv).amplitudes[v4].r_uv == pytest.approx(whole.r_uv, rel=0.05)


def test_a_paced_strip_is_not_read():
    analysis, delineation, _ = all_results(rate_bpm=70)
    paced = replace(analysis, episodes=(Episode("paced_rhythm", 0, 10, 70),))
    found = read(ecg(rate_bpm=70), analysis=paced, delineation=delineation)
    assert (found.not_examined, found.statements) == (("paced", "no_st"), ())


def test_st_elevation_and_a_block_are_still_stated_with_a_bad_lead():
    assert "st_elevation" in stated(read(with_flat_v3(ecg(st_mv=raised))))
    assert stated(read(with_flat_v3(ecg(qrs=RBBB, qrs_ms=150, qt_ms=430)))) == {"rbbb"}


@pytest.mark.parametrize(("stated_hz", "direction"), [(250, "higher"), (1000, "lower")])
def test_a_wrong_sampling_rate_is_questioned(stated_hz, direction):
    found = read(ecg(10, 500, rate_bpm=70), stated_hz)
    assert found.warning.startswith("is the sampling rate right?")
    assert found.warning.endswith(f"{direction} rate than {stated_hz} Hz")
    assert found.not_examined[0] == "doubtful_rate"


@pytest.mark.parametrize(
    "waves",
    [
        {"rate_bpm": 40, "pr_ms": 260, "qrs": LBBB, "qrs_ms": 160, "qt_ms": 540},
        {"rate_bpm": 150, "pr_ms": 104, "qrs_ms": 56, "qt_ms": 270},  # a newborn
    ],
)
def test_a_slow_blocked_heart_and_a_newborns_are_not_questioned(waves):
    assert not read(ecg(10, 500, **waves), 500).warning


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"leads": EIGHT_LEADS}, "8 names for 12"),
        ({"sex": "F"}, "not 'F'"),
        ({"age_years": -1}, "not -1"),
    ],
)
def test_bad_arguments_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        read(ecg(1), **options)


def test_a_long_record_is_read_from_its_typical_stretches():
    signal_mv = ecg(100, rate_bpm=70, pr_ms=260)
    signal_mv[: 25 * 250] = np.random.default_rng(0).normal(0, 2, (25 * 250, 12))
    found = read(signal_mv)
    assert stated(found) == {"sinus_rhythm", "first_degree_av_block", "conduction_defect"}
    assert found.statements[0].evidence.startswith("70 bpm") and not found.not_examined


@pytest.mark.parametrize(("qrs_ms", "kind"), [(116.0, "rbbb"), (110.0, "incomplete_rbbb")])
def test_a_plain_block_may_fall_short_of_the_limit_only_by_the_error_of_measuring(
    qrs_ms, kind, monkeypatch
):
    convinced = {"rbbb": replace(trained_calibration()["rbbb"], threshold=0.0)}
    monkeypatch.setattr(
        conclusion, "trained_calibration", lambda: trained_calibration() | convinced
    )
    shape = {"qrs": RBBB, "qrs_ms": 150, "qt_ms": 430}
    analysis, delineation, _ = all_results(**shape)
    narrower = replace(delineation, summary=replace(delineation.summary, qrs_ms=qrs_ms))
    found = read(ecg(**shape), analysis=analysis, delineation=narrower)
    assert {one for one in stated(found) if "bbb" in one} == {kind}


def test_an_ecg_that_is_unlikely_to_be_normal_is_never_left_without_a_finding(monkeypatch):
    scores = np.full(len(LEARNED_KINDS), -9.0)
    for kind, score in {"sinus_rhythm": 9, "normal_ecg": -3, "infarction": -2}.items():
        scores[LEARNED_KINDS.index(kind)] = score
    *earlier, _ = all_results(rate_bpm=70)
    monkeypatch.setattr("ecgtasks.diagnose.network.scores", lambda inputs: scores)
    results = *earlier, read(ecg(rate_bpm=70))
    assert finding_columns(*results)["findings"] == "unclear_abnormality"
    assert "infarction" in interpretation(*results)[-1].evidence
    assert finding_columns(*results, confirmed={"normal_ecg"})["findings"] == ""
    assert finding_columns(*results, confirmed={"lvh"})["findings"] == "lvh;hypertrophy"
