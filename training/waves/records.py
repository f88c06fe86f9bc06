"""The records that have wave marks or a cart's measurements, with the product's own beats."""

import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ecgtasks.classify import Analysis, classify_beats
from ecgtasks.core.network import Network, load_network
from ecgtasks.core.recording import Header, Lead, Signal
from ecgtasks.core.trace import Trace
from ecgtasks.delineate import DelineateSettings, Delineation
from ecgtasks.delineate.record import delineate_trace
from ecgtasks.evaluation.waves import Waves, marks_at, waves_from_annotations
from training.databases import fold_of, read_header, read_marks, read_signal, reference_table

DATABASES = ("ludb-waves", "qtdb", "chapman")
LEAD_II = 1
DIAGNOSES = {  # in LUDB's words
    "first_degree_av_block": "I degree AV block",
    "rbbb": "Complete right bundle branch block",
    "lbbb": "Complete left bundle branch block",
}


@dataclass(frozen=True)
class Case:
    signal_mv: Signal
    fs_hz: float
    lead_names: tuple[str, ...]
    analysis: Analysis


@cache
def case_of(record: str, only_lead: int | None = None) -> Case:
    """Read a record, or one lead of it, and classify its beats."""
    signal_mv, fs_hz = read_signal(record)
    names = tuple(read_header(record).sig_name)
    if only_lead is not None:
        signal_mv, names = signal_mv[:, [only_lead]], (names[only_lead],)
    return Case(signal_mv, fs_hz, names, classify_beats(signal_mv, fs_hz))


@cache
def annotated(record: str, extension: str) -> Waves:
    """Return one reader's marks in the QT database, or one lead's in LUDB."""
    samples, symbols = read_marks(record, extension)
    return waves_from_annotations(samples / case_of(record).fs_hz, symbols.tolist())


def marks_by_lead(record: str) -> np.ndarray:
    """Return leads x beats x MARKS of a LUDB strip, for the beats that are marked in lead II."""
    beats_s = annotated(record, "ii").beats_s
    leads = case_of(record).lead_names
    return np.stack([marks_at(beats_s, annotated(record, lead)) for lead in leads])


def reference_waves(record: str, only_lead: int | None = None) -> Waves:
    """Return one set of marks for all leads. In LUDB it is their median, where most have one."""
    if record.startswith("qtdb/"):
        return annotated(record, "q1c")
    if only_lead is not None:
        return annotated(record, case_of(record).lead_names[only_lead])
    by_lead = marks_by_lead(record)
    with warnings.catch_warnings(action="ignore"):  # a mark that no lead has
        marks_s = np.nanmedian(by_lead, axis=0)
    marks_s[np.isfinite(by_lead).mean(axis=0) <= 0.5] = np.nan
    return Waves(annotated(record, "ii").beats_s, marks_s)


def diagnoses(record: str) -> set[str]:
    """Return the kinds of DIAGNOSES that the physicians gave a strip."""
    if record.startswith("chapman/"):
        return set(reference_table("chapman")[record]["labels"].split(";")) & set(DIAGNOSES)
    comments = " ".join(read_header(record).comments)
    return {kind for kind, words in DIAGNOSES.items() if words in comments}


def delineation_of(case: Case, network: Network) -> Delineation:
    """Delineate a case as the product does, but with this network."""
    samples = len(case.signal_mv)
    header = Header(case.fs_hz, samples, tuple(Lead(name, 1.0) for name in case.lead_names))
    trace = Trace(case.signal_mv, case.fs_hz)
    return delineate_trace(trace, case.analysis, header, DelineateSettings(), network)


def unseen_network(record: str, folds: Path) -> Network:
    """Return the network in `folds` that was trained without this record's patient."""
    path = folds / f"{fold_of(record)}.npz"
    if not path.exists():
        raise SystemExit(f"{path} is missing; run: python -m training.waves.train --folds {folds}")
    return load_network(path)


@cache
def unseen_delineation(record: str, folds: Path, only_lead: int | None) -> Delineation:
    """Delineate a record by the network that was trained without its patient."""
    return delineation_of(case_of(record, only_lead), unseen_network(record, folds))


def found_waves(case: Case, delineation: Delineation) -> Waves:
    beats_s = case.analysis.beats.samples / case.fs_hz
    return Waves(beats_s, delineation.beats.times_s(beats_s))
