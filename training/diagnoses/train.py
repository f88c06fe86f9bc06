"""Rebuild the networks that read twelve leads, and their calibration, from PTB-XL's folds 1 to 8.

    python -m training --only diagnoses

All the networks leave out the same eighth of the patients. The probabilities and thresholds are
fitted on those, so PTB-XL's fold 9 stays unseen.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ecgtasks.core.arrays import Floats
from ecgtasks.core.network import Network
from ecgtasks.diagnose.conclusion import leads_by_name, rules_met
from ecgtasks.diagnose.network import (
    BEAT_MODEL,
    CALIBRATION,
    LEARNED_KINDS,
    PIECE_MODEL,
    scores_by,
)
from training import ptbxl
from training.databases import fold_of
from training.diagnoses.calibration import calibrate
from training.diagnoses.examples import Example, example_of
from training.diagnoses.labels import EXTRA_CODES, kinds_of
from training.diagnoses.network import (
    BEAT_STEPS,
    PIECE_STEPS,
    train_beat_network,
    train_piece_network,
)
from training.provenance import save_members

BEAT_SEEDS, PIECE_SEEDS = (0, 1), (0, 1, 2)  # a network for each
CALIBRATION_SHARE = 8  # one patient in so many


def main() -> None:
    names = [name for name, strip in ptbxl.strips().items() if strip.fold in ptbxl.TRAINING_FOLDS]
    examples = list(filter(None, map(example_of, names)))
    save(*train(examples), examples, BEAT_MODEL.parent)


def train(
    examples: Sequence[Example], beat_steps: int = BEAT_STEPS, piece_steps: int = PIECE_STEPS
) -> tuple[list[Network], list[Network]]:
    """Return the beat networks and the piece networks."""
    seen = [one for one in examples if not is_for_calibration(one)]
    beats_mv = np.stack([one.inputs.beat_mv for one in seen])
    traces_mv = np.stack([one.trace_mv for one in seen])
    known = _features(seen), _targets(seen)
    return (
        [train_beat_network(beats_mv, *known, seed, beat_steps) for seed in BEAT_SEEDS],
        [train_piece_network(traces_mv, *known, seed, piece_steps) for seed in PIECE_SEEDS],
    )


def is_for_calibration(example: Example) -> bool:
    """Return True for the patients that the networks leave out."""
    return fold_of(example.record, CALIBRATION_SHARE) == 0


def save(
    of_beats: Sequence[Network],
    of_pieces: Sequence[Network],
    examples: Sequence[Example],
    out: Path,
) -> None:
    """Calibrate the networks that `train` gave, and write the model's files into `out`."""
    unseen = list(filter(is_for_calibration, examples))
    scores = np.array([scores_by(of_beats, of_pieces, one.inputs) for one in unseen], float)
    met = [rules_met(leads_by_name(one.reading, one.header), one.delineation) for one in unseen]
    fitted = {
        kind: asdict(calibrate(own, np.array([kind in rules for rules in met]), cases > 0))
        for kind, own, cases in zip(LEARNED_KINDS, scores.T, _targets(unseen).T, strict=False)
    }
    records = [one.record for one in examples]
    save_members(of_beats, out / BEAT_MODEL.name, records)
    save_members(of_pieces, out / PIECE_MODEL.name, records)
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
