"""Write a recording as an `.ecgz` file, then decode it and measure the error."""

from collections.abc import Callable
from functools import partial
from itertools import count
from math import ceil, inf, log
from typing import BinaryIO

import numpy as np

from ecgtasks.compress.encoder.block_encoder import BlockEncoder
from ecgtasks.compress.encoder.plan import BlockPlan, RawBlock
from ecgtasks.compress.encoder.promise import Moments, breaches, errors_of, moments_of, promise_of
from ecgtasks.compress.format.decode import Archive
from ecgtasks.compress.format.description import MOST_LEADS, ArchiveDescription, unpack_description
from ecgtasks.compress.format.frames import FRAME_BYTES, SIGNATURE, pack_frame
from ecgtasks.compress.result import Compression
from ecgtasks.compress.settings import METHODS, CompressSettings
from ecgtasks.compress.target import Target, parse_target
from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.recording import Header, Indices, Recording

BLOCK_VALUES = 1 << 20  # samples x leads, give or take a half; this is what bounds memory
FIRST_PRDN_PCT = 5.0
WORST_PRDN_PCT = 50.0  # a ratio is given up sooner than the signal
RATIO_TRIES = 8
RATIO_SLACK = 0.02

# A method is given a record's blocks in turn. It gives each a plan, and its search's convergence.
BlockPlanner = Callable[[BlockEncoder], tuple[BlockPlan, tuple[float, ...]]]


def encode(
    recording: Recording,
    beats: Indices,
    settings: CompressSettings,
    sink: BinaryIO,
    keep: Callable[[Archive], None] = lambda _: None,
) -> Compression:
    """Write a recording's archive to `sink`, check it, and return its size and errors.

    `sink` must be empty, seekable and readable. Wrong `beats` cost only bytes. `keep` is given the
    archive before it is checked; what it reads of the first block is decoded only once.
    """
    header, target = recording.header, parse_target(settings.target)
    description = _describe(header, target, settings.block_s)
    if unpack_description(packed := description.pack()) is None:
        raise EcgflowError("an archive cannot hold this record's rate, gains, units or comments")
    beats = np.unique(np.asarray(beats, np.int64))
    moments = moments_of(recording)

    def encoder_for(block: int, aim: Target) -> BlockEncoder:
        return BlockEncoder(raw_block(recording, description.span(block), beats, aim, moments))

    def code(block: int, plan: BlockPlan, aim: Target) -> bytes:
        return (encoder if aim == first_aim else encoder_for(block, aim)).encode(plan)

    n_blocks = description.n_blocks
    planner: BlockPlanner = METHODS[settings.method].load()(settings)
    convergence: tuple[float, ...] = ()
    spare = pack_frame(n_blocks + 1, description.spare().pack()) if n_blocks > 1 else b""
    sink.write(SIGNATURE + pack_frame(0, packed))
    prdn_pct = FIRST_PRDN_PCT
    for block in range(n_blocks):
        first_aim = Target("prdn", prdn_pct) if target.kind == "ratio" else target
        encoder = encoder_for(block, first_aim)
        plan, costs = planner(encoder)
        convergence = convergence or costs
        if target.kind == "ratio":
            left = header.original_bytes / target.value - len(spare) - sink.tell()
            room = left / (n_blocks - block) - FRAME_BYTES
            # Under a bit a sample, it is not worth finding out whether lossless coding fits.
            roomy = 8 * room > description.block_samples * len(header.leads)
            if not roomy or len(payload := code(block, plan, Target("lossless"))) > room:
                payload, prdn_pct = _fit_to_size(room, partial(code, block, plan), prdn_pct)
        else:
            payload = encoder.encode(plan)
        sink.write(pack_frame(block + 1, payload))
    sink.write(spare)
    return _measure(recording, sink, target, moments, convergence, keep)


