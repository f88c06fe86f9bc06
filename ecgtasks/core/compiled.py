"""The one way to compile a loop.

Numba's cache notices changes only in a kernel's own file, so kernels that call each other share a
file with their constants. Each new combination of argument types is compiled again, so callers
keep to one.
"""

import os
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Kernel = TypeVar("Kernel", bound=Callable[..., Any])
# No kernel is called from C, and a wrapper for that takes a tenth of the time to compile.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Kernel) -> Kernel:
    """Compile without the GIL, so that a busy worker still answers its scheduler."""
    return _cached(function, fastmath=False)


def compiled_fast(function: Kernel) -> Kernel:
    """Compile as `compiled` does, but let sums be reordered and so vectorised. NaN stays NaN."""
    return _cached(function, fastmath={"reassoc", "contract"})


def inner(function: Kernel) -> Kernel:
    """Compile a function that only kernels call, with their options and into their cache.

    That is quicker than compiling it as a kernel, since it needs no wrapper for Python.
    """
    return register_jitable(function)


def _cached(function: Kernel, fastmath: bool | set[str]) -> Kernel:
    """Compile a kernel with numba's cache, in a temporary folder if no other is writable."""
    jit = numba.njit(cache=True, fastmath=fastmath, **OPTIONS)
    try:
        return cast(Kernel, jit(function))
    except RuntimeError:  # numba can write neither beside the package nor in the user's home
        numba.config.CACHE_DIR = _private_folder()  # type: ignore[attr-defined]
        return cast(Kernel, jit(function))


def _private_folder() -> str:
    """Return a temporary folder that only this user can write, since cached code is run."""
    folder = Path(tempfile.gettempdir(), f"ecgflow-compiled-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    is_private = status.st_uid == os.getuid() and status.st_mode == stat.S_IFDIR | 0o700
    return str(folder) if is_private else tempfile.mkdtemp(prefix="ecgflow-compiled-")
