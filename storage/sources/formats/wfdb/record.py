"""Read a WFDB record, of one segment or of many."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import isclose

from ecgtasks.core.recording import Header, Lead, Recording
from storage.sources.channels import Channel, choose_leads
from storage.sources.entry import MalformedRecord, OpenRecord, first_few
from storage.sources.files import RecordFiles
from storage.sources.formats.metadata import patient_in
from storage.sources.formats.wfdb.header import NO_FILE, SignalSpec, WfdbHeader, parse_header
from storage.sources.formats.wfdb.segment import DEFAULT_GAIN, WfdbSegment
from storage.sources.joining import Joined, Piece, common_lead
from storage.sources.limits import LARGEST_HEADER_BYTES, MOST_CHANNELS, check_gaps, check_size
from storage.sources.lossy import lossy_warnings
from storage.sources.rates import common_count, rate_losses, rate_warnings
from storage.sources.settings import ReadSettings
from storage.sources.view import under_header

DEFAULT_FS_HZ = 250.0  # the format's own
SignalKey = tuple[str, int]  # a name, and how many signals of that name come before
PlacedSegment = tuple[int | None, WfdbHeader]  # with its first frame; None for the layout


def load(files: RecordFiles, settings: ReadSettings) -> OpenRecord:
    file, source = files.label(), _read_header(files, files.main)
    parts = _segment_headers(files, source) if source.segments else [(0, source)]
    warnings = [*lossy_warnings(source.comments), *source.warnings]
    frames_hz = _frame_rate(file, [source, *(part for _, part in parts)], settings, warnings)

    versions = _signals_by_key(file, parts)
    channels = [Channel(s.name, s.units, s.per_frame * frames_hz) for s, *_ in versions.values()]
    choice = choose_leads(file, channels, settings.leads)
    every_key = list(versions)
    keys = [every_key[index] for index in choice.indices]
    rates = dict.fromkeys(
        (name, signal.per_frame)
        for name, key in zip(choice.names, keys, strict=True)
        for signal in versions[key]
    )
    names, counts = zip(*rates, strict=True)
    per_frame = common_count(counts, frames_hz)
    n_frames = sum(frames for _, frames in source.segments) or source.n_frames or 1
    check_size(file, frames_hz * per_frame, n_frames * per_frame)
    warnings += [*choice.warnings, *rate_warnings(names, counts, per_frame, frames_hz)]

    pieces, lost, n_recorded = [], rate_losses(names, counts, per_frame), 0
    for start, part in parts:
        own = _keys(part)
        columns = tuple(column for column, key in enumerate(keys) if key in own)
        if start is not None and columns:
            chosen = [own.index(keys[column]) for column in columns]
            leads = [choice.names[column] for column in columns]
            segment = WfdbSegment(files, part, chosen, leads, frames_hz, per_frame)
            pieces.append(Piece(start * per_frame, segment, columns))
            warnings += segment.doubts()
            lost += segment.losses()
            n_recorded += segment.header.n_samples if segment.stored else 0
            if any(not part.signals[index].gain for index in chosen):
                warnings.append(f"no gain is stated; {DEFAULT_GAIN:g} steps a unit were assumed")
    warnings += _file_warnings(files)
    if any(set(part.comments) - set(source.comments) for _, part in parts if source.segments):
        lost.append("the comments of its segments")
    recording: Recording
    rounding_steps: tuple[float, ...] = ()
    if source.segments:
        common, rounding_steps = _common_leads(file, pieces, choice.names, warnings)
        recording = Joined(
            file, Header(frames_hz * per_frame, n_frames * per_frame, common), pieces
        )
    else:
        recording = pieces[0].recording
    check_gaps(file, recording.header.fs_hz, recording.header.n_samples, n_recorded)
    header = replace(
        recording.header,
        start_time=source.start_time,
        start_date=source.start_date,
        comments=source.comments,
        patient=patient_in(source.comments),
    )
    return OpenRecord(
        under_header(header, recording, may_read=not files.quick),
        tuple(warnings),
        choice.left_out,
        first_few(lost, "part"),
        rounding_steps=rounding_steps,
    )


def _file_warnings(files: RecordFiles) -> Iterator[str]:
    for name, file in files.stamps.items():
        if file.size < 0:
            yield f"{files.label(name)} is missing, but holds none of the leads"
        elif file.renamed:
            yield f"the header names {name}; the file named like the header was read instead"


def _read_header(files: RecordFiles, name: str) -> WfdbHeader:
    with files.open(name) as file:
        content = file.read(min(files.size(name), LARGEST_HEADER_BYTES) + 1)
    return parse_header(files.label(name), content)


def _segment_headers(files: RecordFiles, source: WfdbHeader) -> list[PlacedSegment]:
    parts: list[PlacedSegment] = []
    start = 0
    for name, frames in source.segments:
        if name != NO_FILE:
            part, label = _read_header(files, f"{name}.hea"), files.label(f"{name}.hea")
            if part.segments:
                raise MalformedRecord(f"{label} is a segment, and cannot have segments itself")
            if frames and (part.n_frames or frames) != frames:
                raise MalformedRecord(
                    f"{label} states {part.n_frames} frames; {files.label()} gives it {frames}"
                )
            parts.append((start if frames else None, replace(part, n_frames=frames)))
        start += frames
    if not start or (source.n_frames or start) != start:
        raise MalformedRecord(
            f"{files.label()} states {source.n_frames or 'no'} frames; its segments have {start}"
        )
    return parts


def _frame_rate(
    file: str, headers: Sequence[WfdbHeader], settings: ReadSettings, warnings: list[str]
) -> float:
    stated = [header.frames_hz for header in headers if header.frames_hz]
    if any(not isclose(rate, stated[0], rel_tol=1e-6) for rate in stated):
        raise MalformedRecord(f"{file}: its segments differ in sampling rate")
    if not stated and not settings.fs:
        warnings.append(f"no sampling rate is stated; {DEFAULT_FS_HZ:g} Hz was assumed (set --fs)")
    return stated[0] if stated else settings.fs or DEFAULT_FS_HZ


def _keys(header: WfdbHeader) -> list[SignalKey]:
    seen: Counter[str] = Counter()
    keys = []
    for signal in header.signals:
        # WFDB's tools call an unnamed signal "record 100, signal 0", so it changes by segment.
        name = "" if signal.name.startswith("record ") else signal.name.casefold()
        keys.append((name, seen[name]))
        seen[name] += 1
    return keys


def _signals_by_key(file: str, parts: Sequence[PlacedSegment]) -> dict[SignalKey, list[SignalSpec]]:
    """Map each signal to the descriptions that the segments give it, in the layout's order."""
    versions: dict[SignalKey, list[SignalSpec]] = {}
    for start, part in parts:
        for key, signal in zip(_keys(part), part.signals, strict=True):
            found = versions.setdefault(key, [])
            if start is not None:
                found.append(signal)
    if len(versions) > MOST_CHANNELS:
        raise MalformedRecord(f"{file} has {len(versions)} signals; the limit is {MOST_CHANNELS}")
    return {key: found for key, found in versions.items() if found}


def _common_leads(
    file: str, pieces: Sequence[Piece], names: Sequence[str], warnings: list[str]
) -> tuple[tuple[Lead, ...], tuple[float, ...]]:
    """Return one scale for each lead across the segments, and the rounding in steps it costs."""
    versions: list[dict[Lead, None]] = [{} for _ in names]
    for piece in pieces:
        for column, lead in zip(piece.columns, piece.recording.header.leads, strict=True):
            versions[column][lead] = None
    leads, rounding_steps = [], []
    for name, found in zip(names, versions, strict=True):
        if len({bool(lead.units) for lead in found}) > 1:
            raise MalformedRecord(f"{file}: only some segments give {name} in units of voltage")
        lead, exact = common_lead(list(found))
        leads.append(lead)
        rounding_steps.append(0.0 if exact else 0.5)
        if not exact:
            warnings.append(
                f"the gain of {name} changes between segments; its samples were rounded to "
                f"steps of {1 / lead.gain:.2g} {lead.units}".rstrip()
            )
    return tuple(leads), tuple(rounding_steps)
