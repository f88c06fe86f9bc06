"""The default cleaning beside the named methods and NeuroKit2's cleaner.

    python -m benchmarks.cleaning

It uses the first lead of mitdb's DS2 records, on which nothing was tuned.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import neurokit2
import numpy as np

from benchmarks.tables import print_table
from ecgtasks.baseline import BaselineSettings, remove_baseline
from ecgtasks.baseline.settings import METHODS as BASELINE_METHODS
from ecgtasks.core.recording import Indices, Signal
from ecgtasks.denoise import DenoiseSettings, denoise
from ecgtasks.detect import DetectSettings, detect_beats
from ecgtasks.evaluation.cleaners.disturbances import Recorded, disturbances, excerpt_of
from ecgtasks.evaluation.cleaners.measures import score
from ecgtasks.evaluation.cleaners.reference import CleanReference, reference_of
from ecgtasks.evaluation.cleaners.settings import CompareSettings
from ecgtasks.evaluation.cleaners.trials import disturb
from ecgtasks.simulate import simulate
from storage.sources import ReadSettings, find_records, open_record
from training.databases import DS2, data_folder, read_recording

FS_HZ = 360
EXCERPT_S = 120
Cleaner = Callable[..., Signal]  # of a signal, with the keyword `beats`

# Seconds after a beat, width in seconds, height in mV.
ONE_OFFS = {
    "notch of 0.25 mV": (0.045, 0.008, 0.25),
    "ST raised 0.15 mV": (0.16, 0.08, 0.15),
    "lone P wave": (0.5, 0.03, 0.13),
    "pacing spike": (-0.075, 0.002, 1.5),
    "ectopic beat": (0.0, 0.04, -2.0),
}


def neurokit(signal: Signal, beats: Indices) -> Signal:
    return neurokit2.ecg_clean(signal[:, 0], sampling_rate=FS_HZ)[:, None]


def noise_record(name: str) -> Recorded:
    recording = read_recording(f"noise/{name}")
    header = recording.header
    return Recorded(header.to_millivolts(recording.samples)[:, 0], header.fs_hz)


def mitdb_references() -> list[CleanReference]:
    """Return a clean excerpt of the first lead of each DS2 record."""
    references = []
    for entry in find_records(str(data_folder() / "mitdb"), ReadSettings()):
        if entry.record_id in DS2:
            with open_record(entry, ReadSettings()) as record:
                found = reference_of(record.recording, EXCERPT_S, DetectSettings())
            references.append(replace(found, level_mv=found.level_mv[:, :1].copy()))
    return references


def scores_of(
    cleaners: dict[str, Cleaner], references: Sequence[CleanReference], signals: Sequence[Signal]
) -> dict[str, np.ndarray]:
    """Return each cleaner's scores, as an array of records x the fields of a Score."""
    beats = [detect_beats(signal, FS_HZ).beats for signal in signals]
    cases = list(zip(references, signals, beats, strict=True))
    return {
        name: np.array([score(reference, x, clean(x, beats=b)) for reference, x, b in cases])
        for name, clean in cleaners.items()
    }


def noise(references: Sequence[CleanReference]) -> None:
    """Print how well each denoiser removes white noise, hum and muscle noise."""
    named = {
        "default": DenoiseSettings(),
        "garrote, coif5, rigrsure": DenoiseSettings(method="garrote"),
        "soft, coif5, rigrsure": DenoiseSettings(method="soft"),
        "soft, db3, sqtwolog": DenoiseSettings(method="soft", wavelet="db3", rule="sqtwolog"),
    }
    cleaners: dict[str, Cleaner] = {
        name: partial(denoise, fs_hz=FS_HZ, settings=settings) for name, settings in named.items()
    }
    cleaners["NeuroKit2 `ecg_clean`"] = neurokit
    added = disturbances(CompareSettings(add=("white", "hum"), snr_db=(6,)), noise_record("ma"))
    kinds = zip(("white", "hum", "muscle"), added, strict=True)
    inputs = {kind: [disturb(reference, d) for reference in references] for kind, d in kinds}
    inputs["nothing"] = [reference.level_mv for reference in references]
    rows = {name: {"method": name} for name in cleaners}
    for kind, signals in inputs.items():
        for name, scores in scores_of(cleaners, references, signals).items():
            snr_db = np.mean(-20 * np.log10(scores[:, 1] / 100))
            rows[name][kind] = f"{snr_db:.1f} dB, {scores[:, 2].mean():.0f}%"
    print("Output SNR and QRS height kept, with noise added at 6 dB\n")
    print_table(list(rows.values()))


