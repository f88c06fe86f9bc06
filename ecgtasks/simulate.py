"""Simulated ECGs with known beats, for the demonstration database and the tests.

Each wave is a Gaussian pulse of the heart's dipole, and each lead sees the dipole from its own
direction. It looks like an ECG, but it is no evidence of accuracy on patients.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.recording import MISSING, ArrayRecording, Header, Indices, Lead, Signal

# Towards the patient's left, feet and front.
TWELVE_LEADS = {
    "I": (1.0, 0.0, 0.0),
    "II": (0.5, 0.866, 0.0),
    "III": (-0.5, 0.866, 0.0),
    "aVR": (-0.75, -0.433, 0.0),
    "aVL": (0.75, -0.433, 0.0),
    "aVF": (0.0, 0.866, 0.0),
    "V1": (-0.45, 0.0, 1.0),
    "V2": (0.05, 0.05, 1.4),
    "V3": (0.65, 0.15, 1.1),
    "V4": (1.1, 0.25, 0.6),
    "V5": (1.2, 0.2, 0.15),
    "V6": (1.0, 0.15, -0.2),
}
HOLTER_ORDER = ("II", "V1", "V5", "I", "V2", "V3", "V4", "V6", "III", "aVR", "aVL", "aVF")


@dataclass(frozen=True)
class SimulatedWave:
    """One Gaussian pulse of the heart's dipole."""

    centre_s: float  # from the R peak
    width_s: float
    dipole_mv: tuple[float, float, float]
    follows_rate: bool = False  # P and T move towards the QRS as the heart speeds up


SINUS_P = SimulatedWave(-0.16, 0.022, (0.08, 0.13, 0.05), follows_rate=True)
ECTOPIC_P = SimulatedWave(-0.13, 0.018, (0.02, -0.12, 0.07), follows_rate=True)
NARROW_QRST = (
    SimulatedWave(-0.024, 0.008, (-0.1, -0.05, 0.15)),
    SimulatedWave(0.0, 0.010, (0.9, 0.9, -0.4)),
    SimulatedWave(0.025, 0.010, (-0.15, -0.2, -0.3)),
    SimulatedWave(0.21, 0.055, (0.1, 0.1, 0.07), follows_rate=True),
    SimulatedWave(0.26, 0.036, (0.17, 0.15, 0.1), follows_rate=True),
)
WIDE_QRST = (
    SimulatedWave(0.0, 0.026, (-0.6, -1.3, 1.0)),
    SimulatedWave(0.05, 0.028, (-0.1, -0.3, 0.3)),
    SimulatedWave(0.27, 0.06, (0.25, 0.45, -0.4), follows_rate=True),
)
VT_INTERVAL_S = 0.34
# Under stress the intervals shorten and swing less with breathing, which itself quickens.
STRESS_INTERVAL, STRESS_SWING, STRESS_BREATHING, STRESS_RAMP_S = 0.78, 0.4, 1.4, 10.0
RECORDER_GAIN = 200.0  # steps a millivolt, as in common Holter recorders


@dataclass(frozen=True)
class Simulation:
    """A simulated signal, with its true beats and their classes."""

    signal_mv: Signal
    clean_mv: Signal  # before wander, noise and hum
    beats: Indices
    labels: NDArray[np.str_]
    fs_hz: float
    lead_names: tuple[str, ...]

    def recording(self) -> ArrayRecording:
        """Return the signal as a 12-bit recorder would store it."""
        steps = np.clip(np.round(self.signal_mv.astype(float) * RECORDER_GAIN), -2047, 2047)
        samples = np.nan_to_num(steps, nan=MISSING).astype(np.int32)
        leads = tuple(Lead(name, RECORDER_GAIN, bits=12) for name in self.lead_names)
        return ArrayRecording(Header(float(self.fs_hz), len(samples), leads), samples)


