"""Detection of beats in a signal that is held in memory."""

from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from ecgtasks.detect.result import Detection
from ecgtasks.detect.settings import METHODS, DetectSettings

if TYPE_CHECKING:
    from ecgtasks.core.trace import Trace


def detect_beats(
    signal_mv: ArrayLike, fs_hz: float, settings: DetectSettings | None = None
) -> Detection:
    """Find the QRS peaks of an uncleaned signal, and grade each of its samples.

    `signal_mv` is samples, or samples x leads, with NaN where there is none. Beats lie only in
    usable time, and usable time without beats is a pause. The result at any moment depends on
    no sample more than 30 s away.
    """
    from ecgtasks.core.trace import Trace  # loads numba and scipy

    return detect_in(Trace.of(signal_mv, fs_hz), settings or DetectSettings())


def detect_in(trace: "Trace", settings: DetectSettings) -> Detection:
    """Find the beats of a trace that later stages will read too."""
    if settings.flat_s != trace.flat_s:  # this setting is the detector's alone
        trace = type(trace)(trace.signal_mv, trace.fs_hz, settings.flat_s)
    return METHODS[settings.method].load()(trace, settings)
