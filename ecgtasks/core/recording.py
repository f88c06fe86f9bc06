"""A recording as every stage and reader sees it: a header, and integer samples on request."""

from dataclasses import dataclass, field, replace
from datetime import date, time
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgtasks.core.patient import CartFigures, Patient

Samples = NDArray[np.int32]  # stored values, samples x leads; MISSING where there is none
Signal = NDArray[np.float32]  # millivolts, samples x leads; NaN where there is none
Indices = NDArray[np.int64]  # sample numbers, ascending

MISSING = -(2**31)
MILLIVOLTS_IN = {"V": 1e3, "mV": 1.0, "uV": 1e-3, "nV": 1e-6}


@dataclass(frozen=True)
class Lead:
    """One channel. A stored value stands for `(value - baseline) / gain`, in `units`."""

    name: str
    gain: float
    baseline: float = 0.0
    units: str = "mV"  # a key of MILLIVOLTS_IN
    bits: int = 16  # the source's resolution, which compression ratios are counted against

    @property
    def step_mv(self) -> float:
        """The millivolts in one stored step; negative if the lead is stored upside down."""
        return MILLIVOLTS_IN[self.units] / self.gain


@dataclass(frozen=True, slots=True)
class Event:
    """A note that came with a recording, such as an EDF+ annotation or a row of BIDS events."""

    start_s: float  # from the first sample
    duration_s: float | None  # None for a moment
    label: str


@dataclass(frozen=True)
class Header:
    """All that is known of a recording but its samples. It never holds the record's name."""

    fs_hz: float
    n_samples: int
    leads: tuple[Lead, ...]
    start_time: time | None = None
    start_date: date | None = None
    comments: tuple[str, ...] = ()
    # The context of the recording: what its source says besides the signal.
    patient: Patient = field(default_factory=Patient)
    cart: CartFigures = field(default_factory=CartFigures)
    events: tuple[Event, ...] = ()  # in order of time

    @property
    def duration_s(self) -> float:
        return self.n_samples / self.fs_hz

    @property
    def original_bytes(self) -> int:
        """The samples' size at the source's resolution. Compression ratios are relative to it."""
        return -(-self.n_samples * sum(lead.bits for lead in self.leads) // 8)

    def to_millivolts(self, samples: Samples) -> Signal:
        """Convert stored values to millivolts, with NaN for MISSING."""
        signal = np.empty(samples.shape, np.float32)
        for column, lead in enumerate(self.leads):
            signal[:, column] = (samples[:, column] - float(lead.baseline)) * lead.step_mv
        signal[samples == MISSING] = np.nan
        return signal

    def without_context(self) -> "Header":
        """Return the header without its patient, cart's figures and events.

        That is the part that a record's `content` digest covers, in every release.
        """
        return replace(self, patient=Patient(), cart=CartFigures(), events=())

    def context_to_json(self) -> dict[str, Any]:
        """Return the patient, the cart's figures and the events, leaving out what is not known."""
        context = {
            "patient": {name: v for name, v in vars(self.patient).items() if v is not None},
            "cart": {name: v for name, v in vars(self.cart).items() if v is not None},
            "events": [[event.start_s, event.duration_s, event.label] for event in self.events],
        }
        return {name: value for name, value in context.items() if value}

    def with_context(self, fields: dict[str, Any]) -> "Header":
        """Undo `context_to_json`. Fields that a later release may add are ignored."""
        patient, cart = fields.get("patient", {}), fields.get("cart", {})
        return replace(
            self,
            patient=Patient(*map(patient.get, vars(Patient()))),
            cart=CartFigures(*map(cart.get, vars(CartFigures()))),
            events=tuple(Event(*event[:3]) for event in fields.get("events", ())),
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "fs_hz": self.fs_hz,
            "n_samples": self.n_samples,
            "leads": tuple(dict(vars(lead)) for lead in self.leads),
            "start_time": self.start_time and self.start_time.isoformat(),
            "start_date": self.start_date and self.start_date.isoformat(),
            "comments": self.comments,
            **self.context_to_json(),
        }

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Header":
        return cls(
            fields["fs_hz"],
            fields["n_samples"],
            tuple(Lead(**lead) for lead in fields["leads"]),
            fields["start_time"] and time.fromisoformat(fields["start_time"]),
            fields["start_date"] and date.fromisoformat(fields["start_date"]),
            tuple(fields["comments"]),
        ).with_context(fields)


class Recording(Protocol):
    """Anything that has a header and can read a range of its samples."""

    @property
    def header(self) -> Header: ...

    def read(self, start: int, stop: int) -> Samples:
        """Return the samples of any range, any number of times. Callers do not write to them."""
        ...


@dataclass(frozen=True)
class ArrayRecording:
    """A recording held in memory."""

    header: Header
    samples: Samples

    def read(self, start: int, stop: int) -> Samples:
        return self.samples[start:stop]


def as_signal(signal_mv: ArrayLike, fs_hz: float) -> Signal:
    """Check what a caller passed to a stage, and give it as float32, samples x leads."""
    if not 0 < fs_hz < np.inf:
        raise ValueError(f"fs_hz must be a positive number, not {fs_hz}")
    signal = np.ascontiguousarray(signal_mv, dtype=np.float32)
    if signal.ndim == 1:
        signal = signal[:, None]
    if signal.ndim != 2 or signal.size == 0 or signal.shape[1] > max(len(signal), 64):
        raise ValueError(f"signal_mv must be samples, or samples x leads; got {signal.shape}")
    infinite = np.isinf(signal)
    return np.where(infinite, np.float32(np.nan), signal) if infinite.any() else signal
