"""What a classifier returns. Times are seconds from the record's start; None is "not known"."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.arrays import Doubles, Floats, Mask
from ecgtasks.core.recording import Indices

BEAT_CLASSES = "NSVFQ"
EPISODE_KINDS = (  # most serious first
    "ventricular_fibrillation",  # ventricular flutter too
    "asystole",
    "ventricular_tachycardia",
    "pause",
    "atrial_fibrillation",
    "atrial_flutter",
    "supraventricular_tachycardia",  # sustained; a shorter one is a supraventricular run
    "ventricular_rhythm",  # too slow to be a tachycardia
    "supraventricular_run",
    "ventricular_couplet",
    "ventricular_bigeminy",
    "ventricular_trigeminy",
    "tachycardia",
    "bradycardia",
    "paced_rhythm",
)
SHAPE_FS_HZ = 125.0
SHAPE_BEFORE_S, SHAPE_AFTER_S = 0.256, 0.448
# Log odds at a beat: of three atrial rhythms, that its label is right, and that it can be read.
EVIDENCE = np.dtype([(name, np.float32) for name in ("af", "flutter", "svt", "label", "trust")])
# Evidence is stored in these steps, a byte to a value. Finer ones would change no episode.
EVIDENCE_STEP, STATE_STEP = 1 / 4, 1 / 250


@dataclass(frozen=True)
class Beats:
    """A record's beats. Each array has a row for each."""

    samples: Indices
    labels: NDArray[np.str_]  # one of BEAT_CLASSES
    groups: NDArray[np.int16]  # index into Analysis.groups; -1 for a beat in none
    rr_s: NDArray[np.float32]  # since the beat before; NaN across unusable time or fibrillation


@dataclass(frozen=True)
class BeatGroup:
    """Beats of one morphology."""

    label: str  # the commonest class among them
    count: int
    shape_mv: NDArray[np.float32]  # samples x leads at SHAPE_FS_HZ, SHAPE_BEFORE_S to the peak


@dataclass(frozen=True)
class Labelling:
    """All that classification reads from the signal. `conclude` makes an `Analysis` of it.

    No limit of rate or duration has had any effect on it. The fields up to `traits` have a row
    for each beat.
    """

    samples: Indices
    offsets: Floats  # how far each peak lies after its sample, in samples
    labels: NDArray[np.str_]  # before the rhythm is known, which may turn S into N or back
    paced: Mask
    groups: NDArray[np.int16]  # index into `shapes`; -1 for a beat in none
    evidence: NDArray[np.int8]  # a column for each field of EVIDENCE, in EVIDENCE_STEPs
    traits: NDArray[np.int8]  # what tells similar beats from others; it may have no columns
    shapes: tuple[BeatGroup, ...]
    states: NDArray[np.uint8]  # quarter seconds x the chance of each `State`, in STATE_STEPs
    noisy: Doubles  # rows of start and stop, in samples
    no_signal: Doubles
    fibrillation: Doubles  # rows of start, stop and waves a minute
    not_ecg: bool = False  # there are then no beats, and all the signal counts as noisy
    ecg_chance: float = 1.0  # that the signal is an ECG at all
    resembles: str = ""  # what else it is likeliest to be, such as "breathing"


@dataclass(frozen=True)
class Episode:
    """A time in which a rhythm holds."""

    kind: str  # one of EPISODE_KINDS
    start_s: float
    end_s: float
    rate_bpm: float | None
    confidence: float | None = None  # the chance, from 0 to 1, that an expert would agree


@dataclass(frozen=True)
class Stretch:
    """Time that is not usable."""

    kind: str  # "noisy" or "no_signal"
    start_s: float
    end_s: float


@dataclass(frozen=True)
class Figures:
    """The summary of a record, or of one hour of it."""

    start_s: float
    duration_s: float
    usable_s: float
    noisy_s: float
    no_signal_s: float
    beats: int
    n_beats: int
    s_beats: int
    v_beats: int
    f_beats: int
    q_beats: int
    n_burden_pct: float | None
    s_burden_pct: float | None
    v_burden_pct: float | None
    f_burden_pct: float | None
    q_burden_pct: float | None
    lowest_rate_bpm: float | None
    lowest_rate_at_s: float | None
    mean_rate_bpm: float | None
    highest_rate_bpm: float | None
    highest_rate_at_s: float | None
    longest_pause_s: float | None
    longest_pause_at_s: float | None
    pauses: int
    asystoles: int
    vt_episodes: int
    vf_s: float
    af_s: float
    af_burden_pct: float | None
    af_episodes: int
    af_episodes_30s: int  # those of 30 s or more
    sdnn_ms: float | None
    sdann_ms: float | None
    rmssd_ms: float | None
    pnn50_pct: float | None
    lf_ms2: float | None
    hf_ms2: float | None
    # A store of version 1 holds none of these.
    flutter_s: float | None = None
    flutter_burden_pct: float | None = None
    svt_episodes: int | None = None
    paced_s: float | None = None
    sd1_ms: float | None = None
    sd2_ms: float | None = None
    triangular_index: float | None = None
    dfa_alpha1: float | None = None
    # Nor does one written before release 1.2 hold these.
    vlf_ms2: float | None = None
    lf_hf_ratio: float | None = None
    lf_nu: float | None = None
    hf_nu: float | None = None
    sample_entropy: float | None = None
    intervals_left_out_pct: float | None = None


@dataclass(frozen=True)
class Variability:
    """Heart rate and its variability. A figure that there are too few intervals for is None."""

    mean_rate_bpm: float | None = None
    sdnn_ms: float | None = None
    sdann_ms: float | None = None
    rmssd_ms: float | None = None
    pnn50_pct: float | None = None
    sd1_ms: float | None = None
    sd2_ms: float | None = None
    triangular_index: float | None = None
    dfa_alpha1: float | None = None
    vlf_ms2: float | None = None
    lf_ms2: float | None = None
    hf_ms2: float | None = None
    lf_hf_ratio: float | None = None
    lf_nu: float | None = None
    hf_nu: float | None = None
    sample_entropy: float | None = None
    intervals_left_out_pct: float | None = None


@dataclass(frozen=True)
class Analysis:
    """A record's beats, episodes and summary figures."""

    beats: Beats
    groups: tuple[BeatGroup, ...]  # largest first
    episodes: tuple[Episode, ...]  # by start; kinds may overlap
    unusable: tuple[Stretch, ...]
    summary: Figures
    hours: tuple[Figures, ...]  # clock hours where the start time is known
    not_ecg: bool = False  # the signal is something else, so it has no beats and no episodes
    warning: str = ""  # why the signal was taken for no ECG, or why an alarm is in doubt
