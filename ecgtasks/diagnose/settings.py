"""The methods of diagnosis, and the limits of a sinus rate."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ecgtasks.core.methods import Method, StageSettings, one_of

METHODS = {
    "median_beat": Method(
        "ecgtasks.diagnose.network:scores",
        "learned models that read the signal, its median beat, the measurements, age and sex, "
        "and the standard's rule for ST elevation and depression",
    ),
    "none": Method("", "each lead's amplitudes only, with no diagnosis"),
}


class DiagnoseSettings(StageSettings):
    method: Annotated[str, one_of(METHODS)] = "median_beat"
    """How twelve leads are read."""

    sinus_bradycardia_bpm: float = Field(60.0, ge=20, le=200)
    """A sinus rhythm below this rate is sinus bradycardia."""

    sinus_tachycardia_bpm: float = Field(100.0, ge=40, le=300)
    """A sinus rhythm above this rate is sinus tachycardia."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.sinus_bradycardia_bpm > self.sinus_tachycardia_bpm:
            raise ValueError("sinus_bradycardia_bpm must not be above sinus_tachycardia_bpm")
        return self
