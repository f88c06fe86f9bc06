"""Decide which of a store's results are listed, under what id, and which of them count in totals.

The recording that a run saw last under a name has that name. An earlier result stays listed as
`name@key` if it holds anything that the later ones lack. The rest are unlisted, and `prune`
removes them. Totals count each recording once, and never a reading that has been superseded.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from operator import methodcaller

from storage.store.readings import families, has_leads_of, has_same_files, rereadings
from storage.store.rows import Row
from storage.store.schema import CLEAN, CONTEXT_COLUMNS, ROW

DAMAGED = "its stored results are damaged"
# What a header may say besides its leads.
DETAILS = ("start_date", "start_time", *(column.name for column in CONTEXT_COLUMNS))
IsIntact = Callable[[Row], bool]
Needed = dict[int, set[str]]  # by position in a part: names of outputs, and ROW


def split_place(place: str) -> tuple[str, int]:
    """Return the part's id and the position in it, from a place written as `part/position`."""
    part_id, position = place.split("/")
    return part_id, int(position)


def in_stored_order(rows: Iterable[Row]) -> list[Row]:
    """Sort rows so that reading their results opens each part, and each chunk of it, once."""
    return sorted(rows, key=lambda row: split_place(row.stored.result or "/0"))


def split_listed(entries: Iterable[Row], is_intact: IsIntact) -> tuple[list[Row], list[Row]]:
    """Return the rows that are listed, sorted by id, and those that later results make redundant.

    The listed ones have their `record`, `current`, `superseded`, `duplicate` and `family` set.
    """
    by_name = methodcaller("cell", "name")
    entries = sorted(entries, key=by_name)
    pairs = list(rereadings(entries))
    family_of = families(entries, pairs)
    superseded = _superseded_readings(entries, pairs, family_of)
    redundant = {
        id(old) for old, new in pairs if is_intact(new) and _is_redundant_reading(old, new)
    }
    listed: list[Row] = []
    unlisted: list[Row] = []
    for name, same_name in groupby(entries, by_name):
        versions, kept = list(same_name), list[Row]()
        if len(versions) > 1:
            versions.sort(
                key=lambda r: (r.origin.seen, is_intact(r), r.stored.result), reverse=True
            )
        for row in versions:
            if id(row) in redundant or (
                kept and (not row.has_results or any(_replaces(k, row, is_intact) for k in kept))
            ):
                unlisted.append(row)
                continue
            is_superseded = id(row) in superseded
            is_current = not kept and not is_superseded
            record = name if is_current else f"{name}@{_free_key(row, kept)}"
            if (row.record, row.current, row.superseded) != (record, is_current, is_superseded):
                row |= {"record": record, "current": is_current, "superseded": is_superseded}
            if family_of and (family := family_of.get(row.origin.recording)):
                row |= {"family": family}
            kept.append(row)
        listed += kept
    return list(_counted_once(listed, is_intact)), unlisted


def is_as_exact(row: Row, other: Row) -> bool:
    """Return True if the archive of `row` is at least as exact as any that `other` has."""
    if not other.archive_bytes:
        return True
    if not row.archive_bytes:
        return False
    ours, theirs = coding_errors_uv(row), coding_errors_uv(other)
    if not any(ours) or not any(theirs):
        return not any(ours)
    if row.target == other.target and not row.target.startswith("ratio"):
        return True  # both keep the same promise
    return row.origin.samples == other.origin.samples and all(
        our <= their for our, their in zip(ours, theirs, strict=True)
    )


def coding_errors_uv(row: Row) -> list[float]:
    """Return every error that the codec measured in a row's archive; all are 0 if it is exact."""
    return [error for lead in json.loads(row.stored.lead_errors or "[]") for error in lead]


