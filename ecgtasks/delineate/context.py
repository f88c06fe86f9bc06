"""What delineation takes from the classification, and which marks that rules out."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgtasks.classify.result import BEAT_CLASSES, Analysis, Episode, Stretch
from ecgtasks.core.arrays import Mask
from ecgtasks.core.recording import Header, Indices
from ecgtasks.core.spans import Times, union, within
from ecgtasks.delineate.result import (
    ABSENT,
    MARK_STEP_MS,
    P_END,
    P_ONSET,
    QRS_END,
    QRS_ONSET,
    T_END,
    T_PEAK,
    Packed,
    unpacked,
)

FEWEST_NORMAL = 0.25  # with this share of the beats, as in bigeminy, normal ones are dominant


@dataclass(frozen=True)
class BeatContext:
    """All that marking knows of each beat. No limit of rate or duration changes any of it."""

    samples: Indices
    classes: NDArray[np.int8]  # index into BEAT_CLASSES
    readable: Mask  # outside unusable time and ventricular fibrillation
    without_p: Mask  # in atrial fibrillation or flutter
    dominant_class: int  # the class whose beats are measured


def beat_context(analysis: Analysis, fs_hz: float) -> BeatContext:
    """Return what marking needs to know of the beats of `analysis`."""
    times_s = analysis.beats.samples / fs_hz
    unreadable = ("noisy", "no_signal", "ventricular_fibrillation")
    readable = ~during(times_s, (*analysis.unusable, *analysis.episodes), *unreadable)
    without_p = during(times_s, analysis.episodes, "atrial_fibrillation", "atrial_flutter")
    classes = np.zeros(len(times_s), np.int8)
    for number, label in enumerate(BEAT_CLASSES):
        classes[analysis.beats.labels == label] = number
    counts = np.bincount(classes[readable], minlength=1)
    dominant_class = 0 if counts[0] >= FEWEST_NORMAL * counts.sum() else int(counts.argmax())
    return BeatContext(analysis.beats.samples, classes, readable, without_p, dominant_class)


def during(times_s: Times, spans: Iterable[Episode | Stretch], *kinds: str) -> Mask:
    """Return which times lie in an episode or a stretch of one of these kinds."""
    chosen = [(span.start_s, span.end_s) for span in spans if span.kind in kinds]
    return within(times_s, union(chosen)) if chosen else np.zeros(len(times_s), np.bool_)


def possible_marks(marks_ms: Packed, beats: BeatContext, header: Header) -> Packed:
    """Return the marks without the waves that cannot be where they were found.

    Those are the waves of unreadable beats, P waves in atrial fibrillation or flutter, and any
    wave that runs past an end of the record or into another beat.
    """
    marks_ms, times_s = marks_ms.copy(), beats.samples / header.fs_hz
    p_wave, t_wave = slice(P_ONSET, P_END + 1), slice(T_PEAK, None)
    has_qrs = marks_ms[:, QRS_ONSET] != ABSENT
    marks_ms[has_qrs, QRS_ONSET] = np.minimum(marks_ms[has_qrs, QRS_ONSET], -MARK_STEP_MS)
    marks_ms[has_qrs, QRS_END] = np.maximum(marks_ms[has_qrs, QRS_END], MARK_STEP_MS)
    edges_ms = unpacked(marks_ms[:, [P_ONSET, QRS_ONSET, QRS_END, T_END]])
    p_onset, onset, end, t_end = times_s + edges_ms.T / 1000
    earliest = np.append(0, np.fmax(times_s, end))[:-1]
    latest = np.append(np.fmin(times_s, onset), header.duration_s - 1 / header.fs_hz)[1:]
    is_late = (marks_ms[:, p_wave] > marks_ms[:, [QRS_ONSET]]).any(axis=1)
    marks_ms[is_late | (p_onset < earliest) | beats.without_p, p_wave] = ABSENT
    marks_ms[(marks_ms[:, T_PEAK] <= marks_ms[:, QRS_END]) | (t_end > latest), t_wave] = ABSENT
    marks_ms[(onset < earliest) | (end > latest) | ~beats.readable] = ABSENT
    return marks_ms
