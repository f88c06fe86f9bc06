"""What a worker does with a batch: read each record, process it, and write one part."""

import io
import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import BinaryIO, cast

from ecgtasks.core.blocks import BLOCK_VALUES
from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.leads import twelve_lead_header
from ecgtasks.core.recording import Header, Recording, Samples
from ecgtasks.simulate import simulate
from ecgtasks.stages import STAGES
from flows.engine.remote import heartbeat
from flows.pipeline import RecordWork, Stopwatch, process
from flows.planning.due import StageCheck, every_stage, reasons_for
from flows.planning.plan import NEW
from flows.planning.reuse import Outputs
from flows.planning.work_items import WHAT_WAS_READ, Job, Outcome, Reasons, WorkItem
from flows.results.rows import (
    opened_row,
    repaired_row,
    result_row,
    source_row,
    unopened_row,
)
from flows.settings import Settings
from storage.reading import Store
from storage.reading.inputs import open_record
from storage.reading.origins import content_digests, read_settings_of
from storage.sources import NotAnEcg, OpenRecord, SourceEntry, restamp
from storage.sources.formats.ecgz import lossy_archive_of
from storage.store import DamagedStore, Row, StoreUnwritable
from storage.store.folders import folder_at, writing_to
from storage.store.lease import LeasedFolder
from storage.store.parts import PartWriter, new_part
from storage.store.parts.writer import Spools
from storage.store.schema import CLEAN

CHANGED = every_stage("changed record")
logger = logging.getLogger("ecgflow")


class _ReadFault(Exception):
    """An OSError of the source, kept apart from those of the store."""


class _Changed(Exception):
    """A record's files changed while they were read."""


class _SignalNeeded(Exception):
    """A stage asked for the samples of a record that was not opened."""


def work_on(job: Job, items: Sequence[WorkItem]) -> list[Outcome]:
    """Process a batch, and return an outcome for each item. Only a fault of the store is raised."""
    folder, outcomes, writing = folder_at(job.store), [], Stopwatch()
    store = Store(LeasedFolder(folder, job.lease) if job.lease else folder, corrected=False)
    with new_part(store.folder, job.run_id) as part:
        worker = _Worker(job, store, part)
        for position, item in enumerate(items):
            heartbeat(urgent=True, position=position, share=0.0)
            chosen = (
                _Worker(_with_settings_of(job, item.repairs), store, part)
                if item.repairs
                else worker
            )
            outcomes.append(chosen.work_on(item, position))
        with writing("write"):
            part.publish(heartbeat)
    outcomes[-1].seconds["write"] = outcomes[-1].seconds.get("write", 0) + writing.seconds["write"]
    return outcomes


def warm_up(settings: Settings) -> None:
    """Take a short simulated record through every stage, so that all their code is loaded."""
    example = simulate(40, 250, ectopic_share=0.1, wander_mv=0.1, noise_mv=0.02, hum_mv=0.05)
    recording = example.recording()
    process(
        RecordWork(recording, settings, Outputs(recording.header), lambda _: None, io.BytesIO())
    )


def _with_settings_of(job: Job, row: Row) -> Job:
    """Return the job with the settings that made `row`, so that a repair gives the same result.

    A stage's setting that the row does not record takes its default.
    """
    own = {
        name: stage.settings_from(row.stored.methods.get(name)) for name, stage in STAGES.items()
    }
    own["compress"] = own["compress"].model_copy(update={"target": row.target})
    own["read"] = read_settings_of(row)
    if CLEAN in row.stored.places and not row.archive_bytes:  # that is its only signal
        own["run"] = job.settings.run.model_copy(update={"store_clean": True})
    return replace(job, settings=job.settings.model_copy(update=own))


