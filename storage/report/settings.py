"""What the report shows."""

from pydantic import Field

from ecgtasks.core.methods import StageSettings


class ReportSettings(StageSettings):
    pages: int = Field(default=200, ge=0)
    """How many records get a page of their own, the most serious first."""

    comments: bool = False
    """Show the header comments of each record, which often identify the patient."""

    paths: bool = False
    """Show the full paths of sources and files, not just their last part."""

    least_confidence: float = Field(default=0.5, ge=0, le=1)
    """The confidence at which a finding needs a look. VF, asystole, VT, ST elevation always do."""

    heavy_ectopy_pct: float = Field(default=10.0, gt=0, le=100)
    """The share of ventricular or of supraventricular beats from which a record needs a look."""

    poor_signal_pct: float = Field(default=10.0, gt=0, le=100)
    """The share of unusable time from which a record needs a look."""
