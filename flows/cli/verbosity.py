"""Keeps the libraries' messages off the terminal unless they are asked for."""

import logging
import os
import warnings


def set_verbosity(*, verbose: bool) -> None:
    """Silence the libraries unless `verbose`. Call it before Prefect and Dask are imported."""
    if verbose:
        return
    report = logging.getLogger("storage.report")  # it names the records that it could not draw
    report.addHandler(logging.StreamHandler())
    report.propagate = False
    os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
    os.environ.setdefault("PREFECT_LOGGING_INTERNAL_LEVEL", "CRITICAL")
    os.environ.setdefault("DASK_LOGGING__DISTRIBUTED", "critical")
    logging.getLogger("distributed.client").addFilter(lambda _: False)  # Dask sets its level
    logging.raiseExceptions = False  # or Prefect prints each log that a lost server did not take
    logging.lastResort = logging.NullHandler()
    warnings.simplefilter("ignore")
