"""Beat classes on patients that the networks never saw, beside the published figures.

    python -m benchmarks.beat_classes [--models DIR] [DATABASE ...]

A record that the model was trained on is labelled by the one network that left its patient out.
"""

import argparse
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.tables import print_table
from ecgtasks.classify.result import BEAT_CLASSES
from ecgtasks.core.spans import Times, within
from ecgtasks.evaluation.scoring import LEARNING_S, Confusion, class_counts, confusion_matrix
from storage.evaluation.reference import Reference
from training.databases import (
    DS1,
    DS2,
    PACED,
    read_signal,
    records_of,
    reference_of,
    strip_labels,
)
from training.rhythms.left_out import analyse_signal

DATABASES = ("DS1", "svdb", "paced", "DS2", "cinc2017", "vfdb")
PUBLISHED = (
    {"Records": "DS2, Mondéjar-Guerra et al. 2019", "V": "94.7 / 93.9", "S": "78.1 / 49.7"},
    {"Records": "DS2, Teijeiro et al. 2018", "V": "94.6 / 96.8", "S": "87.2 / 84.0"},
)
Row = dict[str, object]


def unseen_labels(
    record: str, models: Path | None, leads: slice = slice(None)
) -> tuple[Times, NDArray[np.str_]]:
    """Return the beats' times and labels, by the networks that never saw the record's patient."""
    signal_mv, fs_hz = read_signal(record)
    beats = analyse_signal(signal_mv[:, leads], fs_hz, record, models)[0].beats
    return beats.samples / fs_hz, beats.labels


def confusion_with(reference: Reference, beats_s: Times, labels: NDArray[np.str_]) -> Confusion:
    """Return the confusion matrix as EC57 scores it: without VF and the first five minutes."""
    return confusion_matrix(
        reference.beats_s,
        reference.labels,
        beats_s,
        labels,
        start_s=LEARNING_S,
        unscored=reference.fibrillation,
    )


def score(record: str, models: Path | None, leads: slice = slice(None)) -> Confusion:
    """Return the record's confusion matrix against its reference beats."""
    return confusion_with(reference_of(record), *unseen_labels(record, models, leads))


def holter_row(title: str, matrices: Iterable[Confusion]) -> Row:
    """Return Se / +P over these matrices, for each class that has at least 100 beats."""
    total = np.sum(list(matrices), axis=0)
    cells: Row = {"Records": title}
    for label in BEAT_CLASSES:
        counts = class_counts(total, label)
        if counts.tp + counts.fn >= 100:
            cells[label] = f"{counts.se_pct:.1f} / {counts.ppv_pct or 0:.1f}"
    return cells


def holter_rows(chosen: list[str], models: Path | None) -> Iterator[Row]:
    """Yield the scores of the chosen Holter databases, and the published ones for DS2."""
    for title, records, dominating in (
        ("DS1", [f"mitdb/{name}" for name in DS1], ()),
        ("svdb", records_of("svdb"), ("865", "867")),
        ("paced", [f"mitdb/{name}" for name in PACED], ()),
        ("DS2", [f"mitdb/{name}" for name in DS2], ("232",)),
    ):
        if title in chosen:
            matrices = {record[-3:]: score(record, models) for record in records}
            yield holter_row(title, matrices.values())
            if dominating:
                others = (m for name, m in matrices.items() if name not in dominating)
                yield holter_row(f"{title} without {' and '.join(dominating)}", others)
        if title in chosen and title == "DS1":
            yield holter_row("DS1, first lead alone", (score(r, models, slice(1)) for r in records))
    yield from PUBLISHED if "DS2" in chosen else ()


def count_rows(chosen: list[str], models: Path | None) -> Iterator[Row]:
    """Yield counts of each class in two sets whose beats have no reference labels.

    Nearly all beats of cinc2017's normal strips should be N, and those of vfdb's VT should be V.
    """
    counts: dict[str, Counter[str]] = {}
    for record, diagnosis in strip_labels().items() if "cinc2017" in chosen else ():
        if diagnosis == "N":
            labels = unseen_labels(record, models)[1]
            counts.setdefault("normal strips, cinc2017", Counter()).update(labels)
    for record in records_of("vfdb") if "vfdb" in chosen else ():
        beats_s, labels = unseen_labels(record, models)
        inside = within(beats_s, reference_of(record).spans("VT"))
        counts.setdefault("ventricular tachycardia, vfdb", Counter()).update(labels[inside])
    for title, found in counts.items():
        yield {"Beats of": title} | {label: found[label] for label in BEAT_CLASSES}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("databases", nargs="*", default=DATABASES, help=", ".join(DATABASES))
    parser.add_argument("--models", type=Path, metavar="DIR", help="model files to try instead")
    options = parser.parse_args()
    chosen, models = options.databases, options.models
    for rows in (holter_rows(chosen, models), count_rows(chosen, models)):
        if table := list(rows):
            print_table(table)


if __name__ == "__main__":
    main()
