"""Read the .acq files of BIOPAC's AcqKnowledge, a block at a time.

The layout is that of BIOPAC's application note 156 and, from version 4, as bioread worked it out.
"""

import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ecgtasks.core.recording import Indices
from storage.sources.decoding import decode
from storage.sources.entry import BadContent, OpenRecord
from storage.sources.files import RecordFiles
from storage.sources.formats.binary import Content, FileArray
from storage.sources.formats.traces import ChannelTrace, assemble
from storage.sources.limits import LARGEST_HEADER_BYTES, MOST_CHANNELS, most_unpacked_bytes
from storage.sources.packed import past_limit
from storage.sources.settings import ReadSettings

# The revisions of the format that brought each feature.
OLDEST, DIVIDERS, COMPRESSION, VERSION_4, EXTRA_HEADERS = 30, 38, 41, 61, 124
LONGEST_PADDING = 4096  # before the channels' types
LONGEST_LABEL = 1024
APPEND_MARKER = b"apnd"


@dataclass(frozen=True)
class _Stored:
    """A channel as its header describes it."""

    name: str
    units: str
    count: int
    step: float
    origin: float
    divider: int  # it has a sample at every so many ticks of the file's rate
    size: int = 0  # of a sample: 2 for counts, 8 for floats in their units


def load(files: RecordFiles, settings: ReadSettings) -> OpenRecord:
    content = Content.of(files)
    revision, order = min((content.unpack(f"{order}I", 2)[0], order) for order in "<>")
    header_bytes, n_channels, axis, _, interval_ms = content.unpack(f"{order}ihhhd", 6)
    if not (OLDEST <= revision < 2**10 and 1 <= n_channels <= MOST_CHANNELS):
        raise BadContent("is damaged, or is not an AcqKnowledge file")
    if axis not in (0, 1) or not 1e-6 < interval_ms < 1e9:
        raise BadContent("is not sampled at a rate in time")
    flag_offset = 972 if revision >= VERSION_4 else 1936
    is_compressed = revision >= COMPRESSION and content.unpack("i", flag_offset)[0]
    channels, offset = _channels(content, order, revision, header_bytes, n_channels)
    if is_compressed:
        arrays = _inflated(content, order, channels, offset, Content.scratch(files.cleanup))
    else:
        arrays = _interleaved(content, order, channels, offset)
        offset += sum(channel.count * channel.size for channel in channels)
    traces = [
        ChannelTrace(
            c.name, values, round(1000 / interval_ms, 9) / c.divider, c.step, c.units, c.origin
        )
        for c, values in zip(channels, arrays, strict=True)
    ]
    record = assemble(files.label(), traces, settings)
    if (count := _after(content, offset).count(APPEND_MARKER)) > 1:
        joined = f"its {count} segments are joined end to end, without the pauses between them"
        record = replace(record, warnings=(*record.warnings, joined))
    return replace(record, not_archived=(*record.not_archived, "the markers and the journal"))


def _after(content: Content, offset: int, length: int = LARGEST_HEADER_BYTES) -> bytes:
    return content.read(offset, min(length, max(content.size - offset, 0)))


def _channels(
    content: Content, order: str, revision: int, offset: int, count: int
) -> tuple[list[_Stored], int]:
    """Read the channels' headers, and return them with the offset after all the headers."""

    def length_at(start: int, layout: str = "i", least: int = 4) -> int:
        (length,) = content.unpack(order + layout, start)
        if length < least:
            raise BadContent(f"is damaged: it has a header of {length} bytes")
        return int(length)

    for _ in range(content.unpack(f"{order}h", 2398)[0] if revision >= EXTRA_HEADERS else 0):
        offset += length_at(offset)
    channels = []
    for _ in range(count):
        name, units, n_samples, step, origin = content.unpack(f"{order}6x40s22x20sIdd", offset)
        name, units = (decode(text.partition(b"\0")[0]).strip() for text in (name, units))
        place = offset + (152 if revision >= VERSION_4 else 250)
        divider = content.unpack(f"{order}H", place)[0] if revision >= DIVIDERS else 1
        channels.append(_Stored(name, units, n_samples, step, origin, divider or 1))
        offset += length_at(offset, least=108)
    offset += length_at(offset, "i" if revision >= VERSION_4 else "h", least=0)

    # Each channel's size and type. Some versions put bytes of their own before them.
    counts, floats, old_floats = (struct.pack(f"{order}hh", *t) for t in ((2, 2), (8, 1), (8, 0)))
    any_type = b"|".join(map(re.escape, (counts, floats, old_floats)))
    nearby = _after(content, offset, LONGEST_PADDING + 4 * count)
    if not (types := re.search(b"(?:%b){%d}" % (any_type, count), nearby)):
        raise BadContent("is cut short or damaged: the types of its channels are missing")
    typed = [
        replace(channel, size=2) if size == 2 else replace(channel, size=8, step=1, origin=0)
        for channel, (size,) in zip(
            channels, struct.iter_unpack(f"{order}h2x", types[0]), strict=True
        )
    ]
    return typed, offset + types.end()


def _dtype(order: str, channel: _Stored) -> np.dtype:
    return np.dtype(order + ("i2" if channel.size == 2 else "f8"))


def _interleaved(
    content: Content, order: str, channels: Sequence[_Stored], offset: int
) -> list[FileArray]:
    content.require(offset, sum(channel.count * channel.size for channel in channels))

    def offsets_of(position: int, samples: Indices) -> Indices:
        """Locate a channel's samples. Each tick has those that are due, until each runs out."""
        ticks, offsets = samples * channels[position].divider, np.full_like(samples, offset)
        for index, other in enumerate(channels):
            earlier = (ticks - (index >= position)) // other.divider + 1
            offsets += other.size * np.minimum(earlier, other.count)
        return offsets

    return [
        FileArray(content, _dtype(order, channel), channel.count, partial(offsets_of, position))
        for position, channel in enumerate(channels)
    ]


def _inflated(
    content: Content, order: str, channels: Sequence[_Stored], offset: int, scratch: Content
) -> list[FileArray]:
    """Unpack each channel's zlib stream into `scratch`. They are little-endian in any file."""
    most_bytes = most_unpacked_bytes(content.size)
    if sum(channel.count * channel.size for channel in channels) > most_bytes:
        raise past_limit(most_bytes)
    arrays = []
    for channel in channels:
        start, size = scratch.size, channel.count * channel.size
        if size:
            offset, length = _next_stream(content, order, offset, size)
            scratch.append(content.inflate(offset, length, most_bytes - start))
            offset += length
        if scratch.size - start != size:
            raise BadContent("is damaged: a channel is not as long as its header says")
        arrays.append(
            FileArray.strided(scratch, _dtype("<", channel), channel.count, start, channel.size)
        )
    return arrays


def _next_stream(content: Content, order: str, offset: int, size: int) -> tuple[int, int]:
    """Find the offset and length of the next stream that unpacks to `size` bytes.

    It is found by its own header: the markers and the journal before it change with each version.
    """
    for length in (LONGEST_PADDING, LARGEST_HEADER_BYTES):
        nearby = _after(content, offset, length)
        header = b"(?=.{8}%b.{4})" % re.escape(struct.pack(f"{order}I", size % 2**32))
        for found in re.finditer(header, nearby, re.DOTALL):
            name, units, _, packed = struct.unpack_from(f"{order}4I", nearby, found.start())
            start = found.start() + 16 + name + units
            if name + units <= LONGEST_LABEL and nearby[start : start + 1] == b"x":
                return offset + start, packed
    raise BadContent("is cut short or damaged: a compressed channel is missing")
