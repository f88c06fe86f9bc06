"""From a column of times to a sampling rate.

Times are rounded, or jitter. So rows are taken as evenly spaced, and a long step is a gap only if
the delay lasts. `packets` has the case in which many rows share one time.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from math import isclose, log10

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ecgtasks.core.arrays import Doubles
from ecgtasks.core.recording import Indices
from storage.sources.entry import MalformedRecord
from storage.sources.formats.text.packets import (
    SMALLEST_PACKET,
    PacketTimes,
    first_rows,
    fit_step,
    mean_step,
    steps_within_packets,
    time_packets,
)
from storage.sources.limits import HIGHEST_FS_HZ, LOWEST_FS_HZ

SAME_RATE = 0.01  # a device's clock and the computer's agree within this share
UNIT_NAMES = {1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}

LONG_STEP = 1.5  # ticks
CLEAR_JUMP = 3.0  # ticks; more than rounding or jitter explains
WINDOW = 8  # rows on each side of a long step that show whether its delay lasts
SHORT_COUNTER = 256  # one with no more values can lose most of a turn


@dataclass(frozen=True)
class TimeColumn:
    """A column that orders the rows."""

    index: int
    unit_s: float | None  # None where it is not stated
    counts_rows: bool = False  # 0, 1, 2: it shows gaps, but no rate
    counts_packets: bool = False  # the same, but 0, 0, 0, 1, 1, 1


@dataclass(frozen=True)
class Pace:
    """In the column's own units."""

    step: float  # from one row to the next
    tick: float  # by which the column usually advances: a step, or a few of them


@dataclass(frozen=True)
class Timing:
    fs_hz: float
    clock: TimeColumn | None
    pace: Pace | PacketTimes | None = None  # None where the rows simply follow one another


def settle_timing(
    file: str,
    clock: TimeColumn | None,
    times: Callable[[], Iterator[Doubles]],
    stated_hz: tuple[float, ...],
    given_hz: float | None,
    named_ecg: bool,
    warnings: list[str],
) -> Timing:
    """Settle the sampling rate from the time column, the lines above the table and --fs.

    `times` gives that column piece by piece, counted from its first time, with NaN for none.
    """
    pace, doubt = _measure(file, clock, times) if clock else (None, 0.0)
    measured_hz = None
    if clock and pace and not clock.counts_rows:
        unit_s = clock.unit_s or _likely_unit(pace.step, named_ecg or bool(stated_hz))
        if unit_s:
            measured_hz = simplest_rate(1 / (pace.step * unit_s), doubt)
            pace = replace(pace, step=1 / (measured_hz * unit_s))
            if not clock.unit_s and unit_s != 1 and not stated_hz:
                warnings.append(f"the time column has no units; {UNIT_NAMES[unit_s]} were assumed")
    fs_hz = _agreed_rate(file, stated_hz, measured_hz, given_hz)
    if given_hz and not isclose(given_hz, fs_hz, rel_tol=SAME_RATE):
        warnings.append(f"the file's own rate, {fs_hz:g} Hz, was used rather than --fs")
    return Timing(fs_hz, clock, pace)


def rough_step(times: Doubles) -> float | None:
    """Estimate the time from one row to the next; return None if time does not advance."""
    if steps_within_packets(times):
        return mean_step(times)
    pace = rough_pace(times[~np.isnan(times)])
    return pace.step * float(np.mean(~np.isnan(times))) if pace else None


def _measure(
    file: str, clock: TimeColumn, times: Callable[[], Iterator[Doubles]]
) -> tuple[Pace | PacketTimes | None, float]:
    """Measure the time column's step, and the share by which that may be wrong."""
    if clock.counts_packets:
        rows, numbers = first_rows(row_times(times(), clock), (0, 0))
        is_counter = len(rows) > 3 and np.diff(numbers).min() > 0
        return time_packets(rows, numbers) if is_counter else None, 0.0
    if not clock.counts_rows and (within := steps_within_packets(next(times()))):
        rows, starts = first_rows(times(), within)
        tick = abs(float(np.median(np.diff(starts))))
        if (back := _first_step_back([starts], Pace(tick, tick))) is not None:
            raise _backwards(file, rows[back - 1] + 1)
        packets = time_packets(rows, starts)
        return packets, packets.doubt if packets else 0.0
    pace = rough_pace(next(row_times(times(), clock)))
    back = _first_step_back(row_times(times(), clock), pace)
    if clock.counts_rows:  # one that steps back, and has not wrapped round, shows nothing
        return Pace(1.0, 1.0) if pace and back is None else None, 0.0
    if back is not None:
        raise _backwards(file, back)
    if pace is None:
        return None, 0.0
    step, doubt = fit_step((_runs(piece, pace) for piece in row_times(times(), clock)), pace.step)
    return replace(pace, step=step), doubt


def _backwards(file: str, row: int) -> MalformedRecord:
    return MalformedRecord(
        f"{file}: its time column runs backwards at row {row}; "
        "if a second block begins there, save each as a file of its own"
    )


def row_times(pieces: Iterable[Doubles], clock: TimeColumn) -> Iterator[Doubles]:
    """Yield a time for every row, piece by piece. A counter that wraps round is counted on."""
    latest, turns, low, high = 0.0, 0.0, 0.0, 0.0
    for piece in pieces:
        times, before = filled_in(piece, latest), latest
        latest = times[-1]
        if clock.counts_rows:
            low, high = min(low, times.min()), max(high, times.max())
            turn, steps = high - low + 1, np.diff(times, prepend=before)
            wraps = steps < (0 if turn <= SHORT_COUNTER else -turn / 2)
            times = times + turns + turn * np.cumsum(wraps)
            turns += turn * np.count_nonzero(wraps)
        yield times


