"""Running templates: each is the average of up to 32 successive beats of one morphology."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ecgtasks.core.arrays import Doubles, Floats, Mask, Positions
from ecgtasks.core.blocks import runs_of
from ecgtasks.core.dead import HARMLESS_GAP_S
from ecgtasks.core.recording import Indices
from ecgtasks.core.resampling import cut
from ecgtasks.core.spans import covered, longer_than, union
from ecgtasks.core.trace import TRACE_HZ, Trace

BEFORE, AFTER = 72, 104  # samples about a beat: room for a PR of 480 ms and a QT of 800 ms
RUN_BEATS = 32
ROUNDS = 6  # a beat that matches none of this many templates is left unmarked
QRS_REACH = 13  # 100 ms on each side
LAG_REACH = 8  # the detector may mark the R wave of one beat and the S wave of the next
ALIKE = 0.25  # of `_align`; about a correlation of 0.75 between slopes
SMALLEST_QRS_MV = 0.03
TINY = np.float32(1e-12)


@dataclass(frozen=True)
class Templates:
    """A block's templates, and the beats that are their members."""

    shapes_mv: Floats  # templates x leads x samples; zero in a lead that is not readable
    readable: Mask  # templates x leads
    is_commonest: Mask  # whether it is the commonest morphology among its class at its time
    owners: Indices  # the template of each member
    members: Indices  # which beats
    centres: Positions  # where each member lines up with sample BEFORE of its template
    windows_mv: Floats  # members x leads x samples
    live: Mask  # members x leads


