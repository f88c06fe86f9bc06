"""Train the beat detector's network: `python -m training.detector.train`."""

from collections import deque

import torch
from torch import Tensor
from torch.nn import functional

from ecgtasks.core.network import load_network
from ecgtasks.detect.network import FRAME, FRAME_HZ, MODEL, forward
from training.detector.examples import Examples
from training.detector.records import read_records
from training.layers import TorchLayers, fit, half_precision
from training.provenance import save_model

# Steps and learning rate: first on what people labelled, and then on model-labelled records too.
ROUNDS = ((8_000, 0.003), (17_000, 0.002))
BATCHES = ((32, 1), (20, 2), (32, 1), (32, 1), (20, 2), (32, 1), (12, 4))  # excerpts and leads
REPLAY_STEPS = 200
# The share of the beats' probability that is misplaced where signal is readable, and where not.
MISREAD = (0.2, 0.55)


def losses(layers: TorchLayers, batch: list[Tensor]) -> Tensor:
    """Return the losses on the beats, on unreadable noise, and on each lead's trust and beats."""
    frames, beat, noise, beating, trust, counted = batch
    with half_precision():
        fused, by_lead = (logits.float() for logits in forward(layers, frames))
    # Noise makes beats unreadable only where the network does misread them.
    found = fused[..., 0].detach().sigmoid()
    wrong, total = _nearby((found - beat).abs() * counted), _nearby((found + beat) * counted)
    misread = ((wrong / (total + 1e-3) - MISREAD[0]) / (MISREAD[1] - MISREAD[0])).clip(0, 1)
    unreadable = noise * torch.where(beating > 0, misread, 1)
    counted_by_lead = counted[:, None] * frames[..., -1]
    entropy = functional.binary_cross_entropy_with_logits
    return torch.stack(
        [
            entropy(fused[..., 0], beat, counted),
            0.15 * entropy(fused[..., 1], unreadable, counted),
            0.1 * entropy(by_lead[..., 1], trust, counted_by_lead),
            # Asking each lead for the beats as well gets the first layers learning sooner.
            0.1 * entropy(by_lead[..., 2], beat[:, None].expand_as(trust), counted_by_lead),
        ]
    )


def _nearby(values: Tensor) -> Tensor:
    return functional.avg_pool1d(values, 2 * FRAME_HZ + 1, 1, FRAME_HZ)


def train(layers: TorchLayers, examples: Examples, steps: int, rate: float) -> None:
    """Train the layers, which may be new or trained already, on endless examples."""
    waiting: deque[list[Tensor]] = deque()

    def batch_losses(step: int) -> Tensor:
        # Making a batch costs as much as learning from it, so each comes back later, inverted.
        if step % 2 and len(waiting) > REPLAY_STEPS // 2:
            batch = waiting.popleft()
            batch[0][..., :FRAME] *= -1
        else:
            batch = [torch.from_numpy(a) for a in examples.batch(*BATCHES[step % len(BATCHES)])]
            waiting.append(batch)
        return losses(layers, batch)

    fit(layers, batch_losses, steps, rate)


def main() -> None:
    layers = TorchLayers()
    for number, (steps, rate) in enumerate(ROUNDS):
        records = read_records(model_labelled=number > 0)
        train(layers, Examples(records, seed=number), steps, rate)
        seen = [*(f"noise/{name}" for name in ("bw", "em", "ma")), *(r.name for r in records)]
        save_model(layers.network(), MODEL, seen)
        load_network.cache_clear()  # the next round's labels come from what was just saved


if __name__ == "__main__":
    main()
