"""Train the two kinds of network: on median beats, and on pieces of the strips themselves."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from ecgtasks.core.arrays import Floats
from ecgtasks.core.network import Network
from ecgtasks.diagnose.network import CONTEXT, KINDS, PIECE_SAMPLES, beat_layout, piece_layout
from training.layers import TorchLayers, fit, half_precision

BEAT_STEPS, BEAT_BATCH = 1300, 256
PIECE_STEPS, PIECE_BATCH = 8000, 96
LEARNING_RATE, WEIGHT_DECAY = 0.01, 0.1
EXTRA_WEIGHT = 0.5  # of the targets beyond LEARNED_KINDS
GAIN_SPREAD, LEAD_GAIN_SPREAD = 0.05, 0.07
NOISE_MV, TILT_MV = 0.008, 0.02
FEATURE_NOISE, FEATURE_DROPOUT = 0.1, 0.15
MIXED = 0.2  # the parameter of the beta distribution by which pairs of beats are blended

Batch = tuple[Tensor, ...]  # signals, features and targets


def train_beat_network(
    beats_mv: Floats, features: Floats, targets: Floats, seed: int, steps: int
) -> Network:
    """Train on strips x samples x leads, strips x features and strips x targets."""
    beats, measured, wanted = map(torch.from_numpy, (beats_mv, features, targets))
    random = np.random.default_rng(seed)

    def batch() -> Batch:
        chosen = torch.from_numpy(random.integers(len(beats), size=BEAT_BATCH))
        share = torch.from_numpy(random.beta(MIXED, MIXED, BEAT_BATCH).astype(np.float32))
        drawn = _disturbed(beats[chosen]), _blurred(measured[chosen]), wanted[chosen]
        return tuple(_blended(values, share) for values in drawn)

    return _train(beat_layout, batch, wanted, seed, steps)


def train_piece_network(
    traces_mv: NDArray[np.float16], features: Floats, targets: Floats, seed: int, steps: int
) -> Network:
    """Train on pieces that are cut anywhere from strips x samples x leads."""
    context, wanted = torch.from_numpy(features[:, :CONTEXT]), torch.from_numpy(targets)
    random = np.random.default_rng(seed)

    def batch() -> Batch:
        chosen = random.integers(len(traces_mv), size=PIECE_BATCH)
        starts = random.integers(traces_mv.shape[1] - PIECE_SAMPLES + 1, size=(PIECE_BATCH, 1))
        pieces = torch.from_numpy(traces_mv[chosen[:, None], starts + np.arange(PIECE_SAMPLES)])
        noise = NOISE_MV * 12**0.5 * (torch.rand(pieces.shape) - 0.5)
        return _varied_gain(pieces.float()) + noise, _blurred(context[chosen]), wanted[chosen]

    return _train(piece_layout, batch, wanted, seed, steps, LEARNING_RATE / 2)


def _train(
    layout: Callable[..., Any],
    batch: Callable[[], Batch],
    targets: Tensor,
    seed: int,
    steps: int,
    learning_rate: float = LEARNING_RATE,
) -> Network:
    """The first targets are LEARNED_KINDS, and only those are in the network that is returned."""
    weights = torch.where(torch.arange(targets.shape[1]) < KINDS, 1, EXTRA_WEIGHT)
    usual = targets.mean(0).logit(1e-3)  # so that the network need not first learn the prevalences
    layers = TorchLayers()

    def losses(step: int) -> Tensor:
        if step == 0:
            torch.manual_seed(seed)
        signals, features, wanted = batch()
        with half_precision():
            scores = layout(layers, signals, features[:, None], len(usual))[:, 0]
        loss = functional.binary_cross_entropy_with_logits(scores.float() + usual, wanted, weights)
        return len(usual) / 10 * loss[None]

    fit(layers, losses, steps, learning_rate, WEIGHT_DECAY)
    layers["weights_head"] = layers["weights_head"][:KINDS]
    layers["bias_head"] = (layers["bias_head"] + usual)[:KINDS]
    return layers.network()


def _varied_gain(signals: Tensor) -> Tensor:
    count, _, leads = signals.shape
    gains = GAIN_SPREAD * torch.randn(count, 1, 1) + LEAD_GAIN_SPREAD * torch.randn(count, 1, leads)
    return signals * gains.exp()


def _disturbed(beats: Tensor) -> Tensor:
    """Vary each beat as another cart, another placing of electrodes or a noisier strip would."""
    count, samples, leads = beats.shape
    shifted = beats.lerp(beats.roll(int(torch.randint(2, ())) * 2 - 1, 1), torch.rand(count, 1, 1))
    tilt = TILT_MV * torch.randn(count, 1, leads) * torch.linspace(-0.8, 1.2, samples)[:, None]
    noise = NOISE_MV * 2 * torch.rand(count, 1, 1) * (torch.rand_like(beats) - 0.5) * 12**0.5
    return _varied_gain(shifted) + tilt + noise


def _blurred(features: Tensor) -> Tensor:
    """Add noise, and hide some features. Zero is also what an unknown age or sex reads as."""
    kept = torch.rand_like(features) > FEATURE_DROPOUT
    return (features + FEATURE_NOISE * torch.randn_like(features)) * kept


def _blended(values: Tensor, share: Tensor) -> Tensor:
    return values.lerp(values.roll(1, 0), share.reshape(-1, *[1] * (values.ndim - 1)))
