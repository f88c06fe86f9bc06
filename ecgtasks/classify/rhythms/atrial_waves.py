"""What the atria do in each ten seconds, judged from the waves between the QRS complexes.

Flutter waves repeat like a clock, at 200 to 350 a minute. Where conduction varies they are what
remains once the mean T wave is taken off. Where it is fixed they are part of the mean beat, so
each lead is described in both ways.
"""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ecgtasks.classify.rhythms.ensemble import MODELS, over_leads
from ecgtasks.core.arrays import Floats, Mask
from ecgtasks.core.compiled import compiled, compiled_fast
from ecgtasks.core.network import Layers
from ecgtasks.core.recording import Indices
from ecgtasks.core.spans import Times
from ecgtasks.core.trace import TRACE_HZ

MODEL = MODELS / "atrial_waves.npz"
WINDOW_S = 10
# In samples from the QRS peak.
QRS, P_WAVE = np.arange(-8, 11, 2), np.arange(-38, -6, 2)
QRS_START, T_START, T_STOP = -8, 11, 60
CYCLE = np.linspace(0, 1, 24)  # from the end of one complex to the start of the next
SLOPE_HZ = TRACE_HZ // 2
LAGS = 40  # at SLOPE_HZ: up to two flutter cycles
FFT_SIZE = 1024  # holds the longest window, of 15 s
HERTZ = np.fft.rfftfreq(FFT_SIZE, 1 / SLOPE_HZ)
SLOWEST_BIN, FASTEST_BIN = np.searchsorted(HERTZ, (3.1, 9.0)).tolist()
SMALLEST_MV = 0.002


class Atria(IntEnum):
    """The atrial rhythms that the network tells apart."""

    OTHER = 0  # sinus rhythm, with any ectopy; paced and escape rhythms
    FIBRILLATION = 1
    FLUTTER = 2
    TACHYCARDIA = 3  # supraventricular, without sinus P waves


def forward(layers: Layers, features: Any) -> Any:
    """Return the logits of each Atria, from ... x leads x windows x features."""
    x = layers.rectify(layers.convolve("stem", features, 64))
    x = over_leads(layers, layers.rectify(x + layers.convolve("lead", x, 64)))
    return layers.convolve("head", layers.rectify(layers.convolve("join", x, 32)), len(Atria))


