"""Episodes in which the ST level leaves the patient's own.

The rule is the Long-Term ST Database's: an episode lasts while the change is over half the limit,
and counts if the change stays over the limit for long enough.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import ndtr

from ecgtasks.core.arrays import Doubles
from ecgtasks.core.blocks import runs_of
from ecgtasks.core.spans import union
from ecgtasks.delineate.findings import CERTAIN
from ecgtasks.delineate.measurements import DominantBeats, median
from ecgtasks.delineate.result import Finding, StEpisode
from ecgtasks.delineate.settings import DelineateSettings

STEP_S = 15.0
OWN_LEVEL_STEPS = 721  # three hours, so that an episode of an hour does not become the level
LONGEST_LULL_S = 30.0
WIDTH_CHANGE_MS = 24  # a QRS that changes by more, as in a transient block, takes the ST with it
LEAST_ERROR_UV = 20.0
SIGNS = {"st_elevation": 1, "st_depression": -1}


def st_episodes(
    series: DominantBeats,
    duration_s: float,
    names: Sequence[str | None],
    settings: DelineateSettings,
) -> tuple[StEpisode, ...]:
    """Return the episodes of all leads, by start. Those of one kind that overlap are joined."""
    qrs_ms = series.intervals["qrs_ms"]
    if duration_s <= 2 * settings.st_episode_s or (usual_ms := median(qrs_ms)) is None:
        return ()
    levels_uv = series.st_uv(STEP_S, duration_s, np.abs(qrs_ms - usual_ms) <= WIDTH_CHANGE_MS)
    found = [
        episode
        for lead, name in enumerate(names)
        if name != "aVR"  # it faces the other way, and would call each depression an elevation
        for episode in _lead_episodes(_change_uv(levels_uv[:, lead]), lead, settings)
    ]
    joined = []
    for kind in SIGNS:
        own = [episode for episode in found if episode.kind == kind]
        for start_s, end_s in union([(e.start_s, e.end_s) for e in own]).tolist():
            parts = [episode for episode in own if start_s <= episode.start_s < end_s]
            furthest = max(parts, key=lambda episode: abs(episode.peak_uv))
            confidence = max(episode.confidence for episode in parts)
            span_s = (start_s, min(end_s, duration_s))
            joined.append(StEpisode(kind, *span_s, furthest.lead, furthest.peak_uv, confidence))
    return tuple(sorted(joined, key=lambda episode: episode.start_s))


def st_findings(episodes: Sequence[StEpisode], lead_names: Sequence[str]) -> Iterator[Finding]:
    """Yield one finding for each kind of ST episode that occurs."""
    for kind in SIGNS:
        if own := [episode for episode in episodes if episode.kind == kind]:
            worst = max(own, key=lambda episode: abs(episode.peak_uv))
            count = f"{len(own)} episode{'s' * (len(own) > 1)}"
            detail = f"{count}, up to {abs(worst.peak_uv):.0f} µV in {lead_names[worst.lead]}"
            yield Finding(kind, max(episode.confidence for episode in own), detail)


def _change_uv(levels_uv: Doubles) -> Doubles:
    """Return one lead's ST levels less the patient's own level, which is a running median."""
    known = np.isfinite(levels_uv)
    levels = levels_uv[known]
    change_uv = levels_uv.copy()
    if len(levels) > OWN_LEVEL_STEPS:
        reach = OWN_LEVEL_STEPS // 2  # near an end, the level is that of the nearest whole window
        own = median_filter(levels, OWN_LEVEL_STEPS)[reach:-reach]
        change_uv[known] -= np.pad(own, reach, mode="edge")
    elif len(levels):
        change_uv -= np.median(levels)
    return change_uv


def _lead_episodes(
    change_uv: Doubles, lead: int, settings: DelineateSettings
) -> Iterator[StEpisode]:
    """Yield one lead's episodes of elevation and of depression."""
    limit_uv = settings.st_change_uv
    for kind, sign in SIGNS.items():
        moved_uv = sign * change_uv
        beyond = runs_of(moved_uv >= limit_uv)
        beyond = beyond[(beyond[:, 1] - beyond[:, 0]) * STEP_S >= settings.st_episode_s]
        if not len(beyond):
            continue
        error_uv = max(1.48 * np.nanmedian(np.abs(change_uv)), LEAST_ERROR_UV)
        spans = union(runs_of(moved_uv >= limit_uv / 2), bridge=LONGEST_LULL_S / STEP_S)
        for start, stop in spans.tolist():
            if held := [moved_uv[a:b] for a, b in beyond if start <= a < stop]:
                depth_uv = max(np.median(run) for run in held)
                confidence = round(min(float(ndtr((depth_uv - limit_uv) / error_uv)), CERTAIN), 2)
                peak_uv = sign * float(max(run.max() for run in held))
                yield StEpisode(kind, start * STEP_S, stop * STEP_S, lead, peak_uv, confidence)
