"""The second half of delineation: intervals, axes and findings from the stored marks.

It reads no signal, so it is redone whenever a limit or the classification changes.
"""

import numpy as np

from ecgtasks.classify.result import BEAT_CLASSES, Analysis
from ecgtasks.core.leads import distinct_names, usual_names
from ecgtasks.core.recording import Header
from ecgtasks.delineate.context import beat_context, during, possible_marks
from ecgtasks.delineate.electrodes import electrode_findings
from ecgtasks.delineate.findings import Readings, interval_findings
from ecgtasks.delineate.measurements import DominantBeats
from ecgtasks.delineate.result import (
    ABSENT,
    FINDING_KINDS,
    QRS_ONSET,
    BeatWaves,
    Delineation,
    Marking,
)
from ecgtasks.delineate.settings import DelineateSettings
from ecgtasks.delineate.st_episodes import st_episodes, st_findings


def measure_waves(
    marking: Marking, analysis: Analysis, header: Header, settings: DelineateSettings
) -> Delineation:
    """Measure the dominant beats of a marked record, and state what is past a limit.

    Parameters
    ----------
    marking
        What `RecordMarker` gave, with a row for each beat of `analysis`.
    analysis
        The classification. If it was corrected after the marking, marks that it rules out are
        dropped, and the dominant beats follow its labels.
    header
        The record's rate, length, lead names and the patient's age are read from it.
    settings
        The limits of the findings.
    """
    beats, times_s = beat_context(analysis, header.fs_hz), analysis.beats.samples / header.fs_hz
    marks_ms = possible_marks(marking.marks_ms, beats, header)
    dominant = marking.typical & (beats.classes == beats.dominant_class)
    dominant &= marks_ms[:, QRS_ONSET] != ABSENT
    st_uv = np.where(beats.readable[:, None], marking.st_uv, np.int16(ABSENT))
    waves = BeatWaves(marks_ms, st_uv, dominant)

    series = DominantBeats(waves, times_s, analysis.beats.rr_s, marking.vectors)
    summary = series.measurements(0, np.inf)
    hours = (summary,) * len(analysis.hours)
    if len(hours) > 1:
        spans_s = [(hour.start_s, hour.start_s + hour.duration_s) for hour in analysis.hours]
        hours = tuple(series.measurements(*span_s) for span_s in spans_s)

    names = usual_names([lead.name for lead in header.leads])
    shown_names = distinct_names([lead.name for lead in header.leads])
    episodes = st_episodes(series, header.duration_s, names, settings)
    beat = marking.median_beat
    faults = list(electrode_findings(marking, names, shown_names))
    paced = during(times_s[dominant], analysis.episodes, "paced_rhythm")
    readings = Readings(
        summary,
        beat,
        names,
        header.patient.age_years,
        is_conducted=BEAT_CLASSES[beats.dominant_class] not in "VQ"
        and paced.sum() <= len(paced) / 2,
        limbs_swapped=any(fault.kind == "swapped_electrodes" for fault in faults),
    )
    findings = [
        *st_findings(episodes, shown_names),
        *interval_findings(readings, settings),
        *faults,
    ]
    findings.sort(key=lambda finding: FINDING_KINDS.index(finding.kind))
    trend = series.trend(header.duration_s)
    return Delineation(waves, summary, hours, tuple(findings), episodes, beat, trend)
