"""What runs where: Prefect flows, the Dask fan-out, settings and the command line."""

import os as _os
from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from flows.archive import process_archive
    from flows.launch import run
    from flows.results.summary import RunSummary
    from flows.review import CorrectionSummary, correct, undo
    from flows.settings import Settings

__all__ = [
    "CorrectionSummary",
    "RunSummary",
    "Settings",
    "correct",
    "process_archive",
    "run",
    "undo",
]

# Before Prefect is imported, which is when it first reports home.
_os.environ.setdefault("DO_NOT_TRACK", "1")
_os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
_os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")

# Loaded on first use, so that the command and its child processes start quickly.
_HOMES = {
    "correct": "review",
    "CorrectionSummary": "review",
    "undo": "review",
    "process_archive": "archive",
    "run": "launch",
    "RunSummary": "results.summary",
    "Settings": "settings",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'flows' has no attribute '{name}'")
    return getattr(_import_module(f"flows.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
