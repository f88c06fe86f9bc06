"""From the network's evidence to beats and noisy time. Positions are in frames.

Usable time without beats is read as a pause, so doubt must end as noise and never as silence.
"""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import (
    binary_opening,
    maximum_filter1d,
    median_filter,
    minimum_filter1d,
    uniform_filter1d,
)

from ecgtasks.core.arrays import Floats, Mask, Positions
from ecgtasks.core.recording import Indices
from ecgtasks.core.trace import TRACE_HZ
from ecgtasks.detect.network import FRAME, FRAME_HZ, SCALE_STEP, Evidence

# Probabilities of a beat.
POSSIBLE = 0.25
LIKELY = 0.4
SURE = 0.7
CERTAIN = 0.9

UNREADABLE = 0.7
SHORTEST_CALM_S = 3.0  # less than this between noisy stretches is the same noise
TRUSTED = 0.5
COMPANY_S = 5.0  # the candidates this near to a beat show whether the network is guessing
SURE_RUN = 4  # so many sure beats in a row are kept, whatever the noise
PAUSE_S = 2.0  # longer intervals must prove that they are quiet
BEAT_S = (0.2, 0.5)  # a beat's own waves, before and after its centre
BLIP_MV = 0.25  # a doubtful wave in a pause must be larger than a P wave to be an escape beat
QUIET_MV = 0.05  # median deflection above 3 Hz: more than P waves, less than coarse fibrillation
BUZZ_RISE = 3.0  # times the hum that lay on the nearby beats
WITNESS_S = 10.0  # a lead that showed a beat this recently can confirm a pause


def choose_beats(
    evidence: Evidence,
    waves_mv: Floats,
    live: Mask,
    buzz_mv: Callable[[], Floats],
    refractory_s: float,
) -> tuple[Positions, Mask]:
    """Return the centres of the beats, and which frames are noisy.

    `buzz_mv` gives the level of what is too fast for `waves_mv`, as leads x frames.
    """
    any_live = live.any(axis=0)
    centres, chances = _candidates(evidence.beat * any_live, refractory_s)
    frames = np.round(centres).astype(np.int64)
    noisy = uniform_filter1d(evidence.unreadable * any_live, _odd_frames(1.0)) > UNREADABLE
    noisy |= _guesswork(frames, chances, evidence.trust)
    if noisy.any():
        noisy = _close_gaps(noisy) & ~_sure_runs(frames, chances, len(noisy))
    kept = (chances > LIKELY) & ~noisy[frames]
    kept[kept] = ~_blips(frames[kept], chances[kept], waves_mv)
    gaps = _long_gaps(frames[kept], len(noisy))
    if gaps.any():
        restless = gaps & _restless(waves_mv, buzz_mv(), live, evidence.trust, frames[kept])
        lasting = binary_opening(restless, np.ones(_odd_frames(BEAT_S[1])))  # not a T wave's tail
        noisy |= gaps & _close_gaps(lasting)
    return centres[kept], noisy


def _candidates(beat: Floats, refractory_s: float) -> tuple[Positions, Floats]:
    """Return the centre and height of each hump of probability that has no higher one too near."""
    padded = np.zeros(len(beat) + 6, beat.dtype)
    padded[3:-3] = beat
    area = padded[:-2] + padded[1:-1] + padded[2:]
    middle = area[1:-1]
    tops = np.flatnonzero((middle > area[:-2]) & (middle >= area[2:]) & (middle > POSSIBLE)) + 2
    near = tops[:, None] + np.arange(-2, 3)
    humps = padded[near]
    centres = ((near * humps).sum(axis=1) / humps.sum(axis=1) - 3).clip(0, len(beat) - 1)
    areas, chances = area[tops - 1], humps[:, 1:-1].max(axis=1)
    kept = np.flatnonzero(chances > POSSIBLE)
    while (close := np.diff(centres[kept]) < refractory_s * FRAME_HZ).any():
        rising = np.diff(areas[kept]) > 0
        beaten = np.r_[close & rising, False] | np.r_[False, close & ~rising]
        # Only a hump that stays may remove its neighbour.
        lost = np.r_[close & ~beaten[1:], False] | np.r_[False, close & ~beaten[:-1]]
        kept = kept[~lost]
    return centres[kept], chances[kept]


def _odd_frames(seconds: float) -> int:
    """Return a duration as an odd number of frames."""
    return round(seconds * FRAME_HZ) | 1


def _close_gaps(noisy: Mask) -> Mask:
    """Return the mask with its gaps of less than SHORTEST_CALM_S filled."""
    span = _odd_frames(SHORTEST_CALM_S)
    return minimum_filter1d(maximum_filter1d(np.pad(noisy, span), span), span)[span:-span]


