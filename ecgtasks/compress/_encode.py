"""Write a recording as an `.ecgz` file, then decode it and measure the error."""

from math import ceil
from typing import BinaryIO

from ecgtasks._errors import EcgflowError
from ecgtasks._recording import Header, Indices, Recording
from ecgtasks.compress._block import encode_block
from ecgtasks.compress._decode import Archive
from ecgtasks.compress._description import Description
from ecgtasks.compress._frames import SIGNATURE, pack_frame
from ecgtasks.compress._promise import errors_of, moments_of
from ecgtasks.compress._result import Compression
from ecgtasks.compress._settings import CompressSettings

BLOCK_VALUES = 1 << 20


def encode(
    recording: Recording, beats: Indices, settings: CompressSettings, sink: BinaryIO
) -> Compression:
    """Fill `sink`, which is empty, seekable and readable. Wrong `beats` cost only bytes."""
    if settings.target == "none":
        raise EcgflowError("the target 'none' makes no archive; choose another")
    header = recording.header
    description = Description(header, settings.target, _block_samples(header, settings.block_s))
    moments = moments_of(recording)
    sink.write(SIGNATURE + pack_frame(0, description.pack()))
    for block in range(description.n_blocks):
        sink.write(pack_frame(block + 1, encode_block(recording.read(*description.span(block)))))
    if description.n_blocks > 1:
        sink.write(pack_frame(description.n_blocks + 1, description.spare().pack()))
    size = sink.tell()
    errors = errors_of(recording, Archive(sink, "the new archive"))
    return Compression(
        settings.target,
        size,
        ceil(header.n_samples * sum(lead.bits for lead in header.leads) / 8),
        tuple(e.summary(*lead) for e, *lead in zip(errors, header.leads, moments, strict=True)),
    )


def _block_samples(header: Header, block_s: float) -> int:
    longest = max(min(block_s * header.fs_hz, BLOCK_VALUES / len(header.leads)), 1)
    return ceil(header.n_samples / max(round(header.n_samples / longest), 1))
