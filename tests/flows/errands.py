"""Small jobs for Dask workers, in a module that is quick to import."""

import ctypes
import os
import time
from pathlib import Path

from ecgtasks.core.errors import EcgflowError


def nothing():
    pass


def refuse_if_marked():
    if os.environ.get("UNFIT"):
        raise EcgflowError("is marked unfit")


def wait_for_file(path):
    while not Path(path).exists():
        time.sleep(0.05)


def freeze():
    """Hang while holding the interpreter, so that no other thread of the process runs."""
    ctypes.PyDLL(None).sleep(3600)


def crash(log):
    with Path(log).open("a") as stream:
        stream.write("crash\n")
    os._exit(1)


def blas_threads():
    from threadpoolctl import threadpool_info

    return {library["num_threads"] for library in threadpool_info()}


def pause(dask_worker):
    from distributed import Status

    dask_worker.status = Status.paused


def download(url):
    from storage.sources.discovery.physionet import fetch_verified

    return len(fetch_verified(url))
