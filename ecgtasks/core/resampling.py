"""Bring a signal of any sampling rate to 128 Hz, and read it between its samples."""

from functools import lru_cache
from math import ceil

import numpy as np

from ecgtasks.core.arrays import Floats, Positions
from ecgtasks.core.compiled import compiled_fast

TRACE_HZ = 128  # a power of two, so blocks cut on whole seconds share every coarser grid too
CUTOFF_HZ = 40.0  # keeps the QRS; mains hum at 50 Hz and above is in the stop band
REACH_S = 0.08  # half the filter's length, for a transition from 31 to 49 Hz
TAPS_AT_ONCE = 32  # the compiled loop is slow on what is left over
PHASES = 64  # places each output within a hundredth of an input sample


def resample(leads: Floats, fs_hz: float) -> Floats:
    """Return leads x samples at TRACE_HZ, without what is faster than CUTOFF_HZ.

    The leads must have no gaps. Unlike `resample_poly`, this takes rates that are no fraction.
    """
    filters, reach, length = _filters(fs_hz), _reach(fs_hz), leads.shape[1]
    # Each lead is mirrored through its end points, so that hum and slopes run on without a kink.
    before = np.arange(reach, 0, -1).clip(max=length - 1)
    after = (length - 2 - np.arange(filters.shape[1] - reach)).clip(min=0)
    padded = np.concatenate(
        [2 * leads[:, :1] - leads[:, before], leads, 2 * leads[:, -1:] - leads[:, after]],
        axis=1,
        dtype=np.float32,
    )
    resampled = np.empty((len(leads), ceil(length * TRACE_HZ / fs_hz)), np.float32)
    _interpolate(np.ascontiguousarray(padded), filters, fs_hz / TRACE_HZ, resampled)
    return resampled


def _reach(fs_hz: float) -> int:
    """Return half the filter's length, in samples of the source."""
    return max(ceil(REACH_S * fs_hz), 2)


@lru_cache(maxsize=128)
def _filters(fs_hz: float) -> Floats:
    """Return a Kaiser-windowed sinc for each delay, from none to one whole sample."""
    reach = _reach(fs_hz)
    lags = np.arange(-reach, reach + 1) - np.linspace(0, 1, PHASES + 1)[:, None]
    window = np.i0(4.5 * np.sqrt(1 - (lags / (reach + 1)) ** 2))
    filters = window * np.sinc(2 * min(CUTOFF_HZ / fs_hz, 0.45) * lags)
    filters /= filters.sum(axis=1, keepdims=True)
    return np.pad(filters, ((0, 0), (0, -filters.shape[1] % TAPS_AT_ONCE))).astype(np.float32)


@compiled_fast
def _interpolate(padded: Floats, filters: Floats, step: float, out: Floats) -> None:
    """Fill sample `i` of each lead of `out` from the samples that start at `i * step`."""
    taps = filters.shape[1]
    for lead in range(len(out)):
        samples = padded[lead]
        for i in range(out.shape[1]):
            whole = int(i * step)
            phase = np.uint64(int((i * step - whole) * PHASES + 0.5))
            first = np.uint64(min(whole, len(samples) - taps))
            total = np.float32(0)
            for tap in range(np.uint64(taps)):  # unsigned, or numba's index check stops vectorising
                total += samples[first + tap] * filters[phase, tap]
            out[lead, i] = total


@compiled_fast
def cut(leads: Floats, centres: Positions, before: int, after: int) -> Floats:
    """Return a window around each centre, as centres x leads x samples.

    A centre may lie between two samples; the window is then found by cubic interpolation. Beyond
    its ends, a lead keeps its first or last value.
    """
    length = before + after
    windows = np.empty((len(centres), len(leads), length), np.float32)
    held = np.empty(length + 3, np.float32)
    last = leads.shape[1] - 1
    for beat in range(len(centres)):
        whole = int(np.floor(centres[beat]))
        first, t = whole - before - 1, centres[beat] - whole
        a = np.float32(-t * (t - 1) * (t - 2) / 6)
        b = np.float32((t + 1) * (t - 1) * (t - 2) / 2)
        c = np.float32(-(t + 1) * t * (t - 2) / 2)
        d = np.float32((t + 1) * t * (t - 1) / 6)
        for lead in range(len(leads)):
            if first >= 0 and first + length + 2 <= last:
                x = leads[lead, first:]
            else:
                x = held
                for k in range(length + 3):
                    x[k] = leads[lead, min(max(first + k, 0), last)]
            window = windows[beat, lead]
            for k in range(length):
                window[k] = a * x[k] + b * x[k + 1] + c * x[k + 2] + d * x[k + 3]
    return windows
