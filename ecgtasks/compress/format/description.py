"""An archive's description of itself: the record's header, the target and the block length."""

import json
import zlib
from dataclasses import dataclass, replace
from datetime import date, time
from math import isfinite
from operator import attrgetter
from typing import Any

from ecgtasks.compress.target import parse_target
from ecgtasks.core.recording import MILLIVOLTS_IN, Header, Lead

# The format's limits, which bound what a decoder allocates.
MOST_LEADS = 1024
MOST_BLOCK_VALUES = 1 << 23
MOST_BLOCKS = 1 << 22
MOST_TEXT_BYTES = 1 << 24

# Deflate starts from this text, which saves a tenth of a short strip's description.
DICTIONARY = (
    b'"MLII","ECG1","ECG2",200.0,1024.0,"uV",11,12,"lossless","max-error=","ratio=","prd=","prdn=",'
    b'[360.0,250.0,500.0,5000,"faithful",null,null,[["I","II","III","aVR","aVL","aVF",'
    b'"V1","V2","V3","V4","V5","V6"],[1000.0,1000.0],[0.0,0.0],["mV","mV"],[16,16]],[]]'
)
CONTEXT_DICTIONARY = (
    b',"events":[[0.0,null,"},"cart":{"rate_bpm":.0,"pr_ms":1.0,"qrs_ms":.0,"qt_ms":3.0,"qtc_ms":4'
    b'.0,"p_axis_deg":.0,"qrs_axis_deg":.0,"t_axis_deg":.0,"sex":"female"}}.0,"sex":"male"}}'
    b'{"patient":{"age_years":'
)


@dataclass(frozen=True)
class ArchiveDescription:
    """What a decoder must know before it reads any block."""

    header: Header
    target: str
    block_samples: int

    @property
    def n_blocks(self) -> int:
        return -(-self.header.n_samples // self.block_samples)

    @property
    def n_frames(self) -> int:
        """The number of frames: the description, the blocks, and perhaps a spare description.

        With several blocks there is a spare, so that damage in one place cannot lose them all.
        """
        return 1 + self.n_blocks + (self.n_blocks > 1)

    def span(self, block: int) -> tuple[int, int]:
        """Return a block's start and stop, in samples."""
        start = block * self.block_samples
        return start, min(start + self.block_samples, self.header.n_samples)

    def spare(self) -> "ArchiveDescription":
        """Return the copy for the archive's end, which has no comments or events."""
        return replace(self, header=replace(self.header, comments=(), events=()))

    def pack(self) -> bytes:
        """Return the description as deflated JSON."""
        header = self.header
        columns = attrgetter("name", "gain", "baseline", "units", "bits")
        names, gains, baselines, units, bits = zip(*map(columns, header.leads), strict=True)
        fields = [
            float(header.fs_hz),
            int(header.n_samples),
            self.block_samples,
            self.target,
            header.start_time and header.start_time.isoformat(),
            header.start_date and header.start_date.isoformat(),
            [names, [*map(float, gains)], [*map(float, baselines)], units, [*map(int, bits)]],
            header.comments,
        ]
        # The context follows as a stream of its own, which releases 1.0 and 1.1 pass over.
        context = header.context_to_json()
        rest = _deflated(context, CONTEXT_DICTIONARY) if context else b""
        return _deflated(fields, DICTIONARY) + rest


def _deflated(fields: object, dictionary: bytes) -> bytes:
    deflate = zlib.compressobj(9, wbits=-15, zdict=dictionary)
    return deflate.compress(json.dumps(fields, separators=(",", ":")).encode()) + deflate.flush()


def _inflated(payload: bytes, dictionary: bytes) -> tuple[Any, bytes]:
    """Return the JSON value of the first deflate stream in `payload`, and the bytes after it."""
    inflate = zlib.decompressobj(-15, zdict=dictionary)
    return json.loads(inflate.decompress(payload, MOST_TEXT_BYTES)), inflate.unused_data


def unpack_description(payload: bytes) -> ArchiveDescription | None:
    """Return the description in `payload`, or None if it is none or describes something absurd."""
    try:
        fields, rest = _inflated(payload, DICTIONARY)
        fs_hz, n_samples, block_samples, target, clock, day, columns, comments = fields
        header = Header(
            fs_hz,
            n_samples,
            tuple(Lead(*fields) for fields in zip(*columns, strict=True)),
            None if clock is None else time.fromisoformat(clock),
            None if day is None else date.fromisoformat(day),
            tuple(comments),
        ).with_context(_inflated(rest, CONTEXT_DICTIONARY)[0] if rest else {})
        description = ArchiveDescription(header, str(parse_target(target)), block_samples)
        return description if _is_sensible(description) else None
    except (zlib.error, ValueError, TypeError, AttributeError, OverflowError, RecursionError):
        return None


def _is_sensible(description: ArchiveDescription) -> bool:
    header = description.header
    return (
        0 < header.fs_hz < 1e9
        and 0 < len(header.leads) <= MOST_LEADS
        and _is_count(description.block_samples, MOST_BLOCK_VALUES // len(header.leads))
        and _is_count(header.n_samples, MOST_BLOCKS * description.block_samples)
        and all(isinstance(comment, str) for comment in header.comments)
        and _has_sensible_context(header)
        and all(
            isinstance(lead.name, str)
            and isfinite(lead.gain)
            and lead.gain != 0
            and isfinite(lead.baseline)
            and lead.units in MILLIVOLTS_IN
            and _is_count(lead.bits, 64)
            for lead in header.leads
        )
    )


def _has_sensible_context(header: Header) -> bool:
    numbers = [header.patient.age_years, *vars(header.cart).values()]
    numbers += [event.duration_s for event in header.events]
    return (
        header.patient.sex in (None, "female", "male")
        and all(number is None or isfinite(number) for number in numbers)
        and all(isfinite(e.start_s) and isinstance(e.label, str) for e in header.events)
    )


def _is_count(value: Any, most: int) -> bool:
    return isinstance(value, int) and 0 < value <= most
