"""What the lines above a table say: rate, units, lead and start."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, time

from ecgtasks.core.patient import Patient
from storage.sources.clock import find_start
from storage.sources.formats.metadata import patient_in
from storage.sources.kinds import ECG_WORD
from storage.sources.limits import LOWEST_FS_HZ

_NUMBER = r"(\d+(?:[.,' ]\d{3}(?=[.,]\d))?(?:\.\d+|[,' ]\d+(?=\"|\s*[a-zμ]|$))?(?:e[-+]?\d+)?)"
_UNIT = r"[\s\",;]*([a-zμ/]*)"
_RATE = re.compile(
    r"(?:sampl\w*[ _.-]*(?:rate|freq\w*)|sampled at|samples[ _]*(?:per|/)[ _]*s\w*"
    r"|(?<![a-z])(?:f_?s|sfreq|srate)(?![a-z])|(?:abtast|mess)(?:rate|frequenz)"
    r"|[ée]chantillonnage|muestreo|campionamento|amostragem"
    r"|^(?:(?:ecg|data)[ _])?(?:rate|freq(?:uency)?|sampling)(?=\W*hz|\W*[\d.,]+\W*k?h(?:z|ertz)))"
    rf"([^\d\n]{{0,24}}){_NUMBER}{_UNIT}"
)
_INTERVAL = re.compile(
    r"(?:sampl\w*[ _.-]*(?:interval|period)|^interval|^delta[ _]?[tx]|^dt(?![a-z])|^time[ _]?step)"
    rf"([^\d\n]{{0,24}}){_NUMBER}{_UNIT}"
)
_RATE_FIRST = re.compile(rf"{_NUMBER} ?(?:([a-zμ]+) ?/ ?sample|samples ?/ ?(s)(?:ec\w*)?)\b")
_KEY_VALUE = re.compile(r"([^,;:=\t|]{1,40})[,;:=\t|]+(.*)")
_UNITS_KEY = re.compile(
    r"(?:(?:ecg|signal|amplitude|voltage|y)\W?)?(?:units?(?: ?names?)?|einheit|unit[éeà]s?|unidad)"
)
_LEAD_KEY = re.compile(
    r"(?:leads?|channels?|signals?|labels?|ableitung|d[ée]rivation)(?:\W?(?:names?|titles?|type))?"
)
_START_KEY = re.compile(
    r"(?:(?:record|measure|acqui)\w*\W?)?(?:start(?:ed)?|beginn?)?\W?(?:date|datum)?\W?(?:time|zeit|at|on)?"
    r"|aufzeichnungsdatum|timestamp"
)
_PERSONAL_KEY = re.compile(
    r"(?:(?:patient|pat|subject|participant|user|first|last|full)\W*)?(?:(?:sur)?name|id|n[or]|number)?"
    r"|mrn|dob|age|sex|gender|.*birth.*|geburts.*|(?:vor|nach)name|nom|nombre|operator|physician|comments?|notes?"
)
_SCALE = re.compile(r"^(?:gain|scal(?:e|ing))\b.*\d|^(?:resolution|sensitivity|lsb).*\d ?[mnuμ]?v")
_OTHER_SIGNAL = re.compile(
    r"(?<![a-z])(?:e[emo]g|ppg|pleth|resp(?:iration)?|rsp|blood pressure|abp)(?![a-z])|accelerom"
)
SECONDS_IN: dict[str, float] = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "sekunden", "с", "秒"), 1.0),
    **dict.fromkeys(
        ("ms", "msec", "msecs", "millis", "millisec", "millisecond", "milliseconds", "мс"), 1e-3
    ),
    **dict.fromkeys(
        ("us", "μs", "usec", "μsec", "micros", "microsec", "microsecond", "microseconds"), 1e-6
    ),
    **dict.fromkeys(("ns", "nanos", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hrs", "hour", "hours"), 3600.0),
}


@dataclass(frozen=True)
class Preamble:
    rates_hz: tuple[float, ...]  # more than one if its lines disagree
    start_time: time | None
    start_date: date | None
    counts: tuple[int, ...] = ()  # of each column's samples, where a row gives them
    units: tuple[str, ...] = ()  # one for all columns, or one for each
    leads: tuple[str, ...] = ()
    gives_scale: bool = False
    mentions_ecg: bool = False
    mentions_others: bool = False  # such as EEG
    patient: Patient = field(default_factory=Patient)


def read_preamble(lines: Sequence[str]) -> Preamble:
    """Read what the lines above a table say of its recording."""
    pairs = [pair for line in lines if (pair := _key_and_value(line))]

    def values(key: re.Pattern[str]) -> list[str]:
        return [value for name, value in pairs if key.fullmatch(name) and value]

    text = "\n".join(line for line in map(str.casefold, lines) if "filt" not in line)
    start = " ".join(values(_START_KEY))
    dotted = re.search(r"\d\.\d\d?\.\d", start) is not None
    start_time, start_date = find_start(start, day_first=True if dotted else None)
    return Preamble(
        tuple(dict.fromkeys(rate for line in lines if (rate := _stated_rate(line)))),
        start_time,
        start_date if start_time else None,
        units=_items(next(iter(values(_UNITS_KEY)), "")),
        leads=_items(next((lead for lead in values(_LEAD_KEY) if not lead.isdigit()), "")),
        gives_scale=any(_SCALE.search(f"{key}: {value}".casefold()) for key, value in pairs),
        mentions_ecg=ECG_WORD.search(text) is not None,
        mentions_others=_OTHER_SIGNAL.search(text) is not None,
        patient=patient_in(lines),
    )


def is_kept(line: str, preamble: Preamble) -> bool:
    """Return True if what this line above a table says has gone into `preamble`."""
    key, value = _key_and_value(line) or ("", "")
    if key and _START_KEY.fullmatch(key):
        has_date = re.search(r"\d[-/.]\w+[-/.]\d|\b\d{4}\b", value) is not None
        return preamble.start_time is not None and (preamble.start_date is not None or not has_date)
    if re.fullmatch(r"(?:patient\W*)?(?:age|sex|gender)(?: \(\w+\))?", key):
        return patient_in([line]) != Patient()
    return is_statement(line) or names_leads(line)


def is_statement(line: str) -> bool:
    """Return True if the line states units or a rate, and so names no columns."""
    key, value = _key_and_value(line) or ("", "")
    return bool(value and _UNITS_KEY.fullmatch(key)) or _stated_rate(line) is not None


def is_personal(line: str) -> bool:
    """Return True if the line is a key and a value that may tell who was recorded."""
    key, value = _key_and_value(line) or ("", "")
    return bool(key and value and _PERSONAL_KEY.fullmatch(key))


def names_leads(line: str) -> bool:
    """Return True if a line above a table lists its leads."""
    key, value = _key_and_value(line) or ("", "")
    return bool(value and _LEAD_KEY.fullmatch(key))


def _items(value: str) -> tuple[str, ...]:
    return tuple(item.strip() for item in re.split(r"[,;|\t]", value) if item.strip())


def _stated_rate(line: str) -> float | None:
    line = unicodedata.normalize("NFKC", line[:300]).casefold().strip("#%/\"' \t,;")
    if match := _RATE_FIRST.match(line):  # "2 msec/sample", "500 samples/sec"
        value, seconds = _value(match[1]), SECONDS_IN.get(match[2])
        return value if match[3] else round(1 / seconds / value, 9) if seconds and value else None
    if match := _RATE.search(line):
        between, number, unit = match.groups()
        if unit == "khz" or "khz" in between:
            return 1000 * _value(number)
        if unit not in SECONDS_IN:
            grouped = re.fullmatch(r"\d\d?[.,]\d{3}", number) and _value(number) < LOWEST_FS_HZ
            return round(1000 * _value(number)) if grouped else _value(number)
    if match := match or _INTERVAL.search(line):
        between, number, unit = match.groups()
        seconds = SECONDS_IN.get(unit) or SECONDS_IN.get(re.sub(r"[\W_]", "", between))
        if seconds and _value(number):
            return round(1 / seconds / _value(number), 9)
    return None


def _value(number: str) -> float:
    number = re.sub(r"[.,](?=.*[.,])|[' ]", "", number)
    return float(number.replace(",", "."))


def _key_and_value(line: str) -> tuple[str, str] | None:
    match = _KEY_VALUE.fullmatch(line[:300].lstrip("#%/ \t").replace('"', ""))
    if not match:
        return None
    return match[1].strip().casefold().replace("_", " "), match[2].strip(" \t,;:=|")
