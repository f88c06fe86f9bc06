"""Labelled recordings for the beat classifier, and the ways in which they are altered."""

import csv
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.signal import lfilter, resample_poly

from ecgtasks.classify.beats.waves import centred, shape_distances, side_by_side
from ecgtasks.core.arrays import Mask
from ecgtasks.core.recording import Signal
from ecgtasks.core.resampling import cut
from ecgtasks.core.spans import Times, within
from ecgtasks.core.trace import TRACE_HZ, Trace
from ecgtasks.detect import detect_beats
from training import databases
from training.databases import strip_findings
from training.detector.hearts import log_uniform
from training.rhythms.analysed import ALARM_FROM_S
from training.rhythms.ventricular_examples import ALARM_SPANS

STRIP_DATABASES = ("chapman", "ludb-waves", "cinc2017")
NOISE_HZ = 360
LABEL_OF_RHYTHM = {"VT": "V", "VER": "V", "SVTA": "NS", "NOD": "NS", "AFIB": "NV"}
FAST_RR_S = 0.6
ODD_DISTANCE = 0.15  # from the shape of a strip's median complex
SUDDEN = 0.22  # a beat that is earlier by this share may be ectopic, though no physician noted it


@dataclass(frozen=True)
class Case:
    """A recording with the time and the label of each beat.

    A label lists the outputs that would be right: "NS" means either, and "" means not known.
    """

    signal_mv: Signal
    fs_hz: float
    beats_s: Times
    labels: NDArray[np.str_]

    @property
    def duration_s(self) -> float:
        return len(self.signal_mv) / self.fs_hz

    def part(self, start_s: float, length_s: float) -> "Case":
        """Return an excerpt, moved if need be so that it lies within the recording."""
        start_s = max(min(start_s, self.duration_s - length_s), 0)
        start, stop = int(start_s * self.fs_hz), int((start_s + length_s) * self.fs_hz)
        beats_s = self.beats_s - start / self.fs_hz
        inside = (beats_s > -0.1) & (beats_s < length_s + 0.1)
        return Case(self.signal_mv[start:stop], self.fs_hz, beats_s[inside], self.labels[inside])


def read_case(record: str) -> Case:
    """Read a record with its reference beats, or else label its beats from its diagnoses."""
    signal_mv, fs_hz = databases.read_signal(record)
    if record.startswith(STRIP_DATABASES):
        beats_s = detect_beats(signal_mv, fs_hz).beats / fs_hz
        odd = _is_odd(signal_mv, fs_hz, beats_s)
        return Case(signal_mv, fs_hz, beats_s, _weak_labels(strip_findings(record), beats_s, odd))
    reference = databases.reference_of(record)
    # The classifier is never asked about flutter and fibrillation.
    signal_mv[within(np.arange(len(signal_mv)) / fs_hz, reference.fibrillation)] = np.nan
    if record.startswith("vfdb"):
        beats_s = detect_beats(signal_mv, fs_hz).beats / fs_hz
        labels = np.full(len(beats_s), "", "U3")
        for rhythm, label in LABEL_OF_RHYTHM.items():
            labels[within(beats_s, reference.spans(rhythm))] = label
        return Case(signal_mv, fs_hz, beats_s, labels)
    unclassified = "P" if record.removeprefix("mitdb/") in databases.PACED else ""
    labels = np.where(reference.labels == "Q", unclassified, reference.labels)
    return Case(signal_mv, fs_hz, reference.beats_s, labels)


def read_alarm(record: str) -> Case:
    """Read a record of `alarms`, and label the beats that set off its alarm.

    A true alarm's run is ventricular. The fast beats that set off a false alarm are not.
    """
    signal_mv, fs_hz = databases.read_signal(record)
    beats_s = detect_beats(signal_mv, fs_hz).beats / fs_hz
    labels = np.full(len(beats_s), "", "U4")
    if databases.reference_table("alarms")[record]["true"] == "0":
        fast = np.diff(beats_s) < FAST_RR_S
        labels[1:-1][fast[:-1] & fast[1:] & (beats_s[1:-1] > ALARM_FROM_S)] = "NSPX"
    for row in csv.DictReader(ALARM_SPANS.read_text().splitlines()):
        if (f"alarms/{row['record']}", row["state"]) == (record, "RUN"):
            labels[(beats_s > float(row["start_s"])) & (beats_s < float(row["end_s"]))] = "V"
    return Case(signal_mv, fs_hz, beats_s, labels)


