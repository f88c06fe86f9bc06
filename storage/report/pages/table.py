"""Gives the page's script the table of records, as columns of data."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from storage.export import cells
from storage.report.content.findings import CONCERNS, STRIP_RECORD_S, Triage, usable_pct
from storage.report.content.tags import SEARCH_WORDS, TAGS
from storage.report.folder import page_name
from storage.report.privacy import Redactor
from storage.store import Row

FIGURES = (  # column, the lines of its heading, decimals shown
    ("duration_s", ("Length",), 0),
    ("usable_pct", ("Usable", "%"), 1),
    ("beats", ("Beats",), 0),
    ("lowest_rate_bpm", ("Lowest", "bpm"), 0),
    ("mean_rate_bpm", ("Mean", "bpm"), 0),
    ("highest_rate_bpm", ("Highest", "bpm"), 0),
    ("v_burden_pct", ("V", "%"), 1),
    ("s_burden_pct", ("S", "%"), 1),
    ("af_burden_pct", ("AF", "%"), 1),
    ("longest_pause_s", ("Longest", "interval, s"), 1),
    ("pr_ms", ("PR", "ms"), 0),
    ("qrs_ms", ("QRS", "ms"), 0),
    ("qtc_ms", ("QTc", "ms"), 0),
    ("qrs_axis_deg", ("Axis", "°"), 0),
    ("compression_ratio", ("Archive", "ratio"), 1),
)
HOLTER_FIGURES = ("lowest_rate_bpm", "highest_rate_bpm", "longest_pause_s")
DECIMALS_KEPT = 4  # one beat in a week still counts


def table_data(
    rows: Sequence[Row],
    triage: Triage,
    with_page: Collection[str],
    redact: Redactor,
) -> tuple[dict[str, Any], dict[str, int]]:
    """Return the script's data, most serious row first, and how many rows bear each tag."""
    rest = [row for row in rows if row.status != "ok" or row.duplicate]
    listed = triage.rows + rest
    found = np.zeros((len(listed), len(CONCERNS)), bool)
    found[: len(triage.rows)] = triage.found
    values: dict[str, list[Any]] = {
        "record": [row.record for row in listed],
        "status": [row.status for row in listed],
        "message": [redact(row.message) for row in listed],
    }
    status = np.array(values["status"], str)
    counted = np.arange(len(listed)) < len(triage.rows)
    tagged = {
        **{concern.kind: found[:, i] for i, concern in enumerate(CONCERNS)},
        "look": np.pad(triage.needs_a_look, (0, len(rest))),
        "calm": counted & ~found.any(axis=1),
        "new": np.pad(triage.new, (0, len(rest))),
        "reviewed": np.array([bool(row.reviewed_at) for row in listed], bool),
        "warned": (status == "ok") & np.array([bool(text) for text in values["message"]], bool),
        "failed": status == "failed",
        "skipped": status == "skipped",
        "earlier": counted & np.array([not row.current for row in listed], bool),
        "duplicate": np.array([bool(row.duplicate) for row in listed], bool),
    }
    shown = shown_figures(triage.rows)
    for column, _, _ in shown:
        values[column] = _compact(figures(listed, column))
    # Many rows have the same tags, so each set is sent once.
    tag_sets: dict[tuple[int, ...], int] = {}
    tags = [
        tag_sets.setdefault(tuple(row.nonzero()[0].tolist()), len(tag_sets))
        for row in np.column_stack([tagged[tag] for tag in TAGS])
    ]
    data = {
        "values": values,
        "figures": [(column, digits) for column, _, digits in shown],
        "tags": tags,
        "tag_sets": list(tag_sets),
        "labels": [short for _, short in TAGS.values()],
        "search_words": list(SEARCH_WORDS.values()),
        "pages": [(i, page_name(r)) for i, r in enumerate(values["record"]) if r in with_page],
        "formula": cells.FORMULA.pattern,
        "number": cells.NUMBER.pattern,
    }
    return data, {tag: int(mask.sum()) for tag, mask in tagged.items()}


def shown_figures(rows: Sequence[Row]) -> list[tuple[str, tuple[str, ...], int]]:
    """Return the table's figures, less those that no record has or that say nothing of strips."""
    only_strips = all(row.duration_s <= STRIP_RECORD_S for row in rows)
    return [
        (column, heading, digits)
        for column, heading, digits in FIGURES
        if column == "usable_pct" or any(row[column] is not None for row in rows)
        if not (only_strips and column in HOLTER_FIGURES)
    ]


def figures(rows: Sequence[Row], column: str) -> NDArray[np.float64]:
    """Return one figure of each row, with NaN where it is not known."""
    if column == "usable_pct":
        return np.array([usable_pct(r) if r.status == "ok" else None for r in rows], np.float64)
    return np.array([row[column] for row in rows], np.float64)


def _compact(values: NDArray[np.float64]) -> list[float | None]:
    rounded = np.round(values, DECIMALS_KEPT)
    known = np.isfinite(rounded)
    cells = rounded.astype(object)
    whole = known & (rounded == np.floor(rounded))
    cells[whole] = rounded[whole].astype(np.int64)
    cells[~known] = None
    return cells.tolist()
