"""The table of phases: the figures of `hours`, for any part of a record."""

from collections.abc import Sequence
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from ecgtasks.classify.summary.breathing import (
    SHORTEST_WINDOW_S,
    breathing_rate_per_min,
    qrs_sizes_mv,
)
from ecgtasks.classify.summary.figures import Summary
from ecgtasks.core.arrays import Doubles, Integers
from ecgtasks.core.blocks import block_spans
from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.spans import covered, union
from ecgtasks.delineate.measurements import DominantBeats
from storage.export.events import Phase, own_phases, read_phases, window_phases
from storage.export.files import Exported
from storage.export.table_columns import PHASE_COLUMNS
from storage.export.table_files import as_columns, new_tables
from storage.export.tables import clock_time
from storage.reading import Store
from storage.reading.record import CleanRecording, StoredRecord
from storage.store import DamagedStore, Row

CUT_SHORT = "Reaches past an end of the record, and was cut there"
NO_BREATHING = "No breathing rate"
NO_PHASES = "No phases"
ROWS_AT_ONCE = 5000


def write_phases(
    store: Store,
    folder: Path,
    rows: Sequence[Row],
    format: str = "csv",
    *,
    events: Path | None = None,
    sheet: str | None = None,
    window_s: float | None = None,
    step_s: float | None = None,
    anonymous: bool = False,
    replace: bool = False,
) -> Exported:
    """Write the table `phases`, and return how many rows it has and what went wrong.

    Without `events` or `window_s`, the phases are the events that came with each record.

    Parameters
    ----------
    store, rows
        The records.
    folder, format, replace
        As in `new_tables`.
    events, sheet
        The user's table of phases, and its sheet if it is a workbook of several.
    window_s, step_s
        The length of sliding windows, and the time between their starts; by default, their length.
    anonymous
        Number a record's own events instead of naming them, since their text may tell too much.

    Raises
    ------
    EcgflowError
        If the table cannot be used, or no record has a phase. Nothing is then written.
    """
    done, table = Exported(), None
    hint = "no record came with events, so give --events FILE or --window-s"
    if events:
        if events.resolve() == (folder / f"phases.{format}").resolve():
            raise EcgflowError(f"{events} would be overwritten; export to another folder")
        table = read_phases(events, store, rows, sheet)
        rows = [row for row in rows if row.record in table.by_record]
        done.failures, hint = table.problems, f"{events} has no row for these records"
    elif window_s is not None:
        step_s = window_s if step_s is None else step_s
        if not (1 <= window_s < inf and 0.1 <= step_s < inf):
            raise EcgflowError("--window-s must be at least 1, and --step-s at least 0.1")
        hint = f"no record is {window_s:g} s long"

    def phases_of(record: StoredRecord) -> list[Phase]:
        if table:
            return table.by_record[record.summary.record]
        if window_s and step_s:
            return window_phases(record.header.duration_s, window_s, step_s)
        own = own_phases(record.header.events, record.header.duration_s)
        numbered = [Phase(f"event {n}", one.start_s, one.end_s) for n, one in enumerate(own, 1)]
        return numbered if anonymous else own

    waiting: list[dict[str, Any]] = []
    with new_tables(folder, {"phases": PHASE_COLUMNS}, format, replace=replace) as append:
        for row in rows:
            try:
                record = store.record_at(row)
                measured = _phase_rows(record, phases_of(record), done)
            except EcgflowError as error:
                done.failures[row.record] = str(error)
                continue
            waiting += measured
            done.written += len(measured)
            if len(waiting) >= ROWS_AT_ONCE:
                append["phases"](as_columns(PHASE_COLUMNS, waiting))
                waiting = []
        if not done.written:
            causes = (f"{name}: {why}" for name, why in done.failures.items())
            raise EcgflowError(f"there are no phases to write; {next(causes, hint)}")
        append["phases"](as_columns(PHASE_COLUMNS, waiting))
    return done


def _phase_rows(
    record: StoredRecord, phases: Sequence[Phase], done: Exported
) -> list[dict[str, Any]]:
    name, header = record.summary.record, record.header
    if not phases:
        done.notes[NO_PHASES][name] = "it has no events, or is shorter than a window"
        return []
    phases = sorted(phases, key=lambda phase: (phase.start_s, phase.end_s, phase.name))
    spans = [(max(one.start_s, 0.0), min(one.end_s, header.duration_s)) for one in phases]
    if cut := [p.name for p in phases if p.start_s < 0 or p.end_s > header.duration_s + 1e-3]:
        done.notes[CUT_SHORT][name] = ", ".join(cut)

    summary, dominant = Summary.of(record.analysis, header), _dominant_beats(record)
    try:
        breathing = _breathing_rates(record, summary.normal_beats, spans)
    except DamagedStore:
        raise
    except EcgflowError as error:  # the store has no signal, and the source is gone
        done.notes[NO_BREATHING][name] = str(error)
        breathing = [None] * len(spans)
    return [
        {
            "record": name,
            "phase": phase.name,
            "end_s": span[1],
            "clock_time": clock_time(header, span[0]),
            **vars(summary.figures(*span, alone=True)),
            **(vars(dominant.measurements(*span)) if dominant else {}),
            "breathing_rate_per_min": rate,
        }
        for phase, span, rate in zip(phases, spans, breathing, strict=True)
    ]


def _dominant_beats(record: StoredRecord) -> DominantBeats | None:
    """Return the beats that intervals are measured on. Before release 1.2, no axes were kept."""
    if record.delineation is None:
        return None
    beats = record.analysis.beats
    vectors = np.full((len(beats.samples), 3), np.nan, np.complex64)
    marking, labelling = record.output("marks"), record.output("labels")
    if marking and labelling:  # corrections may have added and deleted beats since
        _, now, then = np.intersect1d(beats.samples, labelling.samples, return_indices=True)
        vectors[now] = marking.vectors[then]
    times_s = beats.samples / record.header.fs_hz
    return DominantBeats(record.delineation.beats, times_s, beats.rr_s, vectors)


def _breathing_rates(
    record: StoredRecord, normal: Integers, spans: Sequence[tuple[float, float]]
) -> list[float | None]:
    beats = record.analysis.beats
    samples, rr_s = beats.samples[normal], beats.rr_s[normal].astype(np.float64)
    long_spans = [span for span in spans if span[1] - span[0] >= SHORTEST_WINDOW_S]
    times_s, sizes_mv = samples / record.header.fs_hz, _qrs_sizes_mv(record, samples, long_spans)
    return [breathing_rate_per_min(times_s, rr_s, sizes_mv, *span) for span in spans]


def _qrs_sizes_mv(
    record: StoredRecord, samples: Integers, spans: Sequence[tuple[float, float]]
) -> Doubles:
    """Measure the beats at `samples` in the clean signal, in the blocks that any span touches."""
    clean = CleanRecording(record)
    header, touched = clean.header, union(spans) * clean.header.fs_hz
    sizes_mv = np.full((len(samples), len(header.leads)), np.nan)
    for start, stop in block_spans(header):
        if covered(touched, start, stop):
            beats = slice(*np.searchsorted(samples, (start, stop)))
            signal_mv = header.to_millivolts(clean.read(start, stop))
            sizes_mv[beats] = qrs_sizes_mv(signal_mv, header.fs_hz, samples[beats] - start)
    return sizes_mv
