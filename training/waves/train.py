"""Train the network that marks waves: `python -m training.waves.train`."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ecgtasks.core.network import Network
from ecgtasks.core.trace import TRACE_HZ
from ecgtasks.delineate.network import MODEL, STEPS, forward, network_inputs
from ecgtasks.delineate.result import MARKS, P_ONSET, QRS_END, QRS_ONSET, T_END
from training.databases import FOLDS, fold_of, training_records
from training.layers import TorchLayers, fit
from training.provenance import save_model
from training.waves.examples import Batch, Examples
from training.waves.records import DATABASES
from training.waves.sources import Source, model_labelled, sources_of

TRAINING_STEPS = 3300
BATCHES = ((40, 1), (32, 2), (16, 12), (40, 1), (32, 2), (24, 5))  # templates and leads, in turn
BLUR = (1.0, 1.0, 1.0, 0.7, 0.8, 1.2, 1.6)  # of each mark's target, in samples
IMPORTANCE = (1.0, 0.3, 0.8, 1.5, 1.3, 0.3, 0.8)
LONG_PR = 0.2 * TRACE_HZ
ANNOTATOR_BIAS = "bias_annotators"  # learned beside the layers, then dropped
CART = DATABASES.index("chapman")


def train(sources: Sequence[Source], steps: int = TRAINING_STEPS) -> Network:
    """Train on the readers' marks and the cart's intervals, and later on its own marks too."""
    layers = TorchLayers({ANNOTATOR_BIAS: torch.zeros(len(DATABASES) * len(MARKS))})
    examples = Examples(sources)

    def losses(step: int) -> Tensor:
        nonlocal examples
        if step in (steps // 3, 2 * steps // 3):
            network, bias = layers.network(), _annotator_bias(layers)[CART].detach().numpy()
            strips = [source for source in sources if source.record.startswith(DATABASES[CART])]
            labelled = [model_labelled(strip, network, bias) for strip in strips]
            examples = Examples([*labelled, *sources], seed=step, plain_share=0.5 * step / steps)
        return _losses(layers, examples.draw(*BATCHES[step % len(BATCHES)]))

    fit(layers, losses, steps)
    bias_ms = _annotator_bias(layers).detach().numpy() * 1000 / TRACE_HZ
    print(f"annotator bias, in ms:\n{bias_ms.round()}")
    del layers[ANNOTATOR_BIAS]
    return layers.network()


def _annotator_bias(layers: TorchLayers) -> Tensor:
    """Return how much later each database's readers mark than the network, in samples.

    The result is databases x MARKS. The network marks as LUDB's cardiologists do, but ends T
    between them, qtdb's readers and the cart. The two sets of readers share one bias for P, whose
    bounds depend more on the leads shown than on who reads them.
    """
    bias = layers[ANNOTATOR_BIAS].view(len(DATABASES), -1)
    bias = torch.cat([bias[[0, 0, CART], :QRS_ONSET], bias[:, QRS_ONSET:]], dim=1)
    return bias - torch.cat([bias[0, :T_END], bias[:, T_END:].mean(0)])


def _losses(layers: TorchLayers, batch: Batch) -> Tensor:
    """Return the losses on the marks' distributions and means, on P, and on the cart's values."""
    inputs = network_inputs(batch.shapes_mv, np.ones(batch.shapes_mv.shape[:2], bool))
    places, p_wave = forward(layers, *map(torch.from_numpy, inputs))
    marks, has_p, cart, steps = map(torch.from_numpy, (batch.marks, batch.has_p, batch.cart, STEPS))
    bias = _annotator_bias(layers)[batch.databases]

    logs = places.log_softmax(-1)
    means = logs.exp() @ steps + bias
    weights = marks.isfinite() * torch.tensor(IMPORTANCE)
    marks = marks.nan_to_num()
    distances = (steps - (marks - bias.detach())[..., None]) / torch.tensor(BLUR)[:, None]
    crossed = -((-0.5 * distances**2).softmax(-1) * logs).sum(-1)
    missed = functional.smooth_l1_loss(means, marks, reduction="none", beta=1.0)

    intervals = means[:, [QRS_END, T_END]] - means[:, [QRS_ONSET]]
    off_cart = functional.smooth_l1_loss(
        intervals, cart[:, :2].nan_to_num(), reduction="none", beta=0.7
    )
    off_cart = off_cart * cart[:, :2].isfinite() * torch.tensor((0.8, 0.3))
    if batch.shapes_mv.shape[1] <= 2:  # the cart saw twelve
        off_cart = off_cart / 3
    pr = (means[:, QRS_ONSET] - means[:, P_ONSET]) / torch.from_numpy(batch.time_scales)
    return torch.stack(
        [
            0.5 * (weights * crossed).sum(),
            0.3 * (weights * missed).sum(),
            2 * _yes_or_no(p_wave, has_p),
            off_cart.sum(),
            0.3 * _yes_or_no((pr - LONG_PR) / 1.5, cart[:, 2]),
        ]
    ) / len(marks)


def _yes_or_no(logits: Tensor, truth: Tensor) -> Tensor:
    known = truth.isfinite()
    return functional.binary_cross_entropy_with_logits(logits[known], truth[known], reduction="sum")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folds", type=Path, help="write a model without each fold here instead")
    folder = parser.parse_args().folds
    sources = [source for record in training_records(*DATABASES) for source in sources_of(record)]
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    for fold in range(FOLDS) if folder else [None]:
        seen = [source for source in sources if fold is None or fold_of(source.record) != fold]
        path = folder / f"{fold}.npz" if folder else MODEL
        save_model(train(seen), path, (source.record for source in seen))


if __name__ == "__main__":
    main()
