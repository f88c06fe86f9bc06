"""Compare a store with its sources, file by file: what would deleting the originals lose?"""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from ecgtasks.compress.encoder.promise import broken_promises
from ecgtasks.compress.format.decode import Archive
from ecgtasks.core.errors import EcgflowError
from storage.names import printable
from storage.reading import Store
from storage.reading.inputs import find_records, open_record
from storage.reading.origins import Digests, content_digests, read_settings_of
from storage.reading.rescue import rescued_archive
from storage.sources import OpenRecord, ReadSettings, SourceEntry
from storage.sources.discovery.listing import all_files
from storage.sources.entry import first_few
from storage.sources.urls import without_credentials
from storage.store.columns import context_columns
from storage.store.listing import coding_errors_uv
from storage.store.rows import Row


class Holding(StrEnum):
    """How much of a file the store holds, least first."""

    NONE = "not at all"
    PART = "only in part"
    LOSSY = "within the stated error"
    EXACT = "exactly"


@dataclass(frozen=True)
class SourceFile:
    """The verdict on one file of a source."""

    url: str
    holding: Holding
    detail: str = ""  # what is lacking, or the error


@dataclass
class SourceComparison:
    """What reading the sources again has shown."""

    files: list[SourceFile] = field(default_factory=list)
    samples: set[str] = field(default_factory=set)  # digests of what the sources now hold
    compared: set[str] = field(default_factory=set)  # ids whose archive was compared
    broken_promises: dict[str, str] = field(default_factory=dict)  # by id
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class _HeldRecord:
    """What the store holds of one record of a source."""

    path: str
    why_absent: str = ""  # if it holds nothing of it
    lacking: tuple[str, ...] = ()
    error: tuple[float, str] | None = None  # the largest in uV, and its cause; None if exact


def compare_with_sources(
    store: Store, rows: Sequence[Row], unusable: Collection[str], advance: Callable[[], None]
) -> SourceComparison:
    """Read every source of a store again, and decode the archives that hold the same samples.

    Parameters
    ----------
    store, rows
        The store and its listed results.
    unusable
        The ids of those without an intact archive.
    advance
        Called for each record that is read.
    """
    comparer = _Comparer(store, rows, unusable)
    last_rows: dict[str, dict[str, Row]] = defaultdict(dict)  # by source, then by path
    for row in sorted(store.machine_rows(), key=lambda row: row.origin.seen):
        if row.format != "store":
            last_rows[row.origin.source].pop(row.source_path, None)
            last_rows[row.origin.source][row.source_path] = row
    by_url: dict[str, list[_HeldRecord]] = defaultdict(list)
    others: set[str] = set()
    for source, by_path in last_rows.items():
        try:
            others.update(all_files(source))
            entries = find_records(source, ReadSettings())
        except (EcgflowError, OSError) as error:
            comparer.outcome.notes.append(f"Not compared with its source: {error}")
            continue
        for entry in entries:
            row = by_path.get(entry.path) or next(reversed(by_path.values()))
            held = comparer.compare(entry, read_settings_of(row))
            for url in {file.url for file in entry.files}:
                by_url[url].append(held)
            advance()
    comparer.outcome.files = [
        SourceFile(without_credentials(url), *_verdict(by_url[url]))
        for url in sorted(others | by_url.keys())
    ]
    return comparer.outcome


def _verdict(records: list[_HeldRecord]) -> tuple[Holding, str]:
    """Return how a file is held, and the details, from all the records that are read from it."""
    if all(record.why_absent for record in records):
        return Holding.NONE, records[0].why_absent if records else "no record is read from it"
    absent = [record.path for record in records if record.why_absent]
    lacking = first_few([*absent, *(each for r in records for each in r.lacking)], "item")
    details = [f"without {', '.join(lacking)}"] if lacking else []
    if errors := [record.error for record in records if record.error]:
        error_uv, cause = max(errors)
        details.append(f"{cause}: at most {error_uv:.3g} uV off")
    holding = Holding.PART if lacking else Holding.LOSSY if errors else Holding.EXACT
    return holding, "; ".join(details)


class _Comparer:
    """Compares each record of a source with the archives that have the same samples."""

    def __init__(self, store: Store, rows: Sequence[Row], unusable: Collection[str]) -> None:
        self.outcome = SourceComparison()
        self._store, self._unusable = store, unusable
        self._by_samples: dict[str, list[Row]] = defaultdict(list)
        for row in rows:
            self._by_samples[row.origin.samples].append(row)
        self._is_exact: dict[str, bool | None] = {}  # by entry; None if it breaks its promise

    def compare(self, entry: SourceEntry, settings: ReadSettings) -> _HeldRecord:
        """Read one record of a source, and return what the store holds of it."""
        try:
            with open_record(entry, settings) as source:
                digests = content_digests(source.recording)
                self.outcome.samples.add(digests.samples)
                same = self._by_samples.get(digests.samples, [])
                kept = [row for row in same if self._keeps_promise(row, source)]
        except (EcgflowError, OSError) as error:
            return _HeldRecord(entry.path, str(error))
        if not kept:
            why = "it has no intact archive" if same else "no run has taken it in"
            return _HeldRecord(entry.path, why)
        beside = set(map(printable, entry.unread))  # those files get verdicts of their own
        inside = [each for each in source.not_archived if each not in beside]
        lacking = (*source.left_out, *inside, *_header_losses(source, digests, kept))
        return _HeldRecord(entry.path, "", lacking, self._least_error(source, kept))

    def _least_error(self, source: OpenRecord, kept: list[Row]) -> tuple[float, str] | None:
        rounding_uv = max(source.rounding_uv, default=0)
        if any(self._is_exact[row.stored.result] for row in kept):
            return (rounding_uv, "rounded to whole steps") if rounding_uv else None
        coding_uv, target = min((max(coding_errors_uv(r), default=0), r.target) for r in kept)
        return coding_uv + rounding_uv, target

    def _keeps_promise(self, row: Row, source: OpenRecord) -> bool:
        """Decode a row's archive, and return True if it is as near the source as it states."""
        if row.record in self._unusable:
            return False
        if row.stored.result not in self._is_exact:
            try:
                with rescued_archive(self._store, row) as file:
                    archive = Archive(file, f"the archive of {row.record}")
                    may_be_exact = not any(coding_errors_uv(row)) or source.format == "ecgz"
                    exact = may_be_exact and content_digests(archive).samples == row.origin.samples
                    original = source.recording
                    broken = [] if exact else broken_promises(original, archive, archive.target)
            except EcgflowError as error:
                exact, broken = False, [str(error)]
            self._is_exact[row.stored.result] = None if broken else exact
            if broken:
                self.outcome.broken_promises[row.record] = "; ".join(broken)
        self.outcome.compared.add(row.record)
        return self._is_exact[row.stored.result] is not None


def _header_losses(source: OpenRecord, digests: Digests, kept: list[Row]) -> list[str]:
    """Return what a source says besides its samples that none of these results holds."""
    facts = context_columns(source.recording.header)
    is_held = {
        "changes to its header": any(
            row.origin.content == digests.content and all(row[n] == v for n, v in facts.items())
            for row in kept
        ),
        "its events": digests.events in ("", *(row.origin.events for row in kept)),
    }
    return [what for what, held in is_held.items() if not held]
