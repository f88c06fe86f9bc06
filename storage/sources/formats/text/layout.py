"""Find the table in a text file's first lines: its separator, first row, names and units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, zip_longest

import numpy as np

from storage.sources.entry import MalformedRecord, NotAnEcg
from storage.sources.formats.text.cells import (
    ONE_COLUMN,
    SPACES,
    NumberColumn,
    cells_of,
    is_absent,
    is_date,
    is_number,
    is_timestamp,
    split_line,
    tidy,
)
from storage.sources.formats.text.devices import (
    DeviceHeader,
    Scale,
    Title,
    count_in,
    read_device_header,
)
from storage.sources.formats.text.packets import LONGEST_PACKET
from storage.sources.formats.text.preamble import Preamble, is_kept, read_preamble
from storage.sources.formats.text.titles import (
    is_recognised,
    names_ecg,
    names_time,
    read_titles,
    split_units,
    states_a_value,
    title_cells,
    units_in,
)
from storage.sources.limits import MOST_CHANNELS, MOST_LEADS

SEPARATORS = ("\t", ";", "|", ",")
SAMPLE_LINES = 40  # that the separator and the columns are judged by
RUN_LINES = 8  # rows of numbers in succession that mark the table's start
FAR_ABOVE = 10  # times its column's other values: a whole number in the first row counts the rows

_ORNATE_NUMBER = re.compile(r"\(?[-+]?[\d.,]*\d(?:\)|-| ?[^\W\d]{1,2})")  # (1.5), 1.5-, 1.5 mV
_CALIBRATION_ROW = re.compile(r"(?:[\s,;\"]*(?:CAL|UNCAL|RAW)\b){2,}[\s,;\"]*")  # Shimmer's
_DIGIT = re.compile(r"\d")
_DECORATION = re.compile(r"(?!\"\"$)[\s,;|\"]*$|\s*(?:[-=_*+|: \t]{4,}$|```)")


@dataclass(frozen=True)
class TextColumn:
    name: str
    units: str
    content: str  # "number", "timestamp", "date", "text" or "empty"
    scale: Scale | None = None
    other_signal: bool = False  # known not to be ECG, whatever its name
    is_ecg: bool = False  # known to be ECG, likewise


@dataclass(frozen=True)
class TableLayout:
    separator: str
    first_line: int  # of the numbers, from 0
    columns: tuple[TextColumn, ...]
    preamble: Preamble
    says_more: bool  # the lines above the table hold something that is not kept
    header_starts: frozenset[str] = frozenset()  # the first cell of each line above the table


def find_layout(
    file: str, lines: Sequence[str], sidecar: DeviceHeader | None = None
) -> TableLayout:
    """Find the table in a file's first lines. A `sidecar` takes the place of a header."""
    if device := sidecar or read_device_header(file, lines):
        table = _find_table(file, [""] * device.n_lines + [*lines[device.n_lines :]])
        layout = _as_described(file, table, device, lines[table.first_line])
    else:
        layout = _find_table(file, lines)
    starts = (cells_of(line, layout.separator)[:1] for line in lines[: layout.first_line])
    return replace(layout, header_starts=frozenset(filter(None, chain(*starts))))


def _as_described(
    file: str, table: TableLayout, device: DeviceHeader, first_row: str
) -> TableLayout:
    """Put a table's columns under the titles that a device's header gives them."""
    cells = cells_of(first_row.partition("#")[0], table.separator)  # a comment may end a row
    width = max((index + 1 for index, cell in enumerate(cells) if cell), default=0)
    untitled = width - len(device.titles)
    if not 0 <= untitled <= 2 * device.untitled_clock:
        raise MalformedRecord(
            f"{file} names {len(device.titles)} columns, but its rows have {width}"
        )
    titles = [*[Title("Time", "s")] * untitled, *device.titles]
    columns = [
        TextColumn(
            t.name,
            t.units,
            "text" if t.ignored else found.content,
            t.scale,
            t.other_signal,
            t.is_ecg,
        )
        for t, found in zip(titles, table.columns, strict=False)
    ]
    if all(column.content != "number" for column in columns):
        raise MalformedRecord(f"{file} holds no samples")
    columns += table.columns[len(columns) :]
    return TableLayout(
        table.separator, device.n_lines, tuple(columns), device.preamble, device.says_more
    )


