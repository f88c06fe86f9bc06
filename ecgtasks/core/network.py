"""The one runner of learned models: one-dimensional convolutions in numpy.

A network's layout is a plain function of a `Layers` and its input. The product calls it with a
trained `Network`, and training calls the same function with torch's layers, so the two cannot
drift apart. Arrays are ... x steps x channels.

A model file holds `weights_<layer>` (taps x inputs x outputs, or with the first two axes joined)
and `bias_<layer>` for each layer.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from math import prod
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ecgtasks.core.arrays import Floats
from ecgtasks.core.compiled import compiled
from ecgtasks.core.convolution import COLUMNS, convolve


class Layers(Protocol):
    """The operations that numpy and torch do differently.

    Sums, products, slices and `reshape` work alike in both.
    """

    def convolve(
        self, name: str, x: Any, width: int, taps: int = 1, dilation: int = 1, stride: int = 1
    ) -> Any: ...

    def rectify(self, x: Any) -> Any: ...

    def residual(self, name: str, x: Any, taps: int = 1, dilation: int = 1) -> Any: ...


@dataclass(frozen=True)
class Network:
    """Trained layers, by name."""

    arrays: dict[str, NDArray[Any]]
    _layers: dict[str, tuple[Floats, Floats]] = field(default_factory=dict, init=False, repr=False)

    def convolve(
        self, name: str, x: Floats, width: int, taps: int = 1, dilation: int = 1, stride: int = 1
    ) -> Floats:
        """Apply one layer, with zeros beyond both ends. With one tap it is a dense layer.

        Parameters
        ----------
        name
            The layer's name in the model file.
        x
            ... x steps x channels.
        width
            Channels in the result.
        taps, dilation
            How many steps each output reads, and how far apart they are.
        stride
            Steps between outputs. `(taps - 1) * dilation + 1 - stride` must be even.

        Returns
        -------
        ... x (steps // stride) x width.
        """
        return self._apply(name, x, width, taps, dilation, stride, False)

    def residual(self, name: str, x: Floats, taps: int = 1, dilation: int = 1) -> Floats:
        """Return `x + convolve(name, rectify(x), ...)`, computed in one pass."""
        return self._apply(name, x, x.shape[-1], taps, dilation, 1, True)

    def rectify(self, x: Floats) -> Floats:
        """Set what is negative to zero."""
        return _rectified(np.ascontiguousarray(x, np.float32).reshape(-1)).reshape(x.shape)

    def _apply(
        self, name: str, x: Floats, width: int, taps: int, dilation: int, stride: int, adds: bool
    ) -> Floats:
        *batch, steps, channels = x.shape
        weights, bias = self._widened(name)
        weights = weights.reshape(taps, channels, -(-width // COLUMNS) * COLUMNS)
        sequences = np.ascontiguousarray(x, np.float32).reshape(prod(batch), steps, channels)
        out = convolve(sequences, weights, bias, dilation, stride, adds)
        return out[..., :width].reshape(*batch, steps // stride, width)

    def _widened(self, name: str) -> tuple[Floats, Floats]:
        """Return a layer's weights and bias, padded with zeros to a whole number of tiles."""
        if name not in self._layers:
            weights, bias = self.arrays[f"weights_{name}"], self.arrays[f"bias_{name}"]
            both = np.vstack([weights.reshape(-1, len(bias)), bias], dtype=np.float32)
            both = np.ascontiguousarray(np.pad(both, ((0, 0), (0, -len(bias) % COLUMNS))))
            self._layers[name] = both[:-1], both[-1]
        return self._layers[name]

    def __call__(self, x: Floats) -> Floats:
        """Run a plain stack, whose file lists each numbered layer's stride and dilation as `steps`.

        All layers but the last are rectified, and added to their input if they keep its shape.
        """
        steps = self.arrays["steps"].tolist()
        for number, (stride, dilation) in enumerate(steps):
            taps, _, width = self.arrays[f"weights_{number}"].shape
            out = self.convolve(str(number), x, width, taps, dilation, stride)
            if number < len(steps) - 1:
                out = self.rectify(out)
                if out.shape == x.shape:
                    out += x
            x = out
        return x


@cache
def load_network(path: Path) -> Network:
    """Read a model file, once. Weights may be stored at half precision, to halve the file."""
    with np.load(path) as arrays:
        return Network(
            {
                name: np.ascontiguousarray(array, np.float32 if array.dtype.kind == "f" else None)
                for name, array in arrays.items()
            }
        )


@cache
def load_ensemble(path: Path) -> tuple[Network, ...]:
    """Read a model file of several networks. The first axis of each array runs over them."""
    arrays = load_network(path).arrays
    members = zip(*arrays.values(), strict=True)
    return tuple(Network(dict(zip(arrays, member, strict=True))) for member in members)


# Gives the members to ask of a model file. Benchmarks pass those that never saw the patient.
MembersOf = Callable[[Path], tuple[Network, ...]]


def refine(layers: Layers, name: str, x: Any, dilations: tuple[int, ...]) -> Any:
    """Apply a residual layer of three taps for each dilation.

    Together they widen the view by the sum of `dilations` each way.
    """
    for number, dilation in enumerate(dilations):
        x = layers.residual(f"{name}_{number}", x, 3, dilation)
    return x


def softmax(logits: Floats) -> Floats:
    """Turn logits into probabilities along the last axis."""
    odds = np.exp(np.maximum(logits - logits.max(axis=-1, keepdims=True), -30))
    return odds / odds.sum(axis=-1, keepdims=True)


@compiled
def _rectified(x: Floats) -> Floats:
    """Return `np.maximum(x, 0)`, computed three times as fast."""
    out = np.empty_like(x)
    for i in range(len(x)):
        out[i] = np.float32(0) if x[i] < 0 else x[i]
    return out
