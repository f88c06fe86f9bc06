"""Ten-second examples for the ventricular network: recorded, rebuilt from real beats, distorted.

A frame's label is the set of states that its database leaves possible, as bits.
"""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal.windows import tukey

from ecgtasks.classify.rhythms.ventricular import FRAME, FRAME_HZ, State, network_input
from ecgtasks.core.arrays import Floats
from ecgtasks.core.blocks import runs_of
from ecgtasks.core.spans import Times, union, within
from ecgtasks.core.trace import TRACE_HZ, Trace, without_wander
from storage.evaluation.reference import Reference
from training.databases import read_signal, reference_of, reference_table, strip_labels
from training.rhythms.analysed import ALARM_FROM_S
from training.rhythms.distortions import (
    EXAMPLE_S,
    TIMES_S,
    Waves,
    between,
    burst,
    noise,
    oscillation,
    other_recorder,
    phase_of,
    played,
    pulses,
    sampled,
    size_of,
)

BEATS, RUN, FIBRILLATION, STANDSTILL, ARTEFACT = (1 << state for state in State)
UNKNOWN = 2 ** len(State) - 1
HARMLESS = BEATS | ARTEFACT
FRAMES_S = (np.arange(EXAMPLE_S * FRAME_HZ) + 0.5) / FRAME_HZ
LABEL_HZ = 8
SPIKE_SAMPLES, SPIKE_PEAK = 36, 7
# Model-labelled, and used in training only: where in a record the event of an alarm lies.
ALARM_SPANS = Path(__file__).with_name("alarm_spans.csv")
# Model-labelled too. What most vfdb records call VT has no distinct complexes: it is flutter or
# fibrillation by any other record's labels. Scoring still follows the database.
VT_OF = {"vfdb/611": RUN, "vfdb/421": RUN | FIBRILLATION, "vfdb/609": RUN | FIBRILLATION}
# How often an example is centred on each kind of moment, or is built in each way.
SHARES = {
    "fibrillation": 0.19,
    "near_arrest": 0.1,
    "arrest_record": 0.05,
    "run": 0.08,
    "standstill": 0.01,
    "false_alarm": 0.13,
    "intensive_care": 0.05,
    "ectopy": 0.04,
    "holter": 0.05,
    "strip": 0.08,
    "built_run": 0.08,
    "built_paced": 0.02,
    "built_conducted_run": 0.07,
    "drawn_flutter": 0.01,
    "noise": 0.04,
}
DRAWN = ("drawn_flutter", "noise")  # these need no patient
KIND_OF = {"vfdb": "arrest_record", "cudb": "arrest_record", "alarms": "intensive_care"}
KIND_OF |= dict.fromkeys(("mitdb", "svdb", "qtdb"), "holter")

Labels = NDArray[np.uint8]
Example = tuple[Waves, Labels]


@dataclass(frozen=True)
class Source:
    """A labelled record, and the times that each kind of example may be centred on."""

    trace: Floats
    labels: Labels  # at LABEL_HZ
    reference: Reference
    moments: dict[str, Times]  # by key of SHARES


