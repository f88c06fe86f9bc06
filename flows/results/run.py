"""A run from its plan to its summary: its entry in the store, the index and the report."""

import platform
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ecgtasks.core.errors import EcgflowError
from ecgtasks.stages import STAGES
from flows.planning.places import check_places
from flows.planning.plan import Plan, RunPlanner, batches, hold_back_unsettled
from flows.planning.work_items import Job, WorkItem, settings_digest
from flows.progress import Progress
from flows.results.collector import Collector
from flows.results.summary import RunSummary
from flows.results.urgent import last_finished_run, new_urgent_findings
from flows.settings import Settings
from storage.corrections.carrying import carry_corrections
from storage.reading import Store, refresh_records_group
from storage.reading.inputs import find_records
from storage.report import WorkerMap, render_report
from storage.sources import canonical_source
from storage.store import Run, StoreFiles, StoreUnwritable, create_store
from storage.store.folders import writing_to
from storage.store.groups import mark_format
from storage.store.index import save_index
from storage.store.integrity import find_changed_parts
from storage.store.lease import Lease, hold_lease
from storage.store.runs import next_id, time_of, write_run

LIBRARIES = ("ecgflow", "numpy", "scipy", "numba", "PyWavelets", "zarr", "distributed", "prefect")


@dataclass(frozen=True)
class PlannedRun:
    """A run that holds the store's lease and knows what is due, but has left no entry yet."""

    job: Job
    plan: Plan
    store: StoreFiles
    lease: Lease
    began_s: float


class OpenRun(Collector):
    """A run that has begun: it has an entry in the store, and `items` to work on."""

    def __init__(self, planned: PlannedRun, progress: Progress) -> None:
        store, lease = planned.store, planned.lease
        super().__init__(planned.job, planned.plan, store.index, lease, progress)
        self._store, self._began_s = Store(store.folder), planned.began_s
        self.count_workers: Callable[[], int] = lambda: 0  # set when the workers are opened
        self._announced_by = last_finished_run(store)
        self._urgent: dict[str, list[str]] = {}
        self._versions = {"Python": platform.python_version(), **{n: version(n) for n in LIBRARIES}}
        self._report: Path | None = None
        self._totals: dict[str, float] = {}
        self._losses: dict[str, str] = {}
        mark_format(lease.folder)
        self._write_entry("running")

    def batches(self, workers: int) -> list[list[WorkItem]]:
        """Group the items into task runs for this many workers, the longest first."""
        return batches(self.items, workers)

    def finish(self, worker_map: WorkerMap | None = None) -> RunSummary:
        """Write the index, and then draw the report from the store alone."""
        self._end("finished")
        if self.job.settings.run.report:
            began_s = time.monotonic()
            try:
                self._report = render_report(
                    self._store, None, self.job.settings.report, worker_map
                )
            except EcgflowError as error:
                raise StoreUnwritable(str(error)) from error
            self.stage_seconds["report"] += time.monotonic() - began_s
            self._write_entry("finished")
        return self.summary()

    def abandon(self, error: BaseException) -> None:
        """Index what was finished, and record that `error` ended the run."""
        if isinstance(error, Exception):
            self._end("stopped", str(error))
        else:
            self._end("interrupted")

    def summary(self) -> RunSummary:
        """Return what has been done. Sizes and urgent findings are known once the run ends."""
        return RunSummary(
            store=self.job.store,
            report=self._report,
            seconds=time.monotonic() - self._began_s,
            done=self.counts["done"],
            unchanged=self.counts["unchanged"],
            skipped=self.counts["skipped"],
            waiting=self.counts["waiting"],
            failures=dict(sorted(self.failures.items())),
            warnings=dict(sorted(self.warnings.items())),
            stages={name: dict(self.worked[name]) for name in STAGES if name in self.worked},
            not_archived=dict(sorted(self._losses.items())),
            lossy=int(self._totals.get("lossy", 0)),
            archive_bytes=int(self._totals.get("archive_bytes", 0)),
            store_bytes=int(self._totals.get("store_bytes", 0)),
            clean_bytes=int(self._totals.get("clean_bytes", 0)),
            urgent=self._urgent,
        )

    def _end(self, state: str, message: str = "") -> None:
        if not self._totals:
            self._totals = {"parts": 0}  # the index is tried only once
            listed = save_index(self._lease.folder, self.final_index(), self.job.run_id)
            self._urgent = new_urgent_findings(listed, self._index.entries, self._announced_by)
            self.warnings |= carry_corrections(self._lease.folder, listed, self.job.run_id)
            del listed
            self._losses = self.losses()
            self._index.entries = []  # the report reads them afresh
            self._store = refresh_records_group(Store(self._store.folder))
            self._warn_of_unapplied()
            size = self._store.size()
            sizes = {"store_bytes": size.total_bytes, "clean_bytes": size.clean_bytes}
            self._totals = self._store.totals() | sizes
        self._write_entry(state, message)

    def _warn_of_unapplied(self) -> None:
        """Name the corrections that do not fit this run's new results."""
        store = self._store
        rows = [row for row in store.rows() if row.run == self.job.run_id] if store.log else []
        for record, reason in store.unapplied(rows).items():
            warnings = self.warnings.get(record), f"a correction does not apply: {reason}"
            self.warnings[record] = "; ".join(filter(None, warnings))

    def _write_entry(self, state: str, message: str = "") -> None:
        job = self.job
        run = Run(
            id=job.run_id,
            state=state,
            source=job.source,
            started=time_of(job.run_id).isoformat(timespec="seconds"),
            seconds=0.0 if state == "running" else time.monotonic() - self._began_s,
            workers=self.count_workers(),
            settings=job.settings.model_dump(mode="json"),
            methods={name: _described(name, job.settings) for name in STAGES},
            versions=self._versions,
            stage_seconds=dict(self.stage_seconds),
            counts=dict(self.counts),
            message=message,
            working_s=self.working_s,
            failures=self.first_failures(),
            totals=self._totals,
            urgent=self._urgent,
        )
        write_run(self._lease.folder, run)


