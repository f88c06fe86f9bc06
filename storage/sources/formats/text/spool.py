"""Temporary files that hold a parsed table, so that memory does not grow with its length."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack

import numpy as np

from ecgtasks.core.arrays import Doubles
from ecgtasks.core.recording import MISSING, Indices, Samples
from storage.sources.formats.steps import Steps
from storage.sources.limits import READ_BYTES


class RowSpool:
    """Rows of a time and the leads' values. Each column has a file, so that it is read alone."""

    def __init__(self, cleanup: ExitStack, n_leads: int) -> None:
        width = 1 + n_leads
        self.files = [
            cleanup.enter_context(tempfile.SpooledTemporaryFile(READ_BYTES // width))  # noqa: SIM115
            for _ in range(width)
        ]
        self.rows_at_once = max(READ_BYTES // (8 * width), 2**15)
        self.n_rows = 0
        self.n_values = np.zeros(n_leads, np.int64)  # of each lead, without its empty cells

    def append(self, rows: Doubles) -> None:
        for file, column in zip(self.files, rows.T, strict=True):
            file.write(column.tobytes())
        self.n_rows += len(rows)
        self.n_values += np.count_nonzero(~np.isnan(rows[:, 1:]), axis=0)

    def times(self) -> Iterator[Doubles]:
        return self._column(0)

    def values(self, lead: int) -> Iterator[Doubles]:
        return self._column(1 + lead)

    def close(self) -> None:
        for file in self.files:
            file.close()

    def _column(self, column: int) -> Iterator[Doubles]:
        file = self.files[column]
        for start in range(0, self.n_rows, self.rows_at_once):
            file.seek(8 * start)
            yield np.frombuffer(file.read(8 * min(self.rows_at_once, self.n_rows - start)))


class SampleSpool:
    """Integer samples at their places. Gaps are holes in the file, and take no room."""

    def __init__(self, cleanup: ExitStack, leads: Sequence[Steps]) -> None:
        self.file = cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self.leads = leads
        self.row_bytes = 4 * len(leads)
        self.n_samples = 0

    def put(self, places: Indices, values: Sequence[Doubles]) -> None:
        """Store each lead's `values` at these sample numbers."""
        samples = np.column_stack([s.stored(v) for s, v in zip(self.leads, values, strict=True)])
        samples ^= MISSING  # so that a hole, which reads as zeros, is missing
        breaks = np.flatnonzero(np.diff(places) > 1) + 1
        for start, run in zip(places[[0, *breaks]], np.split(samples, breaks), strict=True):
            self.file.seek(int(start) * self.row_bytes)
            self.file.write(run.tobytes())
        self.n_samples = int(places[-1]) + 1

    def read(self, start: int, stop: int) -> Samples:
        samples = np.zeros((stop - start, len(self.leads)), np.int32)
        self.file.seek(start * self.row_bytes)
        self.file.readinto(samples.reshape(-1).data)
        samples ^= MISSING
        return samples
