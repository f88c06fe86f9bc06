"""Read the ECG channels of an EDF, EDF+ or BDF file, a few data records at a time."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ecgtasks.core.recording import Event, Header, Recording, Samples
from storage.sources.channels import Channel, choose_leads
from storage.sources.clock import later_start
from storage.sources.entry import MalformedRecord, NotAnEcg, OpenRecord, counted
from storage.sources.files import RecordFiles
from storage.sources.formats.edf.annotations import (
    MarkedGap,
    read_annotations,
    with_missing_samples,
)
from storage.sources.formats.edf.header import EdfHeader, read_header
from storage.sources.formats.events import with_events, with_events_file
from storage.sources.formats.wfdb.samples import unpack_24
from storage.sources.joining import Joined, Piece
from storage.sources.limits import READ_BYTES, check_gaps, check_size
from storage.sources.lossy import lossy_notes, lossy_warnings
from storage.sources.rates import common_count, rate_losses, rate_warnings, read_by_frames
from storage.sources.settings import ReadSettings

_ONSET = re.compile(rb"([-+]\d{1,10}(?:[.,]\d*)?)[\x14\x15]")
ONSET_BYTES = 64


@dataclass(frozen=True)
class RecordRun:
    """Data records that follow one another without a gap, from record `first`."""

    header: Header
    files: RecordFiles
    source: EdfHeader
    places: Sequence[slice]
    per_record: int
    first: int = 0

    def read(self, start: int, stop: int) -> Samples:
        at_once = max(READ_BYTES // self.source.record_bytes, 1)
        return read_by_frames(self.header, self._records, self.per_record, at_once, start, stop)

    def _records(self, start: int, stop: int) -> list[Samples]:
        size = self.source.record_bytes
        offset = self.source.data_offset + (self.first + start) * size
        content = self.files.read(self.files.main, offset, (stop - start) * size)
        records = np.frombuffer(content, np.uint8).reshape(-1, size)
        channels = [np.ascontiguousarray(records[:, place]) for place in self.places]
        if self.source.sample_bytes == 3:
            return [unpack_24(channel).reshape(len(records), -1) for channel in channels]
        return [channel.view("<i2").astype(np.int32) for channel in channels]


def load(files: RecordFiles, settings: ReadSettings) -> OpenRecord:
    file, source = files.label(), read_header(files)
    indices = [i for i, s in enumerate(source.signals) if s.count and not s.is_annotations]
    if not indices:
        raise NotAnEcg(f"{file} holds no signals, only annotations")
    if source.record_s <= 0:
        raise MalformedRecord(f"{file} gives its data records no duration, so it has no rate")
    signals = [source.signals[index] for index in indices]
    channels = [
        Channel(s.label, s.units, float(s.count / source.record_s), s.sensor) for s in signals
    ]
    choice = choose_leads(file, channels, settings.leads)
    chosen = [signals[index] for index in choice.indices]
    counts, records_hz = [signal.count for signal in chosen], float(1 / source.record_s)
    per_record = common_count(counts, records_hz)
    warnings = [*choice.warnings, *rate_warnings(choice.names, counts, per_record, records_hz)]
    n_records = _count_records(files, source, warnings)

    leads = tuple(s.lead(file, name) for s, name in zip(chosen, choice.names, strict=True))
    notes = lossy_notes([chosen[0].filters])
    warnings += lossy_warnings(notes)
    fs_hz = float(per_record / source.record_s)
    header = Header(fs_hz, n_records * per_record, leads, comments=notes, patient=source.patient)
    check_size(file, header.fs_hz, header.n_samples)
    first_s, last_s = _onsets(files, source, [0, n_records - 1])
    start_time, start_date = later_start(source.start_time, source.start_date, first_s or 0.0)
    if start_time is None:
        warnings.append("the start time was not understood")
    else:
        header = replace(header, start_time=start_time, start_date=start_date)
    numbers = [indices[index] for index in choice.indices]
    whole = RecordRun(header, files, source, [*map(source.place, numbers)], per_record)

    recording: Recording = whole
    # Some files with gaps call themselves continuous; their last record gives them away.
    late_s = (last_s or 0) - (first_s or 0) - (n_records - 1) / records_hz
    if files.headers_only:
        n_samples = header.n_samples + round(max(late_s, 0) * header.fs_hz)
        recording = replace(whole, header=replace(header, n_samples=n_samples))
    elif source.discontinuous or late_s * header.fs_hz > 1:
        recording = _with_gaps(whole, n_records)
    check_size(file, fs_hz, recording.header.n_samples)
    check_gaps(file, fs_hz, recording.header.n_samples, header.n_samples)

    lost = rate_losses(choice.names, counts, per_record)
    if source.has_details:
        lost.append("the names, ids or notes in its header")
    if spare := (files.size(files.main) - source.data_offset) % source.record_bytes:
        lost.append(f"the {counted(spare, 'byte')} after its last whole data record")
    record = OpenRecord(recording, tuple(warnings), choice.left_out, tuple(lost))
    if files.quick:  # the annotations are spread over the whole file
        return record
    gaps: list[MarkedGap] = []
    annotations = read_annotations(files, source, n_records, first_s or 0.0)
    record = with_events_file(files, with_events(record, _events(annotations, gaps)))
    if gaps:
        marked = with_missing_samples(record.recording, gaps, numbers, per_record)
        record = replace(record, recording=marked)
    return record


def _events(annotations: Iterable[Event | MarkedGap], gaps: list[MarkedGap]) -> Iterator[Event]:
    """Yield the events among `annotations`, and add the rest to `gaps`."""
    for annotation in annotations:
        if isinstance(annotation, MarkedGap):
            gaps.append(annotation)
        else:
            yield annotation


def _count_records(files: RecordFiles, source: EdfHeader, warnings: list[str]) -> int:
    size, stated = files.size(files.main), source.stated_records
    held = (size - source.data_offset) // source.record_bytes
    if stated > held:
        promised = source.data_offset + stated * source.record_bytes
        raise MalformedRecord(f"{files.label()} holds {size} bytes; its header promises {promised}")
    if stated <= 0:
        warnings.append(f"the file was left unfinished; its {held} whole data records were read")
    elif stated < held:
        warnings.append(f"the header counts {stated} data records, but all {held} were read")
    return held


def _onsets(
    files: RecordFiles, source: EdfHeader, records: Iterable[int]
) -> Iterator[float | None]:
    """Yield each data record's start in seconds from the header's time, or None if it has none."""
    clocks = [index for index, signal in enumerate(source.signals) if signal.is_annotations]
    if not clocks:
        yield from (None for _ in records)
        return
    place, size = source.place(clocks[0]), source.record_bytes
    with files.open(files.main) as file:
        for record in records:
            file.seek(source.data_offset + record * size + place.start)
            match = _ONSET.match(file.read(min(place.stop - place.start, ONSET_BYTES)))
            yield float(match[1].replace(b",", b".")) if match else None


def _with_gaps(whole: RecordRun, n_records: int) -> Recording:
    """Place each data record at its own time."""
    file, header, per_record = whole.files.label(), whole.header, whole.per_record
    firsts, starts, origin_s, end = [0], [0], 0.0, 0
    for record, onset_s in enumerate(_onsets(whole.files, whole.source, range(n_records))):
        if onset_s is None:
            raise MalformedRecord(f"{file} has gaps, but data record {record + 1} has no time")
        if record == 0:
            origin_s = onset_s
        start = round((onset_s - origin_s) * header.fs_hz)
        if start < end - max(per_record / 2, 1):
            raise MalformedRecord(f"{file}: data record {record + 1} overlaps the one before it")
        if start > end + 1:  # a sample either way is the rounding of the times
            firsts.append(record)
            starts.append(end := start)
        end += per_record
    if len(starts) == 1:
        return whole
    pieces = []
    for start, first, after in zip(starts, firsts, [*firsts[1:], n_records], strict=True):
        own = replace(header, n_samples=(after - first) * per_record)
        stretch = replace(whole, header=own, first=first)
        pieces.append(Piece(start, stretch, tuple(range(len(header.leads)))))
    return Joined(file, replace(header, n_samples=end), pieces)
