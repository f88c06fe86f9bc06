"""What the main flow sends to Dask's workers: the check of each worker, and the work itself."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from operator import attrgetter

from ecgtasks.core.errors import EcgflowError
from flows.engine.batches import Work
from flows.engine.errors import ClusterFault, RunStopped
from flows.engine.workers import Workers, open_workers
from flows.planning.work_items import Job, Outcome, WorkItem, settings_digest
from flows.results.rows import lost_outcome
from flows.results.run import OpenRun
from flows.warm_up import warm_up_for
from storage.sources import SourceEntry, restamp
from storage.store import StoreUnwritable
from storage.store.folders import folder_at
from storage.store.groups import staging_in

EXAMPLES = 3  # records by which a cluster's workers show that they see the source


@contextmanager
def workers_for(run: OpenRun) -> Iterator[Workers]:
    """Open the run's workers. Once work has begun, a fault of cluster or store is RunStopped."""
    job, items = run.job, run.items
    job.made_with  # noqa: B018 - cached, it travels; or each call would digest the models
    examples = [item.entry for item in items[:: max(len(items) // EXAMPLES, 1)]]
    check = partial(check_worker, job, examples)
    with open_workers(job.settings.execution, warm_up_for(job.settings), check) as workers:
        run.count_workers = lambda: workers.most_used
        try:
            yield workers
        except (ClusterFault, StoreUnwritable) as error:
            if not workers.most_used:
                raise
            with suppress(EcgflowError):
                run.abandon(error)  # now, so that the summary has the urgent findings
            done = run.summary().headline
            raise RunStopped(f"{error}; a rerun does the rest. So far: {done}") from error


def work_of(run: OpenRun) -> Work:
    """Return what is done with the run's items: on a worker, and with the outcomes."""
    on_worker, lost = partial(_work_on, run.job), partial(lost_outcome, run.job)
    return Work(attrgetter("entry.record_id"), on_worker, lost, run.record, run.advance)


def _work_on(job: Job, items: Sequence[WorkItem]) -> list[Outcome]:
    from flows.worker import work_on  # on the worker alone: it loads all the signal code

    return work_on(job, items)


def check_worker(job: Job, examples: list[SourceEntry]) -> None:
    """Raise EcgflowError if this worker has other methods, or cannot see the source or store."""
    if settings_digest(job.settings) != job.digest:
        raise EcgflowError("has other versions of the methods or models than this machine")
    advice = "it needs the same path or URL"
    if not any(map(_is_visible, examples)):
        raise EcgflowError(f"cannot see the source {job.source}; {advice}")
    try:
        (folder := folder_at(job.store)).read(job.lease)
    except (OSError, EcgflowError):
        raise EcgflowError(f"cannot see the store {job.store}; {advice}") from None
    with staging_in(folder):  # its error says "cannot write to ..."
        pass


def _is_visible(entry: SourceEntry) -> bool:
    try:
        return restamp(replace(entry, files=entry.files[:1]))[0].size >= 0
    except (OSError, EcgflowError):
        return False
