"""What the encoder measured, by decoding what it wrote."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LeadError:
    """How far one restored lead is from the original."""

    prd_pct: float
    prdn_pct: float
    rms_uv: float
    worst_second_uv: float  # the largest RMS error of any second
    max_uv: float


@dataclass(frozen=True)
class Compression:
    """An archive's size and errors."""

    target: str
    archive_bytes: int
    original_bytes: int  # samples x each lead's bits
    errors: tuple[LeadError, ...]  # one for each lead
    convergence: tuple[float, ...] = ()  # the search's best cost after each generation
    warnings: tuple[str, ...] = ()  # such as a ratio that could not be met

    @property
    def ratio(self) -> float:
        return self.original_bytes / self.archive_bytes
