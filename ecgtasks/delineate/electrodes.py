"""Leads that show nothing, and limb electrodes that look swapped."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import softmax

from ecgtasks.delineate.axes import EINTHOVEN, limb_solver
from ecgtasks.delineate.findings import CERTAIN, calibration
from ecgtasks.delineate.result import (
    ABSENT,
    MEDIAN_BEAT_FS_HZ,
    P_END,
    P_ONSET,
    QRS_END,
    QRS_ONSET,
    T_END,
    Finding,
    Marking,
    MedianBeat,
    unpacked,
)

# Recorded leads I and II from the true ones. Each swap undoes itself, and leaves the chest leads.
# Swapping the left arm and left leg gives a tracing that looks normal, so it is not looked for.
SWAPS = {
    "left arm and right arm": ((-1, 0), (-1, 1)),
    "right arm and left leg": ((1, -1), (0, -1)),
}
WIRINGS = np.array([np.eye(2), *SWAPS.values()])
PLACEMENTS = {True: "placement", False: "placement without V6"}  # names of calibrations
SWAP_SHARE = 0.01  # of recordings, assumed for each swap
# An arm's electrode on the right leg leaves a lead between the two legs, which is nearly flat.
NEUTRAL_SWAPS = {"II": "right arm and right leg", "III": "left arm and right leg"}
NEARLY_FLAT = 0.05  # of the largest of leads I, II and III
WAVES = np.array([(P_ONSET, P_END), (QRS_ONSET, QRS_END), (QRS_END, T_END)])


def electrode_findings(
    marking: Marking, names: Sequence[str | None], shown_names: Sequence[str]
) -> Iterator[Finding]:
    """Yield what is wrong with the leads. `names` are their usual names, or None."""
    for kind, leads in (("flat_lead", marking.flat), ("unusable_lead", marking.unusable)):
        if leads.any():
            yield Finding(kind, CERTAIN, ", ".join(compress(shown_names, leads)))
    if marking.mislabelled:  # swapped electrodes cannot be judged by labels that are wrong
        yield Finding("mislabelled_leads", CERTAIN, marking.mislabelled)
        return
    beat = marking.median_beat
    if beat is None or (limbs_uv := limb_leads(beat, names)) is None:
        return
    heights = dict(zip(("I", "II", "III"), np.ptp(EINTHOVEN @ limbs_uv, axis=1), strict=True))
    for name, electrodes in NEUTRAL_SWAPS.items():
        if heights[name] < NEARLY_FLAT * max(heights.values()):
            yield Finding("swapped_electrodes", 0.5, electrodes)
            return
    features = placement_features(beat, names, limbs_uv)
    has_v6 = "V6" in names and beat.signal_uv[0, names.index("V6")] != ABSENT
    chances = placement_chances(features, calibration()[PLACEMENTS[has_v6]])
    if chances[0] < 0.5:
        confidence = round(min(float(1 - chances[0]), CERTAIN), 2)
        yield Finding("swapped_electrodes", confidence, list(SWAPS)[chances[1:].argmax()])


def placement_chances(features: NDArray[np.float64], weights: ArrayLike) -> NDArray[np.float64]:
    """Return the chance that the electrodes are right, then that of each of SWAPS."""
    priors = np.log([1, *[SWAP_SHARE] * len(SWAPS)])
    return softmax(features @ np.asarray(weights) + priors, axis=-1)


def limb_leads(beat: MedianBeat, names: Sequence[str | None]) -> NDArray[np.float64] | None:
    """Return leads I and II of the median beat, as rows, if the readable leads give them."""
    solver = limb_solver(names, beat.signal_uv[0] != ABSENT)
    return None if solver is None else solver @ beat.signal_uv.T  # it gives lost leads no weight


def placement_features(
    beat: MedianBeat, names: Sequence[str | None], limbs_uv: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return a row for the electrodes as recorded, then one with each of SWAPS undone.

    For each of P, QRS and T it has the wave's direction, and the direction in which the limb leads
    follow V6, which no swap changes. A row that looks more usual gets a higher score.
    """
    one, two = (WIRINGS @ limbs_uv).swapaxes(0, 1)
    vectors = one + 1j * (2 * two - one) / np.sqrt(3)  # the heart's, by Einthoven's triangle
    v6_uv = beat.signal_uv[:, names.index("V6")] if "V6" in names else np.zeros(len(one[0]))
    v6_uv = np.where(v6_uv == ABSENT, 0.0, v6_uv)
    marks = unpacked(beat.marks_ms) * (MEDIAN_BEAT_FS_HZ / 1000)
    directions = np.zeros((len(WIRINGS), 3, 2), complex)
    for number, (onset, end) in enumerate(marks[WAVES]):
        if end > onset:
            span = slice(round(onset), round(end) + 1)
            wave, v6 = vectors[:, span], v6_uv[span]
            if number == 0:
                wave, v6 = wave - wave[:, [0, -1]].mean(1, keepdims=True), v6 - v6[[0, -1]].mean()
            size = np.linalg.norm(wave, axis=1) + 1
            directions[:, number, 0] = wave.sum(axis=1) / (size * np.sqrt(len(v6)))
            directions[:, number, 1] = wave @ v6 / (size * (np.linalg.norm(v6) + 1))
    return directions.reshape(len(WIRINGS), -1).view(float)
