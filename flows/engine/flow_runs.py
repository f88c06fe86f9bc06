"""A flow run's dealings with Prefect: its task runs, being cancelled, and the state it ends in.

The work never depends on the server. If that goes away, the run carries on and says so once.
"""

import inspect
import os
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import ContextVar, copy_context
from functools import partial, wraps
from itertools import count
from typing import Any, ParamSpec, TypeVar

from prefect import Flow, Task, get_client
from prefect.context import FlowRunContext, SyncClientContext
from prefect.events.worker import EventsWorker
from prefect.exceptions import Abort, PrefectHTTPStatusError
from prefect.logging.handlers import APILogWorker
from prefect.runtime import flow_run
from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings
from prefect.states import Cancelled, Completed, Failed, State
from prefect.utilities.collections import visit_collection

from ecgtasks.core.errors import EcgflowError
from flows.engine.batches import Batch, Work
from flows.engine.errors import ClusterFault, NothingYet, TryAgain
from flows.engine.server import PrefectServer
from flows.engine.workers import Workers
from flows.progress import current_progress
from storage.names import printable
from storage.sources.urls import without_credentials
from storage.store.lease import StoreInUse

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

SERVE_VARIABLE = "ECGFLOW_SERVE_DIRECTORY"  # where `ecgflow serve` was started
POLL_S = 0.05
ASK_EVERY_S = 3.0
PATIENCE_S = 10.0  # with a server that does not answer, or has not caught up
MOST_THREADS = 4000  # one for each task run under way


class _Cancelled(KeyboardInterrupt):
    """Somebody cancelled the flow run in Prefect."""


class _Monitor:
    """What this process knows of its flow run, whether or not the server ever hears of it."""

    def __init__(self) -> None:
        self.flow_run_id: Any = None
        self.outcome: Any = None  # the flow's result or error
        self.task_runs = 0
        self.is_lost = self.is_cancelled = False
        self._asked_s = time.monotonic()
        with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}):
            self.client = get_client({"timeout": PATIENCE_S}, sync_client=True)
            self._without_retries = copy_context()

    def ask_server(self) -> None:
        """Find out whether the server answers, and whether the run has been cancelled there."""
        try:
            run: Any = self._without_retries.run(self.client.read_flow_run, self.flow_run_id)
            self.is_lost = False
            self.is_cancelled = run.state.is_cancelling() or run.state.is_cancelled()
        except PrefectHTTPStatusError as error:
            self.is_lost = error.response.status_code != 429  # that one is only busy
        except Exception:
            self.is_lost = True
        self._asked_s = time.monotonic()

    def raise_if_cancelled(self) -> None:
        if time.monotonic() - self._asked_s > ASK_EVERY_S:
            self.ask_server()
        if self.is_cancelled:
            raise _Cancelled

    def refuse_if_lost(self, request: object) -> None:
        """Fail a request to a lost server at once, which Prefect would retry for a minute."""
        if self.is_lost:
            raise ConnectionError("the Prefect server does not answer")

    def flush(self, *, until_recorded: bool) -> None:
        """Send Prefect's queued events and logs, and wait until it has stored every task run."""
        with ThreadPoolExecutor(1) as thread:  # in a notebook's event loop, Prefect would not wait
            for queue in (EventsWorker, APILogWorker):
                thread.submit(queue.drain_all, timeout=PATIENCE_S)
        ended = {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}}
        query = {"task_runs": {"flow_run_id": {"any_": [self.flow_run_id]}, **ended}}
        deadline_s = time.monotonic() + PATIENCE_S
        while until_recorded and time.monotonic() < deadline_s:
            if self.client.request("POST", "/task_runs/count", json=query).json() >= self.task_runs:
                return
            time.sleep(0.1)


_monitor: ContextVar[_Monitor | None] = ContextVar("monitor", default=None)


def server_answers() -> bool:
    """Return False if the flow run's Prefect server has gone away."""
    if monitor := _monitor.get():
        monitor.ask_server()
    return not (monitor and monitor.is_lost)


def fan_out(
    task: Task[[Batch], Any], work: Work, groups: list[list[Any]], workers: Workers
) -> None:
    """Make a batch of each group of items, and run the Prefect `task` on it until all are done.

    `work` says what a worker does with a batch, and takes its results. A few more batches are in
    flight than there are workers, so that none waits. The tasks are called on our own threads,
    because the calling flow may be a user's, with a task runner that we know nothing of.
    """
    task, monitor = task.with_options(retries=workers.settings.retries), _monitor.get()
    waiting = deque(Batch(work, workers, items, rank) for rank, items in enumerate(groups))
    running: set[Future[None]] = set()

    def run(batch: Batch) -> None:
        try:
            if monitor and monitor.is_lost:  # each event for it would delay the exit by seconds
                finish_without_prefect(batch)
            elif (state := task(batch, return_state=True)) and not batch.is_finished:
                state.result()  # raises the error that ended it
                raise RuntimeError(f"Prefect did not finish {batch.name}: {state.message}")
            waiting.extendleft(reversed(batch.split_into))
        finally:
            batch.submitted.set()

    with ThreadPoolExecutor(MOST_THREADS) as threads:
        try:
            while waiting or running:
                while waiting and len(running) < workers.window:
                    running.add(threads.submit(copy_context().run, run, batch := waiting.popleft()))
                    batch.submitted.wait()  # so that Dask gets them in order
                ended = {future for future in running if future.done()}
                for future in ended:
                    future.result()
                running -= ended
                if workers.stop_reason:
                    raise ClusterFault(workers.stop_reason)
                if monitor:
                    monitor.task_runs += len(ended)
                    monitor.raise_if_cancelled()
                time.sleep(0 if ended else POLL_S)
        except BaseException:
            workers.stop()
            raise


