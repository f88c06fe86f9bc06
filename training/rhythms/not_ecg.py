"""Rebuild the model that knows what is no ECG: `python -m training.rhythms.not_ecg`.

Its ECGs are the ventricular model's examples, so arrests and artefact are common among them. Both
kinds of example pass through the same filters, so that the recorder gives nothing away.
"""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.signal import lfilter
from torch import Tensor

from ecgtasks.classify.not_ecg import (
    SHORTEST_S,
    SHRINKING,
    STEP,
    SignalKind,
    forward,
    network_input,
)
from ecgtasks.core.arrays import Floats
from ecgtasks.core.trace import TRACE_HZ, Trace
from training.databases import read_signal, training_records
from training.layers import TorchLayers, half_precision
from training.rhythms import ventricular
from training.rhythms.distortions import (
    EXAMPLE_S,
    TIMES_S,
    Waves,
    between,
    burst,
    noise,
    oscillation,
    other_recorder,
    phase_of,
    played,
    pulses,
)
from training.rhythms.ensemble import Loss, Recipe, set_loss
from training.rhythms.ventricular_examples import BEATS, FIBRILLATION, RUN, Examples

EXAMPLES = 10000  # for each fold
BATCH = 60
SHARES = {
    SignalKind.FIBRILLATION: 0.05,  # drawn broad beats, which are as smooth as a pulse
    SignalKind.BEATS: 0.47,  # any of the ventricular model's examples, so arrests too
    SignalKind.STANDSTILL: 0.04,  # from start to end
    SignalKind.PULSE: 0.17,
    SignalKind.BREATHING: 0.09,
    SignalKind.BRAIN: 0.13,
    SignalKind.NOISE: 0.05,
}
SOURCE_OF = {  # by the first word of a record's name
    "pressure": SignalKind.PULSE,
    "pulse": SignalKind.PULSE,
    "venous": SignalKind.PULSE,
    "breath": SignalKind.BREATHING,
    "eeg": SignalKind.BRAIN,
    "eog": SignalKind.BRAIN,
}
SIZES_MV = (0.04, 1.5)  # RMS of the other signals; anything fainter may be a heart at rest

# The inputs, and each one's possible SignalKinds, as bits.
Pool = tuple[NDArray[np.float16], NDArray[np.uint8]]


def draw_pool(records: Sequence[str], seed: int) -> Pool:
    """Return examples of every SignalKind, made from these records."""
    random = np.random.default_rng(seed)
    hearts = Examples([r for r in records if not r.startswith("not-ecg/")], seed)
    traces: dict[SignalKind, list[Floats]] = {source: [] for source in SignalKind}
    for record in records:
        if record.startswith("not-ecg/"):
            source = SOURCE_OF[record.removeprefix("not-ecg/").split("-")[0]]
            traces[source].append(Trace(*read_signal(record)).resampled_mv)
    windows, labels = [], []
    for source in random.choice(list(SHARES), EXAMPLES, p=list(SHARES.values())):
        if source == SignalKind.BEATS:
            waves, frames = hearts.any_heart(1)
        elif source == SignalKind.FIBRILLATION:
            waves, frames = _broad_beats(random), np.uint8([BEATS, RUN])
        elif source == SignalKind.STANDSTILL:
            waves = other_recorder(random, hearts.standstill(1, most_drift_mv=0.06))
        else:
            waves = _other(random, traces[source])
        windows.append(waves)
        labels.append(_heart_label(frames) if source < SignalKind.STANDSTILL else 1 << source)
    inputs = network_input(np.concatenate(windows, dtype=np.float32))
    return inputs.astype(np.float16), np.array(labels, np.uint8)


def _heart_label(frames: NDArray[np.uint8]) -> int:
    """Return the SignalKinds that fit, given the ventricular states that each frame may have."""
    may_beat = np.mean(frames & BEATS > 0) > 0.2
    fibrillates = np.mean((frames & (RUN | FIBRILLATION) > 0) & (frames & BEATS == 0)) > 0.2
    bits = may_beat << SignalKind.BEATS | fibrillates << SignalKind.FIBRILLATION
    return int(bits) or 1 << SignalKind.STANDSTILL


