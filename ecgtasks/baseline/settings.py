"""The methods of baseline removal, and their settings.

A method takes a `LeadStretch` and the settings, and returns each lead's baseline.
"""

from typing import Annotated, Any

from pydantic import Field, field_validator, model_validator

from ecgtasks.core import papers
from ecgtasks.core.methods import StageSettings, one_of
from ecgtasks.core.options import MethodWithOptions, known_wavelet, with_options

PACKET_OPTIONS = {"wavelet": "db4", "stop_percent": 0.1}

DEFAULT = "adaptive"
METHODS = {
    "adaptive": MethodWithOptions(
        "ecgtasks.baseline.adaptive:adaptive",
        "a spline through what similar beats leave unexplained, as supple as the wander requires",
        version=2,
        uses_beats=True,
    ),
    "wavelet-packet": MethodWithOptions(
        "ecgtasks.baseline.packets:as_printed",
        "a search down the wavelet-packet tree along the branch with more energy",
        citation=papers.TINATI,
        options=PACKET_OPTIONS,
    ),
    "wavelet-packet-guarded": MethodWithOptions(
        "ecgtasks.baseline.packets:guarded",
        "the wavelet-packet energy search, kept to the band of wander",
        citation=papers.TINATI,
        options=PACKET_OPTIONS | {"cutoff_hz": 1.0},
    ),
    "moving-average": MethodWithOptions(
        "ecgtasks.baseline.filters:moving_average",
        "a centred moving average",
        citation=papers.MOUMTADI,
        options={"window_s": 0.83},
    ),
    "median": MethodWithOptions(
        "ecgtasks.baseline.filters:two_medians",
        "two running medians, the first a third as long as the second",
        citation=papers.DE_CHAZAL,
        options={"window_s": 0.6},
    ),
    "high-pass": MethodWithOptions(
        "ecgtasks.baseline.filters:below_high_pass",
        "a second-order Butterworth high-pass, run forwards and backwards",
        options={"cutoff_hz": 0.5},
    ),
    "none": MethodWithOptions("ecgtasks.baseline.filters:no_baseline", "no baseline removal"),
}


class BaselineSettings(StageSettings):
    """How baseline wander is removed.

    A setting left at None takes the method's own value. One that the method ignores is refused.
    """

    method: Annotated[str, one_of(METHODS)] = DEFAULT
    """How baseline wander is removed."""
    cutoff_hz: float | None = Field(None, ge=0.01, le=5)
    """Upper edge of the wander, for high-pass (0.5) and wavelet-packet-guarded (1)."""
    window_s: float | None = Field(None, ge=0.1, le=30)
    """Length of the window, for moving-average (0.83) and median (0.6)."""
    wavelet: str | None = None
    """Discrete PyWavelets wavelet of the wavelet-packet searches (db4)."""
    stop_percent: float | None = Field(None, gt=0, lt=100)
    """The wavelet-packet searches stop when energy times bandwidth falls to this share (0.1)."""

    @model_validator(mode="before")
    @classmethod
    def _fit_the_method(cls, given: Any) -> Any:
        return with_options(given, METHODS, DEFAULT)

    _known_wavelet = field_validator("wavelet")(known_wavelet)
