"""Writes a part: one long record, or many short ones end to end in the same arrays."""

import json
import tempfile
import uuid
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import IO, Any

import numpy as np

from ecgtasks.core.recording import MISSING, Header, Samples
from storage.store.arrays import CHUNK_VALUES, create_array, write_array
from storage.store.folders import Folder, writing_to
from storage.store.groups import mark_format, seal, staging_in
from storage.store.parts.encoding import Pools
from storage.store.parts.opening import open_part
from storage.store.parts.reader import Part
from storage.store.rows import Row
from storage.store.runs import next_revision, part_keys
from storage.store.schema import ARCHIVE, CLEAN, OUTPUTS, ROW

CLEAN_CHUNK_ROWS = 2**17  # six minutes at 360 Hz: a strip reads quickly, a day has few files


@dataclass(frozen=True)
class Output:
    """What a stage made of one record."""

    result: Any  # of the type that `schema.OUTPUTS` gives
    inputs: str = ""  # a digest of what it was made from


class Spools:
    """Temporary files for a record's clean signal and archive, which may not fit in memory."""

    def __init__(self, folder: Folder, staged: Path) -> None:
        self._folder = folder
        self.clean: IO[bytes] = tempfile.TemporaryFile(dir=staged)  # noqa: SIM115
        self.archive: IO[bytes] = tempfile.TemporaryFile(dir=staged)  # noqa: SIM115

    def add_clean(self, microvolts: Samples) -> None:
        """Append the next block of the clean signal."""
        with writing_to(self._folder):
            self.clean.write(np.ascontiguousarray(microvolts, dtype=np.int32).data)

    def close(self) -> None:
        for spool in (self.clean, self.archive):
            spool.raw.close()  # type: ignore[attr-defined]  # a flush would fail on a full disk


