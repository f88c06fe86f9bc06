"""Each beat's marks and ST levels: its template's marks, adjusted to the beat's own waves."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.arrays import Floats, Mask
from ecgtasks.core.compiled import compiled_fast
from ecgtasks.core.network import Network
from ecgtasks.core.recording import Indices
from ecgtasks.core.trace import TRACE_HZ
from ecgtasks.delineate.network import SAMPLES, mark_templates
from ecgtasks.delineate.result import P_END, P_ONSET, QRS_END, QRS_ONSET, T_END, T_PEAK
from ecgtasks.delineate.templates import BEFORE, TINY, Templates

P_WAVE, QRS, T_WAVE = slice(P_ONSET, P_END + 1), slice(QRS_ONSET, QRS_END + 1), slice(T_PEAK, None)
MS = TRACE_HZ / 1000  # samples in a millisecond
# A wave is unreadable where the network is less sure than this of its onset or end.
WIDEST_P_SPREAD, WIDEST_T_SPREAD = 45 * MS, 75 * MS
P_REACH, T_REACH = 16, 6  # samples; how far a beat's wave may lie from its template's
STIFFNESS = 0.5  # how much better a wave must fit elsewhere to be moved there
QUIETEST_MV = 0.01
NOISY_MV = 0.15  # RMS about the template, above which a beat's lead says nothing of ST or T
FEWEST_ALIKE = 3  # beats in a template that can show their noise
PR_SEGMENT = -16 * MS  # the zero level is read here, from the onset of the QRS


@dataclass(frozen=True)
class Marked:
    """The marks of some templates and of their beats, and each beat's ST levels.

    Marks are in samples of the templates' window. NaN is "absent or unreadable".
    """

    template_marks: Floats  # templates x MARKS
    marks: Floats  # members x MARKS
    st_mv: Floats  # members x leads


def mark_beats(
    network: Network, templates: Templates, may_have_p: Mask, st_point_ms: float
) -> Marked:
    """Mark the templates' members. `may_have_p` has an entry for each template."""
    found = mark_templates(network, templates.shapes_mv, templates.readable)
    shared, owners = found.positions.copy(), templates.owners
    shared[:, P_END] = np.minimum(shared[:, P_END], shared[:, QRS_ONSET])
    ascending = np.diff(shared) > 0
    has_qrs = templates.readable.any(axis=1) & ascending[:, QRS_ONSET]
    has_p = may_have_p & (found.p_chance > 0.5) & ascending[:, :P_END].all(axis=1)
    has_p &= found.spreads[:, P_ONSET] < WIDEST_P_SPREAD
    has_t = ascending[:, QRS_END:].all(axis=1) & (found.spreads[:, T_END] < WIDEST_T_SPREAD)

    usable = templates.live & templates.readable[owners]
    near = slice(BEFORE - 24, BEFORE + 32)
    noise = (templates.windows_mv[..., near] - templates.shapes_mv[owners, :, near]).var(axis=-1)
    weights = usable / (noise + np.float32(QUIETEST_MV**2))
    p_spans = shared[:, [P_ONSET, P_END]] + (-2, 1)
    t_spans = np.column_stack([shared[:, T_PEAK] - 8, shared[:, T_END] + 2])
    p_shift, p_misfit = _fit_wave(templates, weights, p_spans, P_REACH)
    t_shift, t_misfit = _fit_wave(templates, weights, t_spans, T_REACH)
    usual_p, usual_t = medians_by(owners, np.column_stack([p_misfit, t_misfit]), len(shared)).T
    # Averaging divides the noise's power by the number of beats.
    has_p &= usual_p < np.bincount(owners) / 2
    has_t &= usual_t < np.bincount(owners) / 2
    shared[~has_p, P_WAVE] = shared[~has_t, T_WAVE] = shared[~has_qrs] = np.nan

    marks = shared[owners]
    marks[:, P_WAVE] += np.minimum(p_shift, marks[:, QRS_ONSET] - marks[:, P_END])[:, None]
    marks[:, T_WAVE] += t_shift[:, None]
    # A small wave fits badly in every beat, and is still where the template has it.
    is_clear = usable & (noise < NOISY_MV**2)
    lenience = is_clear.any(axis=1)
    marks[p_misfit > np.maximum(0.7, 4 * lenience * usual_p[owners]), P_WAVE] = np.nan
    marks[t_misfit > np.maximum(1 + lenience, 8 * lenience * usual_t[owners]), T_WAVE] = np.nan
    marks[marks[:, T_PEAK] <= marks[:, QRS_END], T_WAVE] = np.nan
    st_mv = _st_levels(templates, found.positions[owners], st_point_ms)
    doubtful = _lone_in_noise(templates, lenience)
    marks[doubtful, P_WAVE] = marks[doubtful, T_WAVE] = np.nan
    st_mv[~is_clear | (doubtful | ~has_qrs[owners])[:, None]] = np.nan
    return Marked(shared, marks, st_mv)


def _lone_in_noise(templates: Templates, is_clear: Mask) -> Mask:
    """Return which beats have a template nearly to themselves, and no clear beat beside them.

    A beat fits a template of its own however noisy it is, so only a neighbour can show the noise.
    """
    sizes = np.bincount(templates.owners)
    is_lone = sizes[templates.owners] < min(FEWEST_ALIKE, sizes.sum() / 2)
    clear = np.zeros(templates.members.max() + 3, bool)
    clear[templates.members + 1] = is_clear & ~is_lone
    return is_lone & ~clear[templates.members] & ~clear[templates.members + 2]


