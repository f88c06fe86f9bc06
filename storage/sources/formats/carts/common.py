"""What the carts' formats share: lead codes, dates and calibration pulses."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, time

import numpy as np

from ecgtasks.core.blocks import runs_of
from ecgtasks.core.leads import independent_columns
from ecgtasks.core.patient import CartFigures, Patient
from ecgtasks.core.recording import MISSING, ArrayRecording
from storage.sources.entry import NotAnEcg, OpenRecord
from storage.sources.formats.traces import ChannelTrace, assemble
from storage.sources.kinds import ChannelKind, kind_of
from storage.sources.settings import ReadSettings
from storage.sources.view import with_header_fields

# SCP-ECG's numbers, which DICOM, ISO/IEEE 11073 and MFER took over.
LEAD_OF_CODE = {
    **dict(enumerate(("I", "II", "V1", "V2", "V3", "V4", "V5", "V6", "V7"), 1)),
    **dict(enumerate(("V2R", "V3R", "V4R", "V5R", "V6R", "V7R", "X", "Y", "Z", "CC5", "CM5"), 10)),
    **dict(enumerate(("LA", "RA", "LL", *(f"Frank {site}" for site in "IECAMFH")), 21)),
    **dict(enumerate(("III", "aVR", "aVL", "aVF", "-aVR", "V8", "V9", "V8R", "V9R"), 61)),
    **dict(enumerate(("Nehb D", "Nehb A", "Nehb J"), 70)),
}
MEDIAN_BEATS, STATEMENTS = "the median beats", "the cart's statements and annotations"
DETAILS = "the names, ids and settings in its header"
MEDIAN_LABEL = re.compile("MEDIAN|REPRESENT|AVERAGE|TEMPLATE|DOMINANT")
LONGEST_MEDIAN_S = 2.0
LONGEST_STRIP_S = 60.0
SHORTEST_PULSE_S = 0.04
PULSE_TOLERANCE_MV = 0.02  # converters dither it

_COMPACT_TIME = re.compile(r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(?:(\d\d)(?:\.(\d+))?)?)?")


@dataclass
class CartFile:
    """What a reader collects as it goes through a file."""

    traces: list[ChannelTrace] = field(default_factory=list)
    start_time: time | None = None
    start_date: date | None = None
    patient: Patient = field(default_factory=Patient)
    figures: CartFigures = field(default_factory=CartFigures)
    warnings: list[str] = field(default_factory=list)
    not_archived: list[str] = field(default_factory=list)

    def record(self, file: str, settings: ReadSettings) -> OpenRecord:
        """Choose the ECG among the traces, and give it all that was collected."""
        if not self.traces and MEDIAN_BEATS in self.not_archived:
            raise NotAnEcg(f"{file} holds only median beats, and no rhythm strip")
        traces = [  # laboratories' systems file a catheter's channels as leads too
            replace(t, known_ecg=False) if kind_of(t.name) is ChannelKind.CATHETER else t
            for t in self.traces
        ]
        record = assemble(file, traces, settings, (self.start_time, self.start_date))
        recording = with_header_fields(record.recording, patient=self.patient, cart=self.figures)
        header = recording.header
        not_archived = [*record.not_archived, *self.not_archived]
        if header.duration_s <= LONGEST_STRIP_S and all(lead.units for lead in header.leads):
            recording = ArrayRecording(header, recording.read(0, header.n_samples))
            for start, stop in _calibration_pulses(recording):
                recording.samples[start:stop] = MISSING
                not_archived.append("the calibration pulse")
        return replace(
            record,
            recording=recording,
            warnings=(*record.warnings, *self.warnings),
            not_archived=(*not_archived, DETAILS),
        )


def _calibration_pulses(strip: ArrayRecording) -> list[tuple[int, int]]:
    """Find the spans where all leads step from zero to 1 mV and back, with the zeros around."""
    header = strip.header
    signal = header.to_millivolts(strip.samples)
    signal = signal[:, independent_columns([lead.name for lead in header.leads])]
    signal = signal[:, np.ptp(np.nan_to_num(signal), axis=0) > 0]  # an unused lead has no pulse
    if not signal.size:
        return []
    high, zero = (
        runs_of(np.abs(signal - level_mv).max(axis=1) <= PULSE_TOLERANCE_MV) for level_mv in (1, 0)
    )
    edge = max(round(0.01 * header.fs_hz), 2)  # resampling slopes it
    pulses = []
    for start, stop in high[np.diff(high)[:, 0] >= SHORTEST_PULSE_S * header.fs_hz]:
        before = zero[(zero[:, 1] <= start) & (zero[:, 1] >= start - edge)]
        after = zero[(zero[:, 0] >= stop) & (zero[:, 0] <= stop + edge)]
        if (len(before) or start == 0) and (len(after) or stop == len(signal)):
            pulses.append((int(min(before[:, 0], default=0)), int(max(after[:, 1], default=stop))))
    return pulses


def date_of(fields: Sequence[int]) -> date | None:
    """Make a date from year, month and day; return None if there is no such day."""
    try:
        return date(*fields)
    except (ValueError, TypeError):
        return None


def time_of(fields: Sequence[int]) -> time | None:
    """Make a time from hour, minute, second and perhaps microsecond; None if there is none such."""
    try:
        return time(*fields) if len(fields) >= 3 else None  # type: ignore[arg-type]
    except ValueError:
        return None


def compact_start(text: str) -> tuple[time | None, date | None]:
    """Read HL7's and DICOM's YYYYMMDDHHMMSS.FFF as local time, dropping any zone after it."""
    if not (match := _COMPACT_TIME.match(text.strip())):
        return None, None
    *fields, fraction = match.groups("0")
    numbers = [*map(int, fields), int(fraction.ljust(6, "0")[:6])]
    return time_of(numbers[3:]) if match[4] else None, date_of(numbers[:3])
