"""Reads a record's results from the parts that hold them."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol

from ecgtasks.classify.result import Analysis
from ecgtasks.compress.result import Compression
from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.leads import as_twelve_leads
from ecgtasks.core.recording import Header, Lead, Recording, Samples, Signal
from ecgtasks.delineate.result import Delineation
from ecgtasks.denoise.record import Excerpt
from ecgtasks.diagnose.result import Diagnosis
from storage.reading.archives import decoded_archive
from storage.reading.cleaning import Cleaner
from storage.store.columns import with_context_of
from storage.store.listing import split_place
from storage.store.parts import Part
from storage.store.rows import Row
from storage.store.schema import ARCHIVE, CLEAN
from storage.store.tables import Value

if TYPE_CHECKING:
    from ecgtasks.compress.format.decode import Archive
    from ecgtasks.review import LogEntry, Question, Review
    from ecgtasks.review.record import CorrectedResults
    from storage.reading.log import CorrectionLog
    from storage.reading.origins import Sources

CleanFrom = Literal["store", "source", "archive"]


class Original(NamedTuple):
    """A record's samples before cleaning, with the leads that were analysed."""

    recording: Recording
    read_from: Literal["source", "archive"]


class _StoreOfRecords(Protocol):
    """What a record needs of `storage.reading.Store`."""

    @property
    def log(self) -> "CorrectionLog": ...

    @property
    def sources(self) -> "Sources": ...

    def part(self, part_id: str) -> Part: ...

    def machine_row(self, record_id: str) -> Row: ...


