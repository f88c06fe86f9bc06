"""Rebuild the model of irregularity: `python -m training.rhythms.irregularity`.

Examples are sequences of beats. Those from databases without signals take a strip's P waves.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor

from ecgtasks.classify.rhythms.irregularity import forward, network_input, p_wave_features
from ecgtasks.core.arrays import Floats
from ecgtasks.core.recording import Indices
from ecgtasks.core.spans import Times
from ecgtasks.core.trace import TRACE_HZ
from training.databases import random_for, reference_of, training_records
from training.layers import TorchLayers
from training.rhythms.analysed import (
    FIBRILLATION,
    FLUTTER,
    Labels,
    analysed,
    beat_labels,
    copies_of,
    telling_ptbxl_records,
)
from training.rhythms.distortions import between, noise, other_recorder, sampled
from training.rhythms.ensemble import Loss, Recipe, set_loss

AFDB, INCART = "afdb-annotations", "beat-annotations/incartdb"
DATABASES = ("chapman", "ludb-waves", "cinc2017", "mitdb", "svdb", AFDB, INCART)
BATCHES = 420  # for each fold
BEATS_IN_BATCH = 768  # from each fold
LENGTHS = (8, 12, 16, 32, 32, 64, 64)
NO, YES, EITHER = 1, 2, 3  # labels, as bits
# How often a sequence is centred on each kind of beat.
SHARES = {
    ("strips", YES): 0.2,
    ("holter", YES): 0.07,
    ("intervals", YES): 0.11,
    ("strips", NO): 0.17,
    ("holter", NO): 0.06,
    ("intervals", NO): 0.06,
    ("irregular strips", NO): 0.1,
    ("irregular holter", NO): 0.17,
    ("irregular intervals", NO): 0.06,
}

Pool = list[tuple[NDArray[np.float16], Labels]]  # batches of inputs, and each beat's label


@dataclass(frozen=True)
class Series:
    """A sequence of beats with its labels, and the features of its P waves if it has a signal."""

    rr_s: Times
    ventricular: NDArray[np.bool_]
    labels: Labels
    waves: tuple[Floats, ...]  # P-wave features as recorded, then as other recorders would show


def load_series(record: str) -> Series:
    """Return a record's beats, with their P waves as recorded and under several distortions."""
    if record.startswith((AFDB, INCART)):
        beats = reference_of(record, "qrs" if record.startswith(AFDB) else "atr")
        rr_s = np.diff(beats.beats_s, prepend=np.nan)
        rr_s[(rr_s > 3) | (rr_s < 0.2)] = np.nan
        labels = beat_labels(record, beats.beats_s, reference_of(record))
        return Series(rr_s, ~np.isin(beats.labels, ("N", "S")), _yes_or_no(labels), ())

    source, random = analysed(record), random_for(record)
    trace, times_s, ventricular = source.trace, source.times_s, ~source.conducted
    if len(times_s) < 3:
        return Series(source.rr_s, ventricular, np.full(len(times_s), EITHER, np.uint8), ())
    waves = [p_wave_features(trace, times_s, source.rr_s, ventricular, source.lead_weights)]
    for noise_share, speed in ((0, 1), (0.15, 1), (0.4, 1), (0.05, between(random, 1.1, 2.2))):
        leads = trace[random.permutation(len(trace))[: random.choice((1, 1, 2))]]
        leads = sampled(leads, np.arange(leads.shape[1] / speed) * speed / TRACE_HZ)
        added = np.resize(np.hstack([noise(random, 1) for _ in range(2)]), leads.shape)
        leads = leads + added * noise_share * np.diff(leads).std() / np.diff(added).std()
        leads = other_recorder(random, leads).astype(np.float32)
        weights = np.ones((len(times_s), len(leads)), np.float32)
        rr_s = source.rr_s / speed
        waves.append(p_wave_features(leads, times_s / speed, rr_s, ventricular, weights))
    return Series(source.rr_s, ventricular, _yes_or_no(source.labels), tuple(waves))


def _yes_or_no(labels: Labels) -> Labels:
    """Reduce atrial labels to whether there is AF: YES, NO or EITHER.

    Flutter is EITHER: it may be regular or not, and is left to the model of atrial waves.
    """
    doubtful = (labels & FIBRILLATION > 0) | (labels == FLUTTER)
    return np.select([labels == FIBRILLATION, doubtful], [YES, EITHER], NO).astype(np.uint8)


