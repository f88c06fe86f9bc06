"""Calls on a Dask cluster, each a plain future that the scheduler places."""

import json
import os
import pickle
import queue
import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

from flows.compiling import WarmUp
from flows.engine.errors import ClusterFault, WorkerLost
from flows.engine.local import local_cluster
from flows.engine.remote import PREFIX, run_once
from flows.progress import current_progress
from flows.settings import ExecutionSettings
from storage.sources.urls import without_credentials

Check = Callable[[], None]  # raises an EcgflowError that continues the sentence "worker X ..."
OnNews = Callable[[dict[str, Any]], object]
POLL_S = 0.25
ECHO_S = 0.05
NOTE_EVERY_S = 10.0  # of those that come with heartbeats, such as how far a download is
CONNECT_S = 15
SILENCE_S = 60  # of a scheduler
STUCK_S = 5  # Dask leaves a call with a worker that is paused, and sometimes with a busy one
WARM_UP_S = 1800  # it may include compiling, or waiting for another worker to
FAILED_STARTS_EACH = 3
MAP_CHUNK = 4


class Workers(ExitStack):
    """The user's cluster, or a new local one. A worker takes calls once it has passed `check`."""

    def __init__(self, settings: ExecutionSettings, warm_up: WarmUp, check: Check | None) -> None:
        from flows.engine.plugin import Admission

        super().__init__()
        self.settings, self._note = settings, current_progress().note
        self.most_used = 0  # workers ready at once, counted from the start of the first call
        self._name = f"{PREFIX}{uuid.uuid4().hex}"  # of the plugin, its resource and its topic
        self._inboxes: dict[str, queue.SimpleQueue[Any]] = {}  # by the key of each call
        self._ready: set[str] = set()
        self._unfit: set[str] = set()
        self._subscribed = threading.Event()
        self._joined = 0  # since one was last ready
        self.stop_reason = ""
        self._noted_s = time.monotonic()
        with ExitStack() as stack:
            address, self._keeper = settings.scheduler, None
            if not address:
                size, check = settings.local_workers(), None
                cluster = local_cluster(size, warm_up, verbose=settings.verbose)
                address, self._keeper = stack.enter_context(cluster)
            self._client = _connect(address)
            stack.callback(self._disconnect)
            self.expected = size if self._keeper else max(len(self._client.nthreads()), 1)
            self._client.subscribe_topic(self._name, lambda event: self._on_event(*event[1]))
            plugin = Admission(self._name, check, warm_up)
            threading.Thread(target=self._watch_cluster, args=(plugin,), daemon=True).start()
            self.push(stack.pop_all())

    @property
    def window(self) -> int:
        """How many calls to keep under way. An adaptive cluster grows only for those it sees."""
        return 2 * len(self._ready) if self._keeper else 16 + 4 * len(self._ready)

    def call(self, function: Callable[[], Any], rank: int = 0, on_news: OnNews = bool) -> Any:
        """Return the result of `function` on a worker. Calls of a lower `rank` go first.

        `on_news` gets {} once it is submitted, and then its heartbeats. Raises WorkerLost if it
        ends its worker or hangs, its own error if it has one, and ClusterFault after `stop`.
        """
        limit_s, answer = self.settings.time_limit_s + 1, None  # the flow gives up first
        # Pickled, so that Dask neither searches nor logs it, and the scheduler needs no ecgflow.
        pickled = pickle.dumps(partial(run_once, function, self._name, limit_s))
        try:
            while not (answer or self.stop_reason):  # again only if no worker would begin it
                self._inboxes[key := f"{PREFIX}{uuid.uuid4().hex}"] = queue.SimpleQueue()
                self._client.set_metadata([key, "wanted"], True)
                placing = {"key": key, "priority": -rank, "resources": {self._name: 1}}
                future = self._client.submit(lambda: pickle.loads(pickled)(), **placing)
                try:
                    on_news({})
                    answer = self._wait_for(future, on_news)
                finally:
                    del self._inboxes[key]
                    future.release()
        except Exception as error:
            if isinstance(error, OSError) or self._client.status != "running":
                self._lose_scheduler()
            if not self.stop_reason:
                raise
        if not answer:
            raise ClusterFault(self.stop_reason)
        return pickle.loads(answer)

    def map(self, function: Callable[[list[Any]], list[Any]], items: list[Any]) -> Iterator[Any]:
        """Yield (item, answer) for the small items that local workers manage; maybe for none."""
        if self._keeper and len(self._ready) > 1 and len(items) > MAP_CHUNK:
            chunks = [items[at : at + MAP_CHUNK] for at in range(0, len(items), MAP_CHUNK)]
            with suppress(Exception):  # the caller does what is left
                futures = [self._client.submit(function, chunk, pure=False) for chunk in chunks]
                for chunk in chunks:
                    answers = futures.pop(0).result(min(self.settings.time_limit_s, SILENCE_S))
                    yield from zip(chunk, answers, strict=True)

    def stop(self, reason: str = "the run was stopped") -> None:
        """Make every call raise ClusterFault, with the first reason that was given."""
        self.stop_reason = self.stop_reason or without_credentials(reason)

    def _wait_for(self, future: Any, on_news: OnNews) -> bytes | None:
        """Return the call's answer, or None if it was withdrawn or the work was stopped."""
        from distributed import KilledWorker

        client, inbox, limit_s = self._client, self._inboxes[future.key], self.settings.time_limit_s
        future.add_done_callback(lambda _: inbox.put(None))
        worker, pid, ready = "", 0, self._ready
        heard_s = asked_s = time.monotonic()
        while not (future.done() and inbox.empty()):
            if self.stop_reason:
                return None
            with suppress(queue.Empty):
                if news := inbox.get(timeout=POLL_S):
                    pid, heard_s, asked_s = news["pid"], time.monotonic(), time.monotonic()
                    self.most_used = max(self.most_used, len(self._ready), 1)
                    on_news(news)
                continue
            if not (pid or worker):  # waiting for a worker is not timed
                heard_s = time.monotonic()
            is_late = time.monotonic() - heard_s > limit_s
            # Dask does not look again at a waiting call when a worker gains its resource.
            if is_late or time.monotonic() - asked_s > STUCK_S or self._ready != ready:
                client.set_metadata([future.key, "wanted"], False)  # no effect once it has begun
                worker = client.get_metadata([future.key, "worker"], "")
                asked_s, ready = time.monotonic(), self._ready
                if not worker:
                    return None
                if worker not in client.nthreads():
                    break
                if is_late and not future.done():
                    if self._keeper and pid:  # it may be too frozen to exit by itself
                        with suppress(ProcessLookupError):
                            os.kill(pid, signal.SIGKILL)
                    raise WorkerLost(f"made no progress for {limit_s:g} s (see --time-limit-s)")
        if future.status == "error" and not isinstance(future.exception(), KilledWorker):
            raise future.exception()
        shared = client.get_metadata([future.key], {})
        if shared.get("worker") and "answer" not in shared:
            raise WorkerLost("the worker process died while working on it")
        return shared.get("answer")

    def _on_event(self, kind: str, sender: str, content: Any) -> None:
        if kind == "news" and (inbox := self._inboxes.get(sender)):
            inbox.put(content)
            if content.get("note") and time.monotonic() - self._noted_s > NOTE_EVERY_S:
                self._noted_s = time.monotonic()
                self._note(content["note"])
        elif kind == "echo":
            self._subscribed.set()
        elif kind == "note":
            self._note(content)
        elif kind == "joined":
            self._joined += 1
        elif kind == "ready":
            self._ready, self._joined = self._ready | {sender}, 0
        elif kind == "unfit" and not self.most_used:
            self.stop(f"worker {sender} {content}")
        elif kind == "unfit":
            self._unfit, self._joined = self._unfit | {sender}, 0
            self._note(without_credentials(f"Worker {sender} is left out: it {content}"))

    def _watch_cluster(self, plugin: Any) -> None:
        """Admit workers, and stop the work when the cluster can no longer do it."""
        client, keeper, usable_s = self._client, self._keeper, time.monotonic()
        with suppress(Exception):  # a closing client raises errors of many kinds
            # Dask does not confirm a subscription, and a worker's answer before it would be lost.
            while not (self.stop_reason or self._subscribed.is_set()):
                client.log_event(self._name, ("echo", "", ""))
                self._subscribed.wait(ECHO_S)
            with suppress(OSError):  # a worker left meanwhile; the others have it
                client.register_plugin(plugin)
            while not self.stop_reason and client.status == "running":
                known = self._ready
                present = set(client.nthreads(callback_timeout=SILENCE_S))
                if gone := known - present:
                    self._ready = self._ready - gone
                limit_s = self.settings.wait_for_workers_s
                if keeper or present - self._unfit:
                    limit_s = max(limit_s, WARM_UP_S)
                most_starts = FAILED_STARTS_EACH * max(self.expected, len(present))
                if self._ready:
                    usable_s = time.monotonic()
                elif self._joined > most_starts or (keeper and keeper.process.poll() is not None):
                    cause = keeper.last_message() if keeper else "their logs say why"
                    self.stop(f"the workers keep dying as they start: {cause}")
                elif time.monotonic() - usable_s > limit_s:
                    cause = f"no usable worker for {limit_s:g} s (see --wait-for-workers-s)"
                    self.stop(f"the Dask cluster had {cause}")
                time.sleep(1)
        self._lose_scheduler()

    def _lose_scheduler(self) -> None:
        where = f" at {self.settings.scheduler}" if self.settings.scheduler else ""
        self.stop(f"lost the connection to the Dask scheduler{where}")

    def _disconnect(self) -> None:
        self.stop()
        with suppress(Exception):  # the scheduler may be gone
            if not self._keeper and self._client.status == "running":
                self._client.unregister_worker_plugin(self._name)
        with suppress(OSError):
            self._client.close(timeout=2)


