"""Users' names, made safe for paths, terminals and logs."""

import hashlib
import os
import re
from collections.abc import Iterable
from pathlib import Path

from ecgtasks.core.errors import EcgflowError

LONGEST_NAME_BYTES = 240  # of the usual 255, which leaves room for a suffix
LONGEST_QUOTE = 60  # characters of a user's text in a message
_CONTROL = r"\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff"
_UNPRINTABLE = re.compile(f"[{_CONTROL}]")
_NOT_IN_PATHS = re.compile(f'[{_CONTROL}\\\\:*?"<>|]') if os.name == "nt" else _UNPRINTABLE


def printable(text: str) -> str:
    """Return text as one plain line, with control characters and undecodable bytes spelled out."""
    return _UNPRINTABLE.sub(_backslashed, text)


def quoted(text: str) -> str:
    """Return a user's text in quotes, short and safe enough for a message."""
    return f"'{printable(text[:LONGEST_QUOTE])}{'...' * (len(text) > LONGEST_QUOTE)}'"


def listed(texts: Iterable[str], most: int = 12) -> str:
    """Return the first few texts with commas between them, and how many more there are."""
    texts = list(texts)
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return printable(", ".join(texts[:most])) + more


def storable(name: str) -> str:
    """Return a file's name as valid Unicode on one line. Anything else is written as %XX."""
    return _UNPRINTABLE.sub(_percent_encoded, name)


def output_path(folder: Path, record_id: str, suffix: str) -> Path:
    """Return the path of a record's file under `folder`. No id can lead out of it."""
    *parents, name = (_safe_part(part) for part in record_id.split("/"))
    path = folder.joinpath(*parents, name + suffix)
    if parents and not path.parent.resolve().is_relative_to(folder.resolve()):
        raise EcgflowError(f"{printable(str(path.parent))} is a link that leads out of {folder}")
    return path


def require_free(paths: Iterable[Path]) -> None:
    """Refuse a whole export, before it begins, if any of its files is already there."""
    for path in paths:
        if os.path.lexists(path):
            raise EcgflowError(f"{path} exists already; add --replace, or use another folder")


def _safe_part(part: str) -> str:
    if part in ("", ".", ".."):
        return "%2E" * len(part) or "%2F"
    part = _NOT_IN_PATHS.sub(_percent_encoded, part)
    encoded = part.encode()
    if len(encoded) <= LONGEST_NAME_BYTES:
        return part
    kept = encoded[: LONGEST_NAME_BYTES - 17].decode(errors="ignore")
    return f"{kept}-{hashlib.sha256(encoded).hexdigest()[:16]}"


def _bytes_of(character: str) -> bytes:
    undecodable = "\udc80" <= character <= "\udcff"
    return character.encode(errors="surrogateescape" if undecodable else "surrogatepass")


def _percent_encoded(match: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in _bytes_of(match[0]))


def _backslashed(match: re.Match[str]) -> str:
    if "\udc80" <= match[0] <= "\udcff":
        return f"\\x{_bytes_of(match[0]).hex()}"
    return match[0].encode("unicode_escape").decode()