class Sequences:
    """An endless supply of sequences from some patients."""

    def __init__(self, records: Sequence[str], seed: int) -> None:
        self.random = np.random.default_rng(seed)
        self.pools: dict[tuple[str, int], list[tuple[Series, Indices]]] = {}
        for record in records:
            series = load_series(record)
            kind = "strips" if len(series.rr_s) < 500 else "holter"
            kind = kind if series.waves else "intervals"
            jumps = np.abs(np.diff(np.log(series.rr_s), prepend=np.nan)) > 0.15
            masks = {(kind, label): series.labels == label for label in (NO, YES)}
            masks[f"irregular {kind}", NO] = jumps & (series.labels == NO)
            for key, mask in masks.items():
                if mask.sum() >= 3:
                    self.pools.setdefault(key, []).extend(
                        [(series, np.flatnonzero(mask))] * copies_of(record)
                    )
        # The square root keeps long episodes from crowding out the other patients.
        roots = {key: np.sqrt([len(at) for _, at in pool]) for key, pool in self.pools.items()}
        self.odds = {key: np.cumsum(weights) / weights.sum() for key, weights in roots.items()}

    def batch(self, length: int) -> tuple[NDArray[np.float16], Labels]:
        """Return the network's input and the labels, for sequences of `length` beats."""
        random, keys = self.random, list(self.pools)
        shares = np.array([SHARES[key] for key in keys])
        picks = random.choice(len(keys), BEATS_IN_BATCH // length, p=shares / shares.sum())
        parts = [self._distorted(self._sequence(keys[pick], length)) for pick in picks]
        rr_s, ventricular, labels, waves = (
            np.array(column) for column in zip(*(vars(one).values() for one in parts), strict=True)
        )
        waves = waves[:, 0]
        for row in range(len(parts) // 6 if length > 16 else 0):  # one rhythm gives way to another
            cut = random.integers(4, length - 4)
            for values in (rr_s, ventricular, waves, labels):
                values[row, cut:] = values[-1 - row, cut:]
        rr_s[:, 0] = rr_s[random.random(rr_s.shape) < 0.01] = np.nan
        return network_input(rr_s, ventricular, waves).astype(np.float16), labels

    def _sequence(self, key: tuple[str, int], length: int) -> Series:
        random = self.random
        series, moments = self.pools[key][np.searchsorted(self.odds[key], random.random())]
        first = moments[random.integers(len(moments))] - random.integers(length)
        count = len(series.rr_s)
        beats = (max(min(first, count - length), 0) + np.arange(length)) % count
        labels = series.labels[beats]
        if series.waves and random.random() > 0.1:
            waves = _one_view(random, series)[beats]
        else:
            with_af, without = self._strip_p_waves(YES, length), self._strip_p_waves(NO, length)
            waves = np.where(labels[:, None] == YES, with_af, without)
        return Series(series.rr_s[beats], series.ventricular[beats], labels, (waves,))

    def _strip_p_waves(self, label: int, length: int) -> Floats:
        """Return the P-wave features of a random strip that has this label."""
        pool = self.pools["strips", label]
        waves = _one_view(self.random, pool[self.random.integers(len(pool))][0])
        return waves[np.arange(length) % len(waves)]

    def _distorted(self, part: Series) -> Series:
        random, length = self.random, len(part.rr_s)
        rr_s = part.rr_s * np.exp(random.normal(0, 0.12)) + random.normal(0, 0.002, length)
        without_af = (part.labels == NO).all()
        if without_af and random.random() < 0.15:  # a child's heart
            rr_s /= between(random, 1, max(np.nanmedian(np.append(rr_s, 0.8)) / 0.28, 1))
        ventricular = part.ventricular ^ (random.random(length) < 0.01)
        chance = random.random()
        if chance < 0.15:  # ventricular beats, each with its pause
            extra = np.flatnonzero(random.random(length - 1) < random.uniform(0.03, 0.25))
            early = random.uniform(0.15, 0.4) * rr_s[extra] * random.normal(1, 0.1, len(extra))
            rr_s[extra] -= early
            rr_s[extra + 1] += early
            ventricular[extra] = True
        elif chance < 0.21:  # the detector's faults in noise: a beat misplaced, missed or added
            for at in random.integers(length - 1, size=1 + length // 16):
                rr_s[at : at + 2] *= 1 + random.uniform(-0.15, 0.15) * np.array([1, -1])
            rr_s[random.integers(length)] *= 2
            at, share = random.integers(length - 1), random.uniform(0.3, 0.7)
            rr_s[at : at + 2] *= share, 1 - share
        elif chance < 0.31 and without_af and part.waves[0][:, 0].mean() > 0.7:
            cycle = np.sin(np.cumsum(random.normal(random.uniform(0.6, 1.8), 0.3, length)))
            rr_s *= 1 + random.uniform(0.05, 0.25) * cycle  # sinus arrhythmia
        elif chance > 0.91 and without_af:  # a regular rhythm that hides its P waves, or has none
            jitter = random.normal(0, between(random, 0.004, 0.025), length)
            rr_s = between(random, 0.25, 1.2) * (1 + jitter)
            part = replace(part, waves=(self._strip_p_waves(YES, length),))
        return replace(part, rr_s=rr_s, ventricular=ventricular)


def _one_view(random: Generator, series: Series) -> Floats:
    return series.waves[max(int(random.integers(-2, len(series.waves))), 0)]


def draw_pool(records: Sequence[str], seed: int) -> Pool:
    """Return batches of each of LENGTHS in turn, made from these records."""
    sequences = Sequences(records, seed)
    return [sequences.batch(LENGTHS[number % len(LENGTHS)]) for number in range(BATCHES)]


def loss_of(layers: TorchLayers, pools: Sequence[Pool], seed: int) -> Loss:
    """Return a function that draws a batch from the pools and gives its loss."""
    random = np.random.default_rng(seed)

    def loss(step: int) -> Tensor:
        picks = [pool[step % len(LENGTHS) :: len(LENGTHS)] for pool in pools]
        batches = [pick[random.integers(len(pick))] for pick in picks]
        inputs, labels = (torch.from_numpy(np.concatenate(p)) for p in zip(*batches, strict=True))
        inputs = inputs + 0.1 * torch.randn(len(inputs), 1, inputs.shape[-1]) * (inputs != 0)
        return set_loss(forward(layers, inputs), labels)

    return loss


RECIPE = Recipe(
    "irregularity",
    lambda: [*training_records(*DATABASES), *telling_ptbxl_records()],
    draw_pool,
    loss_of,
    steps=1800,
    weight_decay=0.2,
)

if __name__ == "__main__":
    RECIPE.main()
