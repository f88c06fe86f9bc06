"""Writes an .ecgz archive of each of many records, on every core and without Prefect."""

import shutil
import tempfile
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from math import inf
from pathlib import Path

from ecgtasks.compress.result import Compression
from ecgtasks.core.errors import EcgflowError
from flows.engine.errors import WorkerLost
from flows.engine.workers import open_workers
from flows.settings import Settings
from flows.warm_up import warm_up_for_archives
from storage.export.files import new_file, refuse_existing, staging_folder
from storage.names import output_path
from storage.sources import NotAnEcg, SourceEntry

FEWEST_VALUES = 5_000_000  # two hours of two leads; less is done before workers would have started
MOST_IN_CALL = 32


@dataclass(frozen=True)
class Archived:
    """What came of one record: an archive with its figures, or else a message."""

    record_id: str
    path: Path | None = None
    result: Compression | None = None
    message: str = ""
    is_skipped: bool = False  # it holds no ECG, which is no failure


def compress_records(
    entries: Sequence[SourceEntry], folder: Path, settings: Settings
) -> Generator[Archived, None, None]:
    """Write the archives to `folder`, and yield what came of each record, in their order."""
    size = min(settings.execution.local_workers(), len(entries))
    is_small = sum(entry.values for entry in entries) < FEWEST_VALUES
    if size < 2 or (is_small and not settings.execution.workers):
        return (_compress(entry, folder, folder, settings) for entry in entries)
    return _on_workers(entries, folder, settings, size)


def _on_workers(
    entries: Sequence[SourceEntry], folder: Path, settings: Settings, size: int
) -> Generator[Archived, None, None]:
    """Compress on local workers.

    They write to a hidden folder, so that one that is killed leaves no half of a file.
    """
    step = min(max(len(entries) // (8 * size), 1), MOST_IN_CALL)
    groups = [entries[at : at + step] for at in range(0, len(entries), step)]
    local = {"workers": size, "scheduler": None, "time_limit_s": inf}
    execution = settings.execution.model_copy(update=local)
    with (
        staging_folder(folder) as staging,
        open_workers(execution, warm_up_for_archives(settings)) as workers,
        ThreadPoolExecutor(2 * size) as threads,
    ):

        def call(group: Sequence[SourceEntry], rank: int) -> list[Archived]:
            try:
                return workers.call(partial(_compress_all, group, staging, folder, settings), rank)
            except WorkerLost as cause:
                if len(group) > 1:
                    return [answer for entry in group for answer in call([entry], rank)]
                return [Archived(group[0].record_id, message=str(cause))]

        try:
            for answers in threads.map(call, groups, count()):
                yield from (_published(answer, folder) for answer in answers)
        finally:
            workers.stop()


def _compress_all(
    entries: Sequence[SourceEntry], staging: Path, folder: Path, settings: Settings
) -> list[Archived]:
    return [_compress(e, Path(tempfile.mkdtemp(dir=staging)), folder, settings) for e in entries]


def _compress(entry: SourceEntry, into: Path, folder: Path, settings: Settings) -> Archived:
    """Write one archive to `into`, unless `folder` already has a file of its name."""
    from storage.export.archive_files import compress_record  # it loads the signal code

    try:
        refuse_existing(_archive_path(folder, entry.record_id))
        return Archived(
            entry.record_id, *compress_record(entry, into, settings.read, settings.compress)
        )
    except (EcgflowError, OSError) as error:
        return Archived(entry.record_id, message=str(error), is_skipped=isinstance(error, NotAnEcg))


def _published(staged: Archived, folder: Path) -> Archived:
    """Copy a worker's archive to its place in `folder`."""
    if staged.path is None:
        return staged
    path = _archive_path(folder, staged.record_id)
    try:
        refuse_existing(path)  # two sources may hold records of one name
        with staged.path.open("rb") as archive, new_file(path, durable=True) as file:
            shutil.copyfileobj(archive, file)
    except (EcgflowError, OSError) as error:
        return Archived(staged.record_id, message=str(error))
    finally:
        staged.path.unlink()
    return replace(staged, path=path)


def _archive_path(folder: Path, record_id: str) -> Path:
    return output_path(folder, record_id, ".ecgz")
