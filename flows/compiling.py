"""Loads numba's compiled code, and compiles it on several cores if it is not cached yet."""

import os
import tempfile
import threading
import zlib
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

COMPILING = "Compiling the signal code for this machine. This happens once, and takes a minute."


class _NotCompiled(BaseException):
    """Not an Exception, so that it passes through numba's own handlers."""


def when_compiling(react: Callable[[], None]) -> AbstractContextManager[None]:
    """Call `react` before each compilation within the block. A cached function needs none."""
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            react()

        def on_end(self, _: Any) -> None:
            pass

    return event.install_listener("numba:compile", Listener())


@dataclass(frozen=True)
class WarmUp:
    """Small jobs that use the compiled code: `whole` uses all of it, and `parts` a share each."""

    whole: Callable[[], object]
    parts: Sequence[Callable[[], object]] = ()

    def load(self) -> bool:
        """Load the cached code. Return False, without compiling, if some of it is missing."""
        ours = threading.current_thread()

        def refuse() -> None:
            if threading.current_thread() is ours:  # other people's tasks may be compiling too
                raise _NotCompiled

        try:
            with when_compiling(refuse):
                self.whole()
        except _NotCompiled:
            return False
        return True

    def load_or_compile(self, note: Callable[[str], None]) -> None:
        """Compile what is not cached. Processes that call this together each take other parts."""
        from filelock import FileLock, Timeout

        if self.load():
            return
        note(COMPILING)
        owner = f"{os.getuid()}-{zlib.crc32(os.fsencode(__file__))}"
        locks = f"{tempfile.gettempdir()}/ecgflow-compile-{owner}"
        waiting = deque(enumerate(self.parts))
        while waiting:
            number, part = waiting.popleft()
            try:
                with FileLock(f"{locks}-{number}.lock", timeout=0.1):
                    part()
            except Timeout:
                waiting.append((number, part))
        if not self.load():
            with FileLock(f"{locks}.lock"):
                self.whole()
