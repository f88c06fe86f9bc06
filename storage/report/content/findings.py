"""Decides which records need a look, and in what order, from the store's rows alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ecgtasks.findings import FINDING_KINDS
from storage.report.settings import ReportSettings
from storage.report.wording import confidence, count, duration, number, percent
from storage.store import Row
from storage.store.findings import kinds_in_row
from storage.store.rows import gather

NAMED = 12  # records that the overview names under each concern
STRIP_RECORD_S = 30.0  # up to this long, a record has no variability or extremes to speak of
FEWEST_ECTOPIC_BEATS = 3  # one beat is already a tenth of a ten-second strip
SILENCES = ("asystole", "pause")
LEVELS = ("urgent", "notable", "technical", "minor")  # minor concerns need no look

Numbers = NDArray[np.float64]
FigureOfRows = Callable[[str], Numbers]  # gives a column, with 0 where it is not known


@dataclass(frozen=True)
class Concern:
    """Something that the report lists records for: a finding, heavy ectopy or a poor signal."""

    kind: str  # also the anchor of what shows it on a record's page
    title: str
    short: str  # in a row of the table
    level: str  # one of LEVELS
    measure: str = ""  # what its figure means; filled in from the settings
    figure: Callable[[Row], str] = lambda row: ""
    # How bad each row's case is, and 0 where there is none. Without it, the likeliest comes first.
    severity: Callable[[FigureOfRows, ReportSettings], Numbers] | None = None

    def detail(self, row: Row) -> str:
        """Return its figure and confidence in this row, such as "12% · 90% likely"."""
        # The figure of a silence is that of the longest, which need not be the likeliest.
        chance = None if self.kind in SILENCES else confidences_of(row).get(self.kind)
        return " · ".join(filter(None, (self.figure(row), confidence(chance))))


def confidences_of(row: Row) -> dict[str, float]:
    """Return the confidence of each kind that is stated; of episodes, that of the likeliest."""
    pairs = (pair.partition("=") for pair in row.confidences.split(";") if pair)
    return {kind: float(chance) for kind, _, chance in pairs}


def heavier_ectopy(row: Row) -> str:
    """Return "V" or "S", whichever class has more beats."""
    return "V" if row.v_beats >= row.s_beats else "S"


def usable_pct(row: Row) -> float:
    """Return the share of a record's time that could be analysed."""
    return round(100 * row.usable_s / row.duration_s, 6) if row.duration_s else 0.0


def _share_pct(part: Numbers, whole: Numbers, least_pct: float = 0) -> Numbers:
    """Return each part as a percentage of its whole, or 0 where that is under `least_pct`."""
    shares = np.round(100 * part / np.where(whole > 0, whole, np.inf), 6)
    return np.where(shares >= least_pct, shares, 0)


def _ectopy_pct(column: FigureOfRows, settings: ReportSettings) -> Numbers:
    beats = np.maximum(column("v_beats"), column("s_beats"))
    beats[beats < FEWEST_ECTOPIC_BEATS] = 0
    return _share_pct(beats, column("beats"), settings.heavy_ectopy_pct)


def _unusable_pct(column: FigureOfRows, settings: ReportSettings) -> Numbers:
    unusable_s = column("duration_s") - column("usable_s")
    return _share_pct(unusable_s, column("duration_s"), settings.poor_signal_pct)


def _longest_silence_s(column: FigureOfRows, silences: Numbers) -> Numbers:
    return np.where(silences > 0, np.maximum(column("longest_pause_s"), 1), 0)


def _finding(kind: str) -> Concern:
    known = FINDING_KINDS[kind]
    return Concern(kind, known.title, known.short, known.level)


def _measured(kind: str, measure: str, name: str) -> Concern:
    unit = "ms" if name.endswith("_ms") else "°"
    return replace(_finding(kind), measure=measure, figure=lambda row: number(row[name], 0, unit))


