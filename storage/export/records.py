"""Writes one kind of file for each record of a store."""

import os
import shutil
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

from ecgtasks.compress.format.decode import Archive
from ecgtasks.compress.result import LeadError
from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.recording import Header, Recording
from storage.export.archive_files import losses, redescribed
from storage.export.csv_record import write_csv
from storage.export.edf_record import write_edf
from storage.export.files import Exported, NameTaken, new_file, staging_folder
from storage.export.selection import select_records
from storage.export.wfdb_annotations import annotation_bytes, wave_bytes
from storage.export.wfdb_record import record_files, write_record
from storage.names import output_path, require_free
from storage.reading import Store
from storage.reading.record import CleanRecording, StoredRecord, open_archive
from storage.reading.rescue import rescued_archive
from storage.sources.lossy import is_lossy, lossy_notes, marked_lossy
from storage.sources.view import RecordingView
from storage.store import DamagedStore, Row
from storage.store.listing import in_stored_order, is_as_exact

SIGNAL_SUFFIXES = {"wfdb": ".hea", "edf": ".edf", "csv": ".csv"}

BETTER_COPY = "Lossy, and the store has a more exact copy"
NOT_STORED = "The clean signal is not stored, and was worked out again"
NOT_STORED_NO_SOURCE = "The clean signal is not stored, and the source is gone or has changed"
RENAMED = "Under a name that WFDB's tools accept"
ROUNDED = "Rounded to fit EDF's 16 bits"
SALVAGED = "Damaged"
UNMARKED = "Lossy, which a CSV file cannot say"


Notes = Iterator[tuple[str, str]]  # a heading, and what there is to say of this record


