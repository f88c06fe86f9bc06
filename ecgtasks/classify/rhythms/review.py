"""The detector's beats and their classes, checked against what the waveform shows.

Beats cannot show fibrillation, nor tell an arrest from a lead that went quiet, nor a run of
ventricular beats from a shaken electrode. The ventricular model can, and is asked where it matters.
"""

from dataclasses import replace
from math import ceil

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from ecgtasks.classify.beats import BlockBeats
from ecgtasks.classify.result import BEAT_CLASSES
from ecgtasks.classify.rhythms.decoding import Decoder, log_odds
from ecgtasks.classify.rhythms.hum import only_hum
from ecgtasks.classify.rhythms.ventricular import FRAME, FRAME_HZ, State
from ecgtasks.classify.timeline import is_conducted
from ecgtasks.core.arrays import Floats, Mask
from ecgtasks.core.blocks import runs_of
from ecgtasks.core.recording import Signal
from ecgtasks.core.spans import Spans, Times, union, within, without
from ecgtasks.core.trace import TRACE_HZ
from ecgtasks.detect import Detection, Quality

FAST_RR_S, GAP_S = 0.6, 1.9
FAINT_MV = 0.15  # peaks no higher than this may be P waves
DOUBT_FRAMES = 8  # to each side of a reason for doubt

FIBRILLATION_DECODER = Decoder(clear=(-1.5, 4.0), sustained=(1.0, 60.0), most_evidence=2.5)
STANDSTILL_DECODER = Decoder(clear=(-1.0, 10.0), sustained=(-1.0, 10.0), most_evidence=3.0)
RUN_DECODER = Decoder(clear=(0.0, 1.0), sustained=(0.0, 1.0), most_evidence=6.0)
SHORTEST_S = 1.0
CLIPPED_S = 2.0  # large waves drive an amplifier to its limit; longer than this is no signal
WAVES_HZ = (2.0, 10.0)
RUN_BEATS = 3
LONG_GAP_S = 3.0  # the model is taught no shorter standstill
LEAST_STANDSTILL = 0.1  # a missed arrest is far worse than a false one


