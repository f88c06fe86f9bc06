"""Records as the atrial models meet them: after the product's own detector and beat classifier."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ecgtasks.classify.beats import label_beats
from ecgtasks.classify.rhythms.atrial_waves import Atria
from ecgtasks.classify.timeline import intervals_s
from ecgtasks.core.arrays import Floats
from ecgtasks.core.blocks import runs_of
from ecgtasks.core.recording import Signal
from ecgtasks.core.spans import Times, union, within
from ecgtasks.core.trace import Trace
from ecgtasks.detect import DetectSettings, Quality
from ecgtasks.detect.stage import detect_in
from storage.evaluation.reference import AF_RHYTHMS, Reference
from training.databases import (
    ptbxl_strip,
    read_header,
    read_marks,
    read_signal,
    reference_of,
    strip_diagnosis,
    strip_findings,
    training_records,
)

OTHER, FIBRILLATION, FLUTTER, TACHYCARDIA = (1 << atria for atria in Atria)
UNKNOWN = 2 ** len(Atria) - 1
STRIP_LABELS = {
    "af": FIBRILLATION,
    "flutter": FLUTTER,
    "sinus": OTHER,
    "other": UNKNOWN - FIBRILLATION,
    "noisy": UNKNOWN - FIBRILLATION,
}
# svdb has no rhythm labels. These records show flutter or fibrillation waves, so they are no
# examples of another rhythm (model-labelled).
UNMARKED = tuple(f"svdb/{name}" for name in (804, 841, 845, 855, 867))
ALARM_FROM_S = 76  # the experts judged what came after: a monitor sounds within 14 s of an event
PTBXL_SINUS = {"SR", "SBRAD", "STACH", "SARRH"}
PTBXL_DECEPTIVE = {"STACH", "SARRH", "PAC", "PVC", "BIGU", "TRIGU", "1AVB", "2AVB", "3AVB"}
PLAIN_PTBXL_STEP = 8  # one in so many of its other sinus strips is enough
OTHER_COPIES = 3  # PTB-XL has more strips than all the rest, and must not drown them

Labels = NDArray[np.uint8]  # for each beat, the Atria that its database leaves possible, as bits


@dataclass(frozen=True)
class Analysed:
    """A record's trace, its detected beats, and the atrial rhythms that each may be in."""

    trace: Floats
    times_s: Times
    rr_s: Times
    conducted: NDArray[np.bool_]
    lead_weights: Floats
    labels: Labels


def telling_ptbxl_records() -> list[str]:
    """Return PTB-XL's training strips, but only a sample of those in plain sinus rhythm."""
    return [
        record
        for record in training_records("ptbxl")
        if (codes := ptbxl_strip(record).codes.keys()) & PTBXL_DECEPTIVE
        or not codes & PTBXL_SINUS
        or strip_findings(record)
        or int(record[-5:]) % PLAIN_PTBXL_STEP == 0
    ]


def copies_of(record: str) -> int:
    """Return how many times a record counts when examples are drawn."""
    return 1 if record.startswith("ptbxl/") else OTHER_COPIES


@cache
def analysed(record: str) -> Analysed:
    return analyse(*read_signal(record), record, reference_of(record))


def analyse(signal_mv: Signal, fs_hz: float, record: str, reference: Reference) -> Analysed:
    """Detect and classify a signal's beats, and label them from the record's reference."""
    trace = Trace(signal_mv, fs_hz)
    detection = detect_in(trace, DetectSettings())
    times_s = detection.positions / fs_hz
    breaks = union(runs_of(detection.quality != Quality.USABLE))
    return Analysed(
        trace.resampled_mv,
        times_s,
        intervals_s(detection.positions, breaks, fs_hz),
        np.isin(label_beats(trace, detection).labels, ("N", "S")),
        detection.lead_weights,
        beat_labels(record, times_s, reference),
    )


def beat_labels(record: str, times_s: Times, reference: Reference) -> Labels:
    """Return the atrial rhythms that the record's reference allows at each time, as bits."""
    if record in UNMARKED:
        return np.full(len(times_s), UNKNOWN, np.uint8)
    if record.startswith("alarms"):  # unlabelled, but flutter is rare and its imitations are not
        return np.full(len(times_s), UNKNOWN - FLUTTER, np.uint8)
    if record.startswith("ptbxl"):
        return np.full(len(times_s), _ptbxl_label(record), np.uint8)
    if record.startswith("qtdb"):
        samples, symbols = read_marks(record, "q1c")
        p_waves_s = samples[symbols == "p"] / read_header(record).fs
        sinus = union(np.add.outer(p_waves_s, (-10, 10))) if len(p_waves_s) >= 25 else union(())
        return np.where(within(times_s, sinus), OTHER, UNKNOWN).astype(np.uint8)
    labels = np.full(len(times_s), STRIP_LABELS.get(strip_diagnosis(record), OTHER), np.uint8)
    for first, stop in runs_of(reference.labels == "S"):
        if len(run_s := reference.beats_s[first:stop]) > 5:
            fast = np.median(np.diff(run_s)) < 0.5
            span = slice(*np.searchsorted(times_s, (run_s[0] - 0.1, run_s[-1] + 0.1)))
            labels[span] = TACHYCARDIA | (FLUTTER if fast else OTHER)
    labels[within(times_s, reference.spans(*AF_RHYTHMS, "WPWAF"))] = FIBRILLATION
    labels[within(times_s, reference.spans("AFL"))] = FLUTTER | FIBRILLATION  # often impure
    labels[within(times_s, reference.fibrillation)] = UNKNOWN
    return labels


def _ptbxl_label(record: str) -> int:
    findings = strip_findings(record)
    named = {"af": FIBRILLATION, "flutter": FLUTTER, "svt": TACHYCARDIA | FLUTTER}
    if bits := [bits for finding, bits in named.items() if finding in findings]:
        return int(np.bitwise_or.reduce(bits))
    # Of many strips, the paced ones among them, the readers do not say what the atria do.
    return OTHER if ptbxl_strip(record).codes.keys() & PTBXL_SINUS else UNKNOWN
