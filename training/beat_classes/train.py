"""Train the beat classifier: `python -m training.beat_classes.train`.

It is four networks, each trained without the patients of one fold.
"""

import argparse
import pickle
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from ecgtasks.classify.beats.features import Features
from ecgtasks.classify.beats.labelling import DILATIONS, MODEL, OUTPUTS, read_along, read_beats
from ecgtasks.classify.beats.series import MOST_LEADS
from ecgtasks.core.arrays import Floats
from ecgtasks.core.network import Network
from training import databases
from training.beat_classes.examples import Example, all_examples
from training.beat_classes.thresholds import best_offsets
from training.layers import TorchLayers, fit
from training.provenance import save_ensemble

STEPS = 2200
PIECES, PIECE_BEATS = 48, 28  # of a batch
LEARNING_RATE = 0.006
# These keep the network from learning patients by heart. They were tuned by cross-validation.
WEIGHT_DECAY, INPUT_NOISE = 0.15, 0.25
SHARES = {"original": 0.2, "altered": 0.35, "synthetic": 0.45}
PLAIN_ODDS = 0.4  # how much less often a Holter's piece without ectopy is drawn
GAP = max(DILATIONS)  # empty beats between pieces, so that no convolution spans two


class Inputs:
    """Brings features to a mean of 0 and a deviation of 1, and adds noise to them."""

    def __init__(self, examples: Sequence[Features], noise: float, rng: Generator) -> None:
        self._rng = rng
        self._moments = {  # by the layer that reads them
            "lead": _moments(features.of_leads[0, :20] for features in examples[::5]),
            "timing": _moments(features.of_beats[:20] for features in examples[::5]),
        }
        self._noise = noise * torch.tensor(rng.standard_normal(2**22, np.float32))

    def __call__(self, pieces: Sequence[tuple[Features, slice]]) -> Features:
        """Return the features of pieces that have equally many leads, end to end."""
        of_leads = np.concatenate([whole.of_leads[:, part] for whole, part in pieces], axis=1)
        of_beats = np.concatenate([whole.of_beats[part] for whole, part in pieces])
        trust = np.concatenate([whole.trust[:, part] for whole, part in pieces], axis=1)
        return Features(
            self._noisy(torch.from_numpy(of_leads), "lead"),
            self._noisy(torch.from_numpy(of_beats), "timing"),
            torch.from_numpy(trust).float(),
        )

    def _noisy(self, values: Tensor, layer: str) -> Tensor:
        mean, deviation = self._moments[layer]
        start = self._rng.integers(len(self._noise) - values.numel())
        noise = self._noise[start : start + values.numel()].view(values.shape)
        return torch.addcmul(noise, values.float().sub_(mean), 1 / deviation)

    @torch.no_grad()
    def expect_raw(self, layers: TorchLayers) -> None:
        """Change the first layers so that they take the features as `measure` gives them."""
        for name, (mean, deviation) in self._moments.items():
            layers[f"weights_{name}"] /= deviation
            layers[f"bias_{name}"] -= layers[f"weights_{name}"] @ mean

    @torch.no_grad()
    def expect_standardised(self, layers: TorchLayers) -> None:
        """Undo `expect_raw`, so that a finished network can be trained further."""
        for name, (mean, deviation) in self._moments.items():
            layers[f"bias_{name}"] += layers[f"weights_{name}"] @ mean
            layers[f"weights_{name}"] *= deviation


class Batches:
    """Draws batches of short pieces of the examples, with each origin's share in SHARES."""

    def __init__(self, examples: Sequence[Example], rng: Generator) -> None:
        self.rng = rng
        self.pieces = [
            (example, start)
            for example in examples
            for start in range(0, max(len(example.right) - 8, 1), PIECE_BEATS)
            if not example.right[start : start + PIECE_BEATS].all()
        ]
        origins = np.array([example.origin for example, _ in self.pieces])
        odds = np.array([_odds(example, start) for example, start in self.pieces])
        for origin in set(origins):
            odds[origins == origin] *= SHARES[origin] / odds[origins == origin].sum()
        self.cumulative_odds = np.cumsum(odds / odds.sum())[:-1]

    def draw(self) -> list[tuple[Example, slice]]:
        """Return a batch of pieces, those with the fewest leads first."""
        drawn = []
        for number in np.searchsorted(self.cumulative_odds, self.rng.random(PIECES)):
            example, start = self.pieces[number]
            start = min(start + self.rng.integers(-14, 14), len(example.right) - PIECE_BEATS)
            drawn.append((example, slice(max(start, 0), max(start, 0) + PIECE_BEATS)))
        return sorted(drawn, key=lambda piece: len(piece[0].features.trust))


