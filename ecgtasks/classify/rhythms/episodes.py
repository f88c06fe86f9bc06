"""Episodes that follow from the times and classes of the beats."""

import numpy as np
from scipy.ndimage import binary_closing

from ecgtasks.classify.result import Episode
from ecgtasks.classify.settings import ClassifySettings
from ecgtasks.classify.summary.rates import RATE_INTERVALS, rates_within, running_rates
from ecgtasks.classify.timeline import LATE, Labels, Timeline
from ecgtasks.core.arrays import Mask
from ecgtasks.core.blocks import runs_of
from ecgtasks.core.recording import Indices
from ecgtasks.core.spans import Spans, Times, union, within

STRIP_SHARE = 0.6  # of a strip too short for `sustained_s`: its outer intervals are cut off
FEWEST_INTERVALS = 3  # fewer are pauses or premature beats, not a rate
OWN_BEATS = 1  # a paced rhythm goes on through so many of the heart's own beats

Runs = Indices  # rows of first and last beat


def rule_episodes(timeline: Timeline, labels: Labels, settings: ClassifySettings) -> list[Episode]:
    """Return the runs, patterns, slow and fast rates and pauses that the limits define."""
    times_s, rr_s = timeline.times_s, timeline.bridged_rr_s
    runs: dict[str, Runs] = {}
    if (labels == "V").any():
        runs |= _ventricular_patterns(timeline, labels, settings)
    if (premature := labels == "S").any():
        runs["supraventricular_run"] = _long_enough(
            _runs(premature, rr_s < settings.pause_s), settings
        )
    if timeline.paced.any():
        paced = binary_closing(np.pad(timeline.paced, OWN_BEATS), np.ones(OWN_BEATS + 1))
        paced_runs = _runs(paced[OWN_BEATS:-OWN_BEATS], rr_s < settings.pause_s)
        runs["paced_rhythm"] = _long_enough(paced_runs, settings)

    outside_vt = rr_s.copy()
    for first, last in runs.get("ventricular_tachycardia", ()):
        outside_vt[first + 1 : last + 1] = np.nan
    outside_asystole = np.where(rr_s < settings.asystole_s, rr_s, np.nan)
    sustained_s = min(settings.sustained_s, STRIP_SHARE * timeline.recorded_s)
    if timeline.recorded_s > 2 * settings.sustained_s:
        sustained_s = settings.sustained_s
    runs["bradycardia"] = _beyond(outside_asystole, settings.bradycardia_bpm, -1, sustained_s)
    runs["tachycardia"] = _beyond(outside_vt, settings.tachycardia_bpm, 1, sustained_s)

    spans = {kind: times_s[beats] for kind, beats in runs.items()}
    lengths_s = (timeline.beatless[:, 1] - timeline.beatless[:, 0]).round(6)
    spans["asystole"] = timeline.beatless[lengths_s >= settings.asystole_s]
    spans["pause"] = timeline.beatless[
        (lengths_s >= settings.pause_s) & (lengths_s < settings.asystole_s)
    ]
    return [episode for kind in spans for episode in as_episodes(kind, spans[kind], timeline)]


def as_episodes(kind: str, spans: Spans, timeline: Timeline) -> list[Episode]:
    """Return an episode of this kind for each span, with its heart rate."""
    rates = rates_within(timeline.times_s, timeline.rr_s, spans) if len(spans) else []
    return [Episode(kind, a, b, rate) for (a, b), rate in zip(spans.tolist(), rates, strict=True)]


def _runs(members: Mask, linked: Mask) -> Runs:
    """Return the runs of two or more members in a row, each linked to the one before."""
    return runs_of(members[1:] & members[:-1] & linked[1:])


def _beat_counts(runs: Runs) -> Indices:
    return runs[:, 1] - runs[:, 0] + 1


