"""One HTTP request: its login, its redirects, and what an error status means."""

import base64
import re
import time
from contextlib import suppress
from email.message import Message
from email.utils import parsedate_to_datetime
from functools import lru_cache
from http.client import RemoteDisconnected
from typing import Any
from urllib.error import HTTPError
from urllib.parse import unquote, urlsplit
from urllib.request import HTTPRedirectHandler, OpenerDirector, Request, build_opener

from storage.sources.remote.retries import HttpFailure

TIMEOUT_S = 60.0


def headers_only(url: str) -> Any:
    """Request a file's headers. A server or signed URL that refuses HEAD is asked for a byte."""
    try:
        return web_request(url, "HEAD")
    except (HttpFailure, PermissionError, FileNotFoundError, RemoteDisconnected) as error:
        if isinstance(error, HttpFailure) and error.status in (429, 503):
            raise
    return request_range(url, {"Range": "bytes=0-0"})


def request_range(url: str, headers: dict[str, str]) -> Any:
    """Request a range of a file. The response is the whole file if the server cannot give that."""
    try:
        return web_request(url, headers=headers)
    except HttpFailure as error:
        if error.status != 416:
            raise
    return web_request(url)


def http_time_s(text: str) -> float | None:
    with suppress(ValueError, OverflowError):
        return parsedate_to_datetime(text).timestamp()
    return None


def web_request(url: str, method: str = "GET", headers: dict[str, str] | None = None) -> Any:
    """Send a request and return its response. A login in the URL never follows a redirect."""
    parts = urlsplit(url)
    address = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
    request = Request(address, headers=headers or {}, method=method)
    if parts.username:
        login = unquote(f"{parts.username}:{parts.password or ''}").encode()
        request.add_unredirected_header(
            "Authorization", f"Basic {base64.b64encode(login).decode()}"
        )
    try:
        return _opener().open(request, timeout=TIMEOUT_S)
    except HTTPError as error:
        error.close()
        message = f"HTTP {error.code} {error.reason}"
        if error.code in (401, 403):
            raise PermissionError(message) from None
        if error.code in (404, 410):
            raise FileNotFoundError(message) from None
        raise HttpFailure(message, error.code, _retry_after_s(error.headers)) from None


def _retry_after_s(headers: Message) -> float | None:
    """Read Retry-After, which is in seconds or is a date by the server's own clock."""
    text = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"[0-9]+(?:\.[0-9]+)?", text):
        return float(text)
    then_s, now_s = http_time_s(text), http_time_s(headers.get("Date", "")) or time.time()
    return None if then_s is None else max(then_s - now_s, 0.0)


class _Redirects(HTTPRedirectHandler):
    """Keeps the method; and the login, but only for the server that it was given for."""

    def redirect_request(self, req: Request, *arguments: Any, **named: Any) -> Request | None:
        new = super().redirect_request(req, *arguments, **named)
        if new is not None:
            new.method = req.get_method()
            login = req.get_header("Authorization")
            if login and keeps_login(req.full_url, new.full_url):
                new.add_unredirected_header("Authorization", login)
        return new


def keeps_login(old_url: str, new_url: str) -> bool:
    """Return True if a login may follow this redirect: within one origin, or up to HTTPS."""
    old, new = (
        (url.scheme, url.hostname, url.port or {"http": 80, "https": 443}.get(url.scheme))
        for url in map(urlsplit, (old_url, new_url))
    )
    return old == new or (old, new) == (("http", old[1], 80), ("https", old[1], 443))


@lru_cache(maxsize=1)
def _opener() -> OpenerDirector:
    return build_opener(_Redirects)
