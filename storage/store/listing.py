"""Decides which of a store's results are listed, under what id, and which of them count.

The recording that a run saw last under a name has that name. An earlier result stays listed as
`name@key` if it holds anything that the later ones lack. Only the rest are superseded.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from operator import attrgetter

from storage.store.rows import Row
from storage.store.schema import METADATA_COLUMNS, ROW

DAMAGED = "its stored results are damaged"
IsIntact = Callable[[Row], bool]
Held = dict[int, set[str]]  # by position in a part: names of outputs, and ROW


def part_of(row: Row) -> str:
    return row.stored.result.partition("/")[0]


def split_place(place: str) -> tuple[str, int]:
    part_id, position = place.split("/")
    return part_id, int(position)


def sort_out(entries: Iterable[Row], is_intact: IsIntact) -> tuple[list[Row], list[Row]]:
    """Give the listed rows, by id, and the superseded ones."""
    listed: list[Row] = []
    superseded: list[Row] = []
    by_name = attrgetter("origin.name")
    for name, same_name in groupby(sorted(entries, key=by_name), by_name):
        versions, kept = list(same_name), list[Row]()
        if len(versions) > 1:
            versions.sort(
                key=lambda row: (row.origin.seen, is_intact(row), row.stored.result), reverse=True
            )
        for row in versions:
            if kept and (not row.stored.result or any(_replaces(k, row, is_intact) for k in kept)):
                superseded.append(row)
                continue
            record = f"{name}@{_free_key(row, kept)}" if kept else name
            if (row.record, row.current) != (record, not kept):
                row |= {"record": record, "current": not kept}
            kept.append(row)
        listed += kept
    return list(_counted_once(listed, is_intact)), superseded


def covers(row: Row, other: Row) -> bool:
    """Whether the first result holds all that the second does of their source."""
    return (
        row.origin.content == other.origin.content
        and all(row[c.name] or not other[c.name] for c in METADATA_COLUMNS)
        and is_as_exact(row, other)
    )


def is_as_exact(row: Row, other: Row) -> bool:
    """Whether the first archive is at least as exact as the second, of the same samples."""
    if not other.archive_bytes:
        return True
    if not row.archive_bytes:
        return False
    ours, theirs = (
        [error for lead in json.loads(each.stored.lead_errors) for error in lead]
        for each in (row, other)
    )
    if not any(ours) or not any(theirs):
        return not any(ours)
    if row.target == other.target and not row.target.startswith("ratio"):
        return True  # both keep the same promise
    return all(our <= their for our, their in zip(ours, theirs, strict=True))


def needed_by(rows: Iterable[Row]) -> dict[str, Held]:
    """What these rows need of each part."""
    needed: dict[str, Held] = defaultdict(lambda: defaultdict(set))
    for row in rows:
        for name, place in (
            {ROW: row.stored.result, **row.stored.places} if row.stored.result else {}
        ).items():
            part_id, position = split_place(place)
            needed[part_id][position].add(name)
    return {part_id: dict(held) for part_id, held in needed.items()}


def _replaces(later: Row, row: Row, is_intact: IsIntact) -> bool:
    if later.stored.result == row.stored.result:  # one result, found in two sources
        return True
    if not (later.stored.result and is_intact(later)):
        return False
    is_repair = not is_intact(row) and (later.stored.key, later.origin.content) == (
        row.stored.key,
        row.origin.content,
    )
    return is_repair or covers(later, row)


def _free_key(row: Row, kept: list[Row]) -> str:
    is_taken = any(other.record == f"{row.origin.name}@{row.stored.key}" for other in kept)
    return f"{row.stored.key}-{len(kept)}" if is_taken else row.stored.key


def _counted_once(listed: list[Row], is_intact: IsIntact) -> Iterator[Row]:
    """Of a recording's copies, the one that was seen last counts, and of those the first by id."""

    def rank(row: Row) -> tuple[bool, bool, str]:
        return is_intact(row), row.current, row.origin.seen

    counted: dict[str, Row] = {}
    for row in listed:
        if row.stored.result:
            rival = counted.setdefault(row.origin.recording, row)
            if rival is not row and rank(row) > rank(rival):
                counted[row.origin.recording] = row
    for row in listed:
        duplicate = bool(row.stored.result) and counted[row.origin.recording] is not row
        yield row if row.duplicate is duplicate else row | {"duplicate": duplicate}
