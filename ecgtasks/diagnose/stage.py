"""Diagnosis of a signal that is held in memory."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ecgtasks.classify import Analysis, classify_beats
from ecgtasks.core.leads import FROM_I_AND_II, TWELVE_LEADS, twelve_lead_header, usual_names
from ecgtasks.core.patient import Patient
from ecgtasks.core.recording import Header, Lead, Signal
from ecgtasks.delineate import DelineateSettings, Delineation, delineate_waves
from ecgtasks.diagnose.result import Diagnosis
from ecgtasks.diagnose.settings import DiagnoseSettings


def diagnose(
    signal_mv: ArrayLike,
    fs_hz: float,
    settings: DiagnoseSettings | None = None,
    *,
    lead_names: Sequence[str],
    age_years: float | None = None,
    sex: str | None = None,
    analysis: Analysis | None = None,
    delineation: Delineation | None = None,
    limits: DelineateSettings | None = None,
) -> Diagnosis:
    """Read a twelve-lead ECG: give each diagnosis a probability, and state those that hold.

    Parameters
    ----------
    signal_mv
        Samples x leads, in millivolts and uncleaned. NaN marks a missing sample. Leads I, II and
        V1 to V6 are enough: the results are then of the usual twelve, in their usual order.
    fs_hz
        The sampling rate. Diagnoses need at least 100 Hz.
    settings
        The method, and the limits of a sinus rate.
    lead_names
        One for each column, such as ``["I", "II", "V1", ...]``, in any order.
    age_years, sex
        The patient's, if known. `sex` is ``"female"`` or ``"male"``.
    analysis, delineation
        What `classify_beats` and `delineate_waves` gave for this signal. By default they are
        worked out here. A `delineation` needs its `analysis`, and all twelve leads.
    limits
        The limits of PR and QRS. Pass those that `delineation` was made with.

    Returns
    -------
    Diagnosis
        `statements` has each kind that was looked for, `stated` those that hold, `gaps` what was
        not looked for and why, and `amplitudes` each lead's waves in microvolts. Other rhythms,
        the QT interval and the axis are the other stages': `interpretation` lists them all.

    Raises
    ------
    ValueError
        If the signal's shape, the rate, the age or the sex is impossible, or if `lead_names`,
        `analysis` or `delineation` does not fit the signal.
    """
    from ecgtasks.core.trace import Trace  # these load numba and scipy
    from ecgtasks.diagnose.conclusion import conclude_diagnosis
    from ecgtasks.diagnose.reading import read_record

    signal = Trace.of(signal_mv, fs_hz).signal_mv
    names = [lead_names] if isinstance(lead_names, str) else list(lead_names)
    if len(names) != signal.shape[1]:
        raise ValueError(f"lead_names has {len(names)} names for {signal.shape[1]} leads")
    if age_years is not None and not 0 <= age_years < 1000:
        raise ValueError(f"age_years must be an age in years, not {age_years}")
    if sex not in (None, "female", "male"):
        raise ValueError(f"sex must be 'female', 'male' or None, not {sex!r}")
    given = tuple(Lead(name, 1.0) for name in names)
    header = twelve_lead_header(Header(fs_hz, len(signal), given, patient=Patient(age_years, sex)))
    if header.leads != given:
        signal = _with_limb_leads(signal, names)
        names = [lead.name for lead in header.leads]

    settings, limits = settings or DiagnoseSettings(), limits or DelineateSettings()
    if analysis is None and delineation is not None:
        raise ValueError("delineation needs the analysis that it was made from")
    analysis = analysis or classify_beats(signal, fs_hz)
    if abs(analysis.summary.duration_s * fs_hz - len(signal)) > 0.5:
        raise ValueError(f"analysis is not of this signal of {len(signal)} samples at {fs_hz:g} Hz")
    delineation = delineation or delineate_waves(
        signal, fs_hz, limits, analysis=analysis, lead_names=names, age_years=age_years
    )
    if delineation.beats.st_uv.shape != (len(analysis.beats.samples), len(names)):
        raise ValueError(f"delineation is not of this analysis and these {len(names)} leads")
    reading = read_record(
        lambda start, stop: Trace(signal[start:stop], fs_hz),
        header,
        analysis,
        delineation,
        settings,
        limits.st_point_ms,
    )
    return conclude_diagnosis(reading, header, analysis, delineation, settings, limits)


def _with_limb_leads(signal_mv: Signal, names: Sequence[str]) -> Signal:
    """Return the leads of `twelve_lead_header`: the usual twelve, and then any others."""
    usual = usual_names(names)
    one_and_two = signal_mv[:, [usual.index("I"), usual.index("II")]]
    twelve = [
        signal_mv[:, usual.index(name)] if name in usual else one_and_two @ FROM_I_AND_II[name]
        for name in TWELVE_LEADS
    ]
    others = signal_mv[:, [name not in TWELVE_LEADS for name in usual]]
    return np.column_stack([*twelve, others]).astype(np.float32)
