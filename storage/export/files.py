"""Write files so that they appear whole or not at all, and replace others only on request."""

import filecmp
import os
import secrets
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from ecgtasks.core.errors import EcgflowError
from storage.names import printable


@dataclass
class Exported:
    """What an export did. Failures and notes are by record id, and notes under a heading."""

    written: int = 0
    failures: dict[str, str] = field(default_factory=dict)
    notes: dict[str, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))


class NameTaken(EcgflowError):
    """A file would be overwritten."""

    def __init__(self, path: Path) -> None:
        super().__init__(f"{printable(str(path))} already exists, and is not overwritten")


@contextmanager
def new_file(path: Path, *, durable: bool = False, replace: bool = False) -> Iterator[BinaryIO]:
    """Open a hidden file that takes the name `path` when the block ends without an error.

    Its folder is made. Unless `replace` is set, a file of that name with the same bytes is left
    as it is, and any other raises `NameTaken`. A `durable` file reaches the disk first, for a
    user who deletes the original next.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with temporary.open("w+b") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        if replace:
            temporary.replace(path)
            return
        try:
            path.hardlink_to(temporary)  # unlike a rename, this fails if the name has been taken
        except OSError:
            if not os.path.lexists(path):
                temporary.rename(path)  # a file system without links
            elif not (path.is_file() and filecmp.cmp(path, temporary, shallow=False)):
                raise NameTaken(path) from None
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def staging_folder(folder: Path) -> Iterator[Path]:
    """Make a hidden folder inside `folder`, and delete it with what is left in it afterwards.

    Files that belong together are written there and then renamed into place, so that a program
    that has an earlier one open reads that to its end.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".ecgflow-", dir=folder) as staging:
        yield Path(staging)


def refuse_existing(path: Path) -> None:
    """Raise `NameTaken` if anything has this name."""
    if os.path.lexists(path):
        raise NameTaken(path)
