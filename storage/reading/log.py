"""Read the log of corrections: which of them belong to a record, and which are in force."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import version

from ecgtasks.review import Correction, LogEntry
from storage.store import Row, Value
from storage.store.errors import DamagedStore
from storage.store.folders import Folder, LocalFolder
from storage.store.log_files import (
    LogFiles,
    SaveName,
    name_digest,
    read_summary,
    write_summary,
)
from storage.store.store import CORRECTIONS

OTHER_TIMES = "the record had another length or sampling rate when it was made"
REMEDY = (
    "It held corrections of '{}'. Copy it back from a backup; or else export that record's other "
    "corrections, take all back with `ecgflow correct --undo`, and give the export to `correct`"
)
MAIN_RESULTS = ("findings", "beats", "s_beats", "v_beats", "af_episodes", "vt_episodes", "pauses")
READING_THREADS = 16  # an object store answers each small file slowly


@dataclass(frozen=True)
class Save:
    """One file of the log: corrections that were made together, or an undo of earlier saves."""

    name: SaveName
    record: str = ""  # its id at the time
    reviewer: str = ""
    corrections: tuple[Correction, ...] = ()
    undoes: tuple[str, ...] = ()  # ids
    duration_s: float = 0.0  # of the record
    results: str = ""  # the `results_digest` of what the reviewer saw
    damage: str = ""  # why it cannot be read

    def fits(self, row: Row) -> bool:
        """Return True if its times hold for this reading of its file, as with other leads."""
        return self.name.samples == row.origin.samples or self.duration_s == row.duration_s


def results_digest(row: Row) -> str:
    """Return a digest of the machine's main results, to tell when a run has changed them."""
    return name_digest(repr([row[name] for name in MAIN_RESULTS]))


