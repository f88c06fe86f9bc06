"""Apply a reviewer's corrections to ST episodes, wave findings and diagnoses."""

from collections.abc import Set
from dataclasses import replace

import numpy as np

from ecgtasks.core.leads import distinct_names
from ecgtasks.core.recording import Header
from ecgtasks.core.spans import Times, covered
from ecgtasks.delineate.measurements import median
from ecgtasks.delineate.result import FINDING_KINDS, Delineation, Finding, StEpisode, unpacked
from ecgtasks.delineate.st_episodes import st_findings
from ecgtasks.diagnose.findings import NORMAL_VARIANTS, in_cart_order
from ecgtasks.diagnose.result import Diagnosis, Statement
from ecgtasks.findings import PART_OF
from ecgtasks.review.correction import SPAN_KINDS, ST_KINDS
from ecgtasks.review.rulings import Rulings


def with_st_rulings(
    delineation: Delineation, rulings: Rulings, beats_s: Times, header: Header
) -> Delineation:
    """Return the delineation with the ST episodes that stand, and their findings."""
    episodes = []
    for kind, sign in zip(ST_KINDS, (1, -1), strict=True):
        found = [one for one in delineation.st_episodes if one.kind == kind]
        spans = np.array([(one.start_s, one.end_s) for one in found]).reshape(-1, 2)
        for start_s, end_s in rulings.revised(kind, spans, beats_s).tolist():
            source = next((e for e in found if e.start_s < end_s and start_s < e.end_s), None)
            if source is None:
                inside = (beats_s >= start_s) & (beats_s < end_s)
                moved_uv = [
                    (median(lead[inside]) or 0) - (median(lead[~inside]) or 0)
                    for lead in map(unpacked, delineation.beats.st_uv.T)
                ]
                lead = int(np.argmax(sign * np.array(moved_uv)))
                source = StEpisode(kind, start_s, end_s, lead, moved_uv[lead], 1.0)
            is_added = covered(rulings.added[kind], start_s, end_s) > 0
            confidence = 1.0 if is_added else source.confidence
            episodes.append(replace(source, start_s=start_s, end_s=end_s, confidence=confidence))
    episodes.sort(key=lambda episode: episode.start_s)
    if tuple(episodes) == delineation.st_episodes:
        return delineation
    findings = (
        *st_findings(episodes, distinct_names([lead.name for lead in header.leads])),
        *(finding for finding in delineation.findings if finding.kind not in ST_KINDS),
    )
    return replace(delineation, st_episodes=tuple(episodes), findings=findings)


def judged_delineation(
    delineation: Delineation, confirmed: Set[str], rejected: Set[str]
) -> Delineation:
    """Return the delineation with its confirmed findings certain, and without the rejected ones."""
    details = {finding.kind: finding.detail for finding in delineation.findings}
    findings = {finding.kind: finding for finding in delineation.findings}
    findings |= {kind: Finding(kind, 1.0, details.get(kind, "")) for kind in confirmed}
    standing = (kind for kind in FINDING_KINDS if kind in findings and kind not in rejected)
    return replace(delineation, findings=tuple(findings[kind] for kind in standing))


def judged_diagnosis(diagnosis: Diagnosis, confirmed: Set[str], rejected: Set[str]) -> Diagnosis:
    """Return the diagnosis with `stated` as the reviewer has it. Probabilities do not change.

    A general kind, such as `infarction`, comes and goes with its more exact ones.
    """
    stated = {one.kind for one in diagnosis.stated} - rejected
    stated -= {part for part, whole in PART_OF.items() if whole in rejected}
    doubted = {PART_OF.get(kind) for kind in rejected} - {"sinus_rhythm"}  # whatever its rate
    stated -= doubted - {PART_OF.get(kind) for kind in stated}
    if not confirmed <= set(NORMAL_VARIANTS):
        stated.discard("normal_ecg")
    stated |= {*confirmed, *(PART_OF[kind] for kind in confirmed & PART_OF.keys())} - rejected

    statements = {one.kind: one for one in diagnosis.statements}
    for kind in stated - statements.keys() - {*SPAN_KINDS, *FINDING_KINDS}:
        statements[kind] = Statement(kind, None, True, "")
    judged = (replace(one, stated=kind in stated) for kind, one in statements.items())
    return replace(diagnosis, statements=in_cart_order(judged))
