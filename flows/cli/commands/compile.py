"""`ecgflow compile`."""

import os
import time

import click

from flows.cli.options import settings_options
from flows.cli.progress import TerminalProgress
from flows.cli.words import duration
from flows.progress import reporting_to
from flows.settings import Settings
from storage.names import printable


@click.command()
@settings_options("execution", only=("workers", "verbose"))
def command(settings: Settings) -> None:
    """Compile the signal code for this machine now, so that no later command has to.

    Otherwise the first run does it, which takes about a minute. Use this when you build an image,
    or once on each kind of processor in a cluster. NUMBA_CACHE_DIR chooses where the code is kept.
    """
    from flows.engine.workers import open_workers
    from flows.warm_up import cache_folder, warm_up_for_everything

    began_s, warm_up = time.monotonic(), warm_up_for_everything(settings)
    size = min(settings.execution.local_workers(), len(warm_up.parts))
    here = settings.execution.model_copy(update={"workers": size, "scheduler": None})
    with (
        TerminalProgress() as progress,
        reporting_to(progress),
        open_workers(here, warm_up) as workers,
    ):
        folder = workers.call(cache_folder)  # a worker takes no call until it has warmed up
    click.echo(f"Ready after {duration(time.monotonic() - began_s)}.")
    click.echo(f"The compiled code is kept under {printable(os.fspath(folder))}")
