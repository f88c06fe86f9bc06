"""What the rhythm models' training has in common: one member for each fold of patients."""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ecgtasks.classify.rhythms.ensemble import MODELS
from ecgtasks.core.network import Network
from training.databases import FOLDS, fold_of, records_of
from training.layers import TorchLayers, fit
from training.provenance import save_ensemble

Loss = Callable[[int], Tensor]  # of a batch, given the step's number


@dataclass(frozen=True)
class Recipe:
    """How one ensemble is made. Each fold has a pool of examples, which the members share."""

    name: str
    records: Callable[[], Sequence[str]]
    draw_pool: Callable[[Sequence[str], int], Any]  # from these records, with this seed
    loss_of: Callable[[TorchLayers, Sequence[Any], int], Loss]  # on these pools, with this seed
    steps: int
    weight_decay: float

    def train(self, pools: Sequence[Any], seed: int) -> Network:
        """Return one network, trained on these pools."""
        layers = TorchLayers()
        fit(layers, self.loss_of(layers, pools, seed), self.steps, weight_decay=self.weight_decay)
        return layers.network()

    def main(self) -> None:
        """Run the model's command line."""
        parser = argparse.ArgumentParser(description=f"Rebuild the {self.name} model.")
        parser.add_argument("--out", type=Path, default=MODELS, metavar="DIR")
        parser.add_argument(
            "--without",
            nargs="+",
            default=(),
            metavar="DATABASE",
            help="leave these out whole, and train a single network on the rest",
        )
        options = parser.parse_args()
        records = [r for r in self.records() if r.split("/")[0] not in options.without]
        pools = [self.draw_pool([r for r in records if fold_of(r) == k], k) for k in range(FOLDS)]
        if options.without:
            members = [self.train(pools, 0)]
        else:
            members = [self.train(pools[:k] + pools[k + 1 :], k) for k in range(FOLDS)]
        save_ensemble(members, options.out / f"{self.name}.npz", [*records, *records_of("noise")])


def set_loss(logits: Tensor, possible: Tensor) -> Tensor:
    """Return the cross-entropy, where a label is the set of classes that are possible, as bits.

    A little of each label is spread over all classes, since some of the labels are wrong.
    """
    allowed = (possible[..., None].long() >> torch.arange(logits.shape[-1])) & 1
    return -(logits.softmax(-1) * (allowed + 0.003)).sum(-1).log().mean()