class _Worker:
    def __init__(self, job: Job, store: Store, part: PartWriter) -> None:
        self._job, self._store, self._part, self._check = job, store, part, StageCheck(job)

    def work_on(self, item: WorkItem, position: int) -> Outcome:
        entry, timing = item.entry, Stopwatch()
        try:
            item = replace(item, entry=(entry := replace(entry, files=restamp(entry))))
            try:
                with timing("all"):
                    outcome = self._without_signal(item, timing)
                    outcome = outcome or self._with_signal(item, position, timing)
            except (EcgflowError, OSError, _ReadFault) as error:
                if not isinstance(error, StoreUnwritable):
                    _check_unchanged(entry)  # a file that is being copied looks malformed
                raise
        except StoreUnwritable:
            raise
        except Exception as error:
            return _failure(self._job, entry, error)
        timing.seconds["read"] = timing.seconds.pop("all") - sum(timing.seconds.values())
        return replace(outcome, seconds=dict(timing.seconds))

    def _without_signal(self, item: WorkItem, timing: Stopwatch) -> Outcome | None:
        """Redo a record from its stored evidence, as after a changed limit.

        Return None if its files have changed, or if a stage that is due needs its samples.
        """
        latest = next((row for row in item.earlier if self._has_same_files(row, item.entry)), None)
        if latest is None or not self._check.changes(latest):
            return None
        with suppress(_SignalNeeded, DamagedStore), self._part.spools() as spools:
            records = [self._store.record_at(row) for row in item.earlier]
            record = self._store.record_at(latest)
            header, digests = record.header, (latest.origin.samples, latest.origin.content)
            outputs = Outputs(header, *digests, records, self._check)
            process(self._work(_Unopened(header), outputs, spools, timing))
            archived = outputs["compress"] and outputs.stored_in("compress").summary
            is_carried = bool(archived) and archived.stored.lead_errors == "[]"
            row = unopened_row(self._job, item.entry, latest)
            row = result_row(row, outputs, is_carried=is_carried)
            row = self._part.add(row, header, outputs.made, spools, outputs.reused)
            due = self._check.due_in_all(item.earlier)
            return Outcome("done", row, worked=reasons_for(outputs.made, due))
        return None

    def _has_same_files(self, row: Row, entry: SourceEntry) -> bool:
        found = source_row(self._job, entry, "ok")
        same = ("name", "status", "source", "source_path", "stamp")
        return all(row.cell(name) == found.cell(name) for name in same)

    def _with_signal(self, item: WorkItem, position: int, timing: Stopwatch) -> Outcome:
        """Read a record, and make whatever no earlier result of the same samples has."""
        with open_record(item.entry, self._job.settings.read) as opened:
            recording = _Watched(opened.recording, position)
            row = opened_row(self._job, item.entry, opened, content_digests(recording))
            earlier = [each for each in item.earlier if each.origin.samples == row.origin.samples]
            if item.repairs and item.repairs.origin.content != row.origin.content:
                return Outcome("skipped", row)
            for stored in earlier:
                if self._is_up_to_date(stored, row):
                    _check_unchanged(item.entry)
                    return Outcome("unchanged", row | {"result": stored.stored.result})
            try:
                return self._process(item, opened, recording, row, earlier, timing)
            except DamagedStore:  # no check has found it yet
                return self._process(item, opened, recording, row, [], timing)

    def _is_up_to_date(self, stored: Row, row: Row) -> bool:
        same = ("name", "status", *WHAT_WAS_READ)
        return all(
            stored.cell(name) == row.cell(name) for name in same
        ) and not self._check.changes(stored)

    def _process(
        self,
        item: WorkItem,
        opened: OpenRecord,
        recording: Recording,
        row: Row,
        earlier: list[Row],
        timing: Stopwatch,
    ) -> Outcome:
        header, lossy = twelve_lead_header(recording.header), lossy_archive_of(opened.recording)
        records = [self._store.record_at(each) for each in earlier]
        outputs = Outputs(header, row.origin.samples, row.origin.content, records, self._check)
        with self._part.spools() as spools, writing_to(self._store.folder):
            process(replace(self._work(recording, outputs, spools, timing), lossy=lossy))
            _check_unchanged(item.entry)
            row = result_row(row, outputs, is_carried=bool(lossy))
            row = repaired_row(row, item.repairs) if item.repairs else row
            row = self._part.add(row, header, outputs.made, spools, outputs.reused)
        return Outcome("done", row, worked=reasons_for(outputs.made, self._due(item, earlier)))

    def _work(
        self, recording: Recording, outputs: Outputs, spools: Spools, timing: Stopwatch
    ) -> RecordWork:
        archive = cast(BinaryIO, spools.archive)
        return RecordWork(recording, self._job.settings, outputs, spools.add_clean, archive, timing)

    def _due(self, item: WorkItem, earlier: list[Row]) -> Reasons:
        if earlier:
            return self._check.due_in_all(earlier)
        if any(row.origin.name == item.entry.record_id for row in item.earlier):
            return CHANGED
        return NEW if item.earlier else item.due


def _check_unchanged(entry: SourceEntry) -> None:
    if restamp(entry) != entry.files:
        raise _Changed


def _failure(job: Job, entry: SourceEntry, error: Exception) -> Outcome:
    def row(message: str, status: str = "failed") -> Row:
        return source_row(job, entry, status, message)

    if isinstance(error, _Changed):
        return Outcome("changing", row(f"{entry.path} changed while it was read"))
    if isinstance(error, _ReadFault | OSError):
        return Outcome("transient", row(f"{entry.path} could not be read: {error}"))
    if isinstance(error, NotAnEcg):
        return Outcome("skipped", row(str(error), "skipped"))
    if isinstance(error, EcgflowError):
        named = entry.path.rpartition(".")[0] in str(error)
        return Outcome("failed", row(str(error) if named else f"{entry.path}: {error}"))
    logger.error("%r could not be processed", entry.path, exc_info=error)
    cause = f"{type(error).__name__}: {error}"
    return Outcome("failed", row(f"{entry.path}: internal error ({cause}); --verbose shows where"))


@dataclass(frozen=True)
class _Unopened:
    """A recording whose header is known from the store."""

    header: Header

    def read(self, start: int, stop: int) -> Samples:
        raise _SignalNeeded


class _Watched:
    """Counts reading as progress, and reads a short record only once for all its passes."""

    PASSES = 6  # about how often a long record is read: digest, two analyses, the codec's three

    def __init__(self, recording: Recording, position: int) -> None:
        self.header = recording.header
        self._recording, self._position, self._rows_read = recording, position, 0
        self._whole: Samples | None = None
        if self.header.n_samples * len(self.header.leads) <= BLOCK_VALUES:
            self._whole = self._fetch(0, self.header.n_samples)

    def read(self, start: int, stop: int) -> Samples:
        share = min(self._rows_read / (self.PASSES * self.header.n_samples), 0.95)
        heartbeat(position=self._position, share=share)
        self._rows_read += stop - start
        return self._fetch(start, stop) if self._whole is None else self._whole[start:stop]

    def _fetch(self, start: int, stop: int) -> Samples:
        try:
            return self._recording.read(start, stop)
        except OSError as error:
            raise _ReadFault(error) from error
