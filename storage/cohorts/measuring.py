"""Reduce a cohort's records to one set of values for each visit of each patient."""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from ecgtasks.core.arrays import Doubles, Integers, Mask
from ecgtasks.findings import FINDING_KINDS
from storage.cohorts.joining import Cohort
from storage.cohorts.labels import natural_key
from storage.store.findings import finding_flags
from storage.store.rows import gather


@dataclass(frozen=True)
class Measurement:
    """How a column of the table of records is shown."""

    title: str
    unit: str = ""
    digits: int = 1


AGE, FEMALE, QTC = "age_years", "female", "qtc_ms"
MEASUREMENTS = {
    AGE: Measurement("Age", "years"),
    "mean_rate_bpm": Measurement("Heart rate", "bpm"),
    "p_ms": Measurement("P duration", "ms"),
    "pr_ms": Measurement("PR interval", "ms"),
    "qrs_ms": Measurement("QRS duration", "ms"),
    "qt_ms": Measurement("QT interval", "ms"),
    QTC: Measurement("QTc, Fridericia", "ms"),
    "qtc_bazett_ms": Measurement("QTc, Bazett", "ms"),
    "p_axis_deg": Measurement("P axis", "°"),
    "qrs_axis_deg": Measurement("QRS axis", "°"),
    "t_axis_deg": Measurement("T axis", "°"),
    "s_burden_pct": Measurement("Supraventricular beats", "%"),
    "v_burden_pct": Measurement("Ventricular beats", "%"),
    "af_burden_pct": Measurement("Time in AF", "%"),
    "sdnn_ms": Measurement("SDNN", "ms"),
    "sdann_ms": Measurement("SDANN", "ms"),
    "rmssd_ms": Measurement("RMSSD", "ms"),
    "pnn50_pct": Measurement("pNN50", "%"),
    "vlf_ms2": Measurement("VLF power", "ms²", 0),
    "lf_ms2": Measurement("LF power", "ms²", 0),
    "hf_ms2": Measurement("HF power", "ms²", 0),
    "lf_hf_ratio": Measurement("LF/HF", digits=2),
    "lf_nu": Measurement("LF, normalised", "n.u."),
    "sample_entropy": Measurement("Sample entropy", digits=2),
}
# The thresholds of the ICH E14 guideline, in ms.
QTC_OVER = {f"qtc_over_{limit}": limit for limit in (450, 480, 500)}
QTC_RISE = {f"qtc_rise_over_{limit}": limit for limit in (30, 60)}
FLAG_TITLES = {
    FEMALE: "Female",
    **{name: kind.title for name, kind in FINDING_KINDS.items()},
    **{name: f"QTc over {limit}\N{NO-BREAK SPACE}ms" for name, limit in QTC_OVER.items()},
    **{name: f"QTc rise over {limit}\N{NO-BREAK SPACE}ms" for name, limit in QTC_RISE.items()},
}
MOST_VISITS = 24  # with more names than this, or with dates, each patient's are counted from 1


@dataclass(frozen=True)
class Visits:
    """One entry for each visit of each patient, in order of patient and then of visit."""

    patients: list[str]
    labels: list[str]  # of the visit, as in the user's table
    groups: Integers  # index into `Cohort.groups`
    occasions: Integers  # index into `occasion_names`, under which visits are summarised together
    occasion_names: list[str]
    firsts: Integers  # the entry of that patient's first visit
    measurements: dict[str, Doubles]  # means over repeats; NaN if none has it
    findings: dict[str, Doubles]  # 1 if any repeat has it, 0 if none has, NaN if not looked for
    sex: dict[str, Doubles]  # FEMALE: 1 or 0, or NaN if no repeat tells or they disagree

    @cached_property
    def is_first(self) -> Mask:
        """Which entries are a patient's first visit."""
        return self.firsts == np.arange(len(self.firsts))

    @cached_property
    def changes(self) -> dict[str, Doubles]:
        """Each measurement less its value at the first visit. An axis turns the shorter way."""
        changes = {name: v - v[self.firsts] for name, v in self.measurements.items() if name != AGE}
        return {name: _wrapped(v) if _is_axis(name) else v for name, v in changes.items()}

    @cached_property
    def new_findings(self) -> dict[str, Doubles]:
        """Each finding's flag, but NaN unless it was looked for and absent at the first visit."""
        return {k: np.where(v[self.firsts] == 0, v, np.nan) for k, v in self.findings.items()}

    @cached_property
    def qtc_flags(self) -> dict[str, Doubles]:
        """Whether the QTc, or its rise, is past each threshold; NaN if it is not known."""
        if QTC not in self.measurements:
            return {}
        return {
            name: np.where(np.isnan(values), np.nan, values.round(6) > limit)
            for limits, values in (
                (QTC_OVER, self.measurements[QTC]),
                (QTC_RISE, self.changes[QTC]),
            )
            for name, limit in limits.items()
        }


