"""The first half of delineation: mark a classified record's waves, block by block."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgtasks.classify.result import BEAT_CLASSES, Analysis
from ecgtasks.core.arrays import Mask
from ecgtasks.core.blocks import Block
from ecgtasks.core.leads import usual_names
from ecgtasks.core.network import Network
from ecgtasks.core.recording import Header
from ecgtasks.core.trace import TRACE_HZ, Trace
from ecgtasks.delineate.axes import frontal_vectors
from ecgtasks.delineate.conclusion import measure_waves
from ecgtasks.delineate.context import BeatContext, beat_context, possible_marks
from ecgtasks.delineate.limb_labels import LimbLabels, check_limb_labels
from ecgtasks.delineate.marking import (
    MS,
    PR_SEGMENT,
    Marked,
    levels_at,
    mark_beats,
)
from ecgtasks.delineate.measurements import median
from ecgtasks.delineate.result import (
    ABSENT,
    MARK_STEP_MS,
    MARKS,
    P_ONSET,
    QRS_ONSET,
    ST_STEP_UV,
    T_END,
    Delineation,
    Marking,
    MedianBeat,
    packed,
)
from ecgtasks.delineate.settings import METHODS, DelineateSettings
from ecgtasks.delineate.templates import (
    BEFORE,
    Templates,
    flat_seconds,
    running_templates,
)

SHOWN_BEFORE, SHOWN_AFTER = 320 * MS, 520 * MS  # the least of the median beat, about QRS onset
SHOWN_MARGIN = 60 * MS
SHOWN_STEP_UV = 5


@dataclass(frozen=True)
class _Candidate:
    """One block's candidate for the record's median beat."""

    shape_mv: NDArray[np.float32]  # leads x samples; NaN in an unreadable lead
    marks: NDArray[np.float32]
    beats: int


class RecordMarker:
    """Marks the waves of a record's beats. Give `add` each block in order, then call `finish`."""

    def __init__(
        self,
        header: Header,
        beats: BeatContext,
        settings: DelineateSettings,
        network: Network | None = None,
    ) -> None:
        self._header, self._beats, self._st_point_ms = header, beats, settings.st_point_ms
        self._network: Network = network or METHODS[settings.method].load()()
        self._names = usual_names([lead.name for lead in header.leads])

        count, leads = len(beats.samples), len(header.leads)
        self._marks_ms = np.full((count, len(MARKS)), ABSENT, np.int16)
        self._st_uv = np.full((count, leads), ABSENT, np.int16)
        self._typical = np.zeros(count, bool)
        self._vectors = np.full((count, 3), np.nan, np.complex64)
        self._candidates: list[_Candidate] = []
        self._flat_s, self._live_s = np.zeros(leads), 0.0
        self._limbs: LimbLabels | None = None  # checked on the first dominant template
        self._unreadable_beats = np.zeros(leads)

    def add(self, block: Block, trace: Trace) -> None:
        """Mark the beats of the next block, whose uncleaned signal is in `trace`."""
        samples, scale = self._beats.samples, TRACE_HZ / self._header.fs_hz
        flat_s, live_s = flat_seconds(trace, block.core)
        self._flat_s, self._live_s = self._flat_s + flat_s, self._live_s + live_s
        beats = np.arange(*np.searchsorted(samples, (block.start, block.stop)))
        beats = beats[self._beats.readable[beats]]
        if not len(beats):
            return
        positions = (samples[beats] - block.offset).astype(np.float64) * scale
        classes = 2 * self._beats.classes[beats] + self._beats.without_p[beats]
        templates = running_templates(trace, positions, classes)
        owners, members = templates.owners, beats[templates.members]
        firsts = members[np.searchsorted(owners, np.arange(len(templates.shapes_mv)))]
        of_dominant_class = self._beats.classes[firsts] == self._beats.dominant_class
        is_ectopic = (self._beats.classes[firsts] == BEAT_CLASSES.index("V")) & ~of_dominant_class
        may_have_p = ~self._beats.without_p[firsts] & ~is_ectopic
        marked = mark_beats(self._network, templates, may_have_p, self._st_point_ms)

        # Rounded apart, so that the rounding of a beat's place does not jitter its intervals.
        moved_ms = (templates.centres - positions[templates.members] - BEFORE) / MS
        moved_ms = np.rint(moved_ms / MARK_STEP_MS) * MARK_STEP_MS
        self._marks_ms[members] = packed(marked.marks / MS + moved_ms[:, None], MARK_STEP_MS)
        self._st_uv[members] = packed(1000 * marked.st_mv, ST_STEP_UV)
        typical = templates.is_commonest & np.isfinite(marked.template_marks[:, QRS_ONSET])
        self._typical[members], dominant = typical[owners], typical & of_dominant_class
        self._unreadable_beats += (~templates.readable[owners] & dominant[owners, None]).sum(axis=0)
        if dominant.any():
            self._candidates.append(_most_typical(_candidates(templates, marked, dominant)))
            self._limbs = self._limbs or check_limb_labels(
                self._candidates[0].shape_mv, self._names
            )
        names = self._limbs.names if self._limbs else self._names
        self._vectors[members] = frontal_vectors(templates, marked, names)[owners]

    def finish(self) -> Marking:
        """Return the marking of the whole record."""
        marks_ms = possible_marks(self._marks_ms, self._beats, self._header)
        dominant = self._typical & (self._beats.classes == self._beats.dominant_class)
        flat = (self._flat_s > self._live_s / 2) | (self._live_s == 0)
        unusable = ~flat & (self._unreadable_beats > dominant.sum() / 2)
        beat = self._median_beat(dominant & (marks_ms[:, QRS_ONSET] != ABSENT))
        fault = self._limbs.fault if self._limbs else ""
        return Marking(
            marks_ms, self._st_uv, self._typical, self._vectors, beat, flat, unusable, fault
        )

    def _median_beat(self, dominant: Mask) -> MedianBeat | None:
        """Return the most typical template as the record's median beat, if there is any."""
        if not self._candidates:
            return None
        chosen = _most_typical(self._candidates)
        marks, onset = chosen.marks, chosen.marks[QRS_ONSET]
        start = int(max(np.fmin(marks[P_ONSET] - SHOWN_MARGIN, onset - SHOWN_BEFORE), 0))
        stop = int(np.fmax(marks[T_END] + SHOWN_MARGIN, onset + SHOWN_AFTER)) + 1
        zero_mv = levels_at(chosen.shape_mv[None], np.array([onset + PR_SEGMENT]))
        st_uv = [median(lead[lead != ABSENT]) for lead in self._st_uv[dominant].T]
        return MedianBeat(
            packed(1000 * (chosen.shape_mv.T[start:stop] - zero_mv), SHOWN_STEP_UV),
            packed((marks - start) / MS),
            packed(np.array(st_uv, float), SHOWN_STEP_UV),
        )


