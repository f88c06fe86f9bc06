"""What the user can say about a source."""

from typing import Any, Literal

from pydantic import Field, field_validator

from ecgtasks.core.methods import StageSettings
from storage.sources.limits import HIGHEST_FS_HZ, LOWEST_FS_HZ
from storage.sources.units import voltage_unit


class ReadSettings(StageSettings):
    """Which files and channels to read, and what to take where a file does not say."""

    fs: float | None = Field(None, ge=LOWEST_FS_HZ, le=HIGHEST_FS_HZ)
    """Sampling rate in hertz of files that state none; a file's own rate is always kept."""

    units: Literal["V", "mV", "uV", "nV"] | None = None
    """Units of files that state none, or whose own give an amplitude that no ECG has."""

    leads: tuple[str, ...] = ()
    """Channels to read as ECG, by name, pattern or position from 1; by default, all ECG leads."""

    lead_names: tuple[str, ...] = ()
    """Names for the channels of arrays and tables that give none, in their order: I,II,V1."""

    include: tuple[str, ...] = ()
    """Read only the records whose path, name or folder matches one of these patterns."""

    exclude: tuple[str, ...] = ()
    """Pass over the records whose path, name or folder matches one of these patterns."""

    @field_validator("units", mode="before")
    @classmethod
    def _any_spelling(cls, units: Any) -> Any:
        return (voltage_unit(units) or units) if isinstance(units, str) else units

    @field_validator("lead_names")
    @classmethod
    def _between_commas(cls, items: tuple[str, ...]) -> tuple[str, ...]:
        names = tuple(name.strip() for item in items for name in item.split(","))
        if not all(names):
            raise ValueError("a name is empty")
        return names

    @field_validator("leads", "lead_names", "include", "exclude", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        if isinstance(value, str | int):
            value = [value]
        if isinstance(value, list | tuple):
            return [str(item) if isinstance(item, int) else item for item in value]
        return value
