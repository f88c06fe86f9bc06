"""The network that marks a template.

Every lead passes through the same first layers and the leads are then pooled, so their number,
order and gain do not matter. For each mark, the result is a distribution over the samples.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.arrays import Floats, arcsinh
from ecgtasks.core.network import Layers, Network, load_network, softmax
from ecgtasks.delineate.result import MARKS
from ecgtasks.delineate.templates import AFTER, BEFORE, TINY

MODEL = Path(__file__).with_name("waves.npz")
SAMPLES = BEFORE + AFTER
STEPS = np.arange(SAMPLES, dtype=np.float32)
NEAR = 10  # samples; a mark is the mean of its distribution this near to the median


@dataclass(frozen=True)
class TemplateMarks:
    """The network's marks of some templates."""

    positions: Floats  # templates x MARKS, in samples of the template
    spreads: Floats  # the mean distance of each distribution from its mark, in samples
    p_chance: Floats  # that the template has a P wave


def trained_network() -> Network:
    return load_network(MODEL)


def network_inputs(shapes_mv: Floats, readable: NDArray[np.bool_]) -> tuple[Floats, Floats, Floats]:
    """Return each lead's level and slope, its share in the pooling, and the time from the beat."""
    shares = (readable / np.maximum(readable.sum(axis=1, keepdims=True), 1)).astype(np.float32)
    heights = np.ptp(shapes_mv[..., BEFORE - 16 : BEFORE + 48], axis=-1)
    scales = np.hypot(heights, (heights * shares).sum(axis=1, keepdims=True) / 4) + TINY
    levels = shapes_mv / scales[..., None]
    levels -= np.sort(levels[..., ::4])[..., SAMPLES // 8, None]
    slopes = np.diff(levels, prepend=levels[..., :1])
    # The arcsinh lets a P wave count beside a QRS that is twenty times as tall.
    leads = arcsinh(np.stack([12 * levels, 80 * slopes], axis=-1))
    offsets = STEPS[::2, None] - BEFORE
    clock = np.hstack([offsets / 40, 2 * np.tanh(offsets / 10)])
    return leads, shares[..., None, None], clock


def forward(layers: Layers, leads: Any, shares: Any, clock: Any) -> tuple[Any, Any]:
    """Return the logits of each mark's place, and those of there being a P wave.

    The first are templates x MARKS x samples.
    """

    def layer(name: str, x: Any, width: int, taps: int = 3, **spacing: int) -> Any:
        return layers.rectify(layers.convolve(name, x, width, taps, **spacing))

    x = layer("lead_0", leads, 24, 8, stride=2)
    x = x + layer("lead_1", x, 24)
    x = layer("lead_2", x, 24, dilation=2)
    mean, power = (x * shares).sum(1), (x * x * shares).sum(1)
    fine = layers.rectify(
        layers.convolve("mean", mean, 32)
        + layers.convolve("power", (power + 1e-3) ** 0.5, 32)
        + layers.convolve("clock", clock, 32)
    )
    x = layer("down", fine, 48, 4, stride=2)
    for number, dilation in enumerate((1, 2, 4, 8, 3)):
        x = x + layer(f"coarse_{number}", x, 48, dilation=dilation)
    p_wave = layers.convolve("p_head", layer("p", x, 16, 1), 1)[..., 0].sum(1) / 8
    x = fine + layers.convolve("up", x, 64).reshape(fine.shape)
    x = x + layer("fine_0", x, 32)
    x = x + layer("fine_1", x, 32, dilation=2)
    places = layers.convolve("head", x, 2 * len(MARKS)).reshape(-1, SAMPLES, len(MARKS))
    return places.swapaxes(1, 2), p_wave


def mark_templates(
    network: Network, shapes_mv: Floats, readable: NDArray[np.bool_]
) -> TemplateMarks:
    """Mark templates x leads x samples, using each one's readable leads."""
    places, p_wave = forward(network, *network_inputs(shapes_mv, readable))
    chances = softmax(np.ascontiguousarray(places))
    medians = (chances.cumsum(axis=-1) < 0.5).sum(axis=-1, keepdims=True)
    near = chances * (np.abs(STEPS - medians) <= NEAR)
    positions = near @ STEPS / near.sum(axis=-1)
    spreads = (chances * np.abs(STEPS - positions[..., None])).sum(axis=-1)
    return TemplateMarks(positions, spreads, (1 + np.tanh(p_wave / 2)) / 2)
