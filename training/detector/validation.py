"""Noisy one-lead strips of patients whom the detector never learns from.

Its thresholds are chosen on these, so that the wearables' strips of cpsc2019 stay a test.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ecgtasks.core.arrays import Floats
from ecgtasks.core.spans import Times
from ecgtasks.core.trace import TRACE_HZ
from training.detector.examples import Examples
from training.detector.hearts import SECONDS
from training.detector.records import Record


@dataclass(frozen=True)
class Strip:
    lead_mv: Floats
    fs_hz: float
    beats_s: Times


def added_noise(records: list[Record], count: int = 600) -> Iterator[Strip]:
    """Yield excerpts with noise added, some as fast as an infant's.

    The electrode motion is from minutes that training leaves out, and the bedside artefact is from
    `records`.
    """
    examples = Examples(records, seed=1, taught=False)
    while count:
        heart = examples.real_heart(1)
        if heart.length_s >= SECONDS and _is_labelled(heart.unlabelled_s, 0):
            noise_mv = examples.noise(1, loud=True)[0] * heart.height_mv[0]
            yield Strip(heart.leads_mv[0] + noise_mv.astype(np.float32), TRACE_HZ, heart.beats_s)
            count -= 1


def own_noise(records: list[Record]) -> Iterator[Strip]:
    """Yield leads that were spoilt when recorded, with the beats that the other leads show."""
    for record in (record for record in records if len(record.leads_mv) > 1):
        length = round(SECONDS * record.fs_hz)
        for start in range(0, record.leads_mv.shape[1] - length + 1, length):
            beats_s = record.beats_s - start / record.fs_hz
            inside = (beats_s > 0) & (beats_s < SECONDS)
            if inside.any() and _is_labelled(record.unlabelled_s, start / record.fs_hz):
                trust = record.trust[inside].mean(axis=0)
                for lead in record.leads_mv[(trust > 0.15) & (trust < 0.6)]:
                    yield Strip(lead[start : start + length], record.fs_hz, beats_s[inside])


def _is_labelled(unlabelled_s: Times, start_s: float) -> bool:
    first_s, last_s = (unlabelled_s - start_s).T
    return not ((first_s < SECONDS - 1.5) & (last_s > 1.5)).any()
