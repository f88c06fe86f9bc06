"""The heights of each lead's waves in the median beat."""

import numpy as np

from ecgtasks.core.arrays import Floats
from ecgtasks.delineate.result import Measurements
from ecgtasks.diagnose.median_beat import Beat
from ecgtasks.diagnose.result import LeadAmplitudes

SMALLEST_WAVE_UV = 20.0  # a smaller deflection in the QRS is not counted as a Q, R or S wave
LEVEL_REACH_MS = 4.0  # a level is the mean over this much on each side
T_WAVE_FROM = 0.3  # of the way from the J point to the T wave's end, which is past the ST segment


def measure(beat: Beat, measured: Measurements, st_point_ms: float) -> Floats:
    """Return leads x the fields of `LeadAmplitudes` after `lead`. NaN is "not known".

    The waves' limits are the record's own intervals, which are the same in all leads.
    """
    leads_uv, qrs_ms = 1000 * beat.leads_mv, measured.qrs_ms or 0.0

    def between(start_ms: float, end_ms: float) -> Floats:
        return leads_uv[:, beat.sample(start_ms) : beat.sample(max(start_ms, end_ms)) + 1]

    def level(time_ms: float) -> Floats:
        return between(time_ms - LEVEL_REACH_MS, time_ms + LEVEL_REACH_MS).mean(axis=1)

    p_uv = t_uv = np.full(len(leads_uv), np.nan)
    if measured.pr_ms and measured.p_ms:
        onset_ms, end_ms = -measured.pr_ms, measured.p_ms - measured.pr_ms
        p_uv = _peak(between(onset_ms, end_ms) - (level(onset_ms) + level(end_ms))[:, None] / 2)
    if measured.qt_ms:
        t_uv = _peak(between(qrs_ms + T_WAVE_FROM * (measured.qt_ms - qrs_ms), measured.qt_ms))
    q_uv, r_uv, s_uv, q_samples = _qrs_waves(between(0, qrs_ms))
    j_uv, st_uv = level(qrs_ms + LEVEL_REACH_MS), level(qrs_ms + st_point_ms)
    table = np.column_stack(
        [p_uv, q_uv, r_uv, s_uv, j_uv, st_uv, t_uv, 1000 * q_samples / beat.fs_hz]
    )
    table[np.isnan(leads_uv[:, 0])] = np.nan
    return table.astype(np.float32)


def as_amplitudes(table: Floats) -> tuple[LeadAmplitudes, ...]:
    """Round what `measure` gave to whole numbers, and leave out the leads that were not read."""
    return tuple(
        LeadAmplitudes(lead, _known(p_uv), q_uv, r_uv, s_uv, j_uv, st_uv, _known(t_uv), q_ms)
        for lead, (p_uv, q_uv, r_uv, s_uv, j_uv, st_uv, t_uv, q_ms) in enumerate(
            (np.rint(table) + 0).tolist()  # adding zero turns -0.0 into 0.0
        )
        if not np.isnan(r_uv)
    )


def _known(value: float) -> float | None:
    return None if np.isnan(value) else value


def _peak(waves_uv: Floats) -> Floats:
    return waves_uv[np.arange(len(waves_uv)), np.abs(waves_uv).argmax(axis=1)]


def _qrs_waves(qrs_uv: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each lead's Q depth, R height, S depth and Q duration in samples."""
    # An R wave must come down again, or a QS complex that ends in a raised ST would have one.
    lowest_after = np.minimum.accumulate(qrs_uv[:, ::-1], axis=1)[:, ::-1]
    in_r = (qrs_uv >= SMALLEST_WAVE_UV) & (qrs_uv - lowest_after >= SMALLEST_WAVE_UV)
    after_r = np.logical_or.accumulate(in_r, axis=1)
    deep_uv = np.where(qrs_uv <= -SMALLEST_WAVE_UV, qrs_uv, 0)
    q_uv = (deep_uv * ~after_r).min(axis=1)
    q_samples = ((qrs_uv < -SMALLEST_WAVE_UV / 2) & ~after_r).sum(axis=1) * (q_uv < 0)
    return q_uv, (qrs_uv * in_r).max(axis=1), (deep_uv * after_r).min(axis=1), q_samples