_open: ContextVar[Workers | None] = ContextVar("workers", default=None)


@contextmanager
def open_workers(
    settings: ExecutionSettings, warm_up: WarmUp, check: Check | None = None
) -> Iterator[Workers]:
    """Start or join a cluster for the block. Inside another such block, share its workers."""
    with ExitStack() as stack:
        workers = _open.get() or stack.enter_context(Workers(settings, warm_up, check))
        stack.callback(_open.reset, _open.set(workers))
        yield workers


def scheduler_address(scheduler: str) -> str:
    """Return the address that `--scheduler` gives, itself or in a scheduler file."""
    if Path(scheduler).is_file():
        try:
            return json.loads(Path(scheduler).read_bytes())["address"]
        except (ValueError, KeyError, TypeError, OSError):
            raise ClusterFault(f"{scheduler} is not a Dask scheduler file") from None
    if ":" not in scheduler:
        raise ClusterFault(f"--scheduler {scheduler} is neither a file nor an address with a port")
    return scheduler


def _connect(scheduler: str) -> Any:
    """Return a new Dask client. TLS comes from Dask's own configuration."""
    from distributed import Client

    address = scheduler_address(scheduler)
    try:
        return Client(address, timeout=CONNECT_S, set_as_default=False)
    except Exception as error:
        cause = (str(error).strip() or repr(error)).splitlines()[0]
        raise ClusterFault(f"cannot reach the Dask scheduler at {address}: {cause}") from error
