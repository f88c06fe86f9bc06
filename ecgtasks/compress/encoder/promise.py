"""What a target promises for each lead, and the measurement that shows whether it holds."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, floor, inf, sqrt

import numpy as np
from numpy.typing import NDArray

from ecgtasks.compress.result import LeadError
from ecgtasks.compress.target import Target, parse_target
from ecgtasks.core.arrays import Doubles
from ecgtasks.core.compiled import compiled_fast
from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.recording import MISSING, Header, Indices, Lead, Recording, Samples

FAITHFUL_PRDN_PCT = 5.0
FAITHFUL_SECOND_UV = 25.0
LOCAL_FACTOR = 2.5  # a second's RMS error, against the RMS error that the target allows
READ_VALUES = 1 << 19
ROUNDING = 1e-9  # so that 25 µV is five steps of 5 µV, however the step was rounded


@dataclass(frozen=True)
class Promise:
    """Limits on one lead's error, in stored steps. Missing samples count for nothing."""

    rms: float = inf  # over the record
    second_rms: float = inf
    largest: float = inf


@dataclass(frozen=True)
class Moments:
    """The count, mean and spread of a lead's stored values."""

    count: int
    mean: float
    squares: float  # about the mean

    @property
    def deviation(self) -> float:
        return sqrt(self.squares / max(self.count, 1))

    @property
    def rms(self) -> float:
        return sqrt(self.deviation**2 + self.mean**2)


@dataclass(frozen=True)
class Errors:
    """One lead's error, in stored steps."""

    squares: float
    second_rms: float
    largest: float
    moved_gaps: float  # samples that are missing on one side only

    def rms(self, moments: Moments) -> float:
        return sqrt(self.squares / max(moments.count, 1))

    def summary(self, lead: Lead, moments: Moments) -> LeadError:
        rms, step_uv = self.rms(moments), _step_uv(lead)
        return LeadError(
            100 * rms / moments.rms if moments.rms else 0.0,
            100 * rms / moments.deviation if moments.deviation else 0.0,
            rms * step_uv,
            self.second_rms * step_uv,
            self.largest * step_uv,
        )


def promise_of(target: Target, lead: Lead, moments: Moments) -> Promise:
    """Return the limits that a target sets on one lead's error."""
    match target.kind:
        case "faithful":
            rms = FAITHFUL_PRDN_PCT / 100 * moments.deviation
            return Promise(rms, min(FAITHFUL_SECOND_UV / _step_uv(lead), LOCAL_FACTOR * rms))
        case "prdn" | "prd":
            rms = target.value / 100 * (moments.rms if target.kind == "prd" else moments.deviation)
            return Promise(rms, LOCAL_FACTOR * rms)
        case "max-error" | "lossless":
            return Promise(largest=floor(min(target.value / _step_uv(lead) + ROUNDING, 2**32)))
    return Promise()


def second_edges(start: int, stop: int, fs_hz: float) -> Indices:
    """Return the samples where the record's seconds cut a range, with both its ends.

    They are counted from the range's start.
    """
    rate = max(fs_hz, 1.0)
    edges = np.floor(np.arange(floor(start / rate), ceil(stop / rate) + 1) * rate).astype(np.int64)
    return np.concatenate([[start], edges[(start < edges) & (edges < stop)], [stop]]) - start


def moments_of(recording: Recording) -> list[Moments]:
    """Return the moments of each lead, reading the recording piece by piece."""
    moments = np.zeros((len(recording.header.leads), 3))
    for start, stop in _whole_seconds(recording.header):
        _add_moments(moments, _by_lead(recording.read(start, stop)))
    return [Moments(int(count), mean, squares) for count, mean, squares in moments.tolist()]


def errors_of(original: Recording, restored: Recording) -> list[Errors]:
    """Return each lead's error, reading two recordings of one shape piece by piece."""
    errors = np.zeros((len(original.header.leads), 4))
    for start, stop in _whole_seconds(original.header):
        pair = _by_lead(original.read(start, stop)), _by_lead(restored.read(start, stop))
        if not pair[0].shape == pair[1].shape == (len(errors), stop - start):
            raise EcgflowError("a recording gave other samples than its header promised")
        _add_errors(errors, *pair, second_edges(start, stop, original.header.fs_hz))
    return [Errors(*row) for row in errors.tolist()]


