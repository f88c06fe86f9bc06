"""Signals that are no ECG, beside the real ECGs that are most like them.

    python -m benchmarks.not_ecg

Each is analysed by the member of each ensemble that left its patient out.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from benchmarks.tables import print_table
from ecgtasks.classify import Analysis
from ecgtasks.classify.not_ecg import ALARMS
from training.databases import read_signal, records_of, reference_of, strip_diagnosis
from training.rhythms.left_out import analyse, analyse_signal

PIECE_S, PIECES_OF_EPISODE = 30, 3


def row_of(title: str, analyses: Iterable[Analysis]) -> dict[str, object]:
    """Return how many signals were called no ECG, raised an alarm, or raised one in doubt."""
    verdicts = np.array(
        [
            (
                one.not_ecg,
                alarm := any(e.kind in ALARMS for e in one.episodes),
                alarm and bool(one.warning),
            )
            for one in analyses
        ]
    )
    counts = zip(
        ("Called no ECG", "Alarm", "Of those, in doubt"), verdicts.sum(axis=0), strict=True
    )
    return {"Signals": title, "Number": len(verdicts), **dict(counts)}


def pure_fibrillation(database: str) -> Iterator[Analysis]:
    """Yield half-minutes of one lead that hold nothing but VF, so no beat shows it to be an ECG."""
    for record in records_of(database):
        signal_mv, fs_hz = read_signal(record)
        for start_s, end_s in reference_of(record).fibrillation:
            last_s = min(end_s, len(signal_mv) / fs_hz) - PIECE_S
            for at_s in np.arange(start_s + 2, last_s, PIECE_S)[:PIECES_OF_EPISODE]:
                piece = signal_mv[round(at_s * fs_hz) : round((at_s + PIECE_S) * fs_hz), :1]
                yield analyse_signal(piece, fs_hz, record)[0]


def main() -> None:
    others, hand_held = records_of("not-ecg"), records_of("cinc2017")
    groups = {
        "Pressure and pulse": [r for r in others if r.split("/")[1].startswith(("p", "venous"))],
        "Breathing": [record for record in others if "/breath" in record],
        "EEG and EOG": [record for record in others if "/eeg" in record or "/eog" in record],
        "Hand-held ECG, readable": [r for r in hand_held if strip_diagnosis(r) != "noisy"],
        "Hand-held ECG, too noisy to read": [r for r in hand_held if strip_diagnosis(r) == "noisy"],
    }
    rows = [
        row_of(title, (analyse(r, None)[0] for r in records)) for title, records in groups.items()
    ]
    rows += [row_of(f"VF alone, {name}", pure_fibrillation(name)) for name in ("cudb", "vfdb")]
    print_table(rows)


if __name__ == "__main__":
    main()
