"""Shortens paths for a report, since the folders above a source often name people."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

# The folders of a POSIX path, a Windows path or a URL, up to the last part. A folder's name may
# hold single spaces.
FOLDERS = re.compile(
    r"""(?:(?<![^\s'"(=\[])(?:/|[a-z][a-z0-9+]*://+|[A-Za-z]:[\\/]|\\\\))"""
    r"""(?:[^\s/\\'"]+(?: [^\s/\\'":;,]+){0,3}[\\/]+)+"""
)


@dataclass(frozen=True)
class Redactor:
    """Shortens the paths in a text to the part that lies within a source, or else the last part."""

    sources: tuple[str, ...] | None  # None leaves paths as they are

    @classmethod
    def of(cls, sources: Iterable[str], *, show_paths: bool) -> "Redactor":
        rooted = {source.rstrip("/\\") for source in sources if FOLDERS.match(source + "/")}
        return cls(None if show_paths else tuple(sorted(rooted, key=lambda s: (-len(s), s))))

    def __call__(self, text: str | None) -> str:
        if not text or self.sources is None or not ("/" in text or "\\" in text):
            return text or ""
        for source in self.sources:
            text = text.replace(source, last_part(source))
        return FOLDERS.sub("…/", text)


def last_part(source: str) -> str:
    """Return the last part of a path or URL, without any password or query."""
    if "://" in source:
        source = re.sub(r"://[^/]*@", "://", source).partition("?")[0]
    return re.split(r"[/\\]", source.rstrip("/\\"))[-1]
