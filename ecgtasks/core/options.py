"""Settings that only some of a stage's methods read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ecgtasks.core.methods import Method


@dataclass(frozen=True)
class MethodWithOptions(Method):
    """A method that reads only some of its stage's settings, with defaults of its own."""

    options: Mapping[str, Any] = field(default_factory=dict)  # the settings it reads: defaults
    uses_beats: bool = False


def with_options(given: Any, methods: Mapping[str, MethodWithOptions], default: str) -> Any:
    """Fill in the chosen method's defaults, and refuse a setting that it would ignore."""
    name = given.get("method", default) if isinstance(given, dict) else None
    if not isinstance(name, str) or name not in methods:
        return given  # the fields' own checks say what is wrong
    chosen = {option: value for option, value in given.items() if value is not None}
    for option in chosen:
        readers = [other for other, method in methods.items() if option in method.options]
        if readers and name not in readers:
            raise ValueError(
                f"method '{name}' does not use {option}; it is a setting of {', '.join(readers)}"
            )
    return {**given, **methods[name].options, **chosen}


def known_wavelet(name: str | None) -> str | None:
    """Return the name if it is None or a discrete wavelet, and else raise ValueError."""
    if name is None:
        return None
    import pywt  # only here, so that the default settings load quickly

    if name not in pywt.wavelist(kind="discrete"):
        raise ValueError(f"'{name}' is not a discrete wavelet of PyWavelets, such as db4 or coif5")
    return name
