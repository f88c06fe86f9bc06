"""Puts what is stated of a record into words, for its page and for the viewer."""

from dataclasses import dataclass
from typing import Any

from ecgtasks.core.recording import Header
from ecgtasks.delineate.findings import long_qtc_limit_ms
from ecgtasks.diagnose import interpretation
from ecgtasks.findings import FINDING_KINDS, TWELVE_LEAD_KINDS, Gap, examined_kinds, gaps
from ecgtasks.stages import STAGES
from storage.reading.record import StoredRecord
from storage.report.wording import count, duration, number, when
from storage.store import Row
from storage.store.findings import stated_kinds

MOST_NAMED_LEADS = 6
MEASUREMENTS = (  # title, our column, and the cart's
    ("Heart rate, bpm", "mean_rate_bpm", "cart_rate_bpm"),
    ("P duration, ms", "p_ms", None),
    ("PR, ms", "pr_ms", "cart_pr_ms"),
    ("QRS, ms", "qrs_ms", "cart_qrs_ms"),
    ("QT, ms", "qt_ms", "cart_qt_ms"),
    ("QTc by Fridericia, ms", "qtc_ms", None),
    ("QTc by Bazett, ms", "qtc_bazett_ms", "cart_qtc_ms"),
    ("P axis, °", "p_axis_deg", "cart_p_axis_deg"),
    ("QRS axis, °", "qrs_axis_deg", "cart_qrs_axis_deg"),
    ("T axis, °", "t_axis_deg", "cart_t_axis_deg"),
)


@dataclass(frozen=True)
class StatementLine:
    """One line of a record's interpretation."""

    kind: str
    title: str
    level: str
    probability: float | None
    evidence: str
    verdict: str  # a reviewer's "confirmed" or "rejected", or empty


def statement_lines(record: StoredRecord) -> list[StatementLine]:
    """Return what is stated of a record in a cart's order, and then what a reviewer rejected."""
    confirmed = rejected = frozenset[str]()
    if record.summary.corrections:
        confirmed, rejected = record.review.confirmed, record.review.rejected
    stated = interpretation(
        record.analysis, record.delineation, record.diagnosis, confirmed, rejected
    )
    lines = [
        _line(one.kind, one.probability, one.evidence, "confirmed" * (one.kind in confirmed))
        for one in stated
    ]
    return lines + [_line(kind, None, "", "rejected") for kind in FINDING_KINDS if kind in rejected]


def _line(kind: str, probability: float | None, evidence: str, verdict: str) -> StatementLine:
    known = FINDING_KINDS[kind]
    return StatementLine(kind, known.title, known.level, probability, evidence, verdict)


def not_examined(row: Row) -> list[str]:
    """Return a sentence or two for each reason why something was not looked for."""
    stated = stated_kinds(row)  # as by a reviewer, or from the leads that are left
    return [
        f"{'Not looked for' if row.not_examined else 'Not ruled out'}: {kinds}. {gap.reason}"
        for gap in gaps(row.not_examined)
        if (kinds := _kinds_in_words(gap, stated, has_st_changes_only(row)))
    ]


def has_st_changes_only(row: Row) -> bool:
    """Return True if ST episodes were looked for, but not a level that is off throughout."""
    examined = examined_kinds(row.not_examined)
    return "st_elevation" in examined and "infarction" not in examined


def _kinds_in_words(gap: Gap, stated: set[str], st_changes_only: bool) -> str:
    kinds = [kind for kind in gap.kinds if kind not in stated]
    if not {"infarction", "hypertrophy"} <= set(gap.kinds):
        return ", ".join(FINDING_KINDS[kind].short for kind in kinds)
    others = [FINDING_KINDS[kind].short for kind in kinds if kind not in TWELVE_LEAD_KINDS]
    if st_changes_only:
        others.append("an ST shift that lasts throughout")
    return "; ".join(["infarction, hypertrophy and the other twelve-lead diagnoses", *others])


def measurements(row: Row) -> list[dict[str, Any]]:
    """Return the title of each measurement, with our value and the cart's."""
    has_axes = row.qrs_axis_deg is not None or row.cart_qrs_axis_deg is not None
    return [
        {"title": title, "ours": row[ours], "cart": cart and row[cart]}
        for title, ours, cart in MEASUREMENTS
        if has_axes or not ours.endswith("_deg")
    ]


def qtc_note(row: Row) -> str:
    """Explain that a wide QRS raises the limit of a long QTc, where that matters."""
    settings: Any = STAGES["delineate"].settings_from(row.stored.methods.get("delineate"))
    usual_ms, limit_ms = (long_qtc_limit_ms(ms, row.age_years, settings) for ms in (0, row.qrs_ms))
    if row.qtc_ms is None or row.qtc_ms <= usual_ms or limit_ms == usual_ms:
        return ""
    return (
        f"A wide QRS lengthens QT by itself, so the limit of a long QTc is "
        f"{number(limit_ms, 0, 'ms')} here, not {number(usual_ms)}."
    )


def identity(header: Header, row: Row) -> str:
    """Describe a recording in one line: its length, leads, start and patient."""
    leads = count(len(header.leads), "lead")
    if len(header.leads) <= MOST_NAMED_LEADS:
        leads += f" ({', '.join(lead.name for lead in header.leads)})"
    facts = [duration(header.duration_s), f"{leads} at {header.fs_hz:g} Hz"]
    if header.start_time is None:
        facts.append("times count from the start")
    else:
        day = f"{header.start_date} " if header.start_date else ""
        facts.append(f"started {day}at {header.start_time:%H:%M:%S}")
    if row.age_years is not None:
        facts.append(f"aged {number(row.age_years, int(row.age_years < 3))}")
    return " · ".join(filter(None, [*facts, row.sex, version_note(row)]))


def version_note(row: Row) -> str:
    """Say why a row is not simply its record's current result; empty if it is."""
    if row.superseded:
        return "an earlier reading of this file, left out of totals"
    if not row.current:
        return "an earlier recording, kept after its name was used again"
    return "a further copy of a recording" if row.duplicate else ""


def review_state(row: Row) -> str:
    """Say whether a record was reviewed, by whom, and how much was corrected."""
    words = "Not reviewed"
    if row.reviewed_at:
        words = f"Reviewed by {row.reviewed_by} on {when(row.reviewed_at)}"
    if row.corrections:
        words += f"; {count(row.corrections, 'correction')}"
    if row.corrections_unapplied:
        words += f"; {count(row.corrections_unapplied, 'correction')} could not be applied"
    return words
