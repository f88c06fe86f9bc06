"""Read the annotations of an EDF+ file: its events, and the gaps that our own export marks."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ecgtasks.core.recording import MISSING, Event, Header, Indices, Recording, Samples
from storage.sources.decoding import decode
from storage.sources.files import RecordFiles
from storage.sources.formats.edf.header import EdfHeader
from storage.sources.limits import READ_BYTES
from storage.sources.view import RecordingView

# EDF has no missing sample. The export writes 0 mV under the first text; the second, which
# releases 1.0 and 1.1 did not write, lists the signals that lack samples, counting from 1.
GAP_TEXT, GAP_SIGNALS = "Missing samples", "In signals"

_NUMBER = rb"\d{1,10}(?:[.,]\d{0,30})?"
# An onset, perhaps a duration, and texts. A data record's own time has one text, which is empty.
_TIMED_TEXTS = re.compile(rb"([-+]%b)(?:\x15(%b)?)?\x14+([^\0\x14][^\0]*)" % (_NUMBER, _NUMBER))
_GAP_SIGNALS = re.compile(rf"{GAP_SIGNALS}(?: \d{{1,4}})+", re.ASCII)


@dataclass(frozen=True, slots=True)
class MarkedGap:
    start_s: float
    duration_s: float
    signals: tuple[int, ...] | None  # from 0; None where the annotation does not say


def read_annotations(
    files: RecordFiles, source: EdfHeader, n_records: int, origin_s: float
) -> Iterator[Event | MarkedGap]:
    """Yield each annotation, with its time counted from `origin_s`."""
    places = [source.place(i) for i, signal in enumerate(source.signals) if signal.is_annotations]
    size = source.record_bytes
    at_once = max(READ_BYTES // size, 1)
    for first in range(0, n_records if places else 0, at_once):
        length = min(at_once, n_records - first) * size
        content = files.read(files.main, source.data_offset + first * size, length)
        records = np.frombuffer(content, np.uint8).reshape(-1, size)
        for place in places:
            # A zero after each data record, whose annotations may fill all their room.
            packed = np.pad(records[:, place], ((0, 0), (0, 1))).tobytes()
            for onset, duration, texts in _TIMED_TEXTS.findall(packed):
                start_s = round(float(onset.replace(b",", b".")) - origin_s, 9)
                duration_s = float(duration.replace(b",", b".") or 0)
                yield from _annotations(start_s, duration_s, texts)


def _annotations(start_s: float, duration_s: float, texts: bytes) -> Iterator[Event | MarkedGap]:
    labels = [label for text in texts.split(b"\x14") if (label := decode(text).strip())]
    if labels == [GAP_TEXT] and duration_s:
        yield MarkedGap(start_s, duration_s, None)
    elif len(labels) == 2 and labels[0] == GAP_TEXT and _GAP_SIGNALS.fullmatch(labels[1]):
        numbers = labels[1].removeprefix(GAP_SIGNALS).split()
        yield MarkedGap(start_s, duration_s, tuple(int(number) - 1 for number in numbers))
    else:
        yield from (Event(start_s, duration_s or None, label) for label in labels)


def with_missing_samples(
    recording: Recording, gaps: Sequence[MarkedGap], signals: Sequence[int], per_record: int
) -> Recording:
    """Mark the samples under `gaps` as missing, and drop the filling of the last data record.

    `signals` gives the place in the file of each of the recording's leads.
    """
    header, n_samples = recording.header, recording.header.n_samples
    spans = []
    for gap in gaps:
        start = max(round(gap.start_s * header.fs_hz), 0)
        stop = min(round((gap.start_s + gap.duration_s) * header.fs_hz), header.n_samples)
        if start >= stop:
            continue
        if gap.signals is not None:
            spans += [(start, stop, c, MISSING) for c, s in enumerate(signals) if s in gap.signals]
            continue
        fillings = _fillings(recording, start, stop)
        spans += [(start, stop, column, value) for column, value in fillings.items()]
        if start > 0 and stop == header.n_samples and stop - start < per_record:
            is_filled = (
                len(fillings) == len(signals)
                and not np.ptp(recording.read(start, stop), axis=0).any()
            )
            n_samples = start if is_filled else n_samples
    marked = _Marked(header, recording, np.array(spans, np.int64).reshape(-1, 4))
    return RecordingView(replace(header, n_samples=n_samples), marked)


def _fillings(recording: Recording, start: int, stop: int) -> dict[int, int]:
    """Return the stored value of each lead that begins or ends the span at 0 mV, by column."""
    edges = np.vstack([recording.read(start, start + 1), recording.read(stop - 1, stop)])
    return {
        column: value
        for column, lead in enumerate(recording.header.leads)
        for value in edges[:, column].tolist()
        if abs(value - lead.baseline) < 1
    }


@dataclass(frozen=True)
class _Marked:
    header: Header
    whole: Recording
    spans: Indices  # rows of start, stop, column, and the value to mark there or MISSING for all

    def read(self, start: int, stop: int) -> Samples:
        samples = self.whole.read(start, stop).copy()
        within = self.spans[(self.spans[:, 0] < stop) & (self.spans[:, 1] > start)]
        for first, end, column, filling in within.tolist():
            values = samples[max(first - start, 0) : end - start, column]
            values[slice(None) if filling == MISSING else values == filling] = MISSING
        return samples
