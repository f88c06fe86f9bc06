"""Readies a worker: it must see the source and the store, and have its loops compiled."""

import getpass
import hashlib
import io
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ecgtasks._errors import EcgflowError
from flows._engine.remote import heartbeat
from flows._identity import recipe_digest
from flows._orders import Job
from flows._settings import Settings
from storage._sources import FileStamp, SourceEntry, restamp

COMPILING = (
    "Compiling the signal code for this machine. This happens once, and takes under a minute."
)


class _NotCompiled(BaseException):
    """Not an Exception, so that it passes through numba's own handlers."""


def prepare_for_run(job: Job, examples: list[SourceEntry]) -> None:
    """The errors continue the sentence "worker ADDRESS ..."."""
    if job.settings.execution.scheduler:
        _check_surroundings(job, examples)
    compile_once(partial(rehearse, job.settings))


def compile_once(rehearse: Callable[[], object]) -> None:
    """Load every compiled loop by using it. If any is not cached, one worker compiles at a time,
    and so the others find it cached."""
    from filelock import FileLock
    from numba.core import event

    class Refusal(event.Listener):
        def on_start(self, _: Any) -> None:
            raise _NotCompiled

        def on_end(self, _: Any) -> None:
            pass

    try:
        with event.install_listener("numba:compile", Refusal()):
            rehearse()
    except _NotCompiled:
        heartbeat(urgent=True, note=COMPILING)
        with FileLock(_lock_path()):
            rehearse()


def _lock_path() -> Path:
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        user = ""
    owner = hashlib.sha256(f"{user} {__file__}".encode()).hexdigest()[:16]
    return Path(tempfile.gettempdir()) / f"ecgflow-compile-{owner}.lock"


def rehearse(settings: Settings) -> None:
    """Take a short simulated record through every stage."""
    from ecgtasks._simulate import simulate
    from flows._pipeline import Stopwatch, process

    example = simulate(40, 250, ectopic_share=0.1, wander_mv=0.1, noise_mv=0.02, hum_mv=0.05)
    process(example.recording(), settings, lambda _: None, io.BytesIO(), Stopwatch())
    import flows._work  # noqa: F401 - so that the first record does not wait for Zarr


def _check_surroundings(job: Job, examples: list[SourceEntry]) -> None:
    from storage._store.folders import METADATA, folder_at
    from storage._store.groups import staging_in

    if recipe_digest(job.settings) != job.recipe:
        raise EcgflowError("has other versions of the methods than this machine")
    if not any(_sees(entry) for entry in examples):
        raise EcgflowError(f"cannot see the source {job.source}; it needs the same path or URL")
    try:
        folder = folder_at(job.store)
        folder.read(f"runs/{job.run_id}/{METADATA}")
    except (OSError, EcgflowError):
        raise EcgflowError(
            f"cannot see the store {job.store}; it needs the same path or URL"
        ) from None
    with staging_in(folder):  # its error says "cannot write to ..."
        pass


def _sees(entry: SourceEntry) -> bool:
    try:
        main: FileStamp = restamp(replace(entry, files=entry.files[:1]))[0]
    except (OSError, EcgflowError):
        return False
    return main.size >= 0
