"""Choose the ECG leads among a file's channels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from math import inf

from storage.sources.decoding import name_key
from storage.sources.entry import MalformedRecord, NotAnEcg, counted
from storage.sources.kinds import BELT_WORD, ChannelKind, as_words, is_other_unit, kind_of
from storage.sources.limits import LOWEST_FS_HZ, MOST_LEADS
from storage.sources.units import voltage_unit


@dataclass(frozen=True)
class Channel:
    """What a file says of one of its channels."""

    name: str
    units: str  # as the file spells them
    fs_hz: float | None = None
    sensor: str = ""  # EDF's transducer field
    could_be_signal: bool = True  # False where its values have been seen to be no waveform
    known_ecg: bool = False
    known_other: bool = False  # the file says that it is not ECG


@dataclass(frozen=True)
class ChosenLeads:
    """The channels that are read as ECG, and the names of the others."""

    indices: tuple[int, ...]
    names: tuple[str, ...]  # of those chosen; never empty strings
    left_out: tuple[str, ...]
    warnings: tuple[str, ...]


def choose_leads(file: str, channels: Sequence[Channel], wanted: Sequence[str]) -> ChosenLeads:
    """Choose the channels in `wanted`, or else the ECG leads. Raises NotAnEcg if there are none."""
    kinds = _kinds(channels)
    labels = [channel.name or f"channel {index + 1}" for index, channel in enumerate(channels)]
    listed = ", ".join(labels[:12]) + (", ..." if len(labels) > 12 else "")
    chosen, warnings = _recognised(channels, kinds), []
    if wanted:
        named = _named(channels, wanted)
        if chosen and not named:
            raise MalformedRecord(f"{file} has none of the channels in --leads; it has {listed}")
        chosen = named
    elif doubtful := [labels[index] for index in chosen if kinds[index] is ChannelKind.UNKNOWN]:
        warnings.append(f"no channel is named as ECG; took {', '.join(doubtful)} (set --leads)")
    if not chosen:
        hint = f" (its channels are {listed}; --leads can name one)" if channels else ""
        raise NotAnEcg(f"{file} holds no ECG{hint}")
    if len(chosen) > MOST_LEADS:
        raise MalformedRecord(
            f"{file} has {len(chosen)} leads; the limit is {MOST_LEADS} (choose with --leads)"
        )
    return ChosenLeads(
        tuple(chosen),
        tuple(channels[index].name or f"ECG{index + 1}" for index in chosen),
        tuple(label for index, label in enumerate(labels) if index not in chosen),
        tuple(warnings),
    )


def given_names(file: str, count: int, names: Sequence[str]) -> Sequence[str]:
    """Return the user's --lead-names for a file's `count` unnamed channels; or fail."""
    if len(names) != count:
        raise MalformedRecord(
            f"{file} has {counted(count, 'channel')}, but --lead-names gives {len(names)}"
        )
    return names


def _kinds(channels: Sequence[Channel]) -> list[ChannelKind]:
    """Tell what each channel holds, in the light of its neighbours."""
    kinds = [
        ChannelKind.OTHER
        if c.known_other
        else ChannelKind.ECG
        if c.known_ecg
        else kind_of(c.name, c.units, c.sensor)
        for c in channels
    ]
    if ChannelKind.CATHETER in kinds:  # then CS5 is the fifth pole in the coronary sinus
        for index, channel in enumerate(channels):
            if as_words(channel.name) in ("cs5", "cs 5") and not channel.known_ecg:
                kinds[index] = ChannelKind.CATHETER
    if ChannelKind.BODY_SITE in kinds:
        leads_hz = [
            c.fs_hz or 0 for c, kind in zip(channels, kinds, strict=True) if kind is ChannelKind.ECG
        ]
        has_belts = any(BELT_WORD.search(as_words(channel.name)) for channel in channels)
        for index, channel in enumerate(channels):
            slower = (channel.fs_hz or inf) < min(leads_hz, default=0)
            if kinds[index] is ChannelKind.BODY_SITE:
                kinds[index] = ChannelKind.OTHER if has_belts or slower else ChannelKind.UNNAMED
    # C1 to C6 are places on the scalp; but beside the limb leads alone, they are on the chest.
    names = [
        as_words(c.name)
        for c, kind in zip(channels, kinds, strict=True)
        if kind is ChannelKind.NEURAL
    ]
    if sorted(names) == ["c1", "c2", "c3", "c4", "c5", "c6"] and ChannelKind.ECG in kinds:
        return [ChannelKind.ECG if kind is ChannelKind.NEURAL else kind for kind in kinds]
    return kinds


def _is_slow(channel: Channel) -> bool:
    return channel.fs_hz is not None and channel.fs_hz < LOWEST_FS_HZ


def _recognised(channels: Sequence[Channel], kinds: Sequence[ChannelKind]) -> list[int]:
    taken = {ChannelKind.ECG}
    is_optical = any("ambient" in channel.name.casefold() for channel in channels)
    if not is_optical and {ChannelKind.NEURAL, ChannelKind.CATHETER}.isdisjoint(kinds):
        taken |= (
            {ChannelKind.UNNAMED}
            if ChannelKind.ECG in kinds
            else {ChannelKind.UNNAMED, ChannelKind.UNKNOWN}
        )
    chosen = [
        index
        for index, (channel, kind) in enumerate(zip(channels, kinds, strict=True))
        if kind is ChannelKind.ECG
        or (kind in taken and channel.could_be_signal and not _is_slow(channel))
    ]
    # Some programs export each lead twice: calibrated, and as counts without units.
    chosen = [index for index in chosen if "uncal" not in channels[index].name.casefold()] or chosen
    units = {index: voltage_unit(channels[index].units) for index in chosen}
    calibrated = {
        channels[i].name: units[i] for i in chosen if units[i] and kinds[i] is ChannelKind.ECG
    }
    chosen = [index for index in chosen if units[index] or channels[index].name not in calibrated]
    if calibrated and "V" not in calibrated.values():  # a recorder's spare input is in volts
        chosen = [index for index in chosen if units[index] != "V"]
    return [index for index in chosen if not _is_slow(channels[index])] or chosen


def _named(channels: Sequence[Channel], wanted: Sequence[str]) -> list[int]:
    names = [name_key(channel.name) for channel in channels]
    found: set[int] = set()
    for given in (name_key(item).strip() for item in wanted):
        for item in [given] if given in names else [part.strip() for part in given.split(",")]:
            matches = [i for i, name in enumerate(names) if name == item or fnmatchcase(name, item)]
            if not matches and item.isdecimal() and 1 <= int(item) <= len(names):
                matches = [int(item) - 1]
            elif not matches:  # V1 is also "ECG V1"
                matches = [
                    i
                    for i, name in enumerate(names)
                    if re.fullmatch(rf"e[ck]g\w*[ _-]{re.escape(item)}", name)
                ]
            found.update(matches)
    # Pressure is not ECG under any name.
    return [i for i in sorted(found) if not is_other_unit(channels[i].units)]
