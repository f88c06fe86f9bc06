"""What a source says about the patient, and what the cart measured."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Patient:
    """The patient's age and sex. Each is None where the source does not give it."""

    age_years: float | None = None
    sex: str | None = None  # "female" or "male"


@dataclass(frozen=True)
class CartFigures:
    """The recording cart's own measurements. Each is None where the source does not give it."""

    rate_bpm: float | None = None
    pr_ms: float | None = None
    qrs_ms: float | None = None
    qt_ms: float | None = None
    qtc_ms: float | None = None
    p_axis_deg: float | None = None
    qrs_axis_deg: float | None = None
    t_axis_deg: float | None = None
