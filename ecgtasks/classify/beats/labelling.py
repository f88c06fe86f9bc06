"""From a block's signal and beats to their classes and morphology clusters."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgtasks.classify.beats.features import Features, measure
from ecgtasks.classify.beats.groups import BlockBeats, group_block
from ecgtasks.classify.beats.series import MOST_LEADS, prepare
from ecgtasks.classify.beats.traits import beat_traits
from ecgtasks.classify.result import BEAT_CLASSES
from ecgtasks.core.arrays import Floats, Mask
from ecgtasks.core.network import Layers, MembersOf, Network, load_ensemble, softmax
from ecgtasks.core.trace import Trace
from ecgtasks.detect.result import Detection

MODEL = Path(__file__).with_name("classes.npz")
STRIP_MODEL = Path(__file__).with_name("strips.npz")  # the same layout, for resting strips
OUTPUTS = "NSVFPX"  # P is paced and X is no beat at all; EC57 calls both Q
PACED = OUTPUTS.index("P")
STRIP_OUTPUTS = len(OUTPUTS) + 1  # the last is the log odds that any chamber is paced
WIDTH = 64
DILATIONS = (1, 2, 4, 3)  # of the layers that read along the beats
LONGEST_STRIP_S, FEWEST_STRIP_LEADS = 30, 8
STRIP_BEATS, HOLTER_BEATS = 30, 100
# Training has many ventricular patients and few paced ones, so it leans to V between the two.
PACED_ODDS = 10


def label_beats(
    trace: Trace, detection: Detection, members_of: MembersOf = load_ensemble
) -> BlockBeats:
    """Classify the beats of a block, and cluster them by morphology.

    Parameters
    ----------
    trace
        The block's uncleaned signal.
    detection
        The beats of this signal.
    members_of
        Gives the networks to ask of each model file; by default, all of them.

    Returns
    -------
    BlockBeats
        With a row for each beat of `detection`.
    """
    if not len(detection.beats):
        return BlockBeats.empty(trace.signal_mv.shape[1])
    series = prepare(trace, detection)
    features = measure(series, trace)
    is_strip = is_resting_strip(trace, features)
    members = members_of(STRIP_MODEL if is_strip else MODEL)
    hidden = [read_beats(member, features) for member in members]
    outputs, is_paced = (strip_chances if is_strip else general_chances)(members, hidden)
    probabilities = np.column_stack([outputs[:, :PACED], outputs[:, PACED:].sum(axis=1)])
    labels = np.array(list(BEAT_CLASSES))[probabilities.argmax(axis=1)]
    groups, shapes_mv = group_block(trace.level_mv, series, labels)
    traits = beat_traits(probabilities, series.dominant, hidden[0])
    return BlockBeats(labels, groups, shapes_mv, probabilities, is_paced, traits)


def is_resting_strip(trace: Trace, features: Features) -> bool:
    """Return whether a block is a short record of many leads, which has a model of its own."""
    samples, leads = trace.signal_mv.shape
    is_short = samples <= LONGEST_STRIP_S * trace.fs_hz
    return is_short and leads >= FEWEST_STRIP_LEADS and len(features.trust) == MOST_LEADS


def strip_chances(members: Sequence[Network], hidden: Sequence[Floats]) -> tuple[Floats, Mask]:
    """Return beats x the probabilities of OUTPUTS, and which beats are paced in any chamber.

    `hidden` holds each member's `read_beats`.
    """
    pairs = zip(members, hidden, strict=True)
    logits = np.mean([read_along(*pair, outputs=STRIP_OUTPUTS) for pair in pairs], axis=0)
    return softmax(logits[:, :-1]), logits[:, -1] > 0


def general_chances(members: Sequence[Network], hidden: Sequence[Floats]) -> tuple[Floats, Mask]:
    """Return beats x the probabilities of OUTPUTS, and which beats are paced in the ventricle.

    Ectopy is rarer in short records than in Holters, so each has its own offsets to the logits.
    """
    long = np.float32(np.interp(len(hidden[0]), (STRIP_BEATS, HOLTER_BEATS), (0, 1)))
    logits = [
        read_along(member, beats) + np.array([1 - long, long]) @ member.arrays["offsets"]
        for member, beats in zip(members, hidden, strict=True)
    ]
    chances = softmax(sum(logits[1:], logits[0]) / len(members))
    broad = [OUTPUTS.index("V"), PACED]
    odds = chances[:, broad] * np.array([1, PACED_ODDS], np.float32)
    chances[:, broad] = odds * (chances[:, broad].sum(axis=1) / odds.sum(axis=1))[:, None]
    is_q = chances[:, PACED:].sum(axis=1) > chances[:, :PACED].max(axis=1)
    return chances, is_q & (chances[:, PACED] > chances[:, PACED + 1])


def read_beats(layers: Layers, features: Features) -> Any:
    """Run the network's first half on each beat's own features, giving beats x WIDTH.

    Every lead passes through the same layers, and each channel averages the leads with weights
    of its own, so their number and order do not matter.
    """
    leads = layers.rectify(layers.convolve("lead", features.of_leads, WIDTH))
    leads = layers.rectify(layers.convolve("lead_out", leads, 2 * WIDTH))
    weights = features.trust * (leads[..., WIDTH:] + 0.2)
    shape = (leads[..., :WIDTH] * weights).sum(0) / weights.sum(0)
    timing = layers.rectify(layers.convolve("timing", features.of_beats, WIDTH))
    beats = layers.convolve("shape", shape, WIDTH) + layers.convolve("timing_out", timing, WIDTH)
    return layers.residual("joint", beats)


def read_along(layers: Layers, beats: Any, present: Any = None, outputs: int = len(OUTPUTS)) -> Any:
    """Run the second half, which sees ten beats to each side, giving the logits of OUTPUTS.

    Training lays many strips end to end, and `present` is 0 in the gaps between them.
    """
    for number, dilation in enumerate(DILATIONS):
        beats = layers.residual(f"along_{number}", beats, 3, dilation)
        beats = beats if present is None else beats * present
    return layers.convolve("head", layers.rectify(beats), outputs)
