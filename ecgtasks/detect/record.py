"""A record's detection, block by block, in a form small enough to keep."""

from dataclasses import dataclass, replace

import numpy as np

from ecgtasks.core.blocks import Block
from ecgtasks.core.recording import Indices
from ecgtasks.detect.result import Detection


@dataclass(frozen=True)
class BlockDetection:
    """The detection of one block, margins included, with its quality as runs of equal values."""

    span: tuple[int, int]  # of the block with its margins, in the record
    packed: Detection
    run_lengths: Indices

    @classmethod
    def of(cls, block: Block, found: Detection) -> "BlockDetection":
        quality = found.quality
        starts = np.append(0, np.flatnonzero(quality[1:] != quality[:-1]) + 1)
        lengths = np.diff(starts, append=len(quality))
        return cls(_span(block), replace(found, quality=quality[starts]), lengths)

    def is_of(self, block: Block) -> bool:
        """Return True if this is the detection of a block with the same span."""
        return self.span == _span(block)

    def unpacked(self) -> Detection:
        """Return the detection with a quality for each sample again."""
        return replace(self.packed, quality=self.packed.quality.repeat(self.run_lengths))


def _span(block: Block) -> tuple[int, int]:
    return block.offset, block.offset + len(block.signal_mv)
