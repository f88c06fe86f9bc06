"""Opens a part with the reader of its format."""

from storage.store.errors import DamagedStore
from storage.store.folders import Folder
from storage.store.parts.reader import Part
from storage.store.parts.version1 import Version1Part


def open_part(folder: Folder, key: str) -> Part:
    """Open the group `key`, of any format. Damage shows only when something is read."""
    part = Part(folder, key)
    try:
        is_old = "archives" not in part.group.attributes
    except DamagedStore:
        is_old = "beat_sample" in folder.children(key)
    return Version1Part(folder, key) if is_old else part
