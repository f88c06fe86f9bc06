"""A source at a URL: an object store, a web folder, or anything else that fsspec reads."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from posixpath import join, normpath

from storage.sources.decoding import decode
from storage.sources.discovery.tree import FolderContents, Item, Result
from storage.sources.entry import FileStamp
from storage.sources.files import stays_inside
from storage.sources.formats.table import UNKNOWN, format_of
from storage.sources.limits import LARGEST_HEADER_BYTES
from storage.sources.remote.fetching import ask_stamp, local_copy, stamp_from
from storage.sources.remote.retries import with_retries
from storage.sources.remote.transports import (
    Facts,
    child_url,
    children_of,
    facts_of,
    parent_and_name,
)
from storage.sources.urls import is_web, without_credentials

RECORDS = "RECORDS"
CONNECTIONS = 8
DEEPEST = 32  # a server does not say which folders are links, so a loop ends only here


class RemoteTree:
    def __init__(self, root: str, only: str | None = None) -> None:
        self.root = root
        self.only = only  # the one record that is wanted
        self.known: dict[str, Facts | None] = {}
        self._listed_below: dict[str, set[str]] = {}  # by a RECORDS file in a folder above

    def scan(self, folder: str) -> FolderContents:
        """List a folder. Where a RECORDS file names its records, all else in it is passed over."""
        found, listed = self.contents(folder), self._listed_below.get(folder)
        has_no_index = not (found.files or found.folders)
        if listed is None and self.only is None and (RECORDS in found.files or has_no_index):
            if (stamp := self.stamp(join(folder, RECORDS), RECORDS)).size < 0:
                return found
            try:
                with local_copy(stamp) as path:
                    lines = decode(path.read_bytes()).splitlines()
            except OSError as error:
                return found if has_no_index else FolderContents(error=str(error))
            listed = {normpath(line) + "/" * line.endswith("/") for line in map(str.strip, lines)}
            listed = set(filter(stays_inside, listed)) - {".", "./"}
        return self._only_listed(folder, found, listed) if listed else found

    def _only_listed(self, folder: str, found: FolderContents, listed: set[str]) -> FolderContents:
        """Keep what RECORDS lists, even if not found: it is asked for by name, or gets a row."""
        below: defaultdict[str, set[str]] = defaultdict(set)
        for path in listed:
            first, slash, rest = path.partition("/")
            below[first] |= {rest} if slash else set()
        files, absent = set(), set(below) - set(found.folders)
        for name in found.files:
            if names := listed & {name, name.partition(".")[0], name.rpartition(".")[0]}:
                files.add(name)
                absent -= names
        holds_others = found.folders or found.files - {RECORDS}
        if len(absent) == len(below) and holds_others and folder not in self._listed_below:
            return found  # the list is of some other layout
        records = {name for name in absent if not below[name]}
        files |= {name if format_of(name) != UNKNOWN else f"{name}.hea" for name in records}
        folders = sorted(below.keys() & found.folders | absent - records)
        for name in folders:
            if (
                below[name] and "" not in below[name]
            ):  # a folder that is listed whole may have its own RECORDS
                self._listed_below[join(folder, name)] = below[name]
        return FolderContents(frozenset(files), tuple(folders))

    def contents(self, folder: str) -> FolderContents:
        prefix = f"{folder}/" if folder else ""
        url = self.url(prefix)
        if folder.count("/") >= DEEPEST:
            return FolderContents(error="it is nested too deeply, perhaps in a loop of links")
        try:
            children = with_retries(url, lambda: children_of(url))
        except OSError as error:
            if self.only is None or not isinstance(error, FileNotFoundError | PermissionError):
                return FolderContents(error=str(error))
            children = {}
        if self.only and not any(name.startswith(self.only) for name in children):
            children |= self._probe(self.only)
        self.known |= {prefix + name: facts for name, facts in children.items()}
        folders = {name[:-1] for name in children if name.endswith("/")}
        files = {
            name
            for name, facts in children.items()
            # Some tools mark each folder with an empty object of its name.
            if not name.endswith("/") and not (name in folders and facts and not facts.size)
        }
        return FolderContents(frozenset(files), tuple(sorted(folders)))

    def _probe(self, name: str) -> dict[str, Facts | None]:
        """Ask for a record by name, since a file may be readable where its folder is not."""
        stem, _, suffix = name.rpartition(".")
        headers = [f"{stem}.hea"] if suffix.lower() in ("dat", "mat") else []
        headers += [f"{name}.hea"] if format_of(name) in (None, UNKNOWN) else []
        for file in (*headers, name):
            if ask_stamp(self.url(file), file).size >= 0:
                return {file: None}
        return {}

    def is_new(self, folder: str) -> bool:
        return True

    def url(self, path: str) -> str:
        return child_url(self.root, path)

    def stamp(self, path: str, name: str) -> FileStamp:
        url, facts = self.url(path), self.known.get(path)
        try:
            return stamp_from(url, name, facts) if facts else ask_stamp(url, name)
        except OSError:
            return FileStamp(url, 0, "", name=name)  # its record fails alone, when it is opened

    def read_header(self, stamp: FileStamp) -> bytes:
        with local_copy(stamp) as path, path.open("rb") as file:
            return file.read(LARGEST_HEADER_BYTES + 1)

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        pool = ThreadPoolExecutor(CONNECTIONS)
        try:
            yield from pool.map(work, items)
        finally:
            pool.shutdown(cancel_futures=True)


def locate_url(url: str) -> tuple[RemoteTree, str | None]:
    """Return the folder that `url` is; or the folder that it is in, and its name there."""
    try:
        if with_retries(url, lambda: _is_folder(url)):
            return RemoteTree(re.sub(r"(?<=\w)//+$", "/", url)), None
    except (FileNotFoundError, PermissionError) as error:
        with suppress(OSError):  # a web folder without an index page is known by its RECORDS
            if is_web(url) and ask_stamp(child_url(url, RECORDS), RECORDS).size >= 0:
                return RemoteTree(url), None
        if isinstance(error, PermissionError):
            raise
    parent, name = parent_and_name(url)
    if parent.endswith("://"):
        raise FileNotFoundError(f"{without_credentials(url)} does not exist")
    return RemoteTree(parent, name), name


def _is_folder(url: str) -> bool:
    """Return True for a folder. In a bucket, a file of the same name wins if it is a record."""
    if (facts := facts_of(url)).is_folder or is_web(url):
        return facts.is_folder
    may_be_record = facts.size > 0 and format_of(url) not in (None, UNKNOWN)
    return not may_be_record and bool(children_of(url))
