"""Lets a caller see that a long download or parse is still moving."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[str], object] | None] = ContextVar("listener", default=None)


@contextmanager
def on_progress(listener: Callable[[str], object]) -> Iterator[None]:
    """Inside the block, call `listener(note)` whenever reading advances in this thread.

    The note is for the user, and is empty unless they wait for a server. There may be thousands
    of calls a second, so the listener must be cheap.
    """
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report_progress(note: str = "") -> None:
    """Tell any listener that reading goes on, so that it is not taken for a hang."""
    if listener := _listener.get():
        listener(note)