def wander(real: Sequence[CleanReference]) -> None:
    """Print each baseline method's error, with and without recorded wander added."""
    simulated = []
    for rate_bpm in range(35, 115, 8):
        made = simulate(EXCERPT_S, rate_bpm=rate_bpm, leads=1, ectopic_share=0.05, seed=rate_bpm)
        simulated.append(CleanReference(made.clean_mv, made.clean_mv, FS_HZ, made.beats[2:-2]))
    cleaners: dict[str, Cleaner] = {
        name: partial(remove_baseline, fs_hz=FS_HZ, settings=BaselineSettings(method=name))
        for name in BASELINE_METHODS
    }
    cleaners["NeuroKit2 `ecg_clean`"] = neurokit
    recorded, random = noise_record("bw"), np.random.default_rng(0)
    rows = {name: {"method": name} for name in cleaners}
    for title, references in (("simulated", simulated), ("mitdb", real)):
        sizes_uv = np.array([1000 * reference.level_mv.std() for reference in references])
        drifts = [excerpt_of(recorded, None, random, len(r.level_mv), FS_HZ) for r in references]
        for share, column in ((1, f"{title} with wander"), (0, f"{title} without")):
            signals = [
                (reference.level_mv + share * drift[:, None]).astype(np.float32)
                for reference, drift in zip(references, drifts, strict=True)
            ]
            for name, scores in scores_of(cleaners, references, signals).items():
                rms_uv = np.mean(scores[:, 1] / 100 * sizes_uv)
                rows[name][column] = f"{rms_uv:.0f}, {scores[:, 3].mean():.0f}"
    print("RMS error and ST error in µV\n")
    print_table(list(rows.values()))


def survival(references: Sequence[CleanReference]) -> None:
    """Print how much of a change to one beat, or of f waves, survives the default cleaning."""

    def cleaned(signal: np.ndarray, beats: Indices) -> Signal:
        return denoise(remove_baseline(signal, FS_HZ, beats=beats), FS_HZ, beats=beats)

    rows = []
    for noise_uv in (0, 50):
        kept: dict[str, list[float]] = {}
        for seed, reference in enumerate(references):
            seconds = np.arange(len(reference.recorded_mv))[:, None] / FS_HZ
            added = noise_uv / 1000 * np.random.default_rng(seed).standard_normal(seconds.shape)
            signal, beats = reference.recorded_mv[:, :1] + added, reference.beats
            plain, beat_s = cleaned(signal, beats), beats[len(beats) // 2] / FS_HZ
            changes = {
                name: height_mv * np.exp(-(((seconds - beat_s - after_s) / width_s) ** 2))
                for name, (after_s, width_s, height_mv) in ONE_OFFS.items()
            }
            changes["f waves of 50 µV"] = 0.05 * np.sin(2 * np.pi * (6 * seconds + np.sin(seconds)))
            for name, change in changes.items():
                outcome = cleaned(signal + change, beats) - plain
                kept.setdefault(name, []).append(np.sum(outcome * change) / np.sum(change**2))
        shares = {name: f"{100 * np.mean(values):.0f}%" for name, values in kept.items()}
        rows.append({"white noise added": f"{noise_uv} µV", **shares})
    print("How much of a change to one beat, or of f waves, comes through both defaults\n")
    print_table(rows)


def main() -> None:
    references = mitdb_references()
    noise(references)
    wander(references)
    survival(references)


if __name__ == "__main__":
    main()
