"""Atrial fibrillation, flutter and sustained tachycardia, from the two atrial models' evidence."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from ecgtasks.classify.rhythms import atrial_waves, irregularity
from ecgtasks.classify.rhythms.decoding import Decoder, Odds
from ecgtasks.classify.timeline import Timeline, is_conducted, spans_of
from ecgtasks.core.arrays import Floats, Mask
from ecgtasks.core.blocks import runs_of
from ecgtasks.core.network import MembersOf, Network
from ecgtasks.core.recording import Indices
from ecgtasks.core.spans import Spans, Times, covered, union, without
from ecgtasks.core.trace import Trace

FEWEST_INTERVALS = 4  # fewer show no rhythm
NO_EVIDENCE = -6.0
PLAIN_ODDS = 4.5  # if the first member is so sure throughout that all is well, no other is asked
# Leads, and the log odds added to flutter's. On few leads much else looks like it.
FLUTTER_PRIOR = ((2, 8), (-2.5, 0.5))
# The same for AF, which training sees far more often than a hospital's twelve-lead strips have it.
AF_PRIOR = ((2, 8), (0.0, -0.5))
# A long record gives ectopy many chances to look like AF for a while, so it needs more evidence.
STRIP_S = 120.0
STRIP_DECODER = Decoder(clear=(0.0, 12.0), sustained=(0.5, 25.0), most_evidence=3.0)
HOLTER_DECODER = Decoder(clear=(-1.5, 12.0), sustained=(0.0, 25.0), most_evidence=3.0)
FLUTTER_DECODER = Decoder(clear=(0.0, 60.0), sustained=(0.5, 100.0), most_evidence=3.0)
BRIDGED_S = 30.0  # a rhythm on both sides of unusable time shorter than this is one episode
EDGE_S = 2.0  # an episode reaches at most this far beyond its outer beats

SUSTAINED_S = 30.0  # as guidelines define it
STRIP_SHARE = 0.8  # of a record too short for that
SVT_RR_S = 0.6  # 100 a minute
SUDDEN = 1.3  # the sinus node needs many beats to change its rate by this factor
STEP_BEATS = 5  # on each side of a change of rate
BESIDE_BEATS = 20  # that show the rate to each side of its start and its end


def atrial_evidence(
    trace: Trace,
    times_s: Times,
    rr_s: Times,
    conducted: Mask,
    lead_weights: Floats,
    members_of: MembersOf,
) -> tuple[Odds, Odds, Odds]:
    """Return each beat's log odds of AF, of flutter and of SVT, each against any other rhythm."""
    if np.count_nonzero(~np.isnan(rr_s)) < FEWEST_INTERVALS:
        return (none := np.full(len(times_s), NO_EVIDENCE)), none, none
    p_waves = irregularity.p_wave_features(
        trace.resampled_mv, times_s, rr_s, ~conducted, lead_weights
    )
    inputs = irregularity.network_input(rr_s[None], ~conducted[None], p_waves[None])
    by_beat = _mean_logits(irregularity.forward, members_of(irregularity.MODEL), inputs)[0]
    features, window_of = atrial_waves.describe_windows(trace.waves_mv, times_s, rr_s, conducted)
    by_window = _mean_logits(atrial_waves.forward, members_of(atrial_waves.MODEL), features)
    other, af, flutter, svt = by_window[window_of].T.astype(np.float64)
    flutter += np.interp(len(trace.waves_mv), *FLUTTER_PRIOR)
    regular = np.logaddexp(other, svt)
    af_by_both = (by_beat[:, 1] - by_beat[:, 0] + af - regular) / 2
    af_by_both += np.interp(len(trace.waves_mv), *AF_PRIOR)
    return af_by_both, flutter - np.logaddexp(regular, af), svt - other


def _mean_logits(
    forward: Callable[[Network, Floats], Floats], members: tuple[Network, ...], inputs: Floats
) -> Floats:
    """Return the ensemble's mean logits, or the first member's if it is sure all is normal."""
    first = forward(members[0], inputs)
    if (first[..., :1] - first[..., 1:]).min() > PLAIN_ODDS:
        return first
    return np.mean([first, *(forward(member, inputs) for member in members[1:])], axis=0)


