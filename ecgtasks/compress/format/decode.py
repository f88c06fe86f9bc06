"""An `.ecgz` file as a recording."""

from io import SEEK_END
from shutil import copyfileobj
from typing import BinaryIO

import numpy as np

from ecgtasks.compress.format import frames
from ecgtasks.compress.format.block import decode_block
from ecgtasks.compress.format.description import ArchiveDescription, unpack_description
from ecgtasks.compress.format.stream import MalformedBlock
from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.recording import MISSING, Header, Samples

SALVAGE_HINT = "`ecgflow decompress --salvage` restores what is intact"


class DamagedArchive(EcgflowError):
    """The file is damaged, cut short, of a newer format, or no archive at all."""


class Archive:
    """A recording that decodes only the blocks that are read. The caller closes `file`.

    With `salvage`, damaged blocks read as missing samples and are listed in `lost`.
    """

    def __init__(self, file: BinaryIO, name: str, *, salvage: bool = False) -> None:
        self._file, self._name, self._salvage = file, name, salvage
        self._size = file.seek(0, SEEK_END)
        self._frames: dict[int, frames.Frame] = {}
        self._latest: tuple[int, Samples] | None = None  # reads in order decode each block once
        self._description = self._open_for_salvage() if salvage else self._open_strictly()

    @property
    def header(self) -> Header:
        return self._description.header

    @property
    def target(self) -> str:
        return self._description.target

    @property
    def lost(self) -> list[tuple[int, int]]:
        """Start and stop, in samples, of each stretch that salvage could not restore."""
        description, spans, reached = self._description, [], 0
        for number in sorted(self._frames):
            if 1 <= number <= description.n_blocks:
                start, stop = description.span(number - 1)
                spans.append((reached, start))
                reached = stop
        spans.append((reached, self.header.n_samples))
        return [(start, stop) for start, stop in spans if start < stop]

    @property
    def lost_comments(self) -> bool:
        """Whether salvage fell back on the spare description, which has no comments."""
        return 0 not in self._frames

    def copy_to(self, sink: BinaryIO) -> int:
        """Write the file as it is, and return its size in bytes."""
        self._file.seek(0)
        copyfileobj(self._file, sink)
        return self._size

    def check(self) -> None:
        """Raise `DamagedArchive` unless every checksum holds. Nothing is decoded."""
        for number in range(self._description.n_frames):
            if self._payload(number) is None:
                raise self._damage_in(number)

    def read(self, start: int, stop: int) -> Samples:
        stop = min(stop, self.header.n_samples)
        samples = np.empty((max(stop - start, 0), len(self.header.leads)), np.int32)
        at = start
        while at < stop:
            block, offset = divmod(at, self._description.block_samples)
            part = self._block(block)[offset : offset + stop - at]
            samples[at - start : at - start + len(part)] = part
            at += len(part)
        return samples

    def _block(self, block: int) -> Samples:
        if self._latest is None or self._latest[0] != block:
            start, stop = self._description.span(block)
            shape = stop - start, len(self.header.leads)
            try:
                payload = self._payload(block + 1)
                if payload is None:
                    raise MalformedBlock
                samples = decode_block(payload, *shape)
            except MalformedBlock:
                if not self._salvage:
                    raise self._damage_in(block + 1) from None
                self._frames.pop(block + 1, None)
                samples = np.full(shape, MISSING, np.int32)
            self._latest = block, samples
        return self._latest[1]

    def _payload(self, number: int) -> bytes | None:
        frame = self._frames.get(number)
        return frames.read_payload(self._file, frame) if frame else None

    def _describe(self, number: int) -> ArchiveDescription | None:
        return unpack_description(self._payload(number) or b"")

    def _open_strictly(self) -> ArchiveDescription:
        """Follow the chain of frames, and return the description. Raise if the chain breaks."""
        self._check_signature()
        self._frames = {f.number: f for f in frames.chained_frames(self._file, self._size)}
        description = self._describe(0)
        if description is None:
            raise self._error(f"its description is damaged or cut short; {SALVAGE_HINT}")
        if len(self._frames) < description.n_frames:
            intact_s = description.span(len(self._frames) - 1)[0] / description.header.fs_hz
            intact_s = min(intact_s, description.header.duration_s)
            raise self._error(f"is cut short or damaged after {intact_s:.0f} s; {SALVAGE_HINT}")
        if extra := self._size - self._frames[description.n_frames - 1].stop:
            raise self._error(f"has {extra} bytes after its end; {SALVAGE_HINT}")
        return description

    def _open_for_salvage(self) -> ArchiveDescription:
        """Find every intact frame, and return the description or else its spare copy."""
        for frame in frames.intact_frames(self._file, self._size):
            if self._frames and frame.number <= next(reversed(self._frames)):
                break  # another archive follows, and its blocks must not fill this one's holes
            self._frames[frame.number] = frame
        if not self._frames:
            self._check_signature()
        if description := self._describe(0):
            return description
        self._frames.pop(0, None)
        last = max(self._frames, default=0)
        spare = self._describe(last)
        if spare is None or last != spare.n_blocks + 1:
            raise self._error("no intact description is left, so nothing can be restored")
        return spare

    def _check_signature(self) -> None:
        self._file.seek(0)
        signature = self._file.read(len(frames.SIGNATURE))
        if len(signature) < len(frames.SIGNATURE) or not signature.startswith(frames.MAGIC):
            raise self._error("is not an .ecgz archive, or its start is damaged")
        if signature != frames.SIGNATURE:
            raise self._error(
                f"has format version {signature[-1]}, and this ecgflow reads version "
                f"{frames.VERSION}; it needs a newer ecgflow, or its start is damaged"
            )

    def _damage_in(self, number: int) -> DamagedArchive:
        if not 1 <= number <= self._description.n_blocks:
            return self._error(f"a copy of its description is damaged; {SALVAGE_HINT}")
        start_s, stop_s = (at / self.header.fs_hz for at in self._description.span(number - 1))
        return self._error(
            f"the block from {start_s:.0f} s to {stop_s:.0f} s is damaged; {SALVAGE_HINT}"
        )

    def _error(self, cause: str) -> DamagedArchive:
        return DamagedArchive(f"{self._name}: {cause}")