@dataclass(frozen=True)
class _Export:
    """Its methods write one record's files as they are iterated."""

    store: Store
    format: str
    anonymous: bool
    salvage: bool
    replace: bool

    def annotations(self, path: Path, record: StoredRecord) -> Notes:
        for name in _annotation_files(path):
            with new_file(name, replace=self.replace) as file:
                file.writelines(annotation_bytes(record.analysis, record.header))
        yield from ()

    def waves(self, path: Path, record: StoredRecord) -> Notes:
        if record.delineation is None:
            raise EcgflowError("its waves were not measured; a run over its source adds them")
        for name in _annotation_files(path):
            with new_file(name, replace=self.replace) as file:
                marks = record.delineation.beats
                file.writelines(wave_bytes(record.analysis, marks, record.header))
        yield from ()

    def clean(self, path: Path, record: StoredRecord) -> Notes:
        clean = CleanRecording(record)
        header = clean.header
        if record.clean_from == "source":
            yield NOT_STORED, "from its source"
        elif record.clean_from == "archive":
            yield NOT_STORED_NO_SOURCE, f"from its archive ({record.summary.target})"
            with open_archive(record) as archive:
                notes = lossy_notes(_as_restored(archive, record).comments)
            added = notes[len(lossy_notes(header.comments)) :]
            header = replace(header, comments=(*header.comments, *added))
            yield from self._better_copy(record)
        yield from self._signal(path, clean, header)

    def restored(self, path: Path, record: StoredRecord) -> Notes:
        with rescued_archive(self.store, record.summary, salvage=self.salvage) as file:
            archive = Archive(file, f"the archive of {record.summary.record}", salvage=self.salvage)
            header = _as_restored(archive, record)
            whole = RecordingView(header, archive)
            noted = replace(header, comments=(*header.comments, *losses(archive, whole)))
            yield from self._signal(path, archive, noted)
            if lost := "; ".join(losses(archive, whole)):  # decoding may find more
                yield SALVAGED, lost
        yield from self._better_copy(record)

    def archives(self, path: Path, record: StoredRecord) -> Notes:
        may_replace = self.replace and self._holds_archive(path, record.summary)
        with (
            rescued_archive(self.store, record.summary) as stored,
            new_file(path, durable=True, replace=may_replace) as file,
        ):
            if self.anonymous:
                file.writelines(redescribed(stored, "its archive", _anonymous))
            elif context := _context_to_add(stored, record):
                file.writelines(redescribed(stored, "its archive", context))
            else:
                stored.seek(0)
                shutil.copyfileobj(stored, file)
        yield from self._better_copy(record)

    def _holds_archive(self, path: Path, row: Row) -> bool:
        """Return True if the store has the archive at `path`, which may else be the only copy."""
        for other in self._archived[row.origin.name] if path.is_file() else ():
            if other.archive_bytes == path.stat().st_size:
                with rescued_archive(self.store, other) as stored:
                    if stored.read() == path.read_bytes():
                        return True
        return False

    def _signal(self, path: Path, samples: Recording, header: Header) -> Notes:
        recording = RecordingView(_anonymous(header) if self.anonymous else header, samples)
        if not self.replace:
            yield from self._write_signal(path, recording)
            return
        with staging_folder(path.parent) as staging:
            yield from self._write_signal(staging / path.name, recording)
            for file in _files(path):
                (staging / file.name).replace(file)

    def _write_signal(self, path: Path, recording: Recording) -> Notes:
        if self.format == "edf":
            if rounded := write_edf(path, recording):
                yield ROUNDED, "; ".join(rounded)
        elif self.format == "csv":
            write_csv(path, recording)
            if notes := lossy_notes(recording.header.comments):
                yield UNMARKED, "; ".join(notes)
        elif (written := write_record(path.with_suffix(""), recording)) != path:
            yield RENAMED, written.name

    def _better_copy(self, record: StoredRecord) -> Notes:
        row, generations, better = record.summary, 0, []
        with suppress(DamagedStore):  # the archive was rescued from a damaged part
            generations = len(lossy_notes(record.header.comments))
        if is_lossy(row.target):
            better += [
                other
                for other in self._archived[row.origin.samples]
                if is_as_exact(other, row) and not is_as_exact(row, other)
            ]
        if generations:  # its source was itself restored, and may have replaced the original
            better += [
                other
                for other in self._archived[row.origin.name]
                if all(other[name] == row[name] for name in ("duration_s", "lead_names"))
                and len(lossy_notes(self.store.record_at(other).header.comments)) < generations
            ]
        if better:
            best = min(better, key=lambda other: float(other.max_error_uv or 0))
            yield BETTER_COPY, f"{best.record} ({best.target})"

    @cached_property
    def _archived(self) -> dict[str, list[Row]]:
        """The intact rows that have an archive, by the digest of their samples and by name."""
        found = defaultdict(list)
        for row in self.store.rows():
            if row.archive_bytes and row.status == "ok":
                found[row.origin.samples].append(row)
                found[row.origin.name].append(row)
        return found


@dataclass(frozen=True)
class ExportKind:
    write: Callable[[_Export, Path, StoredRecord], Notes]
    suffix: str = ""  # of a signal, that of its format
    needs_archive: bool = False


KINDS = {
    "annotations": ExportKind(_Export.annotations, ".ecgflow"),
    "waves": ExportKind(_Export.waves, ".waves"),
    "clean": ExportKind(_Export.clean),
    "restored": ExportKind(_Export.restored, needs_archive=True),
    "archives": ExportKind(_Export.archives, ".ecgz", needs_archive=True),
}


