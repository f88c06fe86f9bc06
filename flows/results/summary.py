"""What a run tells its caller."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from ecgtasks.findings import FINDING_KINDS
from storage.names import listed

MOST_IN_HEADLINE = 10


@dataclass(frozen=True)
class RunSummary:
    """What a run did. The counts are of records."""

    store: str
    report: Path | None
    seconds: float
    done: int
    unchanged: int
    skipped: int  # files that hold no ECG
    waiting: int  # files still being written, left for the next run
    failures: dict[str, str]  # message by record id
    warnings: dict[str, str]  # of the records done in this run
    stages: dict[str, dict[str, int]] = field(default_factory=dict)  # records by stage and reason
    not_archived: dict[str, str] = field(default_factory=dict)  # channels and annotations, by id
    # Of the whole store:
    lossy: int = 0  # recordings that have only a lossy archive
    archive_bytes: int = 0
    store_bytes: int = 0  # all its files
    clean_bytes: int = 0  # of those, the clean signals
    # The kinds of urgent finding that no earlier run announced, by record id, most serious first.
    urgent: dict[str, list[str]] = field(default_factory=dict)

    def __str__(self) -> str:
        counts = {
            "done": self.done,
            "unchanged": self.unchanged,
            "skipped": self.skipped,
            "waiting": self.waiting,
            "failed": len(self.failures),
        }
        return ", ".join(f"{n} {name}" for name, n in counts.items() if n or name == "done")

    @property
    def headline(self) -> str:
        """One line with the counts, and the first few urgent and failed records."""
        urgent = (f"{record} ({titles_of(kinds)})" for record, kinds in self.urgent.items())
        parts = [str(self)]
        if self.urgent:
            parts.append(f"Urgent: {listed(urgent, MOST_IN_HEADLINE)}")
        if self.failures:
            parts.append(f"Failed: {listed(self.failures, MOST_IN_HEADLINE)}")
        return ". ".join(parts)


def titles_of(kinds: Iterable[str]) -> str:
    """Return kinds of finding in words. One from a later release keeps its name."""
    return "; ".join(FINDING_KINDS[kind].title if kind in FINDING_KINDS else kind for kind in kinds)
