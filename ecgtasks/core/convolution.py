"""The inner loop of the networks, where most of the analysis spends its time.

BLAS must first copy every window of the input, which for layers this narrow costs as much as the
product. This loop reads the windows in place, and its sums do not depend on a number of threads.
Numba will not keep a tile of sums in registers by itself, so `_tile` is written in LLVM's terms.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from ecgtasks.core.compiled import compiled, inner

ROWS, COLUMNS = 6, 16  # a tile fills twelve of the sixteen vector registers of AVX2
# AVX-512 has room for a tile twice as wide. The sums are the same.
_FOR_THIS_CPU = config.CPU_NAME is None  # type: ignore[attr-defined]
_HAS_AVX512 = _FOR_THIS_CPU and binding.get_host_cpu_features().get("avx512f")
WIDE = 2 * COLUMNS if _HAS_AVX512 else COLUMNS


@compiled
def convolve(
    x: NDArray[np.float32],
    weights: NDArray[np.float32],
    bias: NDArray[np.float32],
    dilation: int,
    stride: int,
    residual: bool,
) -> NDArray[np.float32]:
    """Apply one convolution layer, with zeros beyond both ends of each sequence.

    `x` is sequences x steps x channels, and `weights` taps x channels x width, where the width is a
    multiple of COLUMNS. The result is sequences x (steps // stride) x width. All arrays are
    contiguous. A `residual` layer rectifies `x` first, and adds it afterwards.
    """
    sequences, steps, channels = x.shape
    margin = ((len(weights) - 1) * dilation + 1 - stride) // 2
    padded = x
    if margin or residual:
        padded = np.empty((sequences, steps + 2 * margin, channels), np.float32)
        least = np.float32(0 if residual else -np.inf)
        for sequence in range(sequences):
            padded[sequence, :margin] = padded[sequence, margin + steps :] = 0
            source, copy = x[sequence].ravel(), padded[sequence, margin : margin + steps].ravel()
            for i in range(len(source)):
                copy[i] = least if source[i] < least else source[i]
    out = _convolve_padded(padded, weights, bias, dilation, stride)
    if residual:
        for sequence in range(sequences):
            for step in range(steps):
                for channel in range(channels):
                    out[sequence, step, channel] += x[sequence, step, channel]
    return out


@inner
def _convolve_padded(
    x: NDArray[np.float32],
    weights: NDArray[np.float32],
    bias: NDArray[np.float32],
    dilation: int,
    stride: int,
) -> NDArray[np.float32]:
    """Convolve sequences that already have their padding, one tile of outputs at a time."""
    sequences, steps, channels = x.shape
    taps, _, width = weights.shape
    outputs = max((steps - (taps - 1) * dilation - 1) // stride + 1, 0)
    out = np.empty((sequences, outputs, width), np.float32)
    starts = np.empty((2, ROWS), np.int64)  # of each row of a tile, in x and in out
    sequence = output = 0
    for first in range(0, sequences * outputs, ROWS):
        for row in range(ROWS):
            starts[0, row] = (sequence * steps + output * stride) * channels
            starts[1, row] = (sequence * outputs + output) * width
            if first + row + 1 < sequences * outputs:  # the last tile repeats the last row
                output += 1
                if output == outputs:
                    sequence, output = sequence + 1, 0
        for column in range(0, width - WIDE + 1, WIDE):
            _tile(x, weights, bias, out, starts, taps, channels, width, dilation, column, WIDE)
        if width % WIDE:
            last = width - COLUMNS
            _tile(x, weights, bias, out, starts, taps, channels, width, dilation, last, COLUMNS)
    return out


_intrinsic: Any = intrinsic(prefer_literal=True)  # callers leave out the first argument


@_intrinsic
def _tile(
    _: Any, x: Any, weights: Any, bias: Any, out: Any, starts: Any,
    taps: Any, channels: Any, width: Any, dilation: Any, column: Any, columns: Any,
) -> Any:  # fmt: skip
    """Fill ROWS x `columns` of `out` with the bias plus the products of windows and weights."""
    size = columns.literal_value

    def generate(context: Any, code: Any, signature: Any, arguments: Any) -> None:
        x, weights, bias, out, starts = (
            context.make_array(kind)(context, code, array).data
            for kind, array in zip(signature.args[:5], arguments, strict=False)
        )
        taps, channels, width, dilation, column = arguments[5:10]
        vector = ir.VectorType(ir.FloatType(), size)
        multiply_add = cgutils.get_or_insert_function(
            code.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{size}f32"
        )

        def columns_at(array: Any, start: Any) -> Any:
            return code.bitcast(code.gep(array, [code.add(start, column)]), vector.as_pointer())

        def repeated(number: Any) -> Any:
            first = code.insert_element(vector(None), number, ir.IntType(32)(0))
            return code.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), size)(None))

        places = [code.load(code.gep(starts, [column.type(i)])) for i in range(2 * ROWS)]
        initial = code.load(columns_at(bias, column.type(0)), align=4)
        sums = [cgutils.alloca_once_value(code, initial) for _ in range(ROWS)]
        with cgutils.for_range(code, taps) as tap, cgutils.for_range(code, channels) as channel:
            before = code.mul(tap.index, channels)
            row_of_weights = code.mul(code.add(before, channel.index), width)
            factors = code.load(columns_at(weights, row_of_weights), align=4)
            within_window = code.add(code.mul(before, dilation), channel.index)
            for start, total in zip(places[:ROWS], sums, strict=True):
                value = repeated(code.load(code.gep(x, [code.add(start, within_window)])))
                code.store(code.call(multiply_add, [value, factors, code.load(total)]), total)
        for start, total in zip(places[ROWS:], sums, strict=True):
            code.store(code.load(total), columns_at(out, start), align=4)

    return types.void(x, weights, bias, out, starts, *[types.int64] * 5, columns), generate
