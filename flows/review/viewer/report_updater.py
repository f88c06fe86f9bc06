"""Brings the report and the store's table of records up to date after corrections."""

import logging
import subprocess
import sys
from threading import Event, Thread

from ecgtasks.core.errors import EcgflowError
from flows.review import refresh
from storage.reading import open_store

log = logging.getLogger(__name__)

PERIOD_S = 10.0  # corrections come in bursts, and one update serves a whole burst


class ReportUpdater:
    """Has another process do that slow work, so that the viewer stays quick meanwhile."""

    def __init__(self, store_url: str) -> None:
        self.problem = ""  # why the last update failed, if it did
        self._store_url = store_url
        self._is_due, self._is_closing = False, Event()
        self._thread = Thread(target=self._watch, daemon=True)
        self._thread.start()

    def ask(self) -> None:
        """Note that a correction has been saved."""
        self._is_due = True

    def close(self) -> None:
        """Make any update that is due, and stop."""
        self._is_closing.set()
        self._thread.join()
        self._update()

    def _watch(self) -> None:
        while not self._is_closing.wait(PERIOD_S):
            self._update()

    def _update(self) -> None:
        if not self._is_due:
            return
        self._is_due = False
        # In a session of its own, so that the Ctrl+C that stops the viewer lets it finish.
        command = [sys.executable, "-P", "-m", __name__, self._store_url]
        ended = subprocess.run(command, capture_output=True, text=True, start_new_session=True)
        self.problem = ""
        if ended.returncode:
            cause = ended.stderr.strip().rpartition("\n")[2]
            self.problem = f"The corrections are saved, but the report is out of date: {cause}"
            log.warning("%s", self.problem)


if __name__ == "__main__":
    try:
        refresh(open_store(sys.argv[1]))
    except EcgflowError as error:
        sys.exit(str(error))
