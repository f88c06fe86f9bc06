"""Comparison of wave marks with reference annotations."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ecgtasks.core.arrays import Doubles
from ecgtasks.delineate.result import (
    INTERVALS,
    MARKS,
    P_END,
    P_ONSET,
    QRS_END,
    QRS_ONSET,
    T_END,
    T_PEAK,
)
from ecgtasks.evaluation.scoring import MATCH_WINDOW_S, match_beats

BEAT_SYMBOLS = frozenset("NLRBAaJSVrFejnE/fQ?")
LONGEST_PR_S = 0.6  # an earlier P wave was not conducted to this beat
LONGEST_QT_S = 0.9


@dataclass(frozen=True)
class Waves:
    """The marks of one record, in seconds from its start."""

    beats_s: Doubles  # ascending
    marks_s: Doubles  # beats x MARKS; NaN where there is none


@dataclass(frozen=True)
class Agreement:
    """How well one mark or interval agrees with the reference.

    Errors are found minus reference. A figure without cases is None.
    """

    cases: int  # that the reference has
    found_pct: float | None
    mean_error_ms: float | None
    error_sd_ms: float | None
    mean_deviation_ms: float | None  # about the mean error, which is largely annotator bias


@dataclass(frozen=True)
class WaveScore:
    """The errors of one record or of many. An error is NaN where nothing was found."""

    mark_errors_ms: dict[str, Doubles]  # by MARKS: one for each reference mark
    interval_errors_ms: dict[str, Doubles]  # by INTERVALS: one for each record's median
    beats_without_p: int  # in records whose reference has no P wave at all
    false_p_waves: int  # marked on those beats

    def agreement(self, name: str) -> Agreement:
        """Return the figures of one of MARKS, such as "t_end", or INTERVALS, such as "qt_ms"."""
        errors = (self.mark_errors_ms | self.interval_errors_ms)[name]
        return agreement(errors)

    @property
    def false_p_pct(self) -> float | None:
        return 100 * self.false_p_waves / self.beats_without_p if self.beats_without_p else None


def agreement(errors_ms: Doubles) -> Agreement:
    """Summarise errors, among which NaN stands for a case that was not found."""
    found = errors_ms[np.isfinite(errors_ms)]
    if not len(found):
        return Agreement(len(errors_ms), 0.0 if len(errors_ms) else None, None, None, None)
    mean = float(found.mean())
    deviation = float(np.abs(found - mean).mean())
    return Agreement(
        len(errors_ms), 100 * len(found) / len(errors_ms), mean, float(found.std()), deviation
    )


def waves_from_annotations(times_s: ArrayLike, symbols: Sequence[str]) -> Waves:
    """Gather WFDB wave annotations by beat.

    Parameters
    ----------
    times_s, symbols
        The annotations of one lead or reader, in order: ``p``, a beat's symbol or ``t`` at each
        peak, with ``(`` before it and ``)`` after it where the wave's bounds are marked.

    Returns
    -------
    Waves
        A P wave goes with the next beat and a T wave with the one before, if they are near enough.
    """
    times = [np.nan, *np.asarray(times_s, np.float64).tolist(), np.nan]
    padded = ["", *symbols, ""]
    beats: list[float] = []
    rows: list[Doubles] = []
    p_wave = (np.nan,) * 3
    for at, symbol in enumerate(padded[1:-1], start=1):
        onset = times[at - 1] if padded[at - 1] == "(" else np.nan
        end = times[at + 1] if padded[at + 1] == ")" else np.nan
        if symbol == "p":
            p_wave = (onset, times[at], end)
        elif symbol in BEAT_SYMBOLS:
            row = np.full(len(MARKS), np.nan)
            if times[at] - np.fmin(*p_wave[:2]) < LONGEST_PR_S:
                row[P_ONSET : P_END + 1] = p_wave
            row[[QRS_ONSET, QRS_END]] = onset, end
            beats.append(times[at])
            rows.append(row)
            p_wave = (np.nan,) * 3
        elif symbol == "t" and beats and np.fmax(times[at], end) - beats[-1] < LONGEST_QT_S:
            rows[-1][[T_PEAK, T_END]] = times[at], end
    return Waves(np.array(beats), np.array(rows).reshape(-1, len(MARKS)))


def marks_at(beats_s: Doubles, waves: Waves) -> Doubles:
    """Return the marks of `waves` at these beats, as beats x MARKS; NaN for a beat it lacks."""
    wanted, found = match_beats(beats_s, waves.beats_s)
    marks_s = np.full((len(beats_s), len(MARKS)), np.nan)
    marks_s[wanted] = waves.marks_s[found]
    return marks_s


def score_waves(reference: Waves, found: Waves) -> WaveScore:
    """Compare the marks of one record with its reference.

    Parameters
    ----------
    reference, found
        Only the beats that the reference marks are scored, since readers mark a few of many.

    Returns
    -------
    WaveScore
        A mark more than 150 ms from the reference's counts as not found. Intervals are compared
        as medians over those beats, with no outlier left out.
    """
    wanted, given = reference.marks_s, marks_at(reference.beats_s, found)
    errors_s = given - wanted
    errors_s[np.abs(errors_s) > MATCH_WINDOW_S] = np.nan
    marks = {name: 1000 * errors_s[np.isfinite(wanted[:, i]), i] for i, name in enumerate(MARKS)}
    intervals = {}
    for name, (start, end) in INTERVALS.items():
        truth, measured = (_median(side[:, end] - side[:, start]) for side in (wanted, given))
        intervals[name] = np.array([1000 * (measured - truth)] if np.isfinite(truth) else [])
    if np.isfinite(wanted[:, P_ONSET : P_END + 1]).any():
        return WaveScore(marks, intervals, 0, 0)
    return WaveScore(marks, intervals, len(wanted), int(np.isfinite(given[:, P_ONSET]).sum()))


def pooled(scores: Iterable[WaveScore]) -> WaveScore:
    """Return the score of many records together."""
    parts = list(scores)
    return WaveScore(
        {name: np.concatenate([[], *(s.mark_errors_ms[name] for s in parts)]) for name in MARKS},
        {
            name: np.concatenate([[], *(s.interval_errors_ms[name] for s in parts)])
            for name in INTERVALS
        },
        sum(score.beats_without_p for score in parts),
        sum(score.false_p_waves for score in parts),
    )


def _median(values: Doubles) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan
