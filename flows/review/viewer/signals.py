"""Reads any few seconds of a record quickly, from whatever holds them."""

from functools import cached_property
from typing import Literal

import numpy as np

from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.recording import Recording, Signal
from storage.reading.cleaning import Cleaner
from storage.reading.record import StoredRecord
from storage.report.wording import number
from storage.sources.urls import is_remote
from storage.store.schema import CLEAN

# "quickest" is the clean signal if that is stored, and otherwise the original.
WhichSignal = Literal["clean", "original", "quickest"]


class Signals:
    """The clean and the original signal of one record. Only one thread may use it at a time."""

    def __init__(self, record: StoredRecord) -> None:
        self._record = record

    def read(self, kind: WhichSignal, start: int, stop: int) -> tuple[Signal, str]:
        """Return samples x leads in mV, with NaN beyond the record, and a note on their origin."""
        header = self._record.header
        first, end = np.clip([start, stop], 0, header.n_samples).tolist()
        signal_mv = np.full((stop - start, len(header.leads)), np.nan, np.float32)
        if first >= end:
            return signal_mv, ""
        signal_mv[first - start : end - start], note = self._within_record(kind, first, end)
        return signal_mv, note

    def _within_record(self, kind: WhichSignal, start: int, stop: int) -> tuple[Signal, str]:
        record, fs_hz = self._record, self._record.header.fs_hz
        if kind != "original" and CLEAN in record.summary.stored.places:
            return record.clean_mv(start / fs_hz, stop / fs_hz), ""
        original, note = self._original
        if kind == "clean":
            beats = record.analysis.beats.samples
            return Cleaner(original, record.summary).window_mv(start, stop, beats), note
        return original.header.to_millivolts(original.read(start, stop)), note

    @cached_property
    def _original(self) -> tuple[Recording, str]:
        """The exact samples if they are at hand, and otherwise the archive's, with its error."""
        row = self._record.summary
        is_lossless = bool(row.archive_bytes) and row.max_error_uv == 0
        # A lossless archive is as good as the source, and the viewer downloads nothing.
        try_source = not is_lossless and not is_remote(row.origin.source)
        if not (original := self._record.open_original(try_source=try_source)):
            raise EcgflowError(f"{row.record} has no archive, and its source is not at hand")
        if original.read_from == "source":
            return original.recording, ""
        if is_lossless or row.max_error_uv is None:
            return original.recording, "From the archive"
        error = number(row.max_error_uv, 0, "µV")
        return original.recording, f"From the lossy archive, within {error}"
