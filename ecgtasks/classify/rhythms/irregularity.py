"""Atrial fibrillation beat by beat: intervals too irregular for ectopy, and no steady P wave."""

import math
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from ecgtasks.classify.rhythms.ensemble import MODELS
from ecgtasks.core.arrays import Floats, Mask
from ecgtasks.core.compiled import compiled, compiled_fast, inner
from ecgtasks.core.network import Layers, refine
from ecgtasks.core.spans import Times
from ecgtasks.core.trace import TRACE_HZ

MODEL = MODELS / "irregularity.npz"
COMPARED = 6  # intervals on each side that one is compared with
STEADY = 0.03  # a relative change of interval that sinus rhythm and timing error can make
# In samples from the QRS peak: 300 to 60 ms before it, and the complex itself.
BEFORE, QRS = np.arange(-38, -7, 2), np.arange(-6, 7, 2)
NEIGHBOURS = 9  # beats that make the local template, the beat itself left out
CLEAR_OF_T_S = (0.4, 0.7)  # over these intervals the T wave before leaves the window
SMALLEST_MV = 0.002
FAVOUR = 5.0  # how strongly the lead that shows P waves best outweighs the others


def forward(layers: Layers, inputs: Any) -> Any:
    """Return each beat's logits of (another rhythm, AF), from 16 beats to each side."""
    x = refine(layers, "beats", layers.convolve("stem", inputs, 32, taps=3), (1, 2, 4, 8))
    return layers.convolve("head", layers.rectify(x), 2)


def network_input(rr_s: Times, ventricular: Mask, p_waves: Floats) -> Floats:
    """Return sequences x beats x features. What depends on an unknown interval is zero."""
    lengths = np.log(rr_s.clip(0.2, 3.0)).astype(np.float32)
    inputs = np.concatenate([_interval_features(lengths, ventricular), p_waves], axis=2)
    inputs[np.isnan(inputs)] = 0
    return inputs


@compiled
def _interval_features(lengths: Floats, ventricular: Mask) -> Floats:
    """Return sequences x beats x features, from the logarithm of each RR interval.

    The last beat stands in for the one before the first.
    """
    sequences, beats = lengths.shape
    features = np.empty((sequences, beats, 11), np.float32)
    for sequence in range(sequences):
        length, odd = lengths[sequence], ventricular[sequence]
        for beat in range(beats):
            row, before = features[sequence, beat], (beat - 1) % beats
            total, known, alike, compared, nearest_pair = 0.0, 0, 0, 0, np.inf
            for other in range(max(beat - COMPARED, 0), min(beat + COMPARED + 1, beats)):
                if not np.isnan(length[other]):
                    total, known = total + length[other], known + 1
                apart = abs(length[beat] - length[other])
                if other != beat and not np.isnan(apart):
                    alike, compared = alike + (apart < STEADY), compared + 1
                    # Ectopy repeats its intervals, and pairs of them; AF does not.
                    earlier = before + other - beat
                    if 0 <= earlier < beats:
                        pair = abs(length[before] - length[earlier])
                        if not np.isnan(pair):
                            nearest_pair = min(nearest_pair, max(apart, pair))
            usual = total / max(known, 1)
            row[0], row[1] = not np.isnan(length[beat]), odd[beat]
            row[2], row[3] = 2 * usual, 3 * (length[beat] - usual)
            for lag in range(3, 0, -1):
                step = length[beat] - length[beat - lag] if beat >= lag else np.nan
                row[5 + lag] = _scaled(abs(step))
            row[4] = np.sign(step) * row[6]
            row[5] = row[6] * (not (odd[beat] or odd[before] or odd[(beat - 2) % beats]))
            row[9] = _scaled(nearest_pair) if nearest_pair < np.inf else 0
            row[10] = 3 * alike / max(compared, 1)
    return features


@inner
def _scaled(change: float) -> float:
    return math.asinh(change / STEADY) / 2


