"""The second half of diagnosis: statements from the stored reading. It needs no signal."""

from collections.abc import Iterator
from dataclasses import replace
from math import exp

from ecgtasks.classify.result import Analysis
from ecgtasks.core.leads import CHEST_LEADS, usual_names
from ecgtasks.core.recording import Header
from ecgtasks.delineate.findings import CERTAIN, limits_for
from ecgtasks.delineate.result import Delineation
from ecgtasks.delineate.settings import DelineateSettings
from ecgtasks.diagnose.criteria import Leads, has_low_voltage, st_depression, st_elevation
from ecgtasks.diagnose.evidence import interval_evidence, twelve_lead_evidence
from ecgtasks.diagnose.findings import BLOCK_KINDS, NORMAL_VARIANTS, all_stated, in_cart_order
from ecgtasks.diagnose.gaps import LIMB_FAULTS, gap_codes, mostly_in, obstacles, unmeasured
from ecgtasks.diagnose.network import LEARNED_KINDS, trained_calibration
from ecgtasks.diagnose.reading import intervals_in
from ecgtasks.diagnose.result import Diagnosis, Reading, Statement
from ecgtasks.diagnose.sampling import rate_doubt
from ecgtasks.diagnose.settings import DiagnoseSettings
from ecgtasks.findings import FINDING_KINDS, NO_GAPS, PART_OF, examined_kinds

Statements = dict[str, Statement]  # by kind

USUAL_LIMITS = DelineateSettings()  # those of the readers whom the networks learned from
# From this far over their limits, the networks may not deny an AV block or a right-sided block.
PLAINLY_LONG_PR_MS, PLAINLY_WIDE_MS = 30.0, 10.0
QRS_ERROR_MS = 6.0  # how far our QRS width usually lies from a reader's
NOT_SINUS = (
    "atrial_fibrillation", "atrial_flutter", "supraventricular_tachycardia",
    "ventricular_tachycardia", "ventricular_rhythm",
)  # fmt: skip
# Other kinds are stated only if they are likelier than that the ECG is normal. These go with a
# normal one, or have a limit of their own, or are the worst to miss.
EVEN_IF_NORMAL = (
    *NORMAL_VARIANTS, *BLOCK_KINDS, "infarction", "anterior_infarction", "inferior_infarction",
)  # fmt: skip
GENERAL_KINDS = ("conduction_defect", "hypertrophy", "infarction", "st_t_change")
# The ST rule still works on the leads that are left, and what it finds there is stated.
SPARE_SOME_LEADS = {"few_leads", "bad_leads", *LIMB_FAULTS}


def conclude_diagnosis(
    reading: Reading,
    header: Header,
    analysis: Analysis,
    delineation: Delineation,
    settings: DiagnoseSettings,
    limits: DelineateSettings,
) -> Diagnosis:
    """State what a record's reading shows, and say what could not be looked for.

    Parameters
    ----------
    reading
        What `read_record` gave.
    header, analysis, delineation
        Of the same record. They may have been corrected since it was read.
    settings, limits
        This stage's settings, and those that `delineation` was made with.
    """
    leads = leads_by_name(reading, header)
    doubt = rate_doubt(header, analysis, delineation)
    reasons = obstacles(header, analysis, delineation, leads) | {"doubtful_rate": bool(doubt)}
    reasons["turned_off"] = settings.method == "none"
    hindrances = {code for code, holds in reasons.items() if holds}
    is_whole = not hindrances and bool(reading.scores)
    reasons["bad_leads"] |= not hindrances and not is_whole
    reasons |= unmeasured(header, analysis, delineation, leads, limits, is_whole=is_whole)
    codes = gap_codes(reasons)
    examined = examined_kinds(";".join(codes) or NO_GAPS)

    found = by_rule = _blocks_by_rule(delineation)
    agreed: set[str] = set()
    limits = limits_for(header.patient.age_years, limits)
    if is_whole:
        learned = _learned(reading, leads, delineation)
        agreed = {kind for kind, one in by_rule.items() if one.stated and learned[kind].stated}
        found = _within_limits(learned, by_rule, delineation, limits)
        found |= _sinus(found["sinus_rhythm"], reading, header, analysis, delineation, settings)
    found = {kind: one for kind, one in found.items() if kind in examined}
    _tell_incomplete(found, agreed, delineation, limits)
    _agree_with_parts(found)
    found |= _denied_block(found, delineation, limits)
    if hindrances <= SPARE_SOME_LEADS:
        if hindrances.intersection(LIMB_FAULTS):
            leads = {name: lead for name, lead in leads.items() if name in CHEST_LEADS}
        shifts = _st_shifts(leads, found, header, delineation, limits)
        found |= {
            one.kind: _with_episodes(one, delineation) for one in shifts if is_whole or one.stated
        }
    if doubt:
        found[doubt.kind] = doubt

    diagnosis = Diagnosis(in_cart_order(found.values()), reading.amplitudes, codes)
    if is_whole and not _may_be_normal(analysis, delineation, diagnosis):
        found["normal_ecg"] = replace(found["normal_ecg"], stated=False)
    elif is_whole and not found["normal_ecg"].stated:
        found["unclear_abnormality"] = _unclear_abnormality(found)
    return replace(diagnosis, statements=in_cart_order(found.values()))


