"""Where a result came from: the digests of a recording, and finding it again in its source."""

import hashlib
import json
from base64 import b64encode
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

import numpy as np

from ecgtasks.core.blocks import BLOCK_VALUES
from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.recording import Recording, Samples
from storage.reading.inputs import find_records, open_record
from storage.sources import OpenRecord, ReadSettings, SourceEntry
from storage.store.readings import CONSTANT
from storage.store.rows import Row

DIGEST_LETTERS = 32
MOST_SINGLE_LOOKUPS = 16  # each lists a folder; after these, one listing of the source is cheaper


class Digests(NamedTuple):
    """The fingerprints of a recording. Each is the column of that name; see `OriginColumns`."""

    samples: str
    content: str
    lead_digests: str
    events: str


def digest(fields: object) -> str:
    """Return a digest of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()[:DIGEST_LETTERS]


def content_digests(recording: Recording) -> Digests:
    """Read a recording through, and return its fingerprints."""
    header = recording.header
    scales = [(lead.step_mv, float(lead.baseline)) for lead in header.leads]
    whole = hashlib.sha256(json.dumps([float(header.fs_hz), scales]).encode())
    leads = [_LeadDigest() for _ in header.leads]
    rows = BLOCK_VALUES // len(header.leads)
    for start in range(0, header.n_samples, rows):
        samples = recording.read(start, min(start + rows, header.n_samples))
        whole.update(np.ascontiguousarray(samples, dtype="<i4").data)
        for lead, values in zip(leads, np.ascontiguousarray(samples.T, "<i4"), strict=True):
            lead.update(values)
    samples_digest = whole.hexdigest()[:DIGEST_LETTERS]
    return Digests(
        samples_digest,
        digest([samples_digest, header.without_context().to_json()]),
        " ".join(map(str, leads)),
        digest(header.context_to_json()["events"]) if header.events else "",
    )


class _LeadDigest:
    """A 64-bit digest of one lead's stored values, marked if they are all the same."""

    def __init__(self) -> None:
        self._hasher, self._first, self._varies = hashlib.sha256(), b"", False

    def update(self, values: Samples) -> None:
        self._hasher.update(values.data)
        self._first = self._first or values[:1].tobytes()
        self._varies = self._varies or values.tobytes() != self._first * len(values)

    def __str__(self) -> str:
        return CONSTANT * (not self._varies) + b64encode(self._hasher.digest()).decode()[:11]


class Sources:
    """Finds rows' records again, and reads them as the run that last saw them did."""

    def __init__(self) -> None:
        self._listings: dict[tuple[str, str], dict[str, SourceEntry]] = {}
        self._single_lookups = 0

    def entry_of(self, row: Row) -> SourceEntry | None:
        """Return the record that the source now has at the row's path, whatever it holds."""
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
        """Yield the source's record if it still has the row's samples, and otherwise None."""
        with ExitStack() as cleanup:
            same = None
            with suppress(EcgflowError, OSError):
                if entry := self.entry_of(row):
                    opened = cleanup.enter_context(open_record(entry, read_settings_of(row)))
                    if content_digests(opened.recording).samples == row.origin.samples:
                        same = opened
            yield same


def read_settings_of(row: Row) -> ReadSettings:
    """Return the settings with which a row's record was last read."""
    return ReadSettings(**json.loads(row.origin.read_with or "{}"))


def _listed(source: str, row: Row) -> list[SourceEntry]:
    try:
        return find_records(source, read_settings_of(row))
    except (EcgflowError, OSError):
        return []
