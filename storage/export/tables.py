"""Records, beats, episodes, hours and findings as tidy tables."""

import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgtasks.classify.result import Analysis
from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.recording import Header
from ecgtasks.delineate.result import ABSENT, INTERVALS, MARKS, BeatWaves, Delineation
from storage.export.table_columns import TABLES
from storage.export.table_files import FORMATS, Rows
from storage.names import require_free
from storage.reading import Store
from storage.store import DamagedStore, Row
from storage.store.listing import DAMAGED, split_place

OnDamage = Callable[[str, str], None]
Fields = Mapping[str, Any]

DECIMALS = 6  # finer than a sample at any rate, and free of float32's stray digits
BATCH_BEATS = 50_000  # with BATCH_RECORDS, this bounds memory and sizes Parquet's row groups
BATCH_RECORDS = 2_000


@dataclass(frozen=True)
class _Record:
    """What one record adds to each table."""

    row: Row
    episodes: Sequence[Fields] = ()
    hours: Sequence[Fields] = ()
    findings: Sequence[Fields] = ()
    beats: dict[str, NDArray[Any]] | None = None


def write_tables(
    store: Store,
    folder: Path,
    format: str = "csv",
    on_damage: OnDamage = lambda record, message: None,
    *,
    anonymous: bool = False,
) -> list[Path]:
    """Write the tables. They appear together when all are whole, and replace nothing.

    A record whose stored results cannot be read is listed as failed, and `on_damage` is told.
    `anonymous` leaves out dates, and messages, which may quote a file.
    """
    if format not in FORMATS:
        raise EcgflowError(f"'{format}' is not a table format; choose from {', '.join(FORMATS)}")
    paths = [folder / f"{name}.{format}" for name in TABLES]
    try:
        require_free(paths)
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".ecgflow-", dir=folder) as staging:
            _write(store, Path(staging), format, on_damage, anonymous)
            require_free(paths)
            for path in paths:
                (Path(staging) / path.name).rename(path)
    except OSError as error:
        raise EcgflowError(f"cannot write tables to {folder}: {error.strerror or error}") from error
    return paths


def _write(store: Store, folder: Path, format: str, on_damage: OnDamage, anonymous: bool) -> None:
    hidden = {"start_date": "", "message": ""} if anonymous else {}
    with ExitStack() as stack:
        append = {
            name: stack.enter_context(FORMATS[format](folder / f"{name}.{format}", columns))
            for name, columns in TABLES.items()
        }
        for batch in _batches(store.rows()):
            # Read in the store's order, so that a part is opened once, and write in order of id.
            stored_order = sorted(batch, key=lambda row: split_place(row.stored.result or "/0"))
            by_id = {row.record: _read(store, row, on_damage) for row in stored_order}
            records = [by_id[row.record] for row in batch]
            append["records"](_as_columns("records", [record.row | hidden for record in records]))
            for table in ("episodes", "hours", "findings"):
                append[table](_as_columns(table, [f for r in records for f in getattr(r, table)]))
            for rows in _beat_rows([record.beats for record in records if record.beats]):
                append["beats"](rows)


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
    except DamagedStore as error:
        on_damage(name, str(error))
        return _Record(row | {"status": "failed", "message": DAMAGED})
    hours = [dict(vars(hour)) for hour in analysis.hours]
    for hour, measured in zip(hours, waves.hours if waves else (), strict=False):
        hour |= vars(measured)
    return _Record(
        row,
        _timed(name, header, _episodes(header, analysis, waves)),
        _timed(name, header, hours),
        [vars(finding) | {"record": name} for finding in (waves.findings if waves else ())],
        _beats(name, header, analysis, waves),
    )


def _beats(
    name: str, header: Header, analysis: Analysis, delineation: Delineation | None
) -> dict[str, NDArray[Any]]:
    beats, count = analysis.beats, len(analysis.beats.samples)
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
        "st_uv": np.array([_levels(header, levels.tolist()) for levels in waves.st_uv], object),
    }


def _levels(header: Header, st_uv: list[int]) -> str:
    levels = zip(header.leads, st_uv, strict=False)
    return ";".join(f"{lead.name}={level}" for lead, level in levels if level != ABSENT)


def _beat_rows(records: Sequence[dict[str, NDArray[Any]]]) -> Iterator[Rows]:
    """Beats stay in arrays until they are written, since one record can have millions."""
    if not records:
        return
    columns = {name: np.concatenate([beats[name] for beats in records]) for name in records[0]}
    for first in range(0, len(columns["sample"]), BATCH_BEATS):
        piece = {name: values[first : first + BATCH_BEATS] for name, values in columns.items()}
        yield {n: _rounded(v) if v.dtype.kind == "f" else v.tolist() for n, v in piece.items()}


def _episodes(
    header: Header, analysis: Analysis, delineation: Delineation | None
) -> list[dict[str, Any]]:
    events = [vars(event) for event in (*analysis.episodes, *analysis.unusable)]
    for episode in delineation.st_episodes if delineation else ():
        events.append(vars(episode) | {"lead": header.leads[episode.lead].name})
    events.sort(key=lambda event: event["start_s"])
    return [event | {"duration_s": event["end_s"] - event["start_s"]} for event in events]


def _timed(name: str, header: Header, rows: list[dict[str, Any]]) -> list[Fields]:
    def clock_time(at_s: float) -> str | None:
        if header.start_time is None:
            return None
        start = datetime.combine(date.min, header.start_time)
        return (start + timedelta(seconds=at_s)).time().isoformat("seconds")

    return [row | {"record": name, "clock_time": clock_time(row["start_s"])} for row in rows]


def _as_columns(table: str, rows: Sequence[Fields]) -> Rows:
    return {c.name: [_cell(c.type, row.get(c.name)) for row in rows] for c in TABLES[table]}


def _cell(kind: type, value: Any) -> Any:
    if value is None or value != value:
        return None
    return round(float(value), DECIMALS) if kind is float else kind(value)


def _rounded(values: NDArray[Any]) -> list[float | None]:
    rounded = np.round(values.astype(np.float64), DECIMALS).tolist()
    return [value if value == value else None for value in rounded]
