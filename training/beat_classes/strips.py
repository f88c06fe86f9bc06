"""Adapt the beat classifier to twelve-lead strips: `python -m training.beat_classes.strips`.

Each member of the general model is trained further on strips. Their readers say that a strip has
ectopy or pacing, but not where, so the loss asks only that the likeliest beat agrees with them. The
general model's own mean answer, and synthetic strips with known beats, keep it from forgetting.
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from scipy.special import expit
from torch import Tensor
from torch.nn import functional

from ecgtasks.classify.beats.features import Features, measure
from ecgtasks.classify.beats.labelling import (
    MODEL,
    OUTPUTS,
    STRIP_MODEL,
    STRIP_OUTPUTS,
    general_chances,
    read_along,
    read_beats,
)
from ecgtasks.classify.beats.series import MOST_LEADS, prepare
from ecgtasks.core.arrays import Floats
from ecgtasks.core.network import Network, load_ensemble
from ecgtasks.core.recording import Indices
from ecgtasks.core.trace import Trace
from ecgtasks.detect import Detection, detect_beats
from training import databases
from training.beat_classes.cases import altered, read_case
from training.beat_classes.examples import as_example, as_float16
from training.beat_classes.rhythms import draw_rhythm, real_rhythms
from training.beat_classes.synthesis import as_donor, synthesise
from training.beat_classes.train import Inputs, logits_of
from training.databases import strip_findings
from training.layers import TorchLayers, fit
from training.provenance import fold_in, records_seen, save_ensemble, unseen_members

DATABASES = ("ptbxl", "chapman", "ludb-waves")
SYNTHETIC_STRIPS = 2000
STEPS, BATCH = 900, 48
LEARNING_RATE, WEIGHT_DECAY, INPUT_NOISE = 0.002, 0.15, 0.2
SHARES = {"plain": 0.3, "odd": 0.2, "noted": 0.22, "paced": 0.08, "synthetic": 0.2}
FINDINGS = ("s_beats", "v_beats", "paced")
S, V, PACED, PACING = (*map(OUTPUTS.index, "SVP"), len(OUTPUTS))  # columns of the logits
UNNOTED = 0.15  # how often readers say nothing of an ectopic beat that is there
TEACHER_WEIGHT = 0.5  # of a strip's beats together, beside one for each of FINDINGS
PACED_RUN = 3  # beats in a row that make an episode
# What a miss costs, in false calls. Most "false" S beats are plain ones that nobody noted.
MISS_COSTS = np.array([2, 1.5, 1.5])
OFFSETS = np.arange(-5, 3.1, 0.25)
SOFTNESS = 0.5  # in logits; a hard threshold would be fitted to single strips


@dataclass(frozen=True)
class Strip:
    """One training example: a strip's features, and the targets for its beats and findings."""

    record: str
    kind: str  # a key of SHARES
    features: Features  # at half precision
    chances: Floats  # beats x OUTPUTS to be matched; zeros where nothing is known
    noted: Floats  # for each of FINDINGS: 1, 0, or NaN if the readers' silence means nothing


def recorded_strip(record: str, trace: Trace, detection: Detection) -> Iterator[Strip]:
    """Yield the example that a strip makes, unless it has too few beats or leads."""
    if len(detection.beats) < PACED_RUN:
        return
    features = measure(prepare(trace, detection), trace)
    if len(features.trust) < MOST_LEADS:
        return
    findings = strip_findings(record)
    noted = np.array([finding in findings for finding in FINDINGS], np.float32)
    if findings & {"af", "flutter", "svt"}:  # the rhythm models decide which beats are S
        noted[0] = np.nan
    if "unnamed_ectopy" in findings:
        noted[:2][noted[:2] == 0] = np.nan
    teachers = unseen_members(MODEL, record)
    chances, _ = general_chances(teachers, [read_beats(one, features) for one in teachers])
    is_odd = (chances[:, 0] < 0.9).any()
    chances[:, [S, V]] *= np.where(noted[:2] == 0, UNNOTED, 1)
    chances[:, PACED] *= 30 if "paced" in findings else 0
    chances /= chances.sum(axis=1, keepdims=True)
    kind = "noted" if (noted == 1).any() else "odd" if is_odd else "plain"
    kind = "paced" if "paced" in findings else kind
    yield Strip(record, kind, as_float16(features), chances, noted)


