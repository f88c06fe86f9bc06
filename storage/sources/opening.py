"""Open a listed record with its format's reader, and apply the checks that all formats share."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pkgutil import resolve_name

from storage.names import printable
from storage.sources.amplitude import settle_units, typical_swings
from storage.sources.entry import (
    BadContent,
    MalformedRecord,
    NotAnEcg,
    OpenRecord,
    RecordFacts,
    SourceEntry,
    first_few,
)
from storage.sources.files import RecordFiles
from storage.sources.formats.recognition import recognise
from storage.sources.formats.table import FORMATS
from storage.sources.limits import check_size
from storage.sources.settings import ReadSettings
from storage.sources.view import RecordingView

READER_VERSION = 4  # raise it when a file would be read differently: stored results are then redone
LoadRecord = Callable[[RecordFiles, ReadSettings], OpenRecord]


@contextmanager
def open_record(
    entry: SourceEntry, settings: ReadSettings, load: LoadRecord | None = None
) -> Iterator[OpenRecord]:
    """Open a record with its format's reader, or with `load` if that is given.

    Raises MalformedRecord or NotAnEcg, or OSError for a fault that may pass.
    """
    with ExitStack() as cleanup:
        yield _load(RecordFiles(entry, cleanup, quick=False), settings, load)


def describe_record(
    entry: SourceEntry, settings: ReadSettings, load: LoadRecord | None = None
) -> RecordFacts:
    """Describe a record quickly: checksums are not verified, and a text's length is estimated."""
    with ExitStack() as cleanup:
        record = _load(RecordFiles(entry, cleanup, quick=True), settings, load)
        header = record.recording.header
        return RecordFacts(header, record.warnings, record.left_out, record.not_archived)


def _load(files: RecordFiles, settings: ReadSettings, load: LoadRecord | None) -> OpenRecord:
    try:
        found = recognise(files)
        record: OpenRecord = (load or resolve_name(FORMATS[found].reader))(files, settings)
        recording, header = record.recording, record.recording.header
        check_size(files.label(), header.fs_hz, header.n_samples)
        swings = [0.0] * len(header.leads) if files.headers_only else typical_swings(recording)
    except BadContent as error:
        raise MalformedRecord(printable(f"{files.label()} {error}")) from None
    except (MalformedRecord, NotAnEcg) as error:
        raise type(error)(printable(str(error))) from None
    leads, doubts = settle_units(header.leads, swings, settings.units)
    if leads != header.leads:
        recording = RecordingView(replace(header, leads=leads), recording)
    entry = files.entry
    lost = (*record.not_archived, *first_few(entry.unread_members, "file"), *entry.unread)
    return replace(
        record,
        recording=recording,
        warnings=first_few(map(printable, [*doubts, *record.warnings]), "warning"),
        left_out=tuple(map(printable, record.left_out)),
        not_archived=tuple(dict.fromkeys(map(printable, lost))),
        format=found,
    )