def needed_by(rows: Iterable[Row]) -> dict[str, Needed]:
    """Map the id of each part to what these rows need of it."""
    needed: dict[str, Needed] = defaultdict(lambda: defaultdict(set))
    for row in rows:
        places = {ROW: row.stored.result, **row.stored.places} if row.has_results else {}
        for name, place in places.items():
            part_id, position = split_place(place)
            needed[part_id][position].add(name)
    return {part_id: dict(entries) for part_id, entries in needed.items()}


def _superseded_readings(
    rows: list[Row], pairs: list[tuple[Row, Row]], family_of: dict[str, str]
) -> set[int]:
    """Return the `id` of each row whose file has since been read differently, copies included."""
    last_seen: dict[str, str] = defaultdict(str)  # by recording
    related = [r for r in rows if r.origin.recording in family_of] if family_of else []
    for origin in (row.origin for row in related):
        last_seen[origin.recording] = max(origin.seen, last_seen[origin.recording])
    newest = {
        family_of[each]: last_seen[each] for each in sorted(last_seen, key=last_seen.__getitem__)
    }
    outdated = {each for each, seen in last_seen.items() if seen < newest[family_of[each]]}
    return {id(earlier) for earlier, _ in pairs} | {
        id(row) for row in related if row.origin.recording in outdated
    }


def _is_redundant_reading(earlier: Row, later: Row) -> bool:
    """Return True if an earlier reading of a file holds nothing that the later one lacks."""
    is_same_file = has_same_files(earlier, later) or (
        earlier.origin.read_with != later.origin.read_with
        and earlier.format == later.format
        and _keeps_details(later, earlier)
    )
    return is_same_file and _keeps_signal(later, earlier)


def _replaces(later: Row, row: Row, is_intact: IsIntact) -> bool:
    """Return True if a later result of the same name makes `row` redundant."""
    if later.stored.result == row.stored.result:  # one result, found in two sources
        return True
    if not (later.has_results and is_intact(later)) or later.origin.content != row.origin.content:
        return False
    if not is_intact(row) and later.stored.key == row.stored.key:  # `later` is its repair
        return _has_signal(later) or not _has_signal(row)
    return _keeps_details(later, row) and _keeps_signal(later, row)


def _keeps_details(row: Row, other: Row) -> bool:
    """Return True if `row` lacks no start, event or fact about the patient that `other` has."""
    return other.origin.events in ("", row.origin.events) and all(
        row[name] or not other[name] for name in DETAILS
    )


def _keeps_signal(row: Row, other: Row) -> bool:
    """Return True if `row` stores all the samples that `other` does, at least as exactly."""
    return not _has_signal(other) or (
        _has_signal(row) and has_leads_of(row, other) and is_as_exact(row, other)
    )


def _has_signal(row: Row) -> bool:
    """Return True if the store has the row's samples in any form: archived, or only cleaned."""
    return bool(row.archive_bytes) or CLEAN in row.stored.places


def _free_key(row: Row, kept: list[Row]) -> str:
    is_taken = any(other.record == f"{row.origin.name}@{row.stored.key}" for other in kept)
    return f"{row.stored.key}-{len(kept)}" if is_taken else row.stored.key


def _counted_once(listed: list[Row], is_intact: IsIntact) -> Iterator[Row]:
    """Fill in `duplicate`. Of a recording's copies, the last seen counts, then the first by id."""

    def rank(row: Row) -> tuple[bool, bool, str]:
        return is_intact(row), row.current, row.origin.seen

    counted: dict[str, Row] = {}
    recordings = [row.origin.recording if row.has_results else None for row in listed]
    for row, recording in zip(listed, recordings, strict=True):
        if recording is not None and not row.superseded:
            rival = counted.setdefault(recording, row)
            if rival is not row and rank(row) > rank(rival):
                counted[recording] = row
    for row, recording in zip(listed, recordings, strict=True):
        duplicate = recording is not None and counted.get(recording) is not row
        yield row if row.duplicate is duplicate else row | {"duplicate": duplicate}
