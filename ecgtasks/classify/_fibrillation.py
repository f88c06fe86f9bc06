"""Ventricular flutter and fibrillation, judged from the waveform without any beats."""

from math import ceil

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from ecgtasks._blocks import runs_of
from ecgtasks._spans import without
from ecgtasks.classify._network import Activations, Network, likeliest_states
from ecgtasks.classify._trace import TRACE_HZ, Trace
from ecgtasks.detect import Quality

INPUT_HZ = TRACE_HZ // 2
FRAME_HZ = 4
ORGANISED, FIBRILLATION, TACHYCARDIA, BLANK = range(4)  # what a lead can show in a frame
WANDER_S = 0.5  # averaged twice, this takes out what is slower than 1 Hz
LEVEL_S = 4.0
QUIET_MV = 0.03  # a trace is not magnified beyond this, so that asystole stays small
# These four were set on the cross-validation folds.
TACHYCARDIA_SHARE = 0.5  # the databases draw the line between fast VT and flutter differently
BIAS = 0.0
MOST_EVIDENCE, SWITCH_COST = 4.0, 8.0
SHORTEST_S = 1.0
CLIPPED_S = 2.0  # large waves drive an amplifier to its limit; longer than this is no signal
WAVES_HZ = (2.0, 10.0)


def network_inputs(halved: Trace) -> Activations:
    """Each lead at INPUT_HZ scaled to its local level, beside the logarithm of that level."""
    step = INPUT_HZ // FRAME_HZ
    leads, frames = len(halved), halved.shape[1] // step
    halved = halved[:, : frames * step]
    width = round(WANDER_S * INPUT_HZ) + 1
    waves = halved - uniform_filter1d(uniform_filter1d(halved, width), width)
    framed = waves.reshape(leads, frames, step)
    power = np.einsum("lfs,lfs->lf", framed, framed) / step
    power = uniform_filter1d(power, round(LEVEL_S * FRAME_HZ) + 1)
    level = np.sqrt(np.maximum(power, 0) + QUIET_MV**2)[..., None]
    inputs = np.empty((leads, frames, step, 2), np.float32)
    inputs[..., 0] = framed / level
    inputs[..., 1] = np.log(np.minimum(level, 0.2) / 0.2)
    return inputs.reshape(leads, -1, 2)


def find_fibrillation(
    trace: Trace, quality: NDArray[np.uint8], fs_hz: float, network: Network
) -> tuple[tuple[int, int, float], ...]:
    """The first sample, the stop and the waves a minute of each episode."""
    if trace.shape[1] < SHORTEST_S * TRACE_HZ:
        return ()
    inputs = network_inputs(trace[:, ::2])
    frames = runs_of(likeliest_states(frame_evidence(network(inputs)), SWITCH_COST))
    if not len(frames):
        return ()
    spans = frames / FRAME_HZ
    if frames[-1, 1] * INPUT_HZ // FRAME_HZ == inputs.shape[1]:
        spans[-1, 1] = len(quality) / fs_hz  # past the last whole frame
    dead = runs_of(quality == Quality.NO_SIGNAL.value) / fs_hz
    spans = without(spans, dead[dead[:, 1] - dead[:, 0] >= CLIPPED_S])
    return tuple(
        (
            round(start_s * fs_hz),
            min(round(end_s * fs_hz), len(quality)),
            _wave_rate(inputs[:, round(start_s * INPUT_HZ) : round(end_s * INPUT_HZ), 0]),
        )
        for start_s, end_s in spans.tolist()
        if end_s - start_s >= SHORTEST_S
    )


def frame_evidence(logits: Activations) -> NDArray[np.float64]:
    """Log odds over all leads. One that shows nothing abstains; if all do, it is no arrest."""
    by_class = np.ascontiguousarray(logits.transpose(2, 0, 1), np.float64)
    odds = np.exp(by_class - by_class.max(axis=0))
    chances = odds / odds.sum(axis=0) + 1e-4
    fibrillation = chances[FIBRILLATION] + TACHYCARDIA_SHARE * chances[TACHYCARDIA]
    beating = chances[ORGANISED] + (1 - TACHYCARDIA_SHARE) * chances[TACHYCARDIA]
    showing = fibrillation + beating
    votes = (showing * np.log(fibrillation / beating)).sum(axis=0) / showing.sum(axis=0)
    alive = np.log(showing / chances[BLANK]).max(axis=0)
    return np.clip(np.minimum(votes, alive) + BIAS, -MOST_EVIDENCE, MOST_EVIDENCE)


def _wave_rate(waves: Trace) -> float:
    """The strongest frequency in Hann windows of about 4 s, in waves a minute."""
    size = 16 * INPUT_HZ
    pieces = np.array_split(waves, ceil(waves.shape[1] / (LEVEL_S * INPUT_HZ)), axis=1)
    power = sum(np.abs(np.fft.rfft(p * np.hanning(p.shape[1]), size)) ** 2 for p in pieces)
    hertz = np.fft.rfftfreq(size, 1 / INPUT_HZ)
    band = (hertz >= WAVES_HZ[0]) & (hertz <= WAVES_HZ[1])
    return float(60 * hertz[band][np.sum(power, axis=0)[band].argmax()])