class CorrectionLog:
    """A store's corrections, as they were when this was made.

    Parameters
    ----------
    folder
        The store's.
    machine_rows
        Returns the table of records. It is seldom needed, and slow to load.
    earlier
        The same store's log as it was before. What that has read and worked out is kept.
    """

    def __init__(
        self,
        folder: Folder,
        machine_rows: Callable[[], Iterable[Row]],
        earlier: "CorrectionLog | None" = None,
    ) -> None:
        self._folder, self._machine_rows = folder, machine_rows
        known, columns = read_summary(
            folder
        )  # first, so that it names no file too new to be listed
        self.files = LogFiles(folder)
        self._saves: dict[SaveName, Save] = earlier._saves if earlier else {}
        self._columns: dict[str, dict[str, Value]] = (earlier._columns if earlier else {}) | columns
        self._summary = known, set(columns)
        self._by_samples: dict[str, list[SaveName]] = defaultdict(list)
        self._by_name: dict[str, list[SaveName]] = defaultdict(list)
        for name in known | self.files.names:
            self._by_samples[name.samples].append(name)
            self._by_name[name.name_digest].append(name)

    @property
    def all_names(self) -> list[SaveName]:
        """The names of all saves, oldest first, with those that are lost."""
        return sorted(name for names in self._by_samples.values() for name in names)

    def __bool__(self) -> bool:
        return bool(self._by_samples)

    def names(self, row: Row) -> list[SaveName]:
        """Return the names of a record's saves, oldest first.

        They are those of its samples, under any name; and those of its name whose samples no other
        record has, as when the file has since been read with other leads.
        """
        if not self or not row.has_results:
            return []
        samples, digest = row.origin.samples, name_digest(row.origin.name)
        own = self._by_samples.get(samples, [])
        if own and row.no_signal_s == row.duration_s:  # flat lines are alike, but are no copies
            own = [name for name in own if name.name_digest == digest]
        ids = {name.id for name in own}
        stale = [
            n for n in self._by_name.get(digest, ()) if n.samples != samples and n.id not in ids
        ]
        return sorted([*own, *(n for n in stale if row.current and n.samples not in self._held)])

    @cached_property
    def _held(self) -> set[str]:
        return {row.origin.samples for row in self._machine_rows() if not row.duplicate}

    def saves(self, row: Row) -> list[Save]:
        """Return a record's saves that have not been undone, oldest first."""
        return self._in_force(self.names(row))

    def orphans(self) -> list[Save]:
        """Return the saves in force that belong to no record of the store."""
        # A save that was copied for a new reading of its file has the same id and name.
        claimed = {(n.id, n.name_digest) for row in self._machine_rows() for n in self.names(row)}
        return self._in_force(
            sorted(n for n in self.files.names if (n.id, n.name_digest) not in claimed)
        )

    def _in_force(self, names: list[SaveName]) -> list[Save]:
        saves = self.read(names)
        undone = {save_id for save in saves for save_id in save.undoes}
        return [save for save in saves if save.name.id not in undone and not save.undoes]

    def entries(self, row: Row) -> list[LogEntry]:
        """Return a record's corrections, oldest first, with a problem if they are not its own."""
        made = [
            (correction, save.fits(row))
            for save in self.saves(row)
            for correction in save.corrections
        ]
        own = {correction for correction, is_own in made if is_own}
        return [
            LogEntry(correction, "" if is_own else OTHER_TIMES)
            for correction, is_own in made
            if is_own or correction not in own  # or else it has been carried over
        ]

    def damage(self, row: Row) -> list[str]:
        """Return what is wrong with each of a record's saves that cannot be read."""
        return [save.damage for save in self.saves(row) if save.damage]

    def problems(self) -> dict[str, str]:
        """Return what is damaged or lost and has not been undone, by its place in the store."""
        problems = dict(self.files.damaged_batches)
        self.read(self.all_names)
        for row in self._machine_rows() if self else ():
            for save in self.saves(row):
                if save.damage:
                    problems[f"{CORRECTIONS}/{save.name.file}"] = (
                        f"{save.damage}. {REMEDY.format(row.record)}"
                    )
        return problems | {
            f"{CORRECTIONS}/{s.name.file}": s.damage for s in self.orphans() if s.damage
        }

    def read(self, names: list[SaveName]) -> list[Save]:
        """Return these saves. One that cannot be read is empty, and says why."""
        unread = [name for name in names if name not in self._saves or self._saves[name].damage]
        if len(unread) > 1 and not isinstance(self._folder, LocalFolder):
            with ThreadPoolExecutor(READING_THREADS) as threads:
                self._saves.update(zip(unread, threads.map(self._read, unread), strict=True))
        else:
            self._saves.update((name, self._read(name)) for name in unread)
        return [self._saves[name] for name in names]

    def _read(self, name: SaveName) -> Save:
        try:
            fields = self.files.read(name)
        except DamagedStore as error:
            return Save(name, damage=error.problem)
        corrections = tuple(Correction(**each) for each in fields["corrections"])
        return replace(
            Save(name, **fields), corrections=corrections, undoes=tuple(fields["undoes"])
        )

    def columns(self, row: Row, work_out: Callable[[], dict[str, Value]]) -> dict[str, Value]:
        """Return the columns that a record's corrections change; `work_out` gives them anew."""
        if not (key := self.key(row)):
            return {}
        if key not in self._columns:
            self._columns[key] = work_out()
        return self._columns[key]

    def key(self, row: Row) -> str:
        """Return a digest of all that a row's corrected columns depend on; "" if it has none."""
        saves = [(save.name.id, bool(save.damage)) for save in self.saves(row)]
        inputs = saves, row.stored.result, row.stored.outputs, row.message, self._release
        return name_digest(repr(inputs)) if saves else ""

    @cached_property
    def _release(self) -> str:
        return version("ecgflow")

    def remember(self, machine_rows: list[Row]) -> None:
        """Store the names of the saves, and the columns worked out so far, for later readers."""
        names = {name for row in machine_rows for name in self.names(row)} | self.files.names
        keys = {self.key(row) for row in machine_rows if names} & self._columns.keys()
        if (names, keys) != self._summary:
            write_summary(self._folder, names, {key: self._columns[key] for key in sorted(keys)})
            self._summary = names, keys
