"""The detector's network: its input and its layout.

Each lead is read alone, the leads are averaged with weights that the network sets for each frame,
and the average is read again with a reach of some three seconds, enough to use the rhythm.
"""

from dataclasses import dataclass
from math import e, log
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d
from scipy.special import expit

from ecgtasks.core.arrays import Floats, arcsinh
from ecgtasks.core.compiled import compiled_fast
from ecgtasks.core.network import Layers, load_network, refine
from ecgtasks.core.trace import TRACE_HZ

MODEL = Path(__file__).with_name("fusion.npz")
FRAME = 4  # samples
FRAME_HZ = TRACE_HZ // FRAME
POOL = 4  # frames in one step of the layers that see far
WIDTH = 32
SCALE_STEP = 32  # samples that share one scale; inputs are a whole number of these
SMALLEST_SCALE_MV = 0.04  # so that a quiet trace is not blown up into beats
LARGE_MV = 4.0  # all larger scales look alike, so a wrong unit does no harm
REACH = 4 * FRAME_HZ  # no output depends on frames further off
CHUNK = 128 * FRAME_HZ  # frames run at once; their activations stay in the processor's cache


@dataclass(frozen=True)
class Evidence:
    """Probabilities for each frame."""

    beat: Floats  # that a QRS is centred within about 55 ms
    unreadable: Floats  # that noise would hide a beat here
    trust: Floats  # leads x frames: that the lead shows the heart clearly


def network_input(waves_mv: Floats, live: NDArray[np.bool_]) -> Floats:
    """Return leads x frames x (scaled samples, the log of the scale, whether it is live).

    The scale is the height of nearby beats. It is a median, so it follows a change of gain at
    once and ignores a jolt. The network is told it, since size helps to tell a P wave from a QRS.
    """
    steps = waves_mv.reshape(len(waves_mv), -1, SCALE_STEP)
    tallest = maximum_filter1d(_tallest(steps), 9)
    log_scale = uniform_filter1d(np.log(median_filter(tallest, (1, 21)) + SMALLEST_SCALE_MV), 3)
    frames = np.empty((*live.shape, FRAME + 2), np.float32)
    scaled = arcsinh(steps * (3 * np.exp(-log_scale))[..., None])
    frames[..., :FRAME] = scaled.reshape(*live.shape, FRAME)
    frames[..., FRAME] = 0.5 * log_scale.clip(max=log(LARGE_MV)).repeat(SCALE_STEP // FRAME, axis=1)
    frames[..., FRAME + 1] = 1
    if not live.all():
        frames[~live] = 0
    return frames


@compiled_fast
def _tallest(steps: Floats) -> Floats:
    """Return the largest absolute value in each step of each lead."""
    tallest = np.zeros(steps.shape[:2], np.float32)
    for lead, step in np.ndindex(tallest.shape):
        for value in steps[lead, step]:
            tallest[lead, step] = max(tallest[lead, step], abs(value))
    return tallest


def forward(layers: Layers, frames: Any) -> tuple[Any, Any]:
    """Return each frame's logits of (beat, unreadable), and each lead's (weight, trust, beat).

    Training runs this same function on torch's arrays.
    """
    leads = layers.convolve("stem", frames, WIDTH, taps=5)
    leads = refine(layers, "lead", leads, (1, 2))
    leads = layers.rectify(_add_context(layers, "lead_context", leads, WIDTH, (1, 2, 4)))
    by_lead = layers.convolve("lead_head", leads, 3)
    weights = e ** by_lead[..., :1].clip(-15, 15) * (frames[..., -1:] + 1e-18)
    fused = (leads * (weights / weights.sum(-3)[..., None, :, :])).sum(-3)
    fused = layers.convolve("join", fused, WIDTH, taps=3)
    fused = _add_context(layers, "rhythm", fused, 48, (1, 2, 4, 8, 3))
    fused = refine(layers, "last", fused, (2,))
    return layers.convolve("head", layers.rectify(fused), 2), by_lead


def _add_context(layers: Layers, name: str, x: Any, width: int, dilations: tuple[int, ...]) -> Any:
    """Add to `x` what residual layers see at 1/POOL of its rate, and so from further away."""
    pooled = layers.rectify(x).reshape(*x.shape[:-2], -1, POOL * WIDTH)
    context = refine(layers, name, layers.convolve(f"{name}_down", pooled, width), dilations)
    return x + layers.convolve(f"{name}_up", layers.rectify(context), POOL * WIDTH).reshape(x.shape)


def weigh_evidence(waves_mv: Floats, live: NDArray[np.bool_]) -> Evidence:
    """Run the network over leads x samples, a chunk at a time. `live` is leads x frames."""
    frames = network_input(waves_mv, live)
    count = frames.shape[1]
    fused, trust = np.empty((2, count), np.float32), np.empty(live.shape, np.float32)
    for start in range(0, count, CHUNK):
        first = max(start - REACH, 0)
        logits, by_lead = forward(load_network(MODEL), frames[:, first : start + CHUNK + REACH])
        core = slice(start - first, start - first + CHUNK)
        fused[:, start : start + CHUNK] = logits[core].T
        trust[:, start : start + CHUNK] = by_lead[:, core, 1]
    beat, unreadable = expit(fused)
    return Evidence(beat, unreadable, expit(trust) * live)
