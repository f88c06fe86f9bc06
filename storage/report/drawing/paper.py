"""Draws signals on ECG paper, at 25 mm/s and 10 mm/mV."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, log2

import numpy as np
from numpy.typing import NDArray

from ecgtasks.classify.result import Beats
from ecgtasks.core.blocks import runs_of
from ecgtasks.core.leads import usual_names
from ecgtasks.core.recording import Signal
from storage.report.content.moments import STRIP_S
from storage.report.drawing import paths

MM = 10  # drawing units
SECOND = 25 * MM
MILLIVOLT = 10 * MM
BOX = 5 * MM  # a large square of the grid
LEFT = 2 * BOX  # room for the calibration pulse
TOP = 2 * BOX  # room for beat labels and intervals
WIDTH = LEFT + round(STRIP_S * SECOND) + BOX  # with room for the last beat's label
SHEET_HEIGHT = 160 * MM  # what a landscape sheet has room for, under a caption
TALLEST_MV = 9.0  # a taller trace is drawn at half the gain or less, as an ECG machine would
NARROWEST_LABELLED_RR_S = 0.3  # the digits of a shorter interval would collide
CART_ROWS = (
    ("I", "aVR", "V1", "V4"),
    ("II", "aVL", "V2", "V5"),
    ("III", "aVF", "V3", "V6"),
    ("II",),
)


@dataclass(frozen=True)
class DrawnTrace:
    path: str
    style: str = "trace"


@dataclass(frozen=True)
class Text:
    x: int
    y: int
    text: str
    style: str


@dataclass(frozen=True)
class Strip:
    height: int
    traces: Sequence[DrawnTrace]
    texts: Sequence[Text]
    mm_per_mv: float
    width: int = WIDTH


@dataclass(frozen=True)
class LeadPiece:
    """One lead over part of a row."""

    name: str
    signal_mv: NDArray[np.float32]
    start_s: float = 0.0
    under_mv: NDArray[np.float32] | None = None  # a second line, such as the baseline
    magnified: float = 1.0


@dataclass(frozen=True)
class PaperLayout:
    """Where the rows of a strip lie, from top to bottom, in drawing units."""

    scale: float  # drawing units to the millivolt
    tops: list[int]  # where each row's name goes
    zeros: list[int]
    height: int

    @classmethod
    def of(
        cls,
        ranges_mv: Sequence[tuple[float, float]],
        top: int,
        headroom: int,
        most_height: int = SHEET_HEIGHT,
    ) -> "PaperLayout":
        """Give each row the height that its traces need.

        If that is more than `most_height`, the rows move closer and tall waves overlap, as on a
        cart's printout. The gain stays, and no trace leaves the paper.
        """
        tallest_mv = max(high - low for low, high in ranges_mv)
        scale = MILLIVOLT * 0.5 ** ceil(log2(max(tallest_mv / TALLEST_MV, 1)))
        lows, highs = np.array(ranges_mv).T * scale
        above = np.maximum(np.ceil((highs + headroom) / BOX), 3) * BOX
        below = np.maximum(np.ceil((MM - lows) / BOX), 1) * BOX
        zeros = np.cumsum(above + below) - below
        needed = zeros[-1] + below[-1]
        height = min(needed, max(most_height - top, *(above + below)))
        if height < needed:
            zeros = np.interp(zeros, zeros[[0, -1]], [above[0], height - below[-1]])
            zeros = np.clip(np.round(zeros / MM) * MM, above, height - below)
            above = np.full(len(zeros), 3 * BOX)
        tops, zeros = (np.array([zeros - above, zeros], int) + top).tolist()
        return cls(scale, tops, zeros, top + int(height))


def across(at_s: float) -> int:
    """Return the horizontal place of a time on the paper."""
    return LEFT + round(at_s * SECOND)


def twelve_lead_layout(names: Sequence[str]) -> list[list[int]] | None:
    """Return a cart's rows of leads, as positions in `names`; None without all twelve.

    Three rows of four leads stand over a rhythm strip of lead II.
    """
    usual = usual_names(names)
    if not all(lead in usual for row in CART_ROWS for lead in row):
        return None
    return [[usual.index(lead) for lead in row] for row in CART_ROWS]


def twelve_lead_rows(
    signal_mv: Signal, fs_hz: float, layout: list[list[int]]
) -> list[list[LeadPiece]]:
    """Cut a signal into the pieces of a `twelve_lead_layout`. A row's leads share its time."""
    rows = []
    for names, leads in zip(CART_ROWS, layout, strict=True):
        edges = np.linspace(0, len(signal_mv), len(leads) + 1).astype(int)
        rows.append(
            [
                LeadPiece(name, signal_mv[start:stop, lead], start / fs_hz)
                for name, lead, start, stop in zip(names, leads, edges, edges[1:], strict=False)
            ]
        )
    return rows


