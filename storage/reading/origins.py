"""Where a result came from: the digests of a recording, and finding it again in its source."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from ecgtasks.core.blocks import BLOCK_VALUES
from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.recording import Recording
from storage.reading.inputs import find_records, open_record
from storage.sources import OpenRecord, ReadSettings, SourceEntry
from storage.store.rows import Row

DIGEST_LETTERS = 32
MOST_SINGLE_LOOKUPS = 16  # each lists a folder; after these, one listing of the source is cheaper


def digest(fields: object) -> str:
    """Of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()[:DIGEST_LETTERS]


def content_digests(recording: Recording) -> tuple[str, str]:
    """Of the samples with their rate and scales; and of those with the rest of the header."""
    header = recording.header
    scales = [(lead.step_mv, float(lead.baseline)) for lead in header.leads]
    hasher = hashlib.sha256(json.dumps([float(header.fs_hz), scales]).encode())
    rows = BLOCK_VALUES // len(header.leads)
    for start in range(0, header.n_samples, rows):
        samples = recording.read(start, min(start + rows, header.n_samples))
        hasher.update(np.ascontiguousarray(samples, dtype="<i4").data)
    samples_digest = hasher.hexdigest()[:DIGEST_LETTERS]
    return samples_digest, digest([samples_digest, header.without_context().to_json()])


class Sources:
    """Finds rows' records again, and reads them as the run that last saw them did."""

    def __init__(self) -> None:
        self._listings: dict[tuple[str, str], dict[str, SourceEntry]] = {}
        self._single_lookups = 0

    def entry_of(self, row: Row) -> SourceEntry | None:
        """What the source now has at the row's path, whatever it holds."""
        key = row.origin.source, row.origin.read_with
        if key not in self._listings and self._single_lookups < MOST_SINGLE_LOOKUPS:
            self._single_lookups += 1
            name = row.source_path.rpartition("/")[2]
            if row.origin.source_url.endswith(f"/{name}") and row.format != "store":
                for entry in _listed(row.origin.source_url, row):
                    if entry.path == name:
                        return entry
        if key not in self._listings:
            self._listings[key] = {entry.path: entry for entry in _listed(row.origin.source, row)}
        return self._listings[key].get(row.source_path)

    @contextmanager
    def open(self, row: Row) -> Iterator[OpenRecord | None]:
        """The source's record if it still has the row's samples, and otherwise None."""
        with ExitStack() as cleanup:
            same = None
            with suppress(EcgflowError, OSError):
                if entry := self.entry_of(row):
                    opened = cleanup.enter_context(open_record(entry, _read_settings(row)))
                    same = (
                        opened
                        if content_digests(opened.recording)[0] == row.origin.samples
                        else None
                    )
            yield same


def _read_settings(row: Row) -> ReadSettings:
    return ReadSettings(**json.loads(row.origin.read_with or "{}"))


def _listed(source: str, row: Row) -> list[SourceEntry]:
    try:
        return find_records(source, _read_settings(row))
    except (EcgflowError, OSError):
        return []