def delineate_trace(
    trace: Trace,
    analysis: Analysis,
    header: Header,
    settings: DelineateSettings,
    network: Network | None = None,
) -> Delineation:
    """Mark and measure a signal that is one block, by `network` or the shipped one."""
    marker = RecordMarker(header, beat_context(analysis, header.fs_hz), settings, network)
    marker.add(Block(trace.signal_mv, 0, 0, header.n_samples), trace)
    return measure_waves(marker.finish(), analysis, header, settings)


def _candidates(templates: Templates, marked: Marked, dominant: Mask) -> list[_Candidate]:
    shapes_mv = np.where(templates.readable[..., None], templates.shapes_mv, np.float32(np.nan))
    sizes = np.bincount(templates.owners)
    return [
        _Candidate(shapes_mv[number].copy(), marked.template_marks[number], sizes[number])
        for number in np.flatnonzero(dominant)
    ]


def _most_typical(candidates: list[_Candidate]) -> _Candidate:
    """Return the one with the most usual marks, preferring many beats and readable leads."""
    if len(candidates) == 1:
        return candidates[0]
    marks = np.array([candidate.marks for candidate in candidates])
    marks = np.nan_to_num(marks - marks[:, [QRS_ONSET]])
    beats = np.array([candidate.beats for candidate in candidates])
    lost_leads = np.array([np.isnan(candidate.shape_mv[:, 0]).sum() for candidate in candidates])
    distances = np.abs(marks - np.median(marks.repeat(beats, axis=0), axis=0)).sum(axis=1)
    return candidates[((1 + distances) * (1 + 3 * lost_leads) / beats).argmin()]
