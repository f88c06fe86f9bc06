"""Beat classes on patients that the networks never saw, beside the published figures.

    python -m benchmarks.beat_classes [--model FILE] [DATABASE ...]

A record that the model was trained on is labelled by the one network that left its patient out.
"""

import argparse
import json
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.tables import print_table
from ecgtasks.classify import ClassifySettings
from ecgtasks.classify.beats.labelling import MODEL
from ecgtasks.classify.holter import Holter
from ecgtasks.classify.record import classify_trace
from ecgtasks.classify.result import BEAT_CLASSES
from ecgtasks.classify.rhythms.ensemble import Ensembles
from ecgtasks.core.network import load_ensemble
from ecgtasks.core.spans import Times, within
from ecgtasks.core.trace import Trace
from ecgtasks.detect import DetectSettings
from ecgtasks.detect.stage import detect_in
from ecgtasks.evaluation.scoring import LEARNING_S, Confusion, class_counts, confusion_matrix
from training.beat_classes.cases import strip_findings
from training.databases import (
    DS1,
    DS2,
    PACED,
    fold_of,
    read_signal,
    records_of,
    reference_of,
    strip_labels,
)

DATABASES = ("DS1", "svdb", "paced", "DS2", "chapman", "ludb-waves", "cinc2017", "vfdb")
PUBLISHED = (
    {"Records": "DS2, Mondéjar-Guerra et al. 2019", "V": "94.7 / 93.9", "S": "78.1 / 49.7"},
    {"Records": "DS2, Teijeiro et al. 2018", "V": "94.6 / 96.8", "S": "87.2 / 84.0"},
)
Row = dict[str, object]


def unseen_labels(
    record: str, model: Path = MODEL, leads: slice = slice(None)
) -> tuple[Times, NDArray[np.str_]]:
    """As the product labels a record, but by the networks that never saw its patient."""
    signal_mv, fs_hz = read_signal(record)
    signal_mv = np.ascontiguousarray(signal_mv[:, leads])
    members, (database, name) = load_ensemble(model), record.split("/")
    if name in json.loads(model.with_suffix(".json").read_text())["trained_on"].get(database, ()):
        members = (members[fold_of(record) or 0],)
    trace, method = Trace(signal_mv, fs_hz), Holter(Ensembles(member=fold_of(record)), members)
    detection = detect_in(trace, DetectSettings())
    beats = classify_trace(trace, detection, ClassifySettings(), method).beats
    return beats.samples / fs_hz, beats.labels


def score(record: str, model: Path = MODEL, leads: slice = slice(None)) -> Confusion:
    marks = reference_of(record)
    found = unseen_labels(record, model, leads)
    return confusion_matrix(
        marks.beats_s, marks.labels, *found, start_s=LEARNING_S, unscored=marks.fibrillation
    )


def holter_row(title: str, matrices: Iterable[Confusion]) -> Row:
    total = np.sum(list(matrices), axis=0)
    cells: Row = {"Records": title}
    for label in BEAT_CLASSES:
        counts = class_counts(total, label)
        if counts.tp + counts.fn >= 100:
            cells[label] = f"{counts.se_pct:.1f} / {counts.ppv_pct or 0:.1f}"
    return cells


def holter_rows(chosen: list[str], model: Path) -> Iterator[Row]:
    for title, records, dominating in (
        ("DS1", [f"mitdb/{name}" for name in DS1], ()),
        ("svdb", records_of("svdb"), ("865", "867")),
        ("paced", [f"mitdb/{name}" for name in PACED], ()),
        ("DS2", [f"mitdb/{name}" for name in DS2], ("232",)),
    ):
        if title in chosen:
            matrices = {record[-3:]: score(record, model) for record in records}
            yield holter_row(title, matrices.values())
            if dominating:
                others = (m for name, m in matrices.items() if name not in dominating)
                yield holter_row(f"{title} without {' and '.join(dominating)}", others)
        if title in chosen and title == "DS1":
            yield holter_row("DS1, first lead alone", (score(r, model, slice(1)) for r in records))
    yield from PUBLISHED if "DS2" in chosen else ()


def strip_row(database: str, model: Path) -> Row:
    """Whether a strip has any beat of a class, against its physician's diagnoses."""
    strips = [(strip_findings(r), unseen_labels(r, model)[1]) for r in records_of(database)]
    cells: Row = {"Strips": f"{len(strips)} of {database}"}
    for label in "VS":
        noted, found = np.array(
            [(f"{label.lower()}_beats" in f, label in ls) for f, ls in strips]
        ).T
        both = (noted & found).sum()
        cells[f"{label} F1"] = 200 * both / (noted.sum() + found.sum())
        cells[f"{label} found"] = f"{both} of {noted.sum()}, {found.sum() - both} false"
    return cells


def count_rows(chosen: list[str], model: Path) -> Iterator[Row]:
    """These have no beat classes, but nearly all should be N, and V."""
    counts: dict[str, Counter[str]] = {}
    for record, diagnosis in strip_labels().items() if "cinc2017" in chosen else ():
        if diagnosis == "N":
            labels = unseen_labels(record, model)[1]
            counts.setdefault("normal strips, cinc2017", Counter()).update(labels)
    for record in records_of("vfdb") if "vfdb" in chosen else ():
        beats_s, labels = unseen_labels(record, model)
        inside = within(beats_s, reference_of(record).spans("VT"))
        counts.setdefault("ventricular tachycardia, vfdb", Counter()).update(labels[inside])
    for title, found in counts.items():
        yield {"Beats of": title} | {label: found[label] for label in BEAT_CLASSES}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("databases", nargs="*", default=DATABASES, help=", ".join(DATABASES))
    parser.add_argument("--model", type=Path, default=MODEL)
    options = parser.parse_args()
    chosen, model = options.databases, options.model
    strips = (strip_row(name, model) for name in ("chapman", "ludb-waves") if name in chosen)
    for rows in (holter_rows(chosen, model), strips, count_rows(chosen, model)):
        if table := list(rows):
            print_table(table)


if __name__ == "__main__":
    main()
