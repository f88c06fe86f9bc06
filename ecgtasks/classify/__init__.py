"""Label beats, find rhythm episodes, and summarise a record."""

from ecgtasks.classify._result import Analysis, BeatGroup, Beats, Episode, Figures, Stretch
from ecgtasks.classify._settings import ClassifySettings
from ecgtasks.classify._stage import classify_beats

__all__ = [
    "Analysis",
    "BeatGroup",
    "Beats",
    "ClassifySettings",
    "Episode",
    "Figures",
    "Stretch",
    "classify_beats",
]
