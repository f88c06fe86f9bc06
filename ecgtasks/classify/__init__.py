"""Label beats, find rhythm episodes, and summarise a record."""

from ecgtasks.classify.hrv import heart_rate_variability
from ecgtasks.classify.result import (
    Analysis,
    BeatGroup,
    Beats,
    Episode,
    Figures,
    Stretch,
    Variability,
)
from ecgtasks.classify.settings import ClassifySettings
from ecgtasks.classify.stage import classify_beats

__all__ = [
    "Analysis",
    "BeatGroup",
    "Beats",
    "ClassifySettings",
    "Episode",
    "Figures",
    "Stretch",
    "Variability",
    "classify_beats",
    "heart_rate_variability",
]
