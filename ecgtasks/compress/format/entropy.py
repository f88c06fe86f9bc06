"""A binary arithmetic coder, and the one adaptive model behind every series in a block.

Each kernel both writes and reads, so the two cannot drift apart: to "code" a value is to write it,
or to read it in its place if the coder is READING. All of it is integer arithmetic, and every
constant here is part of the format.
"""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np

from ecgtasks.core.arrays import Bytes, Integers
from ecgtasks.core.compiled import OPTIONS, compiled

LOW, HIGH, CODE, POSITION, READING = range(5)  # the coder's registers
HALF = 1 << 15  # probabilities are in 65536ths
LARGEST = 1 << 34  # of a series' magnitudes, so that no sum in the model overflows
LONGEST_UNARY = 20

# Logarithms and log-odds are in 32nds of a bit. No entry is near a tie, so all machines agree.
LOG = np.rint(32 * np.log2(np.maximum(np.arange(4096), 1))).astype(np.int16)
PROBABILITY = np.rint(65536 / (1 + 2 ** (-np.arange(-511, 512) / 32))).astype(np.int32)
BIAS_RATE = (6144 // (16 + np.arange(128))).astype(np.int32)

# The trellis's next state, by state and parity. Even states use even levels, odd states odd ones.
NEXT_STATE = np.array([[0, 2], [5, 7], [1, 3], [6, 4], [2, 0], [4, 6], [3, 1], [7, 5]])

SIDE, LEVELS, RESIDUALS = range(3)  # the kinds of series
RUN = 8  # where levels are sparse, one decision covers this many
QUIET = 64  # a mean size, in 2048ths, below which they are

# A model is two sets of weights, then rows of biases, then a count for each bias.
FEATURES = 7
FIRST_WEIGHTS = (4, 1, -5, 1, 4, 1, -1, 3, 1, -2, 1, 4, -1, -2)  # in 16ths
CONTEXTS = 52
RUN_ROW, SIGN_ROW, ROWS = 8, 9, 10  # after the rows for sizes
BIASES = 2 * FEATURES
COUNTS = BIASES + ROWS * CONTEXTS

# Helpers allocate nothing, and counting references to their arrays would halve the speed.
_helper: Any = cast(Any, numba.njit)(
    forceinline=True, no_cpython_wrapper=True, _nrt=False, **OPTIONS
)
# Constants and truth values are passed as int64, or each would compile its helper again.
_whole = cast(Callable[[Any], int], np.int64)


_NEW_MODEL = np.zeros(COUNTS + ROWS * CONTEXTS, np.int64)
_NEW_MODEL[:BIASES] = np.array(FIRST_WEIGHTS) << 12


def new_model() -> Integers:
    """Return an adaptive model that has learnt nothing yet."""
    return _NEW_MODEL.copy()


@_helper
def _bit(coder: Integers, data: Bytes, probability: int, bit: int) -> int:
    """Code one bit, given the probability of a 1 in 65536ths, and return it."""
    low, high = coder[LOW], coder[HIGH]
    middle = low + ((high - low) * probability >> 16)
    if coder[READING]:
        bit = 1 if coder[CODE] <= middle else 0
    high = middle if bit else high
    low = low if bit else middle + 1
    while (low ^ high) < 1 << 24:
        at = coder[POSITION]
        if coder[READING]:
            coder[CODE] = (coder[CODE] << 8 & 0xFFFFFFFF) | (data[at] if at < len(data) else 0)
        elif at < len(data):
            data[at] = low >> 24
        coder[POSITION] = at + 1
        low, high = low << 8 & 0xFFFFFFFF, (high << 8 & 0xFFFFFFFF) | 255
    coder[LOW], coder[HIGH] = low, high
    return bit


@_helper
def _raw(coder: Integers, data: Bytes, count: int, value: int) -> int:
    """Code the lowest `count` bits of a value at even odds, and return them."""
    result = 0
    for place in range(count - 1, -1, -1):
        result = result << 1 | _bit(coder, data, _whole(HALF), value >> place & 1)
    return result


@_helper
def _golomb(coder: Integers, data: Bytes, value: int) -> int:
    """Code a number that is not negative by the exponential Golomb code, and return it."""
    width = _whole(0)
    while width < 60 and _bit(coder, data, _whole(HALF), _whole(value + 1 >> width > 1)):
        width += 1
    return (1 << width | _raw(coder, data, width, value + 1)) - 1


@compiled
def code_plain(coder: Integers, data: Bytes, values: Integers) -> None:
    """Code signed numbers with no model: the smaller a number, the shorter its code."""
    for i in range(len(values)):
        size, width = abs(values[i]), _whole(0)
        while size >> width:
            width += 1
        width = min(_golomb(coder, data, width), 62)
        size = 1 << width - 1 | _raw(coder, data, width - 1, size) if width else 0
        negative = size and _bit(coder, data, _whole(HALF), _whole(values[i] < 0))
        values[i] = -size if negative else size


@_helper
def _log(value: int) -> int:
    """Return the base-2 logarithm, in 32nds."""
    octaves = 0
    while value >= 4096:
        value >>= 4
        octaves += 4
    return LOG[np.uint64(value)] + 32 * octaves


@_helper
def _probability(log_odds: int) -> int:
    return _whole(PROBABILITY[np.uint64(min(max(log_odds, -511), 511) + 511)])


@_helper
def _decide(coder: Integers, data: Bytes, model: Integers, slot: int, odds: int, bit: int) -> int:
    """Code a bit, given its log-odds in 65536ths, and adapt the bias in `slot`.

    Return the bit less its probability, which is positive for a 1.
    """
    bias, count = np.uint64(BIASES + slot), np.uint64(COUNTS + slot)
    probability = _probability(odds + model[bias] >> 16)
    miss = (_bit(coder, data, probability, bit) << 16) - probability
    model[bias] += miss * BIAS_RATE[np.uint64(model[count])] >> 4
    model[count] = min(model[count] + (abs(miss) >= 4096), 127)
    return miss


@_helper
def _weigh(model: Integers, first: int, f: tuple) -> int:
    """Return the sum of the features `f` times the model's weights from `first` on."""
    total = 0
    for j in range(FEATURES):
        total += model[first + j] * f[j]
    return total


@_helper
def _learn(model: Integers, first: int, f: tuple, miss: int) -> None:
    """Move the model's weights from `first` on, by one step of gradient descent on `miss`."""
    for j in range(FEATURES):
        model[first + j] += miss * f[j] + 4096 >> 13


@_helper
def _code_size(
    coder: Integers,
    data: Bytes,
    model: Integers,
    f: tuple,
    scale: int,
    odd: int,
    due: int,
    size: int,
) -> int:
    """Code a magnitude, and return it: whether it is zero, then a unary part, then raw bits.

    The odds start as a geometric law's for `scale`. If `due`, one of the next `due` values is known
    not to be zero.
    """
    context = min(scale + 288 >> 5, 39)
    odds, slot = scale + 24 + 80 * odd, odd * CONTEXTS + context
    if due:
        odds, slot = 88 * odd - 20 * due + 32, odd * CONTEXTS + 39 + due
    if due != 1:
        odds = (odds << 16) + _weigh(model, _whole(0), f)
        miss = _decide(coder, data, model, slot, odds, _whole(size > 0))
        _learn(model, _whole(0), f, miss)
        if miss < 0:
            return 0

    shift = max(scale + 16 >> 5, 0)
    if shift:
        context = 48 + (scale >> 3 & 3)
    odds = (scale - 32 * shift << 16) + _weigh(model, _whole(FEATURES), f)
    ones, misses, wanted = 0, 0, size - 1 >> shift
    while ones < LONGEST_UNARY:
        slot = (2 * min(ones, 2) + 2 + odd) * CONTEXTS + context
        miss = _decide(coder, data, model, slot, odds, _whole(ones < wanted))
        misses += miss
        if miss < 0:
            break
        ones += 1
    _learn(model, _whole(FEATURES), f, misses >> 1)
    if ones == LONGEST_UNARY:
        ones += _golomb(coder, data, wanted - ones)
    return (min(ones, LARGEST >> shift) << shift | _raw(coder, data, shift, size - 1)) + 1


@_helper
def _code_sign(
    coder: Integers,
    data: Bytes,
    weights: Integers,
    g: tuple,
    typical: int,
    seen: int,
    size: int,
    positive: int,
) -> int:
    """Code whether a value is positive, and return that.

    The sign is predicted from the signed neighbours `g`, and more firmly for a large value.
    """
    inverse = (1 << 32) // (typical + 54)
    strength = min(size * inverse >> 20, 64)
    total = 0
    for j in range(FEATURES):
        weights[FEATURES + j] = min(max(g[j] * inverse >> 20, -42), 42) * strength >> 4
        total += weights[j] * weights[FEATURES + j]
    probability = _probability(total >> 16)
    positive = _bit(coder, data, probability, positive)
    miss = ((positive << 16) - probability) * (64 + 65536 // (seen + 64))
    for j in range(FEATURES):
        weights[j] += miss * weights[FEATURES + j] + (1 << 19) >> 20
    return positive


@_helper
def _at(values: Integers, index: int) -> int:
    """Return the value at an index, or 0 beyond either end."""
    return values[np.uint64(index)] if np.uint64(index) < np.uint64(len(values)) else 0


@_helper
def _update_means(
    by_phase: Integers, visits: Integers, phase: int, fast: int, slow: int, at: int, value: int
) -> tuple[int, int]:
    """Update running means of size, which start as plain means and settle on their own rates."""
    size, age = abs(value) << 16, LOG[np.uint64(min(at + 2, 256))] >> 5
    in_phase, seen = by_phase[phase] if visits[phase] else slow, min(visits[phase] + 1, 63)
    by_phase[phase] = in_phase + (size - in_phase >> (LOG[np.uint64(seen + 1)] >> 5))
    visits[phase] = seen
    return fast + (size - fast >> min(age, 3)), slow + (size - slow >> age)


@compiled
def code_series(
    coder: Integers,
    data: Bytes,
    model: Integers,
    values: Integers,
    parent: Integers,
    other: Integers,
    phases: Bytes,
    kind: int,
) -> None:
    """Code a series of signed values with the adaptive model.

    A value's size is predicted from its neighbours, the coarser band `parent`, the `other` series
    at the same place, and earlier values at the same phase of the beat.
    """
    n = len(values)
    by_phase, visits = np.zeros(256, np.int64), np.zeros(256, np.int64)
    sign_weights = np.zeros(2 * FEATURES, np.int64)
    last = second = third = state = signs = due = at = _whole(0)
    fast = slow = abs(_at(parent, _whole(0))) + 2 << 15
    trellis = _whole(kind == LEVELS)
    while at < n:
        if trellis and at % RUN == 0 and at + RUN <= n and last == 0:
            heat, live, any_above = 4 * (fast + slow), _whole(0), 0
            for k in range(RUN):
                ahead = phases[np.uint64(at + k)]
                heat += 2 * (by_phase[ahead] if visits[ahead] else slow)
                live |= values[np.uint64(at + k)] != 0
            if heat >> 13 < 8 * QUIET:
                for k in range(RUN // 2):
                    any_above |= _at(parent, (at >> 1) + k) != 0
                level = _log((heat >> 13) + 1)
                slot, odds = RUN_ROW * CONTEXTS + 2 * (level >> 5), level + 72 * any_above - 312
                due = (
                    RUN
                    if _decide(coder, data, model, slot + any_above, odds << 16, live) > 0
                    else 0
                )
                if not due:  # eight zeros, which leave the trellis in its state
                    for k in range(RUN):
                        phase = phases[np.uint64(at + k)]
                        fast, slow = _update_means(
                            by_phase, visits, phase, fast, slow, at + k, last
                        )
                    second, third, at = last, last, at + RUN
                    continue
        phase = phases[np.uint64(at)]
        j, side = at >> 1, 2 * (at & 1) - 1
        above, nearer, farther = _at(parent, j), _at(parent, j + side), _at(parent, j - side)
        beside, before, after = _at(other, at), _at(other, at - 1), _at(other, at + 1)

        # Mean sizes, in 256ths.
        near = 224 * abs(last) + 32 * abs(second)
        coarse = 128 * abs(above) + 80 * abs(nearer) + 48 * abs(farther)
        across = 128 * abs(beside) + 64 * (abs(before) + abs(after))
        recent, usual = fast >> 8, slow >> 8
        in_phase, most = by_phase[phase] >> 8 if visits[phase] else usual, 4 * usual + 256
        typical = 2 * near + 3 * (recent + usual) + 4 * min(coarse, most) + min(across, most)
        typical = typical + 16 * in_phase >> 6
        level, floor = _log(typical + 1), (typical >> 4) + 1
        f = (
            _log(near + floor) - level,
            _log(recent + floor) - level,
            _log(usual + floor) - level,
            _log(coarse + floor) - level,
            _log(across + floor) - level,
            _log(in_phase + floor) - level,
            _whole(128),
        )

        odd, value, scale = state & 1, values[np.uint64(at)], level - 256 - 32 * trellis
        size = _code_size(coder, data, model, f, scale, odd, due, abs(value) + odd >> trellis)
        due = 0 if size else max(due - 1, 0)
        if size:
            positive = _whole(value > 0)
            value = min((size << trellis) - odd, LARGEST)
            if kind == RESIDUALS:
                slot = SIGN_ROW * CONTEXTS + min(level >> 5, 12)
                positive = _decide(coder, data, model, slot, _whole(0), positive) > 0
            else:
                g = (last, second, third, above * side, nearer * side, beside, before - after)
                positive = _code_sign(coder, data, sign_weights, g, typical, signs, value, positive)
                signs += 1
            value = value if positive else -value
        values[np.uint64(at)] = value

        if trellis:
            state = NEXT_STATE[np.uint64(state), size & 1]
        third, second, last = second, last, value
        fast, slow = _update_means(by_phase, visits, phase, fast, slow, at, value)
        at += 1


@compiled
def code_bands(
    coder: Integers,
    data: Bytes,
    model: Integers,
    levels: Integers,
    starts: Integers,
    other: Integers,
    phases: Bytes,
) -> bool:
    """Code a layer's levels, each band with the one before as its parent.

    Return False if what was read is malformed.
    """
    empty = np.empty(1, np.int64)
    for band in range(len(starts) - 1):
        span = slice(starts[band], starts[band + 1])
        values, bits = levels[span], 0
        for i in range(len(values)):
            bits |= values[i]
        empty[0] = bits == 0
        code_plain(coder, data, empty)
        if empty[0] == 0:
            parent = levels[starts[band - 1] if band > 1 else span.start : span.start]
            code_series(
                coder, data, model, values, parent, other[span], phases[span], _whole(LEVELS)
            )
        elif empty[0] != 1:
            return False
    return True