def raw_block(
    recording: Recording, span: tuple[int, int], beats: Indices, aim: Target, moments: list[Moments]
) -> RawBlock:
    """Return the samples from `span`'s start to its stop.

    `beats` and `moments` are the whole record's.
    """
    header, start = recording.header, span[0]
    inside = beats[slice(*np.searchsorted(beats, span))] - start
    promises = (promise_of(aim, *lead) for lead in zip(header.leads, moments, strict=True))
    return RawBlock(recording.read(*span), start, header.fs_hz, inside, tuple(promises))


def _measure(
    recording: Recording,
    sink: BinaryIO,
    target: Target,
    moments: list[Moments],
    convergence: tuple[float, ...],
    keep: Callable[[Archive], None],
) -> Compression:
    """Decode the archive in `sink` and measure it. Raise EcgflowError if a promise is broken."""
    header, size = recording.header, sink.tell()
    original_bytes = header.original_bytes
    keep(archive := Archive(sink, "the new archive"))
    errors = errors_of(recording, archive)
    leads = list(zip(header.leads, moments, errors, strict=True))
    if broken := [line for lead in leads for line in breaches(target, *lead)]:
        raise EcgflowError(f"the archive fails its check, as if the source changed: {broken[0]}")
    warnings = []
    if target.kind == "ratio" and size * target.value > original_bytes:
        warnings.append(
            f"{target} cannot be met: the ratio is {original_bytes / size:.4g}, "
            f"and no ratio is pursued beyond PRDN {WORST_PRDN_PCT:g}"
        )
    summaries = tuple(error.summary(lead, spread) for lead, spread, error in leads)
    return Compression(str(target), size, original_bytes, summaries, convergence, tuple(warnings))


def _describe(header: Header, target: Target, block_s: float) -> ArchiveDescription:
    """Return the archive's description, with the record cut into blocks of near equal length."""
    if target.kind == "none":
        raise EcgflowError("the target 'none' makes no archive; choose another")
    if not header.n_samples or not 0 < len(header.leads) <= MOST_LEADS:
        raise EcgflowError(f"an archive needs samples, and from 1 to {MOST_LEADS} leads")
    longest = max(min(block_s * header.fs_hz, BLOCK_VALUES / len(header.leads)), 1)
    block_samples = ceil(header.n_samples / max(round(header.n_samples / longest), 1))
    if float(header.fs_hz).is_integer() and block_samples > 4 * header.fs_hz:
        block_samples += -block_samples % int(header.fs_hz)  # a split second is dearer to bound
    return ArchiveDescription(header, str(target), block_samples)


def _fit_to_size(room: float, code: Callable[[Target], bytes], pct: float) -> tuple[bytes, float]:
    """Return a block at the least PRDN that fits in `room` bytes, and that PRDN.

    The search starts at `pct`. If nothing fits, the block is coded at WORST_PRDN_PCT.
    """
    too_fine, fitting, best, power, last = 0.0, inf, b"", 1.0, (pct, 0)
    for tries in count(1):
        payload = code(Target("prdn", pct))
        if len(payload) <= room or pct == WORST_PRDN_PCT:
            fitting, best = pct, payload
            if len(payload) > (1 - RATIO_SLACK) * room:
                break
        else:
            too_fine = pct
        if best and tries >= RATIO_TRIES:
            break
        if last[0] != pct:  # the size falls as about this power of the error
            power = min(max(log(last[1] / len(payload)) / log(pct / last[0]), 0.2), 3)
        last = pct, len(payload)
        wanted = max((1 - RATIO_SLACK / 2) * room, 1)
        pct *= min(max(len(payload) / wanted, 0.1), 10) ** (1 / power)
        if tries >= RATIO_TRIES:
            pct = max(pct, 1.1 * too_fine)
        elif not too_fine < pct < fitting:
            pct = (too_fine * fitting) ** 0.5
        pct = min(pct, WORST_PRDN_PCT)
    return best, fitting
