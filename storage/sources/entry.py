"""What the listing of a source says of each record, and what opening one gives."""

from collections.abc import Iterable
from dataclasses import dataclass

from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.recording import Header, Recording

MOST_NAMED = 12  # a file of a thousand variables must still fit in its row


class MalformedRecord(EcgflowError):
    """A record that is damaged or ambiguous. A fault that may pass is an OSError instead."""


class BadContent(Exception):
    """Why a file cannot be read, as in "is cut short". Opening puts the file's name before it."""


class NotAnEcg(EcgflowError):
    """An intact file that holds no ECG. It is skipped, and is no failure."""


class SourceIsStore(EcgflowError):
    """The source is a Zarr store. `storage.reading.inputs` lists the records of such a source."""


@dataclass(frozen=True, slots=True)
class ZipMember:
    """Where a file lies in a zip file, and how it is packed."""

    name: str
    offset: int
    packed_size: int
    size: int
    method: int
    checksum: int
    encrypted: bool


@dataclass(frozen=True, slots=True)
class FileStamp:
    url: str  # an absolute path, or an fsspec URL
    size: int  # -1 for a file that is named but absent; 0 where the source gives no sizes
    version: str  # changes when the content may have: modification time, ETag or checksum
    modified_s: float = 0.0  # since the epoch; 0 where unknown
    name: str = ""  # as the record's header calls it
    renamed: bool = False  # found under the header's own name instead
    # If `url` is a zip file: the member meant, after any zip files around it. The size and the
    # version stay those of the file at `url`.
    inside: tuple[ZipMember, ...] = ()
    gzipped: bool = False  # found with .gz after its name


@dataclass(frozen=True, slots=True)
class StackItem:
    """Where a record lies in an array of many."""

    array: str
    axis: int
    index: int
    listed: tuple[str, ...]  # the file's variables that became records, or their ids


@dataclass(frozen=True, slots=True)
class SourceEntry:
    """A record as found without reading its samples. It is small, and travels to a worker."""

    record_id: str
    path: str  # of its main file under SOURCE, with the extension and forward slashes
    format: str  # as its name suggests
    files: tuple[FileStamp, ...]  # every file that it is read from, the main one first
    values: int  # about how many samples x leads it holds, for batching and progress
    unread: tuple[str, ...] = ()  # other files named after it, such as its annotations
    unread_members: tuple[str, ...] = ()  # files in its zip file that no record is read from
    item: StackItem | None = None  # if its file holds a stack of records


@dataclass(frozen=True)
class OpenRecord:
    """A record's ECG, and all else that its reader has to say."""

    recording: Recording
    warnings: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()  # channels that are not ECG
    # All else that deleting the source would lose, as phrases: "sheet 2", "the median beats".
    not_archived: tuple[str, ...] = ()
    format: str = ""  # as its content shows; `open_record` fills it in
    # For each lead, the largest error of rounding its values to whole steps; or () for none.
    rounding_steps: tuple[float, ...] = ()

    @property
    def rounding_uv(self) -> tuple[float, ...]:
        """For each lead, the largest error that reading it made; () if every lead is exact."""
        pairs = zip(self.rounding_steps, self.recording.header.leads, strict=False)
        errors_uv = tuple(1000 * steps * abs(lead.step_mv) for steps, lead in pairs)
        return errors_uv if any(errors_uv) else ()


@dataclass(frozen=True)
class RecordFacts:
    """What can be said of a record without reading it through."""

    header: Header
    warnings: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    not_archived: tuple[str, ...] = ()


def counted(count: int, noun: str) -> str:
    """Return a phrase such as "1 line" or "3 lines"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def first_few(names: Iterable[str], noun: str) -> tuple[str, ...]:
    """Return the names without repeats; of a long list, the first ones and a count of the rest."""
    distinct = tuple(dict.fromkeys(names))
    if len(distinct) <= MOST_NAMED:
        return distinct
    return (*distinct[:MOST_NAMED], counted(len(distinct) - MOST_NAMED, f"more {noun}"))
