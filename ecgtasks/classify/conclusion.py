"""The second half of classification: episodes and figures from the stored labels.

It reads no signal and takes milliseconds, so it is redone whenever a limit or a label changes.
"""

from dataclasses import replace

import numpy as np

from ecgtasks.classify.beats import with_members
from ecgtasks.classify.not_ecg import with_doubts
from ecgtasks.classify.result import (
    EPISODE_KINDS,
    EVIDENCE,
    EVIDENCE_STEP,
    STATE_STEP,
    Analysis,
    Beats,
    Episode,
    Labelling,
    Stretch,
)
from ecgtasks.classify.rhythms.ventricular import State
from ecgtasks.classify.settings import ClassifySettings
from ecgtasks.classify.summary.figures import summarise
from ecgtasks.classify.timeline import Classifier, Labels, Timeline, classifier_for, intervals_s
from ecgtasks.core.recording import Header
from ecgtasks.core.spans import union


def conclude(
    labelling: Labelling,
    header: Header,
    settings: ClassifySettings,
    method: Classifier | None = None,
) -> Analysis:
    """Find a labelled record's episodes under the limits of `settings`, and summarise it.

    Parameters
    ----------
    labelling
        What `RecordLabeller` gave for the record, perhaps with corrections.
    header
        The record's rate, length and start time are read from it.
    settings
        The method and the limits.
    method
        To use in place of the one that `settings` names.
    """
    timeline = timeline_of(labelling, header)
    labels, episodes = (method or classifier_for(settings)).conclude(timeline, settings)
    return analysis_of(labelling, timeline, labels, episodes, header)


def timeline_of(labelling: Labelling, header: Header) -> Timeline:
    """Return the labelling in seconds, with its RR intervals and its evidence unpacked."""
    fs_hz, fibrillation = header.fs_hz, labelling.fibrillation
    breaks = union(labelling.noisy, labelling.no_signal, fibrillation[:, :2])
    states = labelling.states * np.float32(STATE_STEP)
    states[:, State.BEATS] += 1 - states.sum(axis=1)  # what rounding took or added
    return Timeline(
        header.duration_s,
        labelling.samples / fs_hz,
        intervals_s(labelling.offsets.astype(np.float64) + labelling.samples, breaks, fs_hz),
        labelling.labels,
        labelling.paced,
        np.multiply(labelling.evidence, np.float32(EVIDENCE_STEP), order="C").view(EVIDENCE)[:, 0],
        states,
        labelling.noisy / fs_hz,
        labelling.no_signal / fs_hz,
        tuple(
            Episode("ventricular_fibrillation", start / fs_hz, stop / fs_hz, rate_bpm)
            for start, stop, rate_bpm in fibrillation.tolist()
        ),
    )


def analysis_of(
    labelling: Labelling,
    timeline: Timeline,
    labels: Labels,
    episodes: list[Episode],
    header: Header,
) -> Analysis:
    """Put a method's final `labels` and `episodes` together with the figures that follow."""
    episodes = sorted(episodes, key=lambda one: (one.start_s, EPISODE_KINDS.index(one.kind)))
    episodes, warning = with_doubts(episodes, labelling)
    unusable = [
        *(Stretch("noisy", *span) for span in timeline.noisy.tolist()),
        *(Stretch("no_signal", *span) for span in timeline.no_signal.tolist()),
    ]
    return Analysis(
        Beats(labelling.samples, labels, labelling.groups, timeline.rr_s.astype(np.float32)),
        with_members(labelling.shapes, labelling.groups, labels),
        tuple(episodes),
        tuple(sorted(unusable, key=lambda stretch: stretch.start_s)),
        *summarise(replace(timeline, labels=labels), episodes, header.start_time),
        labelling.not_ecg,
        warning,
    )
