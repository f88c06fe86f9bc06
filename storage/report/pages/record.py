"""Draws a record's page, as a cart's printout or a Holter report, and the page of one moment."""

import shlex
from typing import Any

from ecgtasks.classify.result import Episode
from ecgtasks.classify.summary.rates import RATE_INTERVALS
from ecgtasks.compress.result import LeadError
from ecgtasks.core.recording import Lead
from ecgtasks.findings import PART_OF
from storage.reading.record import StoredRecord, open_archive
from storage.report import templating
from storage.report.clock import Clock
from storage.report.content import findings, interpretation
from storage.report.content.moments import (
    abnormal_moments,
    by_kind,
    extreme_moments,
    length_s,
    st_moments,
)
from storage.report.drawing import charts, record_charts, strips, wave_charts
from storage.report.settings import ReportSettings
from storage.report.wording import CLASS_NAMES, UNKNOWN, number
from storage.store import Row


def record_page(record: StoredRecord, row: Row, message: str, settings: ReportSettings) -> str:
    """Return the HTML of a record's page. `message` is its warning, fit to be shown."""
    header, analysis, compression = record.header, record.analysis, record.compression
    clock = Clock.of(header)
    concerns = findings.concerns_of(row, settings)
    has_ectopy = any(concern.kind == "ectopy" for concern in concerns)
    ectopic_class = findings.heavier_ectopy(row) if has_ectopy else None
    moments = list(abnormal_moments(analysis, header.fs_hz, ectopic_class))
    names = [lead.name for lead in header.leads]
    delineation = record.delineation
    st_episodes = delineation.st_episodes if delineation else ()
    moments += st_moments(st_episodes, names)
    is_strip = header.duration_s <= findings.STRIP_RECORD_S
    trend = None
    if not strips.is_short(header):
        moments += extreme_moments(analysis)
        trend = record_charts.trend(analysis, clock, header.fs_hz)
    groups = [] if is_strip else record_charts.shown_groups(analysis.groups)
    median_beat = delineation.median_beat if delineation else None
    wave_trend = delineation.trend if delineation else None
    shapes = record_charts.group_shapes(groups, names, strips.shown_leads(header)[:2])
    anchors, kinds = {moment.anchor for moment in moments}, by_kind(analysis)
    # A strip opens with all its statements. A longer record opens with its concerns, and its
    # episodes have a table of their own.
    statements = interpretation.statement_lines(record)
    listed = {line.kind for line in statements}
    # A general kind, such as hypertrophy, is shown by its more exact one.
    holding = {line.kind for line in statements if line.verdict != "rejected"}
    implied = {whole for part, whole in PART_OF.items() if part in holding} - listed
    listed = implied | listed if is_strip else implied
    statements = [line for line in statements if is_strip or line.verdict or line.kind not in kinds]
    return templating.fill(
        "record.html",
        record=record,
        row=row,
        header=header,
        analysis=analysis,
        compression=compression,
        clock=clock,
        concerns=[concern for concern in concerns if concern.kind not in listed],
        is_strip=is_strip,
        delineation=delineation,
        identity=interpretation.identity(header, row),
        review_state=interpretation.review_state(row),
        statements=statements,
        not_examined=interpretation.not_examined(row),
        measurements=interpretation.measurements(row),
        qtc_note=interpretation.qtc_note(row),
        median_beats=wave_charts.median_beats(median_beat, names) if median_beat else (),
        qtc_trend=trend and wave_trend and wave_charts.qtc_trend(wave_trend, trend.x),
        st_trend=trend and wave_trend and wave_charts.st_trend(wave_trend, trend.x, names),
        anchors=anchors,
        implied=[concern.kind for concern in concerns if concern.kind in implied],
        message=message,
        comments=header.comments if settings.comments else (),
        usable_pct=findings.usable_pct(row),
        trend=trend,
        trend_bin_s=record_charts.trend_bin_s(header.duration_s),
        rate_intervals=RATE_INTERVALS,
        lanes=record_charts.lanes(analysis, st_episodes, trend.x) if trend else (),
        episodes=[_episode_line(episodes) for episodes in kinds.values()],
        examples=strips.examples(record, moments),
        clean_from=record.clean_from,
        quoted_record=shlex.quote(row.record),
        quoted_moment=shlex.quote(clock.label(header.duration_s / 2)),
        classes=charts.bar_list(
            [f"{letter}, {name}" for letter, name in CLASS_NAMES.items()],
            [row[f"{letter.lower()}_beats"] for letter in CLASS_NAMES],
        ),
        poincare=record_charts.poincare(analysis),
        longest_poincare_s=record_charts.LONGEST_POINCARE_MS // 1000,
        groups=list(zip(groups, shapes, strict=True)),
        cleaning=strips.cleaning_strip(record),
        removed=", ".join(
            f"{name} {number(row[f'{name}_uv'], 0, 'µV')}"
            for name in ("wander", "noise", "hum")
            if row[f"{name}_uv"] is not None
        ),
        archive=strips.archive_strip(record),
        lead_errors=_lead_errors(record),
        convergence=None
        if is_strip
        else compression and record_charts.convergence(compression.convergence),
    )


def moment_page(record: StoredRecord, row: Row, at_s: float, record_link: str) -> str:
    """Return the HTML of a page that shows every lead around one moment."""
    return templating.fill(
        "moment.html",
        row=row,
        identity=interpretation.identity(record.header, row),
        review_state=interpretation.review_state(row),
        clock=Clock.of(record.header),
        at_s=at_s,
        clean_from=record.clean_from,
        record_link=record_link,
        examples=strips.around(record, at_s),
    )


def _lead_errors(record: StoredRecord) -> list[tuple[Lead, LeadError]]:
    errors, leads = record.compression.errors if record.compression else (), record.header.leads
    if errors and len(errors) != len(leads):  # the archive holds only the leads that a cart stored
        with open_archive(record) as archive:
            leads = archive.header.leads
    return list(zip(leads, errors, strict=False))


def _episode_line(episodes: list[Episode]) -> dict[str, Any]:
    rates = sorted(e.rate_bpm for e in episodes if e.rate_bpm and e.kind not in findings.SILENCES)
    extremes = dict.fromkeys(number(rate) for rate in rates[:1] + rates[-1:])
    return {
        "count": len(episodes),
        "total_s": sum(map(length_s, episodes)),
        "longest": max(episodes, key=length_s),
        "confidence": max((e.confidence for e in episodes if e.confidence), default=None),
        "rates": "–".join(extremes) or UNKNOWN,
    }