def _views() -> list[Floats]:
    """Return matrices that detrend a P wave's window: all of it, its late and its early part."""
    views = []
    for first, stop, degree in ((0, 16, 2), (5, 16, 1), (0, 12, 1)):
        position = np.linspace(-1, 1, stop - first)
        taper = np.cos(1.25 * position)
        trends = np.vander(position, degree + 1) * taper[:, None]
        view = np.zeros((len(BEFORE), len(position)), np.float32)
        view[first:stop] = taper[:, None] * (
            np.eye(len(position)) - trends @ np.linalg.pinv(trends)
        )
        views.append(view)
    return views


VIEWS = _views()


def p_wave_features(
    trace: Floats, times_s: Times, rr_s: Times, ventricular: Mask, lead_weights: Floats
) -> Floats:
    """Return beats x features of whether the same small wave precedes the nearby beats."""
    peaks = np.round(times_s * TRACE_HZ).astype(np.int64)[:, None]
    windows = trace.take(peaks + BEFORE, axis=1, mode="clip")  # leads x beats x samples
    windows -= windows[..., :1].copy()
    complexes = trace.take(peaks.T + QRS[:, None], axis=1, mode="clip")
    heights = uniform_filter1d(np.ptp(complexes, axis=1), NEIGHBOURS) + 10 * SMALLEST_MV
    clear = np.interp(np.where(np.isnan(rr_s), 0.5, rr_s), CLEAR_OF_T_S, (0.2, 1.0))
    trust = np.where(ventricular, 0.02, clear).astype(np.float32)
    compared = np.stack([_against_neighbours(windows @ view, trust, heights) for view in VIEWS], 2)
    favour = np.exp(FAVOUR * uniform_filter1d(compared[..., :1], NEIGHBOURS, axis=1))
    favour *= lead_weights.T[..., None, None] + 0.01
    features = (compared * favour).sum(axis=0) / favour.sum(axis=0)
    return features.reshape(len(peaks), -1)


@compiled_fast
def _against_neighbours(waves: Floats, trust: Floats, heights: Floats) -> Floats:
    """Compare each wave with its neighbours' mean, giving leads x beats x features.

    The first feature is their likeness.
    """
    (leads, beats, samples), reach = waves.shape, NEIGHBOURS // 2
    features = np.empty((leads, beats, 6), np.float32)
    shapes, template = np.empty((beats, samples), np.float32), np.empty(samples, np.float32)
    for lead in range(leads):
        for beat in range(beats):  # at unit size, so that one artefact cannot spoil the template
            power = SMALLEST_MV**2
            for i in range(samples):
                power += waves[lead, beat, i] ** 2
            for i in range(samples):
                shapes[beat, i] = waves[lead, beat, i] * power**-0.5
            features[lead, beat, 5] = np.log(10 * np.sqrt(power) / heights[lead, beat]) / 2
        for beat in range(beats):
            template[:], total = 0, 0.0
            for other in range(max(beat - reach, 0), min(beat + reach + 1, beats)):
                if other != beat:
                    total += trust[other]
                    for i in range(samples):
                        template[i] += trust[other] * shapes[other, i]
            scale = 1 / max(total, 0.02)
            power = shared = previous = late = rest = rough = last = 0.0
            for i in range(samples):
                own, usual = shapes[beat, i], template[i] * scale
                power, shared = power + usual**2, shared + own * usual
                previous += own * shapes[beat - 1, i] if beat else 0
                # A P wave is a bump; the foot of a wide complex is at the window's very end.
                late += usual**2 if i >= samples - 3 else 0
                # What does not repeat is smooth if it is atrial waves, and rough if it is muscle.
                rough += (own - usual - last) ** 2 if i else 0
                rest, last = rest + (own - usual) ** 2, own - usual
            row, coherence = features[lead, beat], np.sqrt(power)
            row[0], row[1], row[2] = shared / (coherence + 0.05), previous, 2 * coherence - 1
            row[3], row[4] = late / (power + 0.01), rough / (rest + 0.01) - 1
    return features