def simulate(
    duration_s: float = 60,
    fs_hz: float = 360,
    *,
    rate_bpm: float = 70,
    leads: int = 2,
    ectopic_share: float = 0,
    premature_share: float = 0,
    af: tuple[float, float] | None = None,
    pause: tuple[float, float] | None = None,
    vt: tuple[float, float] | None = None,
    stress: tuple[float, float] | None = None,
    breathing_per_min: float = 15,
    qt_shift_ms: float = 0,
    wander_mv: float = 0,
    noise_mv: float = 0,
    hum_mv: float = 0,
    seed: int = 0,
) -> Simulation:
    """Simulate 1 to 12 leads.

    The shares are the chances that a sinus beat is followed by a ventricular or an atrial
    premature beat. `af`, `vt` and `stress` are each a start and an end, and `pause` is a start and
    a length, in seconds. `qt_shift_ms` moves the T wave later. Wander, noise and 50 Hz hum are
    given as RMS.
    """
    rng = np.random.default_rng(seed)
    af = af or (0.0, 0.0)
    seconds = np.arange(round(duration_s * fs_hz)) / fs_hz
    sinus = _SinusNode(60 / rate_bpm, breathing_per_min / 60, stress or (0.0, 0.0))
    times_s, labels = _rhythm(rng, duration_s, sinus, ectopic_share, premature_share, af, pause, vt)
    beats = np.round(times_s * fs_hz).astype(np.int64)

    dipole = np.zeros((len(seconds), 3))
    for time_s, label in zip(beats / fs_hz, labels, strict=True):
        atrial = () if af[0] <= time_s < af[1] else (ECTOPIC_P if label == "S" else SINUS_P,)
        breathing = 1 + 0.05 * sinus.breath(time_s)
        pace = min(np.sqrt(70 / rate_bpm * sinus.stressed(time_s, STRESS_INTERVAL)), 1.15)
        if vt and vt[0] <= time_s < vt[1] and label == "V":
            pace = np.sqrt(70 / 60 * VT_INTERVAL_S)
        near = slice(max(round((time_s - 0.35) * fs_hz), 0), round((time_s + 0.65) * fs_hz))
        for wave in WIDE_QRST if label == "V" else atrial + NARROW_QRST:
            centre_s = time_s + wave.centre_s * (pace if wave.follows_rate else 1)
            centre_s += qt_shift_ms / 1000 * (wave.follows_rate and wave.centre_s > 0)
            pulse = np.exp(-0.5 * ((seconds[near] - centre_s) / wave.width_s) ** 2)
            dipole[near] += breathing * np.outer(pulse, wave.dipole_mv)
    fibrillating = (seconds >= af[0]) & (seconds < af[1])
    dipole[fibrillating] += 0.025 * _band_noise(rng, seconds[fibrillating], 3, 4.5, 8.0)

    names = tuple(TWELVE_LEADS) if leads == 12 else HOLTER_ORDER[:leads]
    clean = dipole @ np.array([TWELVE_LEADS[name] for name in names]).T
    signal = clean + noise_mv * rng.standard_normal(clean.shape)
    if wander_mv:
        signal += wander_mv * _band_noise(rng, seconds, leads, 0.03, 0.35)
    signal += hum_mv * np.sqrt(2) * np.sin(2 * np.pi * 50 * seconds)[:, None]
    return Simulation(
        signal.astype(np.float32), clean.astype(np.float32), beats, labels, fs_hz, names
    )


@dataclass(frozen=True)
class _SinusNode:
    """The sinus rate and the breathing, at rest and under stress."""

    resting_interval_s: float
    breathing_hz: float
    stress: tuple[float, float]

    def stressed(self, time_s: float, factor: float) -> float:
        """Return 1 at rest and `factor` under stress, with a ramp at each end."""
        begun, ended = (min(max((time_s - at_s) / STRESS_RAMP_S, 0), 1) for at_s in self.stress)
        return float(1 + (factor - 1) * (begun - ended))

    def breath(self, time_s: float) -> float:
        """Return how full the lungs are, from -1 to 1."""
        ahead_s = (STRESS_BREATHING - 1) * (sorted([time_s, *self.stress])[1] - self.stress[0])
        return float(np.sin(2 * np.pi * self.breathing_hz * (time_s + ahead_s)))

    def interval_s(self, time_s: float, jitter: float) -> float:
        """Return the time from a sinus beat to the next."""
        breathing = 0.025 * self.breath(time_s) * self.stressed(time_s, STRESS_SWING)
        drift = 0.02 * np.sin(2 * np.pi * 0.09 * time_s) + 0.06 * np.sin(2 * np.pi * time_s / 400)
        usual_s = self.resting_interval_s * self.stressed(time_s, STRESS_INTERVAL)
        return usual_s * (1 + breathing + drift + jitter)


def _rhythm(
    rng: np.random.Generator,
    duration_s: float,
    sinus: _SinusNode,
    ectopic_share: float,
    premature_share: float,
    af: tuple[float, float],
    pause: tuple[float, float] | None,
    vt: tuple[float, float] | None,
) -> tuple[NDArray[np.float64], NDArray[np.str_]]:
    """Return the time and the class of each beat."""
    times_s: list[float] = []
    labels: list[str] = []
    now_s, label = 0.5, "N"
    while now_s < duration_s - 0.3:
        times_s.append(now_s)
        labels.append(label)
        sinus_s = sinus.interval_s(now_s, rng.normal(0, 0.008))
        chance = rng.random() if label == "N" else 1.0
        if pause and now_s >= pause[0] and label == "N":
            step_s, pause = pause[1], None
        elif vt and vt[0] <= now_s < vt[1] - VT_INTERVAL_S:
            step_s, label = VT_INTERVAL_S if label == "V" else 0.62 * sinus_s, "V"
        elif af[0] <= now_s < af[1]:
            spread_s = max(0.8 * sinus.resting_interval_s - 0.3, 0.15)
            step_s, label = 0.3 + rng.gamma(4, spread_s / 4), "N"
        elif chance < ectopic_share:
            step_s, label = 0.62 * sinus_s, "V"
        elif chance < ectopic_share + premature_share:
            step_s, label = 0.66 * sinus_s, "S"
        else:  # a full compensatory pause after V, a partial one after S
            step_s, label = sinus_s * {"N": 1.0, "V": 1.38, "S": 1.1}[label], "N"
        now_s += step_s
    return np.array(times_s), np.array(labels, dtype="U1")


def _band_noise(
    rng: np.random.Generator,
    seconds: NDArray[np.float64],
    columns: int,
    low_hz: float,
    high_hz: float,
) -> NDArray[np.float64]:
    """Return columns of random sines between two frequencies, each with an RMS of one."""
    sines = 8
    noise = np.zeros((len(seconds), columns))
    for hertz in rng.uniform(low_hz, high_hz, sines):
        noise += np.sin(2 * np.pi * hertz * seconds[:, None] + rng.uniform(0, 2 * np.pi, columns))
    return noise * np.sqrt(2 / sines)