def _burden(kind: str, stem: str) -> Concern:
    return replace(
        _finding(kind),
        measure="share of usable time",
        figure=lambda row: percent(row[f"{stem}_burden_pct"]),
        severity=lambda column, _: _share_pct(column(f"{stem}_s"), column("usable_s")),
    )


_WITH_FIGURES = (
    replace(
        _finding("ventricular_fibrillation"),
        measure="time in all",
        figure=lambda row: duration(row.vf_s),
        severity=lambda column, _: column("vf_s"),
    ),
    replace(
        _finding("asystole"),
        measure="longest time without a beat",
        figure=lambda row: duration(row.longest_pause_s),
        severity=lambda column, _: _longest_silence_s(column, column("asystoles")),
    ),
    replace(
        _finding("ventricular_tachycardia"),
        measure="runs of fast ventricular beats",
        figure=lambda row: count(row.vt_episodes, "run"),
        severity=lambda column, _: column("vt_episodes"),
    ),
    replace(
        _finding("pause"),
        measure="their number, asystoles included, and the longest",
        figure=lambda row: f"{row.pauses + row.asystoles:,}, up to {duration(row.longest_pause_s)}",
        severity=lambda column, _: _longest_silence_s(
            column, column("pauses") + column("asystoles")
        ),
    ),
    _burden("atrial_fibrillation", "af"),
    _burden("atrial_flutter", "flutter"),
    *(_measured(kind, "QTc by Fridericia", "qtc_ms") for kind in ("long_qtc", "short_qtc")),
    *(_measured(kind, "QRS width", "qrs_ms") for kind in ("lbbb", "rbbb", "wide_qrs")),
    *(_measured(kind, "QRS axis", "qrs_axis_deg") for kind in ("left_axis", "right_axis")),
    _measured("first_degree_av_block", "PR interval", "pr_ms"),
    Concern(
        "ectopy",
        "Heavy ectopy",
        "Ectopy",
        "notable",
        "{heavy_ectopy_pct:g}% or more of beats are ventricular (V) or supraventricular (S)",
        lambda row: (
            f"{percent(row[f'{heavier_ectopy(row).lower()}_burden_pct'])} {heavier_ectopy(row)}"
        ),
        _ectopy_pct,
    ),
    Concern(
        "poor_signal",
        "Poor signal",
        "Poor signal",
        "technical",
        "{poor_signal_pct:g}% or more of the time is noise or has no signal",
        lambda row: f"{percent(100 - usable_pct(row))} unusable",
        _unusable_pct,
    ),
)
_BY_KIND = {name: _finding(name) for name, kind in FINDING_KINDS.items() if kind.level in LEVELS}
_BY_KIND |= {concern.kind: concern for concern in _WITH_FIGURES}
# Most serious first.
CONCERNS = tuple(sorted(_BY_KIND.values(), key=lambda concern: LEVELS.index(concern.level)))
_POSITIONS = {concern.kind: position for position, concern in enumerate(CONCERNS)}
_LEVELS = np.array([concern.level for concern in CONCERNS])


def concerns_of(row: Row, settings: ReportSettings) -> list[Concern]:
    """Return the concerns of one record, most serious first, however doubtful."""
    severities, _ = _assess([row], settings)
    return [CONCERNS[position] for position in np.flatnonzero(severities[0])]


def _assess(
    rows: Sequence[Row], settings: ReportSettings
) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
    """Return, as rows x CONCERNS, the severity of each case and whether it is in doubt."""
    cells = gather(rows)
    column = cache(lambda name: np.nan_to_num(cells(name)))
    chances = np.full((len(rows), len(CONCERNS)), np.nan, np.float32)
    for i, stated in enumerate(zip(cells("findings"), cells("confidences"), strict=True)):
        for item in ";".join(stated).split(";"):  # a kind without a confidence counts as certain
            kind, _, chance = item.partition("=")
            if kind in _POSITIONS:
                chances[i, _POSITIONS[kind]] = float(chance or 1)
    severities = np.nan_to_num(np.maximum(chances, 0.001))
    for position, concern in enumerate(CONCERNS):
        if concern.severity:
            is_stated = severities[:, position] > 0  # as by a reviewer, with no figure behind it
            severities[:, position] = np.maximum(
                concern.severity(column, settings), is_stated * 1e-9
            )
    return severities, chances < np.float32(settings.least_confidence)


