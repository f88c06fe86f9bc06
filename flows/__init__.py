"""What runs where: Prefect flows, the Dask fan-out, settings and the command line."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from flows._run import run
    from flows._settings import Settings
    from flows._summary import RunSummary

__all__ = ["RunSummary", "Settings", "run"]

# Loaded on first use, so that the command and its child processes start quickly.
_HOMES = {"run": "_run", "Settings": "_settings", "RunSummary": "_summary"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'flows' has no attribute '{name}'")
    return getattr(_import_module(f"flows.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
