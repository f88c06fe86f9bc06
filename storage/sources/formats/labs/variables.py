"""The variables of a MATLAB, HDF5 or NumPy file, and which signal each setting describes."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from storage.sources.formats.labs.arrays import Array
from storage.sources.kinds import ECG_WORD
from storage.sources.limits import MOST_CHANNELS

# Names of settings, as `key_of` spells them.
RATE = r"(?:fs|sr|sfreq|srate|sampl(?:e|ing)?(?:rate|freq(?:uency)?))(?:hz)?"
LABELS = r"(?:lead|chan(?:nel)?|ch|sig(?:nal)?|column)(?:s|names?|labels?|order)|labels?"
UNITS, GAIN = r"units?|physicaldimensions?", r"(?:adc)?gains?|scal(?:e|ing)(?:factor)?"
AGE, SEX, INTERVAL, INTERVAL_UNITS = "age", "sex|gender", "isi", "isiunits"

_ANY_SIGNAL = ("", "signal", "sig", "data", "channel", "lead", "patient")  # as in signal_fs
# A structure of such a name describes the signals beside it. Any other describes only its own.
_HEADER = re.compile(
    r"(?:sig(?:nal)?|file|rec(?:ord|ording)?|chan(?:nel)?|lead|patient|subject)?s?"
    r"(?:head(?:er)?s?|hdr|h|info|meta(?:data)?|param(?:eter)?s?|settings|config|cfg|props|acq.*)?"
)


@dataclass
class Variables:
    """Everything in a file, as its format's reader found it."""

    arrays: list[Array] = field(default_factory=list)
    others: list[str] = field(default_factory=list)  # the names of those that cannot be read
    largest_listed: int = 0  # the size of the largest signal in a cell array, or the like


def key_of(name: str) -> str:
    """Return the last part of a name, in lower case and with only its letters and digits."""
    return re.sub(r"[\W_]", "", name.rpartition(".")[2].casefold())


def values_of(setting: Array) -> list[Any]:
    """Return a small array's texts, or its numbers with 0 for NaN."""
    with np.errstate(invalid="ignore"):
        values = setting.whole().ravel()
        return list((values if setting.is_text else np.nan_to_num(values.astype(float))).tolist())


class FileSettings:
    """Finds the small variables that describe a signal, such as its rate.

    A setting describes the signals in its own structure, or beside it if that is a header. Its name
    may narrow that to one of them: `ecg_fs`, `fs_resp`. The nearest setting wins.
    """

    def __init__(self, arrays: Sequence[Array], signals: Sequence[Array]) -> None:
        self._small = [a for a in arrays if 0 < a.size <= MOST_CHANNELS and not a.is_long]
        self._scopes = {"", *(scope for signal in signals for scope in _scopes_of(signal.name))}
        self._has_named_ecg = any(ECG_WORD.search(s.name.casefold()) for s in signals)
        self._by_pattern: dict[str, dict[tuple[str, str], list[Array]]] = {}

    def of(self, signal: Array, pattern: str) -> list[Array]:
        """Return the nearest settings whose names match `pattern`: usually one, or none."""
        if pattern not in self._by_pattern:
            self._by_pattern[pattern] = self._index(pattern)
        may_be_ecg = not self._has_named_ecg or ECG_WORD.search(signal.name.casefold())
        parts = map(key_of, reversed(signal.name.split(".")))
        owners = [*parts, *(("ecg", "ekg") if may_be_ecg else ()), ""]
        places = ((scope, owner) for scope in _scopes_of(signal.name) for owner in owners)
        return next(filter(None, map(self._by_pattern[pattern].get, places)), [])

    def _index(self, pattern: str) -> dict[tuple[str, str], list[Array]]:
        """Group settings by the structure that they describe, and by any owner in their name."""
        named, index = re.compile(f"(.*?)(?:{pattern})|(?:{pattern})(.*)"), defaultdict(list)
        for setting in self._small:
            if match := named.fullmatch(key_of(setting.name)):
                scope, owner = setting.name.rpartition(".")[0], match[1] or match[2] or ""
                while scope not in self._scopes and _is_header(key := key_of(scope)):
                    owner = owner or ("ecg" if ECG_WORD.search(key) else "")
                    scope = scope.rpartition(".")[0]
                index[scope, "" if owner in _ANY_SIGNAL else owner].append(setting)
        return index


def _is_header(key: str) -> bool:
    return _HEADER.fullmatch(ECG_WORD.sub("", key)) is not None


def _scopes_of(name: str) -> Iterator[str]:
    """Yield a variable's own name, those of the structures around it, and "" for the file."""
    while name:
        yield name
        name = name.rpartition(".")[0]
    yield ""
