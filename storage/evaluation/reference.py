"""Reference annotations in WFDB's format.

The wfdb library decodes them, but not through `rdann`, which never returns from some comments,
takes any bytes for annotations, and misreads or refuses headers and names that our readers accept.
"""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from os import PathLike, fspath
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.errors import EcgflowError
from ecgtasks.core.spans import Spans, Times, union
from ecgtasks.evaluation.waves import Waves, waves_from_annotations
from storage.sources.decoding import decode
from storage.sources.discovery.physionet import fetch_verified
from storage.sources.urls import is_remote, without_credentials

# Beats by EC57 class. Supraventricular escape beats (j, e, n) count as S.
SYMBOLS = {"N": "NLRB", "S": "AaJSjen", "V": "VEr", "F": "F", "Q": "/Q?f"}
CLASS_OF_SYMBOL = {symbol: label for label, symbols in SYMBOLS.items() for symbol in symbols}
HIGHEST_CODE = 49
RESOLUTION = "## time resolution:"
AF_RHYTHMS = ("AFIB", "AF")
VF_RHYTHMS = ("[", "VF", "VFIB", "VFL")


@dataclass(frozen=True)
class Reference:
    beats_s: Times
    labels: NDArray[np.str_]  # N, S, V, F or Q
    rhythms: dict[str, Spans]  # by note without its "(", and "[" for brackets; the last ends at inf
    waves: Waves | None = None  # if it marks the bounds of any wave

    def spans(self, *rhythms: str) -> Spans:
        return union((), *(self.rhythms.get(rhythm, ()) for rhythm in rhythms))

    @property
    def fibrillation(self) -> Spans:
        """Ventricular flutter and fibrillation, however they are marked."""
        return self.spans(*VF_RHYTHMS)


def read_reference(path: str | PathLike[str], fs_hz: float | None = None) -> Reference:
    """Read the beats, rhythms and waves of an annotation file; see `read_marks`."""
    beats, changes, brackets, every_mark = [], [], [], read_marks(path, fs_hz)
    for time_s, symbol, text in every_mark:
        if symbol in CLASS_OF_SYMBOL:
            beats.append((time_s, CLASS_OF_SYMBOL[symbol]))
        elif symbol == "+" and text.startswith("("):
            changes.append((time_s, text[1:].strip()))
        elif symbol in ("[", "]"):
            brackets.append((time_s, "[" if symbol == "[" else ""))
    rhythms: dict[str, list[tuple[float, float]]] = {}
    for marks in (changes, brackets):
        for (start_s, name), (end_s, _) in zip(marks, [*marks[1:], (inf, "")], strict=False):
            if name:
                rhythms.setdefault(name, []).append((start_s, end_s))
    times_s, symbols = [mark[0] for mark in every_mark], [mark[1] for mark in every_mark]
    return Reference(
        np.array([time_s for time_s, _ in beats], np.float64),
        np.array([label for _, label in beats], "U1"),
        {name: union(spans) for name, spans in rhythms.items()},
        waves_from_annotations(times_s, symbols) if beats and {"(", ")"} & set(symbols) else None,
    )


def read_marks(
    path: str | PathLike[str], fs_hz: float | None = None
) -> list[tuple[float, str, str]]:
    """Read every mark of an annotation file, such as `100.atr`.

    Parameters
    ----------
    path
        A path or a URL. A remote file is fetched as records are, with retries and checksums.
    fs_hz
        The rate in which its times count, if neither it nor a WFDB header beside it states one.

    Returns
    -------
    list of (float, str, str)
        Time in seconds, WFDB symbol and note, in order of time.

    Raises
    ------
    FileNotFoundError
        If the file is absent. Any other OSError means that it could not be fetched.
    EcgflowError
        If it is damaged, or its rate is unknown.
    """
    url = fspath(path)
    marks = _decoded(url)
    stated = [text for _, symbol, text in marks if symbol == '"' and text.startswith(RESOLUTION)]
    ticks_hz = _rate(stated[-1].removeprefix(RESOLUTION), url) if stated else _frame_rate(url)
    if not (ticks_hz := ticks_hz or fs_hz):
        raise _error(url, "states no time resolution, and has no header beside it")
    marks.sort(key=lambda mark: mark[0])
    return [(tick / ticks_hz, symbol, text) for tick, symbol, text in marks]


def _decoded(url: str) -> list[tuple[int, str, str]]:
    from wfdb.io.annotation import ann_labels, proc_ann_bytes  # the report must not load pandas

    content, symbols = _read(url), {label.label_store: label.symbol for label in ann_labels}
    words = np.frombuffer(content, "<u2", len(content) // 2)
    with suppress(IndexError, ValueError):  # it ran off the end
        ticks, codes, *_, notes = proc_ann_bytes(words.view(np.uint8).reshape(-1, 2), None)
        if words[-1] == 0 and max(codes, default=0) <= HIGHEST_CODE:
            return [
                (int(tick), symbols.get(code, ""), note.partition("\0")[0])
                for tick, code, note in zip(ticks, codes, notes, strict=True)
                if code
            ]
    raise _error(url, "is cut short, or is not a WFDB annotation file")


def _frame_rate(annotation_url: str) -> float | None:
    for extension in ("hea", "HEA"):
        url = f"{annotation_url.rpartition('.')[0]}.{extension}"
        try:
            lines = decode(_read(url)).splitlines()
        except FileNotFoundError:
            continue
        for fields in map(str.split, lines):
            if fields and not fields[0].startswith("#"):
                return _rate(re.split("[/(]", fields[2])[0], url) if len(fields) > 2 else None
    return None


def _rate(text: str, url: str) -> float:
    try:
        if 0 < (rate := float(text)) < inf:
            return rate
    except ValueError:
        pass
    raise _error(url, f"gives {text.strip()!r} as its rate")


def _error(url: str, cause: str) -> EcgflowError:
    return EcgflowError(f"{without_credentials(url)} {cause}")


def _read(url: str) -> bytes:
    if is_remote(url):
        return fetch_verified(url)
    return Path(os.path.expanduser(url.removeprefix("file://"))).read_bytes()  # noqa: PTH111
