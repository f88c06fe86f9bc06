"""What the stage returns. Times are seconds from the record's start; None is "not known"."""

from dataclasses import dataclass

from ecgtasks.findings import FINDING_KINDS, NO_GAPS, Gap, gaps


@dataclass(frozen=True)
class Statement:
    """What was concluded about one kind of finding."""

    kind: str  # a key of FINDING_KINDS
    probability: float | None  # the chance, from 0 to 1, that an expert would state it
    stated: bool
    evidence: str  # the measurements that bear on it, such as "QRS 142 ms"

    @property
    def title(self) -> str:
        return FINDING_KINDS[self.kind].title

    @property
    def is_abnormal(self) -> bool:
        return FINDING_KINDS[self.kind].level != "normal"


@dataclass(frozen=True)
class LeadAmplitudes:
    """One lead's median beat, measured against its PR segment. Below that level is negative.

    A Q, R or S wave that the lead does not have is 0. A QS complex counts as a Q wave.
    """

    lead: int  # its index among the leads that were analysed
    p_uv: float | None  # the larger of its upward and downward peaks
    q_uv: float
    r_uv: float
    s_uv: float
    j_uv: float  # at the J point, where the QRS ends
    st_uv: float  # `st_point_ms` after that
    t_uv: float | None  # like `p_uv`
    q_ms: float


@dataclass(frozen=True)
class Reading:
    """All that the stage takes from the signal. The statements are concluded from it."""

    stretches_s: tuple[tuple[float, float], ...] = ()  # those that the median beat came from
    amplitudes: tuple[LeadAmplitudes, ...] = ()
    scores: tuple[float, ...] = ()  # log-odds of LEARNED_KINDS; none without eight good leads


@dataclass(frozen=True)
class Diagnosis:
    """What a record's typical beat shows."""

    statements: tuple[Statement, ...]  # each kind that was looked for, in a cart's order
    amplitudes: tuple[LeadAmplitudes, ...]  # each lead that could be read
    not_examined: tuple[str, ...]  # keys of GAPS: why other kinds were not looked for

    @property
    def stated(self) -> tuple[Statement, ...]:
        """The statements that hold."""
        return tuple(one for one in self.statements if one.stated)

    @property
    def gaps(self) -> tuple[Gap, ...]:
        """The kinds that were not looked for, by reason."""
        return gaps(self.gap_codes)

    @property
    def gap_codes(self) -> str:
        """`not_examined` as a row has it."""
        return ";".join(self.not_examined) or NO_GAPS

    @property
    def warning(self) -> str:
        """What a user must be told about this result; empty if nothing."""
        doubts = (one.evidence for one in self.statements if one.kind == "doubtful_rate")
        return "".join(f"is the sampling rate right? {evidence}" for evidence in doubts)