class PartWriter:
    """Collects records in a staging folder until `publish`. Get one from `new_part`."""

    def __init__(self, folder: Folder, staged: Path, part_id: str) -> None:
        self._folder, self._staged, self.id = folder, staged, part_id
        self._entries: list[dict[str, Any]] = []
        self._pools = Pools(deduplicate=True)
        self._lengths = {CLEAN: 0, ARCHIVE: 0}
        with writing_to(folder):
            self._spools = Spools(folder, staged)

    @contextmanager
    def spools(self) -> Iterator[Spools]:
        """Yield temporary files for one record. They join the part only if passed to `add`."""
        with writing_to(self._folder):
            spools = Spools(self._folder, self._staged)
        try:
            yield spools
        finally:
            spools.close()

    def add(
        self,
        row: Row,
        header: Header,
        outputs: Mapping[str, Output],
        spools: Spools,
        reused: Mapping[str, str] = {},
    ) -> Row:
        """Add a finished record, and return its row with the places of its outputs.

        `reused` has the places of the outputs that it reuses from earlier results.
        """
        entry, place = (
            self._add_entry(header, outputs, spools),
            f"{self.id}/{len(self._entries) - 1}",
        )
        places = dict.fromkeys([name for name in entry if name != "header"], place)
        row = (row | {"result": place}).with_places({**reused, **places})
        entry[ROW] = row.known()
        return row

    def copy(self, part: Part, position: int, names: Collection[str]) -> None:
        """Copy the record at `position` of another part, keeping only the outputs in `names`."""
        if not names:
            self._entries.append({})
            return
        header = part.header(position)
        outputs = {
            name: Output(part.output(position, name), part.inputs(position, name))
            for name in OUTPUTS
            if name in names
        }
        with self.spools() as spools, writing_to(self._folder):
            for start in range(0, header.n_samples if CLEAN in names else 0, CLEAN_CHUNK_ROWS):
                clean = part.clean(position, start, start + CLEAN_CHUNK_ROWS)
                spools.add_clean(clean[:, : len(header.leads)])
            if ARCHIVE in names:
                spools.archive.writelines(part.archive(position))
            entry = self._add_entry(header, outputs, spools)
        if ROW in names and (row := part.row(position)):
            entry[ROW] = row.without(*part.names(position) - set(names)).known()

    def publish(self, on_progress: Callable[[], None] = lambda: None, key: str = "") -> None:
        """Write the part's arrays and seal it. It appears in the store whole, or not at all."""
        if not self._entries:
            return
        with writing_to(self._folder):
            for name, pieces in self._pools.pieces.items():
                if len(values := np.concatenate(pieces)):
                    write_array(self._staged / name, values, (f"{name}_value",))
            if self._lengths[CLEAN]:
                self._write_clean(on_progress)
            if self._lengths[ARCHIVE]:
                self._write_archives()
            texts = [json.dumps(e, separators=(",", ":"), default=_plain) for e in self._entries]
            write_array(self._staged / "records", np.array(texts, object), ("record",))
            self.close()
            archives = [entry.get(ARCHIVE) for entry in self._entries]
            seal(self._folder, self._staged, key or f"parts/{self.id}", {"archives": archives})

    def close(self) -> None:
        self._spools.close()

    def _add_entry(
        self, header: Header, outputs: Mapping[str, Output], spools: Spools
    ) -> dict[str, Any]:
        entry: dict[str, Any] = {"header": header.to_json()}
        for name, output in outputs.items():
            entry[name] = {"inputs": output.inputs, "result": self._pools.encode(output.result)}
        with writing_to(self._folder):
            clean_bytes, archive_bytes = spools.clean.seek(0, 2), spools.archive.seek(0, 2)
            if clean_bytes not in (0, 4 * header.n_samples * len(header.leads)):
                raise AssertionError("the clean signal is not as long as the record")
            if clean_bytes:
                entry[CLEAN] = self._take(spools, CLEAN, header.n_samples)
            if archive_bytes:
                checksum = 0
                for piece in _pieces(spools.archive):
                    checksum = zlib.crc32(piece, checksum)
                entry[ARCHIVE] = [*self._take(spools, ARCHIVE, archive_bytes), checksum]
        self._entries.append(entry)
        return entry

    def _take(self, spools: Spools, name: str, length: int) -> list[int]:
        """Append a record's spool to the part's, and return its start and stop there.

        The first spool is taken over, not copied, because it may hold many days.
        """
        theirs, ours = getattr(spools, name), getattr(self._spools, name)
        if self._lengths[name]:
            ours.writelines(_pieces(theirs))
        else:
            setattr(self._spools, name, theirs)
            setattr(spools, name, ours)
        self._lengths[name] += length
        return [self._lengths[name] - length, self._lengths[name]]

    def _write_clean(self, on_progress: Callable[[], None]) -> None:
        spans = [(*e[CLEAN], len(e["header"]["leads"])) for e in self._entries if CLEAN in e]
        total, width = self._lengths[CLEAN], max(leads for *_, leads in spans)
        array = create_array(
            self._staged / CLEAN,
            (total, width),
            np.int32,
            ("sample", "lead"),
            {"units": "uV", "missing_value": MISSING},
            chunk_rows=CLEAN_CHUNK_ROWS,
            fill_value=MISSING,
            packing="signal",
        )
        spool = self._spools.clean
        spool.seek(0)
        for first in range(0, total, CLEAN_CHUNK_ROWS):
            chunk = np.full((min(CLEAN_CHUNK_ROWS, total - first), width), MISSING, np.int32)
            for start, stop, leads in spans:
                rows = chunk[max(start - first, 0) : max(stop - first, 0), :leads]
                rows[...] = np.frombuffer(spool.read(rows.nbytes), np.int32).reshape(rows.shape)
            array[first : first + len(chunk)] = chunk
            on_progress()

    def _write_archives(self) -> None:
        """Write the archives uncompressed, in chunks of nearly equal size: Zarr pads the last."""
        total = self._lengths[ARCHIVE]
        size = ceil(total / ceil(total / CHUNK_VALUES))
        described = {"long_name": ".ecgz files, end to end"}
        path = self._staged / ARCHIVE
        create_array(
            path, (total,), np.uint8, ("byte",), described, chunk_rows=size, packing="none"
        )
        for number, piece in enumerate(_pieces(self._spools.archive, size)):
            (path / f"c.{number}").write_bytes(piece.ljust(size, b"\0"))
        for entry in self._entries:
            entry.get(ARCHIVE, []).append(size)


@contextmanager
def new_part(folder: Folder, run_id: str) -> Iterator[PartWriter]:
    """Yield the writer of a new part. Unless it is published, nothing is left behind."""
    with staging_in(folder) as staged:
        writer = PartWriter(folder, staged, f"{run_id}-{uuid.uuid4().hex[:12]}")
        try:
            yield writer
        finally:
            writer.close()


def rewrite_part(folder: Folder, part_id: str, keep: Mapping[int, Collection[str]]) -> None:
    """Replace a part by one that holds less, with the same id and the same positions.

    A kill at any moment leaves the old part or the new one, and a second call finishes the job.

    Parameters
    ----------
    folder, part_id
        The store, whose lease the caller holds, and the part. It may be of format 1.
    keep
        For each position that is to stay, its outputs, and ROW if it is still a result. If this is
        empty, the part is removed.

    Raises
    ------
    DamagedStore
        Something that is to stay cannot be read. The part is then as it was.
    """
    old = part_keys(folder, part_id).get(part_id, [])
    mark_format(folder)
    with writing_to(folder):
        for leftover in old[1:]:
            folder.remove(leftover)
    if old and any(keep.values()):
        part = open_part(folder, old[0])
        with new_part(folder, "") as writer:
            for position in range(len(part)):
                wanted = set(keep.get(position, ()))
                writer.copy(part, position, wanted and wanted & part.names(position))
            writer.publish(key=next_revision(old[0]))
    with writing_to(folder):
        for key in old[:1]:
            folder.remove(key)


def _pieces(spool: IO[bytes], size: int = CHUNK_VALUES) -> Iterator[bytes]:
    spool.seek(0)
    while piece := spool.read(size):
        yield piece


def _plain(value: np.generic) -> Any:
    return value.item()