def _long_enough(runs: Runs, settings: ClassifySettings) -> Runs:
    """Return the runs that have at least `settings.run_beats` beats."""
    return runs[_beat_counts(runs) >= settings.run_beats]


def _ventricular_patterns(
    timeline: Timeline, labels: Labels, settings: ClassifySettings
) -> dict[str, Runs]:
    """Return the runs of each kind. As in EC57, fusion beats belong to a run; it needs two V."""
    rr_s, is_v = timeline.bridged_rr_s, labels == "V"
    members = is_v | (labels == "F")
    before = np.append(0, np.cumsum(is_v))

    def ventricular(runs: Runs) -> Runs:
        return runs[before[runs[:, 1] + 1] - before[runs[:, 0]] >= 2]

    runs = ventricular(_runs(members, rr_s < settings.pause_s))
    limit_s = 60 / settings.vt_bpm
    fast = (np.diff(timeline.times_s[runs])[:, 0] / (_beat_counts(runs) - 1)).round(6) < limit_s
    bursts = ventricular(_runs(members, rr_s < limit_s))  # also within a slower run
    tachycardias = _long_enough(union(runs[fast], bursts).astype(np.int64), settings)
    # An escape rhythm may be so slow that each of its intervals is a pause.
    slow = is_v & ~within(np.arange(len(labels)), union(np.add(tachycardias, (0, 1))))
    return {
        "ventricular_couplet": runs[_beat_counts(runs) == 2],
        "ventricular_tachycardia": tachycardias,
        "ventricular_rhythm": _long_enough(_runs(slow, rr_s < settings.asystole_s), settings),
        "ventricular_bigeminy": _repeating(is_v, timeline, 2, settings.pattern_beats),
        "ventricular_trigeminy": _repeating(is_v, timeline, 3, settings.pattern_beats),
    }


def _repeating(ventricular: Mask, timeline: Timeline, period: int, fewest: int) -> Runs:
    """Return the stretches in which every `period`-th beat is ventricular, and no other."""
    beats = np.flatnonzero(ventricular)
    rr_s, steps = timeline.bridged_rr_s, np.diff(beats)
    hides_a_beat = np.diff(timeline.times_s, prepend=0) > LATE * rr_s  # in a short gap
    broken, doubtful = (np.diff(np.cumsum(x)[beats]) > 0 for x in (np.isnan(rr_s), hides_a_beat))
    cycles = runs_of(~broken & np.where(doubtful, steps <= 2 * period, steps == period))
    seen = np.append(0, np.cumsum(~doubtful))
    return beats[cycles[seen[cycles[:, 1]] - seen[cycles[:, 0]] + 1 >= fewest]]


def _beyond(rr_s: Times, limit_bpm: float, sign: int, sustained_s: float) -> Runs:
    """Return the stretches whose running rate is above (sign 1) or below (sign -1) the limit."""
    beyond = sign * (60 / rr_s - limit_bpm) > 1e-6
    if np.count_nonzero(beyond) < FEWEST_INTERVALS:
        return np.empty((0, 2), np.int64)
    windows = runs_of(sign * (running_rates(rr_s) - limit_bpm) > 1e-6)
    windows[:, 1] += RATE_INTERVALS - 1
    found = []
    stretches = union(windows, runs_of(beyond)).astype(np.int64)
    lengths_s = np.diff(np.append(0, np.nancumsum(rr_s))[stretches])[:, 0]
    for start, stop in stretches[lengths_s > sustained_s - 1e-3].tolist():
        inner = start + np.flatnonzero(beyond[start:stop])
        if len(inner) < FEWEST_INTERVALS:
            continue
        intervals_s = rr_s[inner[0] : inner[-1] + 1]
        seconds = intervals_s.sum()
        if seconds >= sustained_s and sign * (60 * len(intervals_s) / seconds - limit_bpm) > 0:
            found.append((inner[0] - 1, inner[-1]))
    return np.array(found, np.int64).reshape(-1, 2)
