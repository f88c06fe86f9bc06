"""The one way to compile a loop.

Numba's cache notices changes only in a kernel's own file, so kernels that call each other share
a file. Each new combination of argument types is compiled again, so callers keep to one.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def compiled(function: Kernel) -> Kernel:
    """Compile without the GIL, so that a busy worker still answers its scheduler."""
    return cast(Kernel, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def compiled_fast(function: Kernel) -> Kernel:
    """As `compiled`, but sums may be reordered and so vectorised. NaN keeps its meaning."""
    jit = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
    return cast(Kernel, jit(function))
