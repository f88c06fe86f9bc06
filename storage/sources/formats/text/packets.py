"""Tables in which only each packet of rows has a time of its own, as chest straps write them.

A packet's delay is its time less that of its first row at a steady rate. A packet that arrives
late has a delay that later ones make up for; after a lost one, the delay lasts.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf, isclose, sqrt

import numpy as np
from scipy.ndimage import minimum_filter1d

from ecgtasks.core.arrays import Doubles
from ecgtasks.core.recording import Indices

SMALLEST_PACKET = 4  # rows; fewer with one time are a clock of coarse resolution
LONGEST_PACKET = 2048  # rows that may share one time; with more, 10:05 may be hours and minutes
LONGEST_BURST = 256  # rows with times of their own; more are a stretch between gaps
LONGEST_STALL = 2048  # rows that a radio link may hold back, and then deliver
USUAL_HZ = (100, 125, 128, 130, 200, 250, 256, 300, 360, 400, 500, 512, 1000, 1024, 2000, 2048)
NEIGHBOURS = 8  # packets that show the usual delay


@dataclass(frozen=True)
class PacketTimes:
    """In the column's own units."""

    step: float  # from one row to the next
    doubt: float  # the share by which that may be wrong
    tick: float  # from one packet to the next
    gap_rows: Indices  # that follow a gap
    gap_lengths: Indices  # in samples
    stray: float  # the most by which a packet's time differs from its place
    count: int


