"""What delineation returns. Times are seconds from the record's start; None is "not known"."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgtasks.core.arrays import take_rows

MARKS = ("p_onset", "p_peak", "p_end", "qrs_onset", "qrs_end", "t_peak", "t_end")
P_ONSET, P_PEAK, P_END, QRS_ONSET, QRS_END, T_PEAK, T_END = range(len(MARKS))
INTERVALS = {
    "p_ms": (P_ONSET, P_END),
    "pr_ms": (P_ONSET, QRS_ONSET),
    "qrs_ms": (QRS_ONSET, QRS_END),
    "qt_ms": (QRS_ONSET, T_END),
}
FINDING_KINDS = (  # most serious first
    "st_elevation",
    "st_depression",
    "long_qtc",
    "short_qtc",
    "lbbb",
    "rbbb",
    "wide_qrs",
    "first_degree_av_block",
    "left_axis",
    "right_axis",
    "swapped_electrodes",
    "mislabelled_leads",
    "unusable_lead",
    "flat_lead",
)
ABSENT = -(2**15)  # in an int16 array: there is no such wave, or it cannot be read
MARK_STEP_MS = 2
ST_STEP_UV = 10  # a tenth of a millimetre on paper; finer steps would store only noise
MEDIAN_BEAT_FS_HZ = 128.0

Packed = NDArray[np.int16]


def unpacked(values: Packed) -> NDArray[np.float64]:
    """Return an int16 array of these results as floats, with NaN for `ABSENT`."""
    return np.where(values == ABSENT, np.nan, values)


def packed(values: NDArray[np.floating], step: int = 1) -> Packed:
    """Round to multiples of `step`. NaN, and what int16 cannot hold, become `ABSENT`."""
    rounded = np.rint(values / step) * step
    return np.where(np.abs(rounded) < -ABSENT, rounded, ABSENT).astype(np.int16)


@dataclass(frozen=True)
class BeatWaves:
    """One row for each beat of the record's `Analysis`. What is not known is `ABSENT`."""

    marks_ms: Packed  # beats x MARKS, from the beat's sample, in multiples of MARK_STEP_MS
    st_uv: Packed  # beats x leads, against the PR segment, in multiples of ST_STEP_UV
    dominant: NDArray[np.bool_]  # the beats behind the measurements and the ST episodes

    def times_s(self, beats_s: ArrayLike) -> NDArray[np.float64]:
        """Return the time of each beat's marks.

        The times ascend, as annotations must. So a P wave that begins on the T wave before it is
        cut to that wave's end, and one that peaks on it is left out.

        Parameters
        ----------
        beats_s
            The time of each beat of the record's `Analysis`: `beats.samples / fs_hz`.

        Returns
        -------
        numpy.ndarray
            Beats x MARKS, in seconds from the record's start, with NaN where a mark is absent.
        """
        times_s = np.asarray(beats_s, np.float64)[:, None] + unpacked(self.marks_ms) / 1000
        p_waves, t_ends = times_s[1:, : P_END + 1], times_s[:-1, T_END]
        p_waves[p_waves[:, P_PEAK] <= t_ends] = np.nan
        np.copyto(p_waves[:, P_ONSET], t_ends, where=p_waves[:, P_ONSET] < t_ends)
        return times_s

    def interval_ms(self, name: str) -> NDArray[np.float64]:
        """Return one interval of each beat, in milliseconds, with NaN where it is absent.

        Parameters
        ----------
        name
            "p_ms", "pr_ms", "qrs_ms" or "qt_ms".
        """
        start, end = INTERVALS[name]
        return unpacked(self.marks_ms[:, end]) - unpacked(self.marks_ms[:, start])


@dataclass(frozen=True)
class Measurements:
    """Medians over the dominant beats of a record, or of one hour of it."""

    p_ms: float | None = None
    pr_ms: float | None = None
    qrs_ms: float | None = None
    qt_ms: float | None = None
    qtc_ms: float | None = None  # Fridericia
    qtc_bazett_ms: float | None = None
    p_axis_deg: float | None = None  # from -180 to 180; 0 is lead I and 90 is aVF
    qrs_axis_deg: float | None = None
    t_axis_deg: float | None = None
    pr_beats: int = 0  # the beats behind p_ms and pr_ms
    qrs_beats: int = 0
    qt_beats: int = 0


@dataclass(frozen=True)
class Finding:
    """Something abnormal in a record's waves, or wrong with its leads."""

    kind: str  # one of FINDING_KINDS
    confidence: float  # the chance, from 0 to 1, that an expert would agree
    detail: str  # the evidence in a few words, such as "PR 236 ms", or the leads concerned


@dataclass(frozen=True)
class StEpisode:
    """A time in which the ST level is away from the patient's own."""

    kind: str  # "st_elevation" or "st_depression"
    start_s: float
    end_s: float
    lead: int  # the index of the lead that moved furthest
    peak_uv: float  # its largest change from the patient's own level; negative for depression
    confidence: float


@dataclass(frozen=True)
class MedianBeat:
    """The record's dominant beat, up to 40 Hz, with each lead's PR segment at zero."""

    signal_uv: Packed  # samples x leads at MEDIAN_BEAT_FS_HZ; an unreadable lead is ABSENT
    marks_ms: Packed  # MARKS, from the first sample
    st_uv: Packed  # for each lead, the median of the dominant beats' ST levels


@dataclass(frozen=True)
class Marking:
    """All that delineation reads from the signal. `measure_waves` makes a `Delineation` of it.

    The first four fields have a row for each beat, and are as in `BeatWaves`.
    """

    marks_ms: Packed
    st_uv: Packed
    typical: NDArray[np.bool_]  # whether it has the commonest shape of its class at its time
    vectors: NDArray[np.complex64]  # beats x (P, QRS, T): the angles are the axes; NaN if unknown
    median_beat: MedianBeat | None
    flat: NDArray[np.bool_]  # for each lead, whether it shows nothing most of the time
    unusable: NDArray[np.bool_]  # or else is too noisy to read in most beats
    mislabelled: str = ""  # how the limb leads contradict their labels, if they do

    def for_beats(self, rows: NDArray[np.int64]) -> "Marking":
        """Return the marking of these beats only. A row of -1 is a new beat, without marks."""
        return replace(
            self,
            marks_ms=take_rows(self.marks_ms, rows, ABSENT),
            st_uv=take_rows(self.st_uv, rows, ABSENT),
            typical=take_rows(self.typical, rows, False),
            vectors=take_rows(self.vectors, rows, np.nan),
        )


@dataclass(frozen=True)
class Trend:
    """Medians over the dominant beats of each `step_s` from the record's start."""

    step_s: float
    qtc_ms: Packed
    st_uv: Packed  # steps x leads


@dataclass(frozen=True)
class Delineation:
    """A record's wave marks, measurements and findings."""

    beats: BeatWaves
    summary: Measurements
    hours: tuple[Measurements, ...]  # one for each of `Analysis.hours`
    findings: tuple[Finding, ...]  # in the order of FINDING_KINDS, each kind at most once
    st_episodes: tuple[StEpisode, ...]  # by start
    median_beat: MedianBeat | None  # None where no beat could be measured
    trend: Trend
