"""List the records of a source without reading their samples."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from posixpath import join

from ecgtasks.core.errors import EcgflowError
from storage.names import printable, storable
from storage.sources.discovery.companions import Companions
from storage.sources.discovery.ids import assign_ids
from storage.sources.discovery.patterns import matcher
from storage.sources.discovery.places import locate
from storage.sources.discovery.tree import FolderContents, Tree, estimated_bytes, stamp_of
from storage.sources.discovery.zipped import ZipTree
from storage.sources.entry import BadContent, FileStamp, SourceEntry, SourceIsStore
from storage.sources.formats.table import (
    FORMATS,
    MAY_BE_STACKS,
    UNKNOWN,
    ZIP,
    format_of,
    stem_of,
    without_gz,
)
from storage.sources.settings import ReadSettings
from storage.sources.urls import NAMELESS, without_credentials

OUTPUT_MARKERS = frozenset({"zarr.json", ".zgroup", ".ecgflow-report"})
HOUSEKEEPING = frozenset(
    {"__MACOSX", "$RECYCLE.BIN", "System Volume Information", "@eaDir", "lost+found"}
    | {"SHA256SUMS.txt", "LICENSE.txt"}
)
_FINDER_FILE = re.compile(r"^__MACOSX/|(?:^|/)\.DS_Store$")  # macOS adds these to any zip file
_NAMELESS_FOLDER = re.compile(f"(?<![^/]){NAMELESS}/")
OnListed = Callable[[int, int], None]
IsCurrent = Callable[[SourceEntry], bool]


def find_records(
    source: str,
    settings: ReadSettings,
    *,
    known_ids: Mapping[str, str] = {},
    progress: OnListed | None = None,
    is_current: IsCurrent | None = None,
) -> list[SourceEntry]:
    """List the records of a source, sorted by id.

    Parameters
    ----------
    source
        A folder, one record, a URL or ``physionet:NAME``.
    settings
        Only their `include` and `exclude` matter here.
    known_ids
        Maps a path to the id that it already has in the store.
    progress
        Is called with the number of files looked at, and their total.
    is_current
        Tells whether a record is up to date. Such an entry is returned without its `files`, which
        are most of a large listing's memory.
    """
    shown = printable(without_credentials(source))
    try:
        return _find(source, shown, settings, known_ids, progress, is_current)
    except OSError as error:
        raise EcgflowError(printable(str(error))) from None


def _find(
    source: str,
    shown: str,
    settings: ReadSettings,
    known_ids: Mapping[str, str],
    progress: OnListed | None,
    is_current: IsCurrent | None,
) -> list[SourceEntry]:
    included, excluded = matcher(settings.include), matcher(settings.exclude)

    def wanted(*names: str) -> bool:
        is_included = not settings.include or any(map(included, names))
        return is_included and not any(map(excluded, names))

    tree, name = locate(source)
    folders = dict(_walk(tree)) if name is None else {"": tree.scan("")}
    if folders[""].error:
        raise EcgflowError(f"{shown} cannot be read: {folders[''].error}")
    if name is None and "zarr.json" in folders[""].files:
        raise SourceIsStore(f"{shown} is a store, not a folder of recordings")
    paths, any_found = [], False
    for path, folder in folders.items():
        names = _candidates(folder) if name is None else _one_record(folder, name, shown)
        any_found |= bool(names)
        # The whole folder is looked at, so that no pattern changes an id or exposes a segment.
        if any(wanted(join(path, n)) or format_of(n) in (ZIP, *MAY_BE_STACKS) for n in names):
            paths += [join(path, name) for name in names]
    paths = [path for path in paths if not (excluded(path) and format_of(path) == ZIP)]
    entries = _entries(tree, folders, paths, progress, is_current)
    entries = _with_stacks_opened(entries, excluded, is_current)
    for path, folder in folders.items():
        if folder.error and not excluded(path):
            stamp = FileStamp(tree.url(path), 0, folder.error)
            entries.append(SourceEntry(storable(path), storable(path) + "/", "folder", (stamp,), 0))
    stems = [_NAMELESS_FOLDER.sub("", entry.record_id) for entry in entries]
    if name is not None and [*map(format_of, paths)] == [ZIP]:  # it is then like a folder
        stems = [stem.partition("/")[2] or stem for stem in stems]
    ids = assign_ids([entry.path for entry in entries], stems, known_ids)
    entries = [
        replace(entry, record_id=id_)
        for entry, id_ in zip(entries, ids, strict=True)
        if entry.format == "folder" or wanted(entry.path, *([id_] if entry.item else []))
    ]
    if not entries and any_found:
        raise EcgflowError(f"no record in {shown} is left by --include and --exclude")
    if not entries:
        raise EcgflowError(f"{shown} holds no records: no file in it might be an ECG")
    return sorted(entries, key=lambda entry: entry.record_id)


def all_files(source: str) -> list[str]:
    """Return the path or URL of every file in a source that is a folder, but for hidden ones."""
    tree, name = locate(source)
    folders = _walk(tree) if name is None else ()
    paths = (join(path, file) for path, folder in folders for file in sorted(folder.files))
    return [tree.url(path) for path in paths if not _is_hidden(path.rpartition("/")[2])]


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or name in HOUSEKEEPING


def _walk(tree: Tree) -> Iterator[tuple[str, FolderContents]]:
    """Yield every folder. Links come last, so that a folder is known by its real path."""
    level: list[str] = [""]
    links: list[str] = []
    while level or links:
        if not level:
            level, links = links, []
        level, below = [path for path in level if tree.is_new(path)], []
        for path, folder in zip(level, tree.map(tree.scan, level), strict=True):
            is_output = not OUTPUT_MARKERS.isdisjoint(folder.files)
            if not (path and is_output):
                yield path, folder
            if not is_output:
                below += [join(path, name) for name in folder.folders if not _is_hidden(name)]
                links += [join(path, name) for name in folder.links if not _is_hidden(name)]
        level = below


def _candidates(folder: FolderContents) -> list[str]:
    listed = (name for name in folder.files if format_of(name) or name in folder.dangling)
    return sorted(name for name in listed if not _is_hidden(name))


def _one_record(folder: FolderContents, name: str, shown: str) -> list[str]:
    """Find the main file of the record that `name` means, with or without an extension."""
    exists = name in folder.files
    is_samples = without_gz(name).lower().endswith((".dat", ".mat"))
    if exists and format_of(name) not in (None, UNKNOWN) and not is_samples:
        return [name]
    stem = without_gz(name).rpartition(".")[0] if exists and "." in name else name
    alike = sorted(f for f in folder.files if f.startswith(stem) and stem_of(f) == stem)
    if headers := [file for file in alike if format_of(file) == "wfdb"]:
        return headers[:1]
    if exists and not format_of(name):
        raise EcgflowError(f"{shown} is not a kind of file that holds an ECG's samples")
    if not (exists or alike):
        raise EcgflowError(f"{shown} does not exist")
    return [name] if exists else alike


def _entries(
    tree: Tree,
    folders: Mapping[str, FolderContents],
    paths: Sequence[str],
    progress: OnListed | None,
    is_current: IsCurrent | None = None,
) -> list[SourceEntry]:
    """Make the entries of these files, with the ids they would like, in order of priority.

    Companions are dropped, and a zip file gives way to the records in it.
    """
    companions = Companions(tree, folders)
    by_kind: dict[str, list[str]] = {kind: [] for kind in FORMATS}
    for path in paths:
        by_kind[format_of(path) or UNKNOWN].append(path)
    if by_kind[UNKNOWN]:
        for path in by_kind["wfdb"] + by_kind["edf"]:
            companions.expect_annotations(path)

    def look_at(kind: str, path: str) -> list[SourceEntry]:
        if kind == "wfdb":
            files, values = companions.gather(path)
        else:
            files = (stamp_of(tree, path, without_gz(path).rpartition("/")[2]),)
            values = int(estimated_bytes(files[0]) / FORMATS[kind].bytes_per_value)
            files += companions.sidecars(path) if kind in ("text", "edf") else ()
        entry = SourceEntry(storable(stem_of(path)), storable(path), kind, files, values)
        return _in_zip(entry, tree) if kind == ZIP and files[0].size >= 0 else [entry]

    found: dict[str, list[SourceEntry]] = {}
    for kind, listed in by_kind.items():  # headers come first, and tell which files are theirs
        batch = [path for path in listed if not companions.has(path)]
        for path, entries in zip(batch, tree.map(partial(look_at, kind), batch), strict=True):
            found[path] = [
                replace(e, files=()) if is_current and is_current(e) else e for e in entries
            ]
            if progress and len(found) % 16 == 0:
                progress(len(found), len(paths))
    if progress:
        progress(len(paths), len(paths))
    found = {path: entries for path, entries in found.items() if not companions.has(path)}
    for path, names in companions.unread_files(found).items():
        first, *rest = found[path]
        found[path] = [replace(first, unread=(*first.unread, *map(storable, names))), *rest]
    return [entry for entries in found.values() for entry in entries]


def _with_stacks_opened(
    entries: list[SourceEntry], excluded: Callable[[str], bool], is_current: IsCurrent | None
) -> list[SourceEntry]:
    """Replace each file that holds a stack of recordings by the records in it."""
    plain = [
        entry
        for entry in entries
        if entry.format in MAY_BE_STACKS and entry.files and not excluded(entry.path)
        if not (entry.files[0].inside or entry.files[0].gzipped)
    ]
    if not plain:
        return entries
    from storage.sources.discovery.stacked import stacked_entries  # most sources have no arrays

    stacked = stacked_entries(plain)
    return [
        replace(entry, files=()) if entry.item and is_current and is_current(entry) else entry
        for whole in entries
        for entry in stacked.get(whole.path, [whole])
    ]


def _in_zip(packed: SourceEntry, around: Tree) -> list[SourceEntry]:
    """List the records in a zip file. If there is only one, it takes the zip file's name."""
    try:
        with ExitStack() as cleanup:
            tree = ZipTree(packed.files[0], around, cleanup)
            if tree.is_workbook:
                return [packed]
            folders = dict(_walk(tree))
            paths = [join(path, name) for path in folders for name in _candidates(folders[path])]
            entries = _with_unread_members(_entries(tree, folders, paths, None), tree)
    except (BadContent, OSError) as error:
        cause = str(error) if isinstance(error, BadContent) else f"cannot be read: {error}"
        return [replace(packed, format="folder", files=(replace(packed.files[0], version=cause),))]
    return [
        replace(
            entry,
            record_id=packed.record_id + f"/{entry.record_id}" * (len(entries) > 1),
            path=f"{packed.path}/{entry.path}",
        )
        for entry in entries
    ] or [packed]


def _with_unread_members(entries: list[SourceEntry], tree: ZipTree) -> list[SourceEntry]:
    """Give each file in a zip file that no record is read from to one record, which names it.

    A file named after a record goes to that one, and any other to the first.
    """
    depth = len(tree.packed.inside)
    read = {file.inside[depth] for entry in entries for file in entry.files if file.inside}
    unread = {path: None for path, member in tree.members.items() if member not in read}
    named = []
    for entry in entries:
        own = [join(entry.path.rpartition("/")[0], name) for name in entry.unread]
        named.append(replace(entry, unread=(), unread_members=(*entry.unread_members, *own)))
        for path in own:
            unread.pop(path, None)
    rest = [storable(path) for path in unread if not _FINDER_FILE.search(path)]
    if named and rest:
        named[0] = replace(named[0], unread_members=(*named[0].unread_members, *rest))
    return named
