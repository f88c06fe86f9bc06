"""The three cleaning papers' experiments, with our figures beside the printed ones.

python -m benchmarks.cleaning_papers
"""

from collections import Counter

import numpy as np
import wfdb
from scipy import signal

from benchmarks.tables import print_table
from ecgtasks.baseline import BaselineSettings, remove_baseline
from ecgtasks.denoise import DenoiseSettings, denoise
from ecgtasks.detect import detect_beats
from ecgtasks.evaluation.cleaners.grid import paper_grid
from ecgtasks.evaluation.cleaners.measures import blind_score
from ecgtasks.evaluation.cleaners.reference import windows
from ecgtasks.evaluation.cleaners.settings import CompareSettings
from training.databases import DS1, DS2, PACED, data_folder

FS_HZ = 360
BASELINES = ("wavelet-packet", "wavelet-packet-guarded", "adaptive")
KEEP_BANDS = {"zero_outer_bands": False}  # the true error would be mostly the wander they hold
ST_SEGMENT_S = (0.06, 0.16)  # from the R peak; the paper gives no bounds
# Poornachandra & Kumaravel's Table 1, first block: SNR of hyper and subband-adaptive by noise.
PRINTED_SNR_DB = {
    10: (24.24, 24.23),
    30: (24.25, 24.25),
    50: (24.23, 24.21),
    70: (24.22, 24.16),
    90: (24.18, 24.09),
}
PRINTED_HITS_PCT = {"SIR": (55, 80), "noise power": (70, 100)}  # coif5 rigrsure; any rigrsure


def read(name: str, lead: int, seconds: float) -> np.ndarray:
    path = str(data_folder() / "mitdb" / name)
    return wfdb.rdrecord(path, channels=[lead], sampto=round(seconds * FS_HZ)).p_signal[:, 0]


def decibels(power: float, other: float) -> float:
    return float(10 * np.log10(power / other))


def slow_sine() -> None:
    """Print how closely each method recovers a slow sine added to an ECG (Tinati)."""
    ecg = remove_baseline(read("103", 0, 200), FS_HZ, BaselineSettings(method="high-pass"))
    sine = np.sin(2 * np.pi * 0.01 * np.arange(len(ecg)) / FS_HZ)
    sine *= ecg.std() / sine.std() * 10 ** (5 / 20)
    row = {"printed": "0.0199"}
    for method in BASELINES:
        found = ecg + sine - remove_baseline(ecg + sine, FS_HZ, BaselineSettings(method=method))
        row[method] = f"{np.std(found - sine) / sine.std():.4f}"
    print("Tinati: PRD of a 0.01 Hz sine added at -5 dB\n")
    print_table([row])


def wandering_records() -> None:
    """Print how baseline removal changes ST segments and RR intervals (Tinati)."""

    def st_power(ecg: np.ndarray, beats: np.ndarray) -> np.ndarray:
        """Return the ST levels' variance between beats, and the power within the segments."""
        segments = ecg[windows(beats[1:-1], ST_SEGMENT_S, FS_HZ)]
        _, density = signal.periodogram(segments, FS_HZ, axis=1)
        return np.array([segments.mean(axis=1).var(), density.mean()])

    def peaks(ecg: np.ndarray, beats: np.ndarray) -> np.ndarray:
        qrs = ecg[windows(beats[1:-1], (-0.04, 0.04), FS_HZ)]
        upright = np.mean(qrs.max(axis=1) - qrs[:, 0]) > np.mean(qrs[:, 0] - qrs.min(axis=1))
        return beats[1:-1] + np.argmax(qrs if upright else -qrs, axis=1)

    rows = []
    for name, lead in (("108", 1), ("210", 0), ("115", 0)):
        ecg = read(name, lead, 50)
        beats = detect_beats(ecg, FS_HZ).beats
        for method in BASELINES:
            level = remove_baseline(ecg, FS_HZ, BaselineSettings(method=method), beats=beats)
            slow, fast = map(decibels, st_power(level, beats), st_power(ecg, beats))
            moved = np.abs(np.diff(peaks(level, beats)) - np.diff(peaks(ecg, beats)))
            rows.append(
                {
                    "record": f"{name}, lead {lead + 1}",
                    "method": method,
                    "ST power at 0 Hz, dB": f"{slow:z.1f}",
                    "at 10 Hz and up, dB": f"{fast:z.1f}",
                    "RR within a sample": f"{np.sum(moved <= 1)} of {len(moved)}",
                }
            )
    print("Tinati: change in the spectrum of the ST segments, and in RR intervals\n")
    print_table(rows)


