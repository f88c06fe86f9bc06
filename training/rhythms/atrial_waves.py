"""Rebuild the model of atrial waves: `python -m training.rhythms.atrial_waves`.

The databases hold two dozen patients with flutter and few with sustained tachycardia, so most
examples of both are built from real beats and drawn atrial waves. Sinus rhythm and fibrillation
are built in the same way too, so that being built gives nothing away.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.signal.windows import tukey
from torch import Tensor

from ecgtasks.classify.rhythms.atrial_waves import describe_windows, forward
from ecgtasks.core.spans import Times
from ecgtasks.core.trace import TRACE_HZ, without_wander
from training.databases import training_records
from training.layers import TorchLayers
from training.rhythms.analysed import (
    FIBRILLATION,
    FLUTTER,
    OTHER,
    TACHYCARDIA,
    UNKNOWN,
    Analysed,
    analysed,
    copies_of,
    telling_ptbxl_records,
)
from training.rhythms.distortions import (
    EXAMPLE_S,
    Waves,
    between,
    noise,
    oscillation,
    other_recorder,
    phase_of,
    played,
    pulses,
    sampled,
    size_of,
)
from training.rhythms.ensemble import Loss, Recipe, set_loss

DATABASES = ("chapman", "ludb-waves", "cinc2017", "mitdb", "svdb", "qtdb", "alarms")
EXAMPLES = 14000  # for each fold
BATCH = 128
LEADS = 12  # every example is stored with so many, repeating its own
SHARES = {
    "strip": 0.2,
    "fast_strip": 0.1,
    "single_lead": 0.08,
    "holter": 0.16,
    "bedside": 0.07,
    "fibrillation": 0.22,
    "flutter": 0.08,
    "tachycardia": 0.01,
    "built_flutter": 0.14,
    "built_fibrillation": 0.06,
    "built_sinus": 0.09,
    "built_tachycardia": 0.05,
}

Pool = tuple[NDArray[np.float16], NDArray[np.uint8]]  # examples x leads x 1 x features; labels


@dataclass(frozen=True)
class Example:
    waves: Waves
    times_s: Times
    rr_s: Times
    conducted: NDArray[np.bool_]
    label: int


def draw_pool(records: Sequence[str], seed: int) -> Pool:
    """Return the features and labels of random examples, made from these records."""
    random = np.random.default_rng(seed)
    moments: dict[str, list[tuple[Analysed, Times]]] = {kind: [] for kind in SHARES}
    for record in records:
        source = analysed(record)
        for kind, mask in _moments(source).items():
            if np.count_nonzero(mask) >= 5:
                copies = 4 if kind not in ("holter", "tachycardia") and len(mask) > 500 else 1
                moments[kind] += [(source, source.times_s[mask])] * copies * copies_of(record)
    kinds = [kind for kind in SHARES if moments[kind]]
    shares = np.array([SHARES[kind] for kind in kinds])
    features, labels = [], []
    for kind in random.choice(kinds, EXAMPLES, p=shares / shares.sum()):
        source, times_s = moments[kind][random.integers(len(moments[kind]))]
        make = _built if kind.startswith("built") else _recorded
        example = make(random, kind, source, times_s[random.integers(len(times_s))])
        if len(example.times_s) > 2:
            features.append(np.resize(one := _described(random, example), (LEADS, *one.shape[1:])))
            labels.append(example.label)
    return np.array(features, np.float16), np.array(labels, np.uint8)


def _moments(source: Analysed) -> dict[str, NDArray[np.bool_]]:
    """Return, for each kind in SHARES, a mask of the beats that an example may be centred on."""
    labels, leads = source.labels, len(source.trace)
    other = (labels & OTHER > 0) & (labels & FIBRILLATION == 0)
    masks = {
        {1: "single_lead", 2: "holter"}.get(leads, "strip"): other,
        "fast_strip": other & (leads > 2) & (source.rr_s < 0.65),
        "bedside": labels == UNKNOWN - FLUTTER,
        "fibrillation": labels == FIBRILLATION,
        "flutter": labels == FLUTTER,
        "tachycardia": labels == TACHYCARDIA | FLUTTER,
    }
    whole = (labels == OTHER) & source.conducted & (source.rr_s > 0.7)
    return masks | {kind: whole for kind in SHARES if kind.startswith("built")}


def _recorded(random: Generator, kind: str, source: Analysed, moment_s: float) -> Example:
    """Return a recorded excerpt around this moment, played at another speed."""
    speed = between(random, 0.88, 1.14)
    chance = random.random() if kind in ("strip", "single_lead", "holter", "fast_strip") else 1
    if chance < 0.3:  # a child's heart
        speed = between(random, 1, max(np.nanmedian(np.append(source.rr_s, 0.8)) / 0.27, 1))
    elif chance < 0.45:  # slow conduction: broad complexes, long after their P waves
        speed = between(random, 0.68, 0.88)
    duration_s = source.trace.shape[1] / TRACE_HZ
    start_s = max(min(moment_s - EXAMPLE_S * speed / 2, duration_s - EXAMPLE_S * speed), 0)
    # A strip that is played faster starts again, after an interval that is not known.
    laps = np.arange(np.ceil(EXAMPLE_S * speed / duration_s))[:, None] * duration_s
    times_s = ((source.times_s + laps).ravel() - start_s) / speed
    inside = np.flatnonzero((times_s >= 0) & (times_s < EXAMPLE_S))
    beats = inside % len(source.times_s)
    shown, counts = np.unique(source.labels[beats], return_counts=True)
    most = shown[counts > 0.2 * len(beats)]
    return Example(
        played(source.trace, start_s, speed),
        times_s[inside],
        source.rr_s[beats] / speed,
        source.conducted[beats],
        int(np.bitwise_or.reduce(most)),
    )


def _built(random: Generator, kind: str, source: Analysed, moment_s: float) -> Example:
    """Lay out the patient's own mean complex and T wave at new times, over new atrial waves."""
    near = np.flatnonzero(source.conducted & (np.abs(source.times_s - moment_s) < 6))
    leads = len(source.trace)

    def mean_wave(lags_s: Times) -> Waves:
        wave = sampled(source.trace, source.times_s[near, None] + lags_s).mean(axis=1)
        return (wave - np.linspace(wave[:, 0], wave[:, -1], len(lags_s), axis=1)) * tukey(
            len(lags_s), 0.15
        )

    p_wave = mean_wave(np.linspace(-0.26, -0.07, random.integers(19, 29)))
    drawn_mv = np.exp(random.normal(0, 0.55, (leads, 1)))
    if kind == "built_flutter":
        label, cycle_s = FLUTTER, np.clip(random.normal(0.22, 0.03), 0.17, 0.31)
        cycles = phase_of(random, 1 / cycle_s, between(random, 0.004, 0.03))
        onsets_s = np.searchsorted(cycles, np.arange(1, cycles[-1])) / TRACE_HZ
        times_s = _conducted_flutter(random, onsets_s, cycle_s)
        if random.random() < 0.3:
            atrial = pulses(onsets_s, p_wave * between(random, 0.9, 2.5), 0, np.ones(99))
        else:
            atrial = oscillation(random, cycles, leads, random.uniform(0.15, 0.55)) * drawn_mv
            atrial *= between(random, 0.02, 0.08)
    elif kind == "built_fibrillation":
        label, mean_s = FIBRILLATION, between(random, 0.38, 1.1)
        times_s = np.cumsum(0.26 + random.gamma(4, (mean_s - 0.26) / 4, 40))
        hertz, unsteadiness = random.uniform(5, 8.5), between(random, 0.08, 0.3)
        foci = [phase_of(random, hertz, unsteadiness) for _ in range(random.integers(1, 4))]
        atrial = sum(oscillation(random, c, leads, 0.3) * random.random() for c in foci) * drawn_mv
        atrial *= between(random, 0.008, 0.07)
    else:
        sinus = kind == "built_sinus"
        label = OTHER if sinus else TACHYCARDIA
        mean_s = 60 / (random.uniform(50, 155) if sinus else between(random, 140, 260))
        breath = np.sin(np.arange(50) * random.uniform(0.3, 1.2)) * between(random, 0.002, 0.04)
        times_s = np.cumsum(mean_s * (1 + breath * sinus + random.normal(0, 0.005, 50)))
        if sinus:
            block_s = random.uniform(0, 0.2) * (mean_s > 0.6 and random.random() < 0.5)
            heights = np.full(50, between(random, 0.4, 1.3))
            atrial = pulses(times_s - random.uniform(0.22, 0.29) - block_s, p_wave, 0, heights)
        else:  # the atria are driven backwards, within the complex or soon after it
            heights = np.full(50, -random.uniform(0.3, 1.2))
            atrial = pulses(times_s + random.uniform(-0.1, 0.03), p_wave, 0, heights)

    times_s = times_s[times_s < EXAMPLE_S]
    old_s, new_s = np.median(source.rr_s[source.times_s == moment_s]), np.diff(times_s).mean()
    hurry = np.clip((old_s / new_s) ** random.uniform(0.3, 0.55), 0.9, 1.9)
    lags_s = np.arange(-10, round(TRACE_HZ * (0.05 + min(0.5, old_s - 0.3) / hurry))) / TRACE_HZ
    beat = mean_wave(lags_s + np.maximum(lags_s - 0.05, 0) * (hurry - 1))
    waves = pulses(times_s, beat, 10, random.normal(1, 0.04, len(times_s))) + atrial
    waves += noise(random, leads) * between(random, 0.003, 0.02)
    waves += random.normal(size=waves.shape) * between(random, 0.001, 0.008)
    times_s = times_s + random.normal(0, 0.001, len(times_s))
    rr_s = np.diff(times_s, prepend=np.nan)
    return Example(waves, times_s, rr_s, np.ones(len(times_s), bool), label)


