"""Tell a list of RR intervals from an ECG, in a file that states no sampling rate."""

import re
from collections.abc import Sequence

import numpy as np

from ecgtasks.core.arrays import Doubles
from storage.sources.channels import Channel
from storage.sources.entry import MalformedRecord, NotAnEcg
from storage.sources.kinds import ChannelKind, as_words, kind_of
from storage.sources.units import voltage_unit

FEWEST_INTERVALS = 10
POSSIBLE_S = (0.2, 3.0)
SMALLEST_CHANGE = 0.004  # of an interval, from beat to beat; a converter's counts change less
_INTERVALS_NAME = re.compile(r"(?<![a-z])(?:rri?|r r|nni?|ibi|ppi|inter ?beat)s?(?![a-z])")


def refuse_intervals(file: str, channels: Sequence[Channel], values: Sequence[Doubles]) -> None:
    """Raise an error that says so, if these channels hold RR intervals and no ECG."""
    kinds = [kind_of(channel.name, channel.units) for channel in channels]
    if ChannelKind.ECG in kinds or any(voltage_unit(channel.units) for channel in channels):
        return
    # A table of patients may have such values too, but they have a name and are no waveform.
    candidates = [
        (channel, own)
        for channel, kind, own in zip(channels, kinds, values, strict=True)
        if kind is ChannelKind.UNNAMED or (kind is ChannelKind.UNKNOWN and channel.could_be_signal)
    ]
    if any(_has_complexes(own) for _, own in candidates):
        return
    if any(_INTERVALS_NAME.search(as_words(channel.name)) for channel in channels):
        raise NotAnEcg(f"{file} holds RR intervals, and no ECG")
    for channel, own in candidates:
        if _could_be_intervals(own):
            raise (MalformedRecord if channel.could_be_signal else NotAnEcg)(
                f"{file} seems to hold RR intervals, not the samples of an ECG; "
                "if it is an ECG after all, choose its channel with --leads"
            )


def _has_complexes(values: Doubles) -> bool:
    """Return True if a few steep slopes of several values stand out, as QRS complexes do."""
    steps = np.diff(values / max(np.abs(values).max(initial=0), 1e-30))
    energy = (steps**2).sum()
    is_sloping = (steps[1:] * steps[:-1]).sum() > 0.2 * energy
    return bool(is_sloping and len(steps) * (steps**4).sum() > 5 * energy**2)


def _could_be_intervals(values: Doubles) -> bool:
    """Return True for values of an interval's size, in s or ms, that jump from one to the next."""
    if len(values) < FEWEST_INTERVALS:
        return False
    seconds = values / 1000 if np.median(values) > POSSIBLE_S[1] else values
    if np.mean((POSSIBLE_S[0] <= seconds) & (seconds <= POSSIBLE_S[1])) < 0.97:
        return False
    usual, steps = np.median(seconds), np.diff(seconds)
    zigzags = (steps[1:] * steps[:-1]).sum() < 0
    is_rough = np.abs(steps).mean() > 0.3 * np.abs(seconds - usual).mean()
    return bool(np.median(np.abs(steps)) >= SMALLEST_CHANGE * usual and (zigzags or is_rough))
