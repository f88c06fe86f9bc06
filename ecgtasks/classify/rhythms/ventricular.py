"""What the ventricles do in each quarter of a second, judged from the waveform without beats."""

from enum import IntEnum
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ecgtasks.classify.rhythms.ensemble import MODELS, over_leads
from ecgtasks.core.arrays import Floats, Mask
from ecgtasks.core.network import Layers, Network, refine, softmax
from ecgtasks.core.trace import TRACE_HZ

MODEL = MODELS / "ventricular.npz"
FRAME_HZ = 4
FRAME = TRACE_HZ // FRAME_HZ  # samples
STEPS = 4  # of the network's input in one frame
REACH = 22  # frames that the network sees to each side
CHUNK = 600  # frames run at once; their activations stay in the processor's cache
LEVEL_FRAMES = 17
QUIET_MV = 0.02  # a trace is not magnified beyond this, so that asystole stays small
AMPLE_MV = 0.2  # above this the network is not told the level, which differs between recorders
PLAIN = 0.98  # where the first member is so sure that it sees nothing grave, no other is asked


class State(IntEnum):
    """What the ventricles do in a frame."""

    BEATS = 0  # conducted or paced beats, and single ventricular ones
    RUN = 1  # ventricular beats in a row
    FIBRILLATION = 2  # or flutter
    STANDSTILL = 3
    ARTEFACT = 4


def network_input(waves: Floats) -> Floats:
    """Return ... x steps x (samples scaled to their local level, the log of that level)."""
    frames = waves[..., : waves.shape[-1] // FRAME * FRAME].reshape(*waves.shape[:-1], -1, FRAME)
    power = uniform_filter1d(np.einsum("...s,...s->...", frames, frames) / FRAME, LEVEL_FRAMES)
    level = np.sqrt(np.maximum(power, 0) + QUIET_MV**2)[..., None, None]
    inputs = np.empty((*power.shape, STEPS, FRAME // STEPS + 1), np.float32)
    inputs[..., :-1] = frames.reshape(*power.shape, STEPS, -1) / level
    inputs[..., -1:] = np.log(np.minimum(level, AMPLE_MV) / AMPLE_MV)
    return inputs.reshape(*waves.shape[:-1], -1, inputs.shape[-1])


def forward(layers: Layers, inputs: Any) -> Any:
    """Return each frame's logits of each State. Each lead is read alone, then all together."""
    x = layers.rectify(layers.convolve("stem", inputs, 32, taps=3))
    x = refine(layers, "complex", layers.convolve("halve", x, 32, taps=4, stride=2), (1,))
    x = layers.convolve("frame", layers.rectify(x), 32, taps=4, stride=2)
    x = over_leads(layers, layers.rectify(refine(layers, "lead", x, (1, 2, 4))))
    x = refine(layers, "rhythm", layers.convolve("join", x, 48), (1, 3, 8))
    return layers.convolve("head", layers.rectify(x), len(State))


def state_chances(waves: Floats, doubtful: Mask, members: tuple[Network, ...]) -> Floats:
    """Return frames x the probability of each State. Frames not in doubt are BEATS."""
    chances = np.zeros((len(doubtful), len(State)), np.float32)
    chances[:, State.BEATS] = 1
    if not doubtful.any():
        return chances
    inputs = network_input(waves)
    first = _logits(inputs, doubtful, members[0])
    chances[doubtful] = softmax(first)
    grave = doubtful & (chances[:, [State.BEATS, State.ARTEFACT]].sum(axis=1) < PLAIN)
    if grave.any():
        others = [_logits(inputs, grave, member) for member in members[1:]]
        chances[grave] = softmax(np.mean([first[grave[doubtful]], *others], axis=0))
    return chances


def _logits(inputs: Floats, wanted: Mask, network: Network) -> Floats:
    """Return the logits of the `wanted` frames only.

    Their stretches are run end to end, each with the frames that it needs to see.
    """
    needed = maximum_filter1d(wanted, 2 * REACH + 1)
    inputs = inputs[:, needed.repeat(STEPS)]
    pieces = []
    for start in range(0, inputs.shape[1] // STEPS, CHUNK):
        first = max(start - REACH, 0)
        logits = forward(network, inputs[:, first * STEPS : (start + CHUNK + REACH) * STEPS])
        pieces.append(logits[start - first : start - first + CHUNK])
    return np.concatenate(pieces)[wanted[needed]]
