"""Training examples for the beat classifier, made at the beats that the default detector finds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ecgtasks.classify.beats.features import Features, measure
from ecgtasks.classify.beats.labelling import OUTPUTS
from ecgtasks.classify.beats.series import MOST_LEADS, prepare
from ecgtasks.core.trace import Trace
from ecgtasks.detect import Detection, detect_beats
from ecgtasks.evaluation.scoring import match_beats
from training import databases
from training.beat_classes.cases import (
    STRIP_DATABASES,
    Case,
    altered,
    read_alarm,
    read_case,
    with_leads,
)
from training.beat_classes.rhythms import LONGEST_BEATS, draw_rhythm, real_rhythms
from training.beat_classes.synthesis import Donor, as_donor, synthesise
from training.databases import strip_findings

HOLTER_PARTS, HOLTER_STRIPS = 14, 24  # altered copies of each Holter
RUN_COPIES, ARTEFACT_COPIES = 14, 5  # of true and of false alarms
FASTEST_PACED_RR_S = 0.46  # 130 a minute; a copy that is played faster is left out
SYNTHETIC_CASES = 8000
LONG_SHARE = 0.3  # of those; the rest are strips
MISSED_SHARE = 0.003  # of the beats of altered cases, which the detector is made to miss


@dataclass(frozen=True)
class Example:
    """The network's input for one recording, and the outputs that are right for each beat."""

    records: tuple[str, ...]  # that it was made from, all of one fold
    origin: str  # "original", "altered" or "synthetic"
    somewhere: str  # outputs that a physician saw in the strip, without saying where
    features: Features  # at half precision
    right: NDArray[np.bool_]  # beats x OUTPUTS; all true where nothing is known


def training_records() -> list[str]:
    """Return DS1, the paced records, svdb, vfdb and the strips, without any test patient.

    cinc2017's strips of "other" rhythms and its noisy ones are left out.
    """
    records = databases.training_records("mitdb", "svdb", "vfdb", *STRIP_DATABASES)
    labels = databases.strip_labels()
    return [record for record in records if labels.get(record, "N") in "NA"]


def all_examples() -> Iterator[Example]:
    """Yield examples of the records as they are, of altered copies and of synthetic cases."""
    rng, donors = np.random.default_rng(0), []
    for record in training_records():
        case, is_strip = read_case(record), record.startswith(STRIP_DATABASES)
        findings = strip_findings(record) if is_strip else set()
        noted = set() if record.startswith("cinc") else findings
        somewhere = "S" * ("s_beats" in noted) + "V" * ("v_beats" in noted)
        yield from as_example(case, (record,), "original", rng, somewhere)
        for copy in _strip_copies(case, findings, rng) if is_strip else _holter_copies(case, rng):
            yield from as_example(altered(copy, rng), (record,), "altered", rng, somewhere)
        if not record.startswith(("cinc", "vfdb")) and not findings & {"af", "flutter"}:
            donors.append(as_donor(record, case, rng))
    yield from _synthetic_examples([donor for donor in donors if donor], rng)
    yield from _alarm_examples(np.random.default_rng(1))


def _alarm_examples(rng: Generator) -> Iterator[Example]:
    for record in databases.training_records("alarms"):
        case = read_alarm(record)
        for _ in range(RUN_COPIES if "V" in case.labels else ARTEFACT_COPIES * any(case.labels)):
            part = case.part(case.duration_s, rng.choice([20, 45, 90]))
            part = with_leads(part, rng.choice([1, 2, 2, 2]), rng)
            part = altered(part, rng) if rng.random() < 0.7 else part
            yield from as_example(part, (record,), "altered", rng)


def _strip_copies(case: Case, findings: set[str], rng: Generator) -> Iterator[Case]:
    leads = case.signal_mv.shape[1]
    rare = leads > 1 and findings & {"s_beats", "v_beats", "paced"}
    for count in (1, 2, leads) * (4 if rare else 1) if leads > 1 else (1,):
        yield with_leads(case.part(rng.uniform(0, case.duration_s), 10), count, rng)


def _holter_copies(case: Case, rng: Generator) -> Iterator[Case]:
    ectopic_s = case.beats_s[(case.labels != "N") & (case.labels != "")]
    known_s = case.beats_s[case.labels != ""]
    for length_s in [150] * HOLTER_PARTS + [10] * HOLTER_STRIPS if len(known_s) else ():
        at_s = rng.choice(ectopic_s if len(ectopic_s) and rng.random() < 0.5 else known_s)
        part = case.part(at_s - rng.uniform(0, length_s), length_s)
        yield with_leads(part, rng.choice([1, 2, 2]), rng)


def _synthetic_examples(donors: list[Donor], rng: Generator) -> Iterator[Example]:
    rhythms = real_rhythms()
    folds = np.array([databases.fold_of(donor.record) for donor in donors])
    has_ectopy = np.array([len(donor.ventricular) > 0 for donor in donors])
    # Holters are drawn more often: they have many beats, and long records' noise and bandwidth.
    odds = np.array([1 if donor.record.startswith(STRIP_DATABASES) else 3 for donor in donors])
    for number in rng.choice(len(donors), SYNTHETIC_CASES, p=odds / odds.sum()):
        host = other = donors[number]
        if not host.ventricular or rng.random() < 0.5:
            candidates = (folds == folds[number]) & (has_ectopy == (rng.random() < 0.7))
            other = donors[rng.choice(np.flatnonzero(candidates))]
        is_long = rng.random() < LONG_SHARE
        rhythm = draw_rhythm(
            rhythms, rng.choice([40, 80, 80, LONGEST_BEATS]) if is_long else 32, rng
        )
        leads = rng.choice([1, 2, 2, MOST_LEADS] if is_long else [1, 2, MOST_LEADS, MOST_LEADS])
        case = synthesise(host, other, leads, rhythm, rng)
        if not is_long:
            case = case.part(rng.uniform(0, 3), rng.choice([6, 10, 10, 10, 10]))
        yield from as_example(altered(case, rng), (host.record, other.record), "synthetic", rng)


def as_example(
    case: Case, records: tuple[str, ...], origin: str, rng: Generator, somewhere: str = ""
) -> Iterator[Example]:
    """Yield the case's example, unless it has too few beats or is paced impossibly fast."""
    found = detect_beats(case.signal_mv, case.fs_hz)
    if origin != "original":
        kept = rng.random(len(found.beats)) > MISSED_SHARE
        found = Detection(found.beats[kept], found.quality, found.lead_weights[kept])
    if len(found.beats) < 3:
        return
    trace = Trace(case.signal_mv, case.fs_hz)
    series = prepare(trace, found)
    features = measure(series, trace)
    labels = np.full(len(found.beats), "X", "U4")
    in_reference, in_found = match_beats(case.beats_s, found.beats / case.fs_hz)
    labels[in_found] = case.labels[in_reference]
    if records[0].startswith(("cinc2017", "vfdb", "alarms")):  # only the detector marked these
        labels[labels == "X"] = ""
    right = np.array([np.char.find(labels, output) >= 0 for output in OUTPUTS]).T
    right[labels == ""] = True
    paced = right[:, OUTPUTS.index("P")] & ~right[:, OUTPUTS.index("N")]
    if paced.any() and np.median(series.log_rr[:-1][paced]) < np.log(FASTEST_PACED_RR_S):
        return
    yield Example(records, origin, somewhere, as_float16(features), right)


def as_float16(features: Features) -> Features:
    """Return the features at half precision, which halves the memory that examples take."""
    return Features(*(values.astype(np.float16) for values in vars(features).values()))
