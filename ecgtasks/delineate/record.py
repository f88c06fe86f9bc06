"""A classified record delineated block by block, with only marks and levels kept in between."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgtasks.classify.result import BEAT_CLASSES, Analysis, Episode, Stretch
from ecgtasks.core.arrays import Mask
from ecgtasks.core.blocks import Block
from ecgtasks.core.leads import usual_names
from ecgtasks.core.network import Network
from ecgtasks.core.recording import Header
from ecgtasks.core.spans import union, within
from ecgtasks.delineate.axes import frontal_vectors
from ecgtasks.delineate.electrodes import electrode_findings
from ecgtasks.delineate.findings import Readings, interval_findings
from ecgtasks.delineate.marking import (
    MS,
    P_WAVE,
    PR_SEGMENT,
    QRS,
    T_WAVE,
    Marked,
    levels_at,
    mark_beats,
)
from ecgtasks.delineate.measurements import DominantBeats, median
from ecgtasks.delineate.result import (
    ABSENT,
    FINDING_KINDS,
    MARK_STEP_MS,
    MARKS,
    P_ONSET,
    QRS_END,
    QRS_ONSET,
    ST_STEP_UV,
    T_END,
    BeatWaves,
    Delineation,
    MedianBeat,
    Packed,
    packed,
    unpacked,
)
from ecgtasks.delineate.settings import METHODS, DelineateSettings
from ecgtasks.delineate.st_episodes import st_episodes, st_findings
from ecgtasks.delineate.templates import (
    BEFORE,
    RATE_HZ,
    Templates,
    running_templates,
    working_traces,
)

FEWEST_NORMAL = 0.25  # with this share of the beats, as in bigeminy, normal ones are dominant
SHOWN_BEFORE, SHOWN_AFTER = 320 * MS, 520 * MS  # the least of the median beat, about QRS onset
SHOWN_MARGIN = 60 * MS
SHOWN_STEP_UV = 5


@dataclass(frozen=True)
class _Candidate:
    """One block's offer for the record's median beat."""

    shape_mv: NDArray[np.float32]  # leads x samples; NaN in an unreadable lead
    marks: NDArray[np.float32]
    beats: int


class RecordDelineator:
    """Give `add` each block in order, then call `finish`.

    Of the analysis it reads the beats, the unusable time, the edges of the hours, and the episodes
    of fibrillation, flutter and pacing. No limit of heart rate changes those.
    """

    def __init__(
        self,
        header: Header,
        analysis: Analysis,
        settings: DelineateSettings,
        network: Network | None = None,
    ) -> None:
        self._header, self._analysis, self._settings = header, analysis, settings
        self._network: Network = network or METHODS[settings.method].load()()
        self._names = usual_names([lead.name for lead in header.leads])
        self._times_s = analysis.beats.samples / header.fs_hz
        self._readable = ~self._during(analysis.unusable, "noisy", "no_signal")
        self._readable &= ~self._during(analysis.episodes, "ventricular_fibrillation")
        self._without_p = self._during(analysis.episodes, "atrial_fibrillation", "atrial_flutter")
        self._classes = np.zeros(len(self._times_s), np.int8)
        for number, label in enumerate(BEAT_CLASSES):
            self._classes[analysis.beats.labels == label] = number
        counts = np.bincount(self._classes[self._readable], minlength=1)
        self._dominant_class = 0 if counts[0] >= FEWEST_NORMAL * counts.sum() else counts.argmax()

        beats, leads = len(self._times_s), len(header.leads)
        self._marks_ms = np.full((beats, len(MARKS)), ABSENT, np.int16)
        self._st_uv = np.full((beats, leads), ABSENT, np.int16)
        self._dominant = np.zeros(beats, bool)
        self._vectors = np.full((beats, 3), np.nan, np.complex64)
        self._candidates: list[_Candidate] = []
        self._flat_s = np.zeros(leads)
        self._unreadable_beats = np.zeros(leads)

    def _during(self, spans: Iterable[Episode | Stretch], *kinds: str) -> Mask:
        return within(
            self._times_s, union([(s.start_s, s.end_s) for s in spans if s.kind in kinds])
        )

    def add(self, block: Block) -> None:
        """Take the next block, uncleaned."""
        samples, scale = self._analysis.beats.samples, RATE_HZ / self._header.fs_hz
        traces = working_traces(block.signal_mv, self._header.fs_hz)
        self._flat_s += traces.flat_s(int(block.core.start * scale), int(block.core.stop * scale))
        beats = np.arange(*np.searchsorted(samples, (block.start, block.stop)))
        beats = beats[self._readable[beats]]
        if not len(beats):
            return
        positions = (samples[beats] - block.offset).astype(np.float64) * scale
        classes = 2 * self._classes[beats] + self._without_p[beats]
        templates = running_templates(traces, positions, classes)
        owners, members = templates.owners, beats[templates.members]
        firsts = members[np.searchsorted(owners, np.arange(len(templates.shapes_mv)))]
        of_dominant_class = self._classes[firsts] == self._dominant_class
        is_ectopic = (self._analysis.beats.labels[firsts] == "V") & ~of_dominant_class
        may_have_p = ~self._without_p[firsts] & ~is_ectopic
        marked = mark_beats(self._network, templates, may_have_p, self._settings.st_point_ms)

        # Rounded apart, so that the rounding of a beat's place does not jitter its intervals.
        moved_ms = (templates.centres - positions[templates.members] - BEFORE) / MS
        moved_ms = np.rint(moved_ms / MARK_STEP_MS) * MARK_STEP_MS
        self._marks_ms[members] = packed(marked.marks / MS + moved_ms[:, None], MARK_STEP_MS)
        self._st_uv[members] = packed(1000 * marked.st_mv, ST_STEP_UV)
        dominant = templates.is_commonest & of_dominant_class
        dominant &= np.isfinite(marked.template_marks[:, QRS_ONSET])
        self._dominant[members] = dominant[owners]
        self._unreadable_beats += (~templates.readable[owners] & dominant[owners, None]).sum(axis=0)
        self._vectors[members] = frontal_vectors(templates, marked, self._names)[owners]
        if dominant.any():
            self._candidates.append(_most_typical(_candidates(templates, marked, dominant)))

    def finish(self) -> Delineation:
        analysis, settings, header = self._analysis, self._settings, self._header
        _keep_possible(self._marks_ms, self._times_s, header.duration_s - 1 / header.fs_hz)
        dominant = self._dominant & (self._marks_ms[:, QRS_ONSET] != ABSENT)
        waves = BeatWaves(self._marks_ms, self._st_uv, dominant)
        series = DominantBeats(waves, self._times_s, analysis.beats.rr_s, self._vectors)
        summary = series.measurements(0, np.inf)
        hours = (summary,) * len(analysis.hours)
        if len(hours) > 1:
            hours = tuple(
                series.measurements(hour.start_s, hour.start_s + hour.duration_s)
                for hour in analysis.hours
            )
        trend = series.trend(header.duration_s)
        beat = self._median_beat(dominant)
        episodes = st_episodes(series, header.duration_s, self._names, settings)

        lead_names = [lead.name or f"lead {i + 1}" for i, lead in enumerate(header.leads)]
        flat = self._flat_s > header.duration_s / 2
        unusable = ~flat & (self._unreadable_beats > self._dominant.sum() / 2)
        faults = list(electrode_findings(beat, self._names, lead_names, flat, unusable))
        is_paced = (
            self._during(analysis.episodes, "paced_rhythm")[dominant].sum() > dominant.sum() / 2
        )
        evidence = Readings(
            summary,
            beat,
            self._names,
            header.patient.age_years,
            is_conducted=BEAT_CLASSES[self._dominant_class] not in "VQ" and not is_paced,
            limbs_swapped=any(fault.kind == "swapped_electrodes" for fault in faults),
        )
        findings = [
            *st_findings(episodes, lead_names),
            *interval_findings(evidence, settings),
            *faults,
        ]
        findings.sort(key=lambda finding: FINDING_KINDS.index(finding.kind))
        return Delineation(waves, summary, hours, tuple(findings), episodes, beat, trend)

    def _median_beat(self, dominant: Mask) -> MedianBeat | None:
        if not self._candidates:
            return None
        chosen = _most_typical(self._candidates)
        marks, onset = chosen.marks, chosen.marks[QRS_ONSET]
        start = int(max(np.fmin(marks[P_ONSET] - SHOWN_MARGIN, onset - SHOWN_BEFORE), 0))
        stop = int(np.fmax(marks[T_END] + SHOWN_MARGIN, onset + SHOWN_AFTER)) + 1
        zero_mv = levels_at(chosen.shape_mv[None], np.array([onset + PR_SEGMENT]))
        st_uv = [median(unpacked(lead[dominant])) for lead in self._st_uv.T]
        return MedianBeat(
            packed(1000 * (chosen.shape_mv.T[start:stop] - zero_mv), SHOWN_STEP_UV),
            packed((marks - start) / MS),
            packed(np.array(st_uv, float), SHOWN_STEP_UV),
        )


def _candidates(templates: Templates, marked: Marked, dominant: Mask) -> list[_Candidate]:
    shapes_mv = np.where(templates.readable[..., None], templates.shapes_mv, np.float32(np.nan))
    sizes = np.bincount(templates.owners)
    return [
        _Candidate(shapes_mv[number].copy(), marked.template_marks[number], sizes[number])
        for number in np.flatnonzero(dominant)
    ]


def _most_typical(candidates: list[_Candidate]) -> _Candidate:
    """The one whose marks are nearest the median's, preferring many beats and readable leads."""
    if len(candidates) == 1:
        return candidates[0]
    marks = np.array([candidate.marks for candidate in candidates])
    marks = np.nan_to_num(marks - marks[:, [QRS_ONSET]])
    beats = np.array([candidate.beats for candidate in candidates])
    lost_leads = np.array([np.isnan(candidate.shape_mv[:, 0]).sum() for candidate in candidates])
    distances = np.abs(marks - np.median(marks.repeat(beats, axis=0), axis=0)).sum(axis=1)
    return candidates[((1 + distances) * (1 + 3 * lost_leads) / beats).argmin()]


