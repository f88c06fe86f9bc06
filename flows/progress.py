"""How a flow tells whoever started it what is going on."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Progress:
    """Receives a flow's progress, and ignores it. The command line has a subclass that shows it."""

    def note(self, message: str) -> None:
        """Take a message that the user should read, such as why they are waiting."""

    def server_lost(self, message: str) -> None:
        """Take the warning that Prefect's server has gone away."""
        self.note(message)

    def listing(self, looked_at: int, total: int) -> None:
        """Take the number of the source's files that have been looked at, and their total."""

    def advance(self, finished: int, total: int, share: float) -> None:
        """Take the number of finished records, their total, and the share of the work done."""


_current: ContextVar[Progress | None] = ContextVar("progress", default=None)


def current_progress() -> Progress:
    """Return where to report progress. It is no flow parameter, since Prefect stores those."""
    return _current.get() or Progress()


@contextmanager
def reporting_to(progress: Progress) -> Iterator[None]:
    """Send the progress of flows that are run within the block to `progress`."""
    token = _current.set(progress)
    try:
        yield
    finally:
        _current.reset(token)
