"""Every kind of finding, and every reason why a kind may not have been looked for."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

Level = Literal["urgent", "notable", "technical", "minor", "normal"]
# In the order in which a cart prints its interpretation.
SECTIONS = ("rhythm", "conduction", "hypertrophy", "infarction", "st_t", "technical", "summary")


@dataclass(frozen=True)
class FindingKind:
    """Something that can be said of a record: a rhythm, a diagnosis or a fault of the recording."""

    name: str  # as in the tables
    title: str
    short: str  # for a narrow cell
    level: Level  # minor kinds are listed but need no look; normal ones are never in `findings`
    section: str  # one of SECTIONS

    @property
    def urgent(self) -> bool:
        return self.level == "urgent"


# fmt: off
_BY_LEVEL: dict[Level, tuple[tuple[str, str, str, str], ...]] = {
    "urgent": (
        ("ventricular_fibrillation", "Ventricular flutter or fibrillation", "VF", "rhythm"),
        ("asystole", "Possible asystole", "Asystole", "rhythm"),
        ("ventricular_tachycardia", "Ventricular tachycardia", "VT", "rhythm"),
        ("st_elevation", "ST elevation", "ST elevation", "st_t"),
    ),
    "notable": (
        ("pause", "Pause", "Pauses", "rhythm"),
        ("atrial_fibrillation", "Atrial fibrillation", "AF", "rhythm"),
        ("atrial_flutter", "Atrial flutter", "Flutter", "rhythm"),
        ("supraventricular_tachycardia", "Supraventricular tachycardia", "SVT", "rhythm"),
        ("ventricular_rhythm", "Ventricular rhythm", "Ventricular rhythm", "rhythm"),
        ("infarction", "Myocardial infarction", "Infarction", "infarction"),
        ("anterior_infarction", "Anterior infarction", "Anterior MI", "infarction"),
        ("inferior_infarction", "Inferior infarction", "Inferior MI", "infarction"),
        ("st_depression", "ST depression", "ST depression", "st_t"),
        ("ischaemia", "Ischaemic ST-T change", "Ischaemia", "st_t"),
        ("long_qtc", "Long QTc", "Long QTc", "st_t"),
        ("short_qtc", "Short QTc", "Short QTc", "st_t"),
        ("wpw", "Wolff-Parkinson-White pattern", "WPW", "conduction"),
        ("lbbb", "Left bundle-branch block", "LBBB", "conduction"),
        ("rbbb", "Right bundle-branch block", "RBBB", "conduction"),
        ("wide_qrs", "Other wide QRS", "Wide QRS", "conduction"),
        ("first_degree_av_block", "First-degree AV block", "Long PR", "conduction"),
        ("lafb", "Left anterior fascicular block", "LAFB", "conduction"),
        ("lpfb", "Left posterior fascicular block", "LPFB", "conduction"),
        ("incomplete_lbbb", "Incomplete left bundle-branch block", "Incomplete LBBB", "conduction"),
        ("lvh", "Left ventricular hypertrophy", "LVH", "hypertrophy"),
        ("rvh", "Right ventricular hypertrophy", "RVH", "hypertrophy"),
        ("left_atrial_enlargement", "Left atrial enlargement", "LAE", "hypertrophy"),
        ("right_atrial_enlargement", "Right atrial enlargement", "RAE", "hypertrophy"),
        ("hypertrophy", "Hypertrophy or enlargement", "Hypertrophy", "hypertrophy"),
        ("st_t_change", "ST-T change", "ST-T change", "st_t"),
        ("unclear_abnormality", "Probably abnormal, of no clear kind", "Abnormal?", "summary"),
    ),
    "technical": (
        ("not_ecg", "Not an ECG", "Not ECG", "technical"),
        ("doubtful_rate", "Sampling rate in doubt", "Sampling rate?", "technical"),
        ("swapped_electrodes", "Limb electrodes look swapped", "Swapped electrodes", "technical"),
        ("mislabelled_leads", "Limb leads contradict their labels", "Lead labels", "technical"),
        ("unusable_lead", "Unusable lead", "Unusable lead", "technical"),
        ("flat_lead", "Flat lead", "Flat lead", "technical"),
    ),
    "minor": (
        ("supraventricular_run", "Supraventricular run", "S run", "rhythm"),
        ("ventricular_couplet", "Ventricular couplet", "Couplet", "rhythm"),
        ("ventricular_bigeminy", "Ventricular bigeminy", "Bigeminy", "rhythm"),
        ("ventricular_trigeminy", "Ventricular trigeminy", "Trigeminy", "rhythm"),
        ("sinus_tachycardia", "Sinus tachycardia", "Sinus tachycardia", "rhythm"),
        ("sinus_bradycardia", "Sinus bradycardia", "Sinus bradycardia", "rhythm"),
        ("tachycardia", "Tachycardia", "Tachycardia", "rhythm"),
        ("bradycardia", "Bradycardia", "Bradycardia", "rhythm"),
        ("paced_rhythm", "Paced rhythm", "Paced", "rhythm"),
        ("incomplete_rbbb", "Incomplete right bundle-branch block", "Incomplete RBBB", "conduction"),  # noqa: E501
        ("conduction_defect", "Conduction defect", "Conduction defect", "conduction"),
        ("left_axis", "Left axis deviation", "Left axis", "conduction"),
        ("right_axis", "Right axis deviation", "Right axis", "conduction"),
        ("low_voltage", "Low QRS voltage", "Low voltage", "hypertrophy"),
    ),
    "normal": (
        ("sinus_rhythm", "Sinus rhythm", "Sinus", "rhythm"),
        ("normal_ecg", "Normal ECG", "Normal", "summary"),
    ),
}
# fmt: on
FINDING_KINDS = {  # most serious first
    name: FindingKind(name, title, short, level, section)
    for level, kinds in _BY_LEVEL.items()
    for name, title, short, section in kinds
}

# The more general kind that holds whenever one of these does.
PART_OF = {
    part: whole
    for whole, parts in {
        "sinus_rhythm": "sinus_bradycardia sinus_tachycardia",
        "conduction_defect": "first_degree_av_block wpw lbbb rbbb incomplete_lbbb incomplete_rbbb "
        "lafb lpfb",
        "hypertrophy": "lvh rvh left_atrial_enlargement right_atrial_enlargement",
        "infarction": "anterior_infarction inferior_infarction",
        "st_t_change": "ischaemia",
    }.items()
    for part in parts.split()
}


def urgent_kinds(findings: str | None) -> tuple[str, ...]:
    """Return the urgent kinds in a row's `findings`, most serious first."""
    listed = (findings or "").split(";")
    return tuple(name for name, kind in FINDING_KINDS.items() if kind.urgent and name in listed)