def _first_step_back(pieces: Iterable[Doubles], pace: Pace | None) -> int | None:
    passed, last = 0, -np.inf
    for times in pieces:
        back = np.diff(times, prepend=last) < -(CLEAR_JUMP * pace.tick if pace else 0)
        if back.any():
            return passed + int(back.argmax()) + 1
        passed, last = passed + len(times), times[-1]
    return None


def _likely_unit(step: float, surely_ecg: bool) -> float | None:
    """Return the unit of time, in seconds, in which `step` gives a possible rate; or None.

    The limits on the rate span less than a thousandfold, so one unit at most can fit.
    """
    for unit_s in chain([1.0], UNIT_NAMES if surely_ecg else ()):
        if LOWEST_FS_HZ * (1 - SAME_RATE) <= 1 / (step * unit_s) <= HIGHEST_FS_HZ:
            return unit_s
    return None


def _agreed_rate(
    file: str, stated_hz: tuple[float, ...], measured_hz: float | None, given_hz: float | None
) -> float:
    rates = [*stated_hz, *([measured_hz] if measured_hz else [])]
    if not rates and given_hz:
        return given_hz
    if not rates:
        raise MalformedRecord(
            f"{file} states no sampling rate, and has no time column with units; set --fs"
        )
    if all(isclose(rate, rates[0], rel_tol=SAME_RATE) for rate in rates):
        return rates[0]
    if given_hz and any(isclose(rate, given_hz, rel_tol=SAME_RATE) for rate in rates):
        return given_hz
    listed = " and ".join(f"{rate:g} Hz" for rate in rates)
    raise MalformedRecord(f"{file} gives two sampling rates, {listed}; choose one with --fs")


def filled_in(times: Doubles, before: float) -> Doubles:
    """Give each row without a time one that lies evenly between its neighbours'."""
    known = np.flatnonzero(~np.isnan(times))
    if len(known) == len(times):
        return times
    if len(known) < 2:
        return np.full(len(times), times[known[0]] if len(known) else before)
    rows = np.arange(len(times))
    step = np.median(np.diff(times[known]) / np.diff(known))
    outside = rows - rows.clip(known[0], known[-1])
    return np.interp(rows, known, times[known]) + outside * step


def rough_pace(times: Doubles) -> Pace | None:
    """Estimate a time column's step and usual advance; return None if it does not advance."""
    steps = np.diff(times)
    if len(steps) == 0 or not times[-1] > times[0]:
        return None
    tick, rows_a_tick = max(float(np.median(steps)), 0.0), 1.0
    long = np.flatnonzero(steps > CLEAR_JUMP * tick)
    if len(long) >= 3 and steps[long].sum() > steps.sum() / 2:
        packet = float(np.median(np.diff(long)))
        if packet < SMALLEST_PACKET:
            tick, rows_a_tick = float(np.median(steps[long])), packet
    steps = steps[np.abs(steps) <= CLEAR_JUMP * tick]
    if tick == 0 or len(steps) == 0:
        return None
    elapsed = np.cumsum(steps)
    reach = max(min(round(64 * rows_a_tick), len(steps) // 2), 1)
    spans = elapsed[reach:] - elapsed[:-reach] if len(steps) > 1 else elapsed
    step = np.median(spans) / reach
    # A double step is a lost row, unless short steps make up for it (jitter) or it comes
    # regularly and a step is the last digit (800 Hz, in whole milliseconds).
    double = steps > LONG_STEP * tick * (1 + 1e-6)
    short = (steps < 0.6 * tick) & (rows_a_tick == 1)
    jitters = 4 * np.count_nonzero(short) > np.count_nonzero(double)
    last_digit = isclose(log10(tick), round(log10(tick)), abs_tol=1e-3)
    rounded = last_digit and np.ptp(np.percentile(spans, [10, 90])) < LONG_STEP * tick
    if double.any() and not (double.all() or jitters or rounded):
        step = steps[~double].mean()
    return Pace(float(step), tick) if step > 0 else None


def gaps_before(times: Doubles, pace: Pace) -> NDArray[np.bool_]:
    """Return whether samples are missing before each row."""
    gaps = np.zeros(len(times), bool)
    rows = np.flatnonzero(np.diff(times) > LONG_STEP * pace.tick * (1 + 1e-6)) + 1
    delays = np.pad(times - pace.step * np.arange(len(times)), WINDOW, mode="edge")
    windows = sliding_window_view(delays, WINDOW)
    for some in np.array_split(rows, len(rows) * WINDOW // 2**20 + 1):
        lasting = windows[some + WINDOW].min(axis=1) - windows[some].max(axis=1)
        gaps[some] = lasting > pace.step / 2
    return gaps


def _runs(times: Doubles, pace: Pace) -> tuple[Indices, Indices, Doubles]:
    """Return a piece for `fit_step`, of the rows that have a time of their own."""
    runs, rows = gaps_before(times, pace).astype(np.int64).cumsum(), np.arange(len(times))
    if pace.tick > LONG_STEP * pace.step:
        first = np.diff(times, prepend=times[0]) > pace.tick / 2
        first[1:] &= np.diff(runs) == 0
        return runs[first], rows[first], times[first]
    return runs, rows, times


def simplest_rate(fs_hz: float, doubt: float) -> float:
    """Return the rate with the fewest decimals that is within the share `doubt` of `fs_hz`."""
    rounded = (round(fs_hz, decimals) for decimals in range(7))
    return next((rate for rate in rounded if abs(rate - fs_hz) <= doubt * fs_hz), fs_hz)
