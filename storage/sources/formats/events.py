"""Put the events that came with a recording in its header, and read a BIDS table of them."""

import csv
import io
from collections.abc import Iterable
from dataclasses import replace

from ecgtasks.core.recording import Event
from storage.sources.decoding import CONTROL_CHARACTER, decode
from storage.sources.entry import MalformedRecord, OpenRecord, counted
from storage.sources.files import RecordFiles
from storage.sources.formats.metadata import number
from storage.sources.limits import (
    LARGEST_HEADER_BYTES,
    LONGEST_EVENT_LABEL,
    MOST_EVENT_CHARACTERS,
    MOST_EVENTS,
)
from storage.sources.view import with_header_fields

LABEL_COLUMNS = ("trial_type", "value", "event_type")  # the first that a table has gives the labels
ABSENT = ("", "n/a")


def with_events(record: OpenRecord, events: Iterable[Event]) -> OpenRecord:
    """Add events to a record's header. Those past the limits are counted as not archived."""
    kept = list(record.recording.header.events)
    n_characters, n_lost = sum(len(event.label) for event in kept), 0
    for event in events:
        fits = len(kept) < MOST_EVENTS and n_characters < MOST_EVENT_CHARACTERS
        if fits and len(event.label) <= LONGEST_EVENT_LABEL:
            kept.append(event)
            n_characters += len(event.label)
        else:
            n_lost += 1
    if n_lost:
        lost = f"{counted(n_lost, 'event')} past the limits on number and length"
        record = replace(record, not_archived=(*record.not_archived, lost))
    if not kept:
        return record
    kept.sort(key=lambda event: event.start_s)
    return replace(record, recording=with_header_fields(record.recording, events=tuple(kept)))


def with_events_file(files: RecordFiles, record: OpenRecord, start_s: float = 0.0) -> OpenRecord:
    """Add the events of a record's events.tsv, if it has one. A fault there is only a warning.

    `start_s` is the time of the first sample on the clock of the events.
    """
    names = [name for name in files.stamps if name != files.main and name.endswith("events.tsv")]
    if not names:
        return record
    try:
        events, lost = _read_events(files, names[0], start_s)
    except MalformedRecord as error:
        warnings = (*record.warnings, f"no events were read: {error}")
        return replace(record, warnings=warnings, not_archived=(*record.not_archived, names[0]))
    return with_events(replace(record, not_archived=(*record.not_archived, *lost)), events)


def _read_events(files: RecordFiles, name: str, start_s: float) -> tuple[list[Event], list[str]]:
    """Return a table's events, and a phrase for each other thing that it holds."""
    if (size := files.size(name)) > LARGEST_HEADER_BYTES:
        raise MalformedRecord(f"{name} is past the limit of {LARGEST_HEADER_BYTES >> 20} MiB")
    text = CONTROL_CHARACTER.sub("", decode(files.read(name, 0, size))).rstrip("\x1a")
    title_line = next((line for line in text.splitlines() if "onset" in line.casefold()), "")
    table = io.StringIO(text, newline=None)
    try:
        rows = [
            [c.strip() for c in row]
            for row in csv.reader(table, delimiter=max("\t,;", key=title_line.count))
        ]
    except csv.Error:
        raise MalformedRecord(f"{name} is not a table") from None
    first = next((n for n, row in enumerate(rows) if "onset" in map(str.casefold, row)), None)
    if first is None:
        raise MalformedRecord(f"{name} has no column called onset")
    titles = [title.casefold().replace(" ", "_") for title in rows[first]]
    label_column = next((title for title in LABEL_COLUMNS if title in titles), None)
    events, lost = [], set()
    for line, row in enumerate(rows[first + 1 :], first + 2):
        pairs = zip(titles, row, strict=False)
        if not (cells := {title: cell for title, cell in pairs if cell.casefold() not in ABSENT}):
            continue
        if "onset" not in cells:  # which BIDS allows
            lost.add(f"the events without an onset in {name}")
            continue
        onset_s, duration_s = number(cells.pop("onset")), number(cells.pop("duration", 0))
        if onset_s is None or duration_s is None or duration_s < 0:
            raise MalformedRecord(f"{name}, line {line}: its onset or duration is not a time")
        label = cells.pop(label_column, "event") if label_column else "event"
        events.append(Event(round(onset_s - start_s, 9), duration_s or None, label))
        lost |= {f"the other columns of {name}"} if cells else set()
    return events, sorted(lost)
