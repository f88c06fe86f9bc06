"""What a comparison tries, and what it demands of a winner."""

from typing import Annotated, Literal, get_args

from pydantic import Field, field_validator

from ecgtasks.core.methods import StageSettings
from ecgtasks.core.options import known_wavelet
from ecgtasks.denoise.settings import Rule

Decibels = Annotated[float, Field(ge=-30, le=60)]


class CompareSettings(StageSettings):
    """The settings of `ecgflow compare`."""

    add: tuple[Literal["white", "hum", "wander"], ...] | None = None
    """What to add: white, hum or wander (all three, or nothing if a record of noise is given)."""
    noise_record: str | None = None
    """A record of noise, such as muscle noise; its part above 5 Hz is added for the denoisers."""
    wander_record: str | None = None
    """A record of baseline wander, which is added for the baseline methods."""
    snr_db: tuple[Decibels, ...] = Field((6.0, 12.0, 18.0), min_length=1)
    """Signal-to-noise ratio at which noise and hum are added."""
    wander_snr_db: tuple[Decibels, ...] = Field((-6.0, 0.0, 6.0), min_length=1)
    """Signal-to-noise ratio at which wander is added."""
    mains_hz: float = Field(50.0, ge=40, le=70)
    """Frequency of the added hum."""
    wavelet: tuple[str, ...] = Field(("db4", "coif5", "sym7"), min_length=1)
    """Wavelet to try with soft shrinkage."""
    rule: tuple[Rule, ...] = Field(get_args(Rule), min_length=1)
    """Threshold rule to try with each of those wavelets."""
    excerpt_s: float = Field(60.0, ge=5, le=600)
    """How much of each record is used."""
    most_records: int = Field(100, ge=1, le=10_000)
    """From a larger source, this many records are taken, evenly spread."""
    qrs_tolerance_pct: float = Field(5.0, gt=0, le=100)
    """The winner keeps the QRS height to within this."""
    st_tolerance_uv: float = Field(25.0, gt=0)
    """The winner's ST error exceeds that of doing nothing by at most this."""

    @field_validator("wavelet")
    @classmethod
    def _known_wavelets(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            known_wavelet(name)
        return names

    def kinds(self) -> tuple[str, ...]:
        """Return the names of the made-up disturbances to add."""
        if self.add is not None:
            return self.add
        return () if self.noise_record or self.wander_record else ("white", "hum", "wander")
