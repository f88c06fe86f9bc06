"""The torch side of `ecgtasks.core.network`: the same layers, to be trained."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional

from ecgtasks.core.network import Network

WARM_UP_STEPS = 50
REPORTS = 20


class TorchLayers(dict[str, Tensor]):
    """Weights by name, as outputs x inputs. Each layer is made when a layout first asks for it."""

    @classmethod
    def starting_from(cls, network: Network) -> "TorchLayers":
        """Return the layers of a trained network, to be trained further."""
        return cls(
            (name, torch.tensor(a.reshape(-1, a.shape[-1]).T.copy() if a.ndim > 1 else a))
            for name, a in network.arrays.items()
        )

    def rectify(self, x: Tensor) -> Tensor:
        return x.relu()

    def residual(self, name: str, x: Tensor, taps: int = 1, dilation: int = 1) -> Tensor:
        return x + self.convolve(name, x.relu(), x.shape[-1], taps, dilation)

    def convolve(
        self, name: str, x: Tensor, width: int, taps: int = 1, dilation: int = 1, stride: int = 1
    ) -> Tensor:
        if f"weights_{name}" not in self:
            inputs = taps * x.shape[-1]
            self[f"weights_{name}"] = 0.8 / inputs**0.5 * torch.randn(width, inputs)
            self[f"bias_{name}"] = torch.zeros(width)
        weights, bias = self[f"weights_{name}"], self[f"bias_{name}"]
        if taps == stride == 1:
            return functional.linear(x, weights, bias)
        # As a two-dimensional convolution with its channels last, which is the fastest on a CPU.
        kernel = weights.view(width, 1, taps, -1).permute(0, 3, 1, 2)
        images = x.reshape(-1, 1, *x.shape[-2:]).permute(0, 3, 1, 2)
        margin = ((taps - 1) * dilation + 1 - stride) // 2
        out = functional.conv2d(images, kernel, bias, (1, stride), (0, margin), (1, dilation))
        return out.permute(0, 2, 3, 1).reshape(*x.shape[:-2], -1, width)

    def network(self) -> Network:
        """Return the layers as a Network, at the half precision that `save_model` keeps."""
        return Network(
            {name: w.detach().half().float().numpy().T.copy() for name, w in self.items()}
        )


def half_precision() -> torch.autocast:
    """Return a context in which layers run in bfloat16, on a processor where that is faster."""
    return torch.autocast("cpu", enabled=bool(torch.cpu.get_capabilities().get("avx512_bf16")))


def fit(
    layers: TorchLayers,
    losses: Callable[[int], Tensor],
    steps: int,
    learning_rate: float = 0.006,
    weight_decay: float = 0.02,
) -> None:
    """Lower the sum of `losses(step)`, which draws a batch and runs the layout on `layers`.

    Hidden layers use Muon, which needs far fewer steps than Adam. Biases, and layers with "head"
    in their name, use Adam.
    """
    torch.manual_seed(0)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    recent = 0 * losses(0).detach()  # makes the layers
    hidden = {name for name, w in layers.items() if w.ndim == 2 and "head" not in name}
    matrices = [w.requires_grad_() for name, w in layers.items() if name in hidden]
    others = [w.requires_grad_() for name, w in layers.items() if name not in hidden]
    momenta = [torch.zeros_like(w) for w in matrices]
    adam = torch.optim.Adam(others, fused=True)
    between_reports = max(steps // REPORTS, 1)
    for step in range(1, steps + 1):
        rate = learning_rate * min(step / WARM_UP_STEPS, 1, 1.4 * (1 - (step - 1) / steps))
        parts = losses(step)
        parts.sum().backward()
        torch.nn.utils.clip_grad_norm_(layers.values(), 1.0)
        adam.param_groups[0]["lr"] = rate / 2
        adam.step()
        for weights, momentum in zip(matrices, momenta, strict=True):
            _muon_step(weights, momentum, rate, weight_decay)
        for weights in layers.values():
            weights.grad = None
        recent += parts.detach()
        if step % between_reports == 0:
            print(f"step {step} of {steps}: {(recent / between_reports).numpy().round(4)}")
            recent.zero_()


@torch.no_grad()
def _muon_step(weights: Tensor, momentum: Tensor, rate: float, weight_decay: float) -> None:
    """Take one step of Jordan et al.'s Muon optimiser.

    Torch's own Muon works in bfloat16, which most CPUs only emulate.
    """
    if weights.grad is None:
        return
    update = weights.grad.lerp(momentum.lerp_(weights.grad, 0.05), 0.95)
    outputs, inputs = weights.shape
    update = (update.T if outputs > inputs else update) / (update.norm() + 1e-7)
    for _ in range(5):  # Newton-Schulz steps towards the nearest orthogonal matrix
        gram = update @ update.T
        mix = torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        update = torch.addmm(update, mix, update, beta=3.4445)
    weights.mul_(1 - rate * weight_decay)
    weights.sub_(
        update.T if outputs > inputs else update, alpha=rate * max(outputs / inputs, 1) ** 0.5
    )
