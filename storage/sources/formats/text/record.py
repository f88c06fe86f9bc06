"""Read a table of samples saved as CSV, TSV or plain text. It is parsed once, when opened."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from ecgtasks.core.arrays import Doubles
from ecgtasks.core.recording import Header, Lead
from storage.sources.entry import BadContent, MalformedRecord, NotAnEcg, OpenRecord, first_few
from storage.sources.files import RecordFiles
from storage.sources.formats.events import with_events_file
from storage.sources.formats.steps import find_steps, step_losses
from storage.sources.formats.text.columns import Roles, assign_roles
from storage.sources.formats.text.devices import Scale
from storage.sources.formats.text.layout import TableLayout, find_layout
from storage.sources.formats.text.lines import characters_in, open_text, pieces_of_lines
from storage.sources.formats.text.placing import place_rows
from storage.sources.formats.text.rows import RowParser
from storage.sources.formats.text.sidecar import read_sidecar
from storage.sources.formats.text.spool import RowSpool, SampleSpool
from storage.sources.formats.text.timing import settle_timing
from storage.sources.limits import check_size
from storage.sources.progress import report_progress
from storage.sources.settings import ReadSettings
from storage.sources.view import RecordingView

INTERLEAVED = 0.04  # of the rows start or end a stretch without any lead


def load(files: RecordFiles, settings: ReadSettings) -> OpenRecord:
    text = open_text(files)
    warnings: list[str] = []
    pieces = pieces_of_lines(files.label(), text, warnings)
    record = read_table(files, settings, pieces, characters_in(files, text) if files.quick else 0)
    lost = (*record.not_archived, *(["its last line"] if warnings else []))
    return replace(record, warnings=(*warnings, *record.warnings), not_archived=lost)


def read_table(
    files: RecordFiles, settings: ReadSettings, pieces: Iterator[list[str]], characters: float = 0
) -> OpenRecord:
    """Read a table from its lines, which come without their ends, some thousands to a piece.

    The layout is judged by the first piece. With `files.quick` only that one is parsed, and the
    length is estimated from `characters`, the size of the whole table.
    """
    file = files.label()
    head = next(pieces, [])
    if not any(line.strip() for line in head):
        raise (NotAnEcg if file.lower().endswith(".txt") else MalformedRecord)(f"{file} is empty")
    sidecar = read_sidecar(files, head)
    layout = find_layout(file, head, sidecar.header if sidecar else None)
    body = head[layout.first_line :]
    roles = assign_roles(file, layout, body, settings)
    warnings = [*roles.choice.warnings, *(sidecar.warnings if sidecar else ())]

    clock_column = [roles.clock.index] if roles.clock else []
    parser = RowParser(file, layout, [*clock_column, *roles.leads])
    rows = RowSpool(files.cleanup, len(roles.choice.names))
    _spool(chain([body], () if files.quick else pieces), parser, roles, rows)
    if not rows.n_values.any() and not files.quick:
        raise MalformedRecord(f"{file} holds no samples")
    warnings += parser.warnings
    if layout.preamble.counts and not files.quick:
        warnings += _check_counts(file, layout.preamble.counts, rows)

    timing = settle_timing(
        file,
        roles.clock if rows.n_rows else None,
        rows.times,
        layout.preamble.rates_hz,
        settings.fs,
        roles.named_ecg,
        warnings,
    )
    check_size(file, timing.fs_hz, rows.n_rows)
    names = roles.choice.names
    steps = [
        find_steps(name, partial(rows.values, lead), decimal_only=True)
        for lead, name in enumerate(names)
    ]
    doubts, lost = step_losses(names, steps)
    warnings += doubts
    if layout.preamble.gives_scale and all(own.scale == 1 for own in steps):
        warnings.append("the lines above the table give a gain or scale, which was not applied")
    samples = SampleSpool(files.cleanup, steps)
    places = place_rows(file, timing, rows.times(), warnings, lost)
    for numbers, *values in zip(places, *map(rows.values, range(len(names))), strict=True):
        samples.put(numbers, values)
    rows.close()
    leads = tuple(
        _calibrated(Lead(name, own.scale, 0.0, units, own.bits), layout.columns[column].scale)
        for name, own, units, column in zip(names, steps, roles.units, roles.leads, strict=False)
    )

    n_samples = samples.n_samples
    if files.quick and (unread := characters / sum(len(x) + 1 for x in head)) > 1:
        n_samples += round((unread - 1) * rows.n_rows) if next(pieces, None) else 0
    start = roles.start_time, roles.start_date
    header = Header(timing.fs_hz, n_samples, leads, *start, patient=layout.preamble.patient)
    record = OpenRecord(
        RecordingView(header, samples),
        tuple(warnings),
        roles.choice.left_out,
        (*lost, *_unread(layout, roles, parser), *(sidecar.not_archived if sidecar else ())),
        rounding_steps=tuple(own.rounding_steps for own in steps),
    )
    return with_events_file(files, record, sidecar.start_s if sidecar else 0.0)


def _unread(layout: TableLayout, roles: Roles, parser: RowParser) -> Iterator[str]:
    """Yield a phrase for each part of a parsed table's text that is not kept."""
    columns = sorted(roles.unaccounted - parser.empty_columns)
    names = (f"the column {layout.columns[index].name or index + 1}" for index in columns)
    yield from first_few(names, "column")
    if layout.says_more:
        yield "the notes above the table"
    if parser.has_notes:
        yield "the notes among or below its rows"


