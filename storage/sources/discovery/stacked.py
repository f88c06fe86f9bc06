"""List each record of the files that hold a stack of them.

Damage can make the HDF5 library crash or hang, and one bad file must not stop a run. So a process
of its own looks into HDF5 files: this module, run as a program.
"""

import faulthandler
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pkgutil import resolve_name

from ecgtasks.core.errors import EcgflowError
from storage.names import storable
from storage.sources.entry import BadContent, SourceEntry, StackItem
from storage.sources.files import RecordFiles
from storage.sources.formats.labs.stacks import Stack, stacks_in
from storage.sources.formats.recognition import MARK_BYTES, marked_format
from storage.sources.progress import on_progress

PATIENCE_S = 30  # without any progress in one file
_READERS = "storage.sources.formats.labs"


def stacked_entries(entries: Sequence[SourceEntry]) -> dict[str, list[SourceEntry]]:
    """Map the path of each of these files that holds a stack to the entries of its records."""
    formats = [_marked(entry) for entry in entries]
    in_hdf5 = [entry for entry, found in zip(entries, formats, strict=True) if found == "hdf5"]
    in_npy = [entry for entry, found in zip(entries, formats, strict=True) if found == "npy"]
    stacks = [*_in_own_process(in_hdf5), *(_stacks(entry, "npy") for entry in in_npy)]
    return {
        entry.path: list(_records(entry, own))
        for entry, own in zip([*in_hdf5, *in_npy], stacks, strict=True)
        if own
    }


def _records(entry: SourceEntry, stacks: Sequence[Stack]) -> Iterator[SourceEntry]:
    listed = tuple(
        name for stack in stacks for name in (stack.name, stack.ids_name) if name is not None
    )
    for stack in stacks:
        folder, digits = f"{storable(stack.name)}/" * (len(stacks) > 1), len(str(stack.count - 1))
        for index in range(stack.count):
            name = storable(stack.ids[index]) if stack.ids else str(index)
            yield replace(
                entry,
                record_id=f"{entry.record_id}/{folder}{name if stack.ids else name.zfill(digits)}",
                path=f"{entry.path}/{folder}{name}",
                values=stack.values,
                item=StackItem(stack.name, stack.axis, index, listed),
            )


def _marked(entry: SourceEntry) -> str | None:
    with suppress(EcgflowError, OSError), ExitStack() as cleanup:
        files = RecordFiles(entry, cleanup, quick=True)
        with files.open(files.main) as file:
            start = file.read(MARK_BYTES)
        found = marked_format(start)
        return "hdf5" if found == "mat" and b"\x89HDF" in start[512:516] else found
    return None


def _stacks(entry: SourceEntry, module: str) -> list[Stack]:
    """Return a file's stacks. What is wrong with a file is said when it is opened as one record."""
    with suppress(EcgflowError, BadContent, OSError), ExitStack() as cleanup:
        files = RecordFiles(entry, cleanup, quick=True)
        return stacks_in(resolve_name(f"{_READERS}.{module}:read_variables")(files))
    return []


def _in_own_process(entries: Sequence[SourceEntry]) -> list[list[Stack]]:
    found: list[list[Stack]] = []
    while len(found) < len(entries):
        with subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        ) as child:
            assert child.stdin and child.stdout
            with suppress(BrokenPipeError), child.stdin:
                pickle.dump(entries[len(found) :], child.stdin)
            try:
                while len(found) < len(entries):
                    found.append(pickle.load(child.stdout))
            except (EOFError, pickle.UnpicklingError):  # it died of this file; the rest go on
                found.append([])
    return found


def _serve() -> None:
    def renew(note: str = "") -> None:
        faulthandler.dump_traceback_later(PATIENCE_S, exit=True)

    for entry in pickle.load(sys.stdin.buffer):
        renew()
        with on_progress(renew):
            pickle.dump(_stacks(entry, "hdf5"), sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
