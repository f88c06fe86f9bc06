"""One recording from the channels that a reader has found, each with its own scale and timing."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, time
from fractions import Fraction
from math import isclose, lcm
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.arrays import Doubles
from ecgtasks.core.leads import EIGHT_LEADS, TWELVE_LEADS, usual_names
from ecgtasks.core.recording import MISSING, Header, Lead, Samples
from storage.sources.channels import Channel, choose_leads
from storage.sources.clock import later_start
from storage.sources.entry import BadContent, OpenRecord
from storage.sources.formats.steps import Steps, find_steps, step_losses
from storage.sources.limits import MOST_CHANNELS, SPARSEST_STRIP, check_gaps, check_size
from storage.sources.rates import common_count, rate_losses, rate_warnings, read_by_frames
from storage.sources.settings import ReadSettings
from storage.sources.units import voltage_unit

VALUES_AT_ONCE = 2**17


class Values(Protocol):
    """A channel's values, in memory or in a file. They are sliced like an array."""

    @property
    def dtype(self) -> np.dtype: ...

    def __len__(self) -> int: ...

    def __getitem__(self, span: slice, /) -> NDArray[Any]: ...


@dataclass(frozen=True)
class ChannelTrace:
    """An unbroken run of one channel. A value stands for `value * step + origin`, in `units`."""

    name: str
    values: Values
    fs_hz: float
    step: float = 1.0
    units: str = ""  # as the file spells them
    origin: float = 0.0
    start_s: float = 0.0
    missing: float | None = None  # the value that stands for no sample
    bits: int = 0  # where fewer are used than the values' type has
    known_ecg: bool = False
    known_other: bool = False  # the file says that it is not ECG, or not valid

    @property
    def first(self) -> int:
        return round(self.start_s * self.fs_hz)

    @property
    def end(self) -> int:
        return self.first + len(self.values)

    @property
    def coding(self) -> tuple[object, ...]:
        return self.fs_hz, self.step, self.units, self.origin, self.values.dtype, self.known_other


