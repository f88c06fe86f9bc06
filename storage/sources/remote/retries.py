"""Try a remote request again: after a pause, or when its server says."""

import time
from collections.abc import Callable
from typing import TypeVar

from ecgtasks.core.errors import EcgflowError
from storage.sources.progress import report_progress
from storage.sources.urls import without_credentials

Result = TypeVar("Result")


RETRY_WAITS_S = (0.5, 2.0, 5.0)
MOST_DEFERRALS = 8  # answers with Retry-After, which do not count as failures
LONGEST_DEFERRAL_S = 600.0


class HttpFailure(OSError):
    """An error status, with the wait that the server asks for, if it does."""

    def __init__(self, message: str, status: int, retry_after_s: float | None) -> None:
        super().__init__(message)
        self.status, self.retry_after_s = status, retry_after_s


def with_retries(
    url: str, action: Callable[[], Result], reached: Callable[[], int] = int
) -> Result:
    """Call `action` until it succeeds, waiting longer each time or as long as the server asks.

    An attempt that takes `reached()` further than any before starts the count anew. Raises
    FileNotFoundError or PermissionError at once, and any other failure as OSError at last.
    """
    shown, failures, deferrals, furthest = without_credentials(url), 0, 0, reached()
    while True:
        try:
            return action()
        except EcgflowError:
            raise
        except (FileNotFoundError, NotADirectoryError):
            raise FileNotFoundError(f"{shown} does not exist") from None
        except Exception as error:  # each file system has exceptions of its own
            cause = without_credentials(str(error)) or type(error).__name__
            if isinstance(error, PermissionError) or "Credentials" in type(error).__name__:
                raise PermissionError(f"{shown}: access was refused ({cause})") from None
            asked_s = error.retry_after_s if isinstance(error, HttpFailure) else None
        if reached() > furthest:
            failures, deferrals, furthest = 0, 0, reached()
        if asked_s is None and failures < len(RETRY_WAITS_S):
            _wait(RETRY_WAITS_S[failures], f"Trying {shown} again: {cause}")
            failures += 1
        elif asked_s is not None and asked_s <= LONGEST_DEFERRAL_S and deferrals < MOST_DEFERRALS:
            _wait(max(asked_s, RETRY_WAITS_S[0]), f"Waiting for {shown}, as its server asks")
            deferrals += 1
        else:
            advice = f"; the server asks to wait {asked_s:.0f} s" if asked_s else ""
            raise OSError(f"{shown} could not be fetched: {cause}{advice}")


def _wait(seconds: float, note: str) -> None:
    """Wait, and report progress meanwhile so that the wait is not taken for a hang."""
    until = time.monotonic() + seconds
    while (left_s := until - time.monotonic()) > 0:
        report_progress(note)
        time.sleep(min(left_s, 0.5))