def af_and_flutter(timeline: Timeline) -> tuple[Spans, Spans]:
    """Return the spans of atrial fibrillation and of atrial flutter. They never overlap."""
    times_s, known = timeline.times_s, ~np.isnan(timeline.rr_s)
    if not ((timeline.evidence["af"] > 0) | (timeline.evidence["flutter"] > 0)).any():
        return union(()), union(())
    arrests = spans_of(timeline.fibrillation)
    breaks = (np.diff(times_s) > BRIDGED_S) | (np.diff(np.searchsorted(arrests[:, 0], times_s)) > 0)
    parts = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(times_s)]

    def decoded(name: str, decoder: Decoder) -> Mask:
        evidence = timeline.evidence[name].astype(np.float64)
        evidence[~known] = np.minimum(evidence[~known], 0)
        return np.concatenate([decoder(evidence[first:stop]) for first, stop in pairwise(parts)])

    def spans(members: Mask) -> Spans:
        runs = [first + runs_of(members[first:stop]) for first, stop in pairwise(parts)]
        rows = [run for run in np.concatenate(runs) if known[slice(*run)].sum() >= FEWEST_INTERVALS]
        return without(_spans_of_runs(np.array(rows, np.int64).reshape(-1, 2), timeline), arrests)

    flutter = decoded("flutter", FLUTTER_DECODER)
    af = decoded("af", STRIP_DECODER if timeline.recorded_s <= STRIP_S else HOLTER_DECODER)
    return spans(af & ~flutter), spans(flutter)


def _spans_of_runs(runs: Indices, timeline: Timeline) -> Spans:
    """Return the time of each run of beats, reaching halfway to the beats outside it."""
    times_s = timeline.times_s
    edges_s = np.r_[0, (times_s[:-1] + times_s[1:]) / 2, timeline.duration_s]
    starts_s = np.maximum(edges_s[runs[:, 0]], times_s[runs[:, 0]] - EDGE_S)
    ends_s = np.minimum(edges_s[runs[:, 1]], times_s[runs[:, 1] - 1] + EDGE_S)
    return union(np.column_stack([starts_s, ends_s]))


def sustained_tachycardias(timeline: Timeline, excluded: Spans) -> Spans:
    """Return the spans of fast conducted rhythms that last, and are not the sinus node's.

    Either they start or stop at once, or their beats are S, or they show no sinus P wave.
    """
    beats = np.flatnonzero(~np.isnan(timeline.rr_s))
    shortest_s = min(SUSTAINED_S, STRIP_SHARE * timeline.recorded_s)
    if timeline.rr_s[beats][timeline.rr_s[beats] < SVT_RR_S].sum() <= shortest_s / 2:
        return union(())
    # A median keeps a change of rate sharp, and passes over lone ectopic beats.
    rr_s, times_s = timeline.rr_s[beats], timeline.times_s[beats]
    pace_s = median_filter(rr_s, 2 * STEP_BEATS + 1, mode="nearest")
    steps = np.abs(np.diff(np.log(pace_s))) > np.log(SUDDEN) / 2
    cuts = np.flatnonzero(steps | (np.diff(times_s) > 2 * EDGE_S)) + 1
    found = []
    for first, stop in pairwise([0, *cuts.tolist(), len(beats)]):
        start_s, end_s = times_s[first], times_s[stop - 1]
        if end_s - start_s + rr_s[first] < shortest_s or pace_s[first:stop].max() >= SVT_RR_S:
            continue
        # Ectopy often crowds about such a rhythm, and says nothing of the sinus rate.
        sides = [
            np.quantile(sinus_s, 0.25) / np.median(inner_s)
            for outer, inner_s in (
                (slice(max(first - BESIDE_BEATS, 0), first), rr_s[first:stop][:BESIDE_BEATS]),
                (slice(stop, stop + BESIDE_BEATS), rr_s[first:stop][-BESIDE_BEATS:]),
            )
            if len(sinus_s := rr_s[outer][timeline.labels[beats[outer]] == "N"]) >= STEP_BEATS
        ]
        labels = timeline.labels[beats[first:stop]]
        sudden = bool(sides) and min(sides) > SUDDEN
        ectopic = (
            np.mean(labels == "S") > 0.5 or timeline.evidence["svt"][beats[first:stop]].mean() > 0
        )
        conducted = is_conducted(labels).mean() > 0.8
        if conducted and (sudden or ectopic) and covered(excluded, start_s, end_s) < EDGE_S:
            fast = rr_s[first:stop] < SVT_RR_S  # the median reaches into any ectopy at the ends
            pairs = first + np.flatnonzero(fast[1:] & fast[:-1])
            found += [(times_s[pairs[0]], times_s[pairs[-1] + 1])] if len(pairs) else []
    return without(union(found), excluded)
