"""Reads any few seconds of a record quickly, from whatever holds them."""

from contextlib import ExitStack
from functools import cached_property
from typing import Any, Literal
from weakref import finalize

import numpy as np

from ecgtasks.baseline import remove_baseline
from ecgtasks.core.blocks import read_block
from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.recording import Recording, Signal
from ecgtasks.denoise import denoise
from ecgtasks.stages import STAGES
from storage.reading import Store
from storage.reading.record import StoredRecord, open_archive
from storage.report.wording import number
from storage.sources.urls import is_remote
from storage.store.schema import CLEAN

# "quickest" is the clean signal if that is stored, and otherwise the original.
WhichSignal = Literal["clean", "original", "quickest"]


class Signals:
    """The clean and the original signal of one record. Only one thread may use it at a time."""

    def __init__(self, store: Store, record: StoredRecord) -> None:
        self._store, self._record = store, record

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
            return self._cleaned(original, start, stop), note
        return original.header.to_millivolts(original.read(start, stop)), note

    @cached_property
    def _original(self) -> tuple[Recording, str]:
        """The exact samples if they are at hand, and otherwise the archive's, with its error."""
        record, row, files = self._record, self._record.summary, ExitStack()
        finalize(self, files.close)
        is_lossless = bool(row.archive_bytes) and row.max_error_uv == 0
        if not is_lossless and not is_remote(row.origin.source):  # the viewer downloads no source
            source = files.enter_context(self._store.sources.open(row))
            recording = source and record.with_analysed_leads(source.recording)
            if recording and len(recording.header.leads) == len(record.header.leads):
                return recording, ""
        if not row.archive_bytes:
            raise EcgflowError(f"{row.record} has no archive, and its source is not at hand")
        archive = record.with_analysed_leads(files.enter_context(open_archive(record)))
        if is_lossless or row.max_error_uv is None:
            return archive, "From the archive"
        return archive, f"From the lossy archive, within {number(row.max_error_uv, 0, 'µV')}"

    def _cleaned(self, original: Recording, start: int, stop: int) -> Signal:
        """Clean this stretch alone, with margins. A whole block, as in a run, takes too long."""
        block, fs_hz = read_block(original, start, stop), original.header.fs_hz
        made_with = self._record.summary.stored.methods
        settings: dict[str, Any] = {
            stage: STAGES[stage].settings_from(made_with.get(stage))
            for stage in ("baseline", "denoise")
        }
        beats = self._record.analysis.beats.samples - block.offset
        beats = beats[(beats >= 0) & (beats < len(block.signal_mv))]
        level_mv = remove_baseline(block.signal_mv, fs_hz, settings["baseline"], beats=beats)
        return denoise(level_mv, fs_hz, settings["denoise"], beats=beats)[block.core]