def _broad_beats(random: Generator) -> Waves:
    """Return a ventricular rhythm of one shape, from an escape rhythm's rate to a flutter's."""
    interval_s = between(random, *((0.22, 0.55) if random.random() < 0.8 else (0.55, 1.8)))
    lags_s = np.arange(-20, 64) / TRACE_HZ
    centres_s = 0, random.uniform(0.03, 0.08), random.uniform(0.15, 0.32)  # of R, S and T
    widths_s = random.uniform((0.018, 0.02, 0.04), (0.042, 0.04, 0.08))
    heights = 1, random.uniform(-0.8, 0.4), random.uniform(-0.7, -0.15)
    beat = np.exp(-0.5 * ((lags_s[:, None] - centres_s) / widths_s) ** 2) @ heights
    steps_s = interval_s * random.normal(1, between(random, 0.002, 0.05), 60)
    waves = pulses(np.cumsum(steps_s) - 2, beat[None], 20, random.normal(1, 0.03, 60))
    waves += random.normal(size=waves.shape) * between(random, 0.001, 0.02)
    waves += noise(random, 1) * between(random, 0.001, 0.05)
    return other_recorder(random, waves * between(random, 0.3, 3))


def _other(random: Generator, traces: Sequence[Floats]) -> Waves:
    """Return a piece of one of the traces at another pace and size, or noise if there are none."""
    if traces:
        trace, speed = traces[random.integers(len(traces))], between(random, 0.75, 1.4)
        start_s = random.uniform(0, max(trace.shape[1] / TRACE_HZ - EXAMPLE_S * speed - 0.1, 0))
        waves = played(trace, start_s, speed)
    else:
        waves = _interference(random)
    waves = (waves - waves.mean()) / (waves.std() + 1e-6)
    if random.random() < 0.2:
        waves = waves * (1 - random.uniform(0.5, 0.95) * burst(random))
    if random.random() < 0.3:
        waves = waves + noise(random, 1) * between(random, 0.003, 0.06)
    if random.random() < 0.3:
        waves = waves + random.normal(size=waves.shape) * between(random, 0.003, 0.06)
    if random.random() < 0.1:  # an amplifier at its limits
        waves = waves.clip(-random.uniform(1, 2), random.uniform(1, 2))
    return other_recorder(random, waves * between(random, *SIZES_MV))


def _interference(random: Generator) -> Waves:
    """Return hiss, or a generator's wave that is too slow or too fast for ventricular flutter."""
    if random.random() < 0.55:
        memory = random.choice((0, 0, 0.5, 0.9, 0.99, 1))
        return lfilter([1, 1], [1, -memory], random.normal(size=(1, len(TIMES_S))))
    is_slow = random.random() < 0.7
    hertz = between(random, *((0.2, 1.7) if is_slow else (11, 40)))
    waves = oscillation(random, phase_of(random, hertz, between(random, 1e-4, 0.02)), 1, 0)
    return np.tanh(waves * between(random, 0.1, 50)) if is_slow else waves


def loss_of(layers: TorchLayers, pools: Sequence[Pool], seed: int) -> Loss:
    """Return a function that gives a batch's loss. Some batches are cut to a short strip's."""
    random = np.random.default_rng(seed)
    inputs, labels = (np.concatenate(parts) for parts in zip(*pools, strict=True))
    signed = torch.arange(inputs.shape[-1]) % (STEP + 1) < STEP  # all but the two sizes

    def loss(step: int) -> Tensor:
        rows = random.integers(len(labels), size=BATCH)
        length = inputs.shape[1] if step % 3 else SHORTEST_S * TRACE_HZ // STEP + SHRINKING
        first = random.integers(inputs.shape[1] - length + 1)
        batch = torch.from_numpy(inputs[rows, first : first + length]).float()
        batch *= torch.where(signed, torch.randn(BATCH, 1, 1).sign(), 1)
        with half_precision():
            logits = forward(layers, batch).float()
        return set_loss(logits, torch.from_numpy(labels[rows]))

    return loss


RECIPE = Recipe(
    "not_ecg",
    lambda: training_records(*ventricular.DATABASES, "not-ecg"),
    draw_pool,
    loss_of,
    steps=2400,
    weight_decay=0.1,
)

if __name__ == "__main__":
    RECIPE.main()
