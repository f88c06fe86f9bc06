"""A text file's lines, a piece at a time, without a last one that is cut off."""

import io
import re
from collections.abc import Iterator

import numpy as np

from storage.sources.decoding import CONTROL_CHARACTER, encoding_of
from storage.sources.entry import MalformedRecord
from storage.sources.files import RecordFiles
from storage.sources.formats.unread import refuse_known_text

PIECE_CHARACTERS = 2**18
LONGEST_LINE = 2**16
LINES_COMPARED = 1000  # with a last line that has no line end
_MARK = re.compile(r"[\t;|,.]| +")


def open_text(files: RecordFiles) -> io.TextIOWrapper:
    """Open a record's main file in its own encoding. Refuse it if it is no table's text."""
    start = files.read(files.main, 0, min(files.size(files.main), PIECE_CHARACTERS))
    encoding = encoding_of(start)
    sample = start[:4096].decode(encoding, errors="replace").rstrip("\0")
    if len(CONTROL_CHARACTER.findall(sample)) > len(sample) / 100 or (start and not sample):
        has_no_header = files.main.lower().endswith(".dat")
        cause = "has no WFDB header (.hea) beside it" if has_no_header else "is not a text file"
        raise MalformedRecord(f"{files.label()} {cause}")
    refuse_known_text(start.decode(encoding, errors="replace"))
    text = io.TextIOWrapper(files.open(files.main), encoding, errors="replace")
    return files.cleanup.enter_context(text)


def characters_in(files: RecordFiles, text: io.TextIOWrapper) -> float:
    """Estimate how many characters the file has, counting each line end as one."""
    start = files.read(files.main, 0, min(files.size(files.main), PIECE_CHARACTERS))
    characters = len(start.decode(text.encoding, errors="replace").replace("\r\n", "\n"))
    return files.size(files.main) * characters / max(len(start), 1)


def pieces_of_lines(file: str, text: io.TextIOWrapper, warnings: list[str]) -> Iterator[list[str]]:
    """Yield the lines, thousands at a time. A last one that is cut off only adds a warning."""
    earlier: list[str] = []
    while piece := text.read(PIECE_CHARACTERS):
        rest = text.readline(LONGEST_LINE)
        if len(rest) == LONGEST_LINE and rest.strip("\0"):
            raise MalformedRecord(f"{file} has a very long line; samples must run down columns")
        *lines, last = (piece + rest).replace("\ufeff", "").split("\n")
        earlier = [*earlier, *lines[-LINES_COMPARED:]][-LINES_COMPARED:]
        if last and _is_cut(last.rstrip("\0\x1a"), earlier):
            warnings.append("the file is cut off in its last line, which was left out")
        elif last:
            lines.append(last)
        if lines:
            yield lines


def _is_cut(last: str, earlier: list[str]) -> bool:
    """Return True if a row has fewer cells than any before it, or fewer digits at its end."""
    rows = [line for line in earlier[len(earlier) // 10 :] if re.match(r"\W*\d", line)]
    if len(rows) < 10 or not re.match(r"\W*\d|\W*[-+]$", last):
        return False
    *others, (cells, digits) = (
        (len(parts), len(parts[-1].lstrip("+-")))
        for parts in map(_MARK.split, (line.lstrip(" ") for line in [*rows, last]))
    )
    if cells < min(others)[0] or digits < min(length for _, length in others):
        return True
    if last.count('"') % 2 > rows[-1].count('"') % 2:
        return True
    # Whole numbers differ in length, but one that has lost digits is also far from the last few.
    ends = [_MARK.split(line)[-1] for line in [*rows[-10:], last]]
    if not all(re.fullmatch(r"[-+]?\d{1,15}", end) for end in ends) or re.search(r"\.\d*$", last):
        return False
    *steps, jump = np.abs(np.diff(list(map(int, ends))))
    return digits < min(length for _, length in others[-10:]) and bool(jump > 2 * max(steps))
