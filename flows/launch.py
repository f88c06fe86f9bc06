"""Starts a flow for a command or a script, with a Prefect server and workers to run on.

Those take seconds to start, so a mistake, or a rerun with nothing to do, is looked for first.
"""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

from flows.compiling import WarmUp
from flows.engine.server import PrefectServer, users_server
from flows.engine.workers import open_workers, scheduler_address
from flows.progress import Progress, current_progress
from flows.results.run import begin_run, plan_run
from flows.results.summary import RunSummary
from flows.settings import ExecutionSettings, Settings
from flows.warm_up import warm_up_for

QUICK_LOOK_S = 2.0


def run(
    source: str | os.PathLike[str], out: str | os.PathLike[str], settings: Settings | None = None
) -> RunSummary:
    """Run the flow `process_archive`, on your Prefect server or else on a temporary one.

    Parameters
    ----------
    source
        A folder, one record, a store, or a URL such as s3://bucket/ecg.
    out
        The Zarr store: a folder or an s3:// URL.
    settings
        The methods, and where the work runs.

    Returns
    -------
    RunSummary
        What was done. A record that failed is named there.

    Raises
    ------
    EcgflowError
        If the run could not start, or could not go on.
    KeyboardInterrupt
        If it was interrupted, or cancelled in Prefect's UI.
    """
    source, out, settings = os.fspath(source), os.fspath(out), settings or Settings()
    began_s = time.monotonic()
    with quick_look() as progress, plan_run(source, out, settings, progress) as planned:
        if not planned.plan.items and not users_server():  # nothing to do, and nobody to tell
            with begin_run(planned, Progress()) as idle:
                return idle.finish()
        del planned  # it may be large, and the flow makes its own
    with server_and_workers(settings.execution, warm_up_for(settings)) as server:
        from flows.archive import process_archive  # loads Prefect, while the others start
        from flows.engine.flow_runs import call_flow

        summary = call_flow(server, process_archive, source, out, settings)
    return replace(summary, seconds=time.monotonic() - began_s)


@contextmanager
def server_and_workers(settings: ExecutionSettings, warm_up: WarmUp) -> Iterator[PrefectServer]:
    """Start a Prefect server and local workers side by side, unless the user has their own."""
    with ExitStack() as stack:
        if settings.scheduler:
            scheduler_address(settings.scheduler)  # raises for a mistake; the flow joins it
        server = stack.enter_context(PrefectServer(verbose=settings.verbose))
        if server.is_ours and not settings.scheduler:
            current_progress().note("Starting the workers")
            stack.enter_context(open_workers(settings, warm_up))
        yield server


@contextmanager
def quick_look() -> Iterator[Progress]:
    """Leave the block early if a listing that reports to the yielded object proves slow."""
    deadline_s = time.monotonic() + QUICK_LOOK_S

    class Impatient(Progress):
        def listing(self, looked_at: int, total: int) -> None:
            if looked_at < total and time.monotonic() > deadline_s:
                raise _SlowListing

    with suppress(_SlowListing):
        yield Impatient()


class _SlowListing(Exception):
    pass
