"""Samples under another header than their own."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

from ecgtasks.core.recording import ArrayRecording, Header, Recording, Samples

MOST_HELD_VALUES = 2**18  # twelve leads for twenty seconds at 1000 Hz


class SampleSource(Protocol):
    def read(self, start: int, stop: int) -> Samples: ...


@dataclass(frozen=True)
class RecordingView:
    """A recording from sample `start` on, as far as `header` says."""

    header: Header
    whole: SampleSource
    start: int = 0

    def read(self, start: int, stop: int) -> Samples:
        return self.whole.read(self.start + start, self.start + min(stop, self.header.n_samples))


def with_header_fields(recording: Recording, **fields: Any) -> Recording:
    """Return the same samples under a header in which these fields are replaced."""
    return RecordingView(replace(recording.header, **fields), recording)


def under_header(header: Header, samples: SampleSource, *, may_read: bool) -> Recording:
    """Make a recording of these samples. A strip is decoded now, once for all later reads."""
    if may_read and header.n_samples * len(header.leads) <= MOST_HELD_VALUES:
        return ArrayRecording(header, samples.read(0, header.n_samples))
    return RecordingView(header, samples)
