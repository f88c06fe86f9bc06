"""The default method's search."""

from dataclasses import replace
from math import log

import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgtasks.compress import CompressSettings
from ecgtasks.compress.encoder.block_encoder import BlockEncoder
from ecgtasks.compress.encoder.encode import raw_block
from ecgtasks.compress.encoder.plan import BlockPlan
from ecgtasks.compress.encoder.promise import moments_of
from ecgtasks.compress.format.block import decode_block
from ecgtasks.compress.immune import tuning
from ecgtasks.compress.immune.clonal import GENES, mature, moved
from ecgtasks.compress.immune.tuning import Tuner, at_effort, repertoire
from ecgtasks.compress.target import parse_target
from tests.ecgtasks.compress.fixtures import archive_of, assert_promise, holter, recording_of


def encoder_of(recording, beats, target="faithful"):
    span, moments = (0, recording.header.n_samples), moments_of(recording)
    return BlockEncoder(raw_block(recording, span, beats, parse_target(target), moments))


def distance(plan):
    """From a plan whose genes lie two or three usual steps from the fixed setting's."""
    wanted = {"before": 0.25, "chance_bits": 30, "baseline_s": 0.15, "outlier": 5}
    return sum(log(getattr(plan, n) / value, GENES[n].step) ** 2 for n, value in wanted.items())


@pytest.mark.parametrize("seed", range(5))
def test_clones_leave_their_first_range_and_beat_random_search(seed):
    random = np.random.default_rng(seed)
    search = mature(distance, [BlockPlan()], random, 80)
    drawn = [moved(BlockPlan(), {name: random.uniform(-2, 2) for name in GENES}) for _ in range(80)]
    assert len(search.costs) == 80
    assert search.convergence[-1] == distance(search.ranked[0]) < min(map(distance, drawn))


def test_memory_is_tried_first_and_within_the_budget():
    memory = [BlockPlan(before=0.4), BlockPlan(before=0.4), BlockPlan(), BlockPlan(before=0.25)]
    assert list(mature(distance, memory, np.random.default_rng(0), 2).costs) == memory[1:3]


def test_the_repertoire_keeps_within_the_genes_limits():
    for plans in repertoire().values():
        assert BlockPlan() not in plans and len(set(plans)) == len(plans) > 0
        assert all(moved(plan, dict.fromkeys(GENES, 0)) == plan for plan in plans)


@settings(max_examples=25)
@given(
    st.fixed_dictionaries({name: st.sampled_from([-99, 0, 99]) for name in GENES}),
    st.sampled_from([1, 4]),
    st.sampled_from([1, 1000, 10**6]),
    st.sampled_from(["faithful", "prdn=20", "max-error=25"]),
    st.booleans(),
)
def test_any_antibody_keeps_the_promise(steps, effort, scale, target, fast_run):
    samples, beats = holter()
    recording = recording_of((samples - 1024) * scale)
    beats = np.union1d(beats, range(5000, 6000, 40)) if fast_run else beats
    plan = at_effort(moved(BlockPlan(), steps), "blocks", effort)
    payload = encoder_of(recording, beats, target).encode(plan)
    assert_promise(recording, decode_block(payload, *samples.shape), target)


def test_a_winner_is_carried_on_and_challenged_now_and_then(monkeypatch):
    encoder, tried = encoder_of(recording_of(holter()[0]), holter()[1]), []
    monkeypatch.setattr(encoder, "estimate_bits", lambda p: tried.append(p) or distance(p))
    tuner = Tuner(CompressSettings())
    costs = [distance(tuner(encoder)[0]) for _ in range(60)]
    innate = {at_effort(plan, "blocks", 1) for plan in repertoire()["blocks"]}
    assert (np.diff(costs) <= 0).all() and costs[-1] == min(map(distance, innate))
    assert len(tried) < len(costs) and set(tried) == innate
    # The signal changes, so that another antibody suits it best.
    monkeypatch.setattr(encoder, "estimate_bits", lambda plan: -distance(plan))
    later = [distance(tuner(encoder)[0]) for _ in range(20)]
    assert later[-1] == max(map(distance, innate))


def test_no_record_is_affected_by_the_one_before():
    samples, beats = holter(120)
    first = archive_of(recording_of(samples), "faithful", beats, block_s=60)
    archive_of(recording_of(samples[:, ::-1] * 3), "prdn=9", beats[::2])
    assert archive_of(recording_of(samples), "faithful", beats, block_s=60) == first


def test_a_higher_effort_falls_back_on_the_fixed_setting(monkeypatch):
    spoilt = replace(BlockPlan(), templates=False)
    monkeypatch.setattr(tuning, "repertoire", lambda: {"blocks": [spoilt]})
    encoder = encoder_of(recording_of(holter()[0]), holter()[1])
    plan, _ = Tuner(CompressSettings(effort=2))(encoder)
    assert len(encoder.encode(plan)) <= len(encoder.encode(BlockPlan()))


def test_more_effort_makes_a_real_record_smaller(data):
    path = str(data / "svdb" / "802")
    recording = recording_of(wfdb.rdrecord(path, sampto=76_800, physical=False).d_signal, 128.0)
    beats = wfdb.rdann(path, "atr", sampto=76_800).sample
    sizes = [len(archive_of(recording, "faithful", beats, effort=e)[0]) for e in (0, 1, 2)]
    assert sizes[2] < sizes[1] < sizes[0]
