"""What denoising returns."""

from dataclasses import dataclass, field

from ecgtasks.core.recording import Signal
from ecgtasks.core.stretches import LeadRows


@dataclass(frozen=True)
class Denoised:
    """A signal without its noise, and the hum that was part of that noise."""

    signal_mv: Signal
    hum_mv: Signal | None = None  # the part of what was removed that is hum; NaN in gaps
    hum_hz: int | None = None  # 50 or 60: where there are both, the stronger


@dataclass(frozen=True)
class CleanStretch:
    """What a method returns."""

    samples_mv: LeadRows
    hum_mv: dict[int, LeadRows] = field(default_factory=dict)  # by mains frequency, if found
