"""The methods of denoising, and their settings.

A method takes a `LeadStretch` and the settings, and returns a `CleanStretch`.
"""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from ecgtasks.core import papers
from ecgtasks.core.methods import StageSettings, one_of
from ecgtasks.core.options import MethodWithOptions, known_wavelet, with_options

Rule = Literal["rigrsure", "heursure", "sqtwolog", "minimaxi"]

# The wavelet and rule are the ones that Karthikeyan et al. (2012) recommend.
SHRINKAGE_OPTIONS = {
    "wavelet": "coif5",
    "rule": "rigrsure",
    "threshold": "level",
    "depth": None,
    "zero_outer_bands": False,
}


def _shrinkage(name: str, citation: str) -> MethodWithOptions:
    return MethodWithOptions(
        f"ecgtasks.denoise.shrinkage:by_{name.replace('-', '_')}",
        f"{name} shrinkage of wavelet coefficients",
        citation=citation,
        options=SHRINKAGE_OPTIONS,
    )


DEFAULT = "adaptive"
METHODS = {
    "adaptive": MethodWithOptions(
        "ecgtasks.denoise.adaptive:adaptive",
        "tracking of mains hum, then a wavelet Wiener filter around the mean of similar beats",
        version=3,
        uses_beats=True,
    ),
    "hard": _shrinkage("hard", papers.DONOHO),
    "soft": _shrinkage("soft", papers.DONOHO),
    "garrote": _shrinkage("garrote", papers.GAO),
    "firm": _shrinkage("firm", papers.GAO_BRUCE),
    "hyper": _shrinkage("hyper", papers.POORNACHANDRA_2005),
    "subband-adaptive": _shrinkage("subband-adaptive", papers.POORNACHANDRA_2006),
    "none": MethodWithOptions("ecgtasks.denoise.stage:untouched", "no denoising"),
}


class DenoiseSettings(StageSettings):
    """How noise and mains hum are removed.

    A setting left at None takes the method's own value. One that the method ignores is refused.
    """

    method: Annotated[str, one_of(METHODS)] = DEFAULT
    """How noise is removed."""
    wavelet: str | None = None
    """Discrete PyWavelets wavelet of the shrinkage methods (coif5)."""
    rule: Rule | None = None
    """How the shrinkage methods choose a threshold (rigrsure)."""
    threshold: Literal["level", "global"] | None = None
    """Whether the shrinkage methods find noise and threshold for each level or once (level)."""
    depth: int | None = Field(None, ge=1, le=20)
    """Levels that the shrinkage methods shrink (as many as reach down to about 11 Hz)."""
    zero_outer_bands: bool | None = None
    """Have the shrinkage methods zero the bands above 100 Hz and below 1 Hz, which bends ST."""

    @model_validator(mode="before")
    @classmethod
    def _fit_the_method(cls, given: Any) -> Any:
        return with_options(given, METHODS, DEFAULT)

    _known_wavelet = field_validator("wavelet")(known_wavelet)
