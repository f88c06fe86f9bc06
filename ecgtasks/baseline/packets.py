"""The wavelet-packet energy search of Tinati & Mozaffary (2006).

From the signal, step to whichever child node holds more energy, until the node's share of the
energy times its share of the bandwidth is down to the threshold. That node alone, inverted, is
the baseline. The paper leaves the ends open; we mirror them, and divide each node's energy between
its children in proportion, so that the coefficients which mirroring adds are not counted as more.
"""

import numpy as np
import pywt

from ecgtasks.baseline.settings import BaselineSettings
from ecgtasks.core.arrays import Doubles
from ecgtasks.core.stretches import LeadRows, LeadStretch, OneLead


def as_printed(stretch: LeadStretch, settings: BaselineSettings) -> LeadRows:
    """Return the baseline by the paper's search, unchanged.

    On an ECG with little wander it can end in a band of the ECG itself, and subtract that.
    """
    return np.apply_along_axis(_search, 1, stretch.samples_mv, stretch.fs_hz, settings, None)


def guarded(stretch: LeadStretch, settings: BaselineSettings) -> LeadRows:
    """Return the baseline by the paper's search, kept to the band of wander.

    It departs from the paper twice: it never stops above `cutoff_hz`, and never enters a detail
    branch. Where the detail is the stronger child within the band of wander, it takes both.
    """
    samples, wander_hz = stretch.samples_mv, settings.cutoff_hz
    return np.apply_along_axis(_search, 1, samples, stretch.fs_hz, settings, wander_hz)


def _search(
    samples_mv: OneLead, fs_hz: float, settings: BaselineSettings, wander_hz: float | None
) -> OneLead:
    """Return one lead's baseline. With `wander_hz` the search is the guarded one."""
    assert settings.stop_percent is not None
    wavelet = pywt.Wavelet(settings.wavelet)
    node = samples_mv.astype(np.float64)
    energy = 1.0
    path: list[tuple[bool, int]] = []  # of each step: whether to the detail, the parent's length
    while True:
        bandwidth = 0.5 ** len(path)
        may_stop = wander_hz is None or bandwidth * fs_hz / 2 <= wander_hz
        if may_stop and energy * bandwidth <= settings.stop_percent / 100:
            break
        coarse, detail = pywt.dwt(node, wavelet, "symmetric")
        detail_share = _energy(detail) / (_energy(coarse) + _energy(detail) or 1)
        to_detail = may_stop and detail_share > 0.5
        if to_detail and wander_hz is not None:
            break
        path.append((to_detail, len(node)))
        node = detail if to_detail else coarse
        energy *= detail_share if to_detail else 1 - detail_share
    for to_detail, length in reversed(path):
        children = (None, node) if to_detail else (node, None)
        node = pywt.idwt(*children, wavelet, "symmetric")[:length]
    return node.astype(np.float32)


def _energy(node: Doubles) -> float:
    return float(np.sum(node**2))
