"""Find the files that belong to a record: WFDB's samples and segments, and BIDS sidecars."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import ExitStack
from dataclasses import replace
from posixpath import join, normpath

from storage.sources.decoding import name_key
from storage.sources.discovery.sidecars import find_sidecars
from storage.sources.discovery.tree import FolderContents, Tree, estimated_bytes, stamp_of
from storage.sources.entry import BadContent, FileStamp, MalformedRecord
from storage.sources.files import local_path, stays_inside
from storage.sources.formats.table import UNKNOWN, format_of, stem_of, without_gz
from storage.sources.formats.wfdb.header import Outline, outline
from storage.sources.limits import LARGEST_HEADER_BYTES


class Companions:
    """Remembers which files belong to a header, and so are no records of their own."""

    def __init__(self, tree: Tree, folders: Mapping[str, FolderContents]) -> None:
        self.tree = tree
        self.folders = dict(folders)
        self._by_key: dict[str, dict[str, str]] = {}
        self._claimed: set[str] = set()
        self._header_stems: set[str] = set()
        self._annotated: set[str] = set()

    def has(self, path: str) -> bool:
        """Return True if the file belongs to a record that has been looked at."""
        if path in self._claimed:
            return True
        if not (self._header_stems or self._annotated):
            return False
        # Annotations, or samples beside a header that is too broken to name them.
        stem, _, suffix = without_gz(path).rpartition(".")
        if suffix.lower() in ("dat", "mat", "ecg"):
            return name_key(stem) in self._header_stems
        is_unknown = format_of(path) == UNKNOWN and stem_of(path) == without_gz(path)
        return is_unknown and name_key(stem) in self._annotated

    def expect_annotations(self, path: str) -> None:
        """Take unknown files named after a record, as a.xyz or a.edf.xyz, for its annotations."""
        self._annotated |= {name_key(without_gz(path)), name_key(stem_of(path))}

    def gather(self, path: str) -> tuple[tuple[FileStamp, ...], int]:
        """Return every file of the WFDB record at `path`, and about how many values it has."""
        folder, _, name = without_gz(path).rpartition("/")
        self._header_stems.add(name_key(stem_of(path)))
        stamps = {name: stamp_of(self.tree, path, name)}
        record = self._outline(stamps[name])
        sample_files = list(record.files)
        for segment in (f"{segment}.hea" for segment in record.segments):
            if segment not in stamps:
                found, stamps[segment] = self._find(folder, segment)
                part = self._outline(stamps[segment])
                sample_files += part.files
                if not part.segments:  # or two broken headers could hide each other
                    self._claimed.add(found)
        for file in sample_files:
            if file not in stamps:
                found, stamps[file] = self._find(folder, file)
                stem, _, suffix = file.rpartition(".")
                if stamps[file].size < 0 and stem == record.name and stays_inside(file):
                    # The record was renamed, all its files together.
                    renamed, stamp = self._find(folder, f"{name.rpartition('.')[0]}.{suffix}")
                    if stamp.size >= 0:
                        found, stamps[file] = renamed, replace(stamp, name=file, renamed=True)
                if format_of(found) != "wfdb":
                    self._claimed.add(found)
        values = record.values or sum(map(estimated_bytes, stamps.values())) // 2
        return tuple(stamps.values()), values

    def sidecars(self, path: str) -> tuple[FileStamp, ...]:
        """Return the sidecars and the table of events that BIDS gives the recording at `path`."""
        found = find_sidecars(self.tree, self.folders, path)
        self._claimed.update(found)
        return tuple(stamp_of(self.tree, each, each.rpartition("/")[2]) for each in found)

    def unread_files(self, listed: Collection[str]) -> dict[str, list[str]]:
        """Map listed paths to the other files named after them, as `100.atr` or `r01.edf.qrs`."""
        owners = {name_key(stem_of(path)): path for path in reversed(list(listed))}
        unread = defaultdict(list)
        for folder, content in self.folders.items():
            for name in sorted(content.files):
                if (path := join(folder, name)) in listed or path in self._claimed:
                    continue
                stems = (name_key(path).rsplit(".", n + 1)[0] for n in range(name.count(".")))
                if owner := next(filter(None, map(owners.get, stems)), None):
                    unread[owner].append(name)
        return unread

    def _outline(self, stamp: FileStamp) -> Outline:
        if stamp.size < 0:
            return Outline()
        try:
            if stamp.gzipped:
                with ExitStack() as cleanup, local_path(stamp, cleanup).open("rb") as file:
                    return outline(stamp.name, file.read(LARGEST_HEADER_BYTES + 1))
            return outline(stamp.name, self.tree.read_header(stamp))
        except (OSError, MalformedRecord, BadContent):
            return Outline()  # opening the record will say why

    def _find(self, folder: str, name: str) -> tuple[str, FileStamp]:
        """Return the path that `name` means, in any letter case or Unicode form, and its stamp."""
        *below, base = normpath(name.replace("\\", "/")).split("/")
        absent = "", FileStamp("", -1, "", name=name)
        if not stays_inside(name):
            return absent
        for part in below:
            if part not in self.folders[folder].folders:  # a link might lead out of the source
                return absent
            folder = join(folder, part)
            if folder not in self.folders:
                self.folders[folder] = self.tree.scan(folder)
        files = self.folders[folder].files
        if base not in files:
            if folder not in self._by_key:
                self._by_key[folder] = {name_key(file): file for file in sorted(files)}
            by_key, key = self._by_key[folder], name_key(base)
            base = by_key.get(key) or by_key.get(f"{key}.gz", base)
        path = join(folder, base)
        return path, stamp_of(self.tree, path, name)