@dataclass(frozen=True)
class Gap:
    """Some kinds that were not looked for in a record, and why."""

    code: str  # as in the column `not_examined`
    reason: str  # a sentence
    kinds: tuple[str, ...]


# Only twelve good leads show these. The other blocks have rules that need fewer.
TWELVE_LEAD_KINDS = (
    "sinus_rhythm", "sinus_bradycardia", "sinus_tachycardia", "wpw", "incomplete_lbbb",
    "incomplete_rbbb", "lafb", "lpfb", "conduction_defect", "lvh", "rvh",
    "left_atrial_enlargement", "right_atrial_enlargement", "hypertrophy", "low_voltage",
    "infarction", "anterior_infarction", "inferior_infarction", "ischaemia", "st_t_change",
    "unclear_abnormality", "normal_ecg",
)  # fmt: skip
_BLOCKS, _PR = ("lbbb", "rbbb"), ("first_degree_av_block",)
_AXIS, _QT = ("left_axis", "right_axis"), ("long_qtc", "short_qtc")
_ST = ("st_elevation", "st_depression")
_NEW_FAULTS = ("not_ecg", "doubtful_rate")
_ATRIA = ("left_atrial_enlargement", "right_atrial_enlargement")
_CONDUCTED = (*TWELVE_LEAD_KINDS, *_BLOCKS, *_PR, *_AXIS)
_WAVES = (*_CONDUCTED, *_QT, *_ST, "wide_qrs")
_RHYTHMS = tuple(n for n, k in FINDING_KINDS.items() if k.section == "rhythm" and n not in _WAVES)
_BY_RATE = ("ventricular_fibrillation", "ventricular_tachycardia", "bradycardia")
_BY_CLASS = tuple(name for name in _RHYTHMS if name not in _BY_RATE)

