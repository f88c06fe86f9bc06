"""A record cleaned block by block: how much was taken away, and an example for the report."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ecgtasks.core.blocks import Block
from ecgtasks.core.recording import MISSING, Header, Recording, Samples, Signal
from ecgtasks.denoise.result import Denoised
from ecgtasks.detect import Detection, Quality

LARGEST_UV = 2**31 - 256  # the nearest that float32 comes to the limit of int32
EXCERPT_S = 10.0
EXCERPT_CANDIDATES = 9
EXCERPT_STEP_MV = 2.0**-10  # about a microvolt; round numbers take a third of the space


@dataclass(frozen=True)
class Removed:
    """RMS amplitudes over all leads. None where there was no sample, or no hum."""

    wander_uv: float | None = None
    noise_uv: float | None = None
    hum_uv: float | None = None
    hum_hz: float | None = None


@dataclass(frozen=True)
class Excerpt:
    """A few seconds of one lead before cleaning."""

    start: int  # sample number
    lead: int
    original_mv: Signal
    baseline_mv: Signal
    restored_mv: Signal | None = None

    def of(self, restored: Recording) -> Signal:
        """Return the same seconds of the same lead in another copy of the record."""
        samples = restored.read(self.start, self.start + len(self.original_mv))[:, [self.lead]]
        header = replace(restored.header, leads=(restored.header.leads[self.lead],))
        return _rounded(header.to_millivolts(samples)[:, 0])


@dataclass(frozen=True)
class Cleaning:
    """What was removed from a record, and an example."""

    removed: Removed
    excerpt: Excerpt


class CleaningNotes:
    """Takes each block in turn, and gives the record's `Cleaning`."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self._counts, self._wander_sums = np.zeros((2, len(header.leads)))
        self._squares = np.zeros(3)  # of wander, noise and hum, over all leads
        self._hum_blocks: Counter[int] = Counter()
        self._best: tuple[float, Excerpt] | None = None

    def add(self, block: Block, found: Detection, level_mv: Signal, clean: Denoised) -> None:
        """Note what was removed from a block. `level_mv` is its signal without wander."""
        original, level = block.signal_mv[block.core], level_mv[block.core]
        wander = np.subtract(original.T, level.T, dtype=np.float64, order="C")
        removed = [wander, level - clean.signal_mv[block.core]]
        if clean.hum_mv is not None and clean.hum_hz:
            removed.append(clean.hum_mv[block.core])
            removed[1] -= removed[2]
            self._hum_blocks[clean.hum_hz] += 1
        self._counts += len(original)
        if np.isnan(sums := wander.sum(axis=1)).any():
            self._counts -= np.isnan(wander).sum(axis=1)
            removed = [np.nan_to_num(part) for part in removed]
            sums = removed[0].sum(axis=1)
        self._wander_sums += sums
        self._squares[: len(removed)] += [np.square(part).sum() for part in removed]
        self._consider_excerpts(block, found, level_mv)

    def finish(self) -> Cleaning:
        assert self._best is not None
        return Cleaning(self._removed(), self._best[1])

    def _removed(self) -> Removed:
        if not (count := self._counts.sum()):
            return Removed()
        of_means = (self._wander_sums**2 / np.maximum(self._counts, 1)).sum()
        squares = np.maximum(self._squares - (of_means, 0, 0), 0)
        wander_uv, noise_uv, hum_uv = (1e3 * np.sqrt(squares / count)).tolist()
        hum_hz = float(self._hum_blocks.most_common(1)[0][0]) if self._hum_blocks else None
        return Removed(wander_uv, noise_uv, hum_uv, hum_hz)

    def _consider_excerpts(self, block: Block, found: Detection, level_mv: Signal) -> None:
        """Keep the first window that is as usable as any, in its first well trusted lead."""
        core = block.core
        length = min(max(round(EXCERPT_S * self._header.fs_hz), 1), core.stop - core.start)
        starts = np.linspace(core.start, core.stop - length, EXCERPT_CANDIDATES + 2).astype(int)
        for start in dict.fromkeys(starts[1:-1].tolist()):
            window = slice(start, start + length)
            usable = np.count_nonzero(found.quality[window] == Quality.USABLE.value) / length
            if self._best is not None and usable <= self._best[0]:
                continue
            trust = found.lead_weights[(found.beats >= start) & (found.beats < window.stop)]
            merit, missing = trust.sum(axis=0) + 1, np.isnan(block.signal_mv[window])
            if missing.any():
                merit -= missing.mean(axis=0)
            lead = int(np.argmax(merit >= 0.8 * merit.max()))
            original = block.signal_mv[window, lead]
            baseline = original - level_mv[window, lead]
            first = block.offset + start
            self._best = usable, Excerpt(first, lead, _rounded(original), _rounded(baseline))


def microvolts(signal_mv: Signal) -> Samples:
    """Return a clean signal as it is stored: whole microvolts, with MISSING for NaN."""
    scaled = signal_mv * np.float32(1000)
    np.clip(np.rint(scaled, out=scaled), -LARGEST_UV, LARGEST_UV, out=scaled)
    scaled[np.isnan(scaled)] = MISSING
    return scaled.astype(np.int32)


def _rounded(signal_mv: Signal) -> Signal:
    return np.rint(signal_mv / np.float32(EXCERPT_STEP_MV)) * np.float32(EXCERPT_STEP_MV)
