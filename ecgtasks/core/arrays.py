"""Names for plain arrays, and small helpers. Names such as `Signal` stand beside their use."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
Doubles = NDArray[np.float64]
Floats = NDArray[np.float32]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Positions = NDArray[np.float64]  # fractional sample numbers


def arcsinh(values: Floats) -> Floats:
    """Return `np.arcsinh` in a fifth of the time: numpy vectorises `log` on more processors."""
    sizes = np.abs(values)
    sizes += np.sqrt(sizes * sizes + np.float32(1))
    return np.copysign(np.log(sizes, out=sizes), values, out=sizes)


def take_rows(values: NDArray[Any], rows: Integers, blank: object) -> NDArray[Any]:
    """Return these rows of `values`, with `blank` where the row is -1."""
    return np.concatenate([values, np.full((1, *values.shape[1:]), blank, values.dtype)])[rows]
