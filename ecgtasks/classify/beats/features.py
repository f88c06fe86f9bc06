"""What the network is told of each beat: mostly, how it compares with the patient's other beats.

Nothing here decides anything, and nothing changes with the order or the polarity of the leads.
"""

from dataclasses import dataclass

import numpy as np

from ecgtasks.classify.beats.series import Series
from ecgtasks.classify.beats.waves import BEFORE, centred, dot, nearby_mean
from ecgtasks.core.arrays import Floats, Positions, arcsinh
from ecgtasks.core.compiled import compiled, compiled_fast
from ecgtasks.core.recording import Indices, Signal
from ecgtasks.core.trace import TRACE_HZ, Trace

FLOOR = np.float32(1e-3)  # energy that is negligible beside the dominant QRS, whose energy is 1
PR_SEGMENT = slice(BEFORE - 14, BEFORE - 11)
T_WAVE = slice(BEFORE + 12, BEFORE + 44, 2)
# A pacing spike is looked for between these times from the beat, at the source's own rate.
SPIKE_BINS_S = np.array([-0.25, -0.15, -0.1, -0.06, -0.03, 0.0, 0.04, 0.2])
SPIKE_WIDTH_S = 0.004
NEARBY, LASTING, WHOLE_BLOCK = 20, 80, 1000  # reaches, in beats
QUANTILES = np.array([0.15, 0.5, 0.85])
ABRUPT = 0.16  # a change of interval that the sinus node seldom makes in one beat


@dataclass(frozen=True)
class Features:
    """The input of the network that classifies beats."""

    of_leads: Floats  # leads x beats x features
    of_beats: Floats  # beats x features
    trust: Floats  # leads x beats x 1


