"""Work out sampling rates, and bring leads that have their own rates to a common one."""

from collections.abc import Callable, Sequence
from math import lcm

import numpy as np

from ecgtasks.core.recording import MISSING, Header, Samples
from storage.sources.entry import BadContent
from storage.sources.limits import HIGHEST_FS_HZ

LARGEST_RATE_FACTOR = 4  # over the fastest lead, to find a rate that holds every lead's samples


def rate_of_interval(interval_s: float) -> float:
    """Return the rate that a rounded sampling interval stands for: 1667 µs is 600 Hz."""
    if not 1e-9 < interval_s < 1e6:
        raise BadContent(f"has a sampling interval of {interval_s:g} s")
    rate_hz = 1 / interval_s
    if abs(rate_hz - round(rate_hz, 4)) < 1e-9:
        return round(rate_hz, 4)
    digits, exponent = f"{interval_s:.9e}".split("e")
    decimals = len(digits.rstrip("0")) - 2
    last_digit_s = 10.0 ** (int(exponent) - decimals)
    for whole in (round(rate_hz, -2), round(rate_hz, -1), round(rate_hz, 0)):
        if decimals >= 2 and whole and abs(1 / whole - interval_s) < last_digit_s:
            return whole
    return rate_hz


def common_count(counts: Sequence[int], frames_hz: float) -> int:
    """Choose the samples a frame for leads that each have one of `counts`.

    That is their least common multiple, which keeps every sample, unless it is too large.
    """
    multiple = lcm(*counts)
    near = multiple <= LARGEST_RATE_FACTOR * max(counts) and multiple * frames_hz <= HIGHEST_FS_HZ
    return multiple if near else max(counts)


def rate_warnings(
    names: Sequence[str], counts: Sequence[int], common: int, frames_hz: float
) -> list[str]:
    """Return a warning for each lead that is interpolated to `common` samples a frame."""
    return [
        f"{name} was interpolated from {count * frames_hz:g} Hz to {common * frames_hz:g} Hz; "
        + ("its samples are not kept exactly" if common % count else "all its samples are kept")
        for name, count in zip(names, counts, strict=True)
        if count != common
    ]


def rate_losses(names: Sequence[str], counts: Sequence[int], common: int) -> list[str]:
    """Return a phrase for each lead whose own samples are not among the interpolated ones."""
    inexact = (name for name, count in zip(names, counts, strict=True) if common % count)
    return [f"the samples of {name} at its own rate" for name in inexact]


def read_by_frames(
    header: Header,
    frames: Callable[[int, int], Sequence[Samples]],
    per_frame: int,
    at_once: int,
    start: int,
    stop: int,
) -> Samples:
    """Read a range of samples through `frames`, which gives a range of frames of each lead."""
    samples = np.empty((stop - start, len(header.leads)), np.int32)
    last = -(-stop // per_frame)
    for low in range(start // per_frame, last, at_once):
        high = min(low + at_once, last)
        after = min(high + 1, header.n_samples // per_frame)  # one more, to interpolate towards
        part = _side_by_side(frames(low, after), per_frame)
        first, end = max(start, low * per_frame), min(stop, high * per_frame)
        samples[first - start : end - start] = part[first - low * per_frame :][: end - first]
    return samples


def _side_by_side(channels: Sequence[Samples], common: int) -> Samples:
    """Put channels, each of frames x its own samples, side by side at `common` samples a frame.

    Slower ones are interpolated along straight lines, and hold their last value at the end.
    """
    samples = np.empty((len(channels[0]) * common, len(channels)), np.int32)
    for column, channel in enumerate(channels):
        values, count = channel.reshape(-1), channel.shape[1]
        if count != common:
            before, part = np.divmod(np.arange(len(samples)) * count, common)
            left = values[before]
            right = values[np.minimum(before + (part > 0), len(values) - 1)]
            between = np.rint(left + (right - left.astype(np.float64)) * (part / common))
            values = np.where(left == MISSING, MISSING, np.where(right == MISSING, left, between))
        samples[:, column] = values
    return samples
