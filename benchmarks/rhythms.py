"""Rhythms on patients that the networks never saw, and the paper's examples.

    python -m benchmarks.rhythms [--models DIR]

Each record is analysed by the member of each ensemble that left its patient out, and mitdb's DS2
by the whole ensembles. With --models, the model files in DIR take the place of the shipped ones,
and only the first table is made. Strips are in `benchmarks.strips`.
"""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from scipy.special import expit

from benchmarks.tables import print_table
from ecgtasks.classify import Analysis, ClassifySettings, classify_beats
from ecgtasks.classify.result import EPISODE_KINDS
from ecgtasks.classify.timeline import spans_of
from ecgtasks.core.spans import Spans, covered, length, union
from ecgtasks.detect import DetectSettings, detect_beats
from ecgtasks.evaluation.scoring import Counts, overlap_counts
from storage.evaluation.reference import AF_RHYTHMS
from training.databases import (
    DS2,
    FOLDS,
    fold_of,
    read_signal,
    records_of,
    reference_of,
    reference_table,
    training_records,
)
from training.rhythms import confidence
from training.rhythms.left_out import (
    ASYSTOLE,
    VF,
    analyse,
    analyse_signal,
    raises_alarm,
)

AF = "atrial_fibrillation"
CHILD_BPM = (140, 170, 200)
# The paper does not say which 20 s it took. We take the first of each record, and then the 20 s
# around the longest flutter of record 418, since its first 20 s hold none.
EXAMPLES = (
    ("mitdb/100", "normal"),
    ("mitdb/203", "ventricular tachycardia, 108"),
    ("mitdb/232", "bradycardia, 58"),
    ("vfdb/418", "ventricular flutter, 38"),
)
EXAMPLE_S = 20

Row = dict[str, object]


def found(record: str, *kinds: str, models: Path | None = None) -> Spans:
    """Return the spans of the record's episodes of these kinds."""
    return union(*(spans_of(analyse(record, models)[0].episodes, kind) for kind in kinds))


def row_of(rhythm: str, records: str, counts: Counts) -> Row:
    figures = {"Se": counts.se_pct, "+P": counts.ppv_pct, "Sp": counts.sp_pct, "F1": counts.f1_pct}
    shown = {name: f"{x:.1f}" if x and counts.tp else "" for name, x in figures.items()}
    sizes = {"Cases": round(counts.tp + counts.fn), "False": round(counts.fp)}
    return {"Rhythm": rhythm, "Records": records} | sizes | shown


def by_time(kind: str, title: str, records: Iterable[str], models: Path | None = None) -> Row:
    """Return the scores of VF or AF over these records, counted in seconds."""
    total = Counts()
    for record in records:
        marks, duration_s = reference_of(record), analyse(record, models)[0].summary.duration_s
        truth = marks.fibrillation if kind == VF else marks.spans(*AF_RHYTHMS)
        unscored = marks.spans("VT", "NOISE") if kind == VF else marks.spans("AFL")
        claimed = found(record, kind, models=models)
        total += overlap_counts(truth, claimed, duration_s, unscored=unscored)
    return row_of("VF, seconds" if kind == VF else "AF, seconds", title, total)


def counted(cases: Iterable[tuple[bool, bool]]) -> Counts:
    """Return the counts of true and false calls, from pairs of the truth and the claim."""
    pairs = list(cases)
    cells = ((True, True), (False, True), (True, False), (False, False))
    return Counts(*map(pairs.count, cells))


def alarms(models: Path | None = None) -> Row:
    """Return the scores on `alarms`. Asystole, VF or VT counts, whichever the monitor gave."""
    counts = counted(
        (row["true"] == "1", any(map(raises_alarm, analyse(record, models)[0].episodes)))
        for record, row in reference_table("alarms").items()
    )
    return row_of("Alarms", "alarms", counts)


def accuracy(models: Path | None) -> list[Row]:
    return [
        by_time(VF, "vfdb and cudb", records_of("vfdb", "cudb"), models),
        by_time(VF, "cudb alone", records_of("cudb"), models),
        by_time(VF, "mitdb and svdb", records_of("mitdb", "svdb"), models),
        by_time(VF, "noise and cinc2017", records_of("noise", "cinc2017"), models),
        alarms(models),
        by_time(AF, "mitdb without DS2", training_records("mitdb"), models),
        by_time(AF, "DS2", [f"mitdb/{name}" for name in DS2], models),
    ]


def mistakes() -> list[Row]:
    """Return counts of missed and false asystoles, and of false episodes at a child's rate."""

    def untouched(spans: Spans, others: Spans) -> int:
        return int(np.count_nonzero(covered(others, *spans.T) == 0))

    def longer(spans: Spans, seconds: float) -> Spans:
        return spans[spans[:, 1] - spans[:, 0] > seconds]

    def gaps(record: str, seconds: float) -> Spans:
        beats_s = reference_of(record).beats_s
        return longer(np.column_stack([beats_s[:-1], beats_s[1:]]), seconds)

    marked = {name: longer(reference_of(name).spans("ASYS"), 8) for name in records_of("vfdb")}
    claimed = {name: found(name, ASYSTOLE) for name in records_of("mitdb", "svdb")}
    slow, children = gaps("mitdb/232", 4.2), played_faster()
    cases = {
        "vfdb's asystoles over 8 s, with no alarm of asystole or VF": (
            sum(untouched(spans, found(name, ASYSTOLE, VF)) for name, spans in marked.items()),
            sum(map(len, marked.values())),
        ),
        "Gaps over 4.2 s in record 232, missed": (untouched(slow, claimed["mitdb/232"]), len(slow)),
        "Asystoles found in mitdb and svdb where no gap is over 3 s": (
            sum(untouched(spans, union(gaps(name, 3))) for name, spans in claimed.items()),
            sum(map(len, claimed.values())),
        ),
        "Sinus rhythm played at a child's rate, with any episode but tachycardia": (
            sum(any(e.kind != "tachycardia" for e in one.episodes) for one in children),
            len(children),
        ),
    }
    return [{"Mistake": title, "Made": made, "Of": of} for title, (made, of) in cases.items()]