def medians_by(
    groups: Indices, values: NDArray[np.floating], count: int, fewest: int = 1
) -> NDArray[np.float64]:
    """Return groups x columns: the median of each group's rows, if `fewest` are not NaN.

    `groups` must ascend.
    """
    sizes = np.bincount(groups, minlength=count)
    table = np.full((count, values.shape[1], max(sizes.max(initial=0), 1)), np.nan, np.float32)
    table[groups, :, np.arange(len(groups)) - (np.cumsum(sizes) - sizes)[groups]] = values
    table.sort()  # NaN sorts last
    known = np.isfinite(table).sum(axis=-1)
    starts = np.arange(0, table.size, table.shape[-1]).reshape(known.shape)
    lower, upper = table.take(starts + (known - 1) // 2), table.take(starts + known // 2)
    return np.where(known >= fewest, np.add(lower, upper, dtype=np.float64) / 2, np.nan)


def levels_at(shapes_mv: Floats, positions: Floats) -> Floats:
    """Return each row's level over the 16 ms about its position, as ... x rows x leads."""
    places = np.minimum(np.maximum(positions, 1), SAMPLES - 3)
    whole = places.astype(np.int64)
    late = (places - whole).astype(np.float32)[..., None]
    rows = np.arange(len(shapes_mv))
    a, b, c, d = (shapes_mv[rows, :, whole + step] for step in range(-1, 3))
    return ((1 - late) * (a + 2 * b + c) + late * (b + 2 * c + d)) / 4


def _st_levels(templates: Templates, marks: Floats, st_point_ms: float) -> Floats:
    """Return each beat's ST level, as members x leads.

    It is measured against the line from the beat's PR segment to the next's, which follows the
    wander.
    """
    zero_at, st_at = marks[:, QRS_ONSET] + PR_SEGMENT, marks[:, QRS_END] + st_point_ms * MS
    zero, st_mv = levels_at(templates.windows_mv, np.array([zero_at, st_at]))
    st_mv -= zero
    follows = (np.diff(templates.owners) == 0) & (np.diff(templates.members) == 1)
    share = follows * (st_at - zero_at)[:-1] / np.maximum(np.diff(templates.centres), 32)
    st_mv[:-1] -= share[:, None] * np.diff(zero, axis=0) * templates.live[1:]
    return st_mv


def _fit_wave(
    templates: Templates, weights: Floats, spans: Floats, reach: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return how much later each member's wave is than its template's, and its misfit there.

    The misfit is the power of their difference over the wave's own: 1 where the beat is flat.
    """
    starts = np.clip(np.rint(spans[:, 0]), 0, SAMPLES - 6).astype(np.int64)
    stops = np.clip(np.rint(spans[:, 1]) + 1, starts + 6, SAMPLES).astype(np.int64)
    arrays = (templates.windows_mv, templates.shapes_mv, weights.astype(np.float32))
    windows, shapes, weights = (np.ascontiguousarray(array) for array in arrays)
    misfits = _misfits(windows, shapes, weights, templates.owners, starts, stops, reach)
    # The penalty has a heavy tail: noise hardly moves a wave, but a clear one may lie far off.
    lags = np.arange(-reach, reach + 1)
    costs = np.log(misfits + 0.03) + STIFFNESS * np.log1p(lags**2 / 2)
    rows, best = np.arange(len(costs)), costs[:, 1:-1].argmin(axis=1) + 1
    early, least, late = (costs[rows, best + step] for step in (-1, 0, 1))
    between = np.clip((early - late) / (2 * np.abs(early + late - 2 * least) + TINY), -0.5, 0.5)
    return lags[best] + between, misfits[rows, best]


@compiled_fast
def _misfits(
    windows: Floats,
    shapes: Floats,
    weights: Floats,
    owners: Indices,
    starts: Indices,
    stops: Indices,
    reach: int,
) -> NDArray[np.float64]:
    """Return the misfits of `_fit_wave` as members x lags.

    A level and a slope are taken out of each difference.
    """
    lags, last = 2 * reach + 1, windows.shape[2] - 1
    misfits = np.zeros((len(windows), lags))
    # One more column, in which the beat counts as flat, gives the power of the template's wave.
    sums = np.empty((3, lags + 1), np.float32)
    power, level, slope = sums[0], sums[1], sums[2]
    padded, gains = np.empty(last + lags + 1, np.float32), np.ones(lags + 1, np.float32)
    gains[lags] = 0
    for member, owner in enumerate(owners):
        start, count = starts[owner], stops[owner] - starts[owner]
        size = 1e-12
        for lead in range(windows.shape[1]):
            own_zero, zero = windows[member, lead, start], shapes[owner, lead, start]
            for i in range(count + lags):
                padded[i] = windows[member, lead, min(max(start + i - reach, 0), last)] - own_zero
            sums.fill(0)
            for i in range(count):
                wanted, ramp = (
                    shapes[owner, lead, start + i] - zero,
                    np.float32(i - (count - 1) / 2),
                )
                values = padded[i:]
                for lag in range(lags + 1):
                    error = gains[lag] * values[lag] - wanted
                    power[lag] += error * error
                    level[lag] += error
                    slope[lag] += error * ramp
            per_level, per_slope = 1 / count, 12 / (count * (count * count - 1))
            for lag in range(lags + 1):
                left = power[lag] - level[lag] ** 2 * per_level - slope[lag] ** 2 * per_slope
                if lag < lags:
                    misfits[member, lag] += weights[member, lead] * max(left, 0.0)
                else:
                    size += weights[member, lead] * max(left, 0.0)
        for lag in range(lags):
            misfits[member, lag] /= size
    return misfits
