"""Reference diagnoses: SNOMED CT codes in a header, or a user's table of labels."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

from ecgtasks.core.errors import EcgflowError
from ecgtasks.findings import FINDING_KINDS, PART_OF
from storage.names import quoted
from storage.store import Row
from storage.user_tables import UserTable, match_records, read_user_table
from storage.user_tables.matching import RECORD_COLUMN_NAMES, find_record_column
from storage.user_tables.table import column_key, is_missing

ECTOPY = {"v_beats": "Ventricular beats", "s_beats": "Supraventricular beats"}  # any at all
TITLES = {name: kind.title for name, kind in FINDING_KINDS.items()} | ECTOPY
# The codes as the PhysioNet Challenge of 2021 uses them (Reyna et al. 2021).
SNOMED_CODES = {
    "sinus_rhythm": "426783006 427393009",
    "sinus_bradycardia": "426177001",
    "sinus_tachycardia": "427084000",
    "atrial_fibrillation": "164889003 314208002 426749004 282825002",
    "atrial_flutter": "164890007",
    "supraventricular_tachycardia": "426761007 713422000 251166008 233897008 67198005",
    "paced_rhythm": "10370003 251266004",
    "v_beats": "427172004 17338001 164884008 11157007 251180001 251182009",
    "s_beats": "284470004 63593006 251173003 251168009",
    "first_degree_av_block": "270492004 164947007",
    "rbbb": "59118001 713427006",
    "lbbb": "164909002 733534002",
    "incomplete_rbbb": "713426002",
    "incomplete_lbbb": "251120003",
    "lafb": "445118002",
    "lpfb": "445211001",
    "wpw": "74390002 195060002",
    "conduction_defect": "698252002 6374002 233917008 195042002 54016002 426183003 27885002",
    "left_axis": "39732003",
    "right_axis": "47665007",
    "lvh": "164873001 55827005",
    "rvh": "89792004",
    "left_atrial_enlargement": "67741000119109 253352002 446813000",
    "right_atrial_enlargement": "446358003 253339007 67751000119106",
    "hypertrophy": "266249003 195126007",
    "low_voltage": "251146004",
    "infarction": "164865005 164867002 57054005",
    "anterior_infarction": "54329005",
    "st_t_change": "428750005 164934002 59931005 55930002 164930006",
    "ischaemia": "164861001 426434006 425419005 425623009 413444003 413844008",
    "st_elevation": "164931005",
    "st_depression": "429622005 704997005",
    "long_qtc": "111975006",
    "short_qtc": "77867006",
}
LABEL_NAMES = ("labels", "label", "diagnoses", "diagnosis", "dx")
_YES, _NO = (
    ("1", "1.0", "1,0", "true", "yes", "y", "x"),
    ("0", "0.0", "0,0", "false", "no", "n", ""),
)
_DX = re.compile(r"#? *dx *: *(\d[\d,; ]*)", re.IGNORECASE)


@dataclass(frozen=True)
class LabelTable:
    """A user's table of labels, matched to a store's records."""

    labels: dict[str, list[str]]  # by record id, as written
    unmatched: list[str]  # a message for each row that names no one record


def header_labels(comments: Iterable[str]) -> list[str] | None:
    """Return the codes in a comment such as "Dx: 164889003,59118001"; None if there is none."""
    found = next(filter(None, (_DX.fullmatch(comment.strip()) for comment in comments)), None)
    return re.findall(r"\d+", found[1]) if found else None


def read_labels(path: str, rows: Sequence[Row]) -> LabelTable:
    """Read a table with a row for each record, and either `labels` or a column for each kind."""
    try:  # a usual name tells the header from a title, and the sheet from others
        table = read_user_table(path, [(*RECORD_COLUMN_NAMES, "id", *LABEL_NAMES)])
    except EcgflowError:
        table = read_user_table(path)
    if column := table.find(*LABEL_NAMES):
        labels = [_split(cell) for cell in table.text(column)]
    elif any(map(kind_named, table.names)):
        # Any other column of ticks is kept too, so that it is reported as an unknown label.
        columns = [
            name
            for name, cells in zip(table.names, table.columns, strict=True)
            if kind_named(name) or set(map(str.casefold, cells)) <= {*_YES, *_NO}
        ]
        labels = [
            [name for name in columns if _is_ticked(table, name, row)] for row in range(len(table))
        ]
    else:
        raise EcgflowError(f"{table.file} has no column 'labels', and none named after a diagnosis")
    ids = table.text(find_record_column(table, rows, "call that column 'record'"))
    matches = match_records(ids, rows, once=True)
    return LabelTable(
        {record: own for record, own in zip(matches.records, labels, strict=True) if record},
        [f"{table.place(row)}: {problem}" for row, problem in matches.problems.items()],
    )


def kind_named(label: str) -> str | None:
    """Return the kind that a label means: by its name, title, short title or SNOMED code."""
    return _kinds_by_spelling().get(column_key(label))


def kinds_in(labels: Iterable[str]) -> set[str]:
    """Return the kinds that these labels mean, with the general kinds that those are part of."""
    kinds = set(filter(None, map(kind_named, labels)))
    return kinds | {PART_OF[kind] for kind in kinds if kind in PART_OF}


@cache
def _kinds_by_spelling() -> dict[str, str]:
    spellings = {kind.short: name for name, kind in FINDING_KINDS.items()}
    spellings |= {words: name for name, title in TITLES.items() for words in (name, title)}
    spellings |= {code: name for name, codes in SNOMED_CODES.items() for code in codes.split()}
    return {column_key(spelling): name for spelling, name in spellings.items()}


def _split(cell: str) -> list[str]:
    """Split at semicolons, commas, bars and line ends; and at spaces, where those join labels."""
    labels = []
    for part in map(str.strip, re.split(r"[;,|\n]", cell)):
        words = part.split()
        labels += words if not kind_named(part) and all(map(kind_named, words)) else [part]
    return [label for label in labels if not is_missing(label)]


def _is_ticked(table: UserTable, column: str, row: int) -> bool:
    cell = table.text(column)[row]
    if cell.casefold() not in _YES + _NO:
        raise table.error(row, f"{column} is {quoted(cell)}; write 1 or 0")
    return cell.casefold() in _YES
