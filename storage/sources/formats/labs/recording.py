"""Make one recording from a file's variables, which rarely say more than their shapes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import isclose
from typing import Any

import numpy as np

from ecgtasks.core.leads import usual_name
from storage.sources.channels import Channel, ChosenLeads, choose_leads, given_names
from storage.sources.entry import BadContent, NotAnEcg, OpenRecord, first_few
from storage.sources.formats.intervals import refuse_intervals
from storage.sources.formats.labs import variables as names
from storage.sources.formats.labs.arrays import FEWEST_SAMPLES, Array, ArrayChannel
from storage.sources.formats.labs.variables import FileSettings, Variables, key_of, values_of
from storage.sources.formats.metadata import number, patient_of
from storage.sources.formats.traces import ChannelTrace, assemble
from storage.sources.kinds import ChannelKind, is_other_unit, kind_of
from storage.sources.limits import MOST_CHANNELS
from storage.sources.settings import ReadSettings
from storage.sources.view import with_header_fields

SAMPLES_JUDGED = 4096
_TELLS_NOTHING = (ChannelKind.UNKNOWN, ChannelKind.UNNAMED)


@dataclass(frozen=True)
class _Found:
    """A channel of an array, with what the file says of it."""

    array: Array
    values: ArrayChannel
    name: str
    units: str
    rates_hz: frozenset[float]  # more than one if the file contradicts itself
    is_clock: bool


def recording_in(file: str, found: Variables, settings: ReadSettings) -> OpenRecord:
    """Choose the ECG among a file's variables, and name all others as not archived.

    Raises BadContent where the rate or the layout is in doubt.
    """
    signals = _signals(file, found)
    reader = _Describer(file, FileSettings(found.arrays, signals), settings, len(signals) == 1)
    channels = [channel for array in signals for channel in reader.channels(array)]
    choice = _choose(file, channels, settings)
    chosen = [channels[index] for index in choice.indices]
    traces = [
        ChannelTrace(name, c.values, _rate_hz(c, settings), units=c.units, known_ecg=True)
        for c, name in zip(chosen, choice.names, strict=True)
    ]
    _check_one_recording(chosen, traces)
    record = assemble(file, traces, ReadSettings())
    warnings = (*choice.warnings, *record.warnings, *reader.doubts(channels, chosen))
    age, sex = (reader.text(chosen[0].array, pattern) for pattern in (names.AGE, names.SEX))
    patient = patient_of(age, sex)
    for pattern, value in ((names.AGE, patient.age_years), (names.SEX, patient.sex)):
        if value is not None:
            reader.note_used(chosen[0].array, pattern)

    accounted = reader.used | {array.name for array in signals}
    every = [*(array.name for array in found.arrays if array.size), *found.others]
    unread = (f"the variable {name}" for name in every if name not in accounted)
    return replace(
        record,
        recording=with_header_fields(record.recording, patient=patient),
        warnings=warnings,
        left_out=choice.left_out,
        not_archived=(*record.not_archived, *first_few(unread, "variable")),
    )


def _signals(file: str, found: Variables) -> list[Array]:
    """Return the arrays that may be signals, unless the file is mostly something else."""
    long = [array for array in found.arrays if array.is_long]
    largest = max(long, key=lambda array: array.size, default=None)
    if found.largest_listed and found.largest_listed >= (largest.size if largest else 0):
        raise BadContent("holds a list of arrays; save each recording as a file of its own")
    if largest is None:
        unread = f", and {found.others[0]} is of a type that is not read" if found.others else ""
        raise NotAnEcg(f"{file} holds no array of {FEWEST_SAMPLES} numbers or more{unread}")
    signals = [array for array in long if array.is_recording]
    is_other = kind_of(largest.name) in (ChannelKind.OTHER, ChannelKind.NEURAL)
    if not (largest.is_recording or is_other):
        raise BadContent(
            f"holds an array of {' x '.join(map(str, largest.shape))}; save each recording as a "
            "file of its own, or all as records x samples x leads in .npy, HDF5 or MATLAB's -v7.3"
        )
    if sum(array.size // max(array.shape) for array in signals) > MOST_CHANNELS:
        raise BadContent(f"has more than the limit of {MOST_CHANNELS} channels")
    if not signals:
        raise NotAnEcg(f"{file} holds {largest.name}, and no ECG")
    return signals


class _Describer:
    """Gives each channel its name, units and rate, and remembers which variables that used."""

    def __init__(
        self, file: str, found: FileSettings, settings: ReadSettings, is_alone: bool
    ) -> None:
        self.file, self.found, self.settings = file, found, settings
        self.is_alone = is_alone  # the file has only one array that may be a signal
        self.used: set[str] = set()
        self.unfitting: set[str] = set()  # arrays with more or fewer labels than channels

    def note_used(self, array: Array, pattern: str) -> None:
        self.used.update(setting.name for setting in self.found.of(array, pattern))

    def text(self, array: Array, pattern: str) -> str:
        """Return a setting that has one value, as text; "" if there is none such."""
        values = [value for each in self.found.of(array, pattern) for value in values_of(each)]
        return str(values[0]) if len(values) == 1 else ""

    def channels(self, array: Array) -> Iterator[_Found]:
        channels = array.channels()
        clocks = [_is_clock(channel) for channel in channels]
        labels, units = self._labels(array, clocks), self._units(array, clocks)
        rates_hz = self._rates(array, clocks)
        for fields in zip(channels, labels, units, rates_hz, clocks, strict=True):
            yield _Found(array, *fields)

    def doubts(self, channels: Sequence[_Found], chosen: Sequence[_Found]) -> Iterator[str]:
        lead = chosen[0]
        if any(channel.is_clock and not channel.name for channel in channels):
            yield "a channel that only rises was left out as time; its values were not used"
        if any(channel.array.name in self.unfitting for channel in chosen):
            yield "its labels are more or fewer than its channels, and were not used"
        gains = self.found.of(lead.array, names.GAIN)
        if any(value != 1 for gain in gains for value in values_of(gain)):
            yield f"the gain or scale in {gains[0].name} was not applied"
        rates = self.found.of(lead.array, names.RATE)
        for other in channels if rates else ():
            is_other = kind_of(other.name) not in _TELLS_NOTHING and not other.is_clock
            differs = is_other and len(other.values) != len(lead.values)
            if differs and self.found.of(other.array, names.RATE) is rates:
                yield f"{rates[0].name} was taken as the rate; it may be that of {other.name}"

    def _for_each(self, setting: Array, clocks: Sequence[bool], absent: Any) -> list[Any] | None:
        """Return a setting's value for each channel, or None if their numbers do not fit."""
        values = values_of(setting)
        if len(values) == len(clocks) - 1 and clocks[0]:
            values = [absent, *values]
        if len(values) != len(clocks):
            return None
        self.used.add(setting.name)
        return values

    def _labels(self, array: Array, clocks: Sequence[bool]) -> Sequence[str]:
        count, is_unnamed = len(clocks), kind_of(array.name) in _TELLS_NOTHING
        texts = [setting for setting in self.found.of(array, names.LABELS) if setting.is_text]
        for setting in texts:
            # Beside several signals, one label names a vector only from within its own structure.
            is_own = (
                self.is_alone or count > 1 or _group(setting) in {array.name, _group(array)} - {""}
            )
            if count > 1 == setting.size:  # "I,II,V1"
                listed = np.array(values_of(setting)[0].replace(";", ",").split(","))
                setting = Array.in_memory(setting.name, np.char.strip(listed))
            if is_own and (labels := self._for_each(setting, clocks, "")):
                return labels
        if texts and count > 1:
            self.unfitting.add(array.name)
        is_ecg = kind_of(array.name) is ChannelKind.ECG and not usual_name(array.name)
        may_be_named = (is_unnamed or is_ecg) and (self.is_alone or count > 1)
        if self.settings.lead_names and may_be_named:
            given = iter(given_names(self.file, clocks.count(False), self.settings.lead_names))
            return ["" if is_clock else next(given) for is_clock in clocks]
        stem = "" if self.is_alone and is_unnamed else array.name
        return [f"{stem} {n + 1}" if stem and count > 1 else stem for n in range(count)]

    def _units(self, array: Array, clocks: Sequence[bool]) -> list[str]:
        for setting in (each for each in self.found.of(array, names.UNITS) if each.is_text):
            if setting.size > 1 and (units := self._for_each(setting, clocks, "")):
                return units
            # Beside several signals, a lone "mmHg" is not that of the one called ECG.
            is_shared = not self.is_alone and kind_of(array.name) is ChannelKind.ECG
            if setting.size == 1 and not (is_shared and is_other_unit(values_of(setting)[0])):
                self.used.add(setting.name)
                return values_of(setting) * len(clocks)
        return [""] * len(clocks)

    def _rates(self, array: Array, clocks: Sequence[bool]) -> list[frozenset[float]]:
        stated: list[list[Any]] = []
        for setting in self.found.of(array, names.RATE):
            if len(set(values := values_of(setting))) == 1:
                self.used.add(setting.name)
                stated.append(values[:1] * len(clocks))
            elif each := self._for_each(setting, clocks, 0):
                stated.append(each)
        interval_ms = number(self.text(array, names.INTERVAL))  # as AcqKnowledge exports it
        if interval_ms and self.text(array, names.INTERVAL_UNITS) == "ms":
            stated.append([round(1000 / interval_ms, 9)] * len(clocks))
            self.note_used(array, names.INTERVAL)
            self.note_used(array, names.INTERVAL_UNITS)
        in_hz = [[number(str(v).casefold().removesuffix("hz")) for v in own] for own in stated]
        return [frozenset(filter(None, (own[n] for own in in_hz))) for n in range(len(clocks))]


