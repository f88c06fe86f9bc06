"""Numbers, spans of time and names, as a reader would write them."""

from datetime import datetime
from math import isfinite

from ecgtasks.findings import FINDING_KINDS

UNKNOWN = "–"
HEADINGS = {name: kind.title for name, kind in FINDING_KINDS.items()} | {"noisy": "Noise"}
WAVE_MEASURES = {
    "p_onset": "P onset", "p_peak": "P peak", "p_end": "P end", "qrs_onset": "QRS onset",
    "qrs_end": "QRS end", "t_peak": "T peak", "t_end": "T end",
    "p_ms": "P duration", "pr_ms": "PR interval", "qrs_ms": "QRS duration", "qt_ms": "QT interval",
}  # fmt: skip
CLASS_NAMES = {
    "N": "normal",
    "S": "supraventricular",
    "V": "ventricular",
    "F": "fusion",
    "Q": "paced or unclassified",
}


def number(value: float | None, digits: int = 0, unit: str = "") -> str:
    """Write a number with its unit, or a dash if it is not known."""
    if value is None or not isfinite(value):
        return UNKNOWN
    text = f"{round(value, digits) + 0:,.{digits}f}".replace("-", "−")
    return text + unit if unit in ("", "°") else f"{text}\N{NO-BREAK SPACE}{unit}"


def confidence(chance: float | None) -> str:
    """Write a probability as "92% likely". The machine never gives 1, so that is a person's."""
    if chance is None:
        return ""
    return "set by a reviewer" if chance == 1 else f"{round(chance, 2):.0%}\N{NO-BREAK SPACE}likely"


def percent(value: float | None) -> str:
    """Write a percentage, without rounding "a little" to none or "nearly all" to all."""
    if value is None or not isfinite(value):
        return UNKNOWN
    if 0 < value < 0.05:
        return "<0.1%"
    if 99.95 <= value < 100:
        return ">99.9%"
    return f"{value:.1f}".removesuffix(".0") + "%"


def count(value: int, noun: str) -> str:
    """Write a count with its noun, such as "1 beat" or "2,000 beats"."""
    return f"{value:,} {noun}{'' if value == 1 else 's'}"


def duration(seconds: float | None) -> str:
    """Write a length of time, such as "4.5 s" or "2 h 10 min"."""
    if seconds is None:
        return UNKNOWN
    if seconds < 59.95:
        return f"{seconds:.1f}".removesuffix(".0") + "\N{NO-BREAK SPACE}s"
    if seconds < 3599.5:
        parts = zip(divmod(round(seconds), 60), ("min", "s"), strict=True)
    else:
        parts = zip(divmod(round(seconds / 60), 60), ("h", "min"), strict=True)
    return " ".join(number(value, 0, unit) for value, unit in parts if value)


def size(n_bytes: float | None) -> str:
    """Write a number of bytes, such as "1.2 MB"."""
    if n_bytes is None:
        return UNKNOWN
    units = ("bytes", "kB", "MB", "GB", "TB")
    power = sum(n_bytes >= 999.5 * 1000**i for i in range(len(units) - 1))
    scaled = n_bytes / 1000**power
    return number(scaled, int(power > 0 and scaled < 99.95), units[power])


def heading(name: str) -> str:
    """Return the title of a kind of episode, finding or unusable stretch."""
    return HEADINGS.get(name, name.replace("_", " ").capitalize())


def when(iso_time: str) -> str:
    """Write a time in UTC, given in ISO 8601, as "5 March 2026, 14:07 UTC"."""
    moment = datetime.fromisoformat(iso_time)
    return f"{moment.day} {moment:%B %Y, %H:%M} UTC"
