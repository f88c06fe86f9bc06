"""Find the table in the first lines of a text file: its separator, header and first row."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from storage._sources.channels import Kind, is_other_unit, kind_of
from storage._sources.entry import MalformedRecord, NotAnEcg
from storage._sources.limits import MOST_CHANNELS
from storage._sources.text_numbers import is_absent, is_number, tidy
from storage._sources.text_preamble import SECONDS_IN, Preamble, is_statement, read_preamble
from storage._sources.text_stamps import is_date, is_stamp
from storage._sources.units import voltage_unit

SPACES, ONE_COLUMN = " ", "\x1f"
SEPARATORS = ("\t", ";", "|", ",", SPACES)
SAMPLE_LINES = 60  # that the separator and the columns are judged by
RUN_LINES = 8  # rows of numbers in succession that mark the table's start

TIME_NAME = re.compile(
    r"(?<![a-z])(?:t$|ts$|time|zeit|temps|tiempo|tempo|tijd|elapsed|epoch|clock|время|时间|時間)"
    r"|time(?:stamp)?$"
)
_BRACKETED = re.compile(r"(.*?)\s*[(\[{<]\s*(?:in )?([^()\[\]]*?)\s*[)\]}>](.*)")
_SUFFIXED = re.compile(r"(?:(.*?)(?: in)?[\s_/,.-]+)?([^\s_/,.-]+)")
_ORNATE_NUMBER = re.compile(r"\(?[-+]?[\d.,]*\d(?:\)|-| ?[^\W\d]{1,2})")  # (1.5), 1.5-, 1.5 mV
_DIGIT = re.compile(r"\d")
_DECORATION = re.compile(r"(?!\"\"$)[\s,;|\"]*$|\s*(?:[-=_*+|: \t]{4,}$|```)")


@dataclass(frozen=True)
class Column:
    name: str
    units: str
    content: str  # "number", "stamp", "date", "text" or "empty"


@dataclass(frozen=True)
class Layout:
    separator: str
    first_line: int  # of the numbers, from 0
    columns: tuple[Column, ...]
    preamble: Preamble


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return line.split()
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)


def find_layout(file: str, lines: Sequence[str]) -> Layout:
    filled = [number for number, line in enumerate(lines) if not _DECORATION.match(line)]
    numeric = [number for number in filled if _DIGIT.search(lines[number])]
    later = numeric[len(numeric) // 2 :]
    sample = [lines[number] for number in later[:: len(later) // SAMPLE_LINES + 1]]
    separator = min(
        [*(s for s in SEPARATORS if _mostly(sample, s)), ONE_COLUMN],
        key=lambda separator: _misfit(sample, separator),
    )
    layout = _with_separator(file, lines, filled, sample, separator)
    if separator == "," and _is_decimal_comma(sample, lines[: layout.first_line if layout else 0]):
        layout = _with_separator(file, lines, filled, sample, ONE_COLUMN)
    if layout is None:
        titles = re.split("[\t;|,]", lines[filled[-1]].replace('"', "")) if filled else []
        is_note = file.lower().endswith(".txt") and not any(split_units(t)[1] for t in titles)
        if len(filled) < RUN_LINES and _names_ecg(titles) and not is_note:
            raise MalformedRecord(f"{file} has a header, but no samples")
        raise NotAnEcg(f"{file} holds no table of numbers")
    return layout


def _mostly(sample: Sequence[str], separator: str) -> bool:
    return 2 * sum(len(split_line(line, separator)) > 1 for line in sample) > len(sample)


def _cells(line: str, separator: str) -> list[str]:
    return [tidy(cell) for cell in split_line(line, separator)]


def _content(cell: str) -> str:
    if is_number(cell):
        return "number"
    if is_absent(cell):
        return "empty"
    if is_stamp(cell):
        return "stamp"
    if is_date(cell):
        return "date"
    return "number" if _ORNATE_NUMBER.fullmatch(cell) else "text"  # refused, by its line, if read


def _misfit(sample: Sequence[str], separator: str) -> int:
    """How much of the sample this separator leaves as neither numbers nor times."""
    cells = (cell for line in sample for cell in _cells(line[:2000], separator))
    return sum(len(cell) for cell in cells if _content(cell) == "text")


def _is_decimal_comma(sample: Sequence[str], above: Sequence[str]) -> bool:
    """Whether lines such as -12,5 are one number each, and not two."""
    lines = [tidy(line) for line in sample]
    if not all(re.fullmatch(r"[-+]?\d+(?:,\d+(?:[eE][-+]?\d+)?)?", line) for line in lines):
        return False
    header = next((line for line in reversed(above) if line.strip()), None)
    if header is not None and not is_statement(header):
        names = [name for name in _cells(header, ",") if name]
        if len(names) == 1 or _is_recognised(names):
            return len(names) == 1 and not header.startswith(",") and _names_ecg(names)
    telling = any(re.match(r"-0,|.*,0\d", line) for line in lines)
    return telling or all(len(line.partition(",")[2]) <= 1 for line in lines)


def _with_separator(
    file: str, lines: Sequence[str], filled: Sequence[int], sample: Sequence[str], separator: str
) -> Layout | None:
    rows = [_cells(line, separator) for line in sample]
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    if width > MOST_CHANNELS:
        if sum(map(is_number, rows[0])) < len(rows[0]) / 2:
            return None
        raise MalformedRecord(f"{file} has {width} values in a row; samples must run down columns")
    contents = []
    for column in range(width):
        seen = Counter(_content(row[column]) for row in rows if column < len(row))
        del seen["empty"]
        contents.append(seen.most_common(1)[0][0] if seen else "empty")
    if "number" not in contents:
        return None
    first = _first_row(lines, filled, separator, contents)
    if first is None:
        return None
    above = [lines[number] for number in filled if number < first]
    numbered = all(row[0].isdecimal() for row in rows) and len({row[0] for row in rows}) == len(
        rows
    )
    names, units = _header(file, above, separator, contents, numbered)
    preamble = read_preamble(above)
    # A lead that is empty at first may still have samples further on.
    contents += ["empty"] * (len(names) - width)
    columns = []
    for index, content in enumerate(contents):
        name, own_units = split_units(names[index] if index < len(names) else "")
        own_units = own_units or (units[index] if index < len(units) else "")
        columns.append(Column(name, own_units, content))
    return Layout(separator, first, tuple(columns), preamble)


def _first_row(
    lines: Sequence[str], filled: Sequence[int], separator: str, contents: Sequence[str]
) -> int | None:
    def fits(number: int) -> list[bool]:
        found = map(_content, _cells(lines[number], separator))
        pairs = zip(found, contents, strict=False)
        return [got == due for got, due in pairs if got != "empty" and due not in ("text", "empty")]

    run, header = 0, None
    start = partial = None
    for number in filled:
        fit = fits(number)
        if not fit and not lines[number].lstrip().startswith("#"):  # only empty cells, or words
            cells = _cells(lines[number], separator)
            if all(map(is_absent, cells)):
                start = number if start is None else start
                continue
        if fit and all(fit):
            run, start = run + 1, number if start is None else start
        else:
            run, start = 0, None
        if not any(fit):
            if partial is None and _is_recognised(_header_cells(lines[number], separator)):
                header = number
        elif header is not None and partial is None and not is_statement(lines[number]):
            # A damaged row just below the header is still a row, and must be reported.
            cells = _header_cells(lines[header], separator)
            if len(cells) == len(contents) > 1 or (len(cells) == 1 and all(fit)):
                partial = number if start is None else start
        if run == RUN_LINES:
            break
    return partial if partial is not None else start if run else None


def _header_cells(line: str, separator: str) -> list[str]:
    line = line.lstrip("#%").lstrip(" ")
    if separator != SPACES:
        return _cells(line, separator)
    words = re.findall(r"\"[^\"]*\"|(?:(?i:lead) )?\S+(?: [(\[][^)\]]*[)\]])?", line)
    return [tidy(word) for word in words]


def _header(
    file: str, above: list[str], separator: str, contents: Sequence[str], numbered: bool
) -> tuple[list[str], list[str]]:
    """Names and units of the columns. The lines that give them are taken off `above`."""
    names: list[str] = []
    units: list[str] = []
    used = max(index for index, content in enumerate(contents) if content != "empty") + 1
    for number in range(len(above) - 1, max(len(above) - 4, -1), -1):
        line = above[number]
        cells = _header_cells(line, separator)
        if numbered and len(cells) == used - 1 and _names_ecg(cells):
            cells = ["", *cells]  # R gives the column of row numbers no title
        elif separator == SPACES and len(cells) != used:
            cells = [tidy(cell) for cell in re.split(r"\s{2,}|\t", line.strip("#% \t"))]
        under_names = number > 0 and _is_recognised(_header_cells(above[number - 1], separator))
        if not units and len(cells) >= used and (units := _units_row(cells, under_names)):
            continue
        if is_statement(line) and not (len(cells) == used > 1 and _names_ecg(cells)):
            continue
        if separator == ONE_COLUMN:
            cells = [cell for cell in re.split(r"[,;:=\t]", cells[0]) if cell.strip()]
            sentence = len(cells) == 1 and len(cells[0].split()) > 3 and not _names_ecg(cells)
            if len(cells) != 1 or sentence:
                break
        if len(cells) >= used and (_is_recognised(cells) or not any(map(is_number, cells))):
            names = cells
            del above[number]
        elif len(cells) > 1 and _names_ecg(cells) and ":" not in line:
            raise MalformedRecord(
                f"{file} names {len(cells)} columns, but its rows have {used}"
                + ("; with decimal commas, separate them by semicolons" if separator == "," else "")
            )
        break
    return names, units


def _units_row(cells: Sequence[str], under_names: bool) -> list[str]:
    """The units that these cells give, if that is all they do."""
    units = [cell.strip("()[]") for cell in cells]
    if len(units) > 1 and units[0].casefold().startswith("unit"):
        units[0] = ""
    likely = any(map(voltage_unit, units)) or (under_names and len(units) > 1)
    only_units = all(_is_unit(unit) for unit in units if unit)
    return units if likely and only_units and (under_names or cells != ["V"]) else []


def _is_unit(text: str) -> bool:
    clock = re.fullmatch(r"[hms:.]+|-|nu|a\.?u\.?|adu|counts?|samples?.*", text, re.I)
    return bool(voltage_unit(text) or text.casefold() in SECONDS_IN or is_other_unit(text) or clock)


def split_units(title: str) -> tuple[str, str]:
    """A column's name and units, from "II (mV)", "ecg_uV", "time/s" and the like."""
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


def _names_ecg(cells: Sequence[str]) -> bool:
    parts = [split_units(cell) for cell in cells if len(cell.split()) <= 4]
    return any(kind_of(*part) is Kind.ECG or voltage_unit(part[1]) for part in parts)


def _is_recognised(cells: Sequence[str]) -> bool:
    return _names_ecg(cells) or any(TIME_NAME.search(split_units(c)[0].casefold()) for c in cells)