def finish_without_prefect(batch: Batch) -> None:
    """Attempt a batch until it needs no retry, leaving no task run."""
    for number in count(1):
        with suppress(TryAgain):
            batch.attempt(number)
            return


def call_flow(server: PrefectServer, flow: Flow[..., Result], *arguments: Any) -> Result:
    """Run a flow that `ends_in_a_state`, and return the result or raise the error of its function.

    Called from a flow of the user's own, the work joins that flow run.
    """
    if FlowRunContext.get():
        return inspect.unwrap(flow.fn)(*arguments)
    server.connect()
    monitor, cause = _Monitor(), "it did not let the flow run"
    token = _monitor.set(monitor)
    with monitor.client:
        try:
            with SyncClientContext({"event_hooks": {"request": [monitor.refuse_if_lost]}}):
                flow(*arguments, return_state=True)
        except (Exception, Abort) as error:
            cause, monitor.is_lost = " ".join(str(error).split()), True
        finally:
            _monitor.reset(token)
            if not monitor.is_lost:
                with suppress(Exception):  # a gap in Prefect's history must not fail the run
                    monitor.flush(until_recorded=server.is_ours)
    where = without_credentials(f"the Prefect server at {server.url}")
    if monitor.outcome is None:
        raise EcgflowError(f"cannot use {where}: {without_credentials(cause)}")
    if monitor.is_lost:
        warning = f"Warning: lost {where}, so it does not show how this run ended."
        current_progress().server_lost(warning)
    if isinstance(monitor.outcome, BaseException):
        raise monitor.outcome if isinstance(monitor.outcome, Exception) else KeyboardInterrupt
    return monitor.outcome


def ends_in_a_state(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a flow end in a state that follows its error, or its `headline` and `failures`."""

    @wraps(function)
    def with_state(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Any:
        # Prefect pickles this closure by value to serve it, so it must name no context variable.
        return _run_to_state(partial(function, *arguments, **keywords))

    return with_state


def _run_to_state(work: Callable[[], Any]) -> Any:
    context = FlowRunContext.get()
    if context is None or context.flow_run is None:
        return work()
    is_deployed = bool(context.flow_run.deployment_id)
    if is_served := is_deployed and SERVE_VARIABLE in os.environ:
        os.chdir(os.environ[SERVE_VARIABLE])
    monitor = _monitor.get() or _Monitor()
    token, monitor.flow_run_id = _monitor.set(monitor), flow_run.id
    with monitor.client:
        try:
            outcome = monitor.outcome = work()
        except BaseException as error:
            outcome = monitor.outcome = error
            if not isinstance(error, EcgflowError | _Cancelled):
                raise
        finally:
            monitor.ask_server()
            _monitor.reset(token)
    text = str(outcome) if isinstance(outcome, BaseException) else outcome.headline
    message = printable(without_credentials(text)) or "cancelled; finished records are kept"
    if monitor.is_cancelled or isinstance(outcome, _Cancelled | StoreInUse):
        state: State[Any] = Cancelled(message=message)
    elif is_deployed and isinstance(outcome, NothingYet):
        state = Completed(message=message)
    elif isinstance(outcome, EcgflowError):
        state = Failed(message=message, data=outcome)
    elif outcome.failures:
        state = Failed(message=message)
    else:
        state = Completed(message=message, data=outcome)
    if is_served:
        word = "finished" if state.is_completed() else str(state.name).lower()
        print(f"Run {word}: {message}", flush=True)
    return state


class _FlowWithoutCredentials(Flow):
    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        def hide(value: Any) -> Any:
            return without_credentials(value) if isinstance(value, str) else value

        return visit_collection(super().serialize_parameters(parameters), hide, return_data=True)

    def with_options(self, **options: Any) -> Flow:  # type: ignore[override]
        return hides_credentials(super().with_options(**options))


def hides_credentials(flow: Flow[Arguments, Result]) -> Flow[Arguments, Result]:
    """Return a copy of a flow that leaves URLs' passwords out of the parameters Prefect stores."""
    copy = _FlowWithoutCredentials(flow.fn)
    vars(copy).update(vars(flow))
    return copy
