"""A call as the worker sees it: made once, on one thread, and ending its process if it hangs."""

import faulthandler
import os
import pickle
import threading
import time
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache
from typing import Any

from storage.sources.progress import on_progress

PREFIX = "ecgflow-"  # of the keys of our calls
HEARTBEAT_S = 0.25
LONGEST_LIMIT_S = 1e8  # the timer takes no infinity

_send: ContextVar[Callable[[dict[str, Any], bool], None] | None] = ContextVar("send", default=None)
_one_at_a_time = threading.Lock()  # the timer and the cap on threads belong to the whole process


def heartbeat(*, urgent: bool = False, **news: Any) -> None:
    """Tell the flow that work is moving. At most four a second are sent, unless `urgent`."""
    if send := _send.get():
        send(news, urgent)


def run_once(function: Callable[[], Any], topic: str, limit_s: float) -> None:
    """Run `function` on this worker, and exit the process after `limit_s` without a heartbeat.

    The worker and the flow share three entries of the scheduler's metadata, under the call's key.
    `wanted` lets the flow withdraw a call that has not begun. `worker` marks it as begun, so that
    Dask's own reruns do not crash one worker after another. `answer` is the result, which on the
    worker would be lost if the next record crashed it.
    """
    from distributed import get_client, get_worker

    client, worker, done = get_client(), get_worker(), threading.Event()
    key, sent_s, limit_s = worker.get_current_task(), 0.0, min(limit_s, LONGEST_LIMIT_S)

    def send(news: dict[str, Any], urgent: bool) -> None:
        nonlocal sent_s
        if urgent or time.monotonic() - sent_s > HEARTBEAT_S:
            sent_s = time.monotonic()
            worker.log_event(topic, ("news", key, {"pid": os.getpid(), **news}))

    def exit_if_hung() -> None:
        while time.monotonic() - sent_s < limit_s or _is_shared(client, worker.address):
            # This fires only if a hang holds the interpreter, and so stops this thread too.
            faulthandler.dump_traceback_later(limit_s + 1, exit=True, file=2)
            if done.wait(1):
                return faulthandler.cancel_dump_traceback_later()
        os._exit(1)

    with _one_at_a_time, _blas().limit(limits=1):  # threads change the last bits of a sum
        if client.get_metadata([key, "worker"], ""):
            return
        client.set_metadata([key, "worker"], worker.address)
        if not client.get_metadata([key, "wanted"], False):
            return client.set_metadata([key, "worker"], "")
        send({}, True)
        token = _send.set(send)
        (guard := threading.Thread(target=exit_if_hung, daemon=True)).start()
        try:
            with on_progress(lambda note: heartbeat(note=note)):
                answer = function()
        finally:
            _send.reset(token)
            done.set()
            guard.join()
        client.set_metadata([key, "answer"], pickle.dumps(answer))


def _is_shared(client: Any, worker: str) -> bool:
    """Return True if this worker is running somebody else's task, or holds a result of theirs."""
    held, assigned = (
        [key for key in ask([worker]).get(worker, ()) if not str(key).startswith(PREFIX)]
        for ask in (client.has_what, client.processing)
    )
    return bool(held or (assigned and client.call_stack(keys=assigned)))


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401 - it has its own copy, and only what is loaded can be capped
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
