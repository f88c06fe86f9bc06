"""The patterns of --include and --exclude."""

import re
from collections.abc import Callable, Sequence
from fnmatch import translate

from storage.sources.decoding import name_key
from storage.sources.formats.table import without_gz


def matcher(patterns: Sequence[str]) -> Callable[[str], bool]:
    """Make a test of whether a path matches any of these patterns.

    A pattern may match the path, with or without its extension, or any run of its parts.
    """
    keys = [name_key(pattern).removeprefix("./").strip("/") for pattern in patterns]
    keys += [key.replace("**/", "") for key in keys if "**/" in key]
    expression = re.compile("|".join(f"{translate(key)}|{re.escape(key)}$" for key in keys))

    def matches(path: str) -> bool:
        key = name_key(path)
        return any(map(matches_as_spelled, {key, without_gz(key).replace(".zip/", "/")}))

    def matches_as_spelled(key: str) -> bool:
        parts = key.split("/")
        runs = ["/".join(parts[i:j]) for j in range(len(parts) + 1) for i in range(j)]
        runs += [run.rpartition(".")[0] for run in runs[-len(parts) :] if "." in parts[-1]]
        return any(map(expression.match, runs))

    return matches if patterns else lambda path: False
