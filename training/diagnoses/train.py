"""Rebuild the networks that read twelve leads, and their calibration, from PTB-XL's folds 1 to 8.

    python -m training --only diagnoses

Each network leaves out one fold of the patients. The scores that it gives those patients are all
that the probabilities and thresholds are fitted on, so PTB-XL's fold 9 stays unseen.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ecgtasks.core.arrays import Floats
from ecgtasks.core.network import Network
from ecgtasks.diagnose.conclusion import leads_by_name, rules_met
from ecgtasks.diagnose.network import CALIBRATION, LEARNED_KINDS, WEIGHTS, layout
from training import ptbxl
from training.databases import FOLDS, fold_of
from training.diagnoses.calibration import calibrate
from training.diagnoses.examples import Example, example_of
from training.diagnoses.labels import EXTRA_CODES, kinds_of
from training.diagnoses.network import STEPS, train_network
from training.provenance import save_ensemble


def main() -> None:
    names = [name for name, strip in ptbxl.strips().items() if strip.fold in ptbxl.TRAINING_FOLDS]
    examples = list(filter(None, map(example_of, names)))
    save(train(examples), examples, WEIGHTS.parent)


def train(examples: Sequence[Example], steps: int = STEPS) -> list[Network]:
    """Return the networks, of which number k leaves out fold k."""
    beats_mv, features, targets = _arrays(examples)
    folds = np.array([fold_of(example.record) for example in examples])
    return [
        train_network(beats_mv[seen], features[seen], targets[seen], fold, steps)
        for fold, seen in enumerate(folds != np.arange(FOLDS)[:, None])
    ]


def save(members: Sequence[Network], examples: Sequence[Example], out: Path) -> None:
    """Calibrate what `train` gave, and write the model's files into the folder `out`."""
    beats_mv, features, targets = _arrays(examples)
    folds = np.array([fold_of(example.record) for example in examples])
    scores = np.zeros((len(examples), len(LEARNED_KINDS)))
    for fold, member in enumerate(members):
        unseen = folds == fold
        scores[unseen] = layout(member, beats_mv[unseen], features[unseen, None])[:, 0]
    met = [rules_met(leads_by_name(one.reading, one.header), one.delineation) for one in examples]
    fitted = {
        kind: asdict(calibrate(own, np.array([kind in rules for rules in met]), cases > 0))
        for kind, own, cases in zip(LEARNED_KINDS, scores.T, targets.T, strict=False)
    }
    save_ensemble(members, out / WEIGHTS.name, [example.record for example in examples])
    (out / CALIBRATION.name).write_text(json.dumps(fitted, indent=1) + "\n")


def _arrays(examples: Sequence[Example]) -> tuple[Floats, Floats, Floats]:
    """Return the beats, the features, and the targets: LEARNED_KINDS and then EXTRA_CODES."""
    labels = [kinds_of(example.codes) | example.codes for example in examples]
    targets = [[name in own for name in (*LEARNED_KINDS, *EXTRA_CODES)] for own in labels]
    return (
        np.stack([example.inputs.beat_mv for example in examples]),
        np.stack([example.inputs.features for example in examples]),
        np.array(targets, np.float32),
    )


if __name__ == "__main__":
    main()
