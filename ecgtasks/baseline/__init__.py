"""Removal of baseline wander."""

from ecgtasks.baseline._settings import BaselineSettings
from ecgtasks.baseline._stage import remove_baseline

__all__ = ["BaselineSettings", "remove_baseline"]
