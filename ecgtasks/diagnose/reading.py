"""The first half of diagnosis, which reads the signal: the median beat, measured and scored."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ecgtasks.classify.result import Analysis
from ecgtasks.core.arrays import Doubles
from ecgtasks.core.leads import EIGHT_LEADS, FROM_I_AND_II, LIMB_LEADS, usual_names
from ecgtasks.core.recording import Header
from ecgtasks.core.spans import union, within
from ecgtasks.core.trace import Trace
from ecgtasks.delineate.findings import FEWEST_BEATS
from ecgtasks.delineate.result import ABSENT, QRS_ONSET, Delineation
from ecgtasks.diagnose.amplitudes import as_amplitudes, measure
from ecgtasks.diagnose.median_beat import Beat, Span, median_beat, typical_stretches
from ecgtasks.diagnose.network import Inputs, beat_inputs, pieces_of
from ecgtasks.diagnose.result import Reading
from ecgtasks.diagnose.settings import METHODS, DiagnoseSettings

TraceReader = Callable[[int, int], Trace]  # gives a range of samples, uncleaned

LIMBS_FROM_I_AND_II = np.array([FROM_I_AND_II[name] for name in LIMB_LEADS], np.float32)


def read_record(
    read: TraceReader,
    header: Header,
    analysis: Analysis,
    delineation: Delineation,
    settings: DiagnoseSettings,
    st_point_ms: float,
) -> Reading:
    """Measure a record's median beat, and let the networks score it if it has their leads.

    Parameters
    ----------
    read
        Gives the trace of a range of samples. Only a few stretches are asked for.
    header, analysis, delineation
        Of the same leads.
    settings
        Only the method is read.
    st_point_ms
        How long after the J point the ST level is measured.
    """
    reading, inputs = measure_record(read, header, analysis, delineation, st_point_ms)
    if inputs is None or settings.method == "none":
        return reading
    scores = METHODS[settings.method].load()(inputs)
    return replace(reading, scores=tuple(round(score, 2) for score in scores.tolist()))


def measure_record(
    read: TraceReader,
    header: Header,
    analysis: Analysis,
    delineation: Delineation,
    st_point_ms: float,
) -> tuple[Reading, Inputs | None]:
    """Return a reading without scores, and the networks' inputs if all their leads can be read."""
    waves, measured = delineation.beats, delineation.summary
    if delineation.median_beat is None or measured.qrs_beats < FEWEST_BEATS:
        return Reading(), None
    times_s = analysis.beats.samples / header.fs_hz
    every_onset_s = times_s + waves.marks_ms[:, QRS_ONSET] / 1000
    onsets_s = every_onset_s[waves.dominant]
    is_lost = delineation.median_beat.signal_uv[0] == ABSENT
    # A lead that is noise for part of a record must be read from the rest.
    readable = np.count_nonzero(waves.st_uv[:, ~is_lost] != ABSENT, axis=1)
    is_typical = waves.dominant & (readable == readable[waves.dominant].max())
    stretches_s = typical_stretches(
        header.duration_s, every_onset_s[is_typical], times_s[~is_typical]
    )
    traces, own_onsets_s = [], []
    for start_s, end_s in stretches_s:
        start, stop = round(start_s * header.fs_hz), round(end_s * header.fs_hz)
        traces.append(read(start, stop))
        own_s = onsets_s[(onsets_s >= start_s) & (onsets_s < end_s)]
        own_onsets_s.append(own_s - start / header.fs_hz)
    beat = median_beat(traces, own_onsets_s)
    beat.leads_mv[is_lost] = np.nan
    reading = Reading(tuple(stretches_s), as_amplitudes(measure(beat, measured, st_point_ms)))

    names = usual_names([lead.name for lead in header.leads])
    if not {names[one.lead] for one in reading.amplitudes}.issuperset(EIGHT_LEADS):
        return reading, None
    eight = [names.index(name) for name in EIGHT_LEADS]
    eight_mv = beat.leads_mv[eight]
    twelve = Beat(np.vstack([LIMBS_FROM_I_AND_II @ eight_mv[:2], eight_mv[2:]]), beat.fs_hz)
    rr_s = intervals_in(stretches_s, analysis, header.fs_hz)
    beat_mv, features = beat_inputs(twelve, measured, rr_s, header.patient)
    return reading, Inputs(beat_mv, features, pieces_of(traces, eight))


def intervals_in(stretches_s: Sequence[Span], analysis: Analysis, fs_hz: float) -> Doubles:
    """Return the known RR intervals, in seconds, of all the beats in these stretches."""
    rr_s = analysis.beats.rr_s[within(analysis.beats.samples / fs_hz, union(stretches_s))]
    return rr_s[np.isfinite(rr_s)].astype(np.float64)
