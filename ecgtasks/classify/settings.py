"""The classification methods and the clinical limits."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ecgtasks.core import papers
from ecgtasks.core.methods import Method, StageSettings, one_of

METHODS = {
    "holter": Method(
        "ecgtasks.classify.holter:Holter",
        "learned models for beat classes and for atrial and ventricular rhythms, "
        "and clinical limits for the other episodes",
        version=5,
    ),
    "moumtadi": Method(
        "ecgtasks.classify.moumtadi:RateRules",
        "fixed limits on the heart rate of each 20 s, with beats left unclassified",
        version=3,
        citation=papers.MOUMTADI,
    ),
}


class ClassifySettings(StageSettings):
    """How beats are classified, and the limits of rate and duration that define episodes."""

    method: Annotated[str, one_of(METHODS)] = "holter"
    """How beats and rhythms are classified."""

    check_ecg: bool = True
    """Give no beats or episodes to a signal that is no ECG, such as a pulse wave or an EEG."""

    bradycardia_bpm: float = Field(50.0, ge=10, le=200)
    """A sustained rate below this is bradycardia."""

    tachycardia_bpm: float = Field(100.0, ge=40, le=400)
    """A sustained rate above this is tachycardia."""

    sustained_s: float = Field(10.0, ge=1, le=3600)
    """How long a slow or fast rate must last to be an episode."""

    pause_s: float = Field(2.0, ge=0.5, le=30)
    """Usable signal without a beat for this long is a pause."""

    asystole_s: float = Field(4.0, ge=0.5, le=60)
    """A pause of this length is a possible asystole."""

    run_beats: int = Field(3, ge=3, le=100)
    """The fewest beats in a supraventricular, ventricular or paced run."""

    vt_bpm: float = Field(100.0, ge=20, le=300)
    """A run of ventricular beats above this rate is ventricular tachycardia."""

    pattern_beats: int = Field(3, ge=2, le=100)
    """The fewest ventricular beats in an episode of bigeminy or trigeminy."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.bradycardia_bpm > self.tachycardia_bpm:
            raise ValueError("bradycardia_bpm must not be above tachycardia_bpm")
        if self.pause_s > self.asystole_s:
            raise ValueError("pause_s must not be above asystole_s")
        return self