def played_faster() -> list[Analysis]:
    """Return analyses of sinus rhythm played at children's rates, on one lead and on two.

    Each of mitdb's training records gives its first minute of plain sinus rhythm.
    """
    analyses = []
    for record in training_records("mitdb"):
        marks, (signal_mv, fs_hz) = reference_of(record), read_signal(record)
        for start_s in range(0, 1740, 60):
            beats = (marks.beats_s >= start_s) & (marks.beats_s < start_s + 60)
            sinus = covered(np.minimum(marks.spans("N"), 1e9), start_s, start_s + 60) > 59.9
            if sinus and (marks.labels[beats] == "N").all():
                minute = signal_mv[round(start_s * fs_hz) : round((start_s + 60) * fs_hz)]
                analyses += [
                    analyse_signal(leads, fs_hz * bpm / beats.sum(), record)[0]
                    for bpm in CHILD_BPM
                    for leads in (minute[:, :1], minute)
                ]
                break
    return analyses


def calibration() -> list[Row]:
    """Return the episodes' mean confidence beside the share of them that are real.

    Each fold's confidences come from weights that were fitted on the other folds.
    """
    episodes = confidence.judged_episodes(training_records(*confidence.DATABASES))
    folds = [fold_of(one.record) for one in episodes]
    chances = np.empty(len(episodes))
    for fold in range(FOLDS):
        others = [one for one, own in zip(episodes, folds, strict=True) if own != fold]
        weights = confidence.fit_weights(others)
        for row in np.flatnonzero(np.equal(folds, fold)):
            chances[row] = expit(episodes[row].features @ weights[episodes[row].kind])
    bins = np.digitize(chances, (0.5, 0.8, 0.95))
    titles = ("under 0.5", "0.5 to 0.8", "0.8 to 0.95", "0.95 or more")
    groups = {f"Confidence {title}": bins == number for number, title in enumerate(titles)}
    groups |= {f"`{k}`": np.array([one.kind == k for one in episodes]) for k in EPISODE_KINDS}
    return [_reliability(title, episodes, chances, rows) for title, rows in groups.items()]


def _reliability(
    title: str, episodes: Sequence[confidence.Judged], chances: np.ndarray, rows: np.ndarray
) -> Row:
    if not rows.any():
        return {"Episodes": title, "Number": 0}
    shares, real = confidence.shares(episodes)[rows], np.array([one.real for one in episodes])
    return {
        "Episodes": title,
        "Number": int(rows.sum()),
        "Mean confidence": float(np.average(chances[rows], weights=shares)),
        "Share that is real": float(np.average(real[rows], weights=shares)),
    }


def paper_examples() -> list[Row]:
    """Return what the paper's rules and the default method find in the paper's examples."""
    flutter = reference_of("vfdb/418").fibrillation
    flutter_s = round(flutter[np.diff(flutter).argmax()].mean() - EXAMPLE_S / 2)
    rows: list[Row] = []
    for record, printed, start_s in [*((*one, 0) for one in EXAMPLES), ("vfdb/418", "", flutter_s)]:
        signal_mv, fs_hz = read_signal(record)
        strip = signal_mv[round(start_s * fs_hz) : round((start_s + EXAMPLE_S) * fs_hz)]
        detection = detect_beats(strip, fs_hz, DetectSettings(method="moumtadi"))
        rules = classify_beats(
            strip, fs_hz, ClassifySettings(method="moumtadi"), detection=detection
        )
        marked = {
            name: float(covered(np.minimum(spans, 1e9), start_s, start_s + EXAMPLE_S))
            for name, spans in reference_of(record).rhythms.items()
        }
        rows.append(
            {
                "Record": record.split("/")[1],
                "From (s)": start_s,
                "Database": ", ".join(f"{name} {s:.0f} s" for name, s in marked.items() if s),
                "Paper": printed,
                "`moumtadi`": _in_words(rules),
                "Default": _in_words(classify_beats(strip, fs_hz)),
            }
        )
    return rows


def _in_words(analysis: Analysis) -> str:
    kinds = dict.fromkeys(episode.kind for episode in analysis.episodes)
    named = [
        f"{kind.replace('_', ' ')} {length(spans_of(analysis.episodes, kind)):.1f} s"
        for kind in kinds
    ]
    rate_bpm = analysis.summary.mean_rate_bpm
    return (", ".join(named) or "no episode") + (f"; rate {rate_bpm:.0f}" if rate_bpm else "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", type=Path, metavar="DIR", help="model files to try instead")
    models = parser.parse_args().models
    print_table(accuracy(models))
    for table in () if models else (mistakes, calibration, paper_examples):
        print_table(table())


if __name__ == "__main__":
    main()
