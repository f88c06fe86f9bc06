"""Removal of noise and mains hum."""

from ecgtasks.denoise._settings import DenoiseSettings
from ecgtasks.denoise._stage import denoise

__all__ = ["DenoiseSettings", "denoise"]