def frames_in_doubt(
    waves: Floats, fs_hz: float, detection: Detection, labels: NDArray[np.str_]
) -> Mask:
    """Return the frames near noise, a gap, faint beats, or two fast or odd beats in a row."""
    times_s = (np.arange(waves.shape[1] // FRAME) + 0.5) / FRAME_HZ
    if not len(times_s) or detection.too_fast_bpm:
        return np.zeros(len(times_s), np.bool_)
    edges_s = np.concatenate([[0], detection.beats, [len(detection.quality)]]) / fs_hz
    rr_s, odd = np.diff(edges_s), ~is_conducted(labels)
    intervals, fast = rr_s > GAP_S, rr_s[1:-1] < FAST_RR_S
    intervals[1:-1] |= odd[1:] & odd[:-1]
    intervals[2:-1] |= fast[1:] & fast[:-1]
    doubtful = intervals.take(np.searchsorted(edges_s, times_s) - 1, mode="clip")
    quality = detection.quality.take((times_s * fs_hz).astype(int), mode="clip")
    doubtful |= quality == Quality.NOISY.value
    heights_mv = np.abs(waves[:, : len(times_s) * FRAME]).max(axis=0).reshape(-1, FRAME).max(axis=1)
    doubtful |= maximum_filter1d(heights_mv, 2 * FRAME_HZ + 1) < FAINT_MV
    return maximum_filter1d(doubtful, 2 * DOUBT_FRAMES + 1)


def find_fibrillation(
    states: Floats, waves: Floats, quality: NDArray[np.uint8], fs_hz: float
) -> tuple[tuple[int, int, float], ...]:
    """Return the first sample, the stop and the waves a minute of each episode."""
    if not (states[:, State.FIBRILLATION] > 0.5).any():
        return ()
    # What cannot be read says little either way, so an arrest goes on through it.
    unreadable = states[:, State.ARTEFACT]
    against = 1 - states[:, State.FIBRILLATION] - unreadable
    evidence = np.log((states[:, State.FIBRILLATION] + 0.01) / (against + 0.01 + unreadable / 2))
    spans = _in_samples(FIBRILLATION_DECODER(evidence.astype(np.float64)), len(quality), fs_hz)
    dead = runs_of(quality == Quality.NO_SIGNAL.value).astype(np.float64)
    spans = without(spans, dead[dead[:, 1] - dead[:, 0] >= CLIPPED_S * fs_hz])
    scale = TRACE_HZ / fs_hz
    return tuple(
        (
            round(start),
            round(stop),
            _wave_rate(waves[:, round(start * scale) : round(stop * scale)]),
        )
        for start, stop in spans.tolist()
        if stop - start >= SHORTEST_S * fs_hz
    )


def _in_samples(frames: Mask, samples: int, fs_hz: float) -> Spans:
    """Return the runs of a mask of frames as spans of samples."""
    runs = runs_of(frames)
    return np.where(runs == len(frames), samples, np.round(runs * fs_hz / FRAME_HZ))


def _wave_rate(waves: Floats) -> float:
    """Return the strongest frequency in Hann windows of about 4 s, in waves a minute."""
    size = 16 * TRACE_HZ
    pieces = np.array_split(waves, ceil(waves.shape[1] / (4 * TRACE_HZ)), axis=1)
    power = np.array([np.abs(np.fft.rfft(p * np.hanning(p.shape[1]), size)) ** 2 for p in pieces])
    power /= power.sum(axis=2, keepdims=True) + 1e-6  # so that a shock counts for little
    hertz = np.fft.rfftfreq(size, 1 / TRACE_HZ)
    band = (hertz >= WAVES_HZ[0]) & (hertz <= WAVES_HZ[1])
    return float(60 * hertz[band][power.sum(axis=(0, 1))[band].argmax()])


def review_detection(
    signal_mv: Signal, fs_hz: float, detection: Detection, states: Floats, fibrillation: Spans
) -> Detection:
    """Take the beats out of fibrillation and standstill, and judge each long gap afresh.

    Fibrillation, given in samples, comes back as noise, since the beat models must break there.
    """
    quality = detection.quality.copy()
    longest = np.diff(np.concatenate([[-1], detection.beats, [len(quality)]])).max()
    may_stand_still = (states[:, State.STANDSTILL] > 0.5).any()
    if not len(fibrillation) and not may_stand_still and longest <= GAP_S * fs_hz:
        return replace(detection, quality=quality)
    still = STANDSTILL_DECODER(log_odds(states[:, State.STANDSTILL]))
    standstill = _in_samples(still, len(quality), fs_hz)
    for start, stop in standstill.astype(int):
        quality[start:stop][quality[start:stop] == Quality.NOISY] = Quality.USABLE
    for start, stop in fibrillation.astype(int):
        quality[start:stop] = Quality.NOISY
    kept = ~within(detection.beats, union(fibrillation, standstill + np.array([0.4, -0.4]) * fs_hz))
    beats = detection.beats[kept]

    edges = np.r_[-1, beats, len(quality)]
    for gap in np.flatnonzero(np.diff(edges) > GAP_S * fs_hz):
        first = edges[gap] + 1
        for start, stop in first + runs_of(quality[first : edges[gap + 1]] == Quality.USABLE.value):
            frames = states[int(start / fs_hz * FRAME_HZ) : ceil(stop / fs_hz * FRAME_HZ)]
            if stop - start > GAP_S * fs_hz and only_hum(signal_mv, fs_hz, start, stop):
                quality[start:stop] = Quality.NO_SIGNAL
            elif stop - start > LONG_GAP_S * fs_hz:
                arrest = frames[:, State.STANDSTILL] + frames[:, State.FIBRILLATION]
                if arrest.mean() < LEAST_STANDSTILL:
                    quality[start:stop] = Quality.NOISY
    offsets = None if detection.offsets is None else detection.offsets[kept]
    weights = detection.lead_weights[kept]
    return replace(detection, beats=beats, quality=quality, lead_weights=weights, offsets=offsets)


def review_runs(classes: BlockBeats, times_s: Times, rr_s: Times, states: Floats) -> BlockBeats:
    """Relabel runs of three or more fast beats, weighing the waveform's evidence too.

    The beat model judges a beat against the patient's other beats, so it takes aberrant conduction
    and artefact for VT, and misses a VT that has no normal beat beside it.
    """
    fast = rr_s < FAST_RR_S
    if classes.probabilities is None or not len(states) or not (fast[1:] & fast[:-1]).any():
        return classes
    seen = states.take((times_s * FRAME_HZ).astype(np.int64), axis=0, mode="clip")
    by_beats = log_odds(classes.probabilities[:, [BEAT_CLASSES.index(c) for c in "VF"]].sum(axis=1))
    by_waves = log_odds(seen[:, State.RUN] + seen[:, State.FIBRILLATION])
    evidence = (by_beats + by_waves) / 2

    def runs(members: Mask) -> list[slice]:
        pairs = runs_of(members[1:] & members[:-1] & fast[1:])
        return [slice(first, last + 1) for first, last in pairs if last - first + 1 >= RUN_BEATS]

    labels = classes.labels.copy()
    for run in runs(np.isin(labels, ("V", "F"))):
        if evidence[run].mean() < 0:
            shaken = seen[run, State.ARTEFACT].sum() > seen[run, State.BEATS].sum()
            labels[run] = "Q" if shaken else "S"
    for run in runs(RUN_DECODER(evidence)):
        labels[run] = np.where(labels[run] == "F", "F", "V")
    changed = labels != classes.labels
    return replace(
        classes,
        labels=labels,
        groups=np.where(changed, -1, classes.groups).astype(np.int16),
        paced=None if classes.paced is None else classes.paced & ~changed,
    )
