"""PTB-XL's strips, taken through the product's earlier stages."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgtasks.classify import Analysis, classify_beats
from ecgtasks.core.leads import TWELVE_LEADS
from ecgtasks.core.patient import Patient
from ecgtasks.core.recording import Header, Lead
from ecgtasks.core.trace import Trace
from ecgtasks.delineate import Delineation, delineate_waves
from ecgtasks.diagnose.network import INDEPENDENT, ST_POINT_MS, Inputs
from ecgtasks.diagnose.reading import measure_record
from ecgtasks.diagnose.result import Reading
from training import ptbxl

LEADS = tuple(Lead(name, 1.0) for name in TWELVE_LEADS)


@dataclass(frozen=True)
class Example:
    """One strip, with all that the networks and `conclude_diagnosis` take."""

    record: str  # such as "ptbxl/00032"
    codes: frozenset[str]  # the cardiologists' statements
    header: Header
    analysis: Analysis
    delineation: Delineation
    reading: Reading  # without scores
    inputs: Inputs
    trace_mv: NDArray[np.float16]  # samples x the eight independent leads, to cut pieces from


def example_of(name: str) -> Example | None:
    """Analyse one strip. Return None if the networks could not be given it."""
    strip = ptbxl.strips()[name]
    signal_mv, fs_hz = ptbxl.read_strip(strip), ptbxl.RATE_HZ
    header = Header(fs_hz, len(signal_mv), LEADS, patient=Patient(strip.age_years, strip.sex))
    analysis = classify_beats(signal_mv, fs_hz)
    waves = delineate_waves(
        signal_mv, fs_hz, analysis=analysis, lead_names=TWELVE_LEADS, age_years=strip.age_years
    )
    trace = Trace(signal_mv, fs_hz)
    reading, inputs = measure_record(lambda *_: trace, header, analysis, waves, ST_POINT_MS)
    if inputs is None:
        return None
    trace_mv = trace.level_mv[INDEPENDENT].T.astype(np.float16)
    return Example(
        f"ptbxl/{name}", frozenset(strip.codes), header, analysis, waves, reading, inputs, trace_mv
    )
