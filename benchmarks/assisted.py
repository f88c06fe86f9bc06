"""Beat classes after a few answers for each record, on patients that the networks never saw.

    python -m benchmarks.assisted [--answers N] [DATABASE ...]

The reference annotations stand in for the reviewer. They answer ten questions at a time, each with
the action `similar`. Each record is labelled by the one network that left its patient out.
"""

import argparse
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.beat_classes import confusion_with, holter_row
from benchmarks.tables import print_table
from ecgtasks.classify import ClassifySettings
from ecgtasks.classify.conclusion import conclude
from ecgtasks.classify.holter import Holter
from ecgtasks.classify.record import RecordLabeller
from ecgtasks.core.blocks import Block
from ecgtasks.core.recording import Header, Lead
from ecgtasks.core.trace import Trace
from ecgtasks.detect import DetectSettings
from ecgtasks.detect.stage import detect_in
from ecgtasks.evaluation.scoring import MATCH_WINDOW_S, Confusion
from ecgtasks.review import Correction, LogEntry
from ecgtasks.review.correction import NO_BEAT
from ecgtasks.review.record import CorrectedResults, MachineResults
from storage.evaluation.reference import Reference
from training.databases import DS1, DS2, read_signal, records_of, reference_of
from training.provenance import unseen_members

ROUND = 10  # questions that are answered together


def unseen_results(record: str) -> MachineResults:
    """Label a record by the networks that never saw its patient."""
    signal_mv, fs_hz = read_signal(record)
    method = Holter(partial(unseen_members, record=record))
    header = Header(fs_hz, len(signal_mv), (Lead("", 1.0),) * signal_mv.shape[1])
    trace, labeller = Trace(signal_mv, fs_hz), RecordLabeller(header, method)
    labeller.add(Block(signal_mv, 0, 0, len(signal_mv)), trace, detect_in(trace, DetectSettings()))
    labelling = labeller.finish()
    return MachineResults(header, conclude(labelling, header, ClassifySettings()), labelling)


def rounds(machine: MachineResults, marks: Reference, answers: int) -> Iterator[Confusion]:
    """Yield the record's confusion matrix before any answer, and after each round."""
    log: list[LogEntry] = []
    for asked in range(0, answers + 1, ROUND):
        results = CorrectedResults(machine, log)
        beats = results.analysis.beats
        yield confusion_with(marks, beats.samples / machine.header.fs_hz, beats.labels)
        for question in results.questions(min(ROUND, answers - asked)):
            apart_s = np.abs(marks.beats_s - question.time_s)
            label = marks.labels[apart_s.argmin()] if apart_s.min() <= MATCH_WINDOW_S else NO_BEAT
            log.append(LogEntry(Correction("similar", question.time_s, label=str(label))))


def main() -> None:
    databases = {
        "svdb": records_of("svdb"),
        "DS1": [f"mitdb/{name}" for name in DS1],
        "DS2": [f"mitdb/{name}" for name in DS2],
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("databases", nargs="*", default=["svdb", "DS1"], help=", ".join(databases))
    parser.add_argument("--answers", type=int, default=20, help=f"a multiple of {ROUND}")
    options = parser.parse_args()
    rows = []
    for title in options.databases:
        by_record = [
            list(rounds(unseen_results(record), reference_of(record), options.answers))
            for record in databases[title]
        ]
        for number, matrices in enumerate(zip(*by_record, strict=True)):
            rows.append(holter_row(f"{title}, {number * ROUND} answers", matrices))
    print_table(rows)


if __name__ == "__main__":
    main()