def measure(series: Series, trace: Trace) -> Features:
    """Return the network's input for the beats of `series`, which were found in `trace`."""
    signal_mv, fs_hz = trace.signal_mv, trace.fs_hz
    rr = series.log_rr[:-1]
    # Sinus beats end the longer intervals, even where atrial beats outnumber them.
    longer = np.c_[
        _running_quantiles(rr, 16)[:, 2], np.full(len(rr), np.sort(rr)[len(rr) * 9 // 10])
    ]
    timely = 1 / (1 + np.exp(np.clip((longer - rr[:, None] - 0.12) / 0.04, -8, 8)))
    sinus_nearby, sinus = series.dominant * np.cumprod(timely, axis=1, dtype=np.float32).T

    qrs, of_qrs = _ventricular_features(series)
    p_wave, of_p_wave = _atrial_features(series, sinus_nearby, sinus)
    spikes = _sharpness(signal_mv, np.array(series.leads), series.centres * fs_hz / TRACE_HZ,
                        SPIKE_BINS_S * fs_hz, max(round(SPIKE_WIDTH_S * fs_hz), 1))  # fmt: skip
    spikes = np.log(spikes / series.size_mv[:, None] + np.float32(0.02))
    # These mean little until it is known how the dominant beats, and the neighbours, score.
    main = np.concatenate([qrs, spikes, p_wave], axis=2)
    of_leads = [
        main,
        nearby_mean(main, series.dominant, LASTING),
        _mean_of(main, series.qrs_neighbours),
        _mean_of(p_wave, series.p_neighbours),
        nearby_mean(p_wave, series.dominant, 3),
        *of_qrs,
        *of_p_wave,
    ]
    return Features(
        np.concatenate([part.swapaxes(0, 1) for part in of_leads], axis=2, dtype=np.float32),
        _timing_features(series),
        series.trust.T[:, :, None],
    )


def _ventricular_features(series: Series) -> tuple[Floats, list[Floats]]:
    """Return the main features of the QRS and the T wave, and a list of the others.

    Each array is beats x leads x features.
    """
    qrs, windows = series.qrs, series.windows
    t_wave = windows[:, :, T_WAVE] - windows[:, :, PR_SEGMENT].mean(axis=2, keepdims=True)
    normal, normal_t = (nearby_mean(wave, series.dominant, NEARBY) for wave in (qrs, t_wave))
    slopes, normal_slopes = np.diff(qrs), np.diff(normal)
    hiss = np.diff(windows[:, :, BEFORE - 34 : BEFORE + 40], 2)
    hiss = np.minimum(*(dot(part, part) for part in (hiss[:, :, :18], hiss[:, :, -22:])))
    main = [
        _compare(qrs, normal),
        _compare(slopes, normal_slopes),
        _compare(centred(t_wave), centred(normal_t)),
        _breadths(qrs, slopes),
        np.log(hiss + FLOOR)[:, :, None],
    ]
    outline = np.concatenate([qrs, t_wave[:, :, ::2]], axis=2)
    peak = np.take_along_axis(qrs, np.abs(qrs).argmax(axis=2)[:, :, None], axis=2)
    others = [
        _compare(slopes[:, :, :11].copy(), normal_slopes[:, :, :11].copy()),
        _compare(slopes[:, :, 14:].copy(), normal_slopes[:, :, 14:].copy()),
        _compare(t_wave, normal_t),
        *(_compare(qrs, other) for other in _peers(qrs, series.qrs_neighbours)),
        _compare(qrs, nearby_mean(qrs, np.ones_like(series.dominant), 6)),
        arcsinh(2 * outline * peak / (peak**2 + FLOOR)),
    ]
    return np.concatenate(main, axis=2), others


def _atrial_features(
    series: Series, sinus_nearby: Floats, sinus: Floats
) -> tuple[Floats, list[Floats]]:
    """Return the main features of the P wave, and a list of the others.

    Each array is beats x leads x features.
    """
    p_waves = series.p_waves
    main = []
    for weights, reach in ((sinus_nearby, NEARBY), (sinus, WHOLE_BLOCK)):
        normal = nearby_mean(p_waves, weights, reach)
        # Also weighted towards where the sinus P wave is, and so away from the T wave before it.
        focus = normal * normal
        focus[:, :, 1:-1] += focus[:, :, :-2] + focus[:, :, 2:]
        focus = np.sqrt(focus / (focus.mean(axis=2, keepdims=True) + FLOOR))
        main += [_compare(p_waves, normal), _compare(p_waves * focus, normal * focus)]
    main.append(_compare(p_waves, nearby_mean(p_waves, series.dominant, 4)))
    main.append(np.log(dot(normal, normal) / normal.shape[2] + FLOOR)[:, :, None])
    others = [_compare(p_waves, other) for other in _peers(p_waves, series.qrs_neighbours)]
    others.append(_compare(p_waves, _mean_of(p_waves, series.p_neighbours)))
    # A P wave of the sinus shape, but further from its QRS or nearer to it.
    for early, late in ((p_waves, normal), (normal, p_waves)):
        for lag in (2, 5):
            others.append(_compare(early[:, :, :-lag].copy(), late[:, :, lag:].copy())[:, :, :1])
    return np.concatenate(main, axis=2), others


def _timing_features(series: Series) -> Floats:
    """Return beats x features of the RR intervals.

    Intervals are logarithms, so their differences do not depend on the heart rate.
    """
    rr, after = series.log_rr[:-1], series.log_rr[1:]
    around = rr[np.clip(np.arange(len(rr))[:, None] + [-4, -3, -2, -1, 1, 2, 3, 4], 0, len(rr) - 1)]
    pair = np.logaddexp(rr, after) - np.float32(np.log(2))  # steady even in bigeminy
    pace = _running_quantiles(pair, 8)[:, 1]
    step = np.abs(after - rr)
    # How well any short cycle predicts the interval: ectopy repeats itself, fibrillation does not.
    surprise = np.abs(around[:, :4] - rr[:, None]).min(axis=1)
    irregularity = np.column_stack(
        [
            *(_running_quantiles(step, reach) for reach in (5, 32)),
            _running_quantiles(surprise, 12),
            series.log_rr[series.qrs_neighbours].std(axis=1),
        ]
    )
    early = np.column_stack([rr - pace, rr - after, after - pace, pair - pace])
    differences = np.column_stack(
        [
            early,
            *(
                early[neighbours].mean(axis=1)
                for neighbours in (series.qrs_neighbours, series.p_neighbours)
            ),
            rr[:, None] - around,
            *(rr[:, None] - _running_quantiles(rr, reach) for reach in (4, 16, 64, 256)),
            rr - nearby_mean(pair, series.dominant, 10),
        ]
    )
    stretches = [_steady_stretch(level) for level in (rr, _running_quantiles(rr, 2)[:, 1])]
    columns = [
        arcsinh(10 * differences),  # spreads out the small ones, where the classes part
        np.log(irregularity + 0.004),
        np.arcsinh(early[:, :2] / (irregularity[:, 4:5] + 0.01)),
        *stretches,
        rr,
        pace,
        series.known[:-1],
        series.known[1:],
        series.dominant,
        series.dominant[series.qrs_neighbours].mean(axis=1),
        series.neighbour_likeness.mean(axis=1),
        np.log(series.share + 0.003),
        np.full(len(rr), np.log(min(len(rr), 100))),
    ]
    return np.column_stack(columns).astype(np.float32)


def _steady_stretch(rr: Floats) -> Floats:
    """Return features of how the stretch of steady intervals round each beat begins and ends.

    They tell an ectopic run, which starts and stops at once, from a change of the sinus rate.
    """
    padded = np.concatenate([rr[:1], rr, rr[-1:]])
    steps = padded[1:] - padded[:-1]
    is_edge = np.abs(steps) > ABRUPT
    is_edge[[0, -1]] = True
    edges, stretch = np.flatnonzero(is_edge), np.cumsum(is_edge[:-1]) - 1
    start, stop = edges[stretch], edges[stretch + 1]
    changes = np.column_stack(
        [steps[start], steps[stop], rr - padded[start], rr - padded[stop + 1]]
    )
    return np.column_stack([np.arcsinh(10 * changes), np.log(np.minimum(stop - start, 300))])


def _peers(waves: Floats, neighbours: Indices) -> list[Floats]:
    """Return, for each beat, the wave before, the wave after, and its neighbours' mean."""
    beats = np.arange(len(waves))
    before, after = np.abs(beats - 1), len(waves) - 1 - np.abs(len(waves) - 2 - beats)
    return [
        waves.take(before, 0, mode="clip"),
        waves.take(after, 0, mode="clip"),
        _mean_of(waves, neighbours),
    ]


def _breadths(qrs: Floats, slopes: Floats) -> Floats:
    """Return three logarithmic measures of how wide and slow each complex is."""
    speed, squared = np.abs(slopes), dot(slopes, slopes) + FLOOR
    lag = np.arange(speed.shape[-1], dtype=np.float32) - 11.5
    total = dot(speed, np.ones_like(lag)) + FLOOR
    ratios = [(dot(qrs, qrs) + FLOOR) / squared, total**2 / squared, dot(speed, lag**2) / total + 1]
    return np.log(np.stack(ratios, axis=2))


def _compare(waves: Floats, others: Floats) -> Floats:
    """Return three features that compare each wave with its counterpart in `others`.

    They are the correlation, stretched near 1; the wave's energy; and the energy of the difference.
    Both energies are logarithms, and relative to that of `others`.
    """
    return np.log(_comparison_ratios(waves, others))


@compiled_fast
def _comparison_ratios(waves: Floats, others: Floats) -> Floats:
    """Return the three ratios whose logarithms are the features of `_compare`."""
    beats, leads, samples = waves.shape
    ratios = np.empty((beats, leads, 3), np.float32)
    floor = FLOOR * np.float32(samples)
    for beat in range(beats):
        for lead in range(leads):
            own, other, shared, apart = floor, floor, np.float32(0), floor
            for k in range(samples):
                a, b = waves[beat, lead, k], others[beat, lead, k]
                own, other, shared = own + a * a, other + b * b, shared + a * b
                apart += (a - b) * (a - b)
            most = 1.005 * np.sqrt(own) * np.sqrt(other)
            ratios[beat, lead, 0] = (most + shared) / (most - shared)
            ratios[beat, lead, 1] = own / other
            ratios[beat, lead, 2] = apart / other
    return ratios


@compiled_fast
def _mean_of(values: Floats, neighbours: Indices) -> Floats:
    """Return, for each beat, the mean of `values` over its neighbours."""
    rows = values.reshape(len(values), -1)
    means = np.zeros(rows.shape, np.float32)
    share = np.float32(1 / neighbours.shape[1])
    for beat in range(len(rows)):
        for neighbour in neighbours[beat]:
            for k in range(rows.shape[1]):
                means[beat, k] += share * rows[neighbour, k]
    return means.reshape(values.shape)


@compiled
def _running_quantiles(values: Floats, reach: int) -> Floats:
    """Return beats x QUANTILES of the values within `reach` beats of each."""
    out = np.empty((len(values), len(QUANTILES)), np.float32)
    ordered, count = np.empty(2 * reach + 2, np.float32), 0
    for beat in range(-reach, len(values)):
        if beat + reach < len(values):
            place = count
            while place and ordered[place - 1] > values[beat + reach]:
                ordered[place] = ordered[place - 1]
                place -= 1
            ordered[place], count = values[beat + reach], count + 1
        if beat > reach:
            count -= 1
            for place in range(count):
                if ordered[place] >= values[beat - reach - 1]:
                    ordered[place] = ordered[place + 1]
        for k in range(len(QUANTILES) if beat >= 0 else 0):
            out[beat, k] = ordered[int(QUANTILES[k] * count)]
    return out


@compiled
def _sharpness(
    signal_mv: Signal, leads: Indices, centres: Positions, edges: Positions, step: int
) -> Floats:
    """Measure pacing spikes, as the largest second difference between each pair of `edges`.

    The result is beats x leads x bins.
    """
    out = np.zeros((len(centres), len(leads), len(edges) - 1), np.float32)
    for beat in range(len(centres)):
        for k in range(len(leads)):
            lead = leads[k]
            for span in range(len(edges) - 1):
                start = max(int(centres[beat] + edges[span]), step)
                stop = min(int(centres[beat] + edges[span + 1]), len(signal_mv) - step)
                largest = np.float32(0)
                for i in range(start, stop):
                    sides = signal_mv[i - step, lead] + signal_mv[i + step, lead]
                    corner = abs(sides - signal_mv[i, lead] - signal_mv[i, lead])
                    largest = corner if corner > largest else largest  # passes over NaN
                out[beat, k, span] = np.minimum(largest, 1e9)
    return out
