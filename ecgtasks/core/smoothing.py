"""Averages along each row, for following slow quantities such as a level of noise."""

from collections.abc import Callable

import numpy as np

from ecgtasks.core.compiled import compiled, compiled_fast, inner
from ecgtasks.core.stretches import LeadRows, OneLead

TINY = 1e-20  # keeps a quotient or logarithm of powers finite; far below any real power in mV²
CHUNK = 2048  # samples that are worked on at a time, so that they stay in the processor's cache


def local_mean(values: LeadRows, half_width: float) -> LeadRows:
    """Return a triangular average that reaches `half_width` samples each way, or to the ends."""
    return _triangles(values, round(half_width) or 1)


def weighted_mean(weights: LeadRows, half_width: float) -> Callable[[LeadRows], LeadRows]:
    """Return a function that takes the `local_mean` with these weights.

    A single row of weights is used for every lead.
    """
    inverse = 1 / (local_mean(weights, half_width) + np.float32(TINY))
    return lambda values: local_mean(values * weights, half_width) * inverse


def typical_level(powers: LeadRows, half_width: float) -> LeadRows:
    """Return the local geometric mean. Like a median, it hardly notices a few large values."""
    return np.exp(local_mean(np.log(powers + TINY), half_width))


# Indices below are unsigned: a signed one might count from the end, and its loop is not vectorised.


def frame_means(values: LeadRows, size: int) -> LeadRows:
    """Return the mean of every `size` samples. The last frame may be shorter."""
    return _frames(values, size, False)


def frame_powers(values: LeadRows, size: int) -> LeadRows:
    """Return the mean square of every `size` samples. The last frame may be shorter."""
    return _frames(values, size, True)


@compiled
def _frames(values: LeadRows, size: int, squared: bool) -> LeadRows:
    count = (values.shape[1] + size - 1) // size
    means, scale = np.empty((len(values), count), np.float32), np.float32(1 / size)
    one, two, three = np.uint64(size), np.uint64(2 * size), np.uint64(3 * size)
    for lead in range(len(values)):
        row, found, fours = values[lead], means[lead], (count - 1) // 4 * 4
        for frame in range(0, fours, 4):  # four at a time, so that no sum waits for the last
            a = b = c = d = np.float32(0)
            for i in range(np.uint64(frame * size), np.uint64(frame * size + size)):
                w, x, y, z = row[i], row[i + one], row[i + two], row[i + three]
                if squared:
                    w, x, y, z = w * w, x * x, y * y, z * z
                a, b, c, d = a + w, b + x, c + y, d + z
            found[frame], found[frame + 1] = a * scale, b * scale
            found[frame + 2], found[frame + 3] = c * scale, d * scale
        for frame in range(fours, count):
            part, total = row[frame * size : (frame + 1) * size], np.float32(0)
            for value in part:
                total += value * value if squared else value
            found[frame] = total / np.float32(len(part))
    return means


@compiled_fast
def from_frames(frames: LeadRows, size: int, length: int) -> LeadRows:
    """Interpolate frames back to `length` samples, by straight lines between their centres."""
    values, shares = np.empty((len(frames), length), np.float32), np.empty(size, np.float32)
    for i in range(size):
        shares[i] = (i + (1 - size % 2) / 2) / size
    for lead in range(len(frames)):
        row, levels = values[lead], frames[lead]
        for frame in range(len(levels) + 1):
            left, right = levels[max(frame - 1, 0)], levels[min(frame, len(levels) - 1)]
            start = frame * size - (size + 1) // 2
            for i in range(np.uint64(max(-start, 0)), np.uint64(max(min(size, length - start), 0))):
                row[np.uint64(start) + i] = left + (right - left) * shares[i]
    return values


@compiled_fast
def _triangles(values: LeadRows, width: int) -> LeadRows:
    """Return the triangular average of each row. This is the kernel of `local_mean`."""
    result, length = np.empty_like(values), values.shape[1]
    chunk = min(max(CHUNK, 8 * width), length)
    rows = np.empty((3, chunk + 2 * width), np.float32)
    for lead in range(len(values)):
        _triangle(values[lead], width, chunk, rows, result[lead])
    for i in range(min(width - 1, length)):  # make up for the weight that lies beyond the ends
        before, after = width - 1 - i, max(width - length + i, 0)
        inside = width * width - (before * (before + 1) + after * (after + 1)) // 2
        for lead in range(len(values)):
            result[lead, i] *= width * width / inside
            if after == 0:
                result[lead, length - 1 - i] *= width * width / inside
    return result


@inner
def _triangle(values: OneLead, width: int, chunk: int, rows: LeadRows, result: OneLead) -> None:
    """Write one row's triangular average to `result`, as two moving sums. `rows` is scratch."""
    padded, spare, sums = rows[0], rows[1], rows[2]  # numba forgets that unpacked rows are dense
    for start in range(0, len(values), chunk):
        done = result[start : start + chunk]
        count, lead_in = len(done) + 2 * width - 2, max(width - 1 - start, 0)
        source = values[start + lead_in - width + 1 : start + len(done) + width - 1]
        if len(source) < count:
            for i in range(count):
                padded[i] = 0
            for i in range(len(source)):
                padded[np.uint64(lead_in + i)] = source[i]
            source = padded
        _moving_sums(source, spare, sums, count, width)
        _moving_sums(sums, spare, padded, count - width + 1, width)
        for i in range(len(done)):
            done[i] = padded[i] * np.float32(1 / (width * width))


@inner
def _moving_sums(values: OneLead, spare: OneLead, sums: OneLead, count: int, width: int) -> None:
    """Write the sum of each `width` successive values to `sums`.

    Each binary digit of `width` doubles the run that is summed, and may add one to it. Nothing is
    subtracted, so a huge artefact leaves no rounding error in the quiet stretch after it.
    """
    runs, run, digits = values, 1, 0
    while width >> digits > 1:
        digits += 1
    for i in range(count if width == 1 else 0):
        sums[i] = values[i]
    for digit in range(digits - 1, -1, -1):
        longer, odd = spare if digit & 1 else sums, width >> digit & 1
        once, twice = np.uint64(run), np.uint64(2 * run)
        run = 2 * run + odd
        if odd:
            for i in range(np.uint64(count - run + 1)):
                longer[i] = runs[i] + runs[i + once] + values[i + twice]
        else:
            for i in range(np.uint64(count - run + 1)):
                longer[i] = runs[i] + runs[i + once]
        runs = longer
