"""The delineation methods and the limits of the findings."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ecgtasks.core.methods import Method, StageSettings, one_of

METHODS = {
    "templates": Method(
        "ecgtasks.delineate.network:trained_network",
        "a learned model that marks the waves of running averages of similar beats, "
        "and clinical limits for the findings",
        version=2,
    ),
}


class DelineateSettings(StageSettings):
    """How waves are marked, and the limits of the findings."""

    method: Annotated[str, one_of(METHODS)] = "templates"
    """How waves are marked."""

    long_pr_ms: float = Field(200.0, ge=80, le=500)
    """A PR interval above this is first-degree AV block."""

    wide_qrs_ms: float = Field(120.0, ge=60, le=250)
    """A QRS of this width or more is a bundle-branch block or another wide QRS."""

    long_qtc_ms: float = Field(470.0, ge=350, le=700)
    """A QTc above this is long."""

    short_qtc_ms: float = Field(340.0, ge=200, le=450)
    """A QTc below this is short."""

    left_axis_deg: float = Field(-30.0, ge=-90, le=60)
    """A QRS axis below this is left axis deviation."""

    right_axis_deg: float = Field(90.0, ge=60, le=180)
    """A QRS axis above this is right axis deviation."""

    child_limits: bool = True
    """Where a record gives an age under 16, use that age's limits of PR, QRS and axis."""

    st_point_ms: float = Field(60.0, ge=0, le=120)
    """The ST level is read this long after the end of the QRS."""

    st_change_uv: float = Field(100.0, ge=20, le=1000)
    """An ST episode reaches this far from the patient's own level."""

    st_episode_s: float = Field(60.0, ge=30, le=3600)
    """How long it must stay there."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.short_qtc_ms > self.long_qtc_ms:
            raise ValueError("short_qtc_ms must not be above long_qtc_ms")
        return self
