"""Describes a record to the viewer's page: its beats, episodes, statements and corrections."""

from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgtasks.classify.summary.rates import rate_trend
from ecgtasks.review.correction import NO_BEAT, Correction
from storage.reading.record import StoredRecord
from storage.report.clock import Clock
from storage.report.content import findings, interpretation
from storage.report.drawing import paper, strips
from storage.report.drawing.record_charts import trend_bin_s
from storage.report.wording import duration, heading, number, percent, when
from storage.store import Row

ORIGIN_LETTERS = np.array(list("mhs"))  # for MACHINE, HAND and SIMILAR


def describe(record: StoredRecord) -> dict[str, Any]:
    """Return all that the page shows of a record, but for its signal and wave marks."""
    header, row = record.header, record.summary
    clock, names = Clock.of(header), [lead.name for lead in header.leads]
    bin_s = trend_bin_s(header.duration_s)
    times_s, rates_bpm = rate_trend(record.analysis.beats, header.duration_s, bin_s, header.fs_hz)
    is_strip = header.duration_s <= findings.STRIP_RECORD_S
    return {
        "record": row.record,
        "identity": interpretation.identity(header, row),
        "fs_hz": header.fs_hz,
        "samples": header.n_samples,
        "duration_s": header.duration_s,
        "clock_start_s": clock.start_s,
        "is_strip": is_strip,
        "leads": names,
        "monitoring_leads": strips.shown_leads(header),
        "cart_layout": paper.twelve_lead_layout(names),
        "beats": _beats(record),
        "episodes": _episodes(record),
        "trend": {"times_s": json_numbers(times_s, 1), "rates_bpm": json_numbers(rates_bpm, 1)},
        "ticks": clock.ticks(),
        "review": interpretation.review_state(row) if row.reviewed_at else "",
        "conclusion": row.conclusion,
        "warning": row.message,
        "statements": [asdict(line) for line in interpretation.statement_lines(record)],
        "not_examined": interpretation.not_examined(row),
        "figures": _figures(row, is_strip),
        "log": [
            {
                "words": in_words(entry.correction, clock),
                "start_s": entry.correction.start_s,
                "made": f"{entry.correction.reviewer}, {when(entry.correction.made_at)}",
                "problem": entry.problem,
            }
            for entry in record.review.log
        ],
    }


def in_words(correction: Correction, clock: Clock) -> str:
    """Say what a correction does, such as "V beat at 00:01:23"."""
    action, label, start_s = correction.action, correction.label, correction.start_s
    if start_s is None:
        return "Reviewed" if action == "reviewed" else f"{heading(label)}: {action}ed"
    if correction.end_s is None:
        words = f"{'No' if label == NO_BEAT else label} beat at {clock.label(start_s)}"
        return words + ", and those like it" * (action == "similar")
    change = "removed" if action in ("no_episode", "reject") else "set"
    length = duration(correction.end_s - start_s)
    return f"{heading(label)} {change} from {clock.label(start_s)}, for {length}"


def json_numbers(values: ArrayLike, decimals: int) -> list[Any]:
    """Return an array as nested lists of rounded numbers, with None for NaN."""
    rounded = np.round(np.asarray(values, np.float64), decimals)
    return np.where(np.isfinite(rounded), rounded.astype(object), np.array(None)).tolist()


def _beats(record: StoredRecord) -> dict[str, Any]:
    """Return one list or string for each attribute, as a day has 100,000 beats."""
    beats, review = record.analysis.beats, record.review
    return {
        "samples": beats.samples.tolist(),
        "labels": "".join(beats.labels.tolist()),
        "rr_ms": np.rint(np.nan_to_num(beats.rr_s) * 1000).astype(int).tolist(),  # 0 if unknown
        "set_by": "".join(ORIGIN_LETTERS[review.origin].tolist()),
        "machine_labels": "".join(label or " " for label in review.machine_labels.tolist()),
    }


def _episodes(record: StoredRecord) -> list[dict[str, Any]]:
    """Return the episodes of rhythm, of the ST level and of unusable signal, by their start."""
    st_episodes = record.delineation.st_episodes if record.delineation else ()
    episodes = [*record.analysis.episodes, *st_episodes, *record.analysis.unusable]
    listed = [{"rate_bpm": None, "confidence": None, **vars(episode)} for episode in episodes]
    return sorted(listed, key=lambda episode: episode["start_s"])


def _figures(row: Row, is_strip: bool) -> list[tuple[str, str]]:
    lines = [(each["title"], number(each["ours"])) for each in interpretation.measurements(row)]
    if is_strip:
        return lines
    return [
        (
            "Lowest and highest, bpm",
            f"{number(row.lowest_rate_bpm)}–{number(row.highest_rate_bpm)}",
        ),
        *lines,
        ("V beats", percent(row.v_burden_pct)),
        ("S beats", percent(row.s_burden_pct)),
        ("AF burden", percent(row.af_burden_pct)),
        ("Longest interval", number(row.longest_pause_s, 2, "s")),
        ("SDNN", number(row.sdnn_ms, 0, "ms")),
        ("Usable signal", percent(findings.usable_pct(row))),
    ]