def hyper_against_subband_adaptive() -> None:
    """Print the output SNR of two shrinkage methods beside the paper's (Poornachandra)."""
    leads = (("105", 0), ("104", 1), ("203", 1), ("213", 1), ("219", 1))
    ecgs = [read(name, lead, 1000 / FS_HZ) for name, lead in leads]
    rows = []
    for percent, printed in PRINTED_SNR_DB.items():
        row = {"noise, % of variance": f"{percent}"}
        for method, printed_db in zip(("hyper", "subband-adaptive"), printed, strict=True):
            random, snrs_db = np.random.default_rng(percent), []
            for ecg in ecgs * 10:
                noisy = ecg + np.sqrt(percent / 100) * ecg.std() * random.standard_normal(len(ecg))
                error = denoise(noisy, FS_HZ, DenoiseSettings(method=method)) - ecg
                snrs_db.append(decibels(ecg.var(), np.mean(error**2)))
            row[method] = f"{np.mean(snrs_db):.1f} ({printed_db:.1f})"
        rows.append(row)
    print("Poornachandra: output SNR in dB, ours (printed)\n")
    print_table(rows)


def best_wavelet_and_rule() -> None:
    """Print how often each wavelet with the rigrsure rule scores best (Karthikeyan)."""
    grid = {
        pair: DenoiseSettings(method="soft", wavelet=pair[0], rule=pair[1], zero_outer_bands=True)
        for pair in paper_grid(CompareSettings())
    }
    wins: dict[str, Counter[tuple[str, str]]] = {}
    records = sorted(DS1 + DS2 + PACED)
    for name in records:
        raw = read(name, 0, 120)[:, None]
        blind = {pair: blind_score(raw, denoise(raw, FS_HZ, each)) for pair, each in grid.items()}
        noisy = raw + raw.std() / 2 * np.random.default_rng(int(name)).standard_normal(raw.shape)
        errors = {
            pair: np.std(denoise(noisy, FS_HZ, each.model_copy(update=KEEP_BANDS)) - raw)
            for pair, each in grid.items()
        }
        for measure, pair in (
            ("SIR", max(grid, key=lambda pair: blind[pair].sir)),
            ("noise power", min(grid, key=lambda pair: blind[pair].noise_power_uv2)),
            ("true error in white noise at 6 dB", min(grid, key=errors.__getitem__)),
        ):
            wins.setdefault(measure, Counter())[pair] += 1
    rows = []
    for measure, counts in wins.items():
        shares = {w: 100 * counts[w, "rigrsure"] / len(records) for w in ("db4", "coif5", "sym7")}
        printed = PRINTED_HITS_PCT.get(measure)
        rows.append(
            {
                "best by": measure,
                **{f"{wavelet} rigrsure": f"{pct:.0f}" for wavelet, pct in shares.items()},
                "any rigrsure": f"{sum(shares.values()):.0f}",
                "printed: coif5, any": ", ".join(map(str, printed or ())),
            }
        )
    print("Karthikeyan: % of mitdb's records on which each is the best of the twelve\n")
    print_table(rows)


def main() -> None:
    slow_sine()
    wandering_records()
    hyper_against_subband_adaptive()
    best_wavelet_and_rule()


if __name__ == "__main__":
    main()