def draw_strip(
    rows: Sequence[Sequence[LeadPiece]],
    fs_hz: float,
    marks: Sequence[Text] = (),
    most_height: int = SHEET_HEIGHT,
) -> Strip:
    """Lay out rows of leads, each with a calibration pulse, under the beats' marks."""
    headroom = 2 * MM if marks else BOX  # without beat marks the names are long, so keep clear
    ranges_mv = [_range_mv(row) for row in rows]
    layout = PaperLayout.of(ranges_mv, TOP if marks else 0, headroom, most_height)
    scale = layout.scale
    traces, texts = [], list(marks)
    for row, top, zero in zip(rows, layout.tops, layout.zeros, strict=True):
        if row[0].magnified == 1:
            traces.append(DrawnTrace(f"M{MM} {zero}h15v-{scale:g}h{BOX}v{scale:g}h15", "pulse"))
        for piece in row:
            x = across(piece.start_s) + np.arange(len(piece.signal_mv)) * (SECOND / fs_hz)
            middle = _middle_mv(piece.signal_mv)
            for values, style in ((piece.signal_mv, "trace"), (piece.under_mv, "under")):
                if values is not None:
                    y = zero - (values - middle) * (scale * piece.magnified)
                    traces.append(DrawnTrace(paths.line(x, y), style))
            left = across(piece.start_s) + MM if piece.start_s else MM
            texts.append(Text(left, top + 35, piece.name, "lead"))
            if piece.start_s:
                traces.append(DrawnTrace(f"M{across(piece.start_s)} {zero - 30}v60", "pulse"))
            texts += [
                Text(round(x[(start + stop) // 2]), zero, "no samples", "gap")
                for start, stop in runs_of(np.isnan(piece.signal_mv)).tolist()
                if stop - start > fs_hz
            ]
    return Strip(layout.height, traces, texts, scale / MM)


def beat_marks(beats: Beats, first: int, stop: int, fs_hz: float) -> list[Text]:
    """Return the labels above a strip: each beat's class, and the intervals in milliseconds."""
    shown = slice(*np.searchsorted(beats.samples, [first, stop]))
    marks = []
    for sample, label, rr_s in zip(
        beats.samples[shown].tolist(),
        beats.labels[shown].tolist(),
        beats.rr_s[shown].tolist(),
        strict=True,
    ):
        at_s = (sample - first) / fs_hz
        marks.append(Text(across(at_s), 40, label, f"beat beat-{label}"))
        if rr_s >= NARROWEST_LABELLED_RR_S and at_s >= min(rr_s, 1.0):
            x = across((max(at_s - rr_s, 0) + at_s) / 2)
            marks.append(Text(x, 78, f"{rr_s * 1000:.0f}", "interval"))
    return marks


def _middle_mv(signal_mv: NDArray[np.float32]) -> float:
    known = signal_mv[np.isfinite(signal_mv)]
    return float(np.partition(known, len(known) // 2)[len(known) // 2]) if len(known) else 0.0


def _range_mv(row: Sequence[LeadPiece]) -> tuple[float, float]:
    low = high = 0.0
    for piece in row:
        centred = (piece.signal_mv - _middle_mv(piece.signal_mv)) * piece.magnified
        low = float(np.fmin.reduce(centred, initial=low))
        high = float(np.fmax.reduce(centred, initial=high))
    return low, high
