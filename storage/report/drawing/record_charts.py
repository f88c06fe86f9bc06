"""The charts of a record's page."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgtasks.classify.result import SHAPE_FS_HZ, Analysis, BeatGroup, Episode, Stretch
from ecgtasks.classify.summary.rates import rate_trend
from ecgtasks.delineate.result import StEpisode
from storage.report.clock import Clock
from storage.report.content.findings import CONCERNS
from storage.report.content.moments import by_kind
from storage.report.drawing import charts, paper, paths
from storage.report.drawing.charts import SIDE, Axis, Chart, Layer
from storage.report.drawing.paper import DrawnTrace, Strip, Text
from storage.report.wording import heading

TREND_BINS = 750  # about one for each pixel
TREND_BINS_S = (10, 30, 60, 120, 300, 600, 1800, 3600, 4 * 3600)
NARROWEST_BAR = 2
FEWEST_POINCARE_PAIRS = 20
LONGEST_POINCARE_MS = 3000  # one long pause would squeeze all else into a corner
MOST_GROUPS = 10
GROUP_WIDTH = 5 * paper.BOX


@dataclass(frozen=True)
class Lane:
    """When one kind of episode happened, under the heart rate."""

    title: str
    anchor: str
    level: str
    path: str


def trend_bin_s(duration_s: float) -> int:
    """Return the time over which each point of the heart rate's trend is averaged."""
    return next((s for s in TREND_BINS_S if duration_s / s <= TREND_BINS), TREND_BINS_S[-1])


def trend(analysis: Analysis, clock: Clock, fs_hz: float) -> Chart:
    """Return the chart of heart rate over time."""
    bin_s = trend_bin_s(clock.duration_s)
    times_s, rates_bpm = rate_trend(analysis.beats, clock.duration_s, bin_s, fs_hz)
    title = "Time since the start" if clock.start_s is None else "Clock time"
    ticks = clock.ticks()
    if clock.start_s is None and ticks[0][1].count(":") == 1:
        title += ", hours:minutes"
    x = Axis(title, 0, clock.duration_s, ticks)
    y = charts.axis("Heart rate, bpm", rates_bpm, including=(40, 120), steps=7)
    layers = [Layer("line", charts.curve(x, y, times_s, rates_bpm))]
    if analysis.unusable:
        layers.insert(0, Layer("unusable", _bars(x, analysis.unusable)))
    return Chart(x, y, layers)


def lanes(analysis: Analysis, st_episodes: Sequence[StEpisode], x: Axis) -> list[Lane]:
    """Return a row of bars for each kind of episode, and one for unusable signal."""
    levels = {concern.kind: concern.level for concern in CONCERNS}
    kinds: dict[str, list[Episode | StEpisode]] = {k: [*e] for k, e in by_kind(analysis).items()}
    for episode in st_episodes:
        kinds.setdefault(episode.kind, []).append(episode)
    drawn = [
        Lane(heading(kind), kind, levels.get(kind, "minor"), _bars(x, episodes))
        for kind, episodes in kinds.items()
    ]
    if analysis.unusable:
        drawn.append(Lane("Unusable", "poor_signal", "technical", _bars(x, analysis.unusable)))
    return drawn


def poincare(analysis: Analysis) -> Chart | None:
    """Plot each interval against the one before it."""
    rr_ms = analysis.beats.rr_s.astype(np.float64) * 1000
    rr_ms[rr_ms > LONGEST_POINCARE_MS] = np.nan
    before, after = rr_ms[1:-1], rr_ms[2:]
    if np.isfinite(before + after).sum() < FEWEST_POINCARE_PAIRS:
        return None
    is_normal = analysis.beats.labels == "N"
    normal = is_normal[:-2] & is_normal[1:-1] & is_normal[2:]
    x = charts.axis("Interval, ms", rr_ms, including=(500, 1000), steps=6)
    y = Axis("Next interval, ms", x.low, x.high, x.ticks)
    layers = [Layer("guide", f"M0 {SIDE}L{SIDE} 0")]
    for style, chosen, label in (
        ("squares", ~normal, "With another class of beat"),
        ("dots small", normal, "Normal beats only"),
    ):
        if path := charts.scatter(x, y, before[chosen], after[chosen]):
            layers.append(Layer(style, path, label))
    return Chart(x, y, layers)


def convergence(costs: Sequence[float]) -> Chart | None:
    """Return the chart of the archive search's cost by generation; None if it has no course."""
    if len(costs) < 2 or not 0 < costs[0] < np.inf:
        return None
    generations = np.arange(len(costs))
    relative_pct = 100 * np.asarray(costs) / costs[0]
    x = charts.axis("Generation", generations, steps=min(len(costs) - 1, 5))
    y = charts.axis("Best cost, % of the first", relative_pct, including=(99,), steps=4)
    return Chart(
        x,
        y,
        [
            Layer("line", charts.curve(x, y, generations, relative_pct)),
            Layer("dots", charts.scatter(x, y, generations, relative_pct)),
        ],
    )


def shown_groups(groups: Sequence[BeatGroup]) -> list[BeatGroup]:
    """Return the largest groups of beats, always with the largest of each class."""
    first_of_class = {group.label: i for i, group in reversed(list(enumerate(groups)))}
    order = dict.fromkeys([*first_of_class.values(), *range(len(groups))])
    return [groups[i] for i in sorted(list(order)[:MOST_GROUPS])]


def group_shapes(
    groups: Sequence[BeatGroup], names: Sequence[str], leads: Sequence[int]
) -> list[Strip]:
    """Draw each group's typical beat, all on one scale so that they can be compared."""
    if not groups:
        return []
    shapes_mv = np.nan_to_num(np.stack([group.shape_mv for group in groups]))
    shapes_mv -= np.median(shapes_mv, axis=1, keepdims=True)
    ranges = [(float(shapes_mv[..., i].min()), float(shapes_mv[..., i].max())) for i in leads]
    layout = paper.PaperLayout.of(ranges, 0, paper.MM)
    x = np.arange(shapes_mv.shape[1]) * paper.SECOND / SHAPE_FS_HZ
    x += (GROUP_WIDTH - x[-1]) / 2
    texts = [
        Text(paper.MM, top + 35, names[lead], "lead")
        for lead, top in zip(leads, layout.tops, strict=True)
    ]
    return [
        Strip(
            layout.height,
            [
                DrawnTrace(paths.line(x, zero - shape_mv[:, lead] * layout.scale))
                for lead, zero in zip(leads, layout.zeros, strict=True)
            ],
            texts,
            layout.scale / paper.MM,
            GROUP_WIDTH,
        )
        for shape_mv in shapes_mv
    ]


def _bars(x: Axis, events: Sequence[Episode | StEpisode | Stretch]) -> str:
    starts, ends = [event.start_s for event in events], [event.end_s for event in events]
    return paths.bars(x.across(starts), x.across(ends), SIDE, NARROWEST_BAR)