def _odds(example: Example, start: int) -> float:
    is_plain = example.right[start : start + PIECE_BEATS, 0].all()
    return PLAIN_ODDS if is_plain and len(example.right) > 100 else 1.0


def _moments(rows: Iterable[np.ndarray]) -> tuple[Tensor, Tensor]:
    values = torch.from_numpy(np.concatenate(list(rows))).float()
    return values.mean(0), values.std(0) + 0.01


def logits_of(
    layers: TorchLayers, beats: Tensor, sizes: Sequence[int], outputs: int = len(OUTPUTS)
) -> Tensor:
    """Return each beat's logits. `beats` holds pieces of these sizes, which are read apart."""
    at = torch.from_numpy(np.arange(len(beats)) + GAP * np.repeat(range(len(sizes)), sizes))
    length = -(-(int(at[-1]) + 1) // 128) * 128  # torch prepares anew for each length
    laid_out = beats.new_zeros(length, beats.shape[1]).index_copy(0, at, beats)
    present = beats.new_zeros(length, 1).index_fill(0, at, 1)
    return read_along(layers, laid_out, present, outputs)[at]


def losses(layers: TorchLayers, inputs: Inputs, pieces: Sequence[tuple[Example, slice]]) -> Tensor:
    """Return the loss on the beats' labels, and on ectopy that was noted somewhere in a strip."""
    right = [example.right[part] for example, part in pieces]
    sizes = [len(rows) for rows in right]
    by_leads = [
        [(example.features, part) for example, part in pieces if len(example.features.trust) == n]
        for n in range(1, MOST_LEADS + 1)
    ]
    beats = torch.cat([read_beats(layers, inputs(group)) for group in by_leads if group])
    chances = logits_of(layers, beats, sizes).softmax(-1)
    each = -torch.log((chances * torch.from_numpy(np.concatenate(right))).sum(-1) + 1e-4)
    somewhere = torch.zeros(())
    for (example, _), own in zip(pieces, chances.split(sizes), strict=True):
        for output in example.somewhere if len(own) == len(example.right) else "":
            somewhere = somewhere - torch.log(own[:, OUTPUTS.index(output)].max() + 0.02)
    return torch.stack([each.mean(), somewhere / len(chances)])


def train(examples: Sequence[Example], seed: int, steps: int = STEPS) -> Network:
    """Return one network, which takes the features as `measure` gives them."""
    rng, layers = np.random.default_rng(seed), TorchLayers()
    batches = Batches(examples, rng)
    inputs = Inputs([example.features for example in examples], INPUT_NOISE, rng)
    fit(
        layers, lambda _: losses(layers, inputs, batches.draw()), steps, LEARNING_RATE, WEIGHT_DECAY
    )
    inputs.expect_raw(layers)
    return layers.network()


def judge(network: Network, examples: Iterable[Example]) -> list[tuple[Example, Floats]]:
    """Return the unaltered records among the examples, each with the network's logits."""
    return [
        (example, read_along(network, read_beats(network, example.features)))
        for example in examples
        if example.origin == "original"
    ]


def train_folds(examples: Sequence[Example], steps: int) -> list[Network]:
    """Return the members. Neither the weights nor the offsets of member k are fitted to fold k."""
    folds = [databases.fold_of(example.records[0]) for example in examples]
    members, judged = [], []
    for fold in range(databases.FOLDS):
        taught = [example for example, own in zip(examples, folds, strict=True) if own != fold]
        unseen = [example for example, own in zip(examples, folds, strict=True) if own == fold]
        members.append(train(taught, fold, steps))
        judged.append(judge(members[fold], unseen))
    for fold, member in enumerate(members):
        others = [pair for pairs in judged[:fold] + judged[fold + 1 :] for pair in pairs]
        member.arrays["offsets"] = best_offsets(others)
    return members


def kept_examples(path: Path | None) -> list[Example]:
    """Return all the examples: from the file if it exists, or else made and saved to it."""
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    examples = list(all_examples())
    if path:
        path.write_bytes(pickle.dumps(examples))
    return examples


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=MODEL)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--examples", type=Path, help="a file that keeps them for the next run")
    parser.add_argument("--without", help="a database to leave out wholly; trains one network")
    options = parser.parse_args()
    examples = kept_examples(options.examples)
    if without := options.without:
        examples = [e for e in examples if not any(r.startswith(without) for r in e.records)]
        members = [train(examples, 0, options.steps)]
        members[0].arrays["offsets"] = best_offsets(judge(members[0], examples))
    else:
        members = train_folds(examples, options.steps)
    save_ensemble(members, options.out, (record for e in examples for record in e.records))


if __name__ == "__main__":
    main()
