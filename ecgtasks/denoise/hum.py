"""Mains hum, found and followed by demodulation.

Each harmonic's amplitude and phase are measured in short frames and averaged over about a second,
along the frequency that the mains has at the time. A notch filter rings because it takes part of
each QRS for hum; here sharp waves are left out of the measurement, and only a sine is subtracted.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from math import pi, sin

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.arrays import Doubles, Mask
from ecgtasks.core.compiled import compiled_fast
from ecgtasks.core.smoothing import frame_powers, from_frames, local_mean, typical_level
from ecgtasks.core.stretches import LeadRows, LeadStretch, OneLead

Phasors = NDArray[np.complex64]  # leads x frames

MAINS_HZ = (50, 60)
OVERTONES = (2, 3)  # sought where the fundamental is found; higher ones are removed as noise
FRAME_S = 0.1  # whole cycles of every harmonic of either mains
SLOW_S = 0.02  # half-width of the average that takes the slow part of the ECG out
LOWEST_ALIAS_HZ = 20.0  # a slow rate can fold hum onto the ECG's own band; it is left there
SAME_LINE_HZ = 1.0  # a line that folds this close to its own mirror image is one with it
SHARP_FRAME_S = 0.02
SHARP_TIMES = 6.0  # of the typical power: a frame with more holds a QRS or a spike

# Half-widths, in frames, of the averages of:
ENVELOPE_FRAMES = 10  # amplitude and phase
TRACK_FRAMES = 40  # the frequency
EVIDENCE_FRAMES = 80  # the evidence that there is any hum
TRACK_LAG_FRAMES = 3  # the phase's advance over these tells offsets of up to 1.6 Hz apart
TRACK_DOUBT = 0.3  # how much noise pulls the frequency back to the nominal one
# Power on the line, in units of what noise alone would put there: removal begins, and is whole.
EVIDENCE = (3.5, 6.0)
ENDS_FRAMES = 20  # the averages are one-sided at the ends, so a short strip needs more evidence
MOST_EVIDENCE = 20.0  # from any one frame
WEAK_MV = 0.03  # hum that peaks below this hides no QRS, so it is fitted once, without overtones
FAINTEST_MV = 0.001  # a smaller line is rounding error


def find_hum(stretch: LeadStretch) -> dict[int, LeadRows]:
    """Return the hum of each mains frequency that is there; zeros in the leads without it."""
    fs_hz, samples = stretch.fs_hz, stretch.samples_mv
    if samples.shape[1] < 2 * ENVELOPE_FRAMES * FRAME_S * fs_hz:
        return {}
    width = max(round(SLOW_S * fs_hz), 2)
    fast = samples - local_mean(samples, width)
    calm = _calm(fast, stretch)
    lines = {hz: line for hz in MAINS_HZ if (line := _fit_line(fast, calm, hz, fs_hz)) is not None}
    energies = {hz: np.square(line).sum(axis=1) for hz, line in lines.items()}
    # The stronger goes first: the other may be only its leak, and is then not found again.
    leads_by_order = defaultdict(list)
    found: dict[int, LeadRows] = {}
    for lead in range(len(samples)):
        present = sorted((-energy[lead], hz) for hz, energy in energies.items() if energy[lead])
        order = tuple(hz for _, hz in present)
        if len(order) == 1 and lines[order[0]][lead].max() < WEAK_MV:
            hum = lines[order[0]][lead] / _gain(order[0] / fs_hz, width)
            found.setdefault(order[0], np.zeros_like(samples))[lead] = hum
        elif order:
            leads_by_order[order].append(lead)
    for order, leads in leads_by_order.items():
        for hz, hum in _take_out(fast[leads], lines[order[0]][leads], order, stretch, width):
            found.setdefault(hz, np.zeros_like(samples))[leads] = hum
    return found


def _take_out(
    fast: LeadRows, first_fit: LeadRows, order: tuple[int, ...], stretch: LeadStretch, width: int
) -> Iterator[tuple[int, LeadRows]]:
    """Subtract from `fast` each mains frequency in turn, with its overtones. Yield its hum."""
    fs_hz, calm = stretch.fs_hz, None
    for mains_hz in order:
        rough = first_fit if calm is None else _fit_line(fast, calm, mains_hz, fs_hz)
        if rough is None:
            continue
        rest = fast - rough
        calm = _calm(rest, stretch)  # strong hum was hiding the QRS complexes
        # Those are filled in rather than cut out: near half the sampling rate a cut would mix
        # the line with its mirror image.
        line = _fit_line(
            rough + calm * rest, np.ones_like(calm), mains_hz, fs_hz, rough.any(axis=1)
        )
        if line is None:
            continue
        fast -= line
        hum, humming = line / _gain(mains_hz / fs_hz, width), line.any(axis=1)
        for line_hz in (overtone * mains_hz for overtone in OVERTONES):
            if (line := _fit_line(fast, calm, line_hz, fs_hz, humming)) is not None:
                fast -= line
                hum += line / _gain(line_hz / fs_hz, width)
        yield mains_hz, hum


def _gain(cycles: float, width: int) -> np.float32:
    """Return the share of a sine that is left once its local mean is taken out.

    `cycles` is its frequency, in cycles a sample.
    """
    return np.float32(1 - (sin(pi * cycles * width) / sin(pi * cycles) / width) ** 2)


def _calm(fast: LeadRows, stretch: LeadStretch) -> LeadRows:
    """Return 1 where hum can be measured, and 0 in gaps and around sharp waves."""
    size = max(round(SHARP_FRAME_S * stretch.fs_hz), 1)
    power = frame_powers(fast, size)
    steady = local_mean(power, 3)  # hum near half the sampling rate swells and fades
    typical = typical_level(steady + FAINTEST_MV**2, stretch.fs_hz / size)
    sharp = power > SHARP_TIMES * typical
    near = sharp.copy()
    near[:, 1:] |= sharp[:, :-1]
    near[:, :-1] |= sharp[:, 1:]
    calm = from_frames((~near).astype(np.float32), size, fast.shape[1])
    return calm if stretch.known.all() else calm * stretch.known


def _fit_line(
    fast: LeadRows,
    calm: LeadRows,
    line_hz: float,
    fs_hz: float,
    sought: Mask | np.bool_ = np.True_,
) -> LeadRows | None:
    """Return the slowly changing sine near `line_hz` in each of the `sought` leads.

    It is zero where noise explains what is there. If noise does in every lead, return None.
    """
    alias_hz = abs((line_hz + fs_hz / 2) % fs_hz - fs_hz / 2)
    if alias_hz < LOWEST_ALIAS_HZ:
        return None
    mirrored = fs_hz - 2 * alias_hz < SAME_LINE_HZ
    size = max(round(FRAME_S * fs_hz), 1)
    step = 2 * pi * line_hz / fs_hz
    cosines, sines = _carrier(step, size)
    phasors, weights = _demodulated(fast, calm, cosines, sines)
    phase = np.arange(phasors.shape[1], dtype=np.float64) * (step * size)
    if not mirrored:
        phase = phase + _drift(phasors * _unit_phasors(-phase)).cumsum(axis=1, dtype=np.float64)
    turn = _unit_phasors(phase)
    phasors *= turn.conj()
    envelope = _mean(phasors, ENVELOPE_FRAMES) / (local_mean(weights, ENVELOPE_FRAMES) + 1e-3)
    evidence = _evidence(phasors, envelope * weights)
    present = sought & (evidence.max(axis=1) >= EVIDENCE[1])
    if not present.any():
        return None
    belief = ((evidence - EVIDENCE[0]) / (EVIDENCE[1] - EVIDENCE[0])).clip(0, 1)
    envelope *= present[:, None] * belief * turn * (1 if mirrored else 2)
    return _modulated(envelope, cosines, sines, np.exp(-1j * step * size), fast.shape[1])


@lru_cache(maxsize=64)
def _carrier(step: float, size: int) -> tuple[OneLead, OneLead]:
    """Return one frame of a cosine and a sine that advance `step` radians a sample."""
    angles = step * np.arange(size)
    return np.cos(angles).astype(np.float32), np.sin(angles).astype(np.float32)


def _drift(phasors: Phasors) -> LeadRows:
    """Return the radians a frame by which the line runs ahead of its nominal frequency."""
    steady = _mean(phasors, 2)
    advance = np.zeros_like(steady)
    ahead = steady[:, TRACK_LAG_FRAMES:] * steady[:, :-TRACK_LAG_FRAMES].conj()
    advance[:, TRACK_LAG_FRAMES // 2 :][:, : ahead.shape[1]] = ahead
    advance = _mean(advance, TRACK_FRAMES)
    noise = np.maximum(local_mean(_power(steady), TRACK_FRAMES) - np.abs(advance), 0)
    radians: LeadRows = np.arctan2(advance.imag, advance.real + TRACK_DOUBT * noise)
    return radians / np.float32(TRACK_LAG_FRAMES)


def _evidence(phasors: Phasors, fitted: Phasors) -> LeadRows:
    """Return each frame's power on the line, in units of what noise alone would put there."""
    left_by_average = 2 / (3 * ENVELOPE_FRAMES)  # of the power of noise
    chance = left_by_average * local_mean(_power(phasors - fitted), ENVELOPE_FRAMES)
    ratio = _power(fitted) / (chance + FAINTEST_MV**2 / 4 / EVIDENCE[0])
    evidence = local_mean(np.minimum(ratio, MOST_EVIDENCE), EVIDENCE_FRAMES)
    return evidence / (1 + (ENDS_FRAMES / phasors.shape[1]) ** 2)


