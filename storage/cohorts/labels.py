"""Put the names of a study's groups and visits in order."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime, time
from itertools import pairwise

from ecgtasks.core.errors import EcgflowError
from storage.names import listed, quoted
from storage.sources.clock import find_start
from storage.user_tables.table import column_key, is_missing

# Visits with these names come before the numbered ones, or after them, in this order.
EARLY_VISITS = (("screening", "screen"), ("baseline", "bl", "pre", "predose", "before"))
LATE_VISITS = (("post", "postdose", "after"), ("end", "final", "endofstudy"), ("followup",))
DAYS_IN = {
    "min": 1 / 1440, "minute": 1 / 1440, "h": 1 / 24, "hr": 1 / 24, "hour": 1 / 24,
    "d": 1, "day": 1, "w": 7, "wk": 7, "week": 7, "month": 30.44, "y": 365.25, "year": 365.25,
}  # fmt: skip
_NUMBERED = re.compile(r"(\D*?)\s*((?:(?<![^\W\d])-)?\d+(?:[.,]\d+)?)\s*(\D*)")
_WHOLE_NUMBER = re.compile(r"(-?\d+)[.,]0+")
_EXPONENT = re.compile(r"\d(?:[.,]\d+)?E\+\d\d")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
LARGEST_EXACT = 1e6  # a spreadsheet shows six digits before an exponent


def plain_label(cell: str) -> str:
    """Undo what a spreadsheet does to a label, such as 1.0 for 1. Return "" if it is missing."""
    cell = unicodedata.normalize("NFKC", cell).removesuffix("T00:00:00.000")
    if is_missing(cell) or _SPREADSHEET_ERROR.fullmatch(cell):
        return ""
    if _EXPONENT.fullmatch(cell) and (number := float(cell.replace(",", "."))) < LARGEST_EXACT:
        return f"{number:g}"
    return whole[1] if (whole := _WHOLE_NUMBER.fullmatch(cell)) else cell


def one_spelling(cells: Sequence[str]) -> list[str]:
    """Give labels that differ only in case or spacing their commonest spelling."""
    counts, commonest = Counter(cells), dict[str, str]()
    keys = {cell: _spelling_key(cell) for cell in counts}
    for cell in sorted(counts, key=lambda cell: (-counts[cell], cell.isupper(), cell)):
        commonest.setdefault(keys[cell], plain_label(cell))
    return [commonest[keys[cell]] for cell in cells]


def doubtful_ids(ids: Iterable[str]) -> dict[str, str]:
    """Return the ids of patients that may be the same as others, each with the reason."""
    spellings = defaultdict(list)
    for each in sorted(set(ids) - {""}):
        spellings[_spelling_key(each).lstrip("0")].append(each)
    doubts: dict[str, str] = {}
    for alike in spellings.values():
        if len(alike) > 1:
            doubts |= dict.fromkeys(alike, f"{' and '.join(map(quoted, alike))} may be one patient")
        elif _EXPONENT.fullmatch(alike[0]):
            doubts[alike[0]] = f"a spreadsheet has rounded the patient's id to {alike[0]}"
    return doubts


def find_label(wanted: str, labels: Iterable[str], what: str) -> str:
    """Return the table's spelling of a group or visit that the user has named."""
    labels = list(labels)
    for label in labels:
        if _spelling_key(label) == _spelling_key(wanted):
            return label
    raise EcgflowError(f"there is no {what} {quoted(wanted)}; the table has {listed(labels)}")


def natural_key(label: str) -> tuple[list[str | int], str]:
    """Sort P2 before P10."""
    parts = re.split(r"([0-9]{1,18})", label.casefold())
    return [int(part) if at % 2 else part for at, part in enumerate(parts)], label


def order_visits(labels: Iterable[str], given: Sequence[str] = ()) -> tuple[list[str], bool]:
    """Return the visits from first to last, and whether they are dates.

    The order is the one `given`, or else follows from the names: dates, numbers, times such as
    "Week 4", and words such as "baseline". The order of the table's rows is never trusted.

    Raises
    ------
    EcgflowError
        If the names do not tell.
    """
    labels = sorted(set(labels), key=natural_key)
    if given:
        ordered = list(dict.fromkeys(find_label(name, labels, "visit") for name in given))
        if lacking := [label for label in labels if label not in ordered]:
            raise EcgflowError(f"--visit-order leaves out {listed(lacking)}")
        return ordered, False
    if by_date := _in_order_of_date(labels):
        return by_date, True
    early, late = (_named(labels, words) for words in (EARLY_VISITS, LATE_VISITS))
    middle = _in_order_of_number([label for label in labels if label not in early + late])
    # "Day -7" may come before the baseline or the screening, and nothing says which.
    is_doubtful = early and any(re.search(r"(?<!\w)-\d", label) for label in middle or ())
    if middle is None or is_doubtful:
        raise EcgflowError(
            f"the order of the visits {listed(labels)} is not clear from their names; "
            "give it with --visit-order FIRST --visit-order SECOND and so on"
        )
    return [*early, *middle, *late], False


def _spelling_key(cell: str) -> str:
    return " ".join(plain_label(cell).casefold().split())


def _named(labels: list[str], steps: Sequence[Sequence[str]]) -> list[str]:
    """Return the labels that are these words. Two words for one step have no order."""
    found = [[label for label in labels if column_key(label) in words] for words in steps]
    return [each[0] for each in found if len(each) == 1]


def _in_order_of_number(labels: list[str]) -> list[str] | None:
    if len(labels) < 2:
        return labels
    places, series = {}, set()
    for label in labels:
        if not (found := _NUMBERED.fullmatch(label)):
            return None
        words = "".join(filter(str.isalpha, found[1] + found[3])).casefold()
        days = DAYS_IN.get(words.removesuffix("s"))
        series.add("time" if days else words)
        places[label] = float(found[2].replace(",", ".")) * (days or 1)
    is_clear = len(series) == 1 and len(set(places.values())) == len(labels)
    return sorted(labels, key=places.__getitem__) if is_clear else None


def _in_order_of_date(labels: list[str]) -> list[str] | None:
    """Return None unless all are dates. Refuse those whose order hangs on which part is the day."""
    orders = []
    for day_first in (True, False):
        moments = {}
        for label in labels:
            clock, day = find_start(label, day_first=day_first)
            # find_start reads 13/01 as January either way; then the others are day first too.
            leading = re.match(r"(\d{1,2})\D(\d{1,2})\D", label)
            if day is None or (leading and int(leading[2 if day_first else 1]) > 12):
                break
            moments[label] = datetime.combine(day, clock or time())
        else:
            orders.append(sorted(labels, key=moments.__getitem__))
            for earlier, later in pairwise(orders[-1]):
                if moments[earlier] == moments[later]:
                    raise EcgflowError(
                        f"the visits {earlier} and {later} are one date; spell it one way"
                    )
    if len(orders) == 2 and orders[0] != orders[1]:
        raise EcgflowError(
            f"in the visits {listed(labels, 3)} the day could be first or second; "
            "write the dates as 2026-03-31"
        )
    return orders[0] if orders and labels else None
