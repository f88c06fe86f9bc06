"""HRV beside NeuroKit2's on the same beats, and the breathing rate beside measured breathing.

    python -m benchmarks.phases [hrv] [breathing]

`hrv` takes the first five minutes of mitdb's reference beats, in each record, that have nothing
but normal intervals. `breathing` compares the rate with the peak of the spectrum of a breathing
channel, and with the known rate of simulated records.
"""

import sys
import warnings
from collections.abc import Iterator
from itertools import product

import numpy as np
import wfdb
from scipy.signal import periodogram

from benchmarks.tables import print_table
from ecgtasks.baseline import remove_baseline
from ecgtasks.classify import classify_beats, heart_rate_variability
from ecgtasks.classify.summary.breathing import RATES_PER_MIN, breathing_rate_per_min, qrs_sizes_mv
from ecgtasks.classify.summary.figures import Summary
from ecgtasks.core.arrays import Doubles
from ecgtasks.core.recording import Header, Indices, Signal, as_signal
from ecgtasks.denoise import denoise
from ecgtasks.evaluation.waves import BEAT_SYMBOLS
from ecgtasks.simulate import simulate
from training.databases import data_folder, records_of

MITDB_HZ = 360
IN_NEUROKIT = {
    "sdnn_ms": "SDNN", "rmssd_ms": "RMSSD", "pnn50_pct": "pNN50", "sd1_ms": "SD1", "sd2_ms": "SD2",
    "sample_entropy": "SampEn", "triangular_index": "HTI", "dfa_alpha1": "DFA_alpha1",
    "vlf_ms2": "VLF", "lf_ms2": "LF", "hf_ms2": "HF", "lf_hf_ratio": "LFHF", "lf_nu": "LFnu",
}  # fmt: skip
# Records of `formats` with a breathing channel, and their ECG leads. The method was chosen on them.
WITH_BREATHING = {"03700181": ["MCL1"], "mixedsignals": ["II", "III", "V"], "v102s": ["II", "V"]}
Pair = tuple[float | None, float]  # our rate, and the reference


def normal_stretches() -> Iterator[Indices]:
    """Yield the beats of each mitdb record's first five minutes of only normal intervals."""
    for record in records_of("mitdb"):
        marks = wfdb.rdann(str(data_folder() / record), "atr")
        symbols = np.array(marks.symbol)
        is_beat = np.isin(symbols, list(BEAT_SYMBOLS))
        samples, symbols = marks.sample[is_beat], symbols[is_beat]
        notes = {note.strip("\0") for note in marks.aux_note}
        for segment in range(0 if "(AFIB" in notes else 6):
            inside = samples // (300 * MITDB_HZ) == segment
            ours = heart_rate_variability(samples[inside] / MITDB_HZ)
            if set(symbols[inside]) <= set("NLR") and ours.intervals_left_out_pct == 0:
                yield samples[inside]
                break


def neurokit_figures(samples: Indices) -> dict[str, float]:
    import neurokit2 as nk

    with warnings.catch_warnings(action="ignore"):
        frames = (
            nk.hrv_time(samples, MITDB_HZ),
            nk.hrv_frequency(samples, MITDB_HZ, normalize=False),  # or the powers have no unit
            nk.hrv_nonlinear(samples, MITDB_HZ),
        )
    found = {name[4:]: float(frame[name].iloc[0]) for frame in frames for name in frame}
    return found | {"LFnu": 100 * found["LF"] / (found["LF"] + found["HF"])}


def hrv() -> None:
    """Print how far each HRV figure lies from NeuroKit2's."""
    stretches = list(normal_stretches())
    ours = [vars(heart_rate_variability(samples / MITDB_HZ)) for samples in stretches]
    theirs, rows = [neurokit_figures(samples) for samples in stretches], []
    for name, other in IN_NEUROKIT.items():
        a, b = np.array([(x[name], y[other]) for x, y in zip(ours, theirs, strict=True)], float).T
        gap_pct = 100 * (a - b)[b > 0] / b[b > 0]
        rows.append(
            {
                "Figure": f"`{name}`",
                "Median difference %": float(np.median(gap_pct)),
                "Median size %": float(np.median(np.abs(gap_pct))),
                "Largest %": float(np.abs(gap_pct).max()),
                "Correlation": float(np.corrcoef(a, b)[0, 1]),
            }
        )
    print(f"{len(stretches)} records\n")
    print_table(rows)