def flat_seconds(trace: Trace, core: slice) -> tuple[Doubles, float]:
    """Return how long each lead shows nothing in these source samples, and how long any is live.

    A lead shows nothing while it is dead, or too quiet to hold a QRS. Time in which every lead is
    dead does not count, nor does the time between a lead's turns.
    """
    start, stop = (int(edge * TRACE_HZ / trace.fs_hz) for edge in (core.start, core.stop))
    seconds = max((stop - start) // TRACE_HZ, 1)
    level = trace.level_mv[:, start : start + seconds * TRACE_HZ]
    heights = np.ptp(level.reshape(len(level), seconds, -1), axis=-1) if level.size else level
    flat_s, dead = (heights < SMALLEST_QRS_MV).sum(axis=1, dtype=np.float64), trace.dead[:, core]
    if not dead.any():
        return flat_s, dead.shape[1] / trace.fs_hz
    all_dead_s = np.count_nonzero(dead.all(axis=0)) / trace.fs_hz
    flat_s = np.maximum(flat_s, np.count_nonzero(dead, axis=1) / trace.fs_hz) - all_dead_s
    return flat_s * ~trace.in_turns, dead.shape[1] / trace.fs_hz - all_dead_s


def _live_at(trace: Trace, beats: Positions) -> Mask:
    """Return, as beats x leads, whether the lead has a signal in and around the QRS."""
    live = np.ones((len(beats), len(trace.dead)), np.bool_)
    starts, stops = ((beats + k * QRS_REACH) * (trace.fs_hz / TRACE_HZ) for k in (-2, 2))
    for lead in np.flatnonzero(trace.dead.any(axis=1)):
        gaps = longer_than(union(runs_of(trace.dead[lead])), HARMLESS_GAP_S * trace.fs_hz)
        live[:, lead] = covered(gaps, starts, stops) == 0
    return live


def running_templates(trace: Trace, beats: Positions, classes: NDArray[np.integer]) -> Templates:
    """Average the beats, of which there must be some. Different classes never share a template."""
    reach = QRS_REACH + LAG_REACH
    slopes = np.diff(cut(trace.level_mv, np.rint(beats), BEFORE, BEFORE + 1))
    live = _live_at(trace, beats)
    trust = _trust(slopes) * live
    slopes = slopes[..., BEFORE - reach : BEFORE + reach]
    if trace.in_turns.any():
        slopes, trust = _common_to_all_turns(slopes, trust, trace.in_turns)

    lags = np.zeros(len(beats))
    left = np.ones(len(beats), bool)
    groups: list[Indices] = []
    commonest = 0
    for _ in range(ROUNDS):
        runs = _padded(list(_runs(classes, left)))
        known = runs >= 0
        lag, unlike = _align(slopes[runs], trust[runs] * known[..., None])
        alike = known & (unlike <= np.maximum(ALIKE, unlike.min(axis=1, keepdims=True)))
        lags[runs[alike]], left[runs[alike]] = lag[alike], False
        groups += [run[chosen] for run, chosen in zip(runs, alike, strict=True) if chosen.any()]
        commonest = commonest or len(groups)
        if not left.any():
            break

    members = np.concatenate(groups)
    sizes = [len(group) for group in groups]
    owners = np.repeat(np.arange(len(groups)), sizes)
    centres = (np.rint(beats) + lags)[members]
    windows = cut(trace.level_mv, centres, BEFORE, AFTER)
    if trace.in_turns.any():
        _fill_between_turns(windows, centres, owners, trace)
    shapes, readable = _average(windows, live[members], sizes)
    is_commonest = np.arange(len(groups)) < commonest
    return Templates(
        shapes, readable, is_commonest, owners, members, centres, windows, live[members]
    )


def _common_to_all_turns(slopes: Floats, trust: Floats, in_turns: Mask) -> tuple[Floats, Floats]:
    """Return slopes and trust by which beats of different turns can be lined up.

    Those are a rhythm lead's. Without one, they are the speed of whichever leads a beat has.
    """
    whole = ~in_turns & (trust > 0).any(axis=0)
    if whole.any():
        return slopes[:, whole], trust[:, whole]
    speed = np.sqrt((slopes**2 * (trust > 0)[..., None]).sum(axis=1, keepdims=True))
    speed /= np.linalg.norm(speed, axis=2, keepdims=True) + TINY
    return speed, np.sign(trust.max(axis=1, keepdims=True))


def _fill_between_turns(windows: Floats, centres: Positions, owners: Indices, trace: Trace) -> None:
    """Complete, in place, each window that a turn cuts short, from the beats of its template."""
    known = cut(trace.live.astype(np.float32), np.rint(centres), BEFORE, AFTER) > 0.5
    for owner in np.unique(owners):
        own, seen = windows[owners == owner], known[owners == owner]
        mean = (own * seen).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        windows[owners == owner] = np.where(seen, own, mean)


def _trust(slopes: Floats) -> Floats:
    """Return, as beats x leads, the inverse of the noise's power, as far as it matters."""
    sizes = np.sort(np.abs(slopes[..., ::3]))
    noise, steepest = sizes[..., sizes.shape[-1] // 2], sizes[..., -1]
    floor = np.median(steepest, axis=1, keepdims=True) / 50
    return 1 / (noise**2 + floor**2 + np.float32(1e-8)) ** 1.5


def _runs(classes: NDArray[np.integer], left: Mask) -> Iterator[Indices]:
    """Yield the beats that are `left`, in runs of one class and at most RUN_BEATS."""
    for number in np.unique(classes[left]):
        beats = np.flatnonzero(left & (classes == number))
        yield from np.array_split(beats, ceil(len(beats) / RUN_BEATS))


def _padded(runs: list[Indices]) -> Indices:
    """Return the runs as the rows of one array, filled up with -1."""
    rows = np.full((len(runs), max(map(len, runs))), -1)
    for row, run in zip(rows, runs, strict=True):
        row[: len(run)] = run
    return rows


def _align(slopes: Floats, trust: Floats) -> tuple[Positions, Floats]:
    """Line up each run's beats with its commonest QRS. Takes runs x beats x leads (x samples).

    Return each beat's lag, and how unlike that QRS it is: 0 when equal, 1 when unrelated.
    """
    lagged = sliding_window_view(slopes, 2 * QRS_REACH, axis=-1)
    qrs = lagged[..., LAG_REACH, :]
    rows = (qrs * np.sqrt(trust)[..., None]).reshape(*trust.shape[:2], -1)
    rows /= np.linalg.norm(rows, axis=-1, keepdims=True) + TINY
    support = np.maximum(rows @ rows.swapaxes(1, 2) - (1 - ALIKE), 0)
    supporters = support[np.arange(len(rows)), support.sum(axis=2).argmax(axis=1)] > 0
    weights = trust * supporters[..., None]
    common = np.einsum("rbl,rblt->rlt", weights, qrs) / (weights.sum(axis=1)[..., None] + TINY)

    products = np.einsum("rblkt,rblt->rbk", lagged, trust[..., None] * common[:, None])
    best = products[..., 1:-1].argmax(axis=-1)[..., None] + 1
    early, peak, late = (np.take_along_axis(products, best + k, -1)[..., 0] for k in (-1, 0, 1))
    between = np.clip((late - early) / (2 * (2 * peak - early - late) + TINY), -1, 1)
    energy = np.einsum("rbl,rbl->rb", trust, (qrs**2).sum(-1) + (common**2).sum(-1)[:, None])
    unlike = 1 - 2 * (peak + between * (late - early) / 4) / (energy + TINY)
    return best[..., 0] - LAG_REACH + between, unlike


def _average(windows: Floats, live: Mask, sizes: list[int]) -> tuple[Floats, Mask]:
    """Return the mean of the middle half of each group, and the leads that its beats agree in."""
    groups = _padded(np.split(np.arange(len(windows)), np.cumsum(sizes)[:-1]))
    counted = (live[groups] & (groups >= 0)[..., None]).swapaxes(1, 2)  # groups x leads x beats
    values = np.ascontiguousarray(windows[groups].transpose(0, 2, 3, 1))
    np.copyto(values, np.float32(1e12), where=~counted[:, :, None])  # sorts last
    counts = counted.sum(axis=-1, keepdims=True)
    ranks = np.arange(groups.shape[1])
    middle = (ranks >= (counts + 1) // 4) & (ranks < counts - (counts + 1) // 4)
    shares = (middle / np.maximum(middle.sum(axis=-1, keepdims=True), 1)).astype(np.float32)
    shapes = (np.sort(values) @ shares[..., None])[..., 0]

    qrs = slice(BEFORE - QRS_REACH, BEFORE + QRS_REACH)
    errors = np.where(counted, (values[:, :, qrs] - shapes[:, :, qrs, None]).var(axis=2), np.inf)
    typical = np.take_along_axis(np.sort(errors), counts // 2 % len(ranks), -1)[..., 0]
    # The average of pure noise has about a beat's power over the number of beats.
    readable = typical < np.clip(counts[..., 0] / 4, 1, 3) * shapes[..., qrs].var(axis=-1)
    readable &= np.ptp(shapes[..., qrs], axis=-1) > SMALLEST_QRS_MV
    return shapes * readable[..., None], readable
