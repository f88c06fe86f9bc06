"""Which records need a look, and in what order. Judged from the store's rows alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from storage.report.settings import ReportSettings
from storage.report.wording import confidence, count, duration, heading, number, percent
from storage.store import Row

NAMED = 12  # records that the overview names under each concern
STRIP_RECORD_S = 30.0  # up to this long, a record has no variability or extremes to speak of
FEWEST_ECTOPIC_BEATS = 3  # one beat is already a tenth of a ten-second strip


@dataclass(frozen=True)
class Concern:
    kind: str  # also the anchor of the strip that shows it
    title: str
    short: str  # in a row of the table
    level: str  # urgent, notable, technical; or minor, which is listed but needs no look
    measure: str  # what its figure means; filled in from the settings
    # Above zero where it is found. Without it, the row's confidences say where.
    weight: Callable[[Row, ReportSettings], float | None] | None
    figure: Callable[[Row], str]

    def detail(self, row: Row) -> str:
        chance = confidences_of(row).get(self.kind)
        return " · ".join(filter(None, (self.figure(row), confidence(chance))))


def confidences_of(row: Row) -> dict[str, float]:
    """The highest confidence of each kind of episode or finding in the record."""
    pairs = (pair.partition("=") for pair in row.confidences.split(";") if pair)
    return {kind: float(chance) for kind, _, chance in pairs}


def _listed(kind: str, short: str, level: str, measure: str = "", column: str = "") -> Concern:
    unit = "ms" if column.endswith("_ms") else "°"
    return Concern(
        kind,
        heading(kind),
        short,
        level,
        measure,
        None,
        lambda row: number(row[column], 0, unit) if column else "",
    )


def heavier_ectopy(row: Row) -> str:
    """V or S: the class with more beats."""
    return "V" if row.v_beats >= row.s_beats else "S"


def _ectopy_pct(row: Row, settings: ReportSettings) -> float:
    beats = max(row.v_beats, row.s_beats)
    share = 100 * beats / row.beats if beats >= FEWEST_ECTOPIC_BEATS else 0
    return share if share >= settings.heavy_ectopy_pct else 0


def _unusable_pct(row: Row, settings: ReportSettings) -> float:
    share = 100 - usable_pct(row)
    return share if share >= settings.poor_signal_pct else 0


def usable_pct(row: Row) -> float:
    return round(100 * row.usable_s / row.duration_s, 6) if row.duration_s else 0.0


CONCERNS = (
    Concern(
        "ventricular_fibrillation",
        "Ventricular flutter or fibrillation",
        "VF",
        "urgent",
        "time in all",
        lambda row, _: row.vf_s,
        lambda row: duration(row.vf_s),
    ),
    Concern(
        "asystole",
        "Possible asystole",
        "Asystole",
        "urgent",
        "longest time without a beat",
        lambda row, _: row.asystoles and (row.longest_pause_s or 1),
        lambda row: duration(row.longest_pause_s),
    ),
    Concern(
        "ventricular_tachycardia",
        "Ventricular tachycardia",
        "VT",
        "urgent",
        "runs of fast ventricular beats",
        lambda row, _: row.vt_episodes,
        lambda row: count(row.vt_episodes, "run"),
    ),
    Concern(
        "pause",
        "Long pauses",
        "Pauses",
        "notable",
        "longest pause",
        lambda row, _: row.pauses and not row.asystoles and row.longest_pause_s,
        lambda row: duration(row.longest_pause_s),
    ),
    Concern(
        "atrial_fibrillation",
        "Atrial fibrillation",
        "AF",
        "notable",
        "share of usable time",
        lambda row, _: row.af_s and (row.af_burden_pct or 1e-9),
        lambda row: percent(row.af_burden_pct),
    ),
    Concern(
        "atrial_flutter",
        "Atrial flutter",
        "Flutter",
        "notable",
        "share of usable time",
        lambda row, _: row.flutter_s and (row.flutter_burden_pct or 1e-9),
        lambda row: percent(row.flutter_burden_pct),
    ),
    _listed("supraventricular_tachycardia", "SVT", "notable", "sustained"),
    _listed("ventricular_rhythm", "Ventricular rhythm", "notable", "too slow for a tachycardia"),
    _listed("st_elevation", "ST elevation", "notable", "against the patient's own level"),
    _listed("st_depression", "ST depression", "notable", "against the patient's own level"),
    _listed("long_qtc", "Long QTc", "notable", "QTc by Fridericia", "qtc_ms"),
    _listed("short_qtc", "Short QTc", "notable", "QTc by Fridericia", "qtc_ms"),
    _listed("lbbb", "LBBB", "notable", "QRS width", "qrs_ms"),
    _listed("rbbb", "RBBB", "notable", "QRS width", "qrs_ms"),
    _listed("wide_qrs", "Wide QRS", "notable", "QRS width", "qrs_ms"),
    _listed("first_degree_av_block", "Long PR", "notable", "PR interval", "pr_ms"),
    Concern(
        "ectopy",
        "Heavy ectopy",
        "Ectopy",
        "notable",
        "{heavy_ectopy_pct:g}% or more of beats are ventricular (V) or supraventricular (S)",
        _ectopy_pct,
        lambda row: (
            f"{percent(row[f'{heavier_ectopy(row).lower()}_burden_pct'])} {heavier_ectopy(row)}"
        ),
    ),
    Concern(
        "poor_signal",
        "Poor signal",
        "Poor signal",
        "technical",
        "{poor_signal_pct:g}% or more of the time is noise or has no signal",
        _unusable_pct,
        lambda row: f"{percent(100 - usable_pct(row))} unusable",
    ),
    _listed("swapped_electrodes", "Swapped electrodes", "technical"),
    _listed("unusable_lead", "Unusable lead", "technical"),
    _listed("flat_lead", "Flat lead", "technical"),
    _listed("paced_rhythm", "Paced", "minor"),
    _listed("left_axis", "Left axis", "minor", "QRS axis", "qrs_axis_deg"),
    _listed("right_axis", "Right axis", "minor", "QRS axis", "qrs_axis_deg"),
)
NEEDS_A_LOOK = np.array([concern.level != "minor" for concern in CONCERNS])


def concerns_of(row: Row, settings: ReportSettings) -> list[Concern]:
    weights, _ = _assess(row, settings)
    return [concern for concern, weight in zip(CONCERNS, weights, strict=True) if weight]


def _assess(row: Row, settings: ReportSettings) -> tuple[list[float], list[bool]]:
    """Each concern's weight, and whether it is in doubt. Doubt drops all but the urgent ones."""
    chances = confidences_of(row)
    weights, doubts = [], []
    for concern in CONCERNS:
        chance = chances.get(concern.kind)
        weight = concern.weight(row, settings) if concern.weight else chance
        in_doubt = chance is not None and chance < settings.least_confidence
        weights.append(0.0 if in_doubt and concern.level != "urgent" else float(weight or 0))
        doubts.append(in_doubt)
    return weights, doubts