def synthetic_strips(records: Sequence[str], count: int) -> Iterator[Strip]:
    """Yield these patients' sinus beats laid out in other rhythms, some as fast as a child's."""
    rng, rhythms = np.random.default_rng(0), real_rhythms()
    sinus = (record for record in records if not strip_findings(record) & {"af", "flutter"})
    donors = [donor for record in sinus if (donor := as_donor(record, read_case(record), rng))]
    for number in rng.integers(len(donors), size=count):
        host = donors[number]
        case = synthesise(host, host, MOST_LEADS, draw_rhythm(rhythms, 32, rng), rng)
        case = altered(case.part(rng.uniform(0, 3), rng.choice([6, 10, 10, 10, 14])), rng)
        for example in as_example(case, (host.record,), "synthetic", rng):
            if len(example.features.trust) == MOST_LEADS:
                chances = example.right * (example.right.sum(axis=1, keepdims=True) == 1)
                noted = np.full(len(FINDINGS), np.nan, np.float32)
                yield Strip(host.record, "synthetic", example.features, chances.astype("f4"), noted)


def losses(layers: TorchLayers, inputs: Inputs, batch: Sequence[Strip]) -> Tensor:
    """Return the loss on each beat's class and pacing, and on each of FINDINGS."""
    sizes = [len(strip.chances) for strip in batch]
    features = inputs([(strip.features, slice(None)) for strip in batch])
    logits = logits_of(layers, read_beats(layers, features), sizes, STRIP_OUTPUTS)
    classes, pacing = logits[:, :PACING].log_softmax(-1), logits[:, PACING]
    wanted = torch.from_numpy(np.concatenate([strip.chances for strip in batch]))

    def each_beat(values: Sequence[float]) -> Tensor:
        return torch.from_numpy(np.repeat(values, sizes).astype(np.float32))

    weights = each_beat([3 if s.kind == "synthetic" else TEACHER_WEIGHT for s in batch])
    weights /= each_beat(sizes)
    # In a paced strip, a beat that is not ventricular pacing may still be atrial pacing.
    pacing_known = torch.where(
        each_beat([s.kind == "paced" for s in batch]) > 0, wanted[:, PACED], 1
    )
    pacing_loss = functional.binary_cross_entropy_with_logits(
        pacing, (wanted[:, PACED] > 0.1).float(), pacing_known * wanted.sum(-1), reduction="none"
    )
    by_beat = (weights * (pacing_loss - (wanted * classes).sum(-1))).sum()

    scores = torch.column_stack([classes[:, [S, V]].exp(), pacing.sigmoid()])
    padded = torch.nn.utils.rnn.pad_sequence(scores.split(sizes), batch_first=True)
    runs = padded[..., 2].unfold(1, PACED_RUN, 1).mean(-1)
    found = torch.column_stack([padded[..., :2].amax(1), runs.amax(1)])
    noted = torch.from_numpy(np.array([strip.noted for strip in batch]))
    said = 0.005 + found * torch.tensor([1 - UNNOTED, 1 - UNNOTED, 0.98])
    by_strip = functional.binary_cross_entropy(said, noted.nan_to_num(), reduction="none")
    return torch.cat([by_beat[None], (by_strip * noted.isfinite()).sum(0)]) / len(batch)


