"""Floors on real ECG, each record labelled by the network that never saw its patient."""

from functools import partial

import numpy as np
import pytest
import wfdb

from ecgtasks.classify.beats import label_beats
from ecgtasks.core.trace import Trace
from ecgtasks.detect import detect_beats
from ecgtasks.evaluation.scoring import class_counts, confusion_matrix
from training.databases import reference_of, reference_table
from training.provenance import unseen_members


def labelled(data, record, length_s):
    path = str(data / record)
    fs_hz = wfdb.rdheader(path).fs
    signal_mv = wfdb.rdrecord(path, sampto=length_s * fs_hz, return_res=32).p_signal
    found, unseen = detect_beats(signal_mv, fs_hz), partial(unseen_members, record=record)
    return found.beats / fs_hz, label_beats(Trace(signal_mv, fs_hz), found, unseen).labels


@pytest.mark.parametrize(
    ("label", "records", "floor_pct"),
    [
        ("V", ("mitdb/106", "mitdb/119", "mitdb/215"), 95),
        ("S", ("mitdb/209", "mitdb/220", "svdb/821"), 80),
        ("Q", ("mitdb/102", "mitdb/107", "mitdb/217"), 90),
    ],
)
def test_floors_in_holter_records(data, label, records, floor_pct):
    total = 0
    for record in records:
        marks = reference_of(record)
        early = marks.beats_s < 600
        found = labelled(data, record, 600)
        total += confusion_matrix(marks.beats_s[early], marks.labels[early], *found, start_s=0)
    counts = class_counts(total, label)
    assert counts.tp > 200
    assert min(counts.se_pct, counts.ppv_pct) > floor_pct


def test_floors_in_twelve_lead_strips(data):
    noted = {record: row["labels"] for record, row in reference_table("chapman").items()}
    plain = [record for record, labels in noted.items() if not labels][:60]
    assert np.mean([set(labelled(data, record, 10)[1]) == {"N"} for record in plain]) > 0.9
    for label, floor in (("V", 0.7), ("S", 0.6)):
        ectopic = [record for record in noted if f"{label.lower()}_beats" in noted[record]]
        assert np.mean([label in labelled(data, record, 10)[1] for record in ectopic]) > floor
