"""Recognise two results as readings of one file, as after `--fs` or `--leads` was put right.

A name alone proves nothing, because recorders reuse names. The proof is that the files were not
touched between the two runs, or that one reading's leads have exactly the other's stored values.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import permutations

from storage.store.rows import Row

CONSTANT = "="  # begins the digest of a flat lead, which unrelated recordings may share


def rereadings(rows: Iterable[Row]) -> Iterator[tuple[Row, Row]]:
    """Yield `(earlier, later)` for each two results of one file that was read in two ways.

    That happens when a user puts an option such as `--fs` or `--leads` right, and runs again.
    """
    by_file_name = defaultdict(list)
    for row in rows:
        if row.has_results:
            by_file_name[last_name(row)].append(row)
    for group in by_file_name.values():
        for earlier, later in _candidates(group) if len(group) > 1 else ():
            if earlier.origin.seen < later.origin.seen and _is_reread(earlier, later):
                yield earlier, later


def families(rows: Iterable[Row], pairs: Iterable[tuple[Row, Row]]) -> dict[str, str]:
    """Map each recording whose file was read in several ways to a label that all those share.

    `pairs` are the `rereadings` of these rows. The index keeps the label in the column `family`,
    because the proof is lost once a file is touched or a reading between two others is pruned.
    """
    links = [(earlier.origin.recording, later.origin.recording) for earlier, later in pairs]
    links += [(row.origin.recording, str(label)) for row in rows if (label := row.cell("family"))]
    members: dict[str, set[str]] = {}
    for one, other in links:
        if other not in members.get(one, ()):
            joined = members.get(one, {one}) | members.get(other, {other})
            members |= dict.fromkeys(joined, joined)
    return {recording: min(joined) for recording, joined in members.items()}


def last_name(row: Row) -> str:
    """Return a record's name without its folders: the part that stays when it is moved."""
    return row.origin.name.rpartition("/")[2]


def has_same_files(row: Row, other: Row) -> bool:
    """Return True if both results were read from the same, untouched files."""
    ours, theirs = row.origin, other.origin
    return bool(ours.files) and (ours.name, ours.files) == (theirs.name, theirs.files)


def has_leads_of(row: Row, other: Row) -> bool:
    """Return True if `row` is known to have read every stored value that `other` read."""
    theirs = set(other.origin.lead_digests.split())
    return row.origin.samples == other.origin.samples or (
        bool(theirs) and theirs <= set(row.origin.lead_digests.split())
    )


def _candidates(group: list[Row]) -> Iterable[tuple[Row, Row]]:
    """Return the pairs that share their files or a lead, without comparing all with all."""
    is_one_way = len({row.origin.read_with for row in group}) == 1
    contents = {(row.origin.name, row.origin.content) for row in group}
    if is_one_way and len(contents) == len(dict(contents)):  # one content under each name
        return ()
    sharing = defaultdict(list)
    for number, row in enumerate(group):
        origin = row.origin
        for key in (*_varying_leads(row), *[(origin.name, origin.files)] * bool(origin.files)):
            sharing[key].append(number)
    pairs = {pair for numbers in sharing.values() for pair in permutations(numbers, 2)}
    return [(group[first], group[second]) for first, second in sorted(pairs)]


def _is_reread(earlier: Row, later: Row) -> bool:
    old, new = earlier.origin, later.origin
    if has_same_files(earlier, later):
        return old.content != new.content
    if old.samples == new.samples or (old.name != new.name and old.read_with == new.read_with):
        return False
    fewer, more = sorted([_varying_leads(earlier), _varying_leads(later)], key=len)
    return bool(fewer) and fewer <= more


def _varying_leads(row: Row) -> set[str]:
    return {lead for lead in row.origin.lead_digests.split() if not lead.startswith(CONSTANT)}
