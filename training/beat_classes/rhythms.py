"""Sequences of intervals and kinds of beat: real ones, and those that the databases lack.

The kinds are sinus `s`, atrial `a`, junctional `j`, conducted from fibrillating atria `f` or from
fluttering ones `l`, ventricular `v`, fusion `m`, paced `p` and paced after a P wave `d`. A capital
is the same beat conducted with a bundle-branch block.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ecgtasks.core.spans import Times
from training import databases
from training.detector.hearts import log_uniform

Beats = list[tuple[float, str]]  # seconds since the beat before, and the kind
KIND_OF_CLASS = {"N": "s", "S": "a", "V": "v", "F": "m", "Q": "s"}
SHORTEST_RR_S = 0.27
LONGEST_BEATS = 250


@dataclass(frozen=True)
class Rhythm:
    """A sequence of beats: the interval before each, and its kind."""

    rr_s: Times
    kinds: NDArray[np.str_]


def real_rhythms() -> list[Rhythm]:
    """Return the rhythms of INCART and the Long-Term ST Database, which come without signals."""
    rhythms = []
    whole_days = databases.records_of("beat-annotations/ltstdb")[::5]  # slow to read
    for record in (*databases.records_of("beat-annotations/incartdb"), *whole_days):
        reference = databases.reference_of(record)
        kinds = np.array([KIND_OF_CLASS[label] for label in reference.labels[1:]])
        rhythms.append(Rhythm(np.diff(reference.beats_s).clip(SHORTEST_RR_S, 3), kinds))
    return rhythms


def draw_rhythm(real: list[Rhythm], count: int, rng: Generator) -> Rhythm:
    """Return `count` beats of a real or a made-up rhythm, chosen at random."""
    if rng.random() < 0.35:
        return _excerpt(real[rng.integers(len(real))], count, rng)
    shares = np.array(list(MADE_UP.values()))
    make = list(MADE_UP)[rng.choice(len(shares), p=shares / shares.sum())]
    skipped = rng.integers(20)
    if count > 50 and make in (_paroxysms, _spells_of_block):
        count = LONGEST_BEATS  # or the change would hardly show
    beats = islice(chain.from_iterable(make(rng)), skipped, skipped + count)
    rr_s, kinds = map(np.array, zip(*beats, strict=True))
    if rng.random() < 0.12:  # aberrant conduction, after a short interval
        blocked = rr_s < np.median(rr_s) * rng.uniform(0.6, 0.85)
        blocked &= rng.random(count) < rng.choice([0.4, 1])
        kinds = np.where(blocked & np.isin(kinds, list("sajfl")), np.char.upper(kinds), kinds)
    return Rhythm(rr_s.clip(SHORTEST_RR_S), kinds)


def _excerpt(rhythm: Rhythm, count: int, rng: Generator) -> Rhythm:
    wanted = np.flatnonzero(rhythm.kinds == rng.choice(["s", "a", "a", "v"]))
    focus = rng.choice(wanted) if len(wanted) else rng.integers(len(rhythm.kinds))
    start = max(min(focus - rng.integers(count), len(rhythm.kinds) - count), 0)
    rr_s, kinds = rhythm.rr_s[start : start + count], rhythm.kinds[start : start + count]
    sinus = np.convolve(kinds == "s", np.ones(3), "valid") == 3
    if sinus.sum() > 3 and np.median(np.abs(np.diff(np.log(rr_s)))[1:][sinus]) > 0.13:
        kinds = np.where(kinds == "s", "f", kinds)  # these databases do not label rhythms
    return Rhythm(rr_s, kinds)


class _SinusNode:
    """A source of sinus intervals, which vary with breathing and exertion."""

    def __init__(self, rng: Generator, rr_s: float | None = None, breathing: float = 0.05) -> None:
        self.rng, self.rr_s = rng, rr_s or log_uniform(rng, 0.5, 1.35)
        self.depth, self.breath = breathing * rng.random() ** 2, rng.uniform(0.5, 1.7)
        self.drift, self.drift_beats = 0.3 * rng.random() ** 3, rng.uniform(8, 40)
        self.jitter, self.phase = log_uniform(rng, 0.001, 0.03), rng.uniform(0, 500)

    def beats(self, count: int, kind: str = "s") -> Beats:
        steps = self.rng.normal(1, 0.25, count + 1).cumsum() + self.phase
        self.phase, steps = steps[-1], steps[:-1]
        swing = self.depth * np.sin(self.breath * steps) + self.rng.normal(0, self.jitter, count)
        swing += self.drift * np.sin(steps / self.drift_beats)
        return [(rr_s, kind) for rr_s in self.rr_s * np.exp(swing)]


def _run(rng: Generator, kind: str, rr_s: float, count: int, jitter: float = 0.03) -> Beats:
    return [(rr_s * share, kind) for share in rng.normal(1, jitter, count)]


def _some(rng: Generator, mean: float) -> int:
    """Return a random count of at least one, with this mean."""
    return int(rng.geometric(1 / mean))


def _sinus_arrhythmia(rng: Generator) -> Iterator[Beats]:
    """Yield sinus arrhythmia, at times with dropped beats. The P wave never changes."""
    node, dropped = _SinusNode(rng, log_uniform(rng, 0.4, 1.5), 0.2), rng.choice([0, 0, 0, 0.1])
    while True:
        yield [(rr_s * (1.95 if rng.random() < dropped else 1), "s") for rr_s, _ in node.beats(20)]


def _spells_of_block(rng: Generator) -> Iterator[Beats]:
    """Yield sinus rhythm with spells of bundle-branch block, and some ventricular beats."""
    node, ectopy = _SinusNode(rng), rng.choice([0, 0, 0.3])
    while True:
        for kind in rng.permutation(["s", "S"]):
            for _ in range(_some(rng, 6)):
                yield node.beats(10, kind)
                if rng.random() < ectopy:
                    yield [(0.62 * node.rr_s, "v"), (1.38 * node.rr_s, kind)]


def _atrial_ectopy(rng: Generator) -> Iterator[Beats]:
    """Yield atrial ectopy, from single premature beats to long runs, at any sinus rate."""
    node = _SinusNode(rng, None if rng.random() < 0.8 else rng.uniform(1.2, 2.1))
    atrial_s = np.clip(node.rr_s * rng.uniform(0.42, 0.86), 0.32, 0.95)
    run, rest = rng.choice([1, 1, 1, 1.3, 2, 3, 6, 20]), rng.choice([1, 1.5, 4, 8, 20])
    jitter, kind = log_uniform(rng, 0.015, 0.1), rng.choice(["a", "j"], p=[0.9, 0.1])
    while True:
        yield _run(rng, kind, atrial_s, _some(rng, run), jitter)
        yield [(node.rr_s * rng.uniform(0.98, 1.35), "s"), *node.beats(_some(rng, rest) - 1)]


def _paroxysms(rng: Generator) -> Iterator[Beats]:
    node, kind = _SinusNode(rng, rng.uniform(0.62, 1.1)), rng.choice(["a", "j"])
    fast_s = min(rng.uniform(0.3, 0.56), 0.72 * node.rr_s)
    while True:
        yield node.beats(rng.integers(35, 70))
        yield _run(rng, kind, fast_s, rng.integers(10, 250), 0.015)
        yield [(node.rr_s * rng.uniform(1, 1.5), "s")]


def _escapes(rng: Generator) -> Iterator[Beats]:
    node, kind = _SinusNode(rng, rng.uniform(0.7, 1.2)), rng.choice(["j", "j", "v"])
    escape_s = max(node.rr_s * rng.uniform(1.1, 1.7), 1.05)
    while True:
        yield node.beats(_some(rng, 20))
        yield _run(rng, "a", 0.65 * node.rr_s, int(rng.random() < 0.4), 0.1)
        yield _run(rng, kind, escape_s, _some(rng, 2.5), 0.02)


def _fibrillation(rng: Generator) -> Iterator[Beats]:
    node, mean_s = _SinusNode(rng), log_uniform(rng, 0.38, 1.2)
    spread, ectopy = rng.uniform(0.12, 0.3), rng.choice([0, 0.04, 0.15])
    coupling_s = min(rng.uniform(0.4, 0.62), mean_s)
    while True:
        for _ in range(rng.integers(40, 400)):
            if rng.random() < ectopy:
                yield [(coupling_s * rng.normal(1, 0.05), "v"), (mean_s * rng.uniform(1, 1.6), "f")]
            yield [(mean_s * rng.lognormal(0, spread), "f")]
        yield node.beats(rng.integers(20, 100))


def _flutter(rng: Generator) -> Iterator[Beats]:
    cycle_s, odds = rng.uniform(0.19, 0.26), rng.dirichlet([0.6, 0.4, 0.6, 0.1])
    while True:
        yield _run(rng, "l", cycle_s * rng.choice([2, 3, 4, 5], p=odds), 1)
        yield _run(rng, "v", 2.2 * cycle_s, int(rng.random() < 0.02), 0.1)


def _ventricular_ectopy(rng: Generator) -> Iterator[Beats]:
    """Yield single V beats, bigeminy, salvos or idioventricular rhythm. V may predominate."""
    node = _SinusNode(rng)
    ectopic_s = max(node.rr_s * rng.uniform(0.45, 0.95), 0.34)
    run, rest = rng.choice([1, 1, 1, 1.5, 3, 25]), rng.choice([1, 2, 6, 15])
    interpolated = node.rr_s - ectopic_s > 0.42 and run == 1 and rng.random() < 0.5
    after_s = 1.08 * node.rr_s - ectopic_s if interpolated else 2 * node.rr_s - ectopic_s
    while True:
        yield _run(rng, "v", ectopic_s, _some(rng, run), 0.04)
        yield [*_run(rng, "s", after_s, 1, 0.04), *node.beats(_some(rng, rest) - 1)]


def _ventricular_tachycardia(rng: Generator) -> Iterator[Beats]:
    node, fast_s = _SinusNode(rng, rng.uniform(0.6, 1.1)), rng.uniform(0.28, 0.52)
    while True:
        yield node.beats(rng.choice([0, 0, 25, 40, 80]))
        yield _run(rng, "v", fast_s, rng.integers(20, 250), 0.02)


def _fusions(rng: Generator) -> Iterator[Beats]:
    node = _SinusNode(rng, rng.uniform(0.52, 1.1))
    while True:
        fused = rng.random() < 0.5
        share = rng.uniform(0.94, 1) if fused else rng.uniform(0.7, 0.92)
        yield [(node.rr_s * share, "m" if fused else "v"), (node.rr_s * (2 - share), "s")]
        yield node.beats(_some(rng, 5))


def _pacing(rng: Generator) -> Iterator[Beats]:
    paced_s, own = 60 / rng.uniform(50, 95), rng.choice([0, 0, 0.1, 0.4])
    node, tracks = _SinusNode(rng, paced_s), rng.random() < 0.35
    while True:
        yield node.beats(3, "d") if tracks else _run(rng, "p", paced_s, 3, 0.001)
        if rng.random() < own:
            kind = rng.choice(["s", "f", "v"])
            yield _run(rng, kind, paced_s * rng.uniform(0.6, 0.9), 1 if kind == "v" else 4)


MADE_UP: dict[Callable[[Generator], Iterator[Beats]], float] = {
    _sinus_arrhythmia: 5,
    _spells_of_block: 1.8,
    _atrial_ectopy: 6,
    _paroxysms: 1.4,
    _escapes: 1,
    _fibrillation: 4,
    _flutter: 1,
    _ventricular_ectopy: 3,
    _ventricular_tachycardia: 1.6,
    _fusions: 0.7,
    _pacing: 1.3,
}
