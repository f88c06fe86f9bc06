"""Tell an ECG from the other signals that get labelled as one: pulse, breathing, EEG and noise.

To the other networks a pulse wave is ventricular tachycardia, an EEG is fibrillation and breathing
is asystole. This one was taught that real arrests are ECG, and those look-alikes are not.
"""

from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from math import ceil
from typing import Any

import numpy as np

from ecgtasks.classify.result import Episode, Labelling
from ecgtasks.classify.rhythms.ensemble import MODELS
from ecgtasks.core.arrays import Floats, Mask
from ecgtasks.core.network import Layers, MembersOf, refine, softmax
from ecgtasks.core.spans import union, without
from ecgtasks.core.trace import TRACE_HZ, Trace
from ecgtasks.detect import Detection

MODEL = MODELS / "not_ecg.npz"
WINDOW_S, SHORTEST_S = 10, 4
WINDOWS_AT_ONCE = 12  # spread over the block; the rest are read only if none of these is plain
STEP = 8  # samples in one step of the network's input
SHRINKING = 8  # steps in one of its last layer
QUIET_MV = 0.005  # a window is not magnified beyond this
AMPLE_MV = 0.1  # above this the network is not told the size, which may be in any unit
PLAIN = 0.99  # one window that shows beats or an arrest so surely makes its whole block an ECG
PLAIN_TO_ONE = 0.995  # the same, for the first member alone
# A signal is no ECG only if that is likelier than not, and fibrillation is unlikely.
LEAST_ECG, LEAST_FIBRILLATION = 0.5, 0.2
FEWEST_BPM, BEATING_ODDS = 20, 10  # detected beats at this rate multiply the odds of an ECG
UNDOUBTED = 0.8  # under this chance of being an ECG, an alarm says what else the signal may be
ALARMS = ("ventricular_fibrillation", "ventricular_tachycardia", "asystole")


class SignalKind(IntEnum):
    """What a signal shows. The first three are ECG."""

    BEATS = 0
    FIBRILLATION = 1  # or ventricular tachycardia
    STANDSTILL = 2
    PULSE = 3
    BREATHING = 4
    BRAIN = 5
    NOISE = 6


ACTIVE, ECG = slice(0, 2), slice(0, 3)  # of the SignalKinds
LOOK_ALIKES = {
    SignalKind.PULSE: "a pulse or pressure wave",
    SignalKind.BREATHING: "breathing",
    SignalKind.BRAIN: "an EEG or eye movements",
    SignalKind.NOISE: "noise or a test signal",
}


def network_input(windows_mv: Floats) -> Floats:
    """Return windows x steps x (scaled samples, scaled slopes, the log size of each)."""
    levels = windows_mv - windows_mv.mean(axis=-1, keepdims=True)
    slopes = 4 * np.diff(levels, prepend=levels[:, :1])
    columns = []
    for values in (levels, slopes):
        size = np.hypot(values.std(axis=-1), QUIET_MV)[:, None, None]
        steps = np.arcsinh(values.reshape(len(values), -1, STEP) / size)
        log_size = np.log(np.minimum(size, AMPLE_MV) / AMPLE_MV)
        columns += [steps, np.broadcast_to(log_size, (*steps.shape[:2], 1))]
    return np.concatenate(columns, axis=-1, dtype=np.float32)


def forward(layers: Layers, inputs: Any) -> Any:
    """Return the logits of each SignalKind, for each window."""
    x = layers.convolve("stem", inputs, 32, taps=3)
    for number in range(3):
        x = layers.convolve(f"halve_{number}", layers.rectify(x), 32, taps=4, stride=2)
    x = layers.rectify(refine(layers, "rhythm", x, (1, 2)))
    return layers.convolve("head", x, len(SignalKind)).mean(-2)


