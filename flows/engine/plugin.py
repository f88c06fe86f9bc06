"""Checks and warms up each Dask worker as it joins.

This module travels whole and loads nothing of ours, so that a worker without ecgflow can say so.
"""

import asyncio
import pickle
import sys
import threading
from importlib.metadata import PackageNotFoundError, version

import cloudpickle
from distributed import Worker, WorkerPlugin

cloudpickle.register_pickle_by_value(sys.modules[__name__])


class Admission(WorkerPlugin):
    """Gives a fit worker the Dask resource `name`, which each call of the run requires.

    An unfit one is left as it is, for other people's work. Both are reported on the topic `name`.
    """

    def __init__(self, name: str, check: object, warm_up: object) -> None:
        self.name, self._version = name, version("ecgflow")
        self._steps = pickle.dumps((check, warm_up))

    def setup(self, worker: Worker) -> None:
        arguments = worker, asyncio.get_running_loop()
        threading.Thread(target=self._admit, args=arguments, daemon=True).start()  # it may compile

    def _admit(self, worker: Worker, loop: asyncio.AbstractEventLoop) -> None:
        def tell(kind: str, text: str = "") -> None:
            worker.log_event(self.name, (kind, worker.address, text))

        tell("joined")
        try:
            if (theirs := version("ecgflow")) != self._version:
                return tell("unfit", f"has ecgflow {theirs}, and this is {self._version}")
            check, warm_up = pickle.loads(self._steps)
            if check:
                check()
            warm_up.load_or_compile(lambda note: tell("note", note))
            asyncio.run_coroutine_threadsafe(worker.set_resources(**{self.name: 1}), loop).result()
            tell("ready")
        except PackageNotFoundError:
            tell("unfit", "does not have ecgflow installed")
        except Exception as error:
            is_ours = any(kind.__name__ == "EcgflowError" for kind in type(error).__mro__)
            tell("unfit", str(error) if is_ours else f"fails to start: {error!r}")