def measure_visits(cohort: Cohort) -> Visits:
    """Average each patient's records at each visit.

    A patient's first visit is the first that the table lists. If its record cannot be counted,
    that patient has no starting values, and no later visit takes its place.
    """
    order = {label: place for place, label in enumerate(cohort.visit_order)}
    first_of: dict[str, int] = {}
    for patient, label in zip(cohort.patients, cohort.visits, strict=True):
        if patient in cohort.group_of and label in order:
            first_of[patient] = min(order[label], first_of.get(patient, len(order)))
    # In order of id, so that the order of the table's rows cannot change the last digit of a mean.
    counted = sorted(cohort.counted, key=lambda at: cohort.records[at].record)
    own = [(cohort.patients[at], order[cohort.visits[at]]) for at in counted]
    rank = {patient: place for place, patient in enumerate(sorted(first_of, key=natural_key))}
    entries = sorted({*own, *first_of.items()}, key=lambda entry: (rank[entry[0]], entry[1]))
    place_of = {entry: place for place, entry in enumerate(entries)}
    places = np.array([place_of[entry] for entry in own])

    rows = [cohort.records[at] for at in counted]
    column = gather(rows)
    measurements = {
        name: _means(column(name), places, len(entries), _is_axis(name)) for name in MEASUREMENTS
    }
    kinds = [kind for kind in FINDING_KINDS if kind != "not_ecg"]
    flags = np.full((len(entries), len(kinds)), np.nan)
    np.fmax.at(flags, places, finding_flags(rows, kinds))
    sexes = column("sex")
    female = _means(np.where(sexes == "", np.nan, sexes == "female"), places, len(entries))

    patients = [patient for patient, _ in entries]
    occasions, names = [place for _, place in entries], cohort.visit_order
    if cohort.visits_are_dates or len(names) > MOST_VISITS:
        occasions = [n for _, visits in groupby(patients) for n, _ in enumerate(visits)]
        names = [f"visit {n + 1}" for n in range(max(occasions) + 1)]
    groups = {group: place for place, group in enumerate(cohort.groups)}
    return Visits(
        patients,
        [cohort.visit_order[place] for _, place in entries],
        np.array([groups[cohort.group_of[patient]] for patient in patients]),
        np.array(occasions),
        names,
        np.array([place_of[patient, first_of[patient]] for patient in patients]),
        _known(measurements),
        _known(dict(zip(kinds, flags.T, strict=True))),
        _known({FEMALE: np.where(np.isin(female, (0, 1)), female, np.nan)}),
    )


def _means(values: Doubles, places: Integers, count: int, is_axis: bool = False) -> Doubles:
    """Average the known values of each place. Axes of 170° and -170° give 180°, not 0°."""
    places, values = places[~np.isnan(values)], values[~np.isnan(values)]
    anchors = np.zeros(count)
    if is_axis:
        anchors[places] = values
        values = _wrapped(values - anchors[places])
    repeats = np.bincount(places, minlength=count)
    means = anchors + np.bincount(places, values, count) / np.where(repeats, repeats, np.nan)
    return _wrapped(means) if is_axis else means


def _known(columns: dict[str, Doubles]) -> dict[str, Doubles]:
    return {name: values for name, values in columns.items() if not np.isnan(values).all()}


def _is_axis(name: str) -> bool:
    return name.endswith("_deg")


def _wrapped(degrees: Doubles) -> Doubles:
    return np.where(np.abs(degrees) > 180, degrees - 360 * np.sign(degrees), degrees)
