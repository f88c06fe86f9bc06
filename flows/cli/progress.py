"""A progress bar with time left on a terminal, and plain lines anywhere else."""

import sys
import threading
import time
from functools import partial
from math import ceil
from typing import TYPE_CHECKING, Self

import click

from flows.cli import exit_at_once
from flows.cli.words import duration
from flows.compiling import COMPILING, when_compiling
from flows.progress import Progress
from storage.names import printable

if TYPE_CHECKING:
    from rich.progress import Progress as Bar

LINE_EVERY_S = 10.0
LISTING_EVERY_S = 3.0


def announce_compiling() -> None:
    """Explain the wait if this command has to compile the signal code in its own process."""
    note = partial(TerminalProgress().note, COMPILING)
    click.get_current_context().with_resource(when_compiling(note))


class TerminalProgress(Progress):
    """Shows progress on standard error, which leaves standard output for results."""

    def __init__(self) -> None:
        self._bar: Bar | None = None
        self._lock = threading.Lock()
        self._noted: set[str] = set()
        self._first: tuple[float, float] | None = None  # time and share when work began
        self._line_s = -LINE_EVERY_S
        self._line = ""
        self._listed_s = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def note(self, message: str) -> None:
        with self._lock:
            if message in self._noted:
                return
            self._noted.add(message)
        if self._bar:
            self._bar.console.print(printable(message), markup=False, highlight=False)
        else:
            click.echo(printable(message), err=True)

    def server_lost(self, message: str) -> None:
        self.note(message)
        exit_at_once.set()  # or Prefect would spend minutes on its undelivered events

    def listing(self, looked_at: int, total: int) -> None:
        self._listed_s = self._listed_s or time.monotonic()
        if time.monotonic() - self._listed_s > LISTING_EVERY_S:
            self._listed_s = time.monotonic()
            click.echo(f"Looked at {looked_at:,} of {total:,} files", err=True)

    def advance(self, finished: int, total: int, share: float) -> None:
        with self._lock:
            now_s = time.monotonic()
            if share and self._first is None:
                self._first = now_s, share
            text = f"{finished} of {total} records" + self._time_left(now_s, share)
            if sys.stderr.isatty():
                bar = self._bar or self._start_bar()
                bar.update(bar.task_ids[0], completed=share, description=text)
            elif text != self._line and (share == 1 or now_s - self._line_s >= LINE_EVERY_S):
                self._line_s, self._line = now_s, text
                click.echo(text, err=True)

    def _time_left(self, now_s: float, share: float) -> str:
        if self._first is None:
            return ", starting"
        elapsed_s, gained = now_s - self._first[0], share - self._first[1]
        if share >= 1 or elapsed_s < 2 or gained <= 0:
            return ""
        return f", about {duration(ceil(elapsed_s * (1 - share) / gained))} left"

    def _start_bar(self) -> "Bar":
        from rich.console import Console
        from rich.progress import BarColumn, SpinnerColumn, TaskProgressColumn, TextColumn
        from rich.progress import Progress as Bar

        columns = (
            SpinnerColumn(),
            BarColumn(30),
            TaskProgressColumn(),
            TextColumn("{task.description}"),
        )
        self._bar = Bar(
            *columns, console=Console(stderr=True), transient=True, refresh_per_second=4
        )
        self._bar.add_task("", total=1)
        self._bar.start()
        return self._bar
