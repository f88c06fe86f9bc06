"""One writer at a time, on a disk, a network file system or an object store alike.

A writer leaves a small file and keeps renewing it. The lease of a killed writer is known at once on
its own machine, and on another by going stale. The file also carries progress, for `status`.

A writer that only stalled, as a suspended one does, may wake to find its lease removed. It writes
through a `LeasedFolder`, which then refuses.
"""

import json
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from ecgtasks.core.errors import EcgflowError
from storage.store.errors import StoreUnwritable
from storage.store.folders import WORK, Folder, writing_to

PREFIX = "lease-"
RENEW_S = 1.0
STALE_S = 15.0
CLOCK_SKEW_S = 300.0  # a lease older than this by our clock is dead without waiting to see


class StoreInUse(EcgflowError):
    """Another command is writing to the store."""


class LeaseLost(StoreUnwritable):
    """Another writer took this one for dead, and may have changed the store since."""


class LeasedFolder:
    """A folder that raises LeaseLost instead of changing anything, once the lease `key` is gone."""

    def __init__(self, folder: Folder, key: str) -> None:
        self._folder, self._key = folder, key

    def __getattr__(self, name: str) -> Any:
        if name in ("write", "new_staging", "clear_staging", "publish", "remove"):
            self.check()
        return getattr(self._folder, name)

    def check(self) -> None:
        """Raise LeaseLost if the lease is gone."""
        try:
            self._folder.read(self._key)
        except FileNotFoundError:
            raise LeaseLost(
                f"lost the lease on {self._folder.url}: another run or prune took it over"
            ) from None
        except OSError:
            pass  # the write that follows reports a fault of the store


class Lease:
    """The right to write to a store. The holder writes through `folder`."""

    def __init__(self, folder: Folder, purpose: str) -> None:
        self._folder = folder
        self.key = f"{WORK}/{PREFIX}{uuid.uuid4().hex}"
        self.folder: Any = LeasedFolder(folder, self.key)
        self._written_s = 0.0
        self.progress: dict[str, Any] = {}  # replaced whole by the holder
        self._holder = {
            "purpose": purpose,
            "host": socket.gethostname(),
            "machine": _this_machine(),
            "pid": os.getpid(),
            "process_started_s": _started_after_boot_s(psutil.Process()),
        }

    def write(self) -> None:
        """Put the lease's file in place, whether or not it is there."""
        now_s = time.time()
        fields = {**self._holder, "progress": self.progress, "renewed_s": now_s}
        self._folder.write(self.key, json.dumps(fields).encode())
        self._written_s = now_s

    def renew(self) -> None:
        """Write the lease again, or raise LeaseLost if another command has deleted it."""
        previous_s = self._written_s
        self.folder.check()
        self.write()
        # After a stall, a rival may have removed it between those two steps.
        if time.time() - previous_s > STALE_S and set(_holders(self._folder)) - {self.key}:
            self._folder.remove(self.key)

    def renew_until(self, stop: threading.Event) -> None:
        """Renew the lease every second, until `stop` is set or the lease is lost."""
        with suppress(LeaseLost):
            while not stop.wait(RENEW_S):
                with suppress(OSError):  # a full disk is reported by the work itself
                    self.renew()


@contextmanager
def hold_lease(folder: Folder, purpose: str) -> Iterator[Lease]:
    """Be the one writer of a store, for the command named by `purpose`, or raise StoreInUse."""
    lease, stop = Lease(folder, purpose), threading.Event()
    renewer = threading.Thread(target=lease.renew_until, args=(stop,), daemon=True)
    try:
        with writing_to(folder):
            _acquire(folder, lease)
        renewer.start()
        yield lease
    finally:
        stop.set()
        if renewer.is_alive():
            renewer.join()
        with suppress(OSError):
            folder.remove(lease.key)


def live_holder(folder: Folder) -> dict[str, Any] | None:
    """Return the lease of the command that is writing, or None. This never waits."""
    for holder in _holders(folder).values():
        is_local = holder["machine"] == _this_machine()
        if _is_running(holder) if is_local else time.time() - holder["renewed_s"] < 4 * STALE_S:
            return holder
    return None


def _acquire(folder: Folder, lease: Lease) -> None:
    """Take the lease, or raise StoreInUse.

    It writes first and then looks, so of two that start together at least one sees the other.
    """
    for _ in range(3):
        if holder := _rival(folder):
            break
        lease.write()
        holder = next((h for key, h in _holders(folder).items() if key != lease.key), None)
        if holder is None:
            return
        folder.remove(lease.key)
        time.sleep(random.uniform(0.05, 0.3))
    assert holder is not None
    raise StoreInUse(
        f"{folder.url} is in use by `ecgflow {holder['purpose']}` "
        f"(process {holder['pid']} on {holder['host']}); try again when it has ended"
    )


def _rival(folder: Folder) -> dict[str, Any] | None:
    """Return another command's live lease, or None. Leases of dead commands are deleted."""
    for key, holder in _holders(folder).items():
        is_local = holder["machine"] == _this_machine()
        if _is_running(holder) if is_local else _gets_renewed(folder, key, holder):
            return holder
        folder.remove(key)
    return None


def _holders(folder: Folder) -> dict[str, dict[str, Any]]:
    holders = {}
    for name in folder.children(WORK):
        if name.startswith(PREFIX):
            with suppress(FileNotFoundError, ValueError):
                holders[f"{WORK}/{name}"] = json.loads(folder.read(f"{WORK}/{name}"))
    return holders


def _gets_renewed(folder: Folder, key: str, holder: dict[str, Any]) -> bool:
    if time.time() - holder["renewed_s"] > CLOCK_SKEW_S:
        return False
    deadline = time.monotonic() + STALE_S
    while time.monotonic() < deadline:
        time.sleep(RENEW_S / 2)
        now = _holders(folder).get(key)
        if now != holder:
            return now is not None
    return False


def _is_running(holder: dict[str, Any]) -> bool:
    try:
        process = psutil.Process(holder["pid"])
        is_same = abs(_started_after_boot_s(process) - holder["process_started_s"]) < 2
        return is_same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


def _started_after_boot_s(process: psutil.Process) -> float:
    """Return when a process started. That tells it from a later one with the same process id."""
    return process.create_time() - psutil.boot_time()


def _this_machine() -> str:
    """Return a name that is the same for all processes that can see each other.

    The host name will not do, because containers may share one.
    """
    try:
        return f"{socket.gethostname()} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return socket.gethostname()
