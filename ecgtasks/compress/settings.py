"""The compression stage's methods and settings."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from ecgtasks.compress.target import parse_target
from ecgtasks.core import papers
from ecgtasks.core.methods import Method, StageSettings, one_of

METHODS = {
    "templates": Method(
        "ecgtasks.compress.immune.tuning:Tuner",
        "beat templates and a trellis-quantised wavelet residual, tuned by an immune algorithm",
        version=3,
        citation=papers.ABO_ZAHHAD,
    ),
    "wtbia": Method(
        "ecgtasks.compress.immune.wtbia:planner",
        "wavelet thresholds from energy shares that an immune algorithm chooses",
        version=3,
        citation=papers.ABO_ZAHHAD,
    ),
}


class CompressSettings(StageSettings):
    """How the original samples are archived."""

    target: str = "faithful"
    """What the archive promises: faithful, prdn=X, prd=X, ratio=X, max-error=UV, lossless, none."""

    method: Annotated[str, one_of(METHODS)] = "templates"
    """How a lossy archive is made; every method keeps the promise and writes the same format."""

    effort: int = Field(1, ge=0, le=20)
    """The immune search: 0 for none, 1 for a quick one, more for smaller files in far more time."""

    block_s: float = Field(600.0, ge=10, le=3600)
    """About how long a block is: shorter ones lose less to damage, longer ones compress better."""

    wavelet: Literal["haar", "db4", "sym4", "coif4", "bior4.4"] = "bior4.4"
    """The wavelet of the wtbia method."""

    weight: float = Field(10.0, gt=0, le=10_000)
    """W in the wtbia method's objective, PRD + W / CR; a larger one favours compression."""

    @field_validator("target")
    @classmethod
    def _normal_target(cls, text: str) -> str:
        return str(parse_target(text))
