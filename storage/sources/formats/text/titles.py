"""The names and units of a table's columns, from the lines just above it."""

import re
import unicodedata
from collections.abc import Sequence

from storage.sources.entry import MalformedRecord
from storage.sources.formats.text.cells import ONE_COLUMN, SPACES, cells_of, is_number, tidy
from storage.sources.formats.text.preamble import SECONDS_IN, is_personal, is_statement, names_leads
from storage.sources.kinds import ChannelKind, is_other_unit, kind_of
from storage.sources.units import voltage_unit

_COUNTS_ROW = re.compile(r"(?:[\s,;\"]*\d+ samples)+[\s,;\"]*")


TIME_NAME = re.compile(
    r"(?<![a-z])(?:t$|ts$|time|zeit|temps|tiempo|tempo|tijd|elapsed|epoch|clock)"
    r"|time(?:stamp)?$|время|时间|時間|시간"
)
_BRACKETED = re.compile(r"(.*?)\s*[(\[{<]\s*(?:in )?([^()\[\]]*?)\s*[)\]}>](.*)")
_SUFFIXED = re.compile(r"(?:(.*?)(?: in)?[\s_/,.-]+)?([^\s_/,.-]+)")


def title_cells(line: str, separator: str) -> list[str]:
    """Split a line of column titles, keeping each title's unit with it."""
    line = line.lstrip("#%").lstrip(" ")
    if separator != SPACES:
        return cells_of(line, separator)
    words = re.findall(r"\"[^\"]*\"|(?:(?i:lead) )?\S+(?: [(\[][^)\]]*[)\]])?", line)
    return [tidy(word) for word in words]


def states_a_value(line: str, separator: str, used: int) -> bool:
    """Return True if a line is a key and its value, rather than the titles of `used` columns."""
    cells = [cell for cell in title_cells(line, separator) if cell]
    if not cells or cells[0].endswith(("=", ":")):
        return bool(cells)
    if len(cells) == used > 1:
        return is_statement(line) and not is_recognised(cells[:1])
    return is_statement(line) or (names_leads(line) and not any(map(names_time, cells)))


def read_titles(
    file: str, above: list[str], separator: str, used: int, numbered: bool
) -> tuple[list[str], list[str]]:
    """Return the columns' names and units, and take the line of names off `above`.

    The first `used` columns hold values; `numbered` says that the first of them counts the rows.
    """
    units: list[str] = []
    adjacent = True
    for number in range(len(above) - 1, max(len(above) - 4, -1), -1):
        line = above[number]
        cells = title_cells(line, separator)
        if numbered and len(cells) == used - 1 and names_ecg(cells):
            cells = ["", *cells]  # R gives the column of row numbers no title
        elif separator == SPACES and len(cells) != used:
            cells = [tidy(cell) for cell in re.split(r"\s{2,}|\t", line.strip("#% \t"))]
        names = title_cells(above[number - 1], separator) if number else []
        if _COUNTS_ROW.fullmatch(line):
            continue
        if not units and len(cells) >= used and (units := _units_row(cells, names)):
            continue
        if states_a_value(line, separator, used):
            adjacent = False
            continue
        if separator == ONE_COLUMN:
            cells = [cell for cell in re.split(r"[,;:=\t]", cells[0]) if cell.strip()]
            if len(cells) != 1 or (len(cells[0].split()) > 3 and not names_ecg(cells)):
                break
        if len(cells) >= used:
            is_note = any(map(is_number, cells)) or (used <= 3 and is_personal(line))
            if is_recognised(cells) or (adjacent and not is_note):
                del above[number]
                return cells, units
        elif len(cells) > 1 and names_ecg(cells) and ":" not in line:
            raise MalformedRecord(
                f"{file} names {len(cells)} columns, but its rows have {used}"
                + ("; with decimal commas, separate them by semicolons" if separator == "," else "")
            )
        break
    return [], units


def units_in(cells: Sequence[str]) -> list[str]:
    """Return the cells of a row of units without their brackets."""
    return [cell.strip("()[]*") for cell in cells]


def _units_row(cells: Sequence[str], above: Sequence[str]) -> list[str]:
    """Return the units in these cells if they are a row of units, and otherwise []."""
    units, under_names = units_in(cells), is_recognised(above)
    known = [_is_unit(unit) for unit in units if unit]
    if all(known):
        likely = any(map(voltage_unit, units)) or (under_names and len(units) > 1)
        return units if likely and (under_names or cells != ["V"]) else []
    # No list has every sensor's units. Under a name for each, one sure unit vouches for the rest.
    sure = any(len(unit) > 1 and (voltage_unit(unit) or unit in SECONDS_IN) for unit in units)
    named = under_names and sum(map(bool, above)) >= len(known)
    others = [unit for unit in units if not _is_unit(unit)]
    return units if sure and named and not is_recognised(others) else []


def _is_unit(text: str) -> bool:
    clock = re.fullmatch(
        r"[hms:.]+|.*h:mm.*|-|nu|no.?units?|a\.?u\.?|adu|counts?|ticks|samples?.*", text, re.I
    )
    return bool(voltage_unit(text) or text.casefold() in SECONDS_IN or is_other_unit(text) or clock)


def split_units(title: str) -> tuple[str, str]:
    """Split a title into a name and units, as in "II (mV)", "ecg_uV", "time/s" and the like."""
    title = unicodedata.normalize("NFKC", title[:200]).strip()
    if (match := _BRACKETED.fullmatch(title)) and _is_unit(match[2]):
        return f"{match[1]}{match[3]}".strip(), match[2]
    if match := _SUFFIXED.fullmatch(title):
        name, last = match[1] or "", match[2]
        timed = last.casefold() in SECONDS_IN and (TIME_NAME.search(name.casefold()) or not name)
        # A lone V is as often a chest lead as it is volts.
        volts = voltage_unit(last) and (last.upper() != "V" or name.casefold().startswith("volt"))
        if (timed and (name or len(last) > 1)) or volts or last.casefold() in ("mmhg", "bpm"):
            return name, last
    return title, ""


def names_ecg(cells: Sequence[str]) -> bool:
    """Return True if any title names an ECG lead or a unit of voltage."""
    parts = [split_units(cell) for cell in cells if len(cell.split()) <= 4]
    return any(kind_of(*part) is ChannelKind.ECG or voltage_unit(part[1]) for part in parts)


def names_time(title: str) -> bool:
    """Return True if a title is that of a column of times."""
    return TIME_NAME.search(split_units(title)[0].casefold()) is not None


def is_recognised(cells: Sequence[str]) -> bool:
    """Return True if any title names an ECG or a time."""
    return names_ecg(cells) or any(map(names_time, cells))
