"""Rebuild the networks that read twelve leads, and their calibration, from PTB-XL's folds 1 to 8.

    python -m training --only diagnoses

Each beat network leaves out one fold of the patients, and the piece network half of fold 0. Those
patients' scores are all that the probabilities and thresholds are fitted on, so PTB-XL's fold 9
stays unseen.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ecgtasks.core.arrays import Floats
from ecgtasks.core.network import Network
from ecgtasks.diagnose.conclusion import leads_by_name, rules_met
from ecgtasks.diagnose.network import BEAT_MODEL, CALIBRATION, LEARNED_KINDS, PIECE_MODEL, scores_by
from training import ptbxl
from training.databases import FOLDS, fold_of
from training.diagnoses.calibration import calibrate
from training.diagnoses.examples import Example, example_of
from training.diagnoses.labels import EXTRA_CODES, kinds_of
from training.diagnoses.network import (
    BEAT_STEPS,
    PIECE_STEPS,
    train_beat_network,
    train_piece_network,
)
from training.provenance import save_ensemble, save_model


def main() -> None:
    names = [name for name, strip in ptbxl.strips().items() if strip.fold in ptbxl.TRAINING_FOLDS]
    examples = list(filter(None, map(example_of, names)))
    save(*train(examples), examples, BEAT_MODEL.parent)


def train(
    examples: Sequence[Example], beat_steps: int = BEAT_STEPS, piece_steps: int = PIECE_STEPS
) -> tuple[list[Network], Network]:
    """Return the beat networks, of which number k leaves out fold k, and the piece network."""
    members = []
    for fold in range(FOLDS):
        seen = [one for one in examples if fold_of(one.record) != fold]
        beats_mv = np.stack([one.inputs.beat_mv for one in seen])
        members.append(
            train_beat_network(beats_mv, _features(seen), _targets(seen), fold, beat_steps)
        )
    seen = [one for one in examples if not is_for_calibration(one)]
    traces_mv = np.stack([one.trace_mv for one in seen])
    return members, train_piece_network(traces_mv, _features(seen), _targets(seen), piece_steps)


def is_for_calibration(example: Example) -> bool:
    """Return True for the half of fold 0's patients that the piece network leaves out."""
    return fold_of(example.record, 2 * FOLDS) == 0


def save(
    members: Sequence[Network], piece_network: Network, examples: Sequence[Example], out: Path
) -> None:
    """Calibrate what `train` gave, and write the model's files into the folder `out`."""
    unseen = list(filter(is_for_calibration, examples))
    scores = np.array([scores_by(members[:1], piece_network, one.inputs) for one in unseen], float)
    met = [rules_met(leads_by_name(one.reading, one.header), one.delineation) for one in unseen]
    fitted = {
        kind: asdict(calibrate(own, np.array([kind in rules for rules in met]), cases > 0))
        for kind, own, cases in zip(LEARNED_KINDS, scores.T, _targets(unseen).T, strict=False)
    }
    save_ensemble(members, out / BEAT_MODEL.name, [one.record for one in examples])
    seen = [one.record for one in examples if not is_for_calibration(one)]
    save_model(piece_network, out / PIECE_MODEL.name, seen)
    (out / CALIBRATION.name).write_text(json.dumps(fitted, indent=1) + "\n")


def _features(examples: Sequence[Example]) -> Floats:
    return np.stack([example.inputs.features for example in examples])


def _targets(examples: Sequence[Example]) -> Floats:
    """Return strips x LEARNED_KINDS and then EXTRA_CODES: 1 where the cardiologists stated it."""
    labels = [kinds_of(example.codes) | example.codes for example in examples]
    names = (*LEARNED_KINDS, *EXTRA_CODES)
    return np.array([[name in own for name in names] for own in labels], np.float32)


if __name__ == "__main__":
    main()
