"""Records, beats, episodes, hours, findings, diagnoses and leads as tidy tables."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgtasks.classify.result import Analysis
from ecgtasks.core.leads import distinct_names
from ecgtasks.core.recording import Header
from ecgtasks.delineate.result import ABSENT, INTERVALS, MARKS, BeatWaves, Delineation
from ecgtasks.diagnose.findings import all_stated
from ecgtasks.review.result import LABELLED_BY, MACHINE, Review
from storage.export.table_columns import TABLES
from storage.export.table_files import Rows, as_columns, new_tables, rounded
from storage.reading import Store
from storage.store import DamagedStore, Row
from storage.store.listing import DAMAGED, in_stored_order

OnDamage = Callable[[str, str], None]
Fields = Mapping[str, Any]

PERSONAL = ("start_date", "message", "reviewed_by", "reviewed_at", "conclusion")
BATCH_BEATS = 50_000  # with BATCH_RECORDS, this bounds memory and sizes Parquet's row groups
BATCH_RECORDS = 2_000
_KIND_AND_SPAN = itemgetter("kind", "start_s", "end_s")


@dataclass(frozen=True)
class _Record:
    """What one record adds to each table."""

    row: Row
    episodes: Sequence[Fields] = ()
    hours: Sequence[Fields] = ()
    findings: Sequence[Fields] = ()
    diagnoses: Sequence[Fields] = ()
    leads: Sequence[Fields] = ()
    beats: dict[str, NDArray[Any]] | None = None


def write_tables(
    store: Store,
    folder: Path,
    format: str = "csv",
    on_damage: OnDamage = lambda record, message: None,
    *,
    anonymous: bool = False,
    replace: bool = False,
) -> list[Path]:
    """Write the tables, and return their paths. They appear together when all are whole.

    A record whose stored results cannot be read is listed as failed, and `on_damage` is told.
    `anonymous` leaves out dates, reviews, and messages, which may quote a file. Without `replace`,
    the export is refused if the folder has any of the files.
    """
    hidden = dict.fromkeys(PERSONAL, "") if anonymous else {}
    with new_tables(folder, TABLES, format, replace=replace) as append:
        for batch in _batches(store.rows()):
            # Read in the store's order, so that a part is opened once, and write in order of id.
            by_id = {row.record: _read(store, row, on_damage) for row in in_stored_order(batch)}
            records = [by_id[row.record] for row in batch]
            append["records"](as_columns(TABLES["records"], [r.row | hidden for r in records]))
            for table in ("episodes", "hours", "findings", "diagnoses", "leads"):
                fields = [each for record in records for each in getattr(record, table)]
                append[table](as_columns(TABLES[table], fields))
            for rows in _beat_rows([record.beats for record in records if record.beats]):
                append["beats"](rows)
    return [folder / f"{name}.{format}" for name in TABLES]


def _batches(rows: Sequence[Row]) -> Iterator[list[Row]]:
    batch: list[Row] = []
    beats = 0
    for row in rows:
        batch.append(row)
        beats += int(row.beats or 0)
        if beats >= BATCH_BEATS or len(batch) == BATCH_RECORDS:
            yield batch
            batch, beats = [], 0
    yield batch


def _read(store: Store, row: Row, on_damage: OnDamage) -> _Record:
    name = str(row.record)
    if row.status != "ok":
        if row.stored.result:
            on_damage(name, DAMAGED)
        return _Record(row)
    try:
        record = store.record(name)
        header, analysis, waves = record.header, record.analysis, record.delineation
        review = record.review if row.corrections is not None else None
        found = (record.machine.analysis, record.machine.delineation) if review else None
        diagnosis = record.diagnosis
    except DamagedStore as error:
        on_damage(name, str(error))
        return _Record(row | {"status": "failed", "message": DAMAGED})
    hours = [dict(vars(hour)) for hour in analysis.hours]
    for hour, measured in zip(hours, waves.hours if waves else (), strict=False):
        hour |= vars(measured)
    episodes = _episodes(header, analysis, waves)
    machine_spans = set(map(_KIND_AND_SPAN, _episodes(header, *found) if found else episodes))
    episodes = [e | {"corrected": _KIND_AND_SPAN(e) not in machine_spans} for e in episodes]
    statements, amplitudes = (diagnosis.statements, diagnosis.amplitudes) if diagnosis else ((), ())
    leads, verdicts = _lead_names(header), (review.confirmed, review.rejected) if review else ()
    findings = [one for one in all_stated(analysis, waves, diagnosis, *verdicts) if one.is_abnormal]
    return _Record(
        row | {"findings": ";".join(one.kind for one in findings)},  # older rows list no rhythms
        _timed(name, header, episodes),
        _timed(name, header, hours),
        [
            {"record": name, "kind": f.kind, "confidence": f.probability, "detail": f.evidence}
            for f in findings
        ],
        [vars(statement) | {"record": name} for statement in statements],
        [vars(one) | {"record": name, "lead": leads[one.lead]} for one in amplitudes],
        _beats(name, header, analysis, waves) | _label_origins(analysis, review),
    )


def _beats(
    name: str, header: Header, analysis: Analysis, delineation: Delineation | None
) -> dict[str, NDArray[Any]]:
    beats, count = analysis.beats, len(analysis.beats.samples)
    leads = _lead_names(header)
    times_s, unmarked = beats.samples / header.fs_hz, np.full((count, len(MARKS)), ABSENT, np.int16)
    waves = (
        delineation.beats if delineation else BeatWaves(unmarked, unmarked, np.full(count, None))
    )
    return {
        "record": np.array([name], object).repeat(count),
        "sample": beats.samples,
        "time_s": times_s,
        "label": beats.labels,
        "rr_s": beats.rr_s,
        "shape_group": np.where(beats.groups < 0, None, beats.groups),  # type: ignore[call-overload]
        **{f"{mark}_s": at_s for mark, at_s in zip(MARKS, waves.times_s(times_s).T, strict=True)},
        **{interval: waves.interval_ms(interval) for interval in INTERVALS},
        "dominant": waves.dominant,
        "st_uv": np.array([_levels(leads, levels.tolist()) for levels in waves.st_uv], object),
    }


def _label_origins(analysis: Analysis, review: Review | None) -> dict[str, NDArray[Any]]:
    labels = analysis.beats.labels
    origin = review.origin if review else np.full(len(labels), MACHINE)
    return {
        "machine_label": review.machine_labels if review else labels,
        "labelled_by": np.array(LABELLED_BY, object)[origin],
    }


def _lead_names(header: Header) -> tuple[str, ...]:
    return distinct_names([lead.name for lead in header.leads])


def _levels(leads: Sequence[str], st_uv: list[int]) -> str:
    levels = zip(leads, st_uv, strict=False)
    return ";".join(f"{lead}={level}" for lead, level in levels if level != ABSENT)


def _beat_rows(records: Sequence[dict[str, NDArray[Any]]]) -> Iterator[Rows]:
    """Yield the table of beats in pieces, since one record can have millions."""
    if not records:
        return
    columns = {name: np.concatenate([beats[name] for beats in records]) for name in records[0]}
    for first in range(0, len(columns["sample"]), BATCH_BEATS):
        piece = {name: values[first : first + BATCH_BEATS] for name, values in columns.items()}
        yield {n: rounded(v) if v.dtype.kind == "f" else v.tolist() for n, v in piece.items()}


def _episodes(
    header: Header, analysis: Analysis, delineation: Delineation | None
) -> list[dict[str, Any]]:
    events = [vars(event) for event in (*analysis.episodes, *analysis.unusable)]
    for episode in delineation.st_episodes if delineation else ():
        events.append(vars(episode) | {"lead": _lead_names(header)[episode.lead]})
    events.sort(key=lambda event: event["start_s"])
    return [event | {"duration_s": event["end_s"] - event["start_s"]} for event in events]


def _timed(name: str, header: Header, rows: list[dict[str, Any]]) -> list[Fields]:
    return [
        row | {"record": name, "clock_time": clock_time(header, row["start_s"])} for row in rows
    ]


def clock_time(header: Header, at_s: float) -> str | None:
    """Return a time in a record as a time of day, or None if the record's start is not known."""
    if header.start_time is None:
        return None
    start = datetime.combine(date.min, header.start_time)
    return (start + timedelta(seconds=at_s)).time().isoformat("seconds")
