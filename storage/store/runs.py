"""The entry of each run, and the ids of runs, parts and studies."""

import re
from collections import defaultdict
from collections.abc import Set
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

from pydantic import TypeAdapter, ValidationError

from storage.store.errors import DamagedStore
from storage.store.folders import METADATA, Folder
from storage.store.groups import read_attributes, write_group

_ID_FORMAT = "%Y%m%dT%H%M%S.%f"
_ID = re.compile(r"\d{8}T\d{6}\.\d{6}(-\w+)?")


@dataclass(frozen=True)
class Run:
    """The log entry of one run."""

    id: str
    state: str  # running, finished, interrupted or stopped (by a fault that `message` names)
    source: str
    started: str  # ISO 8601, UTC
    seconds: float
    workers: int
    settings: dict[str, Any]  # by section
    methods: dict[str, dict[str, Any]]  # by stage: name, version, summary, citation
    versions: dict[str, str]  # of ecgflow, Python and the main libraries
    stage_seconds: dict[str, float]  # summed over the records worked on
    counts: dict[str, int]  # found, done, unchanged, skipped, failed, waiting
    message: str = ""
    working_s: float = 0.0  # from the first record handed out to the last one back
    failures: list[list[str]] = field(default_factory=list)  # id and message of the first few
    totals: dict[str, float] = field(default_factory=dict)  # of the whole store, at the run's end
    urgent: dict[str, list[str]] = field(default_factory=dict)  # new urgent findings, by record id


_RUN = TypeAdapter(Run)


def group_ids(folder: Folder, key: str) -> list[str]:
    """Return the ids under "runs", "parts" or "studies", oldest first, ignoring stray files."""
    return [name for name in folder.children(key) if _ID.fullmatch(name)]


def part_keys(folder: Folder, only: str = "") -> dict[str, list[str]]:
    """Map the id of each part, or `only` of one, to its groups. The first is the one to read.

    A part that is rewritten becomes `<id>_1`, `<id>_2` and so on. The oldest complete group counts,
    and the others are leftovers of a kill.
    """
    keys = defaultdict(list)
    for name in group_ids(folder, "parts"):
        if name.startswith(only):
            keys[name.partition("_")[0]].append(f"parts/{name}")
    for same in keys.values():
        if len(same) > 1:
            same.sort(key=lambda key: (METADATA not in folder.children(key), _revision(key)))
    return dict(keys)


def next_revision(key: str) -> str:
    """Return the key that a part gets when it is rewritten."""
    return f"{key.partition('_')[0]}_{_revision(key) + 1}"


def _revision(key: str) -> int:
    number = key.partition("_")[2]
    return int(number) if number.isdecimal() else 0


def time_of(group_id: str) -> datetime:
    """Return the time that the id of a run, a part or a study begins with."""
    return datetime.strptime(group_id.partition("-")[0], _ID_FORMAT).replace(tzinfo=UTC)


def next_id(folder: Folder, key: str) -> str:
    """Return a new id for a run or study: the time now, but later than any id already there."""
    after = [time_of(last) + timedelta(microseconds=1) for last in group_ids(folder, key)[-1:]]
    return max([datetime.now(UTC), *after]).strftime(_ID_FORMAT)


def write_run(folder: Folder, run: Run) -> None:
    """Write or update a run's log entry."""
    write_group(folder, f"runs/{run.id}", asdict(run))


def read_run(folder: Folder, run_id: str) -> Run | None:
    """Return a run's log entry; None if the id is a prune's or a removal's. Raise DamagedStore."""
    attributes = read_attributes(folder, f"runs/{run_id}")
    try:
        return None if "command" in attributes else _RUN.validate_python(attributes)
    except ValidationError:  # format 1 has no checksum to show it
        raise DamagedStore(f"{folder.url}/runs/{run_id}/{METADATA} is damaged") from None


def read_runs(folder: Folder, last: int | None = None) -> list[Run]:
    """Return all readable log entries, or the `last` few, oldest first.

    A run that was killed still says "running" here. `StoreFiles.runs` corrects that.
    """
    runs: list[Run] = []
    for run_id in reversed(group_ids(folder, "runs")):
        with suppress(DamagedStore):  # `Store.problems` names it
            runs += filter(None, [read_run(folder, run_id)])
        if len(runs) == last:
            break
    return runs[::-1]


def trims_since(folder: Folder, known_ids: Set[str]) -> set[str]:
    """Return which of "prune" and "remove" have changed the store since it had these run ids."""
    commands = set()
    for run_id in set(group_ids(folder, "runs")) - known_ids:
        with suppress(DamagedStore):
            commands.add(read_attributes(folder, f"runs/{run_id}").get("command"))
    return {command for command in commands if command}