def _group(array: Array) -> str:
    return array.name.rpartition(".")[0]


def _is_clock(channel: ArrayChannel) -> bool:
    """Return True for values that only rise, as times and sample numbers do."""
    values = channel[:SAMPLES_JUDGED]
    with np.errstate(invalid="ignore"):
        return bool((values[1:] >= values[:-1]).all() and (values[1:] > values[:-1]).sum() > 10)


def _choose(file: str, channels: Sequence[_Found], settings: ReadSettings) -> ChosenLeads:
    longest = max(len(channel.values) for channel in channels)
    described = [
        Channel(c.name, c.units, could_be_signal=len(c.values) == longest, known_other=c.is_clock)
        for c in channels
    ]
    if not (settings.leads or any(channel.rates_hz for channel in channels)):
        starts = [channel.values[:SAMPLES_JUDGED] for channel in channels]
        refuse_intervals(file, described, [s[np.isfinite(s)].astype(float) for s in starts])
    return choose_leads(file, described, settings.leads)


def _rate_hz(channel: _Found, settings: ReadSettings) -> float:
    if len(channel.rates_hz) == 1:
        return min(channel.rates_hz)
    if settings.fs and (not channel.rates_hz or settings.fs in channel.rates_hz):
        return settings.fs
    if not channel.rates_hz:
        raise BadContent("gives its ECG no sampling rate; give it with --fs")
    listed = " and ".join(f"{rate:g} Hz" for rate in sorted(channel.rates_hz))
    raise BadContent(f"gives two sampling rates, {listed}; choose one with --fs")


def _check_one_recording(chosen: Sequence[_Found], traces: Sequence[ChannelTrace]) -> None:
    """Refuse leads that cannot have been recorded together."""
    listed = ", ".join(trace.name for trace in traces[:12])
    durations_s = [len(trace.values) / trace.fs_hz for trace in traces]
    if not isclose(min(durations_s), max(durations_s), rel_tol=1e-9):
        raise BadContent(f"holds arrays of different lengths ({listed}); choose with --leads")
    # "rest.ecg" and "run.ecg" are two recordings, but "I.data" and "II.data" are two leads.
    arrays = {channel.array.name for channel in chosen}
    repeated = len({key_of(name) for name in arrays}) < len(arrays)
    leads = {next(filter(None, map(usual_name, t.name.split("."))), None) for t in traces}
    if repeated and len(leads - {None}) < len(traces):
        raise BadContent(f"seems to hold several recordings ({listed}); choose with --leads")
