"""A run from its plan to its summary: its entry in the store, the index and the report."""

import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
from flows.settings import Settings
from storage.reading import Store
from storage.reading.inputs import find_records
from storage.report import ShareOut, render_report
from storage.sources import canonical_source
from storage.store import Run, StoreFiles, StoreUnwritable, create_store
from storage.store.groups import mark_format
from storage.store.index import save_index
from storage.store.integrity import find_changed_parts
from storage.store.lease import Lease, hold_lease
from storage.store.runs import next_id, time_of, write_run

LIBRARIES = ("ecgflow", "numpy", "scipy", "numba", "PyWavelets", "zarr", "distributed", "prefect")


class OpenRun(Collector):
    """A run that holds the store's lease, and has `items` to work on."""

    def __init__(
        self,
        job: Job,
        plan: Plan,
        store: StoreFiles,
        lease: Lease,
        progress: Progress,
        began_s: float,
    ) -> None:
        super().__init__(job, plan, store.index, lease, progress)
        self._store, self._began_s = Store(store.folder), began_s
        self._versions = {"Python": platform.python_version(), **{n: version(n) for n in LIBRARIES}}
        self._report: Path | None = None
        self._totals: dict[str, float] = {}
        self._losses: dict[str, str] = {}
        mark_format(lease.folder)
        self._write_entry("running")

    def batches(self, workers: int) -> list[list[WorkItem]]:
        return batches(self.items, workers)

    def finish(self, share_out: ShareOut | None = None) -> RunSummary:
        """Write the index, and then draw the report from the store alone."""
        self._end("finished")
        if self.job.settings.run.report:
            began_s = time.monotonic()
            try:
                self._report = render_report(self._store, None, self.job.settings.report, share_out)
            except EcgflowError as error:
                raise StoreUnwritable(str(error)) from error
            self.stage_seconds["report"] += time.monotonic() - began_s
            self._write_entry("finished")
        return self.summary()

    def abandon(self, error: BaseException) -> None:
        if isinstance(error, Exception):
            self._end("stopped", str(error))
        else:
            self._end("interrupted")

    def summary(self) -> RunSummary:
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
        )

    def _end(self, state: str, message: str = "") -> None:
        if not self._totals:
            self._totals = {"parts": 0}  # the index is tried only once
            save_index(self._lease.folder, self.final_index(), self.job.run_id)
            self._losses = self.losses()
            self._index.entries = []  # the report reads them afresh
            self._store = Store(self._store.folder)
            size = self._store.size()
            sizes = {"store_bytes": size.total_bytes, "clean_bytes": size.clean_bytes}
            self._totals = self._store.totals() | sizes
        self._write_entry(state, message)

    def _write_entry(self, state: str, message: str = "") -> None:
        job = self.job
        run = Run(
            id=job.run_id,
            state=state,
            source=job.source,
            started=time_of(job.run_id).isoformat(timespec="seconds"),
            seconds=0.0 if state == "running" else time.monotonic() - self._began_s,
            workers=self.workers,
            settings=job.settings.model_dump(mode="json"),
            methods={name: _described(name, job.settings) for name in STAGES},
            versions=self._versions,
            stage_seconds=dict(self.stage_seconds),
            counts=dict(self.counts),
            message=message,
            working_s=self.working_s,
            failures=self.first_failures(),
            totals=self._totals,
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
    """List the source, take the store's lease and plan. A run that ends in an error is logged."""
    began_s = time.monotonic()
    entries = []
    if not check_places(source, out, settings).runs(last=1):  # a mistake must leave no empty store
        entries = find_records(source, settings.read, progress=progress.listing)
    from storage.store.trimming import finish_trimming  # Zarr is slow to load

    store = create_store(out)
    with hold_lease(store.folder, "run") as lease:
        finish_trimming(lease.folder)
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
        if settings.run.settle_s:
            hold_back_unsettled(plan, settings.run.settle_s)
        run = OpenRun(job, plan, store, lease, progress, began_s)
        try:
            yield run
        except BaseException as error:
            with suppress(EcgflowError):  # the parts are safe, and the next run indexes them
                run.abandon(error)
            raise
