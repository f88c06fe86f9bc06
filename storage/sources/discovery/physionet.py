"""`physionet:mitdb`: an open database on PhysioNet, listed and verified by its checksums."""

import os
import re
from functools import lru_cache
from urllib.parse import unquote, urlsplit

from ecgtasks.core.errors import EcgflowError
from storage.sources.discovery.remote_tree import RemoteTree
from storage.sources.discovery.tree import FolderContents, folders_of
from storage.sources.entry import FileStamp
from storage.sources.files import stays_inside
from storage.sources.remote.fetching import CHECKSUM, ask_stamp, local_copy
from storage.sources.remote.retries import with_retries
from storage.sources.remote.transports import child_url
from storage.sources.remote.web import web_request
from storage.sources.urls import PHYSIONET, without_credentials

DEFAULT_URL = "https://physionet.org"
_SOURCE = re.compile(r"/*([A-Za-z0-9][\w.-]*)(?:/(\d+\.\d+(?:\.\d+)?))?(?:/(.*))?")
_DATABASE_FILE = re.compile(r"(https?://[^?]*?/files/[^/]+/\d+(?:\.\d+)+/)([^?]+)")
_CHECKSUM_LINE = re.compile(r"^([0-9a-fA-F]{64}) [ *]?(?:\./)?(.*?)\r?$", re.MULTILINE)


class Database(RemoteTree):
    """One folder of a database, and all below it."""

    def __init__(self, root: str, checksums: dict[str, str], only: str | None) -> None:
        super().__init__(root, only)
        self.checksums, self.folders = checksums, folders_of(checksums)

    def contents(self, folder: str) -> FolderContents:
        return self.folders.get(folder, FolderContents())

    def stamp(self, path: str, name: str) -> FileStamp:
        if path not in self.checksums:
            return FileStamp("", -1, "", name=name)
        return FileStamp(self.url(path), 0, CHECKSUM + self.checksums[path], name=name)


def locate_database(source: str) -> tuple[Database, str | None]:
    """Locate `physionet:NAME[/VERSION][/FOLDER or RECORD]`, by default in its latest version."""
    root, within = _resolve(source)
    try:
        checksums = _checksums(root)
    except (FileNotFoundError, PermissionError):
        name, version = root.split("/")[-3:-1]
        raise EcgflowError(f"PhysioNet has no open files for {name}, version {version}") from None
    is_folder = not within or any(path.startswith(f"{within}/") for path in checksums)
    folder, _, record = (within, "", None) if is_folder else within.rpartition("/")
    prefix = f"{folder}/" if folder else ""
    below = {p.removeprefix(prefix): c for p, c in checksums.items() if p.startswith(prefix)}
    return Database(RemoteTree(root).url(prefix), below, record), record


def fetch_verified(url: str) -> bytes:
    """Download a remote file. One of a PhysioNet database must match its checksum.

    Raises FileNotFoundError if it is absent, and another OSError if it cannot be fetched.
    """
    if url.startswith(PHYSIONET):
        url = child_url(*_resolve(url))
    match = _DATABASE_FILE.fullmatch(url)
    if match and (checksums := _checksums_if_published(match[1])):
        checksum = checksums.get(unquote(match[2]))
        file = FileStamp(url, 0 if checksum else -1, f"{CHECKSUM}{checksum}")
    else:
        file = ask_stamp(url, "")
    if file.size < 0:
        raise FileNotFoundError(f"{without_credentials(url)} does not exist")
    with local_copy(file) as path:
        return path.read_bytes()


def _resolve(source: str) -> tuple[str, str]:
    """Return the URL of a database's version, and the path within it."""
    if not (match := _SOURCE.fullmatch(source.removeprefix(PHYSIONET))):
        raise EcgflowError(f"{source} names no database; write it as physionet:mitdb")
    site = os.environ.get("ECGFLOW_PHYSIONET_URL", DEFAULT_URL).rstrip("/")
    version = match[2] or _latest_version(site, match[1])
    return f"{site}/files/{match[1]}/{version}/", (match[3] or "").strip("/")


def _checksums(root: str) -> dict[str, str]:
    text = _page(f"{root}SHA256SUMS.txt")[1].decode(errors="replace")
    return {
        path: digest.lower() for digest, path in _CHECKSUM_LINE.findall(text) if stays_inside(path)
    }


@lru_cache(maxsize=4)  # one list serves the annotations of every record
def _checksums_if_published(root: str) -> dict[str, str]:
    try:
        return _checksums(root)
    except FileNotFoundError:
        return {}


def _page(url: str) -> tuple[str, bytes]:
    """Return the path that `url` leads to, and the page that is there."""

    def fetch() -> tuple[str, bytes]:
        with web_request(url) as response:
            return urlsplit(response.url).path, response.read()

    return with_retries(url, fetch)


def _latest_version(site: str, name: str) -> str:
    """Find a database's latest version, to which its page redirects."""
    try:
        version = re.search(r"/(\d+(?:\.\d+)+)/?$", _page(f"{site}/content/{name}/")[0])
    except FileNotFoundError:
        raise EcgflowError(f"PhysioNet has no database called {name}") from None
    if not version:
        raise EcgflowError(f"name a version of {name}, as in physionet:{name}/1.0.0")
    return version[1]
