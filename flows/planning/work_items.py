"""What travels between the flow and a worker. Signals never do."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from ecgtasks.stages import STAGES, MadeWith
from flows.settings import Settings
from storage.reading.origins import digest
from storage.sources import SourceEntry
from storage.store import Row
from storage.store.rows import methods_text

Reasons = Mapping[str, str]  # why each stage is due, by its name
# The columns that say where and how a record was found, and change without its result changing.
WHERE_FOUND = (
    *("source", "source_path", "source_url", "format", "left_out", "not_archived"),
    *("stamp", "file_hint", "read_with", "seen"),
)


@dataclass(frozen=True)
class Job:
    """What is the same for every record of a run."""

    source: str
    store: str
    run_id: str
    digest: str  # `settings_digest` where the run began, for a worker to compare with its own
    settings: Settings
    lease: str = ""

    @cached_property
    def methods(self) -> dict[str, MadeWith]:
        return methods_for(self.settings)

    @cached_property
    def made_with(self) -> str:
        """The column of that name."""
        return methods_text(self.methods)


def methods_for(settings: Settings) -> dict[str, MadeWith]:
    return {name: stage.made_with(getattr(settings, name)) for name, stage in STAGES.items()}


def settings_digest(settings: Settings) -> str:
    """Of the settings, code versions and models that shape a result."""
    return digest(methods_text(methods_for(settings)))


@dataclass(frozen=True, slots=True)
class WorkItem:
    entry: SourceEntry
    due: Reasons  # as far as can be told without reading the record
    earlier: tuple[Row, ...] = ()  # results that may have outputs to reuse, the latest first
    repairs: Row | None = None  # a damaged earlier result, to be made again with its own settings


@dataclass(frozen=True)
class Outcome:
    """`unchanged`: the files were touched but hold what is stored. `transient`: a failure that may
    be gone next time. `changing`: the files changed while they were read."""

    kind: Literal["done", "unchanged", "skipped", "failed", "transient", "changing"]
    row: Row
    seconds: dict[str, float] = field(default_factory=dict)
    worked: Reasons = field(default_factory=dict)

    @property
    def is_transient(self) -> bool:
        return self.kind in ("transient", "changing")

    @property
    def failure(self) -> str:
        return self.row.message if self.row.status == "failed" else ""

    def after_attempts(self, attempts: int) -> "Outcome":
        return replace(self, row=self.row | {"message": f"{self.failure} (tried {attempts} times)"})