@dataclass(frozen=True)
class Triage:
    """The finished records, most serious first."""

    rows: list[Row]
    weights: NDArray[np.float64]  # rows x CONCERNS
    in_doubt: NDArray[np.bool_]  # rows x CONCERNS
    new: NDArray[np.bool_]  # made by the last run; none are where it made them all

    @classmethod
    def of(cls, rows: Sequence[Row], settings: ReportSettings, last_run: str | None) -> "Triage":
        done = [row for row in rows if row.status == "ok" and not row.duplicate]
        weights = np.zeros((len(done), len(CONCERNS)))
        in_doubt = np.zeros(weights.shape, bool)
        for i, row in enumerate(done):
            weights[i], in_doubt[i] = _assess(row, settings)
        new = np.array([row.run == last_run for row in done], bool)
        order = np.lexsort(-np.hstack([weights * ~in_doubt, weights * in_doubt]).T[::-1])
        ranked = [done[i] for i in order.tolist()]
        return cls(ranked, weights[order], in_doubt[order], new[order] & ~new.all())

    @property
    def needs_a_look(self) -> NDArray[np.bool_]:
        return np.count_nonzero(self.weights[:, NEEDS_A_LOOK], axis=1) > 0

    def named(self, concern: int) -> list[tuple[Row, bool]]:
        """The cases of one concern that the overview names, and whether each is new."""
        return [(self.rows[i], bool(self.new[i])) for i in self._named(concern)]

    def with_pages(self, pages: int) -> list[Row]:
        """Records that the overview names come first, so that its findings lead somewhere."""
        named = sorted({i for concern in range(len(CONCERNS)) for i in self._named(concern)})
        new_findings = np.flatnonzero(self.new & self.needs_a_look)[:pages].tolist()
        order = dict.fromkeys([*named, *new_findings, *range(min(pages, len(self.rows)))])
        return [self.rows[i] for i in list(order)[:pages]]

    def _named(self, concern: int) -> list[int]:
        """New cases first, or years of worse ones would bury last night's."""
        found = np.flatnonzero(self.weights[:, concern])
        keys = [-self.weights[found, concern], self.in_doubt[found, concern], ~self.new[found]]
        return found[np.lexsort(keys)[:NAMED]].tolist()
