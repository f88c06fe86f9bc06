"""The main flow: plan, fan out, index, report."""

import os
import platform
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path

from ecgtasks._errors import EcgflowError
from flows._batch import Batch
from flows._engine.cluster import start_workers
from flows._engine.errors import ClusterFault
from flows._identity import methods_of, recipe_digest
from flows._ledger import Ledger
from flows._orders import Job
from flows._plan import Plan, batches, make_plan
from flows._prepare import prepare_for_run
from flows._progress import Progress
from flows._settings import Settings
from flows._summary import RunSummary
from storage._inputs import find_records
from storage._report import check_report_folder, render_report
from storage._sources import SourceEntry, canonical_source
from storage._store import Run, Store, StoreUnwritable, create_store, open_store
from storage._store.index import save_index, totals_of
from storage._store.lease import hold_lease
from storage._store.runs import next_id, time_of, write_run
from storage._store.soundness import find_changed_parts
from storage._store.store import check_destination

LIBRARIES = ("ecgflow", "numpy", "scipy", "numba", "PyWavelets", "zarr", "distributed", "prefect")
FLOW_NAME = "ecgflow-run"


class RunStopped(EcgflowError):
    """The work began, but the store or the cluster gave out. Finished records are kept."""


def run(
    source: str | os.PathLike[str], out: str | os.PathLike[str], settings: Settings | None = None
) -> RunSummary:
    """Take every new or changed record of `source` through the five stages, into the store `out`.

    A record that fails is in the summary. EcgflowError means that the run could not start or go on.
    """
    return run_with_progress(os.fspath(source), os.fspath(out), settings or Settings(), Progress())


def check_places(source: str, out: str, settings: Settings) -> Store:
    """Refuse an output that holds something else. Nothing is written."""
    store = check_destination(out)
    if store.folder.url == canonical_source(source):
        raise EcgflowError(f"{out} cannot be both the source and the output")
    if settings.run.report:
        check_report_folder(store.report_folder)
    return store


def run_with_progress(source: str, out: str, settings: Settings, progress: Progress) -> RunSummary:
    began = time.monotonic()
    store = check_places(source, out, settings)
    entries = None if store.runs(last=1) else find_records(source, settings.read)
    store = create_store(out)
    with hold_lease(store.folder, "run") as lease:
        known_ids = known_ids_of(store, source)
        if entries is None or known_ids:
            entries = find_records(source, settings.read, known_ids=known_ids)
        store.index.damaged |= find_changed_parts(store.folder, store.index)
        run_id = next_id(store.folder, "runs")
        job = Job(
            canonical_source(source), store.folder.url, run_id, recipe_digest(settings), settings
        )
        plan = make_plan(job, entries, store.index)
        ledger = Ledger(job, plan, store.index, lease, progress)
        lease.renew()
        return _Run(job, store, entries, plan, ledger, progress, began).carry_out()


def known_ids_of(store: Store, source: str) -> dict[str, str]:
    """The id that each path already has in the store. This source's own word counts most."""
    source = canonical_source(source)
    rows = sorted(store.index.entries, key=lambda row: (row["source"] == source, str(row["seen"])))
    return {str(row["source_path"]): str(row["name"]) for row in rows if row["result"]}


class _Run:
    def __init__(
        self,
        job: Job,
        store: Store,
        entries: list[SourceEntry],
        plan: Plan,
        ledger: Ledger,
        progress: Progress,
        began: float,
    ) -> None:
        self._job, self._store, self._entries, self._plan = job, store, entries, plan
        self._ledger, self._progress, self._began = ledger, progress, began
        self._report: Path | None = None
        self._is_indexed = False
        self._record = Run(
            id=job.run_id,
            state="running",
            source=job.source,
            started=time_of(job.run_id).isoformat(timespec="seconds"),
            seconds=0.0,
            workers=0,
            settings=job.settings.model_dump(mode="json"),
            methods=methods_of(job.settings),
            versions={"Python": platform.python_version(), **{n: version(n) for n in LIBRARIES}},
            stage_seconds={},
            counts=dict(ledger.counts),
        )

    def carry_out(self) -> RunSummary:
        write_run(self._store.folder, self._record)
        try:
            self._orchestrate()
        except BaseException as error:
            is_fault = isinstance(error, Exception)
            with suppress(EcgflowError):  # the parts are safe, and the next run indexes them
                self._close(
                    "stopped" if is_fault else "interrupted", str(error) if is_fault else ""
                )
            if isinstance(error, ClusterFault | StoreUnwritable) and self._record.workers:
                raise RunStopped(
                    f"{error}; {self._summary()}, and a rerun goes on from there"
                ) from error
            raise
        return self._summary()

    def _orchestrate(self) -> None:
        job, orders, execution = self._job, self._plan.orders, self._job.settings.execution
        with ExitStack() as stack:
            workers = None
            if orders:
                examples = [order.entry for order in orders[:: max(len(orders) // 3, 1)]]
                prepare = partial(prepare_for_run, job, examples)
                workers = stack.enter_context(
                    start_workers(execution, prepare, self._progress.note, most=len(orders))
                )

            # Imported here, so that it overlaps the workers' start.
            from flows._artifacts import leave_artifacts
            from flows._engine.fan_out import fan_out
            from flows._engine.flow import FlowEnd, run_flow
            from flows._engine.server import users_server

            def body() -> FlowEnd:
                if workers:
                    self._record = replace(self._record, workers=workers.count)
                    size = workers.count if execution.scheduler else execution.local_workers()
                    units = batches(orders, max(size, 1))
                    fan_out(
                        (Batch(job, u, workers, self._ledger) for u in units),
                        workers,
                        execution.retries,
                    )
                    self._record = replace(self._record, workers=workers.most)
                    stack.close()
                self._finish()
                summary = self._summary()
                leave_artifacts(job.source, summary)
                return FlowEnd(str(summary), failed=bool(summary.failures))

            if not orders and not users_server():
                self._finish()  # nothing to orchestrate, and nobody to tell
                return
            parameters = {"source": job.source, "out": job.store, "settings": self._record.settings}
            before = workers.wait_until_ready if workers else lambda: None
            run_flow(FLOW_NAME, parameters, body, before, verbose=execution.verbose)

    def _finish(self) -> None:
        self._close("finished")
        if self._job.settings.run.report:
            began, store = time.monotonic(), open_store(self._job.store)
            try:
                self._report = render_report(store, settings=self._job.settings.report)
            except OSError as error:
                raise StoreUnwritable(f"cannot write the report: {error}") from error
            self._ledger.stage_seconds["report"] += time.monotonic() - began  # type: ignore[assignment]
            self._close("finished")

    def _close(self, state: str, message: str = "") -> None:
        ledger = self._ledger
        if not self._is_indexed:
            self._is_indexed = True
            index = ledger.settle(self._entries)
            self._record = replace(self._record, totals=totals_of(self._store.folder, index))
            save_index(self._store.folder, index, self._job.run_id)
        self._record = replace(
            self._record,
            state=state,
            message=message,
            seconds=time.monotonic() - self._began,
            counts=dict(ledger.counts),
            stage_seconds=dict(ledger.stage_seconds),
            failures=ledger.first_failures(),
        )
        write_run(self._store.folder, self._record)

    def _summary(self) -> RunSummary:
        counts = self._ledger.counts
        return RunSummary(
            self._job.store,
            self._report,
            time.monotonic() - self._began,
            counts["done"],
            counts["unchanged"],
            counts["skipped"],
            counts["waiting"],
            dict(sorted(self._ledger.failures.items())),
            dict(sorted(self._ledger.warnings.items())),
        )