@cache
def load_source(record: str) -> Source:
    signal_mv, fs_hz = read_signal(record)
    trace, reference = Trace(signal_mv, fs_hz).resampled_mv, reference_of(record)
    trace -= np.linspace(trace[:, 0], trace[:, -1], trace.shape[1], axis=1)  # so that it can loop
    times_s = (np.arange(trace.shape[1] * LABEL_HZ // TRACE_HZ) + 0.5) / LABEL_HZ
    labels = _labels(record, reference, times_s)
    lost = np.isnan(signal_mv[(times_s * fs_hz).astype(int)]).all(axis=1)
    labels[lost & (labels != FIBRILLATION)] = UNKNOWN - FIBRILLATION - RUN
    others = labels & FIBRILLATION == 0
    masks = {
        "fibrillation": labels == FIBRILLATION,
        "near_arrest": others & maximum_filter1d(labels == FIBRILLATION, 60 * LABEL_HZ),
        "run": (labels == RUN) | (labels == RUN | FIBRILLATION),
        "standstill": (labels == STANDSTILL) | (labels == STANDSTILL | FIBRILLATION),
        "false_alarm": (labels == HARMLESS) & (times_s > ALARM_FROM_S) & ("alarms/" in record),
        KIND_OF.get(record.split("/")[0], "strip"): others,
    }
    moments = {kind: times_s[mask] for kind, mask in masks.items()}
    if record.startswith(("mitdb", "svdb")):
        beats_s, classes = reference.beats_s[5:-20], reference.labels[5:-20]
        moments["ectopy"] = beats_s[np.isin(classes, ("S", "V", "F"))]
        moments["built_run"] = moments["built_paced"] = beats_s[classes == "V"]
        moments["built_conducted_run"] = beats_s[np.isin(classes, ("N", "S"))]
    return Source(trace, labels, reference, moments)


def _labels(record: str, reference: Reference, times_s: Times) -> Labels:
    """Return the states that the record's reference allows at each time, as bits."""
    database = record.split("/")[0]
    labels = np.full(len(times_s), BEATS, np.uint8)
    if database in ("vfdb", "cudb"):  # they leave runs and pauses unmarked
        labels[:] = UNKNOWN - FIBRILLATION
        labels[within(times_s, reference.spans("VT"))] = VT_OF.get(record, FIBRILLATION)
        labels[within(times_s, reference.spans("ASYS"))] = STANDSTILL | FIBRILLATION
        labels[within(times_s, reference.spans("NOISE"))] = UNKNOWN  # often within an arrest
    elif database == "alarms":
        labels[:] = HARMLESS
        for row in csv.DictReader(ALARM_SPANS.read_text().splitlines()):
            if f"alarms/{row['record']}" == record:
                labels[labels == HARMLESS] = UNKNOWN - FIBRILLATION
                span = union([float(row["start_s"]), float(row["end_s"])])
                labels[within(times_s, span)] = 1 << State[row["state"]]
        if reference_table("alarms")[record]["true"] == "1":
            labels[(times_s < ALARM_FROM_S - 4) | (labels == HARMLESS)] = UNKNOWN
    elif database == "qtdb":
        labels[:] = HARMLESS | RUN
    elif strip_labels().get(record) == "~":
        labels[:] = HARMLESS
    elif database in ("mitdb", "svdb"):
        for first, stop in runs_of(reference.labels == "V"):
            if len(run_s := reference.beats_s[first:stop]) > 1:
                clear = len(run_s) > 2 and np.diff(run_s).mean() < 0.65
                span = slice(*np.searchsorted(times_s, (run_s[0] - 0.15, run_s[-1] + 0.25)))
                labels[span] = RUN if clear else RUN | BEATS
    labels[within(times_s, reference.fibrillation)] = FIBRILLATION
    return labels


class Examples:
    """An endless supply of examples from some patients."""

    def __init__(self, records: Iterable[str], seed: int) -> None:
        self.random = np.random.default_rng(seed)
        sources = [load_source(record) for record in records]
        self.pools = {}
        for kind in SHARES:
            pool = [source for source in sources if len(source.moments.get(kind, ()))]
            # The low power keeps long episodes from crowding out the other patients.
            weights = np.array([len(source.moments[kind]) for source in pool]) ** 0.3
            if pool:
                self.pools[kind] = pool, np.cumsum(weights) / weights.sum()

    def draw(self, count: int, leads: int) -> tuple[Floats, Labels]:
        """Return the network's inputs, and each frame's label. `leads` is one or two."""
        waves, labels = zip(
            *(self._example(self._kind(), leads) for _ in range(count)), strict=True
        )
        inputs = network_input(without_wander(np.array(waves, np.float32)))
        return inputs, np.array(labels, np.uint8)

    def any_heart(self, leads: int) -> Example:
        """Return an example that is more than artefact."""
        while True:
            waves, labels = self._example(self._kind(), leads)
            if (labels == ARTEFACT).mean() < 0.5:
                return waves, labels

    def _kind(self) -> str:
        shares = np.array([SHARES[kind] * (kind in DRAWN or kind in self.pools) for kind in SHARES])
        return list(SHARES)[self.random.choice(len(SHARES), p=shares / shares.sum())]

    def _example(self, kind: str, leads: int) -> Example:
        random = self.random
        if kind == "noise":
            waves = noise(random, leads) * between(random, 0.1, 1.5)
            return waves, np.full(len(FRAMES_S), ARTEFACT)
        if kind == "drawn_flutter":
            cycles = phase_of(random, random.uniform(3.8, 7), between(random, 0.02, 0.2))
            waves = oscillation(random, cycles, 2, random.uniform(0, 0.25))
            waves *= between(random, 0.2, 1) * (1 + 0.5 * burst(random))
            labels = np.full(len(FRAMES_S), FIBRILLATION, np.uint8)
        else:
            waves, labels = self._built(kind) if "built" in kind else self._recorded(kind)
        waves = self._some_leads(waves, leads)
        arrest = (labels == FIBRILLATION).any()
        waves = waves * between(random, *((0.3, 2) if arrest else (0.2, 2)))
        waves, labels = self._disturbed(waves, labels, light=kind == "false_alarm")
        return other_recorder(random, waves), labels

    def _moment(self, kind: str) -> tuple[Source, float]:
        pool, odds = self.pools[kind]
        source = pool[np.searchsorted(odds, self.random.random())]
        moments = source.moments[kind]
        return source, moments[self.random.integers(len(moments))]

    def _recorded(self, kind: str) -> Example:
        random = self.random
        source, moment_s = self._moment(kind)
        speed = between(random, *((0.75, 1.3) if kind == "fibrillation" else (0.83, 1.2)))
        if kind in ("holter", "strip") and random.random() < 0.4:  # a child's heart
            speed = between(random, 1.2, 3.2)
        start_s = moment_s - random.uniform(0.5, EXAMPLE_S - 0.5) * speed
        start_s = max(min(start_s, len(source.labels) / LABEL_HZ - EXAMPLE_S * speed), 0)
        trace = source.trace
        if len(trace) > 2:
            trace = trace[random.choice(len(trace), 2, replace=False)]
        frames = ((start_s + FRAMES_S * speed) * LABEL_HZ).astype(int)
        return played(trace, start_s, speed), source.labels.take(frames, mode="wrap")

    def _built(self, kind: str) -> Example:
        """Return a run that is built from one of the patient's own beats, within their rhythm.

        Ventricular and conducted runs are built alike, so only the beats' shape tells them apart.
        A paced run is a ventricular beat after each spike.
        """
        random, paced = self.random, kind == "built_paced"
        source, beat_s = self._moment(kind)
        interval_s = between(random, *((0.6, 1.1) if paced else (0.28, 0.62)))
        lags_s = np.arange(-16, 56) / TRACE_HZ
        hurry = between(random, 0.85, 1.15) + np.clip(lags_s - 0.06, 0, 1) * random.uniform(0, 1.2)
        beat = sampled(source.trace, beat_s + lags_s * hurry)
        beat = beat - np.linspace(beat[:, 0], beat[:, -1], len(lags_s), axis=1)
        beat *= tukey(len(lags_s), 0.25)
        if paced:
            beat *= between(random, 0.25, 1)
            beat[:, :SPIKE_SAMPLES] += self._spike(2) * between(random, 0.2, 2.5)
        if kind == "built_conducted_run" and random.random() < 0.4:  # aberrant: a slow end
            late = np.exp(-0.5 * ((lags_s - random.uniform(0.04, 0.07)) / 0.02) ** 2)
            late -= 0.2 * np.exp(-0.5 * ((lags_s - 0.24) / 0.05) ** 2)
            beat += np.ptp(beat, axis=1)[:, None] * random.normal(0, 0.35, (2, 1)) * late

        start_s = max(beat_s + random.uniform(-60, 0), 0)
        beats_s = source.reference.beats_s - start_s
        onset_s = beats_s[np.searchsorted(beats_s, random.uniform(-4, 7))] + between(
            random, 0.4, 0.6
        )
        count = int(between(random, 3, 12) if not paced and random.random() < 0.65 else 50)
        steps = np.exp(random.normal(size=count - 1) * (0 if paced else between(random, 0.01, 0.2)))
        run_s = onset_s + np.append(0, np.cumsum(interval_s * steps))
        end_s = np.append(beats_s[beats_s > run_s[-1] + 0.6], np.inf)[0] - 0.25
        outside = uniform_filter1d(1.0 * ((onset_s - 0.1 > TIMES_S) | (end_s < TIMES_S)), 9)
        around = without_wander(played(source.trace, start_s, 1))
        heights = 1 + between(random, 0.02, 0.2) * random.normal(size=count)
        run = pulses(run_s, beat, 16, heights) + noise(random, 2) * between(random, 0.004, 0.03)
        labels = source.labels.take(((start_s + FRAMES_S) * LABEL_HZ).astype(int), mode="wrap")
        labels[(onset_s - 0.15 < FRAMES_S) & (end_s > FRAMES_S)] = BEATS
        if kind == "built_run":
            labels[(onset_s - 0.15 < FRAMES_S) & (run_s[-1] + 0.25 > FRAMES_S)] = RUN
        return around * outside + run, labels

    def _some_leads(self, waves: Waves, leads: int) -> Waves:
        """Mix leads at other angles. A single lead and its delayed copy stand in for two."""
        random = self.random
        if len(waves) == 1:
            waves = np.vstack([waves, np.roll(waves, random.integers(1, 6))])
        mixing = np.diag(random.choice((-1, 1), 2) * np.exp(random.normal(0, 0.25, 2)))
        if random.random() < 0.5:
            mixing += random.normal(0, 0.4, (2, 2)) * (1 - np.eye(2))
        return mixing[random.permutation(2)[:leads]] @ (waves - waves[:, :1])

    def _disturbed(self, waves: Waves, labels: Labels, light: bool) -> Example:
        """Add standstill, artefact, pacing, clipping or a lost lead, and adjust the labels."""
        random, leads, size = self.random, len(waves), size_of(waves)
        harmless = not (labels & (RUN | FIBRILLATION)).any()
        if random.random() < 0.08:  # the ventricles stop
            start_s = random.uniform(-3, EXAMPLE_S - 2)
            span = union([start_s, start_s + random.uniform(2.5, 14)])
            stopped = uniform_filter1d(1.0 * within(TIMES_S, span), 13)
            waves = without_wander(waves) * (1 - stopped) + self.standstill(leads) * stopped
            return waves, np.where(within(FRAMES_S, span), STANDSTILL, labels)
        if random.random() < (0.15 if light else 0.5):
            shares = between(random, *((0.25, 4) if harmless else (0.1, 0.7)))
            shares *= random.uniform(0.4, 1, (leads, 1))
            if leads > 1 and random.random() < 0.4:  # one bad electrode
                shares *= 0.15
                shares[random.integers(leads)] = between(random, 0.5, 5)
            envelope = burst(random) if random.random() < 0.6 else np.ones(len(TIMES_S))
            waves = waves + self._artefact(leads, harmless) * size * shares * envelope
            least = shares.min() * envelope[FRAME // 2 :: FRAME]
            labels = np.where((labels == BEATS) & (least > 0.5), HARMLESS, labels)
            labels = np.where((labels == HARMLESS) & (least > 1.5), ARTEFACT, labels)
        if random.random() < 0.08:  # a pacemaker, which also fires into fibrillation
            waves = waves + self._spikes(leads) * size * between(random, 1, 6)
        if random.random() < 0.1:  # an amplifier at its limits
            limit = size * random.uniform(1, 4)
            waves = np.clip(waves - np.median(waves, axis=1, keepdims=True), -limit, limit)
        if leads > 1 and random.random() < 0.06:  # a lead has come off
            waves[random.integers(leads)] = noise(random, 1)[0] * between(random, 1e-4, 0.02)
        return waves, labels

    def _artefact(self, leads: int, rhythmic: bool) -> Waves:
        """Return noise, or if `rhythmic` perhaps an oscillation that imitates an arrest.

        Brushing teeth, tremor and tapping look like one, but the beats march through them.
        """
        random = self.random
        if not rhythmic or random.random() < 0.5:
            return noise(random, leads)
        cycles = phase_of(random, between(random, 1.7, 8), between(random, 0.02, 0.3))
        waves = oscillation(random, cycles, leads, between(random, 0.08, 0.9))
        waves *= np.exp(np.interp(TIMES_S, FRAMES_S[::2], random.normal(0, 0.35, 20)))
        return 0.6 * waves + between(random, 0.03, 0.3) * noise(random, leads)

    def _spike(self, leads: int) -> Waves:
        """Return a pacemaker's pulse as a recorder smears it, with the charge that it leaves."""
        random, fs_hz = self.random, 4 * TRACE_HZ
        lags_s = np.arange(4 * SPIKE_SAMPLES) / fs_hz - SPIKE_PEAK / TRACE_HZ
        width_s = between(random, 0.0015, 0.006)
        pulse = np.exp(-0.5 * (lags_s / width_s) ** 2)
        pulse -= random.random() ** 2 * np.exp(-0.5 * (lags_s / width_s - 2.5) ** 2)
        tail = (lags_s > width_s) * np.exp(-np.abs(lags_s) / between(random, 0.008, 0.07))
        spike = pulse[:, None] + tail[:, None] * random.normal(-0.08, 0.1, leads)
        shape = Trace(spike.astype(np.float32), fs_hz).resampled_mv
        heights = random.choice((-1, 1), (leads, 1)) * random.uniform(0.3, 1, (leads, 1))
        return shape * heights / np.abs(shape).max(axis=1, keepdims=True)

    def _spikes(self, leads: int) -> Waves:
        """Return the spikes of a pacemaker that paces one chamber, or both."""
        random = self.random
        times_s = np.arange(-random.random(), EXAMPLE_S, between(random, 0.5, 1.2))
        heights = 1 + between(random, 0.02, 0.25) * random.normal(size=len(times_s))
        delays_s = (0, random.uniform(0.12, 0.25))[: 1 + (random.random() < 0.25)]
        return np.sum(
            [pulses(times_s + s, self._spike(leads), SPIKE_PEAK, heights) for s in delays_s], axis=0
        )

    def standstill(self, leads: int, most_drift_mv: float = 0.8) -> Waves:
        """Return no beats: perhaps atrial waves, pacing without capture, or a drifting baseline."""
        random = self.random
        waves = noise(random, leads) * between(random, 0.001, 0.03)
        if random.random() < 0.3:
            waves += self._spikes(leads) * between(random, 0.1, 2)
        chance = random.random()
        if chance < 0.3:
            times_s = np.arange(random.random(), EXAMPLE_S, between(random, 0.5, 1.3))
            shape = random.uniform(-0.2, 0.2, (leads, 1)) * np.hanning(random.integers(12, 20))
            waves += pulses(times_s, shape, 6, np.ones(len(times_s)))
        elif chance < 0.45:
            cycles = phase_of(random, random.uniform(4, 8), between(random, 0.01, 0.2))
            waves += oscillation(random, cycles, leads, 0.4) * between(random, 0.008, 0.04)
        if random.random() < 0.4:
            cycles = phase_of(random, between(random, 0.08, 0.4), 0.1)
            waves += oscillation(random, cycles, leads, 0.2) * between(random, 0.03, most_drift_mv)
        return waves
