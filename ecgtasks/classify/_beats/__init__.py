"""The class of each beat, and groups of beats of like shape."""

from ecgtasks.classify._beats.groups import BlockBeats, GroupBook
from ecgtasks.classify._beats.labelling import label_beats

__all__ = ["BlockBeats", "GroupBook", "label_beats"]