def leads_by_name(reading: Reading, header: Header) -> Leads:
    """Return the amplitudes of the standard leads that could be read."""
    names = usual_names([lead.name for lead in header.leads])
    return {name: one for one in reading.amplitudes if (name := names[one.lead])}


def rules_met(leads: Leads, delineation: Delineation) -> set[str]:
    """Return the learned kinds whose plain rule holds. The calibration weighs that in."""
    blocks = {finding.kind for finding in delineation.findings if finding.kind in BLOCK_KINDS}
    return blocks | {"low_voltage"} if has_low_voltage(leads) else blocks


def _learned(reading: Reading, leads: Leads, delineation: Delineation) -> Statements:
    """Turn the scores into probabilities, and state the kinds that reach their thresholds."""
    met, evidence = rules_met(leads, delineation), twelve_lead_evidence(leads, delineation.summary)
    calibration, chances = trained_calibration(), {}
    for kind, score in zip(LEARNED_KINDS, reading.scores, strict=True):
        fitted = calibration[kind]
        log_odds = fitted.offset + fitted.of_score * score + fitted.of_rule * (kind in met)
        chances[kind] = round(min(1 / (1 + exp(min(-log_odds, 50))), CERTAIN), 4)
    found = {}
    for kind, chance in chances.items():
        stated = chance >= calibration[kind].threshold
        if kind == "low_voltage":  # readers seldom note it where it is, so its definition decides
            stated = kind in met
        elif kind not in EVEN_IF_NORMAL:
            stated &= chance > chances["normal_ecg"]
        found[kind] = Statement(kind, chance, stated, evidence.get(kind, ""))
    return found


def _blocks_by_rule(delineation: Delineation) -> Statements:
    evidence = interval_evidence(delineation.summary)
    chances = {finding.kind: finding.confidence for finding in delineation.findings}
    return {k: Statement(k, chances.get(k), k in chances, evidence[k]) for k in BLOCK_KINDS}


def _within_limits(
    learned: Statements, by_rule: Statements, delineation: Delineation, limits: DelineateSettings
) -> Statements:
    """Hold the networks to the limits of PR and QRS.

    They judge the cases just past a limit, where readers differ. The rule decides where the PR is
    normal or plainly long, where a plainly wide QRS has the shape of RBBB, and where a user has
    moved the limit. The rule for LBBB is too often wrong to overrule them otherwise.
    """
    found, measured, long_pr = dict(learned), delineation.summary, "first_degree_av_block"
    over_ms = measured.pr_ms and measured.pr_ms - limits.long_pr_ms
    if limits.long_pr_ms != USUAL_LIMITS.long_pr_ms:
        found[long_pr] = by_rule[long_pr]
    elif over_ms is not None and not 0 < over_ms < PLAINLY_LONG_PR_MS:
        found[long_pr] = replace(found[long_pr], stated=by_rule[long_pr].stated)
    if limits.wide_qrs_ms != USUAL_LIMITS.wide_qrs_ms:
        found |= {block: by_rule[block] for block in ("lbbb", "rbbb") if by_rule[block].stated}
    elif by_rule["rbbb"].stated and (measured.qrs_ms or 0) >= limits.wide_qrs_ms + PLAINLY_WIDE_MS:
        found["rbbb"] = replace(found["rbbb"], stated=True)
    return found


def _tell_incomplete(
    found: Statements, agreed: set[str], delineation: Delineation, limits: DelineateSettings
) -> None:
    """Call a bundle-branch block complete from `wide_qrs_ms`, and incomplete under it.

    A block on which the rule and the networks are `agreed` may fall short by the usual error of the
    measurement, unless a user has moved the limit.
    """
    may_fall_short = agreed if limits.wide_qrs_ms == USUAL_LIMITS.wide_qrs_ms else set()
    for block in ("lbbb", "rbbb"):
        least_ms = limits.wide_qrs_ms - QRS_ERROR_MS * (block in may_fall_short)
        is_wide = (delineation.summary.qrs_ms or 0) >= least_ms
        complete, kind = found.get(block), f"incomplete_{block}"
        if is_wide and kind in found:
            found[kind] = replace(found[kind], stated=False)
        elif not is_wide and complete and complete.stated:
            own = found[kind].probability if kind in found else None
            either = round(min((complete.probability or 0) + (own or 0), CERTAIN), 4)
            found[kind] = replace(complete, kind=kind, probability=either)
            found[block] = replace(complete, stated=False)


