"""Findings from a record's intervals and axis, by plain rules."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ecgtasks.delineate.result import (
    ABSENT,
    MEDIAN_BEAT_FS_HZ,
    QRS_END,
    QRS_ONSET,
    Finding,
    Measurements,
    MedianBeat,
    unpacked,
)
from ecgtasks.delineate.settings import DelineateSettings

CALIBRATION = Path(__file__).with_name("calibration.json")
CERTAIN = 0.99  # no confidence is higher
FEWEST_BEATS = 3
TYPICAL_SHAPE_MS = 10  # a block's typical shape counts this far under the limit: a cart's tolerance
PLAINLY_WIDE_MS = 20  # this far over it, hypertrophy or a fascicular block no longer explains it
FEW_LEADS = 3
INTERVAL_KINDS = ("first_degree_av_block", "wide_qrs", "long_qtc", "short_qtc")
CHILD_FIELDS = ("long_pr_ms", "wide_qrs_ms", "left_axis_deg", "right_axis_deg")
CHILD_LIMITS = {  # by the age in years that they hold up to
    1 / 12: (160, 90, 30, 190),
    1: (160, 90, 10, 120),
    4: (160, 90, 5, 110),
    8: (170, 100, 0, 140),
    16: (180, 100, 0, 120),
}


@dataclass(frozen=True)
class Readings:
    """All that the rules read of a record."""

    measured: Measurements
    beat: MedianBeat | None
    names: Sequence[str | None]  # the usual name of each lead
    age_years: float | None
    is_conducted: bool  # the dominant beats are neither ventricular nor paced
    limbs_swapped: bool


@dataclass(frozen=True)
class Excess:
    """A measurement that is past its limit."""

    kind: str
    margin: float  # by how many milliseconds or degrees
    detail: str


def interval_findings(evidence: Readings, settings: DelineateSettings) -> Iterator[Finding]:
    """Yield a finding, with its confidence, for each measurement that is past its limit."""
    for excess in excesses(evidence, settings):
        weights = calibration()[calibration_name(excess.kind, evidence)]
        yield Finding(excess.kind, round(confidence(excess.margin, weights), 2), excess.detail)


def calibration_name(kind: str, evidence: Readings) -> str:
    """Return the key of a kind's weights in `calibration`.

    Intervals are less sure in few leads, so they have a calibration of their own there.
    """
    leads = 0 if evidence.beat is None else (evidence.beat.signal_uv[0] != ABSENT).sum()
    return f"{kind} in few leads" if leads <= FEW_LEADS and kind in INTERVAL_KINDS else kind


def confidence(margin: float, weights: Sequence[float]) -> float:
    """Return the chance that a reader agrees with a finding this far past its limit."""
    odds = np.exp(weights[0] + weights[1] * np.log1p(margin / 10))
    return min(float(odds / (1 + odds)), CERTAIN)


@cache
def calibration() -> dict[str, list[float]]:
    """Return the weights that `python -m training.waves.calibrate` fitted."""
    return json.loads(CALIBRATION.read_text())


def excesses(evidence: Readings, settings: DelineateSettings) -> Iterator[Excess]:
    """Yield each interval or axis that is past its limit."""
    limits, measured = limits_for(evidence.age_years, settings), evidence.measured
    pr_ms, qrs_ms, qtc_ms = measured.pr_ms, measured.qrs_ms, measured.qtc_ms
    if qrs_ms is None or evidence.beat is None or measured.qrs_beats < FEWEST_BEATS:
        return
    has_pr = measured.pr_beats >= max(FEWEST_BEATS, measured.qrs_beats / 10)
    if has_pr and pr_ms and pr_ms > limits.long_pr_ms and evidence.is_conducted:
        yield Excess("first_degree_av_block", pr_ms - limits.long_pr_ms, f"PR {pr_ms:.0f} ms")

    widening_ms = qrs_ms - limits.wide_qrs_ms
    block = _bundle_block(evidence.beat, evidence.names, widening_ms)
    if block and evidence.is_conducted:
        yield Excess(block, widening_ms + TYPICAL_SHAPE_MS, f"QRS {qrs_ms:.0f} ms")
    elif widening_ms >= 0:
        yield Excess("wide_qrs", widening_ms, f"QRS {qrs_ms:.0f} ms")

    if qtc_ms and measured.qt_beats >= FEWEST_BEATS:
        longest_ms = long_qtc_limit_ms(qrs_ms, evidence.age_years, settings)
        if qtc_ms > longest_ms:
            yield Excess("long_qtc", qtc_ms - longest_ms, f"QTc {qtc_ms:.0f} ms")
        if qtc_ms < limits.short_qtc_ms:
            yield Excess("short_qtc", limits.short_qtc_ms - qtc_ms, f"QTc {qtc_ms:.0f} ms")

    if measured.qrs_axis_deg is not None and evidence.is_conducted and not evidence.limbs_swapped:
        axis_deg = (measured.qrs_axis_deg + 90) % 360 - 90  # beyond -90 it is extreme right
        detail = f"QRS axis {measured.qrs_axis_deg:.0f}°"
        if axis_deg < limits.left_axis_deg:
            yield Excess("left_axis", limits.left_axis_deg - axis_deg, detail)
        if axis_deg > limits.right_axis_deg:
            yield Excess("right_axis", axis_deg - limits.right_axis_deg, detail)


def long_qtc_limit_ms(
    qrs_ms: float | None, age_years: float | None, settings: DelineateSettings
) -> float:
    """Return the QTc above which a record with this QRS width has the finding `long_qtc`.

    A wide QRS lengthens QT without any change in repolarisation, so it raises the limit.
    """
    limits = limits_for(age_years, settings)
    return limits.long_qtc_ms + max((qrs_ms or 0) - limits.wide_qrs_ms, 0)


def limits_for(age_years: float | None, settings: DelineateSettings) -> DelineateSettings:
    """Return the settings with a child's limits in place of an adult's, where those apply."""
    if age_years is not None and settings.child_limits:
        for below_years, limits in CHILD_LIMITS.items():
            if age_years < below_years:
                return settings.model_copy(update=dict(zip(CHILD_FIELDS, limits, strict=True)))
    return settings


def _bundle_block(beat: MedianBeat, names: Sequence[str | None], widening_ms: float) -> str | None:
    """Tell "rbbb" or "lbbb" by where the late part of the QRS points, in V1 and in I or V6."""
    if widening_ms < -TYPICAL_SHAPE_MS or beat.marks_ms[QRS_ONSET] == ABSENT:
        return None
    onset, end = beat.marks_ms[[QRS_ONSET, QRS_END]] * (MEDIAN_BEAT_FS_HZ / 1000)
    qrs_uv = unpacked(beat.signal_uv[round(onset) : round(end) + 1])
    # As shares of each lead's height, so that neither gain nor build matters.
    shapes = {
        name: lead / (np.ptp(lead) + 1)
        for name in ("V1", "I", "V6")
        for own_name, lead in zip(names, qrs_uv.T, strict=True)
        if own_name == name and np.isfinite(lead[0])
    }
    if "V1" not in shapes or len(shapes) == 1:
        return None
    if "V6" in shapes and shapes["V6"].max() < 0.12:  # no R wave: paced, or from a ventricle
        return None
    late = slice(len(qrs_uv) * 55 // 100, len(qrs_uv) * 90 // 100 + 1)
    v1 = shapes.pop("V1")
    late_v1, lateral = v1[late].mean(), [shape[late].mean() for shape in shapes.values()]
    if late_v1 > 0:
        is_typical = late_v1 > 0.2 and max(lateral) < -0.05  # a tall R', and slurred S waves
        return "rbbb" if is_typical or (widening_ms >= 0 and min(lateral) < 0) else None
    # QS or rS, and a broad R wave: in lead I if need be, as V6 has a deep S with a left axis.
    plainness = np.clip(widening_ms / PLAINLY_WIDE_MS, 0, 1)
    late_r = max(lateral) if plainness == 1 else lateral[0]
    return "lbbb" if v1.max() < 0.1 + 0.2 * plainness and late_r > 0.25 - 0.1 * plainness else None