_GAPS = (
    Gap("earlier_release", "An earlier release made this result.", (*_WAVES, *_NEW_FAULTS)),
    Gap("not_ecg", "The signal is not an ECG.", _RHYTHMS + _WAVES),
    Gap("no_signal", "No signal is usable.", _RHYTHMS + _WAVES),
    Gap("too_short", "Rhythms need at least five seconds.", (*_RHYTHMS, "not_ecg")),
    Gap("doubtful_units", "No ECG is this large; check the units.", TWELVE_LEAD_KINDS + _ST),
    Gap("unclassified", "The beats were not classified.", _BY_CLASS + _CONDUCTED),
    Gap("few_beats", "Too few beats could be measured.", _WAVES),
    Gap("turned_off", "The stage `diagnose` was turned off.", TWELVE_LEAD_KINDS),
    Gap("few_leads", "The record does not have the twelve standard leads.", TWELVE_LEAD_KINDS),
    Gap("bad_leads", "A standard lead is flat or unreadable.", TWELVE_LEAD_KINDS),
    Gap("slow_sampling", "The sampling rate is under 100 Hz.", TWELVE_LEAD_KINDS),
    Gap("doubtful_rate", "The sampling rate is in doubt.", TWELVE_LEAD_KINDS),
    Gap("swapped_electrodes", "Limb electrodes look swapped.", TWELVE_LEAD_KINDS + _AXIS),
    Gap("mislabelled_leads", "The limb leads' names contradict their sums.", TWELVE_LEAD_KINDS),
    Gap("child", "The patient is under 16, and the criteria are for adults.", TWELVE_LEAD_KINDS),
    Gap("paced", "Most beats are paced.", _CONDUCTED),
    Gap("ventricular", "Most beats are ventricular.", _CONDUCTED),
    Gap("no_p_waves", "The atria fibrillate or flutter.", _PR + _ATRIA),
    Gap("no_pr", "The PR interval could not be measured.", _PR),
    Gap("no_qt", "The QT interval could not be measured.", _QT),
    Gap("no_axis", "The QRS axis could not be measured.", _AXIS),
    Gap("no_v1", "Bundle-branch blocks need lead V1, with I or V6.", _BLOCKS),
    Gap("no_st", "ST levels need an adult's twelve leads, or a long record.", _ST),
)
GAPS = {gap.code: gap for gap in _GAPS}
NO_GAPS = "none"  # in `not_examined`, which is empty only in a row of release 1.0 or 1.1


@cache
def gaps(not_examined: str | None) -> tuple[Gap, ...]:
    """Return what was not looked for in a record, given its row's `not_examined`.

    A kind is listed under its first reason only. A code from a later release counts against
    every kind.
    """
    if not_examined == NO_GAPS:
        return ()
    found: list[Gap] = []
    listed: set[str] = set()
    for code in (not_examined or "earlier_release").split(";"):
        gap = GAPS.get(code, Gap(code, f"A later release says '{code}'.", _RHYTHMS + _WAVES))
        if kinds := tuple(kind for kind in gap.kinds if kind not in listed):
            found.append(Gap(code, gap.reason, kinds))
            listed.update(kinds)
    return tuple(found)


@cache
def examined_kinds(not_examined: str | None) -> frozenset[str]:
    """Return the kinds that were looked for in a record, given its row's `not_examined`."""
    return frozenset(FINDING_KINDS).difference(*(gap.kinds for gap in gaps(not_examined)))