def mean_step(times: Doubles) -> float:
    """Return the usual time from row to row, over spans longer than packets and free of gaps."""
    rows = np.flatnonzero(~np.isnan(times))
    if len(rows) < 2:
        return 0.0
    reach = min(max(len(rows) // 4, 1), 2 * LONGEST_PACKET)
    steps = (times[rows[reach:]] - times[rows[:-reach]]) / (rows[reach:] - rows[:-reach])
    return max(float(np.median(steps)), 0.0)


def steps_within_packets(times: Doubles) -> tuple[float, float] | None:
    """Return the range of the steps in time within a packet; None if there are no packets."""
    known = times[~np.isnan(times)]
    if len(known) < 3 or not (mean := mean_step(times)):
        return None
    if (SMALLEST_PACKET - 0.5) * len(known) <= len(times):  # one row of each has a time
        return inf, -inf
    steps = np.diff(known)
    usual, long = np.median(steps), np.flatnonzero(steps > 2 * mean)
    if len(long) >= 3 and usual < mean / 3:  # its rows have one time, or nearly
        size = np.median(np.diff(long))
        fits = SMALLEST_PACKET <= size <= (LONGEST_PACKET if usual == 0 else LONGEST_BURST)
        return (-2 * mean, 2 * mean) if fits else None
    # Times counted on from each packet's arrival step back now and then, between packets.
    back = np.flatnonzero(steps < 0)
    if len(back) >= 4 and SMALLEST_PACKET <= np.gcd.reduce(np.diff(back)) <= LONGEST_BURST:
        return 0.5 * usual, 1.5 * usual
    return None


def first_rows(pieces: Iterable[Doubles], within: tuple[float, float]) -> tuple[Indices, Doubles]:
    """Find the row at which each packet has its time, and that time."""
    rows, times, passed, latest = [], [], 0, -inf
    for piece in pieces:
        known = np.flatnonzero(~np.isnan(piece))
        steps = np.diff(piece[known], prepend=latest)
        first = known[(steps < within[0]) | (steps > within[1])]
        rows.append(passed + first)
        times.append(piece[first])
        passed, latest = passed + len(piece), piece[known[-1]] if len(known) else latest
    return np.concatenate(rows), np.concatenate(times)


def time_packets(rows: Indices, times: Doubles) -> PacketTimes | None:
    """Fit a rate and gaps to these packets; return None if their time does not advance."""
    size = max(round(np.median(np.diff(rows))), 1)
    step, doubt = _first_guess(rows, times), 0.0
    # The better the step is known, the further ahead a delay can be followed.
    far = max(LONGEST_STALL // size, NEIGHBOURS)
    for ahead in (NEIGHBOURS, NEIGHBOURS, far, far):
        if not step > 0:
            return None
        delays = times / step - rows
        lasting = minimum_filter1d(delays, ahead, mode="nearest", origin=-(ahead // 2))
        lost = _lost_before(rows, delays, lasting, size)
        punctual = delays - lasting <= 2 * np.median(delays - lasting) + 1
        punctual[:-1] &= (lost[:-1] == 0) | (np.diff(rows) >= size)  # or it lacks its first rows
        runs = np.cumsum(lost > 0)
        step, doubt = fit_step([(runs[punctual], rows[punctual], times[punctual])], step)
    if not step > 0:
        return None
    stray = float(np.ptp(times - step * (rows + np.cumsum(lost))))
    gaps = np.flatnonzero(lost[1:]) + 1
    ends_packets = rows[0] == size - 1  # the time is on each packet's last row
    gap_rows = rows[gaps - 1] + 1 if ends_packets else rows[gaps]
    return PacketTimes(step, doubt, size * step, gap_rows, lost[gaps], stray, len(rows))


def _first_guess(rows: Indices, times: Doubles) -> float:
    """Guess the step from row to row, leaving out the long intervals if those are losses."""
    intervals, sizes = np.diff(times), np.diff(rows)
    slopes = intervals / sizes
    usual = np.percentile(slopes, 40)
    long = slopes > 1.5 * usual
    reach = min(4 * NEIGHBOURS, max(len(rows) // 4, 1))
    spans = (times[reach:] - times[:-reach]) / (rows[reach:] - rows[:-reach])
    with_long = float(np.median(spans))
    made_up_for = 4 * np.count_nonzero(slopes < 0.6 * usual) > np.count_nonzero(long)
    if made_up_for or not usual > 0:
        return with_long
    without_long = float(intervals[~long].sum() / sizes[~long].sum())
    # A link that delivers on a beat of its own makes every few intervals long. So would regular
    # losses, and only the rate that each reading gives can tell the two apart.
    regular = long.mean() > 0.03 and np.ptp(np.percentile(spans, [10, 90])) < 1.5 * usual / reach
    overall = float(intervals.sum() / sizes.sum())
    if (
        regular
        and not _is_usual_step(without_long)
        and (_is_usual_step(overall) or long.mean() > 0.1)
    ):
        return with_long
    return without_long


def _is_usual_step(step: float) -> bool:
    """Return True for the step of a usual sampling rate, in s, ms, µs or ns."""
    return any(
        isclose(step * rate, 1000**power, rel_tol=0.003) for rate in USUAL_HZ for power in range(4)
    )


def _lost_before(rows: Indices, delays: Doubles, lasting: Doubles, size: int) -> Indices:
    """Return how many samples are missing before each packet. Delays are in samples."""
    jitter = 1.5 + 3 * np.percentile(np.abs(np.diff(delays)), 70)
    is_whole = np.diff(rows, prepend=rows[0] - size) % size == 0  # the packet before
    least = np.where(is_whole, size / 2, min(size / 2, jitter))
    # Too few packets follow the last ones to show whether they were merely late.
    least[-NEIGHBOURS // 2 :] += np.max(delays - lasting)
    before = minimum_filter1d(lasting, NEIGHBOURS, mode="nearest", origin=NEIGHBOURS // 2 - 1)
    lost, latest = np.zeros(len(rows), np.int64), 0
    for packet in (np.flatnonzero(lasting[1:] - before[:-1] > least[1:]) + 1).tolist():
        rise = lasting[packet] - lasting[max(packet - NEIGHBOURS, latest) : packet].min()
        if rise > least[packet]:
            whole = size * round(rise / size)
            length = whole if is_whole[packet] and abs(rise - whole) <= jitter else round(rise)
            # A short packet that starts the file or follows a gap lacks its first rows.
            late_start = latest == packet - 1 and not is_whole[packet]
            lost[latest if late_start else packet] += min(length, 2**40)
            latest = packet
    return lost


def fit_step(
    pieces: Iterable[tuple[Indices, Indices, Doubles]], guess: float
) -> tuple[float, float]:
    """Fit the step from row to row between the gaps, and give the share by which it may be wrong.

    A piece gives the number of each point's run between gaps, its row, and its time.
    """
    rows_rows = rows_delays = delays_delays = 0.0
    count, longest = 0, 1
    for runs, whole_rows, times in pieces:
        rows = whole_rows.astype(float)
        delays = times - times[:1] - guess * rows
        lengths = np.maximum(np.bincount(runs), 1)
        count, longest = count + len(runs), lengths.max(initial=longest)
        for values in (rows, delays):
            values -= (np.bincount(runs, values) / lengths)[runs]
        rows_rows += (rows * rows).sum()
        rows_delays += (rows * delays).sum()
        delays_delays += (delays * delays).sum()
    if rows_rows == 0:
        return guess, 0.0
    scatter = max(delays_delays - rows_delays**2 / rows_rows, 0.0)
    # The scatter of the times over their span; rounding is independent only from run to run.
    doubt = sqrt(scatter / rows_rows * longest / count) / guess
    return float(guess + rows_delays / rows_rows), max(doubt, 1e-7)
