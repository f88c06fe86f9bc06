"""The periodic wavelet transform. Synthesis is in integers, so every machine agrees on it."""

from functools import cache, lru_cache
from itertools import pairwise

import numpy as np

from ecgtasks.core.arrays import Floats, Integers
from ecgtasks.core.compiled import compiled, compiled_fast, inner

PIECE = 512  # coefficients filtered at a time, so that they stay in the cache
MARGIN = 6  # coefficients that the longest synthesis filter reaches to either side
DEEPEST = 14  # deeper, and 32-bit samples could overflow the sums

# Low-pass and high-pass synthesis filters, in 65536ths. A block names one by its place here.
FILTERS = {
    "bior6.8": (
        (0, 0, 0, 945, 948, -5159, -2646, 27384, 49736, 27384, -2646, -5159, 948, 945, 0, 0, 0,
         0),
        (0, -125, -125, 1113, 782, -3259, -5064, 6164, 27577, -54128, 27577, 6164, -5064, -3259,
         782, 1113, -125, -125),
    ),
    "bior4.4": (
        (0, -4230, -2667, 27400, 51674, 27400, -2667, -4230, 0, 0),
        (0, -2479, -1563, 7250, 24733, -55882, 24733, 7250, -1563, -2479),
    ),
    "coif4": (
        (58, -107, -481, 1053, 1749, -5326, -3675, 27218, 51265, 28468, -4366, -6306, 2578, 1644,
         -997, -371, 246, 83, -39, -17, 4, 2, 0, 0),
        (0, 0, 2, -4, -17, 39, 83, -246, -371, 997, 1644, -2578, -6306, 4366, 28468, -51265,
         27218, 3675, -5326, -1749, 1053, 481, -107, -58),
    ),
    "sym4": (
        (2112, -826, -6502, 19520, 52674, 32612, -1942, -4965),
        (-4965, 1942, 32612, -52674, 19520, 6502, -826, -2112),
    ),
    "db4": (
        (15098, 46848, 41345, -1834, -12258, 2021, 2155, -695),
        (-695, -2155, 2021, 12258, -1834, -41345, 46848, -15098),
    ),
    "haar": (
        (46341, 46341),
        (46341, -46341),
    ),
}  # fmt: skip
WAVELETS = tuple(FILTERS)


@lru_cache(maxsize=256)
def band_starts(n_samples: int, depth: int) -> Integers:
    """Return where each band begins among the coefficients, and where the last one ends.

    The bands are the approximation, then the details from coarse to fine. The result is cached, so
    callers must not write to it.
    """
    return np.cumsum([0, *(-(-n_samples >> level) for level in band_levels(depth))])


def band_slices(n_samples: int, depth: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(band_starts(n_samples, depth).tolist())]


def band_levels(depth: int) -> list[int]:
    """Return each band's level. A band at level L has a coefficient for each 2**L samples."""
    return [depth, *range(depth, 0, -1)]


def analyse(signal: Floats, wavelet: str, depth: int) -> Floats:
    """Return the wavelet coefficients of a signal, along its last axis.

    Only the encoder needs this, so it may use floating point.
    """
    rows = np.ascontiguousarray(signal, np.float32).reshape(-1, signal.shape[-1])
    starts = band_starts(signal.shape[-1], depth)
    return _analyse(rows, _analysis_taps(wavelet), starts).reshape(*signal.shape[:-1], -1)


def synthesise(coefficients: Integers, starts: Integers, wavelet: str) -> Integers:
    """Return the inverse transform of the bands that begin at `starts`.

    If the signal's length was odd, the result has one sample too many.
    """
    return _synthesise(coefficients, starts, *_synthesis_taps(wavelet))


