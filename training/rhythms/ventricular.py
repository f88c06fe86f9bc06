"""Rebuild the ventricular model: `python -m training.rhythms.ventricular`."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ecgtasks.classify.rhythms.ventricular import STEPS, forward
from training.databases import training_records
from training.layers import TorchLayers, half_precision
from training.rhythms.ensemble import Loss, Recipe, set_loss
from training.rhythms.ventricular_examples import FRAMES_S, Examples

DATABASES = ("vfdb", "cudb", "alarms", "mitdb", "svdb", "qtdb", "chapman", "cinc2017", "ludb-waves")
EXAMPLES = {1: 8000, 2: 14000}  # for each fold, by their number of leads
BATCH = 48  # leads

Pool = dict[int, tuple[NDArray[np.float16], NDArray[np.uint8]]]  # inputs and labels, by leads


def draw_pool(records: Sequence[str], seed: int) -> Pool:
    """Return inputs and labels of one-lead and two-lead examples, made from these records."""
    examples, pool = Examples(records, seed), {}
    for leads, count in EXAMPLES.items():
        inputs, labels = zip(*(examples.draw(100, leads) for _ in range(count // 100)), strict=True)
        pool[leads] = np.concatenate(inputs, dtype=np.float16), np.concatenate(labels)
    return pool


def loss_of(layers: TorchLayers, pools: Sequence[Pool], seed: int) -> Loss:
    """Return a function that draws a batch from the pools and gives its loss."""
    random = np.random.default_rng(seed)

    def loss(step: int) -> Tensor:
        leads = 2 if step % 3 else 1
        rows = random.integers(len(pools[0][leads][1]), size=BATCH // leads // len(pools))
        inputs, labels = (np.concatenate([p[leads][i][rows] for p in pools]) for i in (0, 1))
        length = min(random.integers(16, 2 * len(FRAMES_S)), len(FRAMES_S))  # shorter strips too
        first = random.integers(len(FRAMES_S) - length + 1)
        batch = torch.from_numpy(inputs[:, :, first * STEPS : (first + length) * STEPS]).float()
        batch[..., :-1] *= torch.randn(len(batch), leads, 1, 1).sign()
        with half_precision():
            logits = forward(layers, batch).float()
        return set_loss(logits, torch.from_numpy(labels[:, first : first + length]))

    return loss


RECIPE = Recipe(
    "ventricular",
    lambda: training_records(*DATABASES),
    draw_pool,
    loss_of,
    steps=6500,
    weight_decay=0.05,
)

if __name__ == "__main__":
    RECIPE.main()
