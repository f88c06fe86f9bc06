"""Each rhythm model is the mean of four networks, each trained without a quarter of the patients.

The mean holds up better on new patients than one network does. It also lets anyone measure the
shipped weights on patients that they never saw, by asking only the member that left them out.
"""

from pathlib import Path
from typing import Any

from ecgtasks.core.network import Layers

MODELS = Path(__file__).parent / "models"


def over_leads(layers: Layers, x: Any) -> Any:
    """Pool ... x leads x steps x channels over the leads, with learned weights.

    Each channel weighs the leads its own way, so that one can stand for "any lead shows this" and
    another for "all do".
    """
    weights = 2.0 ** layers.convolve("lead_weights", x, x.shape[-1]).clip(-20, 20)
    return (x * weights).sum(-3) / weights.sum(-3)
