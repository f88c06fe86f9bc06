"""Classification of a signal that is held in memory."""

from numpy.typing import ArrayLike

from ecgtasks.classify.result import Analysis
from ecgtasks.classify.settings import ClassifySettings
from ecgtasks.detect import Detection, DetectSettings
from ecgtasks.detect.stage import detect_in


def classify_beats(
    signal_mv: ArrayLike,
    fs_hz: float,
    settings: ClassifySettings | None = None,
    *,
    detection: Detection | None = None,
) -> Analysis:
    """Label the beats of a signal, find its episodes, and summarise it.

    Parameters
    ----------
    signal_mv
        Samples, or samples x leads, in millivolts and uncleaned. NaN marks a missing sample.
    fs_hz
        The sampling rate.
    settings
        The method, and the limits of rate and duration. By default, an adult's usual ones.
    detection
        What `detect_beats` gave for this signal. By default it is worked out here.

    Returns
    -------
    Analysis
        `beats` has each beat's class, `episodes` the rhythms, and `summary` the figures.

    Raises
    ------
    ValueError
        If the signal's shape or the rate is impossible, or `detection` is of another signal.
    """
    from ecgtasks.classify.record import classify_trace  # these load numba and scipy
    from ecgtasks.core.trace import Trace

    trace = Trace.of(signal_mv, fs_hz)
    samples, leads = trace.signal_mv.shape
    if detection is None:
        detection = detect_in(trace, DetectSettings())
    beats = detection.beats
    if len(detection.quality) != samples or detection.lead_weights.shape != (len(beats), leads):
        raise ValueError(f"detection is not of this signal of {samples} samples x {leads} leads")
    if (beats[1:] <= beats[:-1]).any() or ((beats < 0) | (beats >= samples)).any():
        raise ValueError("detection.beats must be ascending sample numbers within the signal")
    return classify_trace(trace, detection, settings or ClassifySettings())