def _is_odd(signal_mv: Signal, fs_hz: float, beats_s: Times) -> Mask:
    """Return which beats are unlike the strip's median complex, however they are shifted."""
    if len(beats_s) < 3:
        return np.zeros(len(beats_s), bool)
    traces = Trace(signal_mv, fs_hz).level_mv
    shifted = [
        side_by_side(centred(cut(traces, beats_s * TRACE_HZ + shift, 12, 20)))
        for shift in np.arange(-6, 6.5, 0.5)
    ]
    usual = np.median(shifted[len(shifted) // 2], axis=0, keepdims=True)
    distances = [shape_distances(shapes, usual)[:, 0] for shapes in shifted]
    return np.min(distances, axis=0) > ODD_DISTANCE


def _weak_labels(findings: set[str], beats_s: Times, odd: Mask) -> NDArray[np.str_]:
    """Return the labels that a strip's findings allow for each of its beats.

    Physicians leave many plain ectopic beats unnoted, so an odd beat is never taught as N.
    """
    if "paced" in findings:
        return np.full(len(beats_s), "PV")
    label = "N" + "S" * ("s_beats" in findings) + "V" * ("v_beats" in findings)
    labels = np.full(len(beats_s), label, "U3")
    if len(beats_s) > 2 and not findings & {"af", "flutter"}:
        rr_s = np.diff(beats_s)
        labels[2:][rr_s[1:] < (1 - SUDDEN) * np.minimum(rr_s[:-1], np.median(rr_s))] = ""
    labels[odd] = ""
    return labels


def altered(case: Case, rng: Generator) -> Case:
    """Return the case as another recorder, with other leads, would show another size of heart."""
    level_mv = np.median(np.nan_to_num(case.signal_mv[::16]), axis=0)
    signal = _other_leads(case.signal_mv - level_mv, rng)
    missing, fs_hz = np.isnan(signal), case.fs_hz
    signal[missing] = 0
    if rng.random() < 0.12 and case.duration_s > 20:  # the patient turns, or an electrode shifts
        start, leads = int(len(signal) * rng.uniform(0.2, 0.8)), signal.shape[1]
        signal[start:] = signal[start:] @ (np.eye(leads) + rng.normal(0, 0.5, (leads, leads)))
    if rng.random() < 0.55:
        signal += _noise(signal, fs_hz, rng)
    if rng.random() < 0.07 and signal.shape[1] > 1:  # an electrode comes off
        lost = signal[rng.integers(len(signal)) :, rng.integers(signal.shape[1])]
        lost[:] = rng.normal(0, log_uniform(rng, 0.01, 1), len(lost))
    if rng.random() < 0.2:  # a monitor's high-pass filter
        kept = np.exp(-2 * np.pi * log_uniform(rng, 0.2, 2) / fs_hz)
        signal = lfilter([1, -1], [1, -kept], signal, axis=0)
    if rng.random() < 0.25:
        kept = np.exp(-2 * np.pi * rng.uniform(25, 80) / fs_hz)
        signal = lfilter([(1 - kept) ** 2], [1, -2 * kept, kept**2], signal, axis=0)
    if fs_hz > 200 and rng.random() < 0.3:
        factor = round(fs_hz / 125)
        signal, missing = resample_poly(signal, 1, factor), missing[::factor]
        fs_hz /= factor
    signal = np.where(missing, np.nan, signal * log_uniform(rng, 0.5, 2)).astype(np.float32)
    speed = log_uniform(rng, 0.85, 1.2)
    if rng.random() < 0.14 and len(case.beats_s) > 6:  # a child, up to 230 beats a minute
        speed = rng.uniform(1.2, max(np.quantile(np.diff(case.beats_s), 0.1) / 0.26, 1.2))
    return Case(signal, fs_hz * speed, case.beats_s / speed, case.labels)


def with_leads(case: Case, count: int, rng: Generator) -> Case:
    """Return the case with up to `count` of its leads, chosen at random."""
    chosen = rng.permutation(case.signal_mv.shape[1])[:count]
    return replace(case, signal_mv=np.ascontiguousarray(case.signal_mv[:, chosen]))


def _other_leads(signal: Signal, rng: Generator) -> Signal:
    leads = signal.shape[1]
    mixture = np.eye(leads) + rng.choice([0, 0.5]) * rng.normal(size=(leads, leads)) / leads**0.5
    return signal @ mixture.astype(np.float32)


@cache
def _recorded_noise(name: str) -> NDArray[np.float32]:
    noise = databases.read_signal(f"noise/{name}")[0].T
    noise = (noise - noise.mean(axis=1, keepdims=True)) / noise.std(axis=1, keepdims=True)
    return noise.ravel()


def _noise(signal: Signal, fs_hz: float, rng: Generator) -> Signal:
    """Return muscle noise, wander and electrode motion, which come and go in each lead."""
    samples, leads = signal.shape
    steps = (np.arange(samples) * (NOISE_HZ / fs_hz)).astype(int)
    spell = (steps / NOISE_HZ / rng.uniform(2, 15) + rng.random()).astype(int)
    height_mv = np.diff(signal[:: round(fs_hz / 30)], axis=0).std(axis=0)
    height_mv = np.sqrt(height_mv * height_mv.mean())
    total = np.zeros_like(signal)
    for name, most in (("ma", 0.8), ("bw", 1.2), ("em", 1.5 * (rng.random() < 0.4))):
        noise = _recorded_noise(name)
        strength = (most * height_mv * rng.random((spell[-1] + 1, leads)) ** 3).astype(np.float32)
        for lead in range(leads if most else 0):
            played = noise.take(steps + rng.integers(len(noise)), mode="wrap")
            fading = np.interp(steps, steps[::32], strength[spell[::32], lead])
            total[:, lead] += fading * played
    return total
