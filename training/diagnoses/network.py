"""Train one network on median beats and their features."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ecgtasks.core.arrays import Floats
from ecgtasks.core.network import Network
from ecgtasks.diagnose.network import LEARNED_KINDS, layout
from training.layers import TorchLayers, fit, half_precision

STEPS, BATCH = 900, 256
LEARNING_RATE, WEIGHT_DECAY = 0.01, 0.1
EXTRA_WEIGHT = 0.5  # of the targets beyond LEARNED_KINDS
GAIN_SPREAD, LEAD_GAIN_SPREAD = 0.05, 0.07
NOISE_MV, TILT_MV = 0.008, 0.02
FEATURE_NOISE, FEATURE_DROPOUT = 0.1, 0.15
MIXED = 0.2  # the parameter of the beta distribution by which pairs of strips are blended


def train_network(
    beats_mv: Floats, features: Floats, targets: Floats, seed: int, steps: int = STEPS
) -> Network:
    """Train on strips x samples x leads, strips x features and strips x targets.

    The first targets are LEARNED_KINDS, and only those are in the network that is returned.
    """
    beats, measured, wanted = map(torch.from_numpy, (beats_mv, features, targets))
    weights = torch.where(torch.arange(wanted.shape[1]) < len(LEARNED_KINDS), 1, EXTRA_WEIGHT)
    usual = wanted.mean(0).logit(1e-3)  # so that the network need not first learn the prevalences
    layers, random = TorchLayers(), np.random.default_rng(seed)

    def losses(step: int) -> Tensor:
        if step == 0:
            torch.manual_seed(seed)
        chosen = torch.from_numpy(random.integers(len(beats), size=BATCH))
        share = torch.from_numpy(random.beta(MIXED, MIXED, BATCH).astype(np.float32))
        x, f, y = (
            _blended(values, share)
            for values in (_disturbed(beats[chosen]), _blurred(measured[chosen]), wanted[chosen])
        )
        with half_precision():
            scores = layout(layers, x, f[:, None], y.shape[1])[:, 0]
        loss = functional.binary_cross_entropy_with_logits(scores.float() + usual, y, weights)
        return y.shape[1] / 10 * loss[None]

    fit(layers, losses, steps, LEARNING_RATE, WEIGHT_DECAY)
    shipped = slice(len(LEARNED_KINDS))
    layers["weights_head"] = layers["weights_head"][shipped]
    layers["bias_head"] = (layers["bias_head"] + usual)[shipped]
    return layers.network()


def _disturbed(beats: Tensor) -> Tensor:
    """Vary each beat as another cart, another placing of electrodes or a noisier strip would."""
    count, samples, leads = beats.shape
    gains = GAIN_SPREAD * torch.randn(count, 1, 1) + LEAD_GAIN_SPREAD * torch.randn(count, 1, leads)
    shifted = beats.lerp(beats.roll(int(torch.randint(2, ())) * 2 - 1, 1), torch.rand(count, 1, 1))
    tilt = TILT_MV * torch.randn(count, 1, leads) * torch.linspace(-0.8, 1.2, samples)[:, None]
    noise = NOISE_MV * 2 * torch.rand(count, 1, 1) * (torch.rand_like(beats) - 0.5) * 12**0.5
    return shifted * gains.exp() + tilt + noise


def _blurred(features: Tensor) -> Tensor:
    """Add noise, and hide some features. Zero is also what an unknown age or sex reads as."""
    kept = torch.rand_like(features) > FEATURE_DROPOUT
    return (features + FEATURE_NOISE * torch.randn_like(features)) * kept


def _blended(values: Tensor, share: Tensor) -> Tensor:
    return values.lerp(values.roll(1, 0), share.reshape(-1, *[1] * (values.ndim - 1)))
