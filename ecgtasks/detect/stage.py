"""Detection of beats in a signal that is held in memory."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ecgtasks.core.recording import Indices, Signal
from ecgtasks.detect.result import Detection
from ecgtasks.detect.settings import METHODS, DetectSettings

if TYPE_CHECKING:
    from ecgtasks.core.trace import Trace


def detect_beats(
    signal_mv: ArrayLike, fs_hz: float, settings: DetectSettings | None = None
) -> Detection:
    """Find the QRS peaks of an uncleaned signal, and grade each of its samples.

    Parameters
    ----------
    signal_mv
        Samples, or samples x leads, in millivolts. NaN marks a missing sample.
    fs_hz
        The sampling rate.
    settings
        The method and its options; the default method if None.

    Returns
    -------
    Detection
        Beats lie only in usable time, and usable time without beats is a pause. Sentinels aside,
        the result at any moment depends on no sample more than 30 s away.
    """
    from ecgtasks.core.trace import Trace  # loads numba and scipy

    return detect_in(Trace.of(signal_mv, fs_hz), settings or DetectSettings())


def detect_in(trace: "Trace", settings: DetectSettings) -> Detection:
    """Find the beats of a trace that later stages will read too."""
    if settings.flat_s != trace.flat_s:  # this setting is the detector's alone
        trace = type(trace)(trace.signal_mv, trace.fs_hz, settings.flat_s)
    return METHODS[settings.method].load()(trace, settings)


def beats_for(signal_mv: Signal, fs_hz: float, beats: ArrayLike | None, needed: bool) -> Indices:
    """Return the caller's beats, checked and in order, or else the default detector's."""
    if not needed:
        return np.empty(0, np.int64)
    if beats is None:
        return detect_beats(signal_mv, fs_hz).beats
    given = np.asarray(beats)
    if given.ndim != 1 or given.dtype.kind not in "iuf" or np.any(given != np.round(given)):
        raise ValueError("beats must be a list of whole sample numbers")
    if np.any((given < 0) | (given >= len(signal_mv))):
        raise ValueError(f"beats must lie within the signal's {len(signal_mv)} samples")
    return (given if (given[1:] > given[:-1]).all() else np.unique(given)).astype(np.int64)
