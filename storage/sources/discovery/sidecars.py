"""Find the files that BIDS keeps beside a recording: its JSON sidecars and its table of events."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import combinations
from posixpath import join

from storage.sources.decoding import decode
from storage.sources.discovery.tree import FolderContents, Tree, stamp_of
from storage.sources.entry import BadContent
from storage.sources.formats.table import stem_of, without_gz

TABLE_KINDS, EDF_KINDS = ("physio", "stim"), ("eeg", "ieeg", "emg")  # the last word of a name
MOST_ENTITIES = 8  # such as sub-01 and task-rest; every choice of them may name a file to inherit


def find_sidecars(tree: Tree, folders: Mapping[str, FolderContents], path: str) -> list[str]:
    """Return the paths of a recording's sidecars, the nearest last, and then of its events."""
    folder, _, name = stem_of(path).rpartition("/")
    *entities, kind = name.split("_")
    is_table = without_gz(path).lower().endswith(".tsv")
    if is_table and kind in TABLE_KINDS:
        sidecars = list(_inherited(folders, folder, entities, f"{kind}.json"))
    elif is_table and f"{name}.json" in folders[folder].files:
        sidecars, entities = [join(folder, f"{name}.json")], [*entities, kind]
        if not _describes_table(tree, sidecars[0]):
            return []
    elif not is_table and kind in EDF_KINDS and name.startswith("sub-"):
        sidecars = []
    else:
        return []
    return [*sidecars, *list(_inherited(folders, folder, entities, "events.tsv"))[-1:]]


def _inherited(
    folders: Mapping[str, FolderContents], folder: str, entities: Sequence[str], ending: str
) -> Iterator[str]:
    """Yield the files in `folder` or above it that are named with some of these entities."""
    counts = range(len(entities) + 1) if len(entities) <= MOST_ENTITIES else [len(entities)]
    names = ["_".join([*some, ending]) for n in counts for some in combinations(entities, n)]
    parts = folder.split("/") if folder else []
    for above in ("/".join(parts[:depth]) for depth in range(len(parts) + 1)):
        yield from (join(above, name) for name in names if name in folders[above].files)


def _describes_table(tree: Tree, path: str) -> bool:
    with suppress(OSError, BadContent):
        if (stamp := stamp_of(tree, path, path.rpartition("/")[2])).size >= 0:
            text = decode(tree.read_header(stamp))
            return '"SamplingFrequency"' in text and '"Columns"' in text
    return False