def train(general: Network, strips: Sequence[Strip], rng: Generator, steps: int = STEPS) -> Network:
    """Return a member of the general model, trained further and with an output for pacing."""
    layers = TorchLayers.starting_from(general)
    del layers["offsets"]
    for name in ("weights_head", "bias_head"):
        layers[name] = torch.cat([layers[name], layers[name][[PACED]] - layers[name][[0]]])
    inputs = Inputs([strip.features for strip in strips], INPUT_NOISE, rng)
    kinds = np.array([strip.kind for strip in strips])
    odds = sum(share * (kinds == k) / max((kinds == k).sum(), 1) for k, share in SHARES.items())
    batches = rng.choice(len(strips), (steps + 1, BATCH), p=odds / odds.sum())
    inputs.expect_standardised(layers)
    fit(
        layers,
        lambda step: losses(layers, inputs, [strips[row] for row in batches[step]]),
        steps,
        LEARNING_RATE,
        WEIGHT_DECAY,
    )
    inputs.expect_raw(layers)
    return layers.network()


def strip_logits(member: Network, features: Features) -> Floats:
    """Return beats x STRIP_OUTPUTS, from one member."""
    return read_along(member, read_beats(member, features), outputs=STRIP_OUTPUTS)


def margins(logits: Floats, firsts: Indices) -> Floats:
    """Return strips x FINDINGS: by how much each passes the point of being called.

    `logits` holds the strips' beats end to end, and `firsts` the row at which each strip starts.
    """
    classes = logits[:, :PACING]
    ectopy = [classes[:, c] - np.delete(classes, c, axis=1).max(axis=1) for c in (S, V)]
    runs = np.min([np.roll(logits[:, PACING], lag) for lag in range(PACED_RUN)], axis=0)
    runs[firsts[:, None] + np.arange(PACED_RUN - 1)] = -np.inf  # these reach into the strip before
    return np.maximum.reduceat(np.column_stack([*ectopy, runs]), firsts)


def best_offsets(logits: Sequence[Floats], noted: Floats) -> Floats:
    """Return what to add to each strip's logits for the best F score on FINDINGS."""
    firsts, joined = np.cumsum([0, *map(len, logits[:-1])]), np.concatenate(logits)
    offsets, truth = np.zeros(STRIP_OUTPUTS, np.float32), np.nan_to_num(noted)
    for _ in range(3):  # S and V compete for some beats, so each one's offset moves the other's
        found = margins(joined + offsets, firsts) + OFFSETS[:, None, None]
        called = expit(found / SOFTNESS) * np.isfinite(noted)
        costs = called.sum(axis=1) + MISS_COSTS * truth.sum(axis=0) + 1
        offsets[[S, V, PACING]] += OFFSETS[((called * truth).sum(axis=1) / costs).argmax(axis=0)]
    return offsets


def train_folds(strips: Sequence[Strip], steps: int = STEPS) -> list[Network]:
    """Return the members. Neither the weights nor the offsets of number k are fitted to fold k."""
    folds = np.array([fold_in(MODEL, strip.record) for strip in strips])
    members = [
        train(
            general,
            [strips[i] for i in np.flatnonzero(folds != k)],
            np.random.default_rng(k),
            steps,
        )
        for k, general in enumerate(load_ensemble(MODEL))
    ]
    logits = [strip_logits(members[k], s.features) for s, k in zip(strips, folds, strict=True)]
    noted = np.array([strip.noted for strip in strips])
    for k, member in enumerate(members):
        others = np.flatnonzero(folds != k)
        member.arrays["bias_head"] += best_offsets([logits[i] for i in others], noted[others])
    return members


def save(members: Sequence[Network], path: Path, strips: Sequence[Strip]) -> None:
    """Write the model. It has seen what the general model saw, and keeps that model's folds."""
    records = [*records_seen(MODEL), *(strip.record for strip in strips)]
    save_ensemble(members, path, records, lambda record: fold_in(MODEL, record))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=STRIP_MODEL)
    options = parser.parse_args()
    strips = list(synthetic_strips(databases.training_records(*DATABASES[1:]), SYNTHETIC_STRIPS))
    for record in databases.training_records(*DATABASES):
        signal_mv, fs_hz = databases.read_signal(record)
        strips += recorded_strip(record, Trace(signal_mv, fs_hz), detect_beats(signal_mv, fs_hz))
    save(train_folds(strips), options.out, strips)


if __name__ == "__main__":
    main()
