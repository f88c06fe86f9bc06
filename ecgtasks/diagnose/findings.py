"""All that is stated of a record, gathered from its episodes, its waves and its diagnosis."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

from ecgtasks.classify.result import Analysis
from ecgtasks.delineate.result import Delineation
from ecgtasks.diagnose.result import Diagnosis, Statement
from ecgtasks.findings import FINDING_KINDS, PART_OF, SECTIONS

SINUS_KINDS = ("sinus_rhythm", "sinus_bradycardia", "sinus_tachycardia")
BLOCK_KINDS = ("lbbb", "rbbb", "first_degree_av_block")  # the rules and the networks both judge
# A reader may call a tracing normal in spite of these.
NORMAL_VARIANTS = (
    *SINUS_KINDS, "bradycardia", "tachycardia", "left_axis", "right_axis", "incomplete_rbbb",
    "low_voltage", "normal_ecg",
)  # fmt: skip
LONGEST_STRIP_S = 30.0
_CART_ORDER = sorted(
    FINDING_KINDS,
    key=lambda name: (SECTIONS.index(FINDING_KINDS[name].section), name not in SINUS_KINDS),
)


def interpretation(
    analysis: Analysis,
    delineation: Delineation | None,
    diagnosis: Diagnosis | None,
    confirmed: Collection[str] = (),
    rejected: Collection[str] = (),
) -> tuple[Statement, ...]:
    """List all that is stated of a record, in a cart's order.

    That order is rhythm, conduction, hypertrophy, infarction, ST-T, faults of the recording, and
    last whether the ECG is normal. A general kind, such as `infarction`, is left out where a more
    exact one is stated.

    Parameters
    ----------
    analysis, delineation, diagnosis
        The record's results. A store of an earlier release may lack the last two.
    confirmed, rejected
        The kinds that a reviewer has said do or do not hold.

    Returns
    -------
    tuple of Statement
        Each kind at most once. A rhythm's probability is that of its likeliest episode.
    """
    stated = all_stated(analysis, delineation, diagnosis, confirmed, rejected)
    implied = {PART_OF.get(one.kind) for one in stated}
    return in_cart_order(one for one in stated if one.kind not in implied)


def all_stated(
    analysis: Analysis,
    delineation: Delineation | None,
    diagnosis: Diagnosis | None,
    confirmed: Collection[str] = (),
    rejected: Collection[str] = (),
) -> list[Statement]:
    """List what `interpretation` does and the general kinds that it implies, most serious first."""
    judged = {one.kind: one for one in (diagnosis.statements if diagnosis else ())}
    stated = {one.kind: one for one in _rhythms(analysis)}
    if analysis.not_ecg:
        stated["not_ecg"] = Statement("not_ecg", None, True, analysis.warning)
    for finding in delineation.findings if delineation else ():
        if finding.kind not in BLOCK_KINDS or finding.kind not in judged:
            stated[finding.kind] = Statement(finding.kind, finding.confidence, True, finding.detail)
    for one in diagnosis.stated if diagnosis else ():
        episodes = stated.get(one.kind)  # an ST level that is off may also come and go
        evidence = f"{one.evidence}; {episodes.evidence}" if episodes else one.evidence
        stated[one.kind] = replace(one, evidence=evidence)
    for kind in confirmed:
        known = stated.get(kind) or judged.get(kind)
        stated[kind] = Statement(kind, 1.0, True, known.evidence if known else "")
        if (whole := PART_OF.get(kind)) and whole not in stated:
            stated[whole] = Statement(whole, 1.0, True, "")

    dropped = {*rejected, *(part for part, whole in PART_OF.items() if whole in rejected)}
    holding = stated.keys() - dropped
    if holding & {"lbbb", "rbbb"}:
        dropped.add("wide_qrs")
    if analysis.summary.duration_s <= LONGEST_STRIP_S:  # its one slow or fast episode has a name
        dropped |= {kind for kind in ("bradycardia", "tachycardia") if f"sinus_{kind}" in holding}
    if set(confirmed) - set(NORMAL_VARIANTS):
        dropped |= {"normal_ecg", "unclear_abnormality"}
    if "normal_ecg" in confirmed:
        dropped.add("unclear_abnormality")
    dropped -= set(confirmed)
    return [stated[kind] for kind in FINDING_KINDS if kind in stated and kind not in dropped]


def finding_columns(
    analysis: Analysis,
    delineation: Delineation | None,
    diagnosis: Diagnosis | None,
    confirmed: Collection[str] = (),
    rejected: Collection[str] = (),
) -> dict[str, str]:
    """Return a row's `findings`, `confidences` and `not_examined`. See `interpretation`."""
    stated = all_stated(analysis, delineation, diagnosis, confirmed, rejected)
    chances = {one.kind: one.probability for one in stated if one.probability is not None}
    return {
        "findings": ";".join(one.kind for one in stated if one.is_abnormal),
        "confidences": ";".join(f"{kind}={chance:.2f}" for kind, chance in chances.items()),
        "not_examined": diagnosis.gap_codes if diagnosis else "",
    }


def in_cart_order(statements: Iterable[Statement]) -> tuple[Statement, ...]:
    """Sort statements by section, with a sinus rhythm first and then the most serious."""
    return tuple(sorted(statements, key=lambda one: _CART_ORDER.index(one.kind)))


def _rhythms(analysis: Analysis) -> Iterator[Statement]:
    """Yield one statement for each kind of episode."""
    for kind in dict.fromkeys(episode.kind for episode in analysis.episodes):
        own = [episode for episode in analysis.episodes if episode.kind == kind]
        longest = max(own, key=lambda episode: episode.end_s - episode.start_s)
        evidence = _duration(longest.end_s - longest.start_s)
        if longest.rate_bpm and kind not in ("pause", "asystole"):
            evidence += f" at {longest.rate_bpm:.0f} bpm"
        if len(own) > 1:
            evidence = f"{len(own):,} episodes, the longest {evidence}"
        chances = [episode.confidence for episode in own if episode.confidence is not None]
        yield Statement(kind, max(chances, default=None), True, evidence)


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