def _find_table(file: str, lines: Sequence[str]) -> TableLayout:
    filled = [number for number, line in enumerate(lines) if not _DECORATION.match(line)]
    numeric = [number for number in filled if _DIGIT.search(lines[number])]
    later = numeric[len(numeric) // 2 :]
    sample = [lines[number] for number in later[:: len(later) // SAMPLE_LINES + 1]]
    separator = _find_separator(sample)
    if separator == ONE_COLUMN and filled:  # a time may end only the first row of each packet
        timed = (s for s in SEPARATORS if any(map(names_time, cells_of(lines[filled[0]], s)[1:])))
        separator = next((s for s in timed if s in "".join(lines[filled[0] + 1 :])), separator)
    layout = _with_separator(file, lines, filled, sample, separator)
    if separator == "," and layout and _is_decimal_comma(sample, lines, layout.first_line):
        layout = _with_separator(file, lines, filled, sample, ONE_COLUMN)
    if layout is None:
        titles = re.split("[\t;|,]", lines[filled[-1]].replace('"', "")) if filled else []
        is_note = file.lower().endswith(".txt") and not any(split_units(t)[1] for t in titles)
        if len(filled) < RUN_LINES and names_ecg(titles) and not is_note:
            raise MalformedRecord(f"{file} has a header, but no samples")
        raise NotAnEcg(f"{file} holds no table of numbers")
    return layout


def _content(cell: str) -> str:
    if is_number(cell):
        return "number"
    if is_absent(cell):
        return "empty"
    if is_timestamp(cell):
        return "timestamp"
    if is_date(cell):
        return "date"
    return "number" if _ORNATE_NUMBER.fullmatch(cell) else "text"  # refused, by its line, if read


def _find_separator(sample: Sequence[str]) -> str:
    """Choose the separator that leaves the least text that is neither a number nor a time."""

    def contents(separator: str) -> list[tuple[str, str]]:
        return [(c, _content(c)) for line in sample for c in cells_of(line[:2000], separator)]

    def misfit(separator: str) -> int:
        return sum(len(cell) for cell, content in contents(separator) if content == "text")

    def divides(separator: str) -> bool:
        return 2 * sum(len(split_line(line, separator)) > 1 for line in sample) > len(sample)

    marked = [separator for separator in SEPARATORS if divides(separator)]
    best = min(marked, key=misfit) if len(marked) > 1 else (marked or [ONE_COLUMN])[0]
    if not divides(SPACES):
        return best
    # Spaces also divide the words of a note, so they win only where the numbers need them.
    found = contents(best)
    has_numbers = any(content == "number" for _, content in found)
    broken = sum(content == "text" and not re.search(r"[^\W\d]", cell) for cell, content in found)
    needed = not has_numbers or 2 * broken > len(sample)
    return SPACES if needed and misfit(SPACES) < misfit(best) else best


def _is_decimal_comma(sample: Sequence[str], lines: Sequence[str], first: int) -> bool:
    """Return True if lines such as -12,5 are one number each, and not two."""
    if not all(re.fullmatch(r"[-+]?\d+(?:,\d+(?:[eE][-+]?\d+)?)?", tidy(x)) for x in sample):
        return False
    header = next((line for line in reversed(lines[:first]) if line.strip()), "")
    names = title_cells(header, ",")
    if is_recognised(names) and not states_a_value(header, ",", 1):
        return len(names) == 1
    # No whole number is written -0 or 05, and no lead stays within one digit.
    body = "\n".join(lines[first:])
    return bool(re.search(r"-0,|,0\d", body)) or not re.search(r",(?:-|\d\d)", body)


def _with_separator(
    file: str, lines: Sequence[str], filled: Sequence[int], sample: Sequence[str], separator: str
) -> TableLayout | None:
    rows = [cells_of(line, separator) for line in sample]
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    if (
        width > len(filled)
        and sum(map(is_number, cells_of(lines[filled[0]], separator))) > MOST_LEADS
    ):
        raise MalformedRecord(f"{file} has {width} values in a row; samples must run down columns")
    if width > MOST_CHANNELS:
        return None
    contents = []
    for column in range(width):
        seen = Counter(_content(row[column]) for row in rows if column < len(row))
        del seen["empty"]
        contents.append(seen.most_common(1)[0][0] if seen else "empty")
    if "number" not in contents:
        return None
    used = max(index for index, content in enumerate(contents) if content != "empty") + 1
    first = _first_row(lines, filled, separator, contents[:used])
    if first is None:
        return None
    above = [lines[n] for n in filled if n < first and not _CALIBRATION_ROW.fullmatch(lines[n])]
    counters = {row[0] for row in rows if row[0].isdecimal()}
    titles, units = read_titles(file, above, separator, used, len(counters) == len(rows))
    columns = []
    # A lead that is empty at first may still have samples further on, so every title counts.
    for index, (content, title, unit) in enumerate(
        zip_longest(contents, titles, units, fillvalue="")
    ):
        name, own_unit = split_units(title)
        if content in ("", "empty") and (names_time(title) or not (index or title)):
            content = _sparse_content(lines[first : first + 2 * LONGEST_PACKET], separator, index)
        columns.append(TextColumn(name, own_unit or unit, content or "empty"))
    if not titles and _is_column_numbers(cells_of(lines[first], separator)):
        first += 1
    counts = _sample_counts(lines[first:], separator) if titles else ()
    preamble = replace(read_preamble(above), counts=counts)
    says_more = not all(
        is_kept(line, preamble) or units_in(title_cells(line, separator)) == units for line in above
    )
    return TableLayout(separator, first + bool(counts), tuple(columns), preamble, says_more)


def _sample_counts(table: Sequence[str], separator: str) -> tuple[int, ...]:
    """Return the first row's numbers if they count each column's samples, and otherwise ()."""
    counts = {at: count_in(cell) for at, cell in enumerate(cells_of(table[0], separator)) if cell}
    if min(counts.values(), default=0) < 100:
        return ()
    rows = [cells_of(line, separator) for line in table[1 :: len(table) // SAMPLE_LINES + 1]]
    for at, count in counts.items():
        cells = [row[at] for row in rows if at < len(row) and is_number(row[at])]
        values = np.abs(NumberColumn().parse(cells)) if cells else np.zeros(1)
        is_rail = (count + 1) & count == 0 or count & (count - 1) == 0  # a converter's, at start
        whole = bool((values % 1 == 0).all())
        if count < FAR_ABOVE * values.max() or (whole and is_rail):
            return ()
    return tuple(counts.values())


def _sparse_content(lines: Sequence[str], separator: str, index: int) -> str:
    """Tell what a column that seemed empty holds: only one row of each packet may have a time."""
    cells = (cell for line in lines for cell in split_line(line, separator)[index : index + 1])
    found = (_content(tidy(cell)) for cell in cells if cell)
    return next((content for content in found if content in ("number", "timestamp")), "empty")


def _is_column_numbers(cells: Sequence[str]) -> bool:
    """Return True for the header that pandas writes for columns without names."""
    numbers = [str(number) for number in range(len(cells))]
    return (len(cells) > 2 and cells == numbers) or (
        len(cells) > 1 and cells == ["", *numbers[:-1]]
    )


def _first_row(
    lines: Sequence[str], filled: Sequence[int], separator: str, contents: Sequence[str]
) -> int | None:
    """Find the first run of rows; or the first row below a header, even if that is damaged."""
    run, start, below_header, under_titles = 0, None, None, False
    for number in filled:
        line, cells = lines[number], cells_of(lines[number], separator)
        pairs = zip(map(_content, cells), contents, strict=False)
        fit = [got == due for got, due in pairs if got != "empty" and due not in ("text", "empty")]
        if (fit and all(fit)) or (all(map(is_absent, cells)) and not line.startswith("#")):
            run, start = run + bool(fit), number if start is None else start
        else:
            run, start = 0, None
        if below_header is None and (run or not states_a_value(line, separator, len(contents))):
            if under_titles and any(fit):
                below_header = number if start is None else start
            elif not any(fit) and is_recognised(titles := title_cells(line, separator)):
                under_titles = len(titles) == len(contents) and not any(map(is_timestamp, titles))
        if run == RUN_LINES:
            break
    return below_header if below_header is not None else start if run else None