def _mean(phasors: Phasors, half_width: int) -> Phasors:
    mean = np.empty_like(phasors)
    mean.real = local_mean(phasors.real.copy(), half_width)
    mean.imag = local_mean(phasors.imag.copy(), half_width)
    return mean


def _power(phasors: Phasors) -> LeadRows:
    return np.square(phasors.real) + np.square(phasors.imag)


def _unit_phasors(radians: Doubles) -> Phasors:
    """Return exp(i * radians) in single precision, however large the angles are."""
    within = (radians - 2 * pi * np.floor(radians / (2 * pi))).astype(np.float32)
    turn = np.empty(radians.shape, np.complex64)
    turn.real, turn.imag = np.cos(within), np.sin(within)
    return turn


@compiled_fast
def _demodulated(
    waves: LeadRows, calm: LeadRows, cosines: OneLead, sines: OneLead
) -> tuple[Phasors, LeadRows]:
    """Return each frame's phasor and its weight, which is the mean of `calm`.

    The phasor is the weighted mean of the wave, turned back along the carrier.
    """
    size, length = len(cosines), waves.shape[1]
    shape, scale = (len(waves), (length + size - 1) // size), np.float32(1 / size)
    phasors, weights = np.empty(shape, np.complex64), np.empty(shape, np.float32)
    for lead in range(len(waves)):
        wave, own_calm = waves[lead], calm[lead]
        for frame in range(shape[1]):
            real = imag = weight = np.float32(0)
            for i in range(min(size, length - frame * size)):
                at = np.uint64(frame * size + i)
                real += wave[at] * own_calm[at] * cosines[i]
                imag -= wave[at] * own_calm[at] * sines[i]
                weight += own_calm[at]
            phasors[lead, frame] = complex(real * scale, imag * scale)
            weights[lead, frame] = weight * scale
    return phasors, weights


@compiled_fast
def _modulated(
    envelopes: Phasors, cosines: OneLead, sines: OneLead, back: complex, length: int
) -> LeadRows:
    """Return the carrier times the envelopes. `back` undoes the carrier's turn in one frame."""
    size, last = len(cosines), envelopes.shape[1] - 1
    waves = np.empty((len(envelopes), length), np.float32)
    for lead in range(len(waves)):
        envelope, wave = envelopes[lead], waves[lead]
        for frame in range(last + 1):
            here = envelope[frame]
            before = envelope[frame - 1] * back.conjugate() if frame > 0 else here
            after = envelope[frame + 1] * back if frame < last else here
            slope = np.complex64((after - before) * (0.5 / size))
            for i in range(min(size, length - frame * size)):
                offset = np.float32(np.int32(i)) - np.float32((size - 1) / 2)
                real, imag = here.real + offset * slope.real, here.imag + offset * slope.imag
                wave[np.uint64(frame * size + i)] = real * cosines[i] - imag * sines[i]
    return waves
