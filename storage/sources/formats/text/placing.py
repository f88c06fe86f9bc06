"""Give each row of a table its sample number, so that what was lost becomes a gap."""

from collections.abc import Iterable, Iterator

import numpy as np

from ecgtasks.core.arrays import Doubles
from ecgtasks.core.recording import Indices
from storage.sources.entry import MalformedRecord
from storage.sources.formats.text.packets import LONGEST_STALL, PacketTimes
from storage.sources.formats.text.timing import (
    CLEAR_JUMP,
    WINDOW,
    Pace,
    Timing,
    gaps_before,
    row_times,
)
from storage.sources.limits import check_gaps, check_size

UNEVEN = 0.02  # of the length: a time column that strays further has no one rate
NOTICEABLE_S = 0.05


def place_rows(
    file: str, timing: Timing, times: Iterable[Doubles], warnings: list[str], lost: list[str]
) -> Iterator[Indices]:
    """Yield the rows' sample numbers, for each piece of the time column.

    At the end, any warnings are added to `warnings`, and what is not kept to `lost`.
    """
    pace, rows = timing.pace, 0
    if isinstance(pace, Pace) and timing.clock:
        placer = Placer(pace)
        for piece in row_times(times, timing.clock):
            check_size(file, timing.fs_hz, max(np.abs(piece).max() / pace.step, 1))
            yield placer.place(piece)
            rows += len(piece)
        stray, gaps, missing, most_gaps = (
            placer.worst_error,
            placer.gaps,
            placer.next - rows,
            rows / 10,
        )
    elif isinstance(pace, PacketTimes):
        skipped = np.cumsum([0, *pace.gap_lengths])
        check_size(file, timing.fs_hz, skipped[-1] + 1)
        for piece in times:
            numbers = rows + np.arange(len(piece))
            yield numbers + skipped[np.searchsorted(pace.gap_rows, numbers, side="right")]
            rows += len(piece)
        stray, gaps, missing, most_gaps = (
            pace.stray,
            len(pace.gap_rows),
            skipped[-1],
            pace.count / 3,
        )
    else:
        for piece in times:
            yield rows + np.arange(len(piece))
            rows += len(piece)
        return
    error = (stray - CLEAR_JUMP * pace.tick) / pace.step  # samples
    stall = LONGEST_STALL if isinstance(pace, PacketTimes) and rows > 4 * LONGEST_STALL else 0
    if error > max(UNEVEN * rows, stall) or gaps > max(most_gaps, 2):
        raise MalformedRecord(
            f"{file}: its times are too uneven to have one sampling rate; "
            "resample it, or remove the time column and set --fs"
        )
    if error / timing.fs_hz > NOTICEABLE_S:
        worst_s = stray / pace.step / timing.fs_hz
        warnings.append(f"rows were taken as evenly spaced; their times stray by {worst_s:.2g} s")
    if stray > pace.step:
        lost.append("the uneven times of its rows")
    check_gaps(file, timing.fs_hz, rows + missing, rows)
    if missing:
        missing_s = missing / timing.fs_hz
        warnings.append(f"jumps in time were read as gaps: {gaps}, {missing_s:.4g} s in all")


class Placer:
    """Gives each row its sample number, piece by piece, and keeps count of what was uneven."""

    def __init__(self, pace: Pace) -> None:
        self.pace = pace
        self.next = 0  # the sample after the last one placed
        self.gaps = 0
        self.worst_error = 0.0  # between a row's time and its place
        self._before = np.empty(0)

    def place(self, times: Doubles) -> Indices:
        """Return the sample numbers of the next rows, whose `times` count from the very first."""
        gaps = gaps_before(np.concatenate([self._before, times]), self.pace)[len(self._before) :]
        rows = np.arange(len(times))
        # After a gap a row goes where its own time says, so errors do not add up.
        due = np.where(gaps, np.rint(times / self.pace.step).astype(np.int64) - rows, self.next)
        places = rows + np.maximum.accumulate(np.maximum(due, self.next))
        self.next = int(places[-1]) + 1
        self.gaps += int(gaps.sum())
        self.worst_error = max(self.worst_error, np.abs(times - places * self.pace.step).max())
        self._before = times[-WINDOW:]
        return places
