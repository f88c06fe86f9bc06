"""The type of the function by which the report uses a run's workers, without knowing of Dask."""

from collections.abc import Callable, Iterable
from typing import Any

# Calls a function on lists of items in other processes, and yields (item, answer) for each success.
WorkerMap = Callable[[Callable[[list[Any]], list[Any]], list[Any]], Iterable[tuple[Any, Any]]]
