"""Diagnoses on patients and hospitals that the stage never learned from, and its time.

    python -m benchmarks.diagnoses [ptbxl] [chapman] [ludb-waves]

`ptbxl` is its fold 9. A kind that was not looked for in a strip counts as not stated there.
"""

import argparse
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.tables import print_table
from ecgtasks.classify import classify_beats
from ecgtasks.core.patient import Patient
from ecgtasks.core.recording import Header, Signal
from ecgtasks.core.trace import Trace
from ecgtasks.delineate import DelineateSettings
from ecgtasks.delineate.record import delineate_trace
from ecgtasks.diagnose import DiagnoseSettings
from ecgtasks.diagnose.conclusion import conclude_diagnosis
from ecgtasks.diagnose.findings import SINUS_KINDS
from ecgtasks.diagnose.network import LEARNED_KINDS
from ecgtasks.diagnose.reading import read_record
from ecgtasks.findings import FINDING_KINDS
from storage.evaluation.diagnoses import Verdicts, score_line, verdicts_of
from storage.evaluation.labels import TITLES, header_labels, kinds_in
from storage.sources.formats.metadata import patient_in
from training import ptbxl
from training.databases import read_header, read_signal, records_of
from training.diagnoses.examples import LEADS
from training.diagnoses.labels import kinds_of

VALIDATION_FOLD = 9
FEWEST_CASES = 5
CLASSES = ("normal_ecg", "infarction", "st_t_change", "conduction_defect", "hypertrophy")
TWENTY = [kind for kind in LEARNED_KINDS if kind not in ("sinus_rhythm", "incomplete_lbbb")]
HARMLESS = {"normal_ecg", *SINUS_KINDS, "left_axis", "right_axis"}
PTBXL_RHYTHMS = {
    "AFIB": "atrial_fibrillation", "AFLT": "atrial_flutter", "PACE": "paced_rhythm",
    "PVC": "v_beats", "PAC": "s_beats",
}  # fmt: skip
LUDB_WORDS = {  # by how a line of its header begins
    "Rhythm: Sinus": "sinus_rhythm",
    "Rhythm: Irregular sinus": "sinus_rhythm",
    "Rhythm: Sinus bradycardia": "sinus_bradycardia",
    "Rhythm: Atrial fibrillation": "atrial_fibrillation",
    "I degree AV block": "first_degree_av_block",
    "Complete right bundle": "rbbb",
    "Complete left bundle": "lbbb",
    "Incomplete right bundle": "incomplete_rbbb",
    "Incomplete left bundle": "incomplete_lbbb",
    "Left anterior hemiblock": "lafb",
    "Non-specific intravintricular": "conduction_defect",
    "III degree AV": "conduction_defect",
    "Left ventricular hypertrophy": "lvh",
    "Right ventricular hypertrophy": "rvh",
    "Left atrial": "left_atrial_enlargement",
    "Right atrial": "right_atrial_enlargement",
    "STEMI": "infarction",
    "Scar formation": "infarction",
    "Ischemia": "ischaemia",
    "Undefined ischemia": "ischaemia",
    "Non-specific repolarization": "st_t_change",
}


@dataclass(frozen=True)
class Case:
    signal_mv: Signal  # the usual twelve leads
    fs_hz: float
    patient: Patient
    reference: set[str]


def cases_of(database: str) -> Iterator[Case]:
    """Yield each strip of a database with its reference kinds."""
    if database == "ptbxl":
        for strip in ptbxl.strips().values():
            if strip.fold == VALIDATION_FOLD:
                rhythms = {kind for code, kind in PTBXL_RHYTHMS.items() if code in strip.codes}
                patient, kinds = Patient(strip.age_years, strip.sex), kinds_of(strip.codes)
                yield Case(ptbxl.read_strip(strip), ptbxl.RATE_HZ, patient, kinds | rhythms)
        return
    for record in records_of(database):
        comments = read_header(record).comments
        labels = header_labels(comments) or [
            kind for words, kind in LUDB_WORDS.items() if any(c.startswith(words) for c in comments)
        ]
        yield Case(*read_signal(record), patient_in(comments), kinds_in(labels))


def judged(case: Case) -> tuple[Verdicts, float]:
    """Return what is said of a strip, and the seconds of one core that this stage took."""
    trace = Trace.of(case.signal_mv, case.fs_hz)  # which the stages of a run share
    header = Header(case.fs_hz, len(case.signal_mv), LEADS, patient=case.patient)
    settings, limits = DiagnoseSettings(), DelineateSettings()
    analysis = classify_beats(case.signal_mv, case.fs_hz)
    waves = delineate_trace(trace, analysis, header, limits)
    began = time.process_time()
    reading = read_record(lambda *_: trace, header, analysis, waves, settings, limits.st_point_ms)
    diagnosis = conclude_diagnosis(reading, header, analysis, waves, settings, limits)
    seconds = time.process_time() - began
    return verdicts_of(analysis, waves, diagnosis, case.reference), seconds


def print_kinds(verdicts: list[Verdicts]) -> None:
    lines = (score_line(kind, verdicts) for kind in TITLES)
    print_table(
        [
            {
                "Kind": TITLES[line["kind"]],
                "Cases": line["cases"],
                "AUC": f"{line['auc']:.3f}" if line["kind"] in LEARNED_KINDS else "",
                **{
                    title: f"{line[f'{name}_pct'] or 0:.0f}"
                    for title, name in (("Se", "se"), ("+P", "ppv"), ("F1", "f1"))
                },
            }
            for line in lines
            if line["cases"] >= FEWEST_CASES
        ]
    )


def print_headline(verdicts: list[Verdicts]) -> None:
    """Print the figures that PTB-XL's published benchmark has, and those of triage."""

    def has_finding(one: Verdicts) -> bool:
        return bool(one.stated & FINDING_KINDS.keys() - HARMLESS)

    classed = [one for one in verdicts if one.reference.intersection(CLASSES)]
    chances, truth = np.array(
        [(v.probabilities.get(k, 0), k in v.reference) for v in verdicts for k in CLASSES]
    ).T
    excess = np.bincount(np.minimum(chances * 10, 9).astype(int), chances - truth)
    infarcts = [has_finding(one) for one in verdicts if "infarction" in one.reference]
    normal = [one for one in verdicts if one.reference - {"sinus_rhythm"} == {"normal_ecg"}]
    figures = {
        "Mean AUC, five classes": np.mean([score_line(k, classed)["auc"] for k in CLASSES]),
        "Mean AUC, twenty kinds": np.mean([score_line(k, verdicts)["auc"] for k in TWENTY]),
        "Calibration error, five classes": np.abs(excess).sum() / len(chances),
        "Infarctions without a finding": 1 - np.mean(infarcts),
        "Normal strips with a finding": np.mean([has_finding(one) for one in normal]),
        "Normal strips with ST elevation": np.mean(["st_elevation" in v.stated for v in normal]),
        "Strips not examined": np.mean(["normal_ecg" not in one.examined for one in verdicts]),
    }
    print_table([{"Figure": name, "Value": f"{value:.4f}"} for name, value in figures.items()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("databases", nargs="*", default=["ptbxl", "chapman", "ludb-waves"])
    for database in parser.parse_args().databases:
        verdicts, seconds = map(list, zip(*map(judged, cases_of(database)), strict=True))
        print(
            f"{database}: {len(verdicts)} strips, a median of {1000 * np.median(seconds):.1f} ms\n"
        )
        if database == "ptbxl":
            print_headline(verdicts)
        print_kinds(verdicts)


if __name__ == "__main__":
    main()