def export_records(
    store: Store,
    folder: Path,
    what: str,
    rows: Sequence[Row] | None = None,
    *,
    format: str = "wfdb",
    anonymous: bool = False,
    salvage: bool = False,
    replace: bool = False,
) -> Exported:
    """Write the files that `folder` lacks, so that a second try finishes an export that stopped.

    Parameters
    ----------
    store
        Where the results are.
    folder
        Made if need be.
    what
        A key of KINDS.
    rows
        The records to export; by default, all that have results.
    format
        Of signals: a key of SIGNAL_SUFFIXES.
    anonymous
        Leave out the date, header comments, the patient, the cart's figures and events.
    salvage
        Restore the intact blocks of a damaged archive, and mark the rest missing.
    replace
        Replace the files that are there, but never a source or the only copy of an archive.

    Raises
    ------
    EcgflowError
        If every file is there already, one that is there holds something else, or the disk takes
        no more.
    """
    kind, export = KINDS[what], _Export(store, format, anonymous, salvage, replace)
    rows = in_stored_order(select_records(store) if rows is None else rows)
    if kind.needs_archive and rows and not any(row.archive_bytes for row in rows):
        raise EcgflowError(f"{store.folder.url} has no archives: it was run with --compress none")
    suffix = kind.suffix or SIGNAL_SUFFIXES[format]
    paths = [output_path(folder, row.record, suffix) for row in rows]
    if replace and what not in ("annotations", "waves"):
        _refuse_sources(store, paths)
    if not replace and paths and all(os.path.lexists(f) for path in paths for f in _files(path)):
        require_free(_files(paths[0]))
    # What is there is compared first, so that nothing is added to the files of another export.
    begun = [not replace and any(map(os.path.lexists, _files(path))) for path in paths]
    folder.mkdir(parents=True, exist_ok=True)
    done = Exported()
    for at in sorted(range(len(rows)), key=lambda at: not begun[at]):
        name = rows[at].record
        try:
            for heading, note in kind.write(export, paths[at], store.record_at(rows[at])):
                done.notes[heading][name] = note
            done.written += 1
        except EcgflowError as error:
            if begun[at] and isinstance(error, NameTaken):
                raise EcgflowError(f"{error}; add --replace, or use another folder") from None
            is_kept = replace and isinstance(error, NameTaken)
            done.failures[name] = f"{error}: it may be the only copy" if is_kept else str(error)
        except OSError as error:
            raise EcgflowError(
                f"the export to {folder} stopped at {name}, after {done.written} of {len(rows)}: "
                f"{error.strerror or error}. Put that right, and the same command finishes it"
            ) from error
    return done


def _refuse_sources(store: Store, paths: Sequence[Path]) -> None:
    """Refuse to replace files in a folder that records were read from."""
    urls = {row.origin.source_url.rpartition("/")[0] for row in store.rows() if row.has_results}
    sources = {Path(url.removeprefix("file://")).resolve() for url in urls if url}
    if taken := sources & {folder.resolve() for folder in {path.parent for path in paths}}:
        raise EcgflowError(f"{min(taken)} holds source records, which --replace never overwrites")


def _files(path: Path) -> Sequence[Path]:
    if path.suffix == SIGNAL_SUFFIXES["wfdb"]:
        return record_files(path.with_suffix(""))
    return _annotation_files(path) if path.suffix in (".ecgflow", ".waves") else [path]


def _annotation_files(path: Path) -> list[Path]:
    """Return where annotations go: under the id, and the name of any renamed record beside them."""
    header = record_files(path.with_suffix(""))[1]
    renamed = header.with_suffix(path.suffix)
    return [path, renamed] if renamed != path and header.exists() else [path]


def _as_restored(archive: Archive, record: StoredRecord) -> Header:
    errors: Sequence[LeadError] = ()
    with suppress(DamagedStore):  # the note then gives what the archive promises
        errors = record.compression.errors if record.compression else ()
    return marked_lossy(archive.header, archive.target, errors)


def _context_to_add(stored: BinaryIO, record: StoredRecord) -> Callable[[Header], Header] | None:
    """Return a change that gives an archive its record's context, or None if it has that already.

    Release 1.1 kept the patient and the cart's figures only in the table of records.
    """
    with suppress(DamagedStore):  # the archive may outlive the rest
        context = record.header.context_to_json()
        if context and Archive(stored, "its archive").header.context_to_json() != context:
            return lambda header: header.with_context(context)
    return None


def _anonymous(header: Header) -> Header:
    """Return the header without its date, comments, patient, cart's figures and events."""
    return replace(header.without_context(), start_date=None, comments=lossy_notes(header.comments))
