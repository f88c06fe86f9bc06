"""How a run lends its workers to the report, which knows nothing of Dask."""

from collections.abc import Callable, Iterable
from typing import Any

# Has other processes call a function on lists of items; pairs those they managed with the answers.
ShareOut = Callable[[Callable[[list[Any]], list[Any]], list[Any]], Iterable[tuple[Any, Any]]]