def _denied_block(
    found: Statements, delineation: Delineation, limits: DelineateSettings
) -> Statements:
    """Return `wide_qrs` if the rule named a block in a wide QRS, and the networks denied it."""
    blocks = [finding for finding in delineation.findings if finding.kind in ("lbbb", "rbbb")]
    is_wide = (delineation.summary.qrs_ms or 0) >= limits.wide_qrs_ms
    if not (blocks and is_wide) or any(found[k].stated for k in ("lbbb", "rbbb") if k in found):
        return {}
    evidence = f"{blocks[0].detail}, with some features of {blocks[0].kind.upper()}"
    return {"wide_qrs": Statement("wide_qrs", None, True, evidence)}


def _agree_with_parts(found: Statements) -> None:
    """Make a general kind at least as likely as each of its parts, and stated with any of them."""
    for part, whole in PART_OF.items():
        if part in found and whole in found:
            chance = max(found[whole].probability or 0, found[part].probability or 0)
            stated = found[whole].stated or found[part].stated
            found[whole] = replace(found[whole], probability=chance, stated=stated)


def _sinus(
    sinus: Statement,
    reading: Reading,
    header: Header,
    analysis: Analysis,
    delineation: Delineation,
    settings: DiagnoseSettings,
) -> Statements:
    """Return the three sinus kinds, at the rate of the stretches that were read."""
    rr_s = intervals_in(reading.stretches_s, analysis, header.fs_hz)
    rate_bpm = round(60 / rr_s.mean()) if len(rr_s) else None
    counts = {"supraventricular": analysis.summary.s_beats, "ventricular": analysis.summary.v_beats}
    ectopy = [f"{n:,} {name} beat{'s' * (n > 1)}" for name, n in counts.items() if n]
    evidence = "; ".join([f"{rate_bpm} bpm" if rate_bpm else "rate unknown", *ectopy])
    sinus = replace(sinus, evidence=evidence)
    if mostly_in(header, analysis, delineation, *NOT_SINUS):
        own = [e.confidence or CERTAIN for e in analysis.episodes if e.kind in NOT_SINUS]
        chance = round(min(sinus.probability or 0, 1 - max(own)), 4)
        sinus = replace(sinus, probability=chance, stated=False)
    beyond = {
        "sinus_rhythm": True,
        "sinus_bradycardia": rate_bpm is not None and rate_bpm < settings.sinus_bradycardia_bpm,
        "sinus_tachycardia": rate_bpm is not None and rate_bpm > settings.sinus_tachycardia_bpm,
    }
    return {
        kind: replace(sinus, kind=kind) if holds else Statement(kind, 0.0, False, evidence)
        for kind, holds in beyond.items()
    }


def _st_shifts(
    leads: Leads,
    found: Statements,
    header: Header,
    delineation: Delineation,
    limits: DelineateSettings,
) -> Iterator[Statement]:
    is_wide = (delineation.summary.qrs_ms or 0) >= limits.wide_qrs_ms
    is_tall = "lvh" in found and found["lvh"].stated
    yield st_elevation(leads, header.patient, has_secondary_shift=is_wide or is_tall)
    yield st_depression(leads, has_secondary_shift=is_wide)


def _with_episodes(shift: Statement, delineation: Delineation) -> Statement:
    """State an ST shift that the typical beat lacks, if the record has episodes of it."""
    chances = [one.confidence for one in delineation.st_episodes if one.kind == shift.kind]
    if shift.stated or not chances:
        return shift
    return Statement(shift.kind, max(chances), True, f"usual {shift.evidence}")


def _unclear_abnormality(found: Statements) -> Statement:
    """Return the statement for an ECG that is unlikely to be normal, though no kind is stated."""
    chances = {kind: found[kind].probability or 0 for kind in (*GENERAL_KINDS, "normal_ecg")}
    likeliest = max(GENERAL_KINDS, key=chances.__getitem__)
    evidence = f"likeliest: {FINDING_KINDS[likeliest].title}, {chances[likeliest]:.0%}"
    return Statement("unclear_abnormality", round(1 - chances["normal_ecg"], 4), True, evidence)


def _may_be_normal(analysis: Analysis, delineation: Delineation, diagnosis: Diagnosis) -> bool:
    """Return True if everything was examined, the rhythm is sinus and nothing else is stated."""
    stated = {one.kind for one in all_stated(analysis, delineation, diagnosis)}
    if "incomplete_rbbb" in stated:
        stated.discard(PART_OF["incomplete_rbbb"])
    is_complete = set(diagnosis.not_examined) <= {"no_axis"}
    return is_complete and "sinus_rhythm" in stated and stated.issubset(NORMAL_VARIANTS)
