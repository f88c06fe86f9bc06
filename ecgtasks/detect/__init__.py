"""Find heartbeats, and say where the signal can be trusted."""

from ecgtasks.detect._result import Detection, Quality
from ecgtasks.detect._settings import DetectSettings
from ecgtasks.detect._stage import detect_beats

__all__ = ["DetectSettings", "Detection", "Quality", "detect_beats"]
