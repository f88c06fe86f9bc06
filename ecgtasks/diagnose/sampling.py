"""Whether a record's sampling rate looks wrong.

A wrong rate stretches or shrinks every duration by the same factor. Disease seldom does: it
lengthens one interval or two, and no heart, not even a newborn's, has them all as short as this.
"""

from ecgtasks.classify.result import Analysis
from ecgtasks.core.recording import Header
from ecgtasks.delineate.result import Delineation
from ecgtasks.diagnose.result import Statement

# By the way in which the true rate would differ: the sign that puts a value past its limit, and
# the limits of the RR interval, QRS, PR and QTc in milliseconds.
LIMITS_MS = {"higher": (1, (1000, 140, 210, 560)), "lower": (-1, (670, 64, 110, 315))}


def rate_doubt(header: Header, analysis: Analysis, delineation: Delineation) -> Statement | None:
    """Return the statement `doubtful_rate` if the heart rate and all intervals are implausible.

    The QRS must have been measured, and at least one of PR and QTc.
    """
    rate_bpm, measured = analysis.summary.mean_rate_bpm, delineation.summary
    intervals = {"QRS": measured.qrs_ms, "PR": measured.pr_ms, "QTc": measured.qtc_ms}
    if not (rate_bpm and measured.qrs_ms and (measured.pr_ms or measured.qtc_ms)):
        return None
    for direction, (sign, limits_ms) in LIMITS_MS.items():
        pairs = zip((60_000 / rate_bpm, *intervals.values()), limits_ms, strict=True)
        if all(sign * (ms - limit_ms) >= 0 for ms, limit_ms in pairs if ms):
            figures = ", ".join(f"{name} {ms:.0f} ms" for name, ms in intervals.items() if ms)
            evidence = (
                f"{rate_bpm:.0f} bpm, {figures}: "
                f"all would be more usual at a {direction} rate than {header.fs_hz:g} Hz"
            )
            return Statement("doubtful_rate", None, True, evidence)
    return None
