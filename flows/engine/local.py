"""Local Dask workers. Run as a module, this loads the signal code once, and forks them.

Dask's own nannies would each import the user's script again, spend seconds loading the same code,
and give numpy an allocator setting that makes it up to 2.8 times slower.
"""

import asyncio
import gc
import logging
import multiprocessing.connection
import os
import pickle
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from flows.compiling import WarmUp
from flows.engine.children import Child, exit_with_parent

LOOPBACK: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
CONFIGURATION = {
    "distributed.scheduler.allowed-failures": 0,  # retries are Prefect's
    "distributed.scheduler.worker-ttl": None,  # the time limit is ours
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.work-stealing-interval": "200ms",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "10s",
}
ENVIRONMENT = {
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")},
    "VECLIB_MAXIMUM_THREADS": "1",
    # Keep freed arrays in the heap: having the kernel zero fresh pages for each costs more than
    # most of the arithmetic done on them.
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(256 * 2**20),
    "MALLOC_ARENA_MAX": "2",
}
CANNOT_START = 3  # a worker's exit status


@contextmanager
def local_cluster(size: int, warm_up: WarmUp, *, verbose: bool) -> Iterator[tuple[str, Child]]:
    """Start a scheduler. Yield its address, and the process that keeps `size` workers alive."""
    import dask
    from distributed import LocalCluster

    with ExitStack() as stack:
        with dask.config.set(CONFIGURATION):
            level = False if verbose else logging.CRITICAL
            options = {"scheduler_kwargs": {"dashboard": False}, "silence_logs": level, **LOOPBACK}
            address = stack.enter_context(LocalCluster(n_workers=0, **options)).scheduler_address
        scratch = tempfile.TemporaryDirectory(prefix="ecgflow-", ignore_cleanup_errors=True)
        arguments = address, size, stack.enter_context(scratch), warm_up
        keeper = stack.enter_context(Child([__name__], ENVIRONMENT, verbose))
        pickle.dump(arguments, keeper.process.stdin)
        yield address, keeper


def _keep_workers(address: str, size: int, scratch: str, warm_up: WarmUp) -> None:
    """Fork the workers, and replace any that dies, until standard input closes."""
    import dask
    from distributed import Worker

    async def serve() -> None:
        options = {"nthreads": 1, "memory_limit": 0, "local_directory": scratch, **LOOPBACK}
        async with Worker(address, **options) as worker:
            await worker.finished()

    def run_worker() -> None:
        exit_with_parent()
        try:
            asyncio.run(serve())
        except Exception:
            logging.exception("A worker could not start")
            sys.exit(CANNOT_START)

    dask.config.set(CONFIGURATION)
    if sys.platform == "linux":  # on macOS, numerical libraries once used do not survive a fork
        with suppress(Exception):  # the workers will meet it too, and report it
            warm_up.load()
    gc.freeze()
    gc.set_threshold(50_000)  # or numba spends a twentieth of its time looking for garbage
    gc.enable()
    workers: list[Any] = []
    while all(worker.exitcode != CANNOT_START for worker in workers):
        workers = [worker for worker in workers if worker.exitcode in (None, CANNOT_START)]
        while len(workers) < size:
            workers.append(multiprocessing.get_context("fork").Process(target=run_worker))
            workers[-1].start()
        if 0 in multiprocessing.connection.wait([0, *(worker.sentinel for worker in workers)]):
            break
    for worker in workers:  # parts are published atomically, so this is safe at any moment
        worker.kill()
    for worker in workers:
        worker.join()


if __name__ == "__main__":
    gc.disable()  # while loading, little is garbage
    _keep_workers(*pickle.load(sys.stdin.buffer))
    os._exit(0)  # the run is waiting, and there is nothing to tidy