def _keep_possible(marks_ms: Packed, times_s: NDArray[np.float64], last_s: float) -> None:
    """Remove, in place, each wave that runs past an end of the record or into another beat."""
    has_qrs = marks_ms[:, QRS_ONSET] != ABSENT
    marks_ms[has_qrs, QRS_ONSET] = np.minimum(marks_ms[has_qrs, QRS_ONSET], -MARK_STEP_MS)
    marks_ms[has_qrs, QRS_END] = np.maximum(marks_ms[has_qrs, QRS_END], MARK_STEP_MS)
    p_onset, onset, end, t_end = (
        times_s + unpacked(marks_ms[:, mark]) / 1000
        for mark in (P_ONSET, QRS_ONSET, QRS_END, T_END)
    )
    earliest = np.append(0, np.fmax(times_s, end))[:-1]
    latest = np.append(np.fmin(times_s, onset), last_s)[1:]
    is_late = (marks_ms[:, P_WAVE] > marks_ms[:, QRS][:, :1]).any(axis=1)
    marks_ms[is_late | (p_onset < earliest), P_WAVE] = ABSENT
    marks_ms[(marks_ms[:, T_WAVE][:, 0] <= marks_ms[:, QRS_END]) | (t_end > latest), T_WAVE] = (
        ABSENT
    )
    marks_ms[(onset < earliest) | (end > latest)] = ABSENT
