"""Work out a record's clean signal again, with the settings of the run that made its results."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ecgtasks.baseline import remove_baseline
from ecgtasks.core.blocks import Block, block_spans, read_block
from ecgtasks.core.recording import Indices, Recording, Samples, Signal
from ecgtasks.denoise import denoise
from ecgtasks.denoise.record import microvolts
from ecgtasks.detect import detect_beats
from ecgtasks.stages import STAGES
from storage.store.rows import Row


class Cleaner:
    """Cleans a record's `original` samples. `detections` are its stored output "detect", if any."""

    def __init__(
        self, original: Recording, row: Row, detections: Sequence[Any] | None = None
    ) -> None:
        self._original, self._detections = original, detections or ()
        self._settings: dict[str, Any] = {
            name: STAGES[name].settings_from(row.stored.methods.get(name))
            for name in ("detect", "baseline", "denoise")
        }
        self._last: tuple[int, Samples] | None = None

    def read(self, start: int, stop: int) -> Samples:
        """Return samples in microvolts, exactly as the run made them: from whole blocks."""
        header = self._original.header
        pieces = [
            self._whole_block(first, end)[max(start - first, 0) : stop - first]
            for first, end in block_spans(header)
            if first < stop and start < end
        ]
        return np.concatenate([np.empty((0, len(header.leads)), np.int32), *pieces])

    def window_mv(self, start: int, stop: int, beats: Indices) -> Signal:
        """Clean one short stretch with its margins. That is quicker than `read`, and nearly equal.

        `beats` are the sample numbers of all the record's beats.
        """
        block = read_block(self._original, start, stop)
        beats = beats - block.offset
        return self._clean_mv(block, beats[(beats >= 0) & (beats < len(block.signal_mv))])

    def _whole_block(self, start: int, stop: int) -> Samples:
        if self._last is None or self._last[0] != start:
            block, fs_hz = read_block(self._original, start, stop), self._original.header.fs_hz
            stored = next((each.packed for each in self._detections if each.is_of(block)), None)
            beats = (stored or detect_beats(block.signal_mv, fs_hz, self._settings["detect"])).beats
            self._last = start, microvolts(self._clean_mv(block, beats))
        return self._last[1]

    def _clean_mv(self, block: Block, beats: Indices) -> Signal:
        fs_hz, settings = self._original.header.fs_hz, self._settings
        level_mv = remove_baseline(block.signal_mv, fs_hz, settings["baseline"], beats=beats)
        return denoise(level_mv, fs_hz, settings["denoise"], beats=beats)[block.core]
