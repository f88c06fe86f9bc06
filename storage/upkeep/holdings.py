"""Compares a store with its sources, file by file: what would deleting the originals lose?"""

import json
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from ecgtasks.compress.encoder.promise import broken_promises
from ecgtasks.compress.format.decode import Archive
from ecgtasks.core.errors import EcgflowError
from storage.reading import Store
from storage.reading.inputs import find_records, open_record
from storage.reading.origins import content_digests
from storage.reading.rescue import rescued_archive
from storage.sources import OpenRecord, ReadSettings, SourceEntry
from storage.sources.discovery.listing import all_files
from storage.sources.urls import without_credentials
from storage.store.rows import Row


class Holding(StrEnum):
    """How much of a file the store holds, least first."""

    NONE = "not at all"
    PART = "only in part"
    LOSSY = "within the stated error"
    EXACT = "exactly"


@dataclass(frozen=True)
class SourceFile:
    url: str
    holding: Holding
    detail: str = ""  # what is lacking, or the error


@dataclass
class SourceComparison:
    files: list[SourceFile] = field(default_factory=list)
    samples: set[str] = field(default_factory=set)  # digests of what the sources now hold
    compared: set[str] = field(default_factory=set)  # ids whose archive was compared
    broken_promises: dict[str, str] = field(default_factory=dict)  # by id
    notes: list[str] = field(default_factory=list)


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
    outcome, comparer = SourceComparison(), _Comparer(store, rows, unusable)
    last_rows: dict[str, dict[str, Row]] = defaultdict(dict)  # by source, then by path
    for row in sorted(store.rows(), key=lambda row: row.origin.seen):
        if row.format != "store":
            last_rows[row.origin.source].pop(row.source_path, None)
            last_rows[row.origin.source][row.source_path] = row
    by_url: dict[str, list[SourceFile]] = defaultdict(list)
    others: set[str] = set()
    for source, by_path in last_rows.items():
        try:
            others.update(all_files(source))
            entries = find_records(source, ReadSettings())
        except (EcgflowError, OSError) as error:
            outcome.notes.append(f"Not compared with its source: {error}")
            continue
        for entry in entries:
            row = by_path.get(entry.path) or next(reversed(by_path.values()))
            settings = ReadSettings(**json.loads(row.origin.read_with or "{}"))
            holding, detail = comparer.holding_of(entry, settings, outcome)
            for url in {file.url for file in entry.files}:
                by_url[url].append(SourceFile(without_credentials(url), holding, detail))
            advance()
    outcome.files = [
        _together(by_url[url])
        if url in by_url
        else SourceFile(without_credentials(url), Holding.NONE, "no record is read from it")
        for url in sorted(others | by_url.keys())
    ]
    return outcome


def _together(records: list[SourceFile]) -> SourceFile:
    """A packed file may hold many records."""
    least = min(records, key=lambda each: list(Holding).index(each.holding))
    lacking = sum(each.holding is Holding.NONE for each in records)
    if 0 < lacking < len(records):
        return SourceFile(least.url, Holding.PART, f"without {lacking} of {len(records)} files")
    return least


class _Comparer:
    def __init__(self, store: Store, rows: Sequence[Row], unusable: Collection[str]) -> None:
        self._store, self._unusable = store, unusable
        self._by_samples: dict[str, list[Row]] = defaultdict(list)
        for row in rows:
            self._by_samples[row.origin.samples].append(row)
        self._is_exact: dict[str, bool | None] = {}  # by entry; None if it breaks its promise

    def holding_of(
        self, entry: SourceEntry, settings: ReadSettings, outcome: SourceComparison
    ) -> tuple[Holding, str]:
        try:
            with open_record(entry, settings) as source:
                samples, content = content_digests(source.recording)
                outcome.samples.add(samples)
                same = self._by_samples.get(samples, [])
                kept = [
                    row
                    for row in same
                    if row.record not in self._unusable and self._check(row, source, outcome)
                ]
        except (EcgflowError, OSError) as error:
            return Holding.NONE, str(error)
        if not kept:
            return Holding.NONE, "it has no intact archive" if same else "no run has taken it in"
        best = min(
            kept, key=lambda row: (not self._is_exact[row.stored.result], row.max_error_uv or 0)
        )
        is_exact = self._is_exact[best.stored.result]
        error_words = f"{best.target}: at most {best['max_error_uv'] or 0:.3g} uV off"
        # The files beside a record get their own lines.
        inside = (each for each in source.not_archived if each not in entry.unread)
        lacking = [*source.left_out, *inside]
        if all(row.origin.content != content for row in kept):
            lacking.append("changes to its header")
        if lacking:
            return Holding.PART, f"without {', '.join(lacking)}" + f"; {error_words}" * (
                not is_exact
            )
        return (Holding.EXACT, "") if is_exact else (Holding.LOSSY, error_words)

    def _check(self, row: Row, source: OpenRecord, outcome: SourceComparison) -> bool:
        """Whether an archive keeps its promise."""
        if row.stored.result not in self._is_exact:
            try:
                with rescued_archive(self._store, row) as file:
                    archive = Archive(file, f"the archive of {row.record}")
                    may_be_exact = not row.max_error_uv or source.format == "ecgz"
                    is_exact = may_be_exact and content_digests(archive)[0] == row.origin.samples
                    broken = (
                        []
                        if is_exact
                        else broken_promises(source.recording, archive, archive.target)
                    )
            except EcgflowError as error:
                is_exact, broken = False, [str(error)]
            self._is_exact[row.stored.result] = None if broken else is_exact
            if broken:
                outcome.broken_promises[row.record] = "; ".join(broken)
        outcome.compared.add(row.record)
        return self._is_exact[row.stored.result] is not None
