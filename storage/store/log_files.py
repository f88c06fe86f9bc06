"""The files of the log of corrections: their names and checksums, and how they are written.

Each save is a new file that never changes, so reviewers need no lock, and may work during a run.
"""

import hashlib
import json
import re
import secrets
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from storage.store.errors import DamagedStore
from storage.store.folders import METADATA, WORK, Folder, writing_to
from storage.store.groups import mark_format, write_group
from storage.store.rows import Row
from storage.store.store import CORRECTIONS
from storage.store.trim_plan import TrimPlan

# The corrected rows, to save working them out; and the log's file names, to notice a lost one.
SUMMARY = f"{WORK}/corrections.json"
_TIME_FORMAT = "%Y%m%dT%H%M%S.%f"
_ID = r"\d{8}T\d{6}\.\d{6}-[0-9a-f]{8}"
_SAVE = re.compile(rf"([0-9a-f]+)_([0-9a-f]+)_({_ID})\.json")
_BATCH = re.compile(rf"batch_{_ID}\.json")

LogContent = dict[str, Any]


class SaveName(NamedTuple):
    """What a file's name says. Names sort by age."""

    id: str
    samples: str  # the digest of the recording
    name_digest: str  # of the name that the record had

    @classmethod
    def parse(cls, file: str) -> "SaveName | None":
        found = _SAVE.fullmatch(file)
        return cls(found[3], found[1], found[2]) if found else None

    @property
    def file(self) -> str:
        return f"{self.samples}_{self.name_digest}_{self.id}.json"


def name_digest(name: str) -> str:
    """Return a short digest of a text, such as a record's name, for use in a file's name."""
    return hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()[:16]


def new_save_id(after: Iterable[SaveName]) -> str:
    """Return the time now or, if a clock was wrong, just after these saves; and a random part."""
    moment = datetime.now(UTC)
    if last := max(after, default=None):
        last_at = datetime.strptime(last.id.partition("-")[0], _TIME_FORMAT).replace(tzinfo=UTC)
        moment = max(moment, last_at + timedelta(microseconds=1))
    return f"{moment.strftime(_TIME_FORMAT)}-{secrets.token_hex(4)}"


def write_checked(folder: Folder, key: str, fields: LogContent) -> None:
    """Write a JSON file that checks its own content and name."""
    with writing_to(folder):
        folder.write(key, _checked(key, fields))


def read_checked(folder: Folder, key: str) -> LogContent:
    """Read such a file. Raise FileNotFoundError or DamagedStore."""
    content = folder.read(key)
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        if _checked(key, fields := json.loads(content)["content"]) == content:
            return fields
    raise DamagedStore(f"{folder.url}/{key} does not match its checksum")


def _checked(key: str, fields: LogContent) -> bytes:
    text = json.dumps(fields)
    checksum = hashlib.sha256(f"{key}\n{text}".encode()).hexdigest()
    return f'{{"sha256": "{checksum}", "content": {text}}}\n'.encode()


class LogFiles:
    """The log's files, as they were when this was made."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._batched: dict[SaveName, LogContent] = {}
        self._batches: list[str] = []
        self.damaged_batches: dict[str, str] = {}  # the problem, by key
        self.listing = folder.children(CORRECTIONS)
        if batches := [f"{CORRECTIONS}/{file}" for file in self.listing if _BATCH.fullmatch(file)]:
            for key in batches:
                self._read_batch(key)
            self.listing = folder.children(CORRECTIONS)  # one may have been finished meanwhile
        self.names = {*filter(None, map(SaveName.parse, self.listing)), *self._batched}

    def _read_batch(self, key: str) -> None:
        try:
            saves = read_checked(self._folder, key)
        except FileNotFoundError:
            return
        except DamagedStore as error:
            self.damaged_batches[key] = error.problem
            return
        self._batches.append(key)
        self._batched |= {name: saves[file] for file in saves if (name := SaveName.parse(file))}

    def read(self, name: SaveName) -> LogContent:
        """Return one save. Raise DamagedStore if it is damaged or lost."""
        try:
            return self._batched.get(name) or read_checked(
                self._folder, f"{CORRECTIONS}/{name.file}"
            )
        except FileNotFoundError:
            raise DamagedStore(f"{self._folder.url}/{CORRECTIONS}/{name.file} is missing") from None

    def write(self, saves: Mapping[SaveName, LogContent]) -> None:
        """Add saves, all or none.

        Several go first into one batch file, which readers take for its saves. If this is killed
        before each has its own file, the next writer finishes the job.
        """
        folder = self._folder
        mark_format(folder)  # an earlier release would ignore the corrections
        if METADATA not in self.listing:
            write_group(folder, CORRECTIONS, {})
        if len(saves) > 1:
            key = f"{CORRECTIONS}/batch_{next(iter(saves)).id}.json"
            write_checked(folder, key, {name.file: fields for name, fields in saves.items()})
            self._batches.append(key)
        self._batched |= saves
        self.finish_batches()

    def finish_batches(self) -> None:
        """Give each save of a batch its own file."""
        for name, fields in self._batched.items():
            write_checked(self._folder, f"{CORRECTIONS}/{name.file}", fields)
        with writing_to(self._folder):
            for key in self._batches:
                self._folder.remove(key)
        self._batched, self._batches = {}, []


def read_summary(folder: Folder) -> tuple[set[SaveName], dict[str, LogContent]]:
    """Return the saves that the log is known to have had, and the corrected columns by key."""
    try:
        fields = read_checked(folder, SUMMARY)
    except (FileNotFoundError, DamagedStore):
        return set(), {}
    return set(filter(None, map(SaveName.parse, fields["files"]))), fields["columns"]


def write_summary(
    folder: Folder, names: Iterable[SaveName], columns: dict[str, LogContent]
) -> None:
    """Write what `read_summary` returns."""
    files = sorted(name.file for name in names)
    write_checked(folder, SUMMARY, {"files": files, "columns": columns})


def erase_corrections(folder: Folder, plan: TrimPlan, staying: Iterable[Row]) -> None:
    """Delete the corrections of the records that a removal takes, given the rows that stay."""
    files, known = LogFiles(folder), read_summary(folder)[0]
    if not files.names and not known:
        return
    files.finish_batches()
    going_names = set(map(name_digest, plan.names))
    going_samples = set(plan.recordings)
    kept = {row.origin.recording for row in staying if row.has_results}
    # Flat lines are alike, so theirs are told apart by name.
    flat = {(text.partition(" ")[0], name_digest(text.partition(" ")[2])) for text in going_samples}
    going = {
        name
        for name in files.names | known
        if name.samples in going_samples
        or (name.samples, name.name_digest) in flat
        or (name.name_digest in going_names and name.samples not in kept)
    }
    write_summary(folder, known - going, {})
    for name in going:
        folder.remove(f"{CORRECTIONS}/{name.file}")
