"""The detection methods and their settings."""

from typing import Annotated

from pydantic import Field

from ecgtasks.core import papers
from ecgtasks.core.methods import Method, StageSettings, one_of

METHODS = {
    "fusion": Method(
        "ecgtasks.detect.fusion:detect",
        "a small convolutional network that weighs all leads by their quality at each moment, "
        "trained on PhysioNet's databases",
        version=3,
        citation=papers.PHYSIONET,
    ),
    "moumtadi": Method(
        "ecgtasks.detect.moumtadi:detect",
        "a threshold on the squared db6 details from 5.6 to 45 Hz of one lead",
        citation=papers.MOUMTADI,
    ),
}


class DetectSettings(StageSettings):
    """How beats are found."""

    method: Annotated[str, one_of(METHODS)] = "fusion"
    """How beats are found."""

    refractory_s: float = Field(0.19, ge=0.1, le=1.0)
    """The shortest time between two beats."""

    flat_s: float = Field(1.5, ge=0.2, le=20.0)
    """A lead that holds one value for this long has no signal there."""
