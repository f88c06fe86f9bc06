"""The class of each beat, and its morphology cluster."""

from ecgtasks.classify.beats.groups import BlockBeats, RecordClusters, with_members
from ecgtasks.classify.beats.labelling import label_beats

__all__ = ["BlockBeats", "RecordClusters", "label_beats", "with_members"]