def _check_counts(file: str, counts: tuple[int, ...], rows: RowSpool) -> Iterator[str]:
    """Yield a warning if the header counts more or fewer samples than the table has."""
    most = max(counts)
    if any(count in counts and count <= (most + 1) / 2 for count in rows.n_values):
        raise MalformedRecord(
            f"{file} has fewer samples of a lead than of its other channels, so the lead's rate "
            "is not known; export all at one rate, or give the .acq file"
        )
    if rows.n_rows < most:
        yield f"the file is cut short: it has {rows.n_rows} rows of the {most} counted above them"
    elif rows.n_rows > most:
        yield f"{most} above the rows was taken for a count, no sample"


def _calibrated(lead: Lead, scale: Scale | None) -> Lead:
    if scale is None:
        return lead
    if lead.gain != 1:
        raise BadContent(f"says that {lead.name} holds counts, but they are not whole numbers")
    return replace(
        lead, gain=scale.gain, baseline=float(scale.baseline), bits=max(lead.bits, scale.bits)
    )


def _spool(pieces: Iterable[list[str]], parser: RowParser, roles: Roles, rows: RowSpool) -> None:
    """Parse the lines into `rows`, with times counted from the first row's.

    An empty row is a missing sample only in a table without a clock, and not at its end.
    """
    origin, interleaved, filled = np.nan, None, 0
    for lines in pieces:
        report_progress()
        values = parser.parse(lines)
        empty = np.isnan(values).all(axis=1)
        if roles.clock is None:
            values = _one_sample_a_row(np.column_stack([np.zeros(len(values)), values]), roles)
            if len(used := np.flatnonzero(~np.isnan(values[:, 1:]).all(axis=1))):
                filled = rows.n_rows + int(used[-1]) + 1
            rows.append(values)
            continue
        # Where another signal has rows of its own between the leads', those rows are not gaps.
        no_lead = np.isnan(values[:, 1:]).all(axis=1)
        if interleaved is None:
            interleaved = np.count_nonzero(np.diff(no_lead)) > max(INTERLEAVED * len(values), 10)
        if len(values := values[~(no_lead if interleaved else empty)]):
            times = values[:, 0].clip(-1e100, 1e100)
            if np.isnan(origin):
                origin = times[np.isnan(times).argmin()]
            values[:, 0] = times - origin
            rows.append(_one_sample_a_row(values, roles))
            filled = rows.n_rows
    rows.n_rows = filled


def _one_sample_a_row(values: Doubles, roles: Roles) -> Doubles:
    """Unfold rows that each hold a packet of one lead's samples; the first takes the row's time."""
    if len(roles.leads) == len(roles.choice.names):
        return values
    size = len(roles.leads)
    times = np.full((len(values), size), np.nan)
    times[:, 0] = values[:, 0]
    if roles.clock and roles.clock.counts_rows:
        times = values[:, :1] * size + np.arange(size)
    return np.column_stack([times.ravel(), values[:, 1:].ravel()])
