"""What travels between the flow and a worker. Signals never do."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from ecgtasks.stages import STAGES, MadeWith
from flows.planning.digests import read_settings_text
from flows.settings import Settings
from storage.reading.origins import digest
from storage.sources import SourceEntry
from storage.store import Row
from storage.store.rows import methods_text
from storage.store.schema import CONTEXT_COLUMNS

Reasons = Mapping[str, str]  # why each stage is due, by its name
# The columns that say where and how a record was found, and change without its result changing.
WHERE_FOUND = (
    *("source", "source_path", "source_url", "format", "left_out", "not_archived", "unread"),
    *("files", "stamp", "file_hint", "read_with", "lead_digests", "seen"),
)
# The columns that say what was read. If any of them changes, the record gets a new result.
WHAT_WAS_READ = (
    *("samples", "content", "events", "read_warnings", "rounding_uv", "original_bytes"),
    *(column.name for column in CONTEXT_COLUMNS),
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
        """The settings, code version and models that each stage uses in this run."""
        return methods_for(self.settings)

    @cached_property
    def made_with(self) -> str:
        """The same as text, for the column `made_with`."""
        return methods_text(self.methods)

    @cached_property
    def read_with(self) -> str:
        """The settings for reading as text, for the column `read_with`."""
        return read_settings_text(self.settings.read)


def methods_for(settings: Settings) -> dict[str, MadeWith]:
    """Return the settings, code version and models that each stage would use, by its name."""
    return {name: stage.made_with(getattr(settings, name)) for name, stage in STAGES.items()}


def settings_digest(settings: Settings) -> str:
    """Return a digest of the settings, code versions and models that shape a result."""
    return digest(methods_text(methods_for(settings)))


@dataclass(frozen=True, slots=True)
class WorkItem:
    """One record for a worker to process, with what the store already has of it."""

    entry: SourceEntry
    due: Reasons  # as far as can be told without reading the record
    earlier: tuple[Row, ...] = ()  # results that may have outputs to reuse, the latest first
    repairs: Row | None = None  # a damaged earlier result, to be made again with its own settings


@dataclass(frozen=True)
class Outcome:
    """What became of one work item: its row, and the seconds and reasons of each stage.

    The kind is "unchanged" if the files were touched but hold what is stored, "transient" for a
    failure that may be gone next time, and "changing" if the files changed while they were read.
    """

    kind: Literal["done", "unchanged", "skipped", "failed", "transient", "changing"]
    row: Row
    seconds: dict[str, float] = field(default_factory=dict)
    worked: Reasons = field(default_factory=dict)

    @property
    def is_transient(self) -> bool:
        """True if another attempt might succeed."""
        return self.kind in ("transient", "changing")

    @property
    def failure(self) -> str:
        """Why the record failed; empty if it did not."""
        return self.row.message if self.row.status == "failed" else ""

    def after_attempts(self, attempts: int) -> "Outcome":
        """Return the failure with the number of attempts added to its message."""
        return replace(self, row=self.row | {"message": f"{self.failure} (tried {attempts} times)"})
