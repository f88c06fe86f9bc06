"""The diagnoses' training runs for a few steps, and its calibration recovers known odds."""

# ruff: noqa: E402
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

torch = pytest.importorskip("torch", reason='the training loops need: pip install -e ".[train]"')

from ecgtasks.core.network import load_network
from ecgtasks.diagnose.network import BEAT_MODEL, CALIBRATION, LEARNED_KINDS, PIECE_MODEL
from tests.ecgtasks.delineate.known_waves import ecg
from training import ptbxl
from training.diagnoses import examples, train
from training.diagnoses.calibration import calibrate


def test_training_writes_a_model_that_could_replace_the_shipped_one(monkeypatch, tmp_path):
    strip = ptbxl.Strip(1, 1, 50.0, "male", {"NORM": 100, "SR": 0}, tmp_path)
    monkeypatch.setattr(
        ptbxl, "strips", lambda: {f"{n}": replace(strip, patient=n) for n in range(64)}
    )
    monkeypatch.setattr(ptbxl, "read_strip", lambda strip: ecg(10, 100).astype(np.float32))
    monkeypatch.setattr("training.diagnoses.network.BEAT_BATCH", 8)
    monkeypatch.setattr("training.diagnoses.network.PIECE_BATCH", 8)
    one = examples.example_of("0")
    some = [replace(one, record=f"ptbxl/{n}") for n in range(64)]
    try:
        train.save(*train.train(some, 2, 2), some, tmp_path)
    finally:
        torch.set_flush_denormal(False)  # training sets it for the whole process
    for model in (BEAT_MODEL, PIECE_MODEL):
        new, shipped = load_network(tmp_path / model.name), load_network(model)
        assert {n: a.shape for n, a in new.arrays.items()} == {
            n: a.shape for n, a in shipped.arrays.items()
        }
        assert all(np.isfinite(array).all() and array.any() for array in new.arrays.values())
    assert tuple(json.loads((tmp_path / CALIBRATION.name).read_text())) == LEARNED_KINDS


def test_calibration_recovers_the_odds_that_made_the_cases():
    random = np.random.default_rng(0)
    scores, rule_holds = random.normal(0, 3, 20_000), random.random(20_000) < 0.3
    fitted = calibrate(
        scores, rule_holds, random.random(20_000) < expit(0.6 * scores - 1 + 2 * rule_holds)
    )
    assert (fitted.offset, fitted.of_score, fitted.of_rule) == pytest.approx((-1, 0.6, 2), abs=0.1)
    assert 0.35 <= fitted.threshold < 0.5