@cache
def _analysis_taps(wavelet: str) -> Floats:
    """Return the low-pass and high-pass taps, between zeros that fill whole groups of six."""
    low, high = np.array(FILTERS[wavelet]) / 65536
    signs = np.resize([1, -1], len(low))
    taps = np.array([signs * high, -signs * low], np.float32)[:, ::-1]
    return np.pad(taps, ((0, 0), (-len(low) % 6 // 2,) * 2))


@cache
def _synthesis_taps(wavelet: str) -> tuple[Integers, Integers]:
    """Return the synthesis taps that are not zero, and which input each of them reads.

    Both are filters x parity of the output x taps. Zeros follow, to fill whole groups of three.
    """
    length = len(FILTERS[wavelet][0])
    taps, offsets = np.zeros((2, 2, 2, length // 2 + 3), np.int64)
    for which, row in enumerate(FILTERS[wavelet]):
        for k in np.flatnonzero(row):
            lag = k - (length // 2 - 1)
            place = which, lag & 1, np.count_nonzero(taps[which, lag & 1])
            taps[place], offsets[place] = row[k], MARGIN - (lag >> 1)
    return taps, offsets


@compiled_fast
def _analyse(rows: Floats, filters: Floats, starts: Integers) -> Floats:
    taps, half = filters.shape[1], (rows.shape[1] + 1) // 2
    result = np.empty((len(rows), starts[-1]), np.float32)
    even, odd = np.empty(PIECE + taps, np.float32), np.empty(PIECE + taps, np.float32)
    smooth, spare = np.empty(half, np.float32), np.empty(half, np.float32)
    for row in range(len(rows)):
        source = rows[row]
        for band in range(len(starts) - 2, 0, -1):
            n = (len(source) + 1) // 2
            for first in range(0, n, PIECE):
                count = min(PIECE, n - first)
                _deinterleave(source, 2 * first + 1 - taps // 2, count + taps // 2, even, odd)
                _filter(even, odd, filters[0], smooth[first : first + count])
                at = starts[band] + first
                _filter(even, odd, filters[1], result[row, at : at + count])
            source, smooth, spare = smooth[:n], spare, smooth
        for i in range(len(source)):
            result[row, i] = source[i]
    return result


@inner
def _deinterleave(source: Floats, start: int, count: int, even: Floats, odd: Floats) -> None:
    """Copy `count` pairs of samples from `start` on into `even` and `odd`.

    The source is periodic. One of odd length repeats its last sample.
    """
    last = len(source) - 1
    first = min(max(1 - start >> 1, 0), count)
    stop = max(min(len(source) - start >> 1, count), first)
    inner, evens, odds = source[start + 2 * first :], even[first:stop], odd[first:stop]
    for i in range(len(evens)):
        evens[i], odds[i] = inner[2 * i], inner[2 * i + 1]
    period = (last | 1) + 1
    for edge_start, edge_stop in ((0, first), (stop, count)):
        at = (start + 2 * edge_start) % period
        for i in range(np.uint64(edge_start), np.uint64(edge_stop)):
            even[i] = source[np.uint64(min(at, last))]
            at = at + 1 if at + 1 < period else 0
            odd[i] = source[np.uint64(min(at, last))]
            at = at + 1 if at + 1 < period else 0


@inner
def _filter(even: Floats, odd: Floats, taps: Floats, result: Floats) -> None:
    """Fill `result` with every second output of a filter, from the even and odd samples."""
    for i in range(len(result)):
        result[i] = 0
    for k in range(0, len(taps), 6):  # six at a time, which stores a sixth as often
        a, b, c, d, e, f = taps[k], taps[k + 1], taps[k + 2], taps[k + 3], taps[k + 4], taps[k + 5]
        evens, odds = even[k // 2 :], odd[k // 2 :]
        for i in range(len(result)):
            of_evens = a * evens[i] + c * evens[i + 1] + e * evens[i + 2]
            result[i] += of_evens + b * odds[i] + d * odds[i + 1] + f * odds[i + 2]


@compiled
def _synthesise(
    coefficients: Integers, starts: Integers, taps: Integers, offsets: Integers
) -> Integers:
    signal = coefficients[: starts[1]]
    near, totals = np.empty(PIECE + 2 * MARGIN, np.int64), np.empty((2, PIECE), np.int64)
    for band in range(1, len(starts) - 1):
        detail = coefficients[starts[band] : starts[band + 1]]
        n = len(detail)
        merged = np.empty(2 * n, np.int64)
        for first in range(0, n, PIECE):
            count = min(PIECE, n - first)
            evens, odds = totals[0, :count], totals[1, :count]
            for i in range(count):
                evens[i] = odds[i] = 1 << 15
            for which in range(2):
                source = detail if which else signal[:n]
                if MARGIN <= first <= n - count - MARGIN:
                    inputs = source[first - MARGIN : first + count + MARGIN]
                else:
                    inputs, at = near[: count + 2 * MARGIN], (first - MARGIN) % n
                    for i in range(len(inputs)):
                        inputs[i] = source[np.uint64(at)]
                        at = at + 1 if at + 1 < n else 0
                bits = 0
                for i in range(len(inputs)):
                    bits |= abs(inputs[i])
                if bits:
                    _add_taps(evens, inputs, taps[which, 0], offsets[which, 0], bits >> 31 == 0)
                    _add_taps(odds, inputs, taps[which, 1], offsets[which, 1], bits >> 31 == 0)
            pairs = merged[2 * first :]
            for i in range(count):
                pairs[2 * i], pairs[2 * i + 1] = evens[i] >> 16, odds[i] >> 16
        signal = merged
    return signal


@inner
def _add_taps(
    totals: Integers, inputs: Integers, taps: Integers, offsets: Integers, fit_32_bits: bool
) -> None:
    """Add each tap times the inputs from its offset on to `totals`."""
    for k in range(0, len(taps) - 2, 3):
        a, b, c = np.int32(taps[k]), np.int32(taps[k + 1]), np.int32(taps[k + 2])
        x, y, z = inputs[offsets[k] :], inputs[offsets[k + 1] :], inputs[offsets[k + 2] :]
        if a and fit_32_bits:  # the same sums, by an instruction that takes a third as long
            for i in range(len(totals)):
                totals[i] += a * np.int32(x[i]) + b * np.int32(y[i]) + c * np.int32(z[i])
        elif a:
            for i in range(len(totals)):
                totals[i] += a * x[i] + b * y[i] + c * z[i]