def assemble(
    file: str,
    traces: Sequence[ChannelTrace],
    settings: ReadSettings,
    origin: tuple[time | None, date | None] = (None, None),
) -> OpenRecord:
    """Choose the ECG among a file's traces, and place it on one time axis.

    Traces of one name and scale that follow one another are one lead. What no trace covers is
    missing. A twelve-lead set is put in its usual order. `origin` is the time and the date from
    which the traces count their starts.
    """
    channels = _channels([trace for trace in traces if len(trace.values)])
    heads = [channel[0] for channel in channels]
    described = [
        Channel(t.name, t.units, t.fs_hz, known_ecg=t.known_ecg, known_other=t.known_other)
        for t in heads
    ]
    choice = choose_leads(file, described, settings.leads)
    order = _usual_order(choice.names)
    chosen = [channels[choice.indices[position]] for position in order]
    names = _distinct([choice.names[position] for position in order])

    rates = [channel[0].fs_hz for channel in chosen]
    check_size(file, max(rates), 1)
    counts = _samples_per_frame(rates)
    frames_hz = max(rates) / max(counts)
    per_frame = common_count(counts, frames_hz)
    warnings = [*choice.warnings, *rate_warnings(names, counts, per_frame, frames_hz)]
    first_s = min(channel[0].start_s for channel in chosen)
    chosen = [[replace(t, start_s=t.start_s - first_s) for t in channel] for channel in chosen]
    n_frames = max(-(-c[-1].end // count) for c, count in zip(chosen, counts, strict=True))
    fs_hz = max(rates) * (per_frame / max(counts))
    check_size(file, fs_hz, n_frames * per_frame)
    recorded_s = max(sum(len(t.values) / t.fs_hz for t in channel) for channel in chosen)
    check_gaps(file, fs_hz, n_frames * per_frame, round(recorded_s * fs_hz), SPARSEST_STRIP)

    leads = [_Lead.of(name, channel) for name, channel in zip(names, chosen, strict=True)]
    doubts, outliers = step_losses(names, [lead.steps for lead in leads])
    described_leads = tuple(lead.described for lead in leads)
    header = Header(fs_hz, n_frames * per_frame, described_leads, *later_start(*origin, first_s))
    return OpenRecord(
        _Traces(header, leads, counts, per_frame),
        (*warnings, *doubts),
        choice.left_out,
        (*outliers, *rate_losses(names, counts, per_frame)),
        rounding_steps=tuple(lead.steps.rounding_steps for lead in leads),
    )


def _channels(traces: Sequence[ChannelTrace]) -> list[list[ChannelTrace]]:
    """Group traces into channels, in the file's order; each has its traces in order of time."""
    if not traces:
        raise BadContent("holds no samples")
    for trace in traces:
        if not (1e-6 < trace.fs_hz < 1e9 and abs(trace.start_s) < 1e12):
            raise BadContent(f"gives {trace.name or 'a channel'} no possible rate or start")
    by_name: dict[str, list[list[ChannelTrace]]] = defaultdict(list)
    found: dict[int, list[ChannelTrace]] = {}
    for index, trace in sorted(enumerate(traces), key=lambda t: (t[1].start_s, -len(t[1].values))):
        alike = [channel for channel in by_name[trace.name] if channel[-1].coding == trace.coding]
        if free := next((channel for channel in alike if channel[-1].end <= trace.first), None):
            free.append(trace)
        elif not any(_is_excerpt(trace, channel[-1]) for channel in alike):
            found[index] = [trace]
            by_name[trace.name].append(found[index])
        if len(found) > MOST_CHANNELS:
            raise BadContent(f"has more than the limit of {MOST_CHANNELS} channels")
    return [found[index] for index in sorted(found)]


def _is_excerpt(part: ChannelTrace, whole: ChannelTrace) -> bool:
    """Return True if `part` only repeats some seconds of `whole`, as in a printout's layout."""
    skipped, length = part.first - whole.first, len(part.values)
    return length < min(len(whole.values), VALUES_AT_ONCE) and np.array_equal(
        part.values[:], whole.values[skipped : skipped + length]
    )


def _usual_order(names: Sequence[str]) -> list[int]:
    usual = usual_names(names)
    twelve = TWELVE_LEADS if set(EIGHT_LEADS) <= set(usual) else ()
    first = [usual.index(name) for name in twelve if name in usual]
    return first + [position for position in range(len(names)) if position not in first]


def _distinct(names: Sequence[str]) -> list[str]:
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return distinct


def _samples_per_frame(rates_hz: Sequence[float]) -> list[int]:
    shares = [Fraction(rate / max(rates_hz)).limit_denominator(1024) for rate in rates_hz]
    common = lcm(*(share.denominator for share in shares))
    exact = all(isclose(s * max(rates_hz), r) for s, r in zip(shares, rates_hz, strict=True))
    if not exact or common > 1024:
        listed = ", ".join(f"{rate:g}" for rate in sorted(set(rates_hz)))
        raise BadContent(f"has leads at unrelated rates ({listed} Hz); choose with --leads")
    return [int(share * common) for share in shares]


@dataclass(frozen=True)
class _Lead:
    """A channel that is read as 32-bit integers."""

    described: Lead
    traces: Sequence[ChannelTrace]
    steps: Steps

    @classmethod
    def of(cls, name: str, traces: Sequence[ChannelTrace]) -> "_Lead":
        def pieces() -> Iterator[Doubles]:
            for trace in traces:
                for start in range(0, len(trace.values), VALUES_AT_ONCE):
                    values = trace.values[start : start + VALUES_AT_ONCE]
                    yield values[_present(trace, values)].astype(np.float64)

        head, dtype = traces[0], traces[0].values.dtype
        if not (1e-15 < abs(head.step) < 1e15 and abs(head.origin) < 1e15):
            raise BadContent(f"gives {name} no possible scale")
        if np.can_cast(dtype, np.int32):
            steps = Steps(1.0, 0.0, head.bits or 8 * dtype.itemsize)
        else:
            steps = find_steps(name, pieces, float(np.finfo(dtype).eps) if dtype.kind == "f" else 0)
        gain, units = steps.scale / head.step, voltage_unit(head.units) or ""
        return cls(
            Lead(name, gain, steps.shift - head.origin * gain, units, steps.bits), traces, steps
        )

    def read(self, start: int, stop: int) -> Samples:
        samples = np.full(stop - start, MISSING, np.int32)
        index = max(bisect_right(self.traces, start, key=lambda trace: trace.first) - 1, 0)
        while index < len(self.traces) and (trace := self.traces[index]).first < stop:
            low, high = max(start, trace.first), min(stop, trace.end)
            if low < high:
                values = trace.values[low - trace.first : high - trace.first]
                present = _present(trace, values)
                values = values[present]
                if not np.can_cast(values.dtype, np.int32):
                    values = self.steps.stored(values.astype(np.float64))
                samples[low - start : high - start][present] = values
            index += 1
        return samples


def _present(trace: ChannelTrace, values: NDArray[Any]) -> NDArray[np.bool_]:
    finite = np.isfinite(values)
    with np.errstate(invalid="ignore"):  # a signalling NaN
        return finite if trace.missing is None else finite & (values != trace.missing)


@dataclass(frozen=True)
class _Traces:
    header: Header
    leads: Sequence[_Lead]
    counts: Sequence[int]  # each lead's own samples in a frame
    per_frame: int

    def read(self, start: int, stop: int) -> Samples:
        at_once = max(VALUES_AT_ONCE // self.per_frame, 1)
        return read_by_frames(self.header, self._frames, self.per_frame, at_once, start, stop)

    def _frames(self, start: int, stop: int) -> list[Samples]:
        return [
            lead.read(start * count, stop * count).reshape(-1, count)
            for lead, count in zip(self.leads, self.counts, strict=True)
        ]
