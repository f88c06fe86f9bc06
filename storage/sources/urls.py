"""Tells a URL from a path, and keeps its secrets out of messages."""

import re

PHYSIONET = "physionet:"
NAMELESS = "%2F"  # in a path, stands for the folder between the two slashes of a key such as a//b
_URL = re.compile(r"[A-Za-z][\w+.-]+(?:://|::)")


def is_remote(source: str) -> bool:
    """Return True for a URL or a PhysioNet name, and False for a path or a file:// URL."""
    if source.startswith("file://"):
        return False
    return source.startswith(PHYSIONET) or _URL.match(source) is not None


def is_web(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


def without_credentials(text: str) -> str:
    """Drop user names, passwords and signed queries from the URLs in `text`."""
    return re.sub(r"(://[^\s?]*)\?[^\s'\"]*", r"\1", re.sub(r"://[^/\s]*@", "://", text))
