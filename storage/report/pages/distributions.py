"""How the records of a database are spread."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from storage.report.drawing import charts
from storage.report.drawing.charts import Bar, Chart, Layer
from storage.report.pages.table import figures
from storage.store import Row

ECTOPY_EDGES_PCT = (0.1, 1, 5, 10, 20, 50)
BURDEN_EDGES_PCT = (1, 10, 25, 50, 75, 95)
SPREADS = (  # title, meaning, column, and the edges of the bins
    ("Heart rate", "mean rate, in bpm", "mean_rate_bpm", (50, 60, 70, 80, 90, 100, 110, 120)),
    ("PR interval", "PR, in ms", "pr_ms", (120, 140, 160, 180, 200, 220, 240)),
    ("QRS width", "QRS, in ms", "qrs_ms", (80, 90, 100, 110, 120, 140, 160)),
    ("QTc", "Fridericia's QTc, in ms", "qtc_ms", (360, 380, 400, 420, 440, 460, 480, 500)),
    ("QRS axis", "axis, in degrees", "qrs_axis_deg", (-90, -30, 0, 30, 60, 90, 120)),
    ("Ventricular ectopy", "share of V beats", "v_burden_pct", ECTOPY_EDGES_PCT),
    ("Supraventricular ectopy", "share of S beats", "s_burden_pct", ECTOPY_EDGES_PCT),
    ("Atrial fibrillation", "share of usable time in AF", "af_burden_pct", BURDEN_EDGES_PCT),
    ("Atrial flutter", "share of usable time in flutter", "flutter_burden_pct", BURDEN_EDGES_PCT),
    ("Signal quality", "share of unusable time", "unusable_pct", (1, 5, 10, 25, 50)),
)
MOST_LARGE_DOTS = 300
NEARLY_EQUAL = 0.8


@dataclass(frozen=True)
class Distribution:
    title: str
    meaning: str
    bars: list[Bar]
    unknown: int  # records without this figure


def distributions(rows: Sequence[Row]) -> list[Distribution]:
    """Return a histogram of each figure that some record has."""
    binned = (
        _binned(title, meaning, _values(rows, column), edges, "%" * column.endswith("_pct"))
        for title, meaning, column, edges in SPREADS
    )
    return [distribution for distribution in binned if distribution.unknown < len(rows)]


def _values(rows: Sequence[Row], column: str) -> NDArray[np.float64]:
    return 100 - figures(rows, "usable_pct") if column == "unusable_pct" else figures(rows, column)


def compression_against_error(rows: Sequence[Row]) -> Chart | None:
    """Return the chart of each archive's ratio against its error; None if none is known."""
    ratio, error = figures(rows, "compression_ratio"), figures(rows, "prdn_pct")
    if not np.isfinite(ratio + error).any():
        return None
    title = "Error of the worst lead, PRDN %"
    if np.nanmin(error) > NEARLY_EQUAL * np.nanmax(error):  # PRDN was the target: it says nothing
        title, error = "Largest error of any sample, µV", figures(rows, "max_error_uv")
    x = charts.axis(title, error, including=(0,))
    y = charts.axis("Compression ratio", ratio, including=(0,))
    style = "dots small" if len(rows) > MOST_LARGE_DOTS else "dots"
    return Chart(x, y, [Layer(style, charts.scatter(x, y, error, ratio))])


def _binned(
    title: str, meaning: str, values: NDArray[np.float64], edges: Sequence[float], unit: str
) -> Distribution:
    """Count the values in each bin, lower edge included. A share of zero has its own bin."""
    known = values[np.isfinite(values)]
    labels = [
        f"under {edges[0]:g}{unit}",
        *(
            f"{low:g}{' to ' if edges[0] < 0 else '–'}{high:g}{unit}"
            for low, high in pairwise(edges)
        ),
        f"{edges[-1]:g}{unit} or more",
    ]
    labels = [label.replace("-", "−") for label in labels]
    counts = np.bincount(np.digitize(known, edges), minlength=len(labels)).tolist()
    if unit == "%":
        none = int((known == 0).sum())
        labels, counts = ["none", *labels], [none, counts[0] - none, *counts[1:]]
    return Distribution(title, meaning, charts.bar_list(labels, counts), len(values) - len(known))
