"""All that is stated of a record, gathered from its episodes, its waves and its diagnosis."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

from ecgtasks.classify.result import Analysis
from ecgtasks.delineate.result import Delineation
from ecgtasks.diagnose.result import Diagnosis, Statement
from ecgtasks.findings import FINDING_KINDS, NO_GAPS, SECTIONS

SINUS_KINDS = ("sinus_rhythm", "sinus_bradycardia", "sinus_tachycardia")
BLOCK_KINDS = ("lbbb", "rbbb", "first_degree_av_block")  # the rules and the networks both judge
# A reader may call a tracing normal in spite of these.
NORMAL_VARIANTS = (
    *SINUS_KINDS, "bradycardia", "tachycardia", "left_axis", "right_axis", "incomplete_rbbb",
    "low_voltage", "normal_ecg",
)  # fmt: skip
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
    last whether the ECG is normal.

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
    judged = {one.kind: one for one in (diagnosis.statements if diagnosis else ())}
    stated = {one.kind: one for one in _rhythms(analysis)}
    has_block = any(judged[kind].stated for kind in ("lbbb", "rbbb") if kind in judged)
    for finding in delineation.findings if delineation else ():
        kind = finding.kind
        if kind in BLOCK_KINDS and kind in judged:
            continue
        if kind != "wide_qrs" or not has_block:
            stated[kind] = Statement(kind, finding.confidence, True, finding.detail)
    for kind, one in judged.items():
        if one.stated and kind in stated:  # the ST level is off, and it has episodes too
            stated[kind] = replace(one, evidence=f"{one.evidence}; {stated[kind].evidence}")
        elif one.stated:
            stated[kind] = one
    for kind in confirmed:
        known = stated.get(kind) or judged.get(kind)
        stated[kind] = Statement(kind, 1.0, True, known.evidence if known else "")
    for kind in rejected:
        stated.pop(kind, None)
    if "normal_ecg" not in confirmed and any(k not in NORMAL_VARIANTS for k in confirmed):
        stated.pop("normal_ecg", None)
    return in_cart_order(stated.values())


def finding_columns(
    analysis: Analysis,
    delineation: Delineation | None,
    diagnosis: Diagnosis | None,
    confirmed: Collection[str] = (),
    rejected: Collection[str] = (),
) -> dict[str, str]:
    """Return a row's `findings`, `confidences` and `not_examined`. See `interpretation`."""
    statements = interpretation(analysis, delineation, diagnosis, confirmed, rejected)
    chances = {one.kind: one.probability for one in statements}
    stated = [name for name in FINDING_KINDS if name in chances]
    return {
        "findings": ";".join(name for name in stated if FINDING_KINDS[name].level != "normal"),
        "confidences": ";".join(f"{k}={chances[k]:.2f}" for k in stated if chances[k] is not None),
        "not_examined": (";".join(diagnosis.not_examined) or NO_GAPS) if diagnosis else "",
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