def source_chances(trace: Trace, members_of: MembersOf) -> Floats | None:
    """Return the probability of each SignalKind, in the lead of a block that is most like an ECG.

    The result is None if the block is too short or too empty to tell.
    """
    members, by_lead = members_of(MODEL), []
    for lead_mv, dead in zip(trace.resampled_mv, trace.dead, strict=True):
        windows_mv = _live_windows(lead_mv, dead)
        if not len(windows_mv):
            continue
        # One window and one member settle nearly every record, at little cost.
        first = softmax(forward(members[0], network_input(windows_mv[:1])))[0]
        if first[ACTIVE].sum() > PLAIN_TO_ONE:
            return first
        seen = []
        turns = ceil(len(windows_mv) / WINDOWS_AT_ONCE)
        for turn in range(turns):
            inputs = network_input(windows_mv[turn::turns])
            seen.append(np.mean([forward(member, inputs) for member in members], axis=0))
            surest = max(softmax(seen[-1]), key=lambda chances: chances[ACTIVE].sum())
            if surest[ACTIVE].sum() > PLAIN:
                return surest
        by_lead.append(softmax(np.concatenate(seen).mean(axis=0)))
    return max(by_lead, key=lambda chances: (may_be_ecg(chances), chances[ECG].sum()), default=None)


def with_beats_heeded(chances: Floats, detection: Detection, fs_hz: float) -> Floats:
    """Return the chances, with more weight on ECG if the detector found a heartbeat.

    A noisy ECG looks much like an EEG to this network. A pulse fools the detector, so its beats
    count for nothing there.
    """
    is_beating = 60 * len(detection.beats) * fs_hz / len(detection.quality) >= FEWEST_BPM
    if not is_beating or chances.argmax() == SignalKind.PULSE:
        return chances
    odds = chances.copy()
    odds[SignalKind.BEATS] *= BEATING_ODDS
    return odds / odds.sum()


def may_be_ecg(chances: Floats) -> bool:
    """Return whether a block with these chances of each SignalKind must be analysed as an ECG."""
    may_fibrillate = chances[SignalKind.FIBRILLATION] >= LEAST_FIBRILLATION
    return bool(may_fibrillate or chances[ECG].sum() >= LEAST_ECG)


def with_verdict(labelling: Labelling, blocks: Sequence[Floats], n_samples: int) -> Labelling:
    """Return the labelling with what the record's signal is, and emptied if it is no ECG.

    `blocks` holds each block's chances. One that may be an ECG is enough to keep every label.
    """
    if not blocks:
        return labelling
    chances = np.mean(blocks, axis=0)
    likeliest = max(LOOK_ALIKES, key=lambda source: chances[source])
    ecg_chance = round(float(chances[ECG].sum()), 2)
    labelling = replace(labelling, ecg_chance=ecg_chance, resembles=LOOK_ALIKES[likeliest])
    if any(map(may_be_ecg, blocks)):
        return labelling
    of_beats = ("samples", "offsets", "labels", "paced", "groups", "evidence", "traits")
    return replace(
        labelling,
        **{name: getattr(labelling, name)[:0] for name in (*of_beats, "shapes", "fibrillation")},
        noisy=without(union([0, n_samples]), labelling.no_signal),
        not_ecg=True,
    )


def with_doubts(episodes: list[Episode], labelling: Labelling) -> tuple[list[Episode], str]:
    """Return the episodes, with no alarm surer than that the signal is an ECG, and a warning."""
    chance, other = labelling.ecg_chance, labelling.resembles
    if labelling.not_ecg:
        return episodes, (
            f"this does not look like an ECG but like {other}, so no beats or episodes were "
            "looked for (if it is an ECG, turn off the setting classify.check_ecg)"
        )
    if chance >= UNDOUBTED or not any(episode.kind in ALARMS for episode in episodes):
        return episodes, ""
    doubted = [
        replace(one, confidence=min(one.confidence, chance))
        if one.kind in ALARMS and one.confidence is not None
        else one
        for one in episodes
    ]
    return doubted, (
        f"the alarm is in doubt: the signal also looks like {other}, and the chance that it is "
        f"an ECG is about {chance:.0%}"
    )


def _live_windows(lead_mv: Floats, dead: Mask) -> Floats:
    """Return windows x samples that cover the lead, without those that are mostly dead."""
    unit = STEP * SHRINKING
    length = min(WINDOW_S * TRACE_HZ, len(lead_mv) // unit * unit)
    if length < SHORTEST_S * TRACE_HZ:
        return np.empty((0, 0), np.float32)
    starts = np.linspace(0, len(lead_mv) - length, -(-len(lead_mv) // length)).astype(np.int64)
    if dead.any():
        scale = len(dead) / len(lead_mv)
        starts = starts[
            [dead[int(s * scale) : int((s + length) * scale)].mean() < 0.5 for s in starts]
        ]
    return np.lib.stride_tricks.sliding_window_view(lead_mv, length)[starts]
