"""Delineation of a signal that is held in memory."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from ecgtasks.classify import Analysis, ClassifySettings
from ecgtasks.core.patient import Patient
from ecgtasks.core.recording import Header, Lead
from ecgtasks.delineate.result import Delineation
from ecgtasks.delineate.settings import DelineateSettings
from ecgtasks.detect import DetectSettings
from ecgtasks.detect.stage import detect_in


def delineate_waves(
    signal_mv: ArrayLike,
    fs_hz: float,
    settings: DelineateSettings | None = None,
    *,
    analysis: Analysis | None = None,
    lead_names: Sequence[str] | None = None,
    age_years: float | None = None,
) -> Delineation:
    """Mark the waves of each beat, measure the intervals, and state the findings.

    Parameters
    ----------
    signal_mv
        Samples, or samples x leads, in millivolts and uncleaned. NaN marks a missing sample.
    fs_hz
        The sampling rate.
    settings
        The limits of the findings. By default, an adult's usual ones.
    analysis
        What `classify_beats` gave for this signal. By default it is worked out here. The rows of
        the result's `beats` are its beats, so pass it in to know their times.
    lead_names
        Such as ``["I", "II", "V1"]``. Without them there are no axes, bundle-branch blocks or
        swapped electrodes.
    age_years
        The patient's age, for a child's limits.

    Returns
    -------
    Delineation
        `summary` has the intervals in milliseconds and the axes in degrees, `beats` each beat's
        marks and ST levels, and `findings` what is past a limit.

    Raises
    ------
    ValueError
        If the signal's shape, the rate or the age is impossible, or if `analysis` or `lead_names`
        does not fit the signal.
    """
    from ecgtasks.classify.record import classify_trace  # these load numba and scipy
    from ecgtasks.core.trace import Trace
    from ecgtasks.delineate.record import delineate_trace

    trace = Trace.of(signal_mv, fs_hz)
    samples, leads = trace.signal_mv.shape
    if lead_names is None:
        lead_names = [""] * leads
    names = [lead_names] if isinstance(lead_names, str) else list(lead_names)
    if len(names) != leads:
        raise ValueError(f"lead_names has {len(names)} names for a signal of {leads} leads")
    if age_years is not None and not 0 <= age_years < 1000:
        raise ValueError(f"age_years must be an age in years, not {age_years}")
    if analysis is None:
        analysis = classify_trace(trace, detect_in(trace, DetectSettings()), ClassifySettings())
    elif abs(analysis.summary.duration_s * fs_hz - samples) > 0.5:
        raise ValueError(f"analysis is not of this signal of {samples} samples at {fs_hz:g} Hz")
    described = tuple(Lead(name, 1.0) for name in names)
    header = Header(fs_hz, samples, described, patient=Patient(age_years))
    return delineate_trace(trace, analysis, header, settings or DelineateSettings())
