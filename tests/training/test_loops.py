"""Each training loop runs for a few steps, on simulated signals, and gives a usable network."""

# ruff: noqa: E402
from dataclasses import replace

import numpy as np
import pytest

torch = pytest.importorskip("torch", reason='the training loops need: pip install -e ".[train]"')

import training.beat_classes.strips
import training.beat_classes.train
import training.detector.examples
import training.detector.records
import training.detector.train
import training.rhythms.atrial_waves
import training.rhythms.irregularity
import training.rhythms.not_ecg
import training.rhythms.ventricular
import training.waves.examples
import training.waves.train
from ecgtasks.classify import not_ecg
from ecgtasks.classify.beats import labelling
from ecgtasks.classify.rhythms import atrial_waves, irregularity, ventricular
from ecgtasks.core.network import load_ensemble, load_network
from ecgtasks.core.trace import Trace
from ecgtasks.delineate import network as wave_network
from ecgtasks.detect import network as detector_network
from ecgtasks.simulate import simulate
from training.beat_classes.cases import Case
from training.beat_classes.examples import as_example
from training.layers import TorchLayers
from training.waves.sources import SOURCE_AFTER, SOURCE_BEFORE, SOURCE_HZ, Source

STEPS = 3
NOISE = np.random.default_rng(0).standard_normal((2, 20_000), np.float32)


@pytest.fixture(autouse=True)
def ordinary_arithmetic():
    yield
    torch.set_flush_denormal(False)  # training sets it for the whole process


@pytest.fixture(scope="module")
def heart():
    return simulate(10, 256, leads=12, ectopic_share=0.2, noise_mv=0.01, seed=1)


@pytest.fixture(scope="module")
def example(heart):
    case = Case(heart.signal_mv, heart.fs_hz, heart.beats / heart.fs_hz, heart.labels)
    (example,) = as_example(case, ("mitdb/101",), "original", np.random.default_rng(0), "V")
    return example


def assert_could_replace(network, shipped):
    """It has the shipped network's layers and sizes, and every layer has learned something."""
    sizes = {name: array.size for name, array in shipped.arrays.items() if name != "offsets"}
    assert {name: array.size for name, array in network.arrays.items()} == sizes
    assert all(np.isfinite(array).all() and array.any() for array in network.arrays.values())


def rhythm_inputs(name, heart):
    trace, times_s = Trace(heart.signal_mv, heart.fs_hz), heart.beats / heart.fs_hz
    rr_s, conducted = np.diff(times_s, prepend=np.nan), heart.labels != "V"
    if name == "not_ecg":
        return not_ecg.network_input(trace.resampled_mv)
    if name == "ventricular":
        return ventricular.network_input(trace.waves_mv[None, :2])
    if name == "atrial_waves":
        return atrial_waves.describe_windows(trace.waves_mv, times_s, rr_s, conducted)[0][None]
    weights = np.ones((len(times_s), 12), np.float32)
    p_waves = irregularity.p_wave_features(trace.resampled_mv, times_s, rr_s, ~conducted, weights)
    return irregularity.network_input(rr_s[None], ~conducted[None], p_waves[None])


@pytest.mark.parametrize("model", [not_ecg, ventricular, atrial_waves, irregularity])
def test_a_rhythm_model_learns_its_labels_and_runs_alike_in_numpy_and_torch(model, heart):
    name = model.__name__.rpartition(".")[2]
    inputs = rhythm_inputs(name, heart)
    shipped = load_ensemble(model.MODEL)[0]
    labels = np.full(model.forward(shipped, inputs).shape[:-1], 1 << 1, np.uint8)
    pool = {
        "not_ecg": (inputs, labels),
        "ventricular": {1: (inputs[:, :1], labels), 2: (inputs, labels)},
        "atrial_waves": (inputs, labels[:, 0] if labels.ndim > 1 else labels),
        "irregularity": [(inputs, labels)] * 7,
    }[name]
    network = replace(getattr(training.rhythms, name).RECIPE, steps=20).train([pool], seed=0)
    assert_could_replace(network, shipped)
    logits = model.forward(network, inputs)
    assert logits.reshape(-1, logits.shape[-1]).mean(axis=0).argmax() == 1
    by_torch = model.forward(TorchLayers.starting_from(network), torch.from_numpy(inputs))
    np.testing.assert_allclose(logits, by_torch, atol=1e-3)


def test_the_beat_classifier_trains(example):
    network = training.beat_classes.train.train([example], seed=0, steps=STEPS)
    assert_could_replace(network, load_ensemble(labelling.MODEL)[0])


def test_the_strip_model_goes_on_from_the_general_one(example):
    chances, noted = example.right.astype(np.float32), np.array([0, 1, np.nan], np.float32)
    strip = training.beat_classes.strips.Strip("ptbxl/1", "noted", example.features, chances, noted)
    general = load_ensemble(labelling.MODEL)[0]
    network = training.beat_classes.strips.train(general, [strip], np.random.default_rng(0), STEPS)
    assert_could_replace(network, load_ensemble(labelling.STRIP_MODEL)[0])
    found = training.beat_classes.strips.strip_logits(network, example.features)[:, :-1].argmax(1)
    assert example.right[np.arange(len(found)), found].all()


def test_the_detector_trains_without_any_model_labelled_record(monkeypatch):
    for module in (training.detector.examples, training.detector.records):
        monkeypatch.setattr(module, "recorded_noise", lambda *_: NOISE)
    holter = simulate(60, 250, ectopic_share=0.2)
    record = training.detector.records.Record(
        "mitdb/101",
        np.ascontiguousarray(holter.signal_mv.T),
        holter.fs_hz,
        holter.beats / holter.fs_hz,
        holter.labels,
        np.empty((0, 2)),
        np.ones((len(holter.beats), 2), np.float32),
    )
    layers, examples = TorchLayers(), training.detector.examples.Examples([record], seed=0)
    training.detector.train.train(layers, examples, STEPS, 0.003)
    assert_could_replace(layers.network(), load_network(detector_network.MODEL))


def test_the_wave_network_trains(monkeypatch):
    monkeypatch.setattr(training.waves.examples, "_noises", lambda: [NOISE[0]] * 3)
    sinus = simulate(10, SOURCE_HZ, leads=12)
    shape_mv = sinus.signal_mv[sinus.beats[4] - SOURCE_BEFORE : sinus.beats[4] + SOURCE_AFTER].T
    marks = np.array([-0.21, -0.16, -0.11, -0.04, 0.05, 0.25, 0.35]) * SOURCE_HZ
    sources = [
        Source("ludb-waves/1", shape_mv, 220.0, marks, np.tile(marks, (12, 1)), 1.0),
        Source("qtdb/sel30", shape_mv[:2], 220.0, marks, None, 1.0),
        Source("chapman/JS1", shape_mv, 220.0, marks * np.nan, None, 1.0, (23.0, 100.0, 0.0)),
    ]
    network = training.waves.train.train(sources, STEPS)
    assert_could_replace(network, load_network(wave_network.MODEL))
