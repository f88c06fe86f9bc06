"""Beat detection beside its peers, on patients that the network never saw.

python -m benchmarks.detection [--cache DIR] [--without-peers]
"""

import argparse
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import wfdb
from numpy.typing import NDArray

from benchmarks.tables import print_table
from ecgtasks.core.recording import Indices
from ecgtasks.core.spans import Spans, Times, union, within
from ecgtasks.detect import DetectSettings, Quality, detect_beats
from ecgtasks.detect.network import MODEL
from ecgtasks.detect.result import HIGHEST_RATE_BPM
from ecgtasks.evaluation.scoring import LEARNING_S, MATCH_WINDOW_S, Counts, match_beats
from ecgtasks.evaluation.waves import BEAT_SYMBOLS
from training.databases import DS2, data_folder, read_signal, records_of, reference_of, strip_labels
from training.detector.records import read_records
from training.detector.validation import Strip, added_noise, own_noise
from training.provenance import records_seen

# The totals of TP and FP in the paper's Fig. 9. Only its first three records have beat labels.
FIGURE_9 = {"100": 25, "203": 35, "232": 18, "418": 11, "419": 12, "420": 22, "421": 36, "605": 18}
INFANT_RATES_BPM = (150, 200, 250)
FIGURE_9_S = 20  # it does not say which 20 s; we take the first


@dataclass(frozen=True)
class Record:
    """A recording with its reference beats, and the spans that are not scored."""

    name: str  # database/record
    signal_mv: NDArray[np.float64]
    fs_hz: float
    beats_s: Times
    symbols: NDArray[np.str_]
    unscored: Spans

    @property
    def lead_mv(self) -> NDArray[np.float64]:
        """Return the lead that one-lead detectors get: the first, or ludb's annotated II."""
        return np.ascontiguousarray(self.signal_mv[:, int(self.name.startswith("ludb"))])


Detector = Callable[[Record], Indices]


def read(name: str) -> Record:
    path, is_strip = str(data_folder() / name), name.startswith("ludb")
    record, marks = wfdb.rdrecord(path), wfdb.rdann(path, "ii" if is_strip else "atr")
    times, symbols = marks.sample / record.fs, np.array(marks.symbol)
    is_beat = np.isin(symbols, list(BEAT_SYMBOLS))
    beats = times[is_beat]
    if is_strip:  # its outer beats are unmarked
        ends = [(0, beats[0] - MATCH_WINDOW_S), (beats[-1] + MATCH_WINDOW_S, np.inf)]
    else:
        ends = [(0, LEARNING_S)]
    flutter = list(zip(times[symbols == "["], [*times[symbols == "]"], np.inf], strict=False))
    return Record(name, record.p_signal, record.fs, beats, symbols[is_beat], union(ends, flutter))


def all_leads(record: Record) -> Indices:
    return detect_beats(record.signal_mv, record.fs_hz).beats


def one_lead(record: Record) -> Indices:
    return detect_beats(record.lead_mv, record.fs_hz).beats


def moumtadi(record: Record) -> Indices:
    return detect_beats(record.lead_mv, record.fs_hz, DetectSettings(method="moumtadi")).beats


def xqrs(record: Record) -> Indices:
    from wfdb.processing import xqrs_detect

    return xqrs_detect(record.lead_mv, record.fs_hz, verbose=False)


def sleep_ecg(record: Record) -> Indices:
    from sleepecg import detect_heartbeats

    return detect_heartbeats(record.lead_mv, record.fs_hz)


def neurokit(record: Record) -> Indices:
    from neurokit2 import ecg_clean, ecg_peaks

    return ecg_peaks(ecg_clean(record.lead_mv, record.fs_hz), record.fs_hz)[1]["ECG_R_Peaks"]


OURS: dict[str, Detector] = {
    "fusion": all_leads,
    "fusion, one lead": one_lead,
    "moumtadi": moumtadi,
}
PEERS: dict[str, Detector] = {"XQRS": xqrs, "SleepECG": sleep_ecg, "NeuroKit2": neurokit}


def remembered(folder: Path, detector: Detector, record: Record) -> Indices:
    """Return the detector's beats from a file in `folder`, running it if there is none."""
    path = folder / f"{record.name}.npy"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, np.asarray(detector(record), np.int64))
    return np.load(path)


def score(record: Record, found: Indices) -> tuple[Counts, Times]:
    """Return the detection counts, and how many ms each normal beat lies after its label."""
    found_s = np.asarray(found) / record.fs_hz
    labelled, paired = match_beats(record.beats_s, found_s)
    scored = ~within(record.beats_s, record.unscored)
    extra = ~within(np.delete(found_s, paired), record.unscored)
    hits = int(scored[labelled].sum())
    late_ms = 1000 * (found_s[paired] - record.beats_s[labelled])
    normal = scored[labelled] & (record.symbols[labelled] == "N")
    return Counts(hits, int(extra.sum()), int(scored.sum()) - hits), late_ms[normal]


def record_sets() -> dict[str, list[str]]:
    """Return the names of the records in each row of the accuracy table."""
    seen = set(records_seen(MODEL))

    def names(database: str, unseen: bool = True) -> list[str]:
        return [name for name in records_of(database) if not (unseen and name in seen)]

    return {
        "mitdb, DS2": [f"mitdb/{name}" for name in DS2],
        "mitdb, all unseen": names("mitdb"),
        "svdb, unseen": names("svdb"),
        "nstdb": names("nstdb"),
        "ludb, unseen": names("ludb"),
        "mitdb, whole (partly in-sample)": names("mitdb", unseen=False),
    }


