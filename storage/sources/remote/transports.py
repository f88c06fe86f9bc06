"""Ask about, list and open remote files: by plain HTTP, or through fsspec."""

import html
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import Any, BinaryIO
from urllib.parse import quote, unquote, urljoin, urlsplit

from ecgtasks.core.errors import EcgflowError
from storage.sources.limits import LARGEST_INDEX_BYTES, READ_BYTES
from storage.sources.progress import report_progress
from storage.sources.remote.web import headers_only, http_time_s, request_range, web_request
from storage.sources.urls import NAMELESS, is_web, without_credentials

_VERSION_KEYS = ("ETag", "etag", "md5Hash", "CRC", "checksum")
_TIME_KEYS = ("LastModified", "last_modified", "mtime", "updated", "modify", "created")
_LINK = re.compile(r"""<a\s[^>]*?href\s*=\s*["']([^"'?#]+)["']""", re.I)


@dataclass(frozen=True)
class Facts:
    is_folder: bool
    size: int = 0
    version: str = ""
    modified_s: float = 0.0


def child_url(url: str, path: str) -> str:
    """Add a path to a URL, before a signed query or the rest of a chain: zip://a::s3://b/c.zip."""
    head, mark, tail = url.partition("?" if is_web(url) else "::")
    slash = "" if head.endswith("/") else "/"
    if is_web(url):
        path = quote(path, errors="surrogateescape")
    elif _is_s3(url):
        path = "/".join("" if part == NAMELESS else part for part in path.split("/"))
    return f"{head}{slash}{path}{mark}{tail}"


def parent_and_name(url: str) -> tuple[str, str]:
    head, mark, tail = url.partition("?" if is_web(url) else "::")
    parent, _, name = head.rstrip("/").rpartition("/")
    return f"{parent}/{mark}{tail}", unquote(name) if is_web(url) else name


def facts_of(url: str) -> Facts:
    """Ask the server what it knows of a file or folder, without downloading it."""
    if not is_web(url):
        system, path = _file_system(url)
        system.invalidate_cache(path)
        return _facts(system.info(path))
    with headers_only(url) as response:
        headers = response.headers
        is_page = urlsplit(response.url).path.endswith("/") or "html" in headers.get_content_type()
        size = headers.get("Content-Range", headers.get("Content-Length", "")).rpartition("/")[2]
        return Facts(
            is_page,
            int(size) if size.isdecimal() else 0,
            headers.get("ETag") or headers.get("Last-Modified", ""),
            http_time_s(headers.get("Last-Modified", "")) or 0.0,
        )


def children_of(url: str) -> dict[str, Facts | None]:
    """List a folder. A folder's name ends in a slash: in a bucket, a file may have the same name.

    A file on a web page has None for its facts, and must be asked about separately.
    """
    if not is_web(url):
        return dict(_children_through_fsspec(url))
    with web_request(url) as response:
        page, base = response.read(LARGEST_INDEX_BYTES).decode(errors="replace"), response.url
    children: dict[str, Facts | None] = {}
    for link in _LINK.findall(page):
        target = urljoin(base, html.unescape(link))
        name = unquote(target.removeprefix(base), errors="surrogateescape")
        if target.startswith(base) and re.fullmatch(r"(?!\.)[^/]+/?", name):
            children[name] = Facts(True) if name.endswith("/") else None
    return children


def _children_through_fsspec(url: str) -> Iterator[tuple[str, Facts]]:
    system, path = _file_system(url)
    system.invalidate_cache(path)
    if _is_s3(url) and (slashes := url[len(url.rstrip("/")) + 1 :]):
        # `ls` would drop the slashes at the end, and list the folder above.
        for key, item in system.find(path, prefix=slashes, detail=True).items():
            name, slash, _ = key[len(path) + 1 + len(slashes) :].partition("/")
            if name or slash:
                yield (name or NAMELESS) + slash, Facts(True) if slash else _facts(item)
        return
    for item in system.ls(path, detail=True):
        facts = _facts(item)
        if item["name"].strip("/") != path.strip("/"):
            yield item["name"].rstrip("/").rpartition("/")[2] + "/" * facts.is_folder, facts
        elif _is_s3(url) and facts.is_folder and item["name"] == f"{path}/":
            yield f"{NAMELESS}/", facts


def _is_s3(url: str) -> bool:
    return url.startswith(("s3://", "s3a://"))


@contextmanager
def open_seekable(url: str) -> Iterator[BinaryIO]:
    """Open a file that is not on the web."""
    system, path = _file_system(url)
    with system.open(path, "rb", block_size=READ_BYTES) as stream:
        yield stream  # while `system` lives: a zip file closes with it


def append_rest(url: str, file: BinaryIO, size: int) -> None:
    """Add what `file`, open for appending, lacks. It starts again if the server cannot resume.

    `size` is that of the whole, or 0 if the listing gave none.
    """
    if not is_web(url):
        with open_seekable(url) as stream:
            stream.seek(file.tell())
            _copy(url, stream.read, file, size)
        return
    with request_range(url, {"Range": f"bytes={file.tell()}-"} if file.tell() else {}) as response:
        if not response.headers.get("Content-Range", "").startswith(f"bytes {file.tell()}-"):
            file.seek(0)
            file.truncate()
            if response.status == 206:
                raise OSError("the server sent another part of it than was asked for")
        _copy(url, response.read1, file, file.tell() + response.length if response.length else size)
        if response.length:
            raise OSError(f"the connection was lost {response.length} bytes before its end")


def _copy(url: str, read: Callable[[int], bytes], file: BinaryIO, size: int) -> None:
    name, whole = parent_and_name(url)[1], f" of {size / 1e6:,.1f}" if size else ""
    while piece := read(READ_BYTES // 16):
        file.write(piece)
        report_progress(f"Downloading {name}: {file.tell() / 1e6:,.1f}{whole} MB")


def _file_system(url: str) -> tuple[Any, str]:
    from fsspec import url_to_fs

    try:
        return url_to_fs(url)
    except (ImportError, ValueError) as error:
        hint = "install ecgflow[s3]" if url.startswith("s3") else str(error)
        raise EcgflowError(without_credentials(f"{url} cannot be read: {hint}")) from None


def _facts(info: dict[str, Any]) -> Facts:
    if info["type"] == "directory":
        return Facts(True)
    modified = next((info[key] for key in _TIME_KEYS if info.get(key)), "")
    version = next((info[key] for key in _VERSION_KEYS if info.get(key)), modified)
    modified_s = modified.timestamp() if isinstance(modified, datetime) else modified
    return Facts(
        False,
        int(info.get("size") or 0),
        str(version),
        float(modified_s) if isinstance(modified_s, int | float) else 0.0,
    )
