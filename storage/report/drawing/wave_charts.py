"""The median beat with its marks, and the trends of QTc and the ST level."""

from collections.abc import Sequence
from math import ceil

import numpy as np
from numpy.typing import NDArray

from ecgtasks.delineate.result import MARKS, MEDIAN_BEAT_FS_HZ, MedianBeat, Trend, unpacked
from storage.report.drawing import charts, paper, paths
from storage.report.drawing.charts import Axis, Chart, Layer
from storage.report.drawing.paper import BOX, DrawnTrace, Strip, Text

SMOOTHING = 4  # points drawn for each stored sample, which would show as corners
ST_STYLES = ("line", "dashed", "dotted")  # one for each lead in the trend
BOUNDARIES = [column for column, mark in enumerate(MARKS) if not mark.endswith("peak")]


def median_beats(beat: MedianBeat, names: Sequence[str]) -> list[tuple[Strip, float]]:
    """Draw each readable lead's median beat on one scale, and give its ST level in µV."""
    signal_mv = unpacked(beat.signal_uv) / 1000
    leads = np.flatnonzero(np.isfinite(signal_mv).all(axis=0)).tolist()
    if not leads:
        return []
    signal_mv = _interpolated(signal_mv[:, leads])
    layout = paper.PaperLayout.of([(signal_mv.min(), signal_mv.max())], 0, paper.MM)
    x = np.arange(len(signal_mv)) * paper.SECOND / (MEDIAN_BEAT_FS_HZ * SMOOTHING)
    marks = unpacked(beat.marks_ms)[BOUNDARIES] * paper.SECOND / 1000
    rules = "".join(f"M{at:.1f} 0V{layout.height}" for at in marks[np.isfinite(marks)])
    return [
        (
            Strip(
                layout.height,
                [
                    DrawnTrace(rules, "mark"),
                    DrawnTrace(paths.line(x, layout.zeros[0] - mv * layout.scale)),
                ],
                [Text(paper.MM // 2, 24, names[lead], "lead")],
                layout.scale / paper.MM,
                ceil(x[-1] / BOX) * BOX,
            ),
            float(unpacked(beat.st_uv)[lead]),
        )
        for lead, mv in zip(leads, signal_mv.T, strict=True)
    ]


def qtc_trend(trend: Trend, x: Axis) -> Chart | None:
    """Return the chart of QTc over time, or None if it has fewer than two values."""
    qtc_ms = unpacked(trend.qtc_ms)
    if np.isfinite(qtc_ms).sum() < 2:
        return None
    y = charts.axis("QTc, ms", qtc_ms, including=(380, 460))
    return Chart(x, y, [Layer("line", charts.curve(x, y, _times_s(trend), qtc_ms))])


def st_trend(trend: Trend, x: Axis, names: Sequence[str]) -> Chart | None:
    """Plot the ST level over time, in the leads where it moves most."""
    st_uv = unpacked(trend.st_uv)
    measured = np.flatnonzero(np.isfinite(st_uv).sum(axis=0) >= 2).tolist()
    leads = sorted(sorted(measured, key=lambda lead: -np.nanstd(st_uv[:, lead]))[: len(ST_STYLES)])
    if not leads:
        return None
    y = charts.axis("ST level, µV", st_uv[:, leads].ravel(), including=(-100, 100))
    layers = [
        Layer(style, charts.curve(x, y, _times_s(trend), st_uv[:, lead]), names[lead])
        for lead, style in zip(leads, ST_STYLES, strict=False)
    ]
    return Chart(x, y, layers)


def _times_s(trend: Trend) -> NDArray[np.float64]:
    return (np.arange(len(trend.qtc_ms)) + 0.5) * trend.step_s


def _interpolated(signal: NDArray[np.float64]) -> NDArray[np.float64]:
    """Upsample by Fourier series. Appending the mirror image makes the two ends meet."""
    spectrum = np.fft.rfft(np.concatenate([signal, signal[::-1]]), axis=0)
    fine = np.fft.irfft(spectrum, 2 * len(signal) * SMOOTHING, axis=0) * SMOOTHING
    return fine[: (len(signal) - 1) * SMOOTHING + 1]