def _conducted_flutter(random: Generator, onsets_s: Times, cycle_s: float) -> Times:
    """Return the times of the beats that these flutter waves cause.

    Mostly every second, third or fourth wave is conducted. One that comes early takes longer.
    """
    patterns = ((2,), (2,), (2,), (3,), (4,), (2, 2, 2, 3), (2, 4), (2, 3, 4), (3, 4), (3, 4, 5, 6))
    ratios = random.choice(patterns[random.integers(len(patterns))], len(onsets_s))
    waves = np.cumsum(ratios) - ratios[0]
    ratios, waves = ratios[waves < len(onsets_s)], waves[waves < len(onsets_s)]
    delays_s = random.uniform(0, 0.25) / ratios + random.normal(0, 0.002, len(ratios))
    if np.ptp(ratios):
        delays_s += random.normal(0, random.uniform(0, 0.025), len(ratios))
    return onsets_s[waves] + delays_s + random.uniform(0, cycle_s)


def _described(random: Generator, example: Example) -> NDArray[np.float32]:
    """Distort an example as another recorder would, and return the network's input for it."""
    waves, leads = example.waves - example.waves[:, :1], len(example.waves)
    if leads > 1 and random.random() < 0.5:  # leads at other angles
        waves = waves + random.normal(0, 0.35, (leads, 1)) * waves[random.permutation(leads)]
    waves = waves * random.choice((-1, 1), (leads, 1)) * between(random, 0.65, 1.5)
    if random.random() < 0.3:
        waves += noise(random, leads) * size_of(waves) * between(random, 0.03, 0.4)
    if example.label == OTHER and random.random() < 0.12:  # a tremor, or a tape that wobbles
        cycles = phase_of(random, random.uniform(3.5, 9), between(random, 0.003, 0.15))
        shaken = random.random((leads, 1)) < 0.5
        waves += oscillation(random, cycles, leads, 0.3) * shaken * between(random, 0.01, 0.06)
    waves = without_wander(other_recorder(random, waves).astype(np.float32))
    length_s = random.uniform(4, EXAMPLE_S) if random.random() < 0.15 else EXAMPLE_S
    kept = max(np.searchsorted(example.times_s, length_s), 1)
    rr_s = np.append(np.nan, example.rr_s[1:kept])
    conducted = example.conducted[:kept] & (random.random(kept) > 0.01)
    waves = waves[:, : int(length_s * TRACE_HZ)]
    return describe_windows(waves, example.times_s[:kept], rr_s, conducted)[0]


def loss_of(layers: TorchLayers, pools: Sequence[Pool], seed: int) -> Loss:
    """Return a function that draws a batch from the pools and gives its loss."""
    random = np.random.default_rng(seed)
    features, labels = (np.concatenate(parts) for parts in zip(*pools, strict=True))

    def loss(step: int) -> Tensor:
        rows = random.integers(len(labels), size=BATCH)
        leads = random.permutation(LEADS)[: random.choice((1, 2, 6, LEADS, LEADS))]
        batch = torch.from_numpy(features[rows[:, None], leads]).float()
        batch += 0.15 * torch.randn(BATCH, 1, 1, batch.shape[-1])  # against learning patients
        return set_loss(forward(layers, batch), torch.from_numpy(labels[rows, None]))

    return loss


RECIPE = Recipe(
    "atrial_waves",
    lambda: [*training_records(*DATABASES), *telling_ptbxl_records()],
    draw_pool,
    loss_of,
    steps=3000,
    weight_decay=0.2,
)

if __name__ == "__main__":
    RECIPE.main()
