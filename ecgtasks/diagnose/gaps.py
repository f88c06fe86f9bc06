"""Why some kinds cannot be looked for in a record. `ecgtasks.findings.GAPS` says which kinds."""

import numpy as np

from ecgtasks.classify.result import Analysis
from ecgtasks.core.arrays import Mask
from ecgtasks.core.leads import EIGHT_LEADS, usual_names
from ecgtasks.core.recording import Header
from ecgtasks.delineate.context import during
from ecgtasks.delineate.findings import CHILD_LIMITS, FEWEST_BEATS
from ecgtasks.delineate.result import Delineation
from ecgtasks.delineate.settings import DelineateSettings
from ecgtasks.diagnose.criteria import Leads, tallest_qrs_uv
from ecgtasks.diagnose.network import RATE_HZ
from ecgtasks.findings import NO_GAPS, examined_kinds

ADULT_YEARS = max(CHILD_LIMITS)
LIMB_FAULTS = ("swapped_electrodes", "mislabelled_leads")
SHORTEST_RHYTHM_S = 5.0  # in less, even plain AF is missed about as often as it is found
TALLEST_QRS_UV = 20_000.0  # more than twice that of any heart


def obstacles(
    header: Header, analysis: Analysis, delineation: Delineation, leads: Leads
) -> dict[str, bool]:
    """Return which of the reasons against reading twelve leads hold, by their codes in GAPS."""
    figures, dominant = analysis.summary, delineation.beats.dominant
    faults = {finding.kind for finding in delineation.findings}
    age_years, labels = header.patient.age_years, analysis.beats.labels[dominant]
    names = usual_names([lead.name for lead in header.leads])
    has_leads = set(names).issuperset(EIGHT_LEADS)
    return {
        "not_ecg": analysis.not_ecg,
        "no_signal": not figures.usable_s,
        "doubtful_units": bool(leads) and tallest_qrs_uv(leads, tuple(leads)) > TALLEST_QRS_UV,
        "unclassified": 0 < figures.beats == figures.q_beats and not figures.paced_s,
        "few_beats": not leads and delineation.summary.qrs_beats < FEWEST_BEATS,
        "few_leads": not has_leads,
        "bad_leads": has_leads and not leads.keys() >= set(EIGHT_LEADS),
        "slow_sampling": header.fs_hz < RATE_HZ,
        **{fault: fault in faults for fault in LIMB_FAULTS},
        "child": age_years is not None and age_years < ADULT_YEARS,
        "paced": _mostly(labels == "Q") or mostly_in(header, analysis, delineation, "paced_rhythm"),
        "ventricular": _mostly(labels == "V"),
    }


def unmeasured(
    header: Header,
    analysis: Analysis,
    delineation: Delineation,
    leads: Leads,
    limits: DelineateSettings,
    *,
    is_whole: bool,
) -> dict[str, bool]:
    """Return which measurements are missing, by their codes in GAPS.

    `is_whole` says that twelve leads were read. The networks then judge the PR by themselves.
    """
    measured = delineation.summary
    atrial = ("atrial_fibrillation", "atrial_flutter")
    return {
        "too_short": header.duration_s < SHORTEST_RHYTHM_S and not analysis.not_ecg,
        "no_p_waves": mostly_in(header, analysis, delineation, *atrial),
        "no_pr": not is_whole and measured.pr_beats < max(FEWEST_BEATS, measured.qrs_beats / 10),
        "no_qt": measured.qt_beats < FEWEST_BEATS,
        "no_axis": measured.qrs_axis_deg is None,
        "no_v1": "V1" not in leads or not leads.keys() & {"I", "V6"},
        "no_st": not is_whole and header.duration_s <= 2 * limits.st_episode_s,
    }


def gap_codes(reasons: dict[str, bool]) -> tuple[str, ...]:
    """Return the reasons that hold, but for any that adds no kind to those before it."""
    codes: list[str] = []
    examined = examined_kinds(NO_GAPS)
    for code in filter(reasons.get, reasons):
        if (fewer := examined & examined_kinds(code)) != examined:
            codes.append(code)
            examined = fewer
    return tuple(codes)


def mostly_in(header: Header, analysis: Analysis, delineation: Delineation, *kinds: str) -> bool:
    """Return True if most of the measured beats lie in episodes of these kinds."""
    times_s = analysis.beats.samples[delineation.beats.dominant] / header.fs_hz
    return _mostly(during(times_s, analysis.episodes, *kinds))


def _mostly(beats: Mask) -> bool:
    return 2 * int(np.count_nonzero(beats)) > len(beats)
