"""Blocks, margins and gaps, handled once for every method."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from math import ceil

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.recording import Header, Indices, Recording, Signal
from ecgtasks.core.sentinels import without_sentinels

MARGIN_S = 30.0  # longer than the reach of any filter, so no seam shows
LONGEST_BLOCK_S = 2000.0  # a half-hour record is one block
SHORTEST_BLOCK_S = 60.0
BLOCK_VALUES = 3_000_000  # samples x leads; this is what bounds memory


@dataclass(frozen=True)
class Block:
    """Samples `start` to `stop` of a record, with a margin on each side where there is one."""

    signal_mv: Signal
    offset: int  # the record's sample number of signal_mv[0]
    start: int
    stop: int

    @property
    def core(self) -> slice:
        """The slice of `signal_mv` from `start` to `stop`, without the margins."""
        return slice(self.start - self.offset, self.stop - self.offset)


def block_spans(header: Header) -> list[tuple[int, int]]:
    """Return each block's start and stop. They are of near equal length, on whole seconds."""
    affordable_s = BLOCK_VALUES / (header.fs_hz * len(header.leads))
    count = ceil(header.duration_s / min(max(affordable_s, SHORTEST_BLOCK_S), LONGEST_BLOCK_S))
    starts = [round(int(i * header.duration_s / count) * header.fs_hz) for i in range(count)]
    return list(pairwise([*starts, header.n_samples]))


def read_blocks(recording: Recording) -> Iterator[Block]:
    """Read a recording a block at a time."""
    return (read_block(recording, *span) for span in block_spans(recording.header))


def read_block(recording: Recording, start: int, stop: int) -> Block:
    """Read these samples and their margins as millivolts, with NaN for gaps and sentinels."""
    header = recording.header
    margin = round(MARGIN_S * header.fs_hz)
    offset = max(start - margin, 0)
    samples = recording.read(offset, min(stop + margin, header.n_samples))
    return Block(without_sentinels(header.to_millivolts(samples)), offset, start, stop)


def runs_of(mask: NDArray[np.bool_]) -> Indices:
    """Return the start and stop of each stretch of True, as rows."""
    padded = np.zeros(len(mask) + 2, np.bool_)
    padded[1:-1] = mask
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)


def bridge_gaps(signal_mv: Signal) -> Signal:
    """Join the ends of each gap with a straight line, so that filters do not spread it."""
    missing = np.isnan(signal_mv)
    if not missing.any():
        return signal_mv
    bridged = signal_mv.copy()
    for lead, gaps in zip(bridged.T, missing.T, strict=True):
        known = np.flatnonzero(~gaps)
        lead[gaps] = np.interp(np.flatnonzero(gaps), known, lead[known]) if len(known) else 0.0
    return bridged
