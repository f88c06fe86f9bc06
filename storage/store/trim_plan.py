"""What a `prune` or `remove` has set out to take from the store. It outlives one that is killed."""

from collections.abc import Iterable, Set
from dataclasses import dataclass

from storage.store.folders import METADATA, WORK, Folder
from storage.store.groups import read_attributes
from storage.store.rows import Row
from storage.store.schema import CLEAN

PLAN = f"{WORK}/trimming"


@dataclass(frozen=True)
class TrimPlan:
    parts: Set[str] = frozenset()  # ids of those that hold anything that goes
    superseded: Set[str] = frozenset()  # entries that stop being results
    without_clean: Set[str] = frozenset()  # entries that lose their clean signal
    names: Set[str] = frozenset()  # records that go, in every version
    recordings: Set[str] = frozenset()  # and recordings, under any name
    mentions: Set[str] = frozenset()  # ids and paths that logs and studies may not keep

    def takes(self, row: Row) -> bool:
        if row.origin.name in self.names:
            return True
        return bool(row.stored.result) and (
            row.stored.result in self.superseded or row.origin.recording in self.recordings
        )

    def leaves(self, rows: Iterable[Row]) -> list[Row]:
        """The rows as they are afterwards."""
        return [
            row.without(CLEAN) if row.stored.result in self.without_clean else row
            for row in rows
            if not self.takes(row)
        ]


def read_plan(folder: Folder) -> TrimPlan | None:
    """None unless a `prune` or `remove` is under way, or was killed."""
    if METADATA not in folder.children(PLAN):
        return None
    return TrimPlan(**{name: set(words) for name, words in read_attributes(folder, PLAN).items()})