@dataclass(frozen=True)
class Triage:
    """The finished records, most serious first. A further copy of a recording is left out."""

    rows: list[Row]
    severities: NDArray[np.float32]  # rows x CONCERNS; above 0 wherever one was found
    in_doubt: NDArray[np.bool_]  # rows x CONCERNS: found, but under the least confidence
    flagged: NDArray[np.bool_]  # rows x CONCERNS: found, and in need of a look
    new: NDArray[np.bool_]  # made by the last run; none are where it made them all

    @classmethod
    def of(cls, rows: Sequence[Row], settings: ReportSettings, last_run: str | None) -> "Triage":
        """Rank by the most serious concern that needs a look, then by its severity, and so on."""
        done = [row for row in rows if row.status == "ok" and not row.duplicate]
        severities, in_doubt = _assess(done, settings)
        counts = (_LEVELS == "urgent") | (~in_doubt & (_LEVELS != "minor"))
        flagged = (severities > 0) & counts
        keys = [
            -severities[:, position] * among[:, position]
            for among in (flagged & ~in_doubt, flagged & in_doubt, (severities > 0) & ~flagged)
            for position in np.flatnonzero(among.any(axis=0))
        ]
        order = np.lexsort([np.arange(len(done)), *reversed(keys)])
        new = np.array([row.run == last_run for row in done], bool)
        ranked = [done[i] for i in order.tolist()]
        return cls(
            ranked, severities[order], in_doubt[order], flagged[order], new[order] & ~new.all()
        )

    @property
    def found(self) -> NDArray[np.bool_]:
        return self.severities > 0

    @property
    def needs_a_look(self) -> NDArray[np.bool_]:
        return np.asarray(self.flagged.any(axis=1))

    def examined(self) -> NDArray[np.bool_]:
        """Return, as rows x CONCERNS, whether each was looked for."""
        gaps = [row.not_examined for row in self.rows]
        numbers = {text: number for number, text in enumerate(dict.fromkeys(gaps))}
        # Ectopy can be seen wherever AF can: both need classified beats.
        kinds = [{"ectopy": "atrial_fibrillation"}.get(c.kind, c.kind) for c in CONCERNS]
        looked_for = [
            [kind in kinds_in_row(text) or kind not in FINDING_KINDS for kind in kinds]
            for text in numbers
        ]
        return np.array(looked_for, bool).reshape(-1, len(CONCERNS))[[numbers[t] for t in gaps]]

    def named(self, concern: int) -> list[tuple[Row, bool]]:
        """Return the cases of one concern that the overview names, and whether each is new."""
        return [(self.rows[i], bool(self.new[i])) for i in self._named(concern)]

    def with_pages(self, pages: int) -> list[Row]:
        """Return the records that get a page: first those that the overview names."""
        named = sorted({i for concern in range(len(CONCERNS)) for i in self._named(concern)})
        new_findings = np.flatnonzero(self.new & self.needs_a_look)[:pages].tolist()
        order = dict.fromkeys([*named, *new_findings, *range(min(pages, len(self.rows)))])
        return [self.rows[i] for i in list(order)[:pages]]

    def _named(self, concern: int) -> list[int]:
        # New cases come first, or years of worse ones would bury last night's.
        cases = np.flatnonzero(self.flagged[:, concern])
        keys = [-self.severities[cases, concern], self.in_doubt[cases, concern], ~self.new[cases]]
        return cases[np.lexsort(keys)[:NAMED]].tolist()