def derived_rates(signal_mv: Signal, fs_hz: float, spans: list[tuple[int, int]]) -> list:
    """Return the breathing rate of each span, as a run and an export would find it."""
    analysis = classify_beats(signal_mv := as_signal(signal_mv, fs_hz), fs_hz)
    beats = analysis.beats.samples
    clean_mv = denoise(remove_baseline(signal_mv, fs_hz, beats=beats), fs_hz, beats=beats)
    normal = Summary.of(analysis, Header(fs_hz, len(signal_mv), ())).normal_beats
    rr_s, sizes_mv = analysis.beats.rr_s[normal], qrs_sizes_mv(clean_mv, fs_hz, beats[normal])
    return [breathing_rate_per_min(beats[normal] / fs_hz, rr_s, sizes_mv, *span) for span in spans]


def measured_rate(breathing: Doubles, fs_hz: float) -> float:
    """Return the breaths a minute at the peak of a breathing channel's spectrum."""
    hertz, power = periodogram(np.nan_to_num(breathing), fs_hz, "hann", 2**17, "linear")
    searched = (60 * hertz >= RATES_PER_MIN[0]) & (60 * hertz <= RATES_PER_MIN[-1])
    return float(60 * hertz[searched][power[searched].argmax()])


def simultaneous() -> Iterator[Pair]:
    """Yield our rate and the breathing channel's, for each minute of WITH_BREATHING."""
    for name, leads in WITH_BREATHING.items():
        record = wfdb.rdrecord(str(data_folder() / "formats" / name), smooth_frames=False)
        names = [each.upper() for each in record.sig_name]
        signals = dict(zip(names, record.e_p_signal, strict=True))
        rates_hz = dict(zip(names, record.fs * np.array(record.samps_per_frame), strict=True))
        spans = [(at_s, at_s + 60) for at_s in range(0, int(record.sig_len / record.fs) - 59, 60)]
        signal_mv = np.column_stack([signals[lead] for lead in leads])
        derived = derived_rates(signal_mv, rates_hz[leads[0]], spans)
        for rate, span in zip(derived, spans, strict=True):
            start, stop = (round(at_s * rates_hz["RESP"]) for at_s in span)
            yield rate, measured_rate(signals["RESP"][start:stop], rates_hz["RESP"])


def simulated() -> Iterator[Pair]:
    """Yield our rate and the true one, for each simulated record."""
    cases = product((6, 10, 15, 20, 26), (60, 95), (0.01, 0.08))
    for seed, (per_min, rate_bpm, noise_mv) in enumerate(cases):
        options = {"rate_bpm": rate_bpm, "noise_mv": noise_mv, "ectopic_share": 0.02, "seed": seed}
        made = simulate(120, 250, leads=1, breathing_per_min=per_min, wander_mv=0.2, **options)
        yield derived_rates(made.signal_mv, 250, [(0, 120)])[0], per_min


def breathing() -> None:
    """Print the error of the breathing rate that is derived from the ECG."""
    rows = []
    for title, pairs in (
        ("3 patients, minute by minute (in-sample)", simultaneous()),
        ("Simulated, two minutes each", simulated()),
    ):
        ours, reference = np.array(list(pairs), float).T
        errors = np.abs(ours - reference)[~np.isnan(ours)]
        rows.append(
            {
                "Records": title,
                "Periods": len(ours),
                "With a rate": len(errors),
                "Within 2 a minute": int((errors <= 2).sum()),
                "Median error": float(np.median(errors)),
                "Largest": float(errors.max()),
            }
        )
    print_table(rows)


if __name__ == "__main__":
    parts = {"hrv": hrv, "breathing": breathing}
    for name in sys.argv[1:] or parts:
        if name not in parts:
            raise SystemExit(__doc__)
        parts[name]()
