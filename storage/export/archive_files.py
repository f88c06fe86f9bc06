"""Single `.ecgz` files: write them from records, and restore them as WFDB records."""

import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from math import ceil, floor
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ecgtasks.compress import CompressSettings
from ecgtasks.compress.encoder.encode import encode
from ecgtasks.compress.format import frames
from ecgtasks.compress.format.decode import Archive
from ecgtasks.compress.format.description import unpack_description
from ecgtasks.compress.result import Compression
from ecgtasks.core.blocks import read_blocks
from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.recording import Header, Indices, Recording
from ecgtasks.detect import detect_beats
from storage.export.files import new_file, refuse_existing
from storage.export.wfdb_record import record_files, write_record
from storage.names import output_path
from storage.reading.inputs import open_record
from storage.sources import ReadSettings, SourceEntry
from storage.sources.lossy import marked_lossy
from storage.sources.view import RecordingView

SUFFIX = ".ecgz"


def compress_record(
    entry: SourceEntry, folder: Path, reading: ReadSettings, settings: CompressSettings
) -> tuple[Path, Compression]:
    """Write one record as an archive, and return its path and the result.

    The result's warnings include the reader's, and name whatever is left out.
    """
    path = output_path(folder, entry.record_id, SUFFIX)
    refuse_existing(path)
    with open_record(entry, reading) as record, new_file(path, durable=True) as file:
        result = encode(record.recording, _beats(record.recording), settings, file)
    lacking = ", ".join((*record.left_out, *record.not_archived))
    warnings = (*record.warnings, *[f"not archived: {lacking}"] * bool(lacking), *result.warnings)
    return path, replace(result, warnings=warnings)


def redescribed(file: BinaryIO, name: str, change: Callable[[Header], Header]) -> Iterator[bytes]:
    """Yield the bytes of an archive with the same blocks under a changed header."""
    Archive(file, name).check()
    yield frames.SIGNATURE
    description = None
    for frame in frames.chained_frames(file, file.seek(0, os.SEEK_END)):
        payload = frames.read_payload(file, frame) or b""
        if description is None:
            original = unpack_description(payload)
            assert original is not None  # it has just been checked
            description = replace(original, header=change(original.header))
            payload = description.pack()
        elif frame.number > description.n_blocks:
            payload = description.spare().pack()
        yield frames.pack_frame(frame.number, payload)


def find_archives(paths: Sequence[Path]) -> list[tuple[Path, str]]:
    """List archives with their ids: a file's name, or its path under a folder that was given."""
    found = []
    for path in paths:
        if path.is_dir():
            inside = sorted(_archives_under(path))
            if not inside:
                raise EcgflowError(f"{path} holds no {SUFFIX} files")
            found += [(file, file.relative_to(path).with_suffix("").as_posix()) for file in inside]
        elif path.is_file():
            found.append((path, path.stem if path.suffix.lower() == SUFFIX else path.name))
        else:
            raise EcgflowError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
    return list(dict.fromkeys(found))


def restore_record(
    path: Path,
    folder: Path,
    record_id: str,
    *,
    salvage: bool = False,
    start_s: float = 0.0,
    stop_s: float | None = None,
) -> list[str]:
    """Write one archive as a WFDB record, and say what salvage lost and if it was renamed."""
    with path.open("rb") as file:
        archive = Archive(file, str(path), salvage=salvage)
        part = _between(archive, path, start_s, stop_s)
        if not salvage and part.header == archive.header:
            archive.check()
        _require_room(path, folder, part.header)
        header = marked_lossy(part.header, archive.target)
        noted = replace(header, comments=(*header.comments, *losses(archive, part)))
        wanted = output_path(folder, record_id, ".hea")
        refuse_existing(record_files(wanted.with_suffix(""))[1])
        written = write_record(wanted.with_suffix(""), replace(part, header=noted))
        renamed = [f"written as {written.name}, a name that WFDB's tools accept"]
        return [*losses(archive, part), *renamed * (written != wanted)]  # decoding may find more


def _beats(recording: Recording) -> Indices:
    found = []
    for block in read_blocks(recording):
        beats = block.offset + detect_beats(block.signal_mv, recording.header.fs_hz).beats
        found.append(beats[(block.start <= beats) & (beats < block.stop)])
    return np.concatenate(found)


def _archives_under(folder: Path) -> Iterator[Path]:
    def fail(error: OSError) -> None:
        raise error  # a folder passed over in silence would look like a complete restoration

    for parent, _, names in os.walk(folder, onerror=fail):
        for name in names:
            # "._" files are the resource forks that macOS leaves on other file systems.
            file = Path(parent, name)
            if file.suffix.lower() == SUFFIX and not name.startswith("._"):
                yield file


def _between(archive: Archive, path: Path, start_s: float, stop_s: float | None) -> RecordingView:
    header = archive.header

    def sample_at(time_s: float) -> float:
        return round(min(time_s * header.fs_hz, header.n_samples), 6)

    start = floor(sample_at(start_s))
    stop = header.n_samples if stop_s is None else ceil(sample_at(stop_s))
    if start >= stop:
        raise EcgflowError(f"{path} is {header.duration_s:g} s long, and has nothing in that range")
    header = replace(header, n_samples=stop - start)
    if start:
        offset_s = start / header.fs_hz
        note = f"Restored from {offset_s:.10g} s into the recording"
        header = replace(header, comments=(*header.comments, note))
        if header.start_time is not None:
            began = datetime.combine(header.start_date or date.min, header.start_time)
            began += timedelta(seconds=offset_s)
            header = replace(
                header, start_time=began.timetz(), start_date=header.start_date and began.date()
            )
    return RecordingView(header, archive, start)


def _require_room(path: Path, folder: Path, header: Header) -> None:
    """Refuse a restoration that the disk has no room for: a few bytes can describe weeks."""
    needed = 2 * header.n_samples * len(header.leads)
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if needed > (free := shutil.disk_usage(nearest).free):
        raise EcgflowError(
            f"{path} restores to {needed:,} bytes, and {folder} has room for {free:,}"
        )


def losses(archive: Archive, part: RecordingView) -> Iterator[str]:
    """Yield a note on each stretch of `part` that salvage could not restore."""
    if archive.lost_comments:
        yield "Salvaged: the header's comments, if it had any, are lost"
    for start, stop in archive.lost:
        first, last = max(start - part.start, 0), min(stop - part.start, part.header.n_samples)
        if first < last:
            first_s, last_s = first / part.header.fs_hz, last / part.header.fs_hz
            yield f"Salvaged: {first_s:.1f} s to {last_s:.1f} s is lost, and marked missing"