class StoredRecord:
    """One record's results. Each is read when first asked for, and checked as it is read.

    `summary`, `analysis`, `delineation` and `diagnosis` have the record's corrections applied,
    unless `corrected` is False. `output` never has.
    """

    def __init__(self, row: Row, store: _StoreOfRecords, *, corrected: bool = True) -> None:
        self._row, self._places, self._is_corrected = row, row.stored.places, corrected
        self._store = store

    @cached_property
    def summary(self) -> Row:
        """Its row of the table of records."""
        if not self._is_corrected or self._row.corrections is not None:
            return self._row
        changes = self._store.log.columns(self._row, self._corrected_columns)
        return self._row | changes if changes else self._row

    @cached_property
    def machine(self) -> "StoredRecord":
        """The same record without its corrections."""
        row = self._row
        row = row if row.corrections is None else self._store.machine_row(row.record)
        return StoredRecord(row, self._store, corrected=False)

    @cached_property
    def header(self) -> Header:
        """Its header, with the analysed leads. The archive may hold only eight of twelve."""
        part, position = self._at(self._row.stored.result)
        return with_context_of(self._row, part.header(position))

    @cached_property
    def analysis(self) -> Analysis:
        """Beats, groups, episodes, unusable stretches, and the summary by record and by hour."""
        return self._corrected.analysis if self._log else self.output("classify")

    @cached_property
    def delineation(self) -> Delineation | None:
        """Waves, intervals and findings; None if the result is older than that stage."""
        return self._corrected.delineation if self._log else self.output("delineate")

    @property
    def review(self) -> "Review":
        """Its corrections, and what they have changed."""
        return self._corrected.review

    def questions(self, most: int = 20) -> list["Question"]:
        """Return the beats whose answers would change most, given those so far, best first."""
        return self._corrected.questions(most)

    @cached_property
    def _log(self) -> list["LogEntry"]:
        return self._store.log.entries(self._row) if self._is_corrected else []

    @cached_property
    def _corrected(self) -> "CorrectedResults":
        from storage.reading.corrected import corrected_results  # loads scipy

        return corrected_results(self._row, self.header, self.output, self._log)

    def _corrected_columns(self) -> dict[str, Value]:
        from storage.reading.corrected import corrected_columns

        return corrected_columns(self._row, self._corrected, self._store.log.saves(self._row))

    @cached_property
    def diagnosis(self) -> Diagnosis | None:
        """Statements and amplitudes; None if the result is older than that stage."""
        return self._corrected.diagnosis if self._log else self.output("diagnose")

    @cached_property
    def compression(self) -> Compression | None:
        """The archive's size and measured errors; None if the run made no archive."""
        return self.output("compress")

    @cached_property
    def excerpt(self) -> Excerpt:
        """A few seconds of one lead, before cleaning and as the archive restores them."""
        return replace(self.output("denoise").excerpt, restored_mv=self.output("restored"))

    def output(self, name: str) -> Any:
        """Return one of `schema.OUTPUTS` as the run stored it, or None if the record lacks it."""
        if name not in self._places:
            return None
        part, position = self.holder_of(name)
        return part.output(position, name)

    def holder_of(self, output: str) -> tuple[Part, int]:
        """Return the part that holds an output, and the record's position in it."""
        return self._at(self._places[output])

    @property
    def clean_from(self) -> CleanFrom:
        """Whether the clean signal is stored, or else what it is worked out from."""
        return self._clean[0]

    def clean_mv(self, start_s: float = 0, end_s: float | None = None) -> Signal:
        """Return the clean signal as samples x leads, with NaN where the source had none."""
        clean = CleanRecording(self)
        return clean.header.to_millivolts(clean.read(*self.span(start_s, end_s)))

    def span(self, start_s: float, end_s: float | None) -> tuple[int, int]:
        """Convert two times to sample numbers, clipped to the record's length."""
        length, fs_hz = self.header.n_samples, self.header.fs_hz
        start = min(max(round(start_s * fs_hz), 0), length)
        return start, length if end_s is None else min(max(round(end_s * fs_hz), start), length)

    def with_analysed_leads(self, recording: Recording) -> Recording:
        """Return its source or archive with the leads of `header`: twelve, if it stores eight."""
        has_all = len(recording.header.leads) == len(self.header.leads)
        return recording if has_all else as_twelve_leads(recording)

    def open_original(self, *, try_source: bool = True) -> Original | None:
        """Open the original samples: the source's if they are unchanged, or else the archive's.

        Return None if there are neither. The files stay open as long as this record exists.
        """
        files = ExitStack()
        weakref.finalize(self, files.close)
        if try_source and (source := files.enter_context(self._store.sources.open(self._row))):
            recording = self.with_analysed_leads(source.recording)
            if len(recording.header.leads) == len(self.header.leads):
                return Original(recording, "source")
        if not self._row.archive_bytes:
            return None
        archive = files.enter_context(open_archive(self))
        return Original(self.with_analysed_leads(archive), "archive")

    @cached_property
    def _clean(self) -> tuple[CleanFrom, Callable[[int, int], Samples]]:
        row, leads = self._row, len(self.header.leads)
        if CLEAN in self._places:
            part, position = self.holder_of(CLEAN)
            if CLEAN in part.names(position):  # a prune may have dropped it since
                return "store", lambda start, stop: part.clean(position, start, stop)[:, :leads]
        if not (original := self.open_original()):
            raise EcgflowError(
                f"{row.record} has no clean signal: it is not stored, its source is gone or has "
                "changed, and it has no archive"
            )
        return original.read_from, Cleaner(original.recording, row, self.output("detect")).read

    def _at(self, place: str) -> tuple[Part, int]:
        part_id, position = split_place(place)
        return self._store.part(part_id), position


class CleanRecording:
    """A record's clean signal at one microvolt a step."""

    def __init__(self, record: StoredRecord) -> None:
        self._record = record
        leads = tuple(Lead(lead.name, 1000.0) for lead in record.header.leads)
        self.header = replace(record.header, leads=leads)

    def read(self, start: int, stop: int) -> Samples:
        return self._record._clean[1](start, stop)


def archive_pieces(record: StoredRecord) -> Iterator[bytes]:
    """Return the record's .ecgz file in pieces, each checked as it is read."""
    if not record._row.archive_bytes:
        raise EcgflowError(f"{record._row.record} has no archive: its target was none")
    part, position = record.holder_of(ARCHIVE)
    return part.archive(position)


def open_archive(record: StoredRecord) -> AbstractContextManager["Archive"]:
    """Open a record's archive as a recording of its restored samples."""
    return decoded_archive(archive_pieces(record), record._row.record)
