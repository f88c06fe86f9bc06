"""Trellis-coded quantisation (Marcellin & Fischer 1990), weighing each bit against its error.

The trellis has the eight states of Schwarz et al.'s dependent quantisation. Bits are estimated
from the sizes of the unquantised neighbours, which is far cheaper than running the real model.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgtasks.compress.format.entropy import LOG, NEXT_STATE
from ecgtasks.core.arrays import Bytes, Floats, Integers
from ecgtasks.core.compiled import compiled, compiled_fast, inner

PREVIOUS_STATE = np.argsort(NEXT_STATE, axis=0)
NOTABLE = 1.2  # in steps; a smaller coefficient says little of its neighbours
IDLE = 0.7  # among quiet neighbours, a coefficient this small is never worth coding
LARGEST_STEPS = 2.0**30
SIZES = 16


def _bit_table() -> NDArray[np.float32]:
    """Return the bits of a level, by expected size, parity of state and size.

    They follow a Student's t law that was fitted to mitdb.
    """
    expected = 2 ** ((np.arange(49) + 0.5) / 4)[:, None, None] / 256
    levels = np.maximum(2 * np.arange(64) - np.arange(2)[:, None], 0)
    odds = (1 + levels**2 / (0.2 + 6.5 * expected + 3.5 * expected**2)) ** -3.0
    odds[:, 1:, :1] *= 4 ** (-expected / (expected + 0.15))  # ±1 crowd out an odd state's zero
    total = 2 * odds.sum(axis=2, keepdims=True) - odds[:, :, :1]
    return np.ascontiguousarray(-np.log2(odds / total)[:, :, :SIZES], np.float32)


BITS = _bit_table()


@compiled_fast
def expected_sizes(in_steps: Floats, starts: Integers, phases: Bytes) -> Bytes:
    """Return each coefficient's expected size, in quarter octaves. Bands begin at `starts`."""
    contexts, sizes = np.empty(len(in_steps), np.uint8), np.zeros(len(in_steps) + 8, np.float32)
    near = np.empty(len(in_steps), np.float32)
    for band in range(len(starts) - 1):
        span = slice(starts[band], starts[band + 1])
        values, phase, context = in_steps[span], phases[span], contexts[span]
        n, by_phase, visits = len(values), np.zeros(256, np.float32), np.zeros(256, np.float32)
        for i in range(n):
            size = abs(values[i])
            sizes[i + 4] = min(size, np.float32(64)) if size > np.float32(NOTABLE) else 0
        for i in range(4):
            sizes[n + 4 + i] = 0
        for i in range(n):
            inner = sizes[i + 2] + sizes[i + 3] + sizes[i + 5] + sizes[i + 6]
            outer = sizes[i] + sizes[i + 1] + sizes[i + 7] + sizes[i + 8]
            near[i] = np.float32(0.08) * inner + np.float32(0.035) * outer
        for i in range(n):
            if sizes[i + 4]:
                by_phase[phase[i]] += sizes[i + 4]
        for i in range(n // 3):
            visits[phase[3 * i]] += 3
        for i in range(256):
            by_phase[i] *= np.float32(0.3) / (visits[i] + np.float32(4))
        usual = np.float32(0)
        for i in range(n):
            expected = (near[i] + by_phase[phase[i]] + usual) * np.float32(256)
            context[i] = LOG[np.uint32(min(expected, np.float32(4094))) + np.uint32(1)] >> 3
            # The floor keeps a long silence from decaying into slow subnormal numbers.
            usual = np.float32(0.97) * usual + max(
                np.float32(0.005) * sizes[i + 4], np.float32(1e-9)
            )
    return contexts


@compiled
def quantise(
    in_steps: Floats, starts: Integers, contexts: Bytes, error_per_bit: float
) -> tuple[Integers, float]:
    """Return the cheapest levels for the coefficients, and about how many bits they take."""
    levels, bits = np.zeros(len(in_steps), np.int64), 0.0
    choices, visited = np.empty(len(levels), np.uint8), np.empty(len(levels), np.uint32)
    for band in range(len(starts) - 1):
        count = _worth_visiting(in_steps, contexts, starts[band], starts[band + 1], visited)
        state = _search(in_steps, contexts, visited[:count], error_per_bit, choices)
        for step in range(count - 1, -1, -1):
            at, parity = visited[np.uint64(step)], choices[np.uint64(step)] >> state & 1
            state = PREVIOUS_STATE[np.uint64(state), np.uint64(parity)]
            size = int(min(abs(in_steps[at]), LARGEST_STEPS)) + (state & 1) >> 1
            size += (size ^ parity) & 1
            level = max(2 * size - (state & 1), 0)
            levels[at] = level if in_steps[at] > 0 else -level
            bits += BITS[contexts[at], state & 1, np.uint64(min(size, SIZES - 1))]
    return levels, bits


@inner
def _worth_visiting(
    values: Floats, contexts: Bytes, start: int, stop: int, visited: NDArray[np.uint32]
) -> int:
    """Fill `visited` with the places that the search must visit, and return their count.

    Four zeros bring every state back to itself, so four quiet coefficients in a row are skipped.
    """
    count = quiet = 0
    for at in range(np.uint64(start), np.uint64(stop)):
        visited[np.uint64(count)] = at
        quiet = (quiet + 1) * ((abs(values[at]) <= np.float32(IDLE)) & (contexts[at] <= 16))
        count += 1 - (quiet & 4)
        quiet &= 3
    return count


@inner
def _search(
    values: Floats,
    contexts: Bytes,
    visited: NDArray[np.uint32],
    error_per_bit: float,
    choices: Bytes,
) -> int:
    """Run Viterbi's forward pass, and return the cheapest last state.

    `choices` gets a byte for each step, with the parity that best reaches each state. The
    transitions are those of `PREVIOUS_STATE`, written out so that the costs stay in registers.
    """
    c0, c1, c2, c3, c4, c5, c6, c7 = 0.0, 1e30, 1e30, 1e30, 1e30, 1e30, 1e30, 1e30
    for step in range(len(visited)):
        at = visited[step]
        value, context = min(abs(values[at]), LARGEST_STEPS), contexts[at]
        even, odd = int(value) >> 1, int(value) + 1 >> 1  # the size below, in each kind of state
        # Costs in an even state, of an even size and an odd one; then in an odd state.
        a = _cost(value, context, even + (even & 1), np.int64(0), error_per_bit)
        b = _cost(value, context, even | 1, np.int64(0), error_per_bit)
        c = _cost(value, context, odd + (odd & 1), np.int64(1), error_per_bit)
        d = _cost(value, context, odd | 1, np.int64(1), error_per_bit)
        e0, e1, e2, e3, e4, e5, e6, e7 = (
            c0 + a,
            c2 + a,
            c4 + a,
            c6 + a,
            c5 + c,
            c1 + c,
            c3 + c,
            c7 + c,
        )
        o0, o1, o2, o3, o4, o5, o6, o7 = (
            c4 + b,
            c6 + b,
            c0 + b,
            c2 + b,
            c3 + d,
            c7 + d,
            c5 + d,
            c1 + d,
        )
        low = (o0 < e0) | (o1 < e1) << 1 | (o2 < e2) << 2 | (o3 < e3) << 3
        choices[step] = low | (o4 < e4) << 4 | (o5 < e5) << 5 | (o6 < e6) << 6 | (o7 < e7) << 7
        c0, c1, c2, c3 = min(e0, o0), min(e1, o1), min(e2, o2), min(e3, o3)
        c4, c5, c6, c7 = min(e4, o4), min(e5, o5), min(e6, o6), min(e7, o7)
    costs, state = (c0, c1, c2, c3, c4, c5, c6, c7), 0
    for other in range(8):
        state = other if costs[other] < costs[state] else state
    return state


@inner
def _cost(value: float, context: int, size: int, odd: Any, error_per_bit: float) -> float:
    """Return the squared error of coding `value` as this size, plus the price of its bits."""
    error = value - max(2 * size - odd, 0)
    return error * error + error_per_bit * BITS[context, odd, np.uint64(min(size, SIZES - 1))]
