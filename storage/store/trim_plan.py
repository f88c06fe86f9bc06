"""The plan of a `prune` or `remove`. It is kept in the store, so a killed one can be finished."""

from collections.abc import Iterable, Set
from dataclasses import dataclass

from storage.store.errors import DamagedStore
from storage.store.folders import METADATA, WORK, Folder
from storage.store.groups import read_attributes
from storage.store.rows import Row
from storage.store.schema import CLEAN

PLAN = f"{WORK}/trimming"


@dataclass(frozen=True)
class TrimPlan:
    """What is to be deleted from a store."""

    parts: Set[str] = frozenset()  # ids of those that hold anything that goes
    superseded: Set[str] = frozenset()  # entries that stop being results
    without_clean: Set[str] = frozenset()  # entries that lose their clean signal
    names: Set[str] = frozenset()  # records that go, in every version
    recordings: Set[str] = frozenset()  # and recordings, under any name
    mentions: Set[str] = frozenset()  # ids and paths that logs and studies may not keep

    @property
    def command(self) -> str:
        """The command that made the plan."""
        return "remove" if self.names or self.recordings else "prune"

    def deletes(self, row: Row) -> bool:
        """Return True if the plan deletes this row."""
        if row.origin.name in self.names:
            return True
        return bool(row.stored.result) and (
            row.stored.result in self.superseded or row.origin.recording in self.recordings
        )

    def apply_to(self, rows: Iterable[Row]) -> list[Row]:
        """Return the rows as they will be once the plan has been carried out."""
        return [
            row.without(CLEAN) if row.stored.result in self.without_clean else row
            for row in rows
            if not self.deletes(row)
        ]


def read_plan(folder: Folder) -> TrimPlan | None:
    """Return the plan of a `prune` or `remove` that is under way or was killed, or else None."""
    if METADATA not in folder.children(PLAN):
        return None
    try:
        fields = read_attributes(folder, PLAN)
    except DamagedStore:
        if METADATA in folder.children(PLAN):
            raise
        return None  # it was finished just now
    return TrimPlan(**{name: set(words) for name, words in fields.items()})