def _covered(starts: Indices, stops: Indices, count: int) -> Mask:
    """Return which of `count` frames lie between some start and its stop."""
    opened, closed = (np.bincount(at.clip(0, count), minlength=count + 1) for at in (starts, stops))
    return np.cumsum(opened - closed)[:-1] > 0


def _guesswork(frames: Indices, chances: Floats, trust: Floats) -> Mask:
    """Return the frames around doubtful beats that no clear lead or sure neighbours support."""
    sure = chances > SURE
    if sure.all():
        return np.zeros(trust.shape[1], np.bool_)
    first, last = (np.searchsorted(frames, frames + s * COMPANY_S * FRAME_HZ) for s in (-1, 1))
    sure_before = np.r_[0, np.cumsum(sure)]
    supported = 2 * (sure_before[last] - sure_before[first]) > last - first
    clear = trust[:, frames].max(axis=0) > TRUSTED
    guesses = frames[~(sure | supported | clear | _alone(frames))]
    return _covered(guesses - FRAME_HZ // 2, guesses + FRAME_HZ // 2, trust.shape[1])


def _sure_runs(frames: Indices, chances: Floats, count: int) -> Mask:
    """Return the frames that are covered by SURE_RUN sure beats in a row."""
    linked = (chances[:-1] > SURE) & (chances[1:] > SURE) & (np.diff(frames) < PAUSE_S * FRAME_HZ)
    links = np.r_[0, np.cumsum(linked)]
    firsts = np.flatnonzero(links[SURE_RUN - 1 :] - links[: 1 - SURE_RUN] == SURE_RUN - 1)
    reach = round(BEAT_S[0] * FRAME_HZ)
    return _covered(frames[firsts] - reach, frames[firsts + SURE_RUN - 1] + reach, count)


def _alone(beats: Indices) -> Mask:
    """Return which beats have a pause on each side, and so no rhythm to support them."""
    far = np.diff(np.concatenate([[-np.inf], beats, [np.inf]])) > PAUSE_S * FRAME_HZ
    return far[:-1] & far[1:]


def _blips(beats: Indices, chances: Floats, waves_mv: Floats) -> Mask:
    """Return which beats are lone, uncertain, and small enough to be P waves."""
    blips = _alone(beats) & (chances <= CERTAIN)
    if not blips.any():
        return blips
    near = beats[blips, None] * FRAME + np.arange(-FRAME, 2 * FRAME)
    blips[blips] = np.abs(waves_mv.take(near, axis=1, mode="clip")).max(axis=(0, 2)) < BLIP_MV
    return blips


def _long_gaps(beats: Indices, count: int) -> Mask:
    """Return the frames of intervals longer than PAUSE_S, outside the beats' own waves."""
    before, after = (round(seconds * FRAME_HZ) for seconds in BEAT_S)
    long = (np.diff(np.concatenate([[0], beats, [count]])) > PAUSE_S * FRAME_HZ) | (len(beats) == 0)
    if not long.any():
        return np.zeros(count, np.bool_)
    starts, stops = np.r_[0, beats + after], np.r_[beats - before, count]
    return _covered(starts[long], stops[long], count)


def _loose(buzz_mv: Floats, beats: Indices) -> Mask:
    """Return where an electrode has come off and picks up hum.

    A heart that has stopped adds none.
    """
    usual = np.zeros_like(buzz_mv)
    if len(beats):
        for lead, at_beats in zip(usual, median_filter(buzz_mv[:, beats], (1, 9)), strict=True):
            lead[:] = np.interp(np.arange(len(lead)), beats, at_beats)
    return buzz_mv > np.maximum(QUIET_MV, BUZZ_RISE * usual)


def _restless(waves_mv: Floats, buzz_mv: Floats, live: Mask, trust: Floats, beats: Indices) -> Mask:
    """Return frames that are not quiet enough for a pause.

    A loose electrode can be quiet too, so only leads that showed nearby beats are asked, and one
    quiet one is enough. Far from any beat, most of the live leads must be quiet.
    """
    fast = np.abs(waves_mv - uniform_filter1d(waves_mv, TRACE_HZ // 5))
    level = median_filter(
        np.sort(fast.reshape(len(fast), -1, SCALE_STEP))[..., SCALE_STEP // 2], (1, 5)
    )
    quiet = (level < QUIET_MV).repeat(SCALE_STEP // FRAME, axis=1) & live
    quiet &= ~_loose(buzz_mv, beats)
    showed = np.zeros_like(live)
    showed[:, beats] = trust[:, beats] >= 0.6 * trust[:, beats].max(axis=0)
    witness = maximum_filter1d(showed, _odd_frames(2 * WITNESS_S))
    by_vote = 2 * quiet.sum(axis=0) > live.sum(axis=0)
    return live.any(axis=0) & ~np.where(witness.any(axis=0), (quiet & witness).any(axis=0), by_vote)
