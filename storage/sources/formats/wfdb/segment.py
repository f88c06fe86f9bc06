"""The chosen signals of an ordinary WFDB record, or of one segment of a longer one."""

from collections.abc import Iterator, Sequence

import numpy as np

from ecgtasks.core.recording import MISSING, Header, Lead, Samples
from storage.sources.entry import MalformedRecord
from storage.sources.files import RecordFiles
from storage.sources.formats.wfdb.header import NO_FILE, SignalSpec, WfdbHeader
from storage.sources.formats.wfdb.samples import (
    DIFFERENCES,
    PACKINGS,
    PADDING_BYTES,
    SampleFile,
    sample_file,
)
from storage.sources.rates import read_by_frames
from storage.sources.units import voltage_unit

DEFAULT_GAIN = 200.0  # the format's own, in steps a millivolt
DEFAULT_BITS, DEFAULT_DIFFERENCE_BITS = 12, 10  # likewise
LONGEST_PROLOGUE_BYTES = 256  # a MATLAB file needs this much to describe its one variable


class WfdbSegment:
    """A Recording, with `per_frame` samples of every lead to each frame."""

    def __init__(
        self,
        files: RecordFiles,
        source: WfdbHeader,
        chosen: Sequence[int],
        names: Sequence[str],
        frames_hz: float,
        per_frame: int,
    ) -> None:
        self.files, self.per_frame = files, per_frame
        self.signals = [source.signals[index] for index in chosen]
        self.stored: dict[str, SampleFile] = {}
        for name in dict.fromkeys(signal.file for signal in self.signals if _is_stored(signal)):
            self.stored[name] = sample_file(files, [s for s in source.signals if s.file == name])
        self.places = [  # of each signal among those of its file
            sum(other.file == signal.file for other in source.signals[:index])
            for index, signal in zip(chosen, self.signals, strict=True)
        ]
        self.length_is_stated = source.n_frames is not None
        held = (file.frames_held() for file in self.stored.values())
        self.n_frames = source.n_frames or max(held, default=0)
        for file in self.stored.values():
            if not self.n_frames:
                raise MalformedRecord(f"{file.label} holds no samples")
            file.require(self.n_frames)
        # The usual record: one file, whose frames are the samples as they stand.
        first = next(iter(self.stored.values()), None)
        is_plain = first and first.signals == self.signals and per_frame == 1
        self.plain_file = first if is_plain and not any(s.skew for s in self.signals) else None
        leads = tuple(map(_lead, self.signals, names))
        self.header = Header(frames_hz * per_frame, self.n_frames * per_frame, leads)

    def read(self, start: int, stop: int) -> Samples:
        if self.plain_file and stop - start <= self.plain_file.frames_at_once:
            return self._skewed(self.plain_file, start, stop)
        at_once = min((file.frames_at_once for file in self.stored.values()), default=2**16)
        return read_by_frames(self.header, self._frames, self.per_frame, at_once, start, stop)

    def _frames(self, start: int, stop: int) -> list[Samples]:
        decoded: dict[tuple[str, int], Samples] = {}
        channels = []
        for signal, place in zip(self.signals, self.places, strict=True):
            if not _is_stored(signal):
                channels.append(np.full((stop - start, signal.per_frame), MISSING, np.int32))
                continue
            file, key = self.stored[signal.file], (signal.file, signal.skew)
            if key not in decoded:
                decoded[key] = self._skewed(file, start + signal.skew, stop + signal.skew)
            channels.append(decoded[key][:, file.columns(place)])
        return channels

    def _skewed(self, file: SampleFile, start: int, stop: int) -> Samples:
        end = min(stop, self.n_frames)
        frames = file.read(start, end) if start < end else np.empty((0, file.width), np.int32)
        frames[frames == -(2 ** (file.packing.bits - 1))] = MISSING
        if end < stop:
            beyond = ((0, stop - start - len(frames)), (0, 0))
            return np.pad(frames, beyond, constant_values=MISSING)
        return frames

    def doubts(self) -> list[str]:
        """Return warnings about the sample files. Unless `files.quick`, this reads them through."""
        warnings = []
        for name, file in self.stored.items():
            spare = file.frames_held() - self.n_frames
            if spare * file.width > PADDING_BYTES:
                warnings.append(
                    f"{file.label} holds {spare * self.per_frame / self.header.fs_hz:.4g} s more "
                    "than its header states, which was not read"
                )
            checked = [
                (lead.name, place, signal.checksum % 2**16)
                for lead, place, signal in zip(
                    self.header.leads, self.places, self.signals, strict=True
                )
                if signal.file == name and signal.checksum is not None
            ]
            if checked and self.length_is_stated and not self.files.quick:
                found = file.checksums(self.n_frames)
                if wrong := [lead for lead, place, stated in checked if found[place] != stated]:
                    warnings.append(f"{file.label} fails the checksum of {', '.join(wrong)}")
        return warnings

    def losses(self) -> Iterator[str]:
        """Yield a phrase for each part of the sample files that holds data, and is not read."""
        for name, file in self.stored.items():
            if file.has_more_than(self.n_frames):
                yield f"what follows the last sample in {name}"
            if file.offset > LONGEST_PROLOGUE_BYTES:
                yield f"what precedes the first sample in {name}"
        for signal, lead in zip(self.signals, self.header.leads, strict=True):
            if signal.skew:
                yield f"the samples of {lead.name} that its skew puts before the start"


def _is_stored(signal: SignalSpec) -> bool:
    return signal.file != NO_FILE and signal.format != 0


def _lead(signal: SignalSpec, name: str) -> Lead:
    packed_bits = PACKINGS[signal.format].bits if signal.format in PACKINGS else DEFAULT_BITS
    default_bits = DEFAULT_DIFFERENCE_BITS if signal.format == DIFFERENCES else DEFAULT_BITS
    bits = signal.bits or min(default_bits, packed_bits)
    units = voltage_unit(signal.units) or ""
    return Lead(name, signal.gain or DEFAULT_GAIN, signal.baseline, units, bits)
