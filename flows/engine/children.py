"""Child processes that cannot outlive this one: each ends when its standard input closes."""

import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import Any

GRACE_S = 2


class Child(ExitStack):
    """Runs one of our modules until the block ends. It inherits the file descriptors `fds`."""

    def __init__(
        self, command: Sequence[str], environment: Mapping[str, str], verbose: bool, *fds: int
    ) -> None:
        super().__init__()
        self._log = None if verbose else self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", *command],  # -P: a user's own `flows/` must not hide ours
            env={**os.environ, **environment},
            stdin=subprocess.PIPE,
            stdout=self._log,
            stderr=self._log,
            pass_fds=fds,
            bufsize=0,
            start_new_session=True,  # this process decides what Ctrl-C means
        )
        self.process: Any = self.enter_context(process)
        self.callback(self._stop)

    def last_message(self) -> str:
        """Return the last line that the process printed."""
        if self._log is None:
            return "see the messages above"
        self._log.seek(0)
        return self._log.read().decode(errors="replace").strip().rpartition("\n")[2] or "no reason"

    def _stop(self) -> None:
        self.process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(GRACE_S)
        self.process.kill()


def exit_with_parent() -> None:
    """End this process, which is a `Child`, as soon as its parent is gone."""
    threading.Thread(target=lambda: os.read(0, 1) or os._exit(0), daemon=True).start()