def print_accuracy(detectors: dict[str, Detector]) -> None:
    @cache
    def scores(name: str) -> dict[str, tuple[Counts, Times]]:
        record = read(name)
        return {title: score(record, detector(record)) for title, detector in detectors.items()}

    sets, rows = record_sets(), []
    for title, names in sets.items():
        totals = {d: sum((scores(name)[d][0] for name in names), Counts()) for d in detectors}
        row = {"QRS F1, %": title, "records": len(names)}
        ours = totals["fusion"]
        rows.append(
            row
            | {d: counts.f1_pct for d, counts in totals.items()}
            | {"fusion Se / +P": f"{ours.se_pct:.2f} / {ours.ppv_pct:.2f}"}
        )
    print_table(rows)
    unseen = sets["mitdb, all unseen"]
    print_table([{"Timing, ms": d} | timing([scores(n)[d][1] for n in unseen]) for d in detectors])


def timing(late_ms: list[Times]) -> dict[str, float]:
    """Summarise the beats' distance from their labels, and its change from beat to beat."""
    away = np.abs(np.concatenate(late_ms))
    jitter = np.abs(np.concatenate([np.diff(late) for late in late_ms]))
    return {
        "from label, median": float(np.median(away)),
        "from label, 95%": float(np.percentile(away, 95)),
        "beat to beat, mean": float(jitter.mean()),
        "beat to beat, 99%": float(np.percentile(jitter, 99)),
    }


def strip_counts(strips: Iterable[Strip]) -> Counts:
    """Return the detection counts over all strips, leaving out half a second at each end."""
    total = Counts()
    for strip in strips:
        end_s = len(strip.lead_mv) / strip.fs_hz
        ends = union([(-np.inf, 0.5), (end_s - 0.5, np.inf)])
        symbols = np.full(len(strip.beats_s), "")
        record = Record("", np.c_[strip.lead_mv], strip.fs_hz, strip.beats_s, symbols, ends)
        total += score(record, one_lead(record))[0]
    return total


def wearables() -> Iterator[Strip]:
    for name in records_of("cpsc2019"):
        signal_mv, fs_hz = read_signal(name)
        yield Strip(signal_mv[:, 0], fs_hz, reference_of(name).beats_s)


def fast_hearts(names: list[str]) -> Iterator[Strip]:
    """Yield each record's first minute played faster, so its QRS narrows like an infant's."""
    for record in map(read, names):
        beats_s = record.beats_s[record.beats_s < 60]
        lead_mv = record.lead_mv[: round(60 * record.fs_hz)].astype(np.float32)
        for speed in np.array(INFANT_RATES_BPM) / len(beats_s):
            if np.diff(beats_s).min() / speed > 60 / HIGHEST_RATE_BPM:
                yield Strip(lead_mv, record.fs_hz * speed, beats_s / speed)


def print_strips() -> None:
    unseen, rows = read_records(taught=False), []
    for title, strips in (
        ("noise added", added_noise(unseen)),
        ("spoilt when recorded", own_noise(unseen)),
        ("wearables, cpsc2019", wearables()),
        ("fast hearts", fast_hearts(record_sets()["mitdb, all unseen"])),
    ):
        counts = strip_counts(strips)
        scores = {"F1": counts.f1_pct, "Se": counts.se_pct, "+P": counts.ppv_pct}
        rows.append({"One-lead strips": title, "beats": counts.tp + counts.fn} | scores)
    print_table(rows)


def print_figure_9() -> None:
    """Print the number of beats found in each example of the paper's Fig. 9."""
    rows = []
    for name, printed in FIGURE_9.items():
        record = read(f"{'mitdb' if name < '400' else 'vfdb'}/{name}")
        early = record.beats_s < FIGURE_9_S
        record = replace(
            record,
            signal_mv=record.signal_mv[: round(FIGURE_9_S * record.fs_hz)],
            beats_s=record.beats_s[early],
            symbols=record.symbols[early],
            unscored=union([]),
        )
        row: dict[str, object] = {"Fig. 9": name, "paper": printed, "labelled": early.sum() or ""}
        for title in ("moumtadi", "fusion"):
            found = OURS[title](record)
            counts, _ = score(record, found)
            errors = f" ({counts.fp} false, {counts.fn} missed)" if early.any() else ""
            row[title] = f"{len(found)}{errors}"
        rows.append(row)
    print_table(rows)


def print_noisy_shares() -> None:
    """Print the share of time that is called unusable, in readable and in noisy strips.

    The hand-held strips have no beat labels, but their readers called some too noisy to judge.
    """
    shares: dict[str, list[float]] = {"readable": [], "too noisy": []}
    seen = set(records_seen(MODEL))
    for name, label in strip_labels().items():
        if name not in seen:
            lost = detect_beats(*read_signal(name)).quality != Quality.USABLE
            shares["too noisy" if label == "~" else "readable"].append(lost.mean())
    print_table(
        [
            {"cinc2017": title, "strips": len(of), "time not usable, %": 100 * float(np.mean(of))}
            for title, of in shares.items()
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the peers' beats")
    parser.add_argument("--without-peers", action="store_true", help="they take most of the time")
    options = parser.parse_args()
    folder = options.cache
    peers = {t: partial(remembered, folder / t, d) if folder else d for t, d in PEERS.items()}
    print_accuracy(OURS if options.without_peers else OURS | peers)
    print_strips()
    print_figure_9()
    print_noisy_shares()


if __name__ == "__main__":
    main()