def _described(stage: str, settings: Settings) -> dict[str, Any]:
    name = getattr(settings, stage).method
    method = STAGES[stage].methods[name]
    return {"name": name} | {
        key: getattr(method, key) for key in ("version", "summary", "citation")
    }


@contextmanager
def open_run(source: str, out: str, settings: Settings, progress: Progress) -> Iterator[OpenRun]:
    """Plan a run and begin it."""
    with plan_run(source, out, settings, progress) as planned, begin_run(planned, progress) as run:
        yield run


@contextmanager
def plan_run(source: str, out: str, settings: Settings, progress: Progress) -> Iterator[PlannedRun]:
    """Take the store's lease for the block, list the source, and find what is due."""
    began_s = time.monotonic()
    entries = []
    if not check_places(source, out, settings).runs(last=1):  # a mistake must leave no empty store
        entries = find_records(source, settings.read, progress=progress.listing)
    from storage.store.trimming import finish_trimming  # Zarr is slow to load

    store = create_store(out)
    with hold_lease(store.folder, "run") as lease:
        finish_trimming(lease.folder)
        with writing_to(store.folder):
            lease.folder.clear_staging()
        store.index.damaged |= find_changed_parts(lease.folder, store.index)
        run_id, digest = next_id(store.folder, "runs"), settings_digest(settings)
        job = Job(canonical_source(source), store.folder.url, run_id, digest, settings, lease.key)
        planner = RunPlanner(job, store.index)
        if store.index.entries or not entries:
            entries = find_records(
                source,
                settings.read,
                known_ids=planner.known_ids(),
                progress=progress.listing,
                is_current=planner.is_current,
            )
        plan = planner.plan(entries)
        del planner, entries  # of 100,000 records, they take as much memory as the index
        yield PlannedRun(job, plan, store, lease, began_s)


@contextmanager
def begin_run(planned: PlannedRun, progress: Progress) -> Iterator[OpenRun]:
    """Log the start of a run in its store, and give the `OpenRun` that collects its results.

    The caller finishes that run. If the block raises, it is logged as stopped or interrupted.
    """
    if settle_s := planned.job.settings.run.settle_s:
        hold_back_unsettled(planned.plan, settle_s)
    run = OpenRun(planned, progress)
    try:
        yield run
    except BaseException as error:
        with suppress(EcgflowError):  # the parts are safe, and the next run indexes them
            run.abandon(error)
        raise