def describe_windows(
    waves: Floats, times_s: Times, rr_s: Times, conducted: Mask
) -> tuple[Floats, Indices]:
    """Return the network's input, as leads x windows x features, and each beat's window.

    `waves` must be free of wander.
    """
    count = max(round(waves.shape[1] / (WINDOW_S * TRACE_HZ)), 1)
    length = waves.shape[1] // count // 2 * 2
    waves = np.ascontiguousarray(waves[:, : count * length])
    peaks = np.round(times_s * TRACE_HZ).astype(np.int64)
    window_of = np.minimum(peaks // length, count - 1)
    edges = np.searchsorted(window_of, np.arange(count + 1))  # each window's first beat
    to_next = np.append(np.where(rr_s > 0, rr_s, 0)[1:] * TRACE_HZ, 0).round().astype(np.int64)

    rest, clear = _between_complexes(waves, peaks, to_next, conducted, edges)
    clear = clear.reshape(count, -1)
    slopes, likeness, energy, size = _slopes(np.concatenate([waves, rest]), clear)
    lines = _strongest_lines(fft.rfft(slopes), energy, peaks, conducted, edges)
    periodicity = np.concatenate([2 * likeness, lines, _log_size(size)], axis=2)
    columns = [periodicity[: len(waves)], periodicity[len(waves) :]]

    gaps = to_next + QRS_START - T_START
    between = T_START + (gaps[:, None] * CYCLE).round().astype(np.int64)
    for lags, counts in ((between, conducted & (gaps > 0)), (P_WAVE, conducted)):
        shape, size, spread = _mean_waves(waves, peaks[:, None] + lags, counts, edges, True)
        columns += [shape / size, _log_size(size), 2 * size / (spread + SMALLEST_MV) - 1]
    columns.append(_log_size(_mean_waves(waves, peaks[:, None] + QRS, conducted, edges, False)[1]))
    timing = _timing(rr_s, conducted, edges, clear)
    columns.append(np.broadcast_to(timing, (len(waves), *timing.shape)))
    return np.concatenate(columns, axis=2, dtype=np.float32), window_of


def _log_size(size_mv: Floats) -> Floats:
    return np.log(np.minimum(size_mv, 1) / 0.05)


@compiled
def _between_complexes(
    waves: Floats, peaks: Indices, to_next: Indices, conducted: Mask, edges: Indices
) -> tuple[Floats, Floats]:
    """Return the waves without each window's mean T wave, and a mask of the clear samples.

    The mask is at SLOPE_HZ. Clear samples lie in a known interval, outside complexes and
    ventricular beats' T waves.
    """
    rest, clear = waves.copy(), np.zeros(waves.shape[1] // 2, np.float32)
    stops = np.empty_like(peaks)
    for beat, peak in enumerate(peaks):
        stops[beat] = min(peak + to_next[beat] + QRS_START, waves.shape[1])
        start = peak + (T_START if conducted[beat] else T_STOP - 1)
        clear[(start + 1) // 2 : max(stops[beat], 0) // 2] = 1
    for lead in range(len(waves)):
        for window in range(len(edges) - 1):
            for lag in range(T_START, T_STOP):
                total, count = 0.0, 0
                for beat in range(edges[window], edges[window + 1]):
                    if conducted[beat] and peaks[beat] + lag < stops[beat]:
                        total, count = total + waves[lead, peaks[beat] + lag], count + 1
                tapered = total / max(count, 1) * min((T_STOP - lag) / 8, 1)
                for beat in range(edges[window], edges[window + 1]):
                    if conducted[beat] and peaks[beat] + lag < stops[beat]:
                        rest[lead, peaks[beat] + lag] -= tapered
    return rest, clear


@compiled_fast
def _slopes(waves: Floats, clear: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each window's slope where it is clear, and its autocorrelation, energy and size."""
    (windows, length), leads = clear.shape, len(waves)
    slopes = np.zeros((leads, windows, FFT_SIZE), np.float32)
    likeness = np.empty((leads, windows, LAGS), np.float32)
    energy, size = np.empty((leads, windows), np.float32), np.empty((leads, windows, 1), np.float32)
    overlap = np.empty(LAGS, np.float32)
    for window in range(windows):
        mask, first = clear[window], window * length
        count = _dot(mask, mask) + 1
        for lag in range(LAGS):
            overlap[lag] = _dot(mask[lag + 1 :], mask) / count + 0.1
        for lead in range(leads):
            x, slope, total = waves[lead], slopes[lead, window, :length], np.float32(0)
            for i in range(1 if window == 0 else 0, length - (window == windows - 1)):
                at = np.uint64(2 * (first + i) - 2)  # unsigned, so that the loop is vectorised
                later = x[at + np.uint64(4)] + x[at + np.uint64(5)]
                slope[i] = mask[i] * (later - x[at] - x[at + np.uint64(1)])
                total += abs(slope[i])
            size[lead, window, 0] = total / count + SMALLEST_MV
            usual = np.float32(2) * size[lead, window, 0]
            for i in range(length):  # so that a jolt or a tall T wave counts for little
                slope[i] /= abs(slope[i]) + usual
            own = _dot(slope, slope) + 0.01
            energy[lead, window] = own * count / 2
            for lag in range(LAGS):
                likeness[lead, window, lag] = _dot(slope[lag + 1 :], slope) / own / overlap[lag]
    return slopes, likeness, energy, size


@compiled_fast
def _dot(a: Floats, b: Floats) -> np.float32:
    total = np.float32(0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@compiled
def _strongest_lines(
    spectra: NDArray[np.complex64],
    energy: Floats,
    peaks: Indices,
    conducted: Mask,
    edges: Indices,
) -> Floats:
    """Describe each window's strongest spectral line among the atrial rates.

    The features are its share of the energy, its overtone's share, its rate, and how well the beats
    keep step with it. A conducted beat follows a flutter wave, so in flutter they do.
    """
    lines = np.empty((*energy.shape, 4), np.float32)
    for lead in range(len(spectra)):
        for window in range(len(edges) - 1):
            spectrum = spectra[lead, window]
            line, power = SLOWEST_BIN, 0.0
            for at in range(SLOWEST_BIN, FASTEST_BIN):
                own = np.float64(spectrum[at].real ** 2 + spectrum[at].imag ** 2)
                if own > power:
                    line, power = at, own
            overtone = abs(spectrum[2 * line])
            overtone = max(overtone, abs(spectrum[2 * line - 1]), abs(spectrum[2 * line + 1]))
            steps, count = 0j, 0
            for beat in range(edges[window], edges[window + 1]):
                if conducted[beat]:
                    turns = HERTZ[line] * peaks[beat] / TRACE_HZ % 1
                    steps, count = steps + np.exp(2j * np.pi * turns), count + 1
            scale, row = 4 / np.sqrt(energy[lead, window]), lines[lead, window]
            row[0], row[1] = scale * np.sqrt(power) - 1, scale * overtone - 1
            row[2], row[3] = HERTZ[line] - 5, 2 * abs(steps) / max(count, 1) - 1
    return lines


@compiled_fast
def _mean_waves(
    waves: Floats, samples: Indices, counts: Mask, edges: Indices, centred: bool
) -> tuple[Floats, Floats, Floats]:
    """Return each window's mean wave, the RMS of that mean, and the single waves' mean RMS.

    Only the beats in `counts` are averaged, each over its row of `samples`.
    """
    width, wave = samples.shape[1], np.empty(samples.shape[1], np.float32)
    shape = np.zeros((len(waves), len(edges) - 1, width), np.float32)
    size = np.empty((len(waves), len(edges) - 1, 1), np.float32)
    spread = np.zeros(size.shape, np.float32)
    for window in range(len(edges) - 1):
        count = 0
        for beat in range(edges[window], edges[window + 1]):
            count += counts[beat]
        for lead in range(len(waves)):
            mean = shape[lead, window]
            for beat in range(edges[window], edges[window + 1]):
                if counts[beat]:
                    level = 0.0
                    for i in range(width):
                        wave[i] = waves[lead, min(max(samples[beat, i], 0), waves.shape[1] - 1)]
                        level += wave[i]
                    for i in range(width):
                        wave[i] -= np.float32(centred * level / width)
                        mean[i] += wave[i] * np.float32(1 / count)
                    rms = np.sqrt(_dot(wave, wave) / width + SMALLEST_MV**2)
                    spread[lead, window, 0] += rms / count
            size[lead, window, 0] = np.sqrt(_dot(mean, mean) / width + SMALLEST_MV**2)
    return shape, size, spread


@compiled
def _timing(rr_s: Times, conducted: Mask, edges: Indices, clear: Floats) -> Floats:
    """Return windows x features of the RR intervals.

    They are the quartiles of the intervals and of their changes over one and two beats, how many
    there are, and the share of the window's time that is clear.
    """
    lengths, values = np.full(len(rr_s), np.nan), np.empty(len(rr_s))
    for beat in range(len(rr_s)):
        if conducted[beat] and conducted[beat - 1]:
            lengths[beat] = np.log(rr_s[beat])
    timing = np.zeros((len(clear), 17), np.float32)
    for window, row in enumerate(timing):
        for lag in range(3):
            count = 0
            for beat in range(edges[window], edges[window + 1]):
                change = abs(lengths[beat] - lengths[beat - lag])
                value = np.arcsinh(change / 0.03) / 2 if lag else 2 * lengths[beat] + 1
                if not np.isnan(value):
                    at, count = count, count + 1
                    while at and values[at - 1] > value:  # kept in order
                        values[at], at = values[at - 1], at - 1
                    values[at] = value
            for quartile in range(5 if count else 0):
                row[5 * lag + quartile] = values[round((count - 1) * quartile / 4)]
        row[15] = min(count, 8) / 4 - 1
        row[16] = _dot(clear[window], clear[window]) / clear.shape[1]
    return timing
