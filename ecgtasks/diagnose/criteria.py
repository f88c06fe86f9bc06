"""The findings that have a plain definition: ST elevation and depression, and low voltage.

The ST limits are those of the Fourth Universal Definition of Myocardial Infarction.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from math import erf, sqrt

from ecgtasks.core.leads import CHEST_LEADS, FROM_I_AND_II, LIMB_LEADS
from ecgtasks.core.patient import Patient
from ecgtasks.delineate.findings import CERTAIN
from ecgtasks.diagnose.result import LeadAmplitudes, Statement

Leads = Mapping[str, LeadAmplitudes]  # by usual name

LIMB_NEIGHBOURS = (("aVL", "I"), ("II", "aVF"), ("aVF", "III"))
ELEVATION_UV, DEPRESSION_UV = 100.0, 50.0
V2_V3_WOMEN_UV, V2_V3_MEN_UV, V2_V3_YOUNG_MEN_UV = 150.0, 200.0, 250.0
YOUNG_YEARS = 40
FLAT_UV = 20.0  # an ST segment that climbs by no more than this is horizontal
# A wide or a tall QRS shifts the ST segment the other way by itself, so the standard does not
# apply there. A shift then counts only if it is more than this share of the opposite wave.
OUT_OF_PROPORTION = 0.25
LEVEL_ERROR_UV = 20.0  # about how well a J point's level is known
LOW_VOLTAGE_UV = {LIMB_LEADS: 500.0, CHEST_LEADS: 1000.0}


def st_elevation(leads: Leads, patient: Patient, *, has_secondary_shift: bool) -> Statement:
    """Judge whether the J point is raised in two neighbouring leads.

    Half of the limit must be left at the ST point, or the J point lies on the end of the QRS.
    """
    leads, margins_uv = _with_lost_limb_leads(leads), {}
    for name, lead in leads.items():
        limit_uv = _v2_v3_limit_uv(patient) if name in ("V2", "V3") else ELEVATION_UV
        if has_secondary_shift:
            limit_uv = max(limit_uv, -OUT_OF_PROPORTION * min(lead.q_uv, lead.s_uv))
        margins_uv[name] = min(lead.j_uv - limit_uv, lead.st_uv - limit_uv / 2)
    return _in_two_neighbours("st_elevation", leads, margins_uv)


def st_depression(leads: Leads, *, has_secondary_shift: bool) -> Statement:
    """Judge whether the ST segment is low, and flat or falling, in two neighbouring leads."""
    leads, margins_uv = _with_lost_limb_leads(leads), {}
    for name, lead in leads.items():
        limit_uv = max(DEPRESSION_UV, OUT_OF_PROPORTION * lead.r_uv * has_secondary_shift)
        depth_uv = -max(lead.j_uv, lead.st_uv)
        margins_uv[name] = min(depth_uv - limit_uv, 2 * (lead.j_uv + FLAT_UV - lead.st_uv))
    return _in_two_neighbours("st_depression", leads, margins_uv)


def _with_lost_limb_leads(leads: Leads) -> Leads:
    """Add the ST levels of any limb lead that could not be read, worked out from I and II.

    Its R and S waves are the largest that those leads allow, so no shift is overrated.
    """
    if not leads.keys() >= {"I", "II"}:
        return leads
    filled = dict(leads)
    for name in LIMB_LEADS:
        if name not in leads:
            terms = list(zip(FROM_I_AND_II[name], (leads["I"], leads["II"]), strict=True))
            peaks_uv = [(w * one.r_uv, w * min(one.q_uv, one.s_uv)) for w, one in terms]
            filled[name] = replace(
                leads["I"],
                q_uv=0.0,
                r_uv=sum(map(max, peaks_uv)),
                s_uv=sum(map(min, peaks_uv)),
                j_uv=sum(w * one.j_uv for w, one in terms),
                st_uv=sum(w * one.st_uv for w, one in terms),
            )
    return filled


def _neighbours(leads: Leads) -> list[tuple[str, str]]:
    """Return the pairs of neighbours. If one chest lead is lost, those beside it are a pair."""
    chest = [name for name in CHEST_LEADS if name in leads]
    pairs = pairwise(chest if len(chest) == len(CHEST_LEADS) - 1 else CHEST_LEADS)
    return [pair for pair in (*LIMB_NEIGHBOURS, *pairs) if leads.keys() >= set(pair)]


def _v2_v3_limit_uv(patient: Patient) -> float:
    """Without a sex or an age, the limit is the middle one: that of a man over 40."""
    if patient.sex == "female":
        return V2_V3_WOMEN_UV
    is_young = patient.age_years is not None and patient.age_years < YOUNG_YEARS
    return V2_V3_YOUNG_MEN_UV if patient.sex == "male" and is_young else V2_V3_MEN_UV


def _in_two_neighbours(kind: str, leads: Leads, margins_uv: Mapping[str, float]) -> Statement:
    """The probability is the chance that the limit is truly passed, given the error of a level."""
    pairs = {pair: min(margins_uv[name] for name in pair) for pair in _neighbours(leads)}
    if not pairs:
        return Statement(kind, None, False, "")
    nearest = max(pairs, key=pairs.__getitem__)
    named = {*nearest, *(name for pair, margin in pairs.items() if margin >= 0 for name in pair)}
    levels = ", ".join(f"{name} {lead.j_uv:+.0f}" for name, lead in leads.items() if name in named)
    chance = (1 + erf(pairs[nearest] / (LEVEL_ERROR_UV * sqrt(2)))) / 2
    evidence = f"J point: {levels} µV"
    return Statement(kind, round(min(chance, CERTAIN), 4), pairs[nearest] >= 0, evidence)


def tallest_qrs_uv(leads: Leads, names: tuple[str, ...]) -> float:
    """Return the largest height, from trough to peak, of the QRS in these leads."""
    return max(one.r_uv - min(one.q_uv, one.s_uv) for name, one in leads.items() if name in names)


def has_low_voltage(leads: Leads) -> bool:
    """Return True if every limb lead is under 0.5 mV, or every chest lead under 1 mV."""
    return any(tallest_qrs_uv(leads, names) < limit for names, limit in LOW_VOLTAGE_UV.items())