@compiled_fast
def _add_moments(moments: Doubles, leads: Samples) -> None:
    """Add more samples to `moments`, which has a row a lead with the fields of `Moments`."""
    for lead in range(len(moments)):
        values, row, count, total, squares = leads[lead], moments[lead], 0, 0, 0.0
        for i in range(len(values)):
            count += values[i] != MISSING
            total += values[i] * (values[i] != MISSING)
        if count:
            mean, both = total / count, row[0] + count
            for i in range(len(values)):
                squares += (values[i] - mean) ** 2 * (values[i] != MISSING)
            row[2] += squares + (mean - row[1]) ** 2 * row[0] * count / both
            row[1] += (mean - row[1]) * (count / both)
            row[0] = both


@compiled_fast
def _add_errors(errors: Doubles, wanted: Samples, got: Samples, edges: Indices) -> None:
    """Add more seconds to `errors`, which has a row a lead with the fields of `Errors`."""
    for lead in range(len(errors)):
        row, original, restored = errors[lead], wanted[lead], got[lead]
        for second in range(len(edges) - 1):
            squares, count, largest, moved = 0.0, 0, 0, 0
            for i in range(np.uint64(edges[second]), np.uint64(edges[second + 1])):
                miss = abs(np.int64(original[i]) - restored[i])
                squares += np.float64(miss) ** 2
                largest = max(largest, miss)
                count += original[i] != MISSING
                moved += (original[i] == MISSING) != (restored[i] == MISSING)
            row[0] += squares
            row[1] = max(row[1], np.sqrt(squares / max(count, 1)))
            row[2] = max(row[2], largest)
            row[3] += moved


def breaches(target: Target, lead: Lead, moments: Moments, errors: Errors) -> Iterator[str]:
    """Yield a message for each limit of the target that a lead's errors exceed."""
    if errors.moved_gaps:
        yield f"lead {lead.name}: the missing samples are not the source's"
        return
    promise, step_uv = promise_of(target, lead, moments), _step_uv(lead)
    for what, found, limit in (
        ("RMS error", errors.rms(moments), promise.rms),
        ("worst second's RMS error", errors.second_rms, promise.second_rms),
        ("largest error", errors.largest, promise.largest),
    ):
        if found > limit:
            yield (
                f"lead {lead.name}: the {what} is {found * step_uv:.5g} µV, "
                f"and {target} allows {limit * step_uv:.5g} µV"
            )


def broken_promises(original: Recording, restored: Recording, target: str) -> list[str]:
    """Return a line for each way in which `restored` misses the target; none if it holds."""
    wanted, got = original.header, restored.header
    if (wanted.n_samples, len(wanted.leads)) != (got.n_samples, len(got.leads)):
        return [
            f"the archive has {got.n_samples} samples of {len(got.leads)} leads, "
            f"and the source {wanted.n_samples} of {len(wanted.leads)}"
        ]
    if _scales(wanted) != _scales(got):
        return ["the archive's rate, gains or baselines are not the source's"]
    leads = zip(wanted.leads, moments_of(original), errors_of(original, restored), strict=True)
    return [line for lead in leads for line in breaches(parse_target(target), *lead)]


def _scales(header: Header) -> tuple[float, list[tuple[float, float]]]:
    return header.fs_hz, [(lead.step_mv, lead.baseline) for lead in header.leads]


def _step_uv(lead: Lead) -> float:
    return 1000 * abs(lead.step_mv)


def _by_lead(samples: Samples) -> NDArray[np.int32]:
    return np.array(samples.T, np.int32, order="C")


def _whole_seconds(header: Header) -> Iterator[tuple[int, int]]:
    """Yield the start and stop of pieces of about READ_VALUES, cut on whole seconds."""
    rate = max(header.fs_hz, 1.0)
    seconds = max(int(READ_VALUES / (rate * len(header.leads))), 1)
    second = 0
    while (start := floor(second * rate)) < header.n_samples:
        second += seconds
        yield start, min(floor(second * rate), header.n_samples)
